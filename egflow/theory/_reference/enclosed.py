"""The flow in intervals that provably hold it.

Rounded numbers only propose each segment's sets. They are accepted once every margin is shown to
start positive, or at zero with a positive first non-zero derivative, or to be zero throughout. A
zero is shown in fractions, by `Relations`, and a sign in intervals.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from itertools import accumulate, islice, product
from typing import Any

import numpy as np
from mpmath.ctx_iv import MPIntervalContext

from egflow._support.arithmetic import Number, Numbers
from egflow._support.checks import check_count
from egflow._support.display import html_table
from egflow.errors import SolverError
from egflow.flow import EventKind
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
from egflow.theory._reference.enclosed_segment import EnclosedSegment, UndecidedError, enclose
from egflow.theory._reference.precise_sets import choose_sets
from egflow.theory._reference.precise_system import System
from egflow.theory._reference.rational import RationalTracer, as_fraction, rational_moments
from egflow.theory._reference.relations import Relations

_GUARD_DIGITS = (50, 150)  # carried beyond those asked for, in the first and the second attempt
_PROPOSAL_DIGITS = 20
_MAX_FEATURES = 30  # as for `precise_flow`
_MAX_CANDIDATES = 3**6  # every choice of sets for six variables on the threshold


class EnclosedFlow:
    """A flow in mpmath intervals. Calling it with an exact time gives intervals that hold β(t).

    Attributes
    ----------
    times : list of intervals
        The knots, from 0 to the end, which for gradient flow is infinite. The ends of an interval
        are its ``a`` and ``b``.
    coefs : array of intervals
        A row of β for each finite knot.
    sets : list of str
        For each segment a letter per variable: F for free, C for coupled, I for inactive.

    Examples
    --------
    >>> flow = enclosed_flow([[1]], [3], alpha=1)
    >>> flow.sets, 2 in flow(2)[0], 3 in flow(100)[0]
    (['F'], True, True)
    """

    def __init__(self, iv: Any, pieces: list[Piece], n_features: int) -> None:
        self._iv, self._pieces = iv, pieces
        self.times = list(accumulate((piece.duration for piece in pieces), initial=iv.mpf(0)))
        ends = [piece.end for piece in pieces if piece.end is not None]
        self.coefs = np.array([enclose(iv, np.zeros(n_features, dtype=int)), *ends])
        self.sets = [piece.form.sets.letters for piece in pieces]

    def __call__(self, t: Any) -> Numbers:
        if (exact := as_fraction("t", t)) < 0:
            raise ValueError(f"t must not be negative, but is {t}")
        iv, time = self._iv, enclose(self._iv, exact)
        # Near a knot, t may belong to either segment.
        values = [self.coefs[-1]] if time.b >= self.times[-1].a else []
        for piece, start, end in zip(self._pieces, self.times, self.times[1:], strict=False):
            if start.a <= time.b and time.a <= end.b:
                elapsed = time - start
                values.append(piece.coefs_after(iv.mpf([max(elapsed.a, iv.mpf(0)), elapsed.b])))
        columns = zip(*values, strict=True)
        return np.array([iv.mpf([min(x.a for x in own), max(x.b for x in own)]) for own in columns])

    def __repr__(self) -> str:
        return f"<EnclosedFlow: {len(self.times)} knots to t={float(self.times[-1].a):.6g}>"

    def _repr_html_(self) -> str:
        rows = [
            (f"{float(time.a):.15g}", sets)
            for time, sets in zip(self.times, [*self.sets, ""], strict=True)
        ]
        caption = "Enclosed flow (F free, C coupled, I inactive)"
        return html_table(caption, ["t, rounded", "sets from then on"], rows)


def enclosed_flow(
    cov: Sequence[Sequence[Any]],
    xy: Sequence[Any],
    alpha: Any,
    digits: int = 30,
    *,
    momentum: Any = 0,
) -> EnclosedFlow:
    """Elastic gradient flow in intervals that provably hold the true values, for small problems.

    What is proved is that a path with these sets satisfies the definition of the flow, and has
    its knots and coefficients in these intervals. At a branch point there are other flows too,
    and this one follows the rule of `elastic_flow`. At α = 1, tied columns that depend on one
    another share their speed as in `rational_coordinate_flow`, which leaves the fit the same.

    Parameters
    ----------
    cov, xy : nested sequences of numbers
        Σ and c, as integers, fractions or strings such as ``"3/10"``. A float is read as the
        decimal that it prints as.
    alpha : number
        0 gives gradient flow and 1 coordinate flow.
    digits : int
        The intervals at a knot are narrower than 10^−digits times its time, or its largest
        coefficient.
    momentum : number

    Returns
    -------
    EnclosedFlow

    Raises
    ------
    SolverError
        With the time and the reason, where something cannot be proved: at some exact ties, or
        where columns on the threshold depend on one another.

    Examples
    --------
    The second variable joins at t = 2 log(5/4) = 0.446287…

    >>> flow = enclosed_flow([[1, 0], [0, 1]], [4, "3/2"], "1/2")
    >>> flow.sets
    ['FI', 'FC']
    >>> 0.44628 < flow.times[1] < 0.44629
    True
    """
    moments = rational_moments(cov, xy, alpha, momentum)
    return EnclosedFlow(*proved_pieces(moments, check_count("digits", digits)), len(moments.xy))


def proved_pieces(moments: Moments, digits: int) -> tuple[Any, list[Piece]]:
    """The context of the intervals, and the segments."""
    if len(moments.xy) > _MAX_FEATURES:
        raise ValueError(
            f"cov has {len(moments.xy)} variables; a proof takes at most {_MAX_FEATURES}"
        )
    for guard in _GUARD_DIGITS:
        tracer = _EnclosedTracer(moments, digits, guard)
        try:
            return tracer.iv, tracer.trace()
        except UndecidedError as error:
            reason = f"the flow cannot be proved beyond t = {float(tracer.time.a):.9g}: {error}"
    raise SolverError(reason)


class _EnclosedTracer(Tracer):
    def __init__(self, moments: Moments, digits: int, guard: int) -> None:
        super().__init__(moments)
        self.iv = MPIntervalContext()
        self.iv.dps = max(digits, _PROPOSAL_DIGITS) + guard
        self.accuracy = self.iv.mpf(10) ** -digits
        self.system = System(moments, 0, _PROPOSAL_DIGITS + guard - _GUARD_DIGITS[0])
        p = len(moments.xy)
        self.unit = np.eye(p + 1, dtype=object)[:p] * Fraction(1)  # β = unit · z
        # What is known at the present knot; `advance` moves these on.
        self.time, self.known = self.iv.mpf(0), Relations(self.unit)
        self.state = enclose(self.iv, np.append(0 * moments.xy, 1))
        self.last: ClosedForm | None = None
        self.has_ended = not any(moments.xy)

    def choose_sets(self, coefs: Numbers, before: Sets | None) -> Sets | None:
        if self.has_ended:
            return None
        if self.moments.alpha == 0:
            return Sets(FREE * len(coefs), 0, (1,) * len(coefs))
        for form in self._candidates(before):
            if self._starts_rightly(form):
                self._require_independence(form)
                return form.sets
        raise UndecidedError("no choice of sets can be shown to hold, as at an exact tie")

    def advance(self, form: ClosedForm, coefs: Numbers) -> Piece:
        iv, start, follow = self.iv, self.state[:-1], enclose(self.iv, form.follow)
        velocity = self._values(form.drive)
        slopes = enclose(iv, form.margins[:, :-1] @ form.follow)
        time_scale = abs(self._values(form.margins[0]) / (slopes[0] @ velocity))
        segment = EnclosedSegment(iv, form.damping, velocity, time_scale)

        def coefs_after(elapsed: Number) -> Numbers:
            return start + follow @ segment(elapsed)

        if self.moments.alpha == 0:
            self.has_ended = True
            return Piece(form, start, iv.inf, None, coefs_after)

        lasting = self.known.lasting(form.generator)
        rows = _distinct_margins(form, lasting)
        orders = [self._leading_term(form, form.margins[row])[0] for row in rows]
        first, duration = segment.first_zero(self._values(form.margins[rows]), slopes[rows], orders)
        event = rows[first]

        lasting.add(form.margins[event])
        self.known, self.state = lasting, np.append(coefs_after(duration), iv.mpf(1))
        end, time = self._values(self.unit), self.time + duration
        for values in ([time], end):
            if max(x.delta.b for x in values) > (self.accuracy * max(abs(x).b for x in values)).a:
                raise UndecidedError("the intervals grow wider than digits allows")
        self.time, self.state = time, np.append(end, iv.mpf(1))
        self.last, self.has_ended = form, lasting.imply(form.margins[0])
        return Piece(form, start, duration, end, coefs_after, event)

    # The proof that a segment can start

    def _values(self, rows: Numbers) -> Numbers:
        """rows · z at the knot, without the rounding that the relations can spare."""
        return enclose(self.iv, np.apply_along_axis(self.known.reduce, -1, rows)) @ self.state

    def _leading_term(self, form: ClosedForm, row: Numbers) -> tuple[int, Number]:
        """The order and value of the first derivative of row · z that is not known to be zero.

        The value is None if all are, for which by Cayley and Hamilton the first p + 1 suffice.
        """
        for order in range(len(row)):
            if not self.known.imply(row):
                return order, self._values(row)
            row = row[:-1] @ form.follow @ form.drive
        return len(row), None

    def _starts_rightly(self, form: ClosedForm) -> bool:
        if not self._values(form.margins[0]).a > 0:
            return False
        alpha = self.moments.alpha
        if alpha == 1 and not sum(w := form.coordinate_weights) == sum(abs(w)) == 1:
            return False
        tied = form.active if alpha == 1 else form.coupled
        if not all(self._stays_zero(form, form.excess(d, alpha)) for d in tied):
            return False
        leading = (self._leading_term(form, row)[1] for row in form.margins)
        return all(value is None or value.a > 0 for value in leading)

    def _stays_zero(self, form: ClosedForm, row: Numbers) -> bool:
        return self._leading_term(form, row)[1] is None

    def _require_independence(self, form: ClosedForm) -> None:
        """Only independent switches allow all weights in [0, 1]: see "Dependent conditions"."""
        cov, _, alpha, _ = self.moments
        on_threshold = form.coupled + [
            d
            for (kind, d, _), row in zip(form.labels, form.margins, strict=True)
            if kind in (EventKind.LEAVES_INACTIVE, EventKind.LEAVES_FREE)
            and self._stays_zero(form, row)
        ]
        span = Relations(cov[d] for d in form.free if self._stays_zero(form, form.excess(d, 1)))
        for d in on_threshold if alpha < 1 else ():
            if span.imply(cov[d]):
                raise UndecidedError(_dependent(on_threshold))
            span.add(cov[d])

    # Proposals, on which nothing in the proof relies

    def _candidates(self, before: Sets | None) -> Iterator[ClosedForm]:
        """The proposed sets, then others with the same velocity, as when a weight is 0 or 1."""
        if self.moments.alpha == 1:  # every knot is rational
            coefs = np.array([self.known.reduce(row)[-1] for row in self.unit])
            if sets := RationalTracer(self.moments).choose_sets(coefs, before):
                yield ClosedForm(self.moments, sets)
            return
        sets = self._propose(before)
        try:
            proposed = ClosedForm(self.moments, sets)
        except ValueError:
            raise UndecidedError(_dependent(sets.having(COUPLED))) from None
        yield proposed

        velocity, alpha = proposed.follow @ proposed.drive, self.moments.alpha
        variables = range(len(sets.letters))
        leaders = [d for d in variables if self.known.imply(proposed.excess(d, 1))]
        options = [
            (COUPLED, FREE, INACTIVE) if self.known.imply(proposed.excess(d, alpha)) else letter
            for d, letter in enumerate(sets.letters)
        ]
        for letters, leader in product(islice(product(*options), _MAX_CANDIDATES), leaders):
            try:
                form = ClosedForm(self.moments, Sets("".join(letters), leader, sets.signs))
            except ValueError:  # A is singular
                continue
            if all(map(self.known.imply, form.follow @ form.drive - velocity)):
                yield form

    def _propose(self, before: Sets | None) -> Sets:
        system, rounded = self.system, np.frompyfunc(self.system.mp.convert, 1, 1)
        state = np.array([system.mp.mpf(x.mid) for x in self.state])
        coefs = state[:-1]
        if self.last is not None:  # go just past the event, so that the choice can see it
            velocity = rounded(self.last.follow @ self.last.drive) @ state
            coefs = coefs + velocity * (system.tie / 100 / max(abs(system.cov @ velocity)))
        try:
            return choose_sets(system, coefs, before)
        except (SolverError, ZeroDivisionError):
            raise UndecidedError("no sets can be proposed") from None


def _distinct_margins(form: ClosedForm, lasting: Relations) -> list[int]:
    """The margins that are not zero throughout. Of positive multiples of one another, the first."""
    first_of: dict[tuple[Fraction, ...], int] = {}
    for index, row in enumerate(map(lasting.reduce, form.margins)):
        if any(row):
            first_of.setdefault(tuple(row / max(abs(row))), index)
    return list(first_of.values())


def _dependent(variables: list[int]) -> str:
    return (
        f"the variables {variables} are on the threshold, and their columns depend on one another "
        "or on the leader's"
    )
