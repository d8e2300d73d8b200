"""Event location: the first event in a piece.

An *event function* stays non-negative until its event. Gradients, and weights once multiplied by η,
are linear in the piece's polynomials, so every event function is a polynomial in x too.
"""

import math
from typing import Any

import numpy as np

from egflow._kernels.jit import jitable, kernel
from egflow._kernels.records import Record, Records
from egflow._kernels.tolerances import EPS
from egflow._support.arrays import Floats, Indices
from egflow.flow._state import (
    COUPLED,
    DONE,
    FREE,
    INACTIVE,
    MAXIMUM,
    NEGLIGIBLE_TERM,
    ROUNDING,
    TIE,
    ExtraEvents,
    Fields,
    FlowSettings,
    Piece,
    State,
    tie_width,
)

# How a piece ends.
NO_EVENT, EVENT, STALLED, FINISHED = 0, 1, 2, 3

# An event function may fall below zero by this fraction of its scale, about 1e-13, without causing
# an event. That exceeds the rounding error of a polynomial of 24 terms.
_SLACK = 450 * EPS
# The flow ends within this relative distance of `tol`, which asks for no more than a magnitude.
_END_SLACK = 1e-3
# A weight that is out of [0, 1] by more than this has not got there by rounding or by a near tie.
_CLEAR_VIOLATION = 1e-6
# A gradient that starts so many tie widths past its threshold has crossed it, not met it.
_CLEAR_CROSSING = 10
_BISECTIONS = 54  # one for each bit

# Where an event function's polynomials come from.
_GRADIENT, _SPEEDS, _EXTRA = 0, 1, 2


class _EventFunction(Record):
    """A condition on one variable, and what the variable becomes when it fails."""

    variable: int
    becomes: int
    sign: float  # of the variable's gradient at the event
    start: float  # the function's value at x = 0
    overshoot: float  # how far below zero that really is, after a near tie was taken for a tie
    of_bound: float  # its other terms are of_bound · bound + of_own · own
    of_own: float
    source: int
    column: int  # where `own` is in the source
    slack: float  # how far below zero rounding may take it
    slack_rate: float  # how the slack grows with x
    tie: float  # below this value it counts as zero


_EVENT_FUNCTION = _EventFunction.dtype


@kernel
def advance(
    state_fields: Fields,
    settings_fields: Fields,
    piece_fields: Fields,
    extra_fields: Fields,
    norms: Floats,
    moving: Indices,
    n_free: int,
    max_index: int,
    slack_factor: float,
    change: Floats,
) -> tuple[int, float, int, int, float]:
    """Move the state to the first event or the piece's end, and guess the roles that follow.

    An event that only rounding separates from the start is STALLED, and takes no time. With a
    `slack_factor` above 1 it does take time: until the slack, so many times wider, is used up.

    Returns how the piece ended, the fraction of it covered, the number of terms written to `change`
    for that fraction, the variable m, and the rate μ at which its gradient was falling.
    """
    state, settings = State(*state_fields), FlowSettings(*settings_fields)
    piece, extra = Piece(*piece_fields), ExtraEvents(*extra_fields)
    events = _possible_events(state, norms, moving, n_free, max_index, piece, extra, settings)
    workspace = np.empty(max(len(piece.neg_grad), len(piece.speeds), len(extra.polynomials)))
    outcome, first, x = _first_event(events, piece, extra, max_index, slack_factor, workspace)
    n_terms, mu = _move(state, moving, n_free, max_index, piece, settings.alpha, x, change)
    neg_grad, role, degenerate = state.neg_grad, state.role, state.degenerate
    grad_max, next_max_index = abs(neg_grad[max_index]), max_index
    if first >= 0:
        next_max_index = _guess_roles(
            state, events, first, piece, extra, max_index, settings, x, workspace
        )
    if settings.exact:
        # Project onto |r_d| = α|r_m|, or early rounding errors would grow as the gradient shrinks.
        for d in range(len(neg_grad)):
            if role[d] == COUPLED and not degenerate[d]:
                neg_grad[d] = math.copysign(settings.alpha * grad_max, neg_grad[d])
    if grad_max <= settings.final_grad_max:
        outcome = FINISHED
    return outcome, x, n_terms, next_max_index, mu


@jitable
def _first_event(
    events: Records[_EventFunction],
    piece: Piece,
    extra: ExtraEvents,
    max_index: int,
    slack_factor: float,
    workspace: Floats,
) -> tuple[int, int, float]:
    """How the piece ends, by which event function or −1, and at which x."""
    first, negative_at = -1, 1.0
    for g in range(len(events)):
        event = events[g]
        polynomial = workspace[: _load(event, piece, extra, max_index, workspace)]
        factor = 1.0 if event.becomes == DONE else slack_factor
        found = first_negative(
            polynomial, factor * event.slack, factor * event.slack_rate, negative_at
        )
        if found <= negative_at:
            first, negative_at = g, found
    if first < 0:
        return NO_EVENT, first, 1.0
    polynomial = workspace[: _load(events[first], piece, extra, max_index, workspace)]
    x = root_before(polynomial, negative_at)
    if events[first].becomes == DONE:
        return FINISHED, first, x
    if x <= negative_at / 2:  # it took as long to use up the slack as to reach zero
        return STALLED, first, negative_at if slack_factor > 1 else 0.0
    return EVENT, first, x


@jitable
def _guess_roles(
    state: State,
    events: Records[_EventFunction],
    first: int,
    piece: Piece,
    extra: ExtraEvents,
    max_index: int,
    settings: FlowSettings,
    x: float,
    workspace: Floats,
) -> int:
    """Change the roles for the `first` event, and for those that coincide with it. Returns m."""
    neg_grad, role = state.neg_grad, state.role
    for g in range(len(events)):
        event, d = events[g], events[g].variable
        polynomial = workspace[: _load(event, piece, extra, max_index, workspace)]
        value, slope = value_and_slope(polynomial, x)
        occurs = g == first or (value <= event.tie and slope < -event.slack_rate)
        if occurs and event.becomes < MAXIMUM:
            role[d] = event.becomes
            if event.sign != 0:  # for a tiny α, rounding may have carried r across zero
                neg_grad[d] = math.copysign(neg_grad[d], event.sign)
                if settings.exact and event.overshoot > _CLEAR_CROSSING * event.tie:
                    threshold = settings.alpha * abs(neg_grad[max_index])
                    role[d] = FREE if abs(neg_grad[d]) > threshold else INACTIVE
    return events[first].variable if events[first].becomes >= MAXIMUM else max_index


@jitable(allocates=True)
def _move(
    state: State,
    moving: Indices,
    n_free: int,
    max_index: int,
    piece: Piece,
    alpha: float,
    x: float,
    change: Floats,
) -> tuple[int, float]:
    """Move `state` to x, and fill `change`. Returns its number of significant terms, and μ at x."""
    coefs, neg_grad, speed = state.coefs, state.neg_grad, state.speed
    n_terms, power, largest, mu = 2, 1.0, 0.0, 0.0
    moved = np.empty(len(moving))
    for j in range(len(moving)):
        change[0, j] = moved[j] = 0.0
    for k in range(1, len(change)):
        of_gradient, of_change, kept = piece.neg_grad[k], piece.change[k], change[k]
        mu -= k * power * of_gradient[max_index] / piece.length
        power *= x
        for d in range(len(neg_grad)):
            neg_grad[d] += power * of_gradient[d]
        size = 0.0
        for j in range(len(moving)):
            kept[j] = power * of_change[j]
            moved[j] += kept[j]
            size += abs(kept[j])
        largest = max(largest, size)
        if size > NEGLIGIBLE_TERM * largest:
            n_terms = k + 1

    speeds = np.zeros(piece.speeds.shape[1])
    for k in range(len(piece.speeds) - 1, -1, -1):
        term = piece.speeds[k]
        for i in range(len(speeds)):
            speeds[i] = speeds[i] * x + term[i]
    for j in range(len(moving)):
        weight = 1.0 if j < n_free else max(speeds[j - n_free] / speeds[-1], 0.0)
        coefs[moving[j]] += moved[j]
        speed[moving[j]] = weight * (alpha + (1 - alpha) * abs(neg_grad[moving[j]]))
    return n_terms, mu * math.copysign(1.0, piece.neg_grad[0, max_index])


@jitable(allocates=True)
def _possible_events(
    state: State,
    norms: Floats,
    moving: Indices,
    n_free: int,
    max_index: int,
    piece: Piece,
    extra: ExtraEvents,
    settings: FlowSettings,
) -> Records[_EventFunction]:
    """The event functions whose coefficients are large enough for a root in the piece."""
    noise, variation = 0.0, _variation(piece.change)
    for j in range(len(moving)):
        noise += 4 * ROUNDING * norms[moving[j]] * variation[j]
    events: Any = np.empty(2 * len(norms) + len(extra.variables), dtype=_EVENT_FUNCTION)
    size = _gradient_events(events, state, piece.neg_grad, max_index, settings, norms, noise)
    size += _weight_events(events[size:], moving[n_free:], piece.speeds)
    size += _extra_events(events[size:], extra)
    possible: Records[_EventFunction] = events[:size]
    return possible


@jitable(inline=True)
def _load(
    event: _EventFunction, piece: Piece, extra: ExtraEvents, max_index: int, polynomial: Floats
) -> int:
    """Write the event function's terms at the start of `polynomial`, and return their number."""
    terms, bound = piece.neg_grad, max_index
    if event.source != _GRADIENT:
        terms, bound = piece.speeds if event.source == _SPEEDS else extra.polynomials, -1
    for k in range(len(terms)):
        polynomial[k] = event.of_bound * terms[k, bound] + event.of_own * terms[k, event.column]
    polynomial[0] = event.start
    return len(terms)


@jitable(allocates=True)
def _gradient_events(
    events: Records[_EventFunction],
    state: State,
    neg_grad: Floats,
    max_index: int,
    settings: FlowSettings,
    norms: Floats,
    noise: float,
) -> int:
    """An inactive gradient stays inside ±α|r_m|, a free one between α|r_m| and |r_m|.

    Like the next two functions, it fills the start of `events` and returns how many it has filled.
    """
    alpha, grad_max, variation = settings.alpha, abs(neg_grad[0, max_index]), _variation(neg_grad)
    role, tie, size = state.role, tie_width(grad_max, alpha, settings.initial_grad_max), 0
    degenerate = state.degenerate
    for d in range(len(role)):
        for side in range(0 if role[d] == COUPLED or degenerate[d] else 1 if d == max_index else 2):
            sign, floor, becomes = math.copysign(1.0, neg_grad[0, d]), 0.0, COUPLED
            if role[d] == INACTIVE:
                sign = 2.0 * side - 1
                of_max, of_own = alpha, -sign
            elif d == max_index:
                of_max, of_own, floor, becomes = 1.0, 0.0, settings.final_grad_max, DONE
            elif side == 0:
                of_max, of_own = -alpha, sign
            else:
                of_max, of_own, becomes = 1.0, -sign, MAXIMUM
            start = of_max * grad_max + of_own * neg_grad[0, d] - floor
            if start <= abs(of_max) * variation[max_index] + variation[d] + tie:
                event = events[size]
                event.variable, event.becomes, event.sign, event.column = d, becomes, sign, d
                event.source, event.overshoot = _GRADIENT, -start
                event.start, event.of_own, event.tie = max(start, 0.0), of_own, tie
                event.of_bound = of_max * math.copysign(1.0, neg_grad[0, max_index])
                event.slack = _END_SLACK * floor if floor else _SLACK * abs(of_max) * grad_max
                event.slack_rate = 0.0 if floor else noise * (norms[d] + norms[max_index])
                size += 1
    return size


@jitable(allocates=True)
def _weight_events(events: Records[_EventFunction], coupled: Indices, speeds: Floats) -> int:
    """A coupled variable's speed stays between 0 and the full speed."""
    full, variation, size = speeds[0, -1], _variation(speeds), 0
    tie = TIE * full
    for i in range(len(coupled)):
        for of_full in range(2):
            of_own = 1 - 2 * of_full
            start = of_full * full + of_own * speeds[0, i]
            if start <= of_full * variation[-1] + variation[i] + tie:
                event = events[size]
                event.variable, event.becomes = coupled[i], FREE if of_full else INACTIVE
                event.sign, event.column, event.of_bound, event.of_own = 0.0, i, of_full, of_own
                event.source = _SPEEDS
                # A weight far out of bounds is no rounding error: it stays so, to be an event.
                event.start = max(start, min(start + _CLEAR_VIOLATION * full, 0.0))
                event.slack, event.slack_rate, event.tie = _SLACK * full, _SLACK * variation[i], tie
                size += 1
    return size


@jitable(allocates=True)
def _extra_events(events: Records[_EventFunction], extra: ExtraEvents) -> int:
    """Those of the degenerate variables."""
    if not len(extra.variables):
        return 0
    variation, size = _variation(extra.polynomials), 0
    for i in range(len(variation)):
        if extra.polynomials[0, i] <= variation[i] + TIE:
            event = events[size]
            event.variable, event.becomes, event.sign = extra.variables[i], extra.becomes[i], 0.0
            event.source, event.column, event.of_bound, event.of_own = _EXTRA, i, 0.0, 1.0
            event.start = max(extra.polynomials[0, i], 0.0)
            event.slack, event.slack_rate, event.tie = _SLACK, _SLACK * (1 + variation[i]), TIE
            size += 1
    return size


@jitable(allocates=True)
def _variation(polynomials: Floats) -> Floats:
    """Σ_k |a_k| over k ≥ 1 for each column, which bounds the polynomial's change over the piece."""
    variation = np.zeros(polynomials.shape[1])
    for k in range(1, len(polynomials)):
        for j in range(len(variation)):
            variation[j] += abs(polynomials[k, j])
    return variation


@jitable
def value_and_slope(polynomial: Floats, x: float) -> tuple[float, float]:
    """Horner's scheme."""
    value, slope = 0.0, 0.0
    for k in range(len(polynomial) - 1, -1, -1):
        slope = slope * x + value
        value = value * x + polynomial[k]
    return value, slope


@jitable
def first_negative(polynomial: Floats, slack: float, slack_rate: float, end: float) -> float:
    """The first x in [0, end] where the polynomial is clearly negative, or infinity.

    Clearly means by about `slack + slack_rate · x`. With M ≥ |f″|, each step h goes to the root of
    the lower bound f + f′h − Mh²/2. So no root is stepped over, however soon f turns back.
    """
    curvature = 0.0
    for k in range(len(polynomial) - 1, 1, -1):
        curvature = curvature * end + k * (k - 1) * abs(polynomial[k]) / slack
    x = 0.0
    while x <= end:
        value, slope = value_and_slope(polynomial, x)
        allowed = 1 + slack_rate * x / slack
        value, slope = value / slack + allowed, (slope + slack_rate) / slack
        if value <= allowed / 2:
            return x
        spread = np.sqrt(slope * slope + 2 * curvature * value)
        step = 2 * value / (spread - slope) if slope <= 0 else (spread + slope) / curvature
        if x + step == x:
            return x
        x += step
    return math.inf


@jitable
def root_before(polynomial: Floats, negative_at: float) -> float:
    """Where a polynomial that is not negative at 0 turns negative, by bisection."""
    low, high = 0.0, negative_at
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if value_and_slope(polynomial, middle)[0] >= 0:
            low = middle
        else:
            high = middle
    return low
