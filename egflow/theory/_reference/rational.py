"""Coordinate flow in exact arithmetic."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import accumulate, combinations
from typing import Any

import numpy as np
import sympy

from egflow._support.checks import check_alpha, check_momentum
from egflow._support.display import latex_lines
from egflow.problem import LeastSquares
from egflow.theory._reference.driver import (
    COUPLED,
    FREE,
    INACTIVE,
    ClosedForm,
    Moments,
    Piece,
    Sets,
    Tracer,
)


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
    moments = rational_moments(cov, xy, 1, momentum)
    pieces = RationalTracer(moments).trace()
    exact = np.frompyfunc(sympy.Rational, 1, 1)
    moves = [abs(piece.end - piece.start) for piece in pieces]
    return RationalFlow(
        times=tuple(map(sympy.Rational, accumulate((x.duration for x in pieces), initial=0))),
        coefs=tuple(tuple(exact(x)) for x in [0 * moments.xy, *(piece.end for piece in pieces)]),
        weights=tuple(tuple(exact(move / sum(move))) for move in moves),
    )


def as_rational(name: str, value: Any) -> Any:
    try:
        return sympy.Rational(str(value))
    except (TypeError, ValueError, ZeroDivisionError):
        raise ValueError(f"{name} must be rational, but has {value!r}") from None


def as_fraction(name: str, value: Any) -> Fraction:
    rational = as_rational(name, value)
    return Fraction(int(rational.p), int(rational.q))


def rational_moments(cov: Any, xy: Any, alpha: Any, momentum: Any) -> Moments:
    """The arguments as fractions, checked without rounding."""
    rows = cov.tolist() if hasattr(cov, "tolist") else cov
    matrix = sympy.Matrix([[as_rational("cov", entry) for entry in row] for row in rows])
    vector = sympy.Matrix([as_rational("xy", entry) for entry in xy])
    alpha, momentum = as_fraction("alpha", alpha), as_fraction("momentum", momentum)
    check_alpha(alpha)
    check_momentum(float(momentum))
    LeastSquares.from_moments(matrix.tolist(), list(vector))
    if not (matrix.is_symmetric() and matrix.is_positive_semidefinite):
        raise ValueError("cov must be exactly symmetric and positive semi-definite")
    if matrix.row_join(vector).rank() > matrix.rank():
        raise ValueError("xy is not exactly in the range of the singular cov")
    exact = np.frompyfunc(partial(as_fraction, "cov"), 1, 1)
    return Moments(exact(np.array(matrix.tolist())), exact(np.array(list(vector))), alpha, momentum)


class RationalTracer(Tracer):
    """Coordinate flow in fractions, until max|r| is at most `tol` times its first value."""

    def __init__(self, moments: Moments, tol: Fraction = Fraction(0)) -> None:
        super().__init__(moments)
        self.floor = tol * max(abs(moments.xy))

    def choose_sets(self, coefs: Any, before: Sets | None) -> Sets | None:
        cov, r = self.moments.cov, self.moments.xy - self.moments.cov @ coefs
        if max(abs(r)) <= self.floor:
            return None
        direction = _direction(sympy.Matrix(cov), sympy.Matrix(r))
        active = [d for d, speed in enumerate(direction) if speed]
        letter = FREE if len(active) == 1 else COUPLED
        letters = "".join(letter if speed else INACTIVE for speed in direction)
        return Sets(letters, active[0], tuple(map(int, np.sign(r))))

    def advance(self, form: ClosedForm, coefs: Any) -> Piece:
        state = np.append(coefs, 1)
        velocity = form.follow @ (form.drive @ state)
        lines = zip(form.margins @ state, form.margins[:, :-1] @ velocity, strict=True)
        duration = min(-value / slope for value, slope in lines if slope < 0)
        return Piece(
            form, coefs, duration, coefs + velocity * duration, lambda h: coefs + velocity * h
        )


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
