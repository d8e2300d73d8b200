"""One segment on which to compare formulas with the code: two free variables, then two coupled."""

from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from egflow import LeastSquares
from egflow.flow import weight_series

ALPHA = 0.5
COV = np.array([[10, 2, 1, -2], [2, 12, -1, 1], [1, -1, 9, 2], [-2, 1, 2, 11]]) / 10
XY = np.array([4.0, -3.0, 2.0, -2.0])
PROBLEM = LeastSquares.from_moments(COV, XY)
FREE, COUPLED, LARGEST = slice(0, 2), slice(2, 4), slice(0, 1)
ETA = (ALPHA * np.sign(XY) + (1 - ALPHA) * XY)[:, None]


def taylor_rows(order: int) -> Any:
    """W⁽ᵏ⁾(0)/k! as the Magnus method computes it, without momentum."""
    return weight_series(COV, XY, 2, 0, ALPHA, order)


def weight_derivatives(order: int) -> list[Any]:
    return [factorial(k) * np.diag(row) for k, row in enumerate(taylor_rows(order))]


def derivative_at_start(function: Any, order: int, span: float = 0.2) -> Any:
    """A derivative at 0 of a smooth function of an array of times, from its interpolant."""
    nodes = chebyshev.chebpts2(9)
    series = chebyshev.chebfit(nodes, function((nodes + 1) * span / 2), len(nodes) - 1)
    return chebyshev.chebval(-1, chebyshev.chebder(series, order, scl=2 / span))
