"""Coordinate flow in exact arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import sympy

from egflow._support.checks import check_momentum
from egflow._support.display import latex_lines
from egflow.problem import LeastSquares


@dataclass(frozen=True)
class RationalFlow:
    """A coordinate flow whose every number is a SymPy rational.

    Attributes
    ----------
    times : tuple
        The knots, from 0 to the end.
    coefs : tuple of tuples
        β at each knot. Between knots it is linear.
    weights : tuple of tuples
        The weights on each segment, which sum to 1.

    Examples
    --------
    >>> rational_coordinate_flow([[2, 1], [1, 3]], [4, 1]).coefs[-1]
    (11/5, -2/5)
    """

    times: tuple[Any, ...]
    coefs: tuple[tuple[Any, ...], ...]
    weights: tuple[tuple[Any, ...], ...]

    def _repr_latex_(self) -> str:
        rows = zip(self.times, self.coefs, [*self.weights, None], strict=True)
        lines = [" & ".join(sympy.latex(x) for x in row if x is not None) for row in rows]
        header = r"t & \beta(t) & \text{weights from then on}"
        return latex_lines("array", [header, *lines], columns="{lll}")


def rational_coordinate_flow(
    cov: Sequence[Sequence[Any]], xy: Sequence[Any], *, momentum: Any = 0
) -> RationalFlow:
    """Coordinate flow with no rounding at all, for small problems.

    Parameters
    ----------
    cov, xy : nested sequences of numbers
        Σ and c, as integers, fractions or strings such as ``"3/10"``. A float is read as the
        decimal that it prints as.
    momentum : number

    Returns
    -------
    RationalFlow

    Examples
    --------
    >>> flow = rational_coordinate_flow([[2, 1], [1, 3]], [4, 1])
    >>> flow.times
    (0, 5/3, 13/5)
    >>> flow.weights
    ((1, 0), (4/7, 3/7))
    """
    matrix = sympy.Matrix([[as_rational("cov", entry) for entry in row] for row in cov])
    vector = sympy.Matrix([as_rational("xy", entry) for entry in xy])
    momentum = as_rational("momentum", momentum)
    check_momentum(float(momentum))
    LeastSquares.from_moments(matrix.tolist(), list(vector))
    if not (matrix.is_symmetric() and matrix.is_positive_semidefinite):
        raise ValueError("cov must be exactly symmetric and positive semi-definite")
    if matrix.row_join(vector).rank() > matrix.rank():
        raise ValueError("xy is not exactly in the range of the singular cov")
    return trace_exactly(matrix, vector, momentum, tol=0)


def as_rational(name: str, value: Any) -> Any:
    try:
        return sympy.Rational(str(value))
    except (TypeError, ValueError, ZeroDivisionError):
        raise ValueError(f"{name} must be rational, but has {value!r}") from None


def trace_exactly(cov: Any, xy: Any, momentum: Any, tol: Any) -> RationalFlow:
    coefs, neg_grad = sympy.zeros(len(xy), 1), xy
    times, knots, weights = [sympy.Integer(0)], [tuple(coefs)], []
    floor = tol * max(abs(xy))
    while (grad_max := max(abs(neg_grad))) > floor:
        # Along `direction` the largest gradients fall at unit rate, so `decrease` is the clock.
        direction = _direction(cov, neg_grad)
        rates, total_speed = cov * direction, sum(abs(direction))
        meetings = [
            (grad_max - sign * neg_grad[d]) / (1 - sign * rates[d])
            for d in range(len(neg_grad))
            for sign in (1, -1)
            if sign * rates[d] < 1
        ]
        decrease = min([grad_max, *meetings])
        coefs, neg_grad = coefs + decrease * direction, neg_grad - decrease * rates
        times.append(times[-1] + (1 - momentum) * decrease * total_speed)
        knots.append(tuple(coefs))
        weights.append(tuple(abs(direction) / total_speed))
    return RationalFlow(tuple(times), tuple(knots), tuple(weights))


def _direction(cov: Any, neg_grad: Any) -> Any:
    """The direction in which the active gradients fall at unit rate, and no tied one slower."""
    signs, grad_max = neg_grad.applyfunc(sympy.sign), max(abs(neg_grad))
    tied = [d for d in range(len(neg_grad)) if abs(neg_grad[d]) == grad_max]
    for count in range(len(tied), 0, -1):
        for active in map(list, combinations(tied, count)):
            direction = sympy.zeros(len(neg_grad), 1)
            for d, speed in zip(active, _solve(cov[active, active], signs[active, :]), strict=True):
                direction[d] = speed
            rates = signs.multiply_elementwise(cov * direction)
            downhill = all(signs[d] * direction[d] >= 0 and rates[d] == 1 for d in active)
            if downhill and all(rates[d] >= 1 for d in tied):
                return direction
    raise ValueError("the loss has no minimum: cov is not exactly positive semi-definite")


def _solve(matrix: Any, vector: Any) -> Any:
    """The solution of least norm, so that repeated columns share equally."""
    try:
        return matrix.to_DM(domain=sympy.QQ).inv().to_Matrix() * vector
    except sympy.polys.matrices.exceptions.DMNonInvertibleMatrixError:
        return matrix.pinv() * vector
