"""The cases on which statements are tried: random, extreme, and from the user's own path."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow.flow import FlowPath, elastic_flow
from egflow.problem import LeastSquares

# Near 0 and 1 the printed forms cancel, and at the ends some are 0/0.
_EXTREME_ALPHAS = (0.0, 1e-12, 1e-6, 0.5, 1 - 1e-6, 1 - 1e-12, 1.0)
_SEGMENTS_PER_PATH = 40  # bounds the time spent on the user's path, which may have thousands


class GradientCase(NamedTuple):
    """A gradient, with the Hessian of its loss and that matrix's largest eigenvalue."""

    source: str
    gradient: Floats
    alpha: float
    cov: Floats
    curvature: float

    def selected(self) -> Floats:
        """The sizes of the gradients that descent moves, largest first."""
        sizes = np.sort(np.abs(self.gradient))[::-1]
        return np.asarray(sizes[(sizes >= self.alpha * sizes[0]) & (sizes > 0)])

    def case(self, **more: Any) -> dict[str, Any]:
        return {"source": self.source, "g": self.gradient, "α": self.alpha, **more}


class Flow(NamedTuple):
    source: str
    problem: LeastSquares
    path: FlowPath

    def case(self, **more: Any) -> dict[str, Any]:
        settings = {"α": self.path.alpha, "γ": self.path.momentum}
        moments = {"Σ": self.problem.cov, "c": self.problem.xy}
        return {"source": self.source, **moments, **settings, **more}

    def segments(self, *, thinned: bool = True) -> list[tuple[float, float]]:
        """Starts and ends, while the gradient is far above rounding error."""
        knots = self.path.times
        levels = np.abs(self.path.gradient(knots[:-1])).max(axis=1)
        clear = np.flatnonzero((levels > 1e-4 * levels[0]) & (np.diff(knots) > 1e-6 * knots[1:]))
        stride = -(-len(clear) // _SEGMENTS_PER_PATH) if thinned else 1
        return [(knots[i], knots[i + 1]) for i in clear[::stride]]

    def times(self, per_segment: int) -> list[float]:
        spans = (np.linspace(*ends, per_segment, endpoint=False) for ends in self.segments())
        return [float(t) for span in spans for t in span]


def example(cov: Any, xy: Any, alpha: float, momentum: float = 0.0) -> Flow:
    problem = LeastSquares.from_moments(cov, xy)
    return Flow("example", problem, elastic_flow(problem, alpha, momentum))


class Cases:
    """Each pool has its own random stream, so a verdict does not depend on what else is run."""

    def __init__(self, problem: LeastSquares, alpha: float, seed: int) -> None:
        self.problem, self.alpha, self.seed = problem, alpha, seed

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose.encode()])

    @cached_property
    def data(self) -> Flow:
        return Flow("data", self.problem, elastic_flow(self.problem, self.alpha))

    @cached_property
    def points(self) -> list[GradientCase]:
        """Gradients at scales 1e-6 to 1e6, half of them with ties, and those of the data's path."""
        rng, points = self.generator("points"), []
        for index in range(1000):
            p, extreme = int(rng.integers(1, 9)), index % 2
            alpha = float(rng.choice(_EXTREME_ALPHAS) if extreme else rng.uniform())
            shape = rng.choice([-1, 1, alpha, -alpha, 0.3, 0], p) if extreme else rng.normal(size=p)
            gradient = np.r_[1.0, shape[1:]] * 10 ** rng.uniform(-6, 6)
            factor = np.eye(p) if index % 3 else rng.standard_normal((p, p))
            cov = factor @ factor.T * 10 ** rng.uniform(-6, 6)
            source = "extreme" if extreme else "random"
            points.append(GradientCase(source, gradient, alpha, cov, np.linalg.eigvalsh(cov)[-1]))
        on_path = self.data.path.gradient(self.data.times(5))
        hessian = self.problem.cov, self.problem.largest_eigenvalue
        return points + [GradientCase("data", g, self.alpha, *hessian) for g in on_path]

    def steps(self, count: int) -> list[float]:
        """Step sizes from 1e-6 to 100."""
        return [10.0 ** int(power) for power in self.generator("steps").integers(-6, 3, count)]

    def problems(self, purpose: str, count: int, spare_rows: int = 2) -> Iterator[LeastSquares]:
        """Small standardised problems with few rows, and so nearly or exactly singular."""
        rng = self.generator(purpose)
        for _ in range(count):
            p = int(rng.integers(4, 8))
            table = rng.standard_normal((p + spare_rows, p + 1))
            yield LeastSquares.standardized(table[:, 1:], table[:, 0])

    @cached_property
    def elastic_flows(self) -> list[Flow]:
        """Flows with 0 < α < 1. A third have α near an end, or y at a scale from 1e-6 to 1e6."""
        rng, flows = self.generator("settings"), []
        for index, problem in enumerate(self.problems("elastic", 45)):
            source, alpha = "random", rng.uniform(0.1, 0.9)
            if index % 3 == 0:
                source, alpha = "extreme", rng.choice([1e-3, 0.5, 1 - 1e-3])
                problem = LeastSquares.from_moments(
                    problem.cov, problem.xy * 10 ** rng.uniform(-6, 6)
                )
            flows.append(Flow(source, problem, elastic_flow(problem, alpha, 0.5 * (index % 2))))
        return [*flows, self.data] if 0 < self.alpha < 1 else flows

    @cached_property
    def coordinate_flows(self) -> list[Flow]:
        problems = [(flow.source, flow.problem) for flow in self.elastic_flows[:45]]
        return [
            Flow(source, problem, elastic_flow(problem, 1.0, 0.5 * (index % 2)))
            for index, (source, problem) in enumerate([*problems, ("data", self.problem)])
        ]

    @cached_property
    def singular_flows(self) -> list[Flow]:
        rng = self.generator("singular settings")
        return [
            Flow("singular", problem, elastic_flow(problem, rng.uniform(0.1, 0.9)))
            for problem in self.problems("singular", 10, spare_rows=-1)
        ]
