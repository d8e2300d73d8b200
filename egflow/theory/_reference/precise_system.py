"""A flow's data in mpmath numbers, held in NumPy arrays of objects, and two plain solvers."""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np

from egflow.errors import SolverError
from egflow.theory._reference.driver import Moments


class System:
    """Σ, c and the parameters, with one small number that resolves every degenerate case.

    `tiny` lies twenty digits below the accuracy asked for. A segment runs until a condition
    is broken by that much, so that the next choice of sets can see which one it was. The
    diagonal of Σ is raised by that fraction, so that repeated columns move equally. The working
    precision allows for dividing by it.
    """

    def __init__(self, moments: Moments, tol: Any, digits: int) -> None:
        cov, xy, alpha, momentum = moments
        self.mp = mpmath.mp.clone()
        self.mp.dps = 2 * (digits + 20) + 30
        self.tiny = self.mp.mpf(10) ** -(digits + 20)
        convert = np.frompyfunc(self.mp.convert, 1, 1)
        self.alpha, self.momentum, self.tol = map(self.mp.convert, (alpha, momentum, tol))
        self.cov, self.xy = convert(cov), convert(xy)
        self.cov[np.diag_indices(len(self.xy))] *= 1 + self.tiny
        self.first_grad_max = max(abs(self.xy))
        self.tie = 10**6 * self.tiny * self.first_grad_max  # gradients this close are equal

    def neg_grad(self, coefs: Any) -> Any:
        """r = c − Σβ."""
        return self.xy - self.cov @ coefs


def solve(matrix: Any, right: Any) -> Any:
    """matrix⁻¹ right, by Gauss–Jordan elimination with row pivoting."""
    count, rows = len(matrix), np.hstack([matrix, right])
    for k in range(count):
        pivot = k + int(np.argmax(abs(rows[k:, k])))
        rows[[k, pivot]] = rows[[pivot, k]]
        rows[k] = rows[k] / rows[k, k]
        others = np.arange(count) != k
        rows[others] -= np.outer(rows[others, k], rows[k])
    return rows[:, count:]


def falling_root(
    value_and_slope: Callable[[Any], tuple[Any, Any]], low: Any, high: Any, accuracy: Any
) -> Any:
    """Where a function that is positive at `low` and negative at `high` is within `accuracy`."""
    point = (low + high) / 2
    while low < point < high:
        value, slope = value_and_slope(point)
        if abs(value) <= accuracy:
            return point
        low, high = (point, high) if value > 0 else (low, point)
        newton = point - value / slope if slope else low
        point = newton if low < newton < high else (low + high) / 2
    raise SolverError("an event cannot be located at this precision: raise digits")
