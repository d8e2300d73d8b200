"""The flows at any number of digits: slow, plain, and sharing no code with the solvers."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from egflow._support.checks import check_alpha, check_count, check_momentum, check_tol
from egflow._support.display import html_table
from egflow.errors import SolverError
from egflow.problem import LeastSquares
from egflow.theory._reference.precise_segment import PreciseSegment
from egflow.theory._reference.precise_sets import choose_sets
from egflow.theory._reference.precise_system import COUPLED, FREE, INACTIVE, System

# Each event costs O(p³) operations in mpmath, and ten variables already take seconds.
_MAX_FEATURES = 30
_MAX_EVENTS = 5000  # ends a flow whose sets cycle for ever
_DIGITS_SHOWN = 20  # in a notebook: a few more than a double has


class _Interval(NamedTuple):
    duration: Any
    coefs_after: Callable[[Any], Any]
    sets: str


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

    def __init__(self, system: System, pieces: list[_Interval]) -> None:
        self._system, self._pieces = system, pieces
        self._starts = list(np.cumsum([system.mp.zero, *(piece.duration for piece in pieces)]))
        self.times, self.sets = self._starts, [piece.sets for piece in pieces]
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
    float `alpha`: pass a ``Fraction`` to mean 3/10 rather than the double nearest to it.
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
    system = System(problem, alpha, momentum, tol, digits)
    if alpha == 1:
        return PreciseFlow(system, list(_coordinate_pieces(system, problem, momentum, tol)))
    return PreciseFlow(system, list(_elastic_pieces(system)))


def _elastic_pieces(system: System) -> Iterator[_Interval]:
    # Descent moves a variable that starts on the threshold, so the first choice starts there.
    coefs, sets, max_index = 0 * system.xy, FREE * len(system.xy), int(np.argmax(abs(system.xy)))
    for _ in range(_MAX_EVENTS):
        r = system.neg_grad(coefs)
        if max(abs(r)) <= system.tol * system.first_grad_max + system.tie:
            return
        sets, max_index = choose_sets(system, coefs, sets, max_index)
        segment = PreciseSegment(system, coefs, sets, max_index)
        duration = segment.duration()
        coefs = segment(duration)
        if max(abs(system.neg_grad(coefs) - r)) > system.tie:  # else two events at one time
            yield _Interval(duration, segment, sets)
    raise SolverError(f"the flow has not converged after {_MAX_EVENTS} events")


def _coordinate_pieces(
    system: System, problem: LeastSquares, momentum: Any, tol: float
) -> Iterator[_Interval]:
    """Every double is a rational, so coordinate flow is traced exactly and then rounded."""
    import sympy

    from egflow.theory._reference.rational import trace_exactly

    exact = np.frompyfunc(lambda value: sympy.Rational(Fraction(value)), 1, 1)
    rounded = np.frompyfunc(lambda value: system.mp.mpf(value.p) / value.q, 1, 1)
    cov, xy = sympy.Matrix(exact(problem.cov)), sympy.Matrix(exact(problem.xy))
    flow = trace_exactly(cov, xy, exact(momentum), exact(tol))
    knots = np.array(flow.coefs)
    for index, duration in enumerate(np.diff(flow.times)):
        line = rounded(np.array([knots[index], (knots[index + 1] - knots[index]) / duration]))
        sets = "".join({0: INACTIVE, 1: FREE}.get(w, COUPLED) for w in flow.weights[index])
        yield _Interval(rounded(duration), _along(*line), sets)


def _along(start: Any, velocity: Any) -> Callable[[Any], Any]:
    return lambda elapsed: start + velocity * elapsed
