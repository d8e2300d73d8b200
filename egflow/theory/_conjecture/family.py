"""The problems on which a claim is tried: those of `verify`, or those that the user chooses."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any, Self

import numpy as np

from egflow._support.checks import check_count
from egflow.flow import elastic_flow
from egflow.problem import LeastSquares
from egflow.theory._conjecture.instance import AT_A_POINT, Instance
from egflow.theory._statements.cases import Cases, Flow

ProblemGenerator = Callable[[np.random.Generator, int], Any]

_SIZES = (2, 3, 4, 5, 6, 7)
_POINTS, _FLOWS = 1000, 100  # about as many as `verify` has
_SMALL_SIZES, _SMALL_FLOWS = (2, 3), 40  # the flows of `verify` have four variables or more


@dataclass(frozen=True)
class Family:
    """The arguments of `try_claim` that choose the problems; None where they were not given."""

    sizes: tuple[int, ...] | None
    budget: int | None
    generator: ProblemGenerator | None

    @classmethod
    def checked(cls, sizes: Any, budget: Any, generator: Any) -> Self:
        if sizes is not None:
            listed = sizes if isinstance(sizes, Iterable) else [sizes]
            if not (sizes := tuple(check_count("sizes", p, least=1) for p in listed)):
                raise ValueError("sizes must hold at least one number of variables")
        if not (generator is None or callable(generator)):
            raise ValueError(
                f"generator must be a function of (rng, p), not {type(generator).__name__}"
            )
        return cls(sizes, budget if budget is None else check_count("budget", budget), generator)

    @property
    def is_default(self) -> bool:
        return self.sizes is None and self.budget is None and self.generator is None

    def budget_for(self, names: Sequence[str]) -> int:
        return self.budget or (_FLOWS if _needs_a_flow(names) else _POINTS)

    def has_size(self, p: int) -> bool:
        if self.sizes is None:
            return self.generator is None or p in _SIZES
        return p in self.sizes

    def draw(self, rng: np.random.Generator, p: int) -> LeastSquares:
        if self.generator is None:
            table = rng.standard_normal((p + 2, p + 1))  # few rows give strong correlations
            return LeastSquares.standardized(table[:, 1:], table[:, 0])
        problem = self.generator(rng, p)
        if isinstance(problem, tuple) and len(problem) == 2:
            problem = LeastSquares.from_moments(*problem)
        if not isinstance(problem, LeastSquares):
            raise ValueError(
                f"generator must return a LeastSquares or (cov, xy), not {type(problem).__name__}"
            )
        if problem.n_features != p:
            raise ValueError(
                f"generator was asked for {p} variables and gave {problem.n_features}; "
                "set sizes to the numbers of variables that it can give"
            )
        return problem

    def instances(self, cases: Cases, names: Sequence[str], with_data: bool) -> Iterator[Instance]:
        """Flows if the claim asks for anything of one, and else gradients."""
        if self.is_default:
            wholes = _of_verify(cases, names)
            if _needs_a_flow(names):
                wholes += self._drawn(cases, names, _SMALL_SIZES, _SMALL_FLOWS)
        else:
            wholes = list(self._drawn(cases, names, self.sizes or _SIZES, self.budget_for(names)))
            wholes += _of_data(cases, names) if with_data else []
        for whole in wholes:
            yield from whole.along_the_path(names)

    def _drawn(
        self, cases: Cases, names: Sequence[str], sizes: Sequence[int], count: int
    ) -> Iterator[Instance]:
        rng = cases.generator("family")
        for p, step in zip(islice(cycle(sizes), count), cases.steps(count), strict=True):
            problem = self.draw(rng, p)
            alpha = float(rng.choice([0, 1, rng.uniform(0.05, 0.95)], p=[0.05, 0.15, 0.8]))
            if not problem.xy.any():
                continue  # there is no path
            if _needs_a_flow(names):
                yield _of_flow(Flow("random", problem, elastic_flow(problem, alpha)), step)
            else:
                yield Instance("random", -problem.xy, problem.cov, alpha, step)


def _needs_a_flow(names: Sequence[str]) -> bool:
    return not set(names) <= set(AT_A_POINT)


def _of_verify(cases: Cases, names: Sequence[str]) -> list[Instance]:
    if not _needs_a_flow(names):
        points = zip(cases.points, cases.steps(len(cases.points)), strict=True)
        return [Instance(one.source, one.gradient, one.cov, one.alpha, h) for one, h in points]
    flows = [*cases.elastic_flows, *cases.coordinate_flows, *cases.singular_flows]
    flows += [cases.data] if cases.alpha == 0 else []  # which none of these pools holds
    return list(map(_of_flow, flows, cases.steps(len(flows))))


def _of_data(cases: Cases, names: Sequence[str]) -> list[Instance]:
    if _needs_a_flow(names):
        return [_of_flow(cases.data, *cases.steps(1))]
    return [case for case in _of_verify(cases, names) if case.source == "data"]


def _of_flow(flow: Flow, step: float) -> Instance:
    problem, path = flow.problem, flow.path
    settings = float(path.alpha), step, float(path.momentum), float(problem.yy)
    return Instance(flow.source, problem.xy, problem.cov, *settings, flow=flow)
