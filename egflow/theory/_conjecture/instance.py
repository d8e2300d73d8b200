"""One case as a claim sees it: its arguments by name, and the code that makes them again."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Self

import numpy as np

from egflow._support.arrays import Floats
from egflow.errors import PathWarning, SolverError
from egflow.flow import elastic_flow
from egflow.problem import LeastSquares
from egflow.theory._statements.cases import Flow

AT_A_POINT = ("gradient", "alpha", "cov", "largest_eigenvalue", "step")
OF_A_FLOW = ("problem", "path", "momentum", "t", "coefs")
_CHANGE_WITH_TIME = {"t", "coefs", "gradient"}
_ROUNDING = 1e-12  # relative; well above the error of a product or a small matrix's eigenvalue


@dataclass(frozen=True, eq=False)
class Instance:
    """With a flow, `vector` is c and the case lies at time `t`. Without, it is the gradient."""

    source: str
    vector: Floats
    cov: Floats
    alpha: float
    step: float
    momentum: float = 0.0
    yy: float | None = None
    t: float = 0.0
    flow: Flow | None = None

    def rebuilt(self, **changes: Any) -> Self | None:
        """The case with these changes, or None if that is no valid case."""
        new = replace(self, **changes)
        if changes.keys() == {"t"} or changes.keys() == {"step"}:
            return new if self.flow is None or new.t <= self.flow.path.times[-1] else None
        if not (new.vector.any() and new.cov.any()):
            return None
        if self.flow is None:
            eigenvalues = np.linalg.eigvalsh(new.cov)
            return new if eigenvalues[0] >= -1e-14 * eigenvalues[-1] else None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", PathWarning)
                problem = LeastSquares.from_moments(new.cov, new.vector, yy=new.yy)
                path = elastic_flow(problem, new.alpha, new.momentum, max_steps=2000)
        except (ValueError, SolverError, PathWarning):
            return None
        t = new.t if new.t <= path.times[-1] else 0.0
        return replace(new, flow=Flow(new.source, problem, path), t=t)

    def along_the_path(self, names: Sequence[str]) -> list[Self]:
        """Itself at the start and the middle of its segments, if the claim can tell them apart."""
        if self.flow is None or _CHANGE_WITH_TIME.isdisjoint(names):
            return [self]
        return [replace(self, t=t) for t in self.flow.times(2)]

    def is_degenerate(self) -> bool:
        """Whether its flow has a singular Σ or starts at a tie, which intervals cannot decide."""
        if self.flow is None:
            return False
        sizes, eigenvalues = np.abs(self.vector), np.linalg.eigvalsh(self.cov)
        levels = np.append(sizes, self.alpha * sizes.max()) if 0 < self.alpha < 1 else sizes
        tied = (np.diff(np.sort(levels)) <= _ROUNDING * sizes.max()).any()
        return bool(tied or eigenvalues[0] <= _ROUNDING * eigenvalues[-1])

    def exact(self) -> dict[str, Any]:
        """Σ, c and α as the fractions that their decimals show. A gradient g starts at c = −g."""
        xy = self.vector if self.flow else -self.vector
        return {
            "cov": [list(map(_decimal, row)) for row in (self.cov + self.cov.T) / 2],
            "xy": list(map(_decimal, xy)),
            "alpha": _decimal(self.alpha),
        }

    def arguments(self, names: Sequence[str]) -> dict[str, Any]:
        """Arrays are copies, so that a claim may change them."""
        return {name: self._argument(name) for name in names}

    def _argument(self, name: str) -> Any:
        match name, self.flow:
            case "gradient", None:
                return self.vector.copy()
            case "gradient", Flow(path=path):
                return path.gradient(self.t)
            case "coefs", Flow(path=path):
                return path(self.t)
            case "problem" | "path", flow:
                return getattr(flow, name)
            case "cov", _:
                return self.cov.copy()
            case "largest_eigenvalue", _:
                return float(np.linalg.eigvalsh(self.cov)[-1])
        return getattr(self, name)

    def code(self, function: str, names: Sequence[str]) -> str:
        """Python that calls the claim on this case, given `np` and `egflow`."""
        lines, known = [], {}
        if self.flow is not None:
            total = "" if self.yy is None else f", yy={self.yy!r}"
            moments = f"{self.cov.tolist()}, {self.vector.tolist()}{total}"
            lines.append(f"problem = egflow.LeastSquares.from_moments({moments})")
            if {"path", "coefs", "gradient"}.intersection(names):
                momentum = f", momentum={self.momentum!r}" if self.momentum else ""
                lines.append(f"path = egflow.elastic_flow(problem, {self.alpha!r}{momentum})")
            known = {"problem": "problem", "path": "path"}
            known |= {"coefs": f"path({self.t!r})", "gradient": f"path.gradient({self.t!r})"}
        values = (f"{name}={known.get(name) or _literal(self._argument(name))}" for name in names)
        return "\n".join([*lines, f"{function}({', '.join(values)})"])


def _decimal(value: float) -> Fraction:
    return Fraction(repr(float(value)))


def _literal(value: Any) -> str:
    return f"np.array({value.tolist()})" if isinstance(value, np.ndarray) else repr(value)
