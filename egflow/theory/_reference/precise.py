"""The flows at any number of digits: slow, plain, and sharing no code with the solvers."""

from bisect import bisect_right
from fractions import Fraction
from numbers import Rational
from typing import Any

import numpy as np

from egflow._support.checks import check_alpha, check_count, check_momentum, check_tol
from egflow._support.display import html_table
from egflow.problem import LeastSquares
from egflow.theory._reference.driver import ClosedForm, Moments, Piece, Sets, Tracer
from egflow.theory._reference.precise_segment import PreciseSegment
from egflow.theory._reference.precise_sets import choose_sets
from egflow.theory._reference.precise_system import System
from egflow.theory._reference.rational import RationalTracer

# Each event costs O(p³) operations in mpmath, and ten variables already take seconds.
_MAX_FEATURES = 30
_DIGITS_SHOWN = 20  # in a notebook: a few more than a double has


class PreciseFlow:
    """A flow in mpmath numbers. Calling it gives β(t); past the end, the last value.

    Attributes
    ----------
    times : list of mpf
        The knots, from 0 to the end.
    coefs : array of mpf, of shape (len(times), p)
        β at each knot; ``coefs.astype(float)`` rounds it.
    sets : list of str
        For each segment a letter per variable: F for free, C for coupled, I for inactive.

    Examples
    --------
    >>> flow = precise_flow(LeastSquares.from_moments([[1.0]], [3.0]), alpha=1)
    >>> flow.sets, flow(2).astype(float)
    (['F'], array([2.]))
    """

    def __init__(self, system: System, pieces: list[Piece]) -> None:
        self._system, self._pieces = system, pieces
        self._starts = list(np.cumsum([system.mp.zero, *(piece.duration for piece in pieces)]))
        self.times, self.sets = self._starts, [piece.form.sets.letters for piece in pieces]
        if system.alpha == 0 and pieces:  # a new largest gradient is no event in gradient flow
            self.times, self.sets = [self._starts[0], self._starts[-1]], self.sets[:1]
        self.coefs = np.array([self(time) for time in self.times])

    def __call__(self, t: Any) -> Any:
        time = min(self._system.mp.convert(t), self.times[-1])
        if not time >= 0:
            raise ValueError("t must not be negative or NaN")
        if not self._pieces:
            return 0 * self._system.xy
        index = min(bisect_right(self._starts, time), len(self._pieces)) - 1
        return self._pieces[index].coefs_after(time - self._starts[index])

    def __repr__(self) -> str:
        return f"<PreciseFlow: {len(self.times)} knots to t={float(self.times[-1]):.6g}>"

    def _repr_html_(self) -> str:
        digits = self._system.mp.nstr
        rows = [
            (digits(time, _DIGITS_SHOWN), digits(sum(abs(coefs)), _DIGITS_SHOWN), sets)
            for time, coefs, sets in zip(self.times, self.coefs, [*self.sets, ""], strict=True)
        ]
        caption = "Precise flow (F free, C coupled, I inactive)"
        return html_table(caption, ["t", "‖β‖₁", "sets from then on"], rows)


def precise_flow(
    problem: LeastSquares,
    alpha: float | Fraction,
    *,
    digits: int = 30,
    momentum: float | Fraction = 0,
    tol: float = 1e-8,
) -> PreciseFlow:
    """Elastic gradient flow in mpmath, as a reference for the double-precision solvers.

    Ten variables take a few seconds. The moments of `problem` are taken as exact, and so is a
    float `alpha`: pass a ``Fraction``, here or to ``LeastSquares.from_moments``, to mean 3/10
    rather than the double nearest to it.
    Repeated columns share their movement equally. Where other columns depend on one another
    the flow is not unique, and this one need not be that of `elastic_flow`.

    Parameters
    ----------
    problem : LeastSquares
    alpha : float or Fraction
        0 gives gradient flow and 1 coordinate flow.
    digits : int
        The accuracy to aim for. Twenty more digits are carried against ill conditioning.
    momentum : float or Fraction
    tol : float
        The path ends when max|gradient| has fallen to this fraction of its first value.

    Returns
    -------
    PreciseFlow

    Examples
    --------
    The second variable joins at t = 2 log(5/4).

    >>> import mpmath
    >>> flow = precise_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1.5]), 0.5)
    >>> flow.sets
    ['FI', 'FC']
    >>> mpmath.nstr(flow.times[1], 30)
    '0.44628710262841951153259018062'
    """
    check_alpha(alpha)
    check_momentum(momentum)
    if check_tol(tol) < Fraction(1, 10 ** check_count("digits", digits)):
        raise ValueError(f"tol={tol:g} is finer than digits={digits} can resolve")
    if problem.n_features > _MAX_FEATURES:
        raise ValueError(
            f"problem has {problem.n_features} variables; precise_flow is meant for about 10, "
            f"and takes at most {_MAX_FEATURES}"
        )
    moments = Moments(*_exact_moments(problem), _as_fraction(alpha), _as_fraction(momentum))
    system = System(moments, tol, digits)
    if alpha == 1:  # every double is a rational, so coordinate flow is exact until it is rounded
        pieces = [
            _rounded(system, piece) for piece in RationalTracer(moments, Fraction(tol)).trace()
        ]
    else:
        pieces = _PreciseTracer(system).trace()
    return PreciseFlow(system, pieces)


class _PreciseTracer(Tracer):
    def __init__(self, system: System) -> None:
        super().__init__(Moments(system.cov, system.xy, system.alpha, system.momentum))
        self.system = system

    def choose_sets(self, coefs: Any, before: Sets | None) -> Sets | None:
        system = self.system
        if max(abs(system.neg_grad(coefs))) <= system.tol * system.first_grad_max + system.tie:
            return None
        return choose_sets(system, coefs, before)

    def advance(self, form: ClosedForm, coefs: Any) -> Piece:
        segment = PreciseSegment(self.system, form, coefs)
        duration = segment.duration()
        return Piece(form, coefs, duration, segment(duration), segment)

    def is_empty(self, piece: Piece) -> bool:
        return bool(max(abs(self.system.cov @ (piece.end - piece.start))) <= self.system.tie)


def _exact_moments(problem: LeastSquares) -> tuple[Any, Any]:
    exact = np.frompyfunc(_as_fraction, 1, 1)
    cov, xy = map(exact, problem.unrounded or (problem.cov, problem.xy))
    return (cov + cov.T) / 2, xy.ravel()


def _as_fraction(value: Any) -> Fraction:
    """The very number, be it a fraction or a binary float of any length."""
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if hasattr(value, "man_exp"):
        mantissa, exponent = value.man_exp
        return (-1 if value < 0 else 1) * abs(int(mantissa)) * Fraction(2) ** int(exponent)
    return Fraction(float(value))


def _rounded(system: System, piece: Piece) -> Piece:
    rounded = np.frompyfunc(system.mp.convert, 1, 1)
    start, velocity = rounded(piece.start), rounded((piece.end - piece.start) / piece.duration)
    return piece._replace(
        duration=rounded(piece.duration), coefs_after=lambda elapsed: start + velocity * elapsed
    )
