"""The first event in a piece.

A *guard* is a polynomial that stays non-negative until its event. Gradients, and weights once
multiplied by η, are linear in the piece's polynomials, and so are the conditions on them.
"""

import math
from typing import Any

import numpy as np

from egflow._kernels.jit import jitable, kernel
from egflow._kernels.records import Record, Records
from egflow._support.arrays import Floats, Indices
from egflow.flow._state import (
    COUPLED,
    DONE,
    FREE,
    INACTIVE,
    LEADER,
    ROUNDING,
    TIE,
    Piece,
    Rules,
    State,
    Watch,
    tie_width,
)

# How a piece ends.
NO_EVENT, EVENT, STALLED, FINISHED = 0, 1, 2, 3

# A guard may dip by this share of its scale without causing an event.
_SLACK = 1e-13
# The end of the flow is met to this share of its top; a weight is out of bounds beyond this.
_END_SLACK, _FAR_OUT = 1e-3, 1e-6
# A gradient that starts so many tie widths past its threshold has crossed it, not met it.
_FAR_BEYOND = 10
_BISECTIONS = 54  # one for each bit

# Where a guard's polynomials come from.
_PULL, _SPEEDS, _WATCH = 0, 1, 2


class _Guard(Record):
    """What must stay true of one variable, and what it becomes otherwise."""

    variable: int
    becomes: int
    sign: float  # of the variable's gradient at the event
    start: float  # the guard's value at x = 0
    beyond: float  # how far below zero that really is, after a near tie was taken for a tie
    of_bound: float  # its other terms are of_bound · bound + of_own · own
    of_own: float
    source: int
    column: int  # where `own` is in the source
    slack: float
    slack_rate: float  # how the slack grows with x
    tie: float


_GUARD = _Guard.dtype


@kernel
def advance(
    state: State,
    norms: Floats,
    moving: Indices,
    n_free: int,
    leader: int,
    piece: Piece,
    watch: Watch,
    rules: Rules,
    patience: float,
) -> tuple[int, float, Floats, int, float]:
    """Move `state` to the first event or the piece's end, and guess the roles that follow.

    An event that only rounding separates from the start is STALLED, and takes no time. If
    `patience` is above 1 it does take time: the slack, so many times wider, is used up.

    Returns how the piece ended, the share of it covered, the change of the coefficients over
    that share, the leader, and the rate at which the largest gradient was falling.
    """
    guards = _guards_in_reach(state, norms, moving, n_free, leader, piece, watch, rules)
    room = np.empty(max(len(piece.pull), len(piece.speeds), len(watch.polynomials)))
    outcome, first, x = _first_event(guards, piece, watch, leader, patience, room)
    change, fall = _move(state, moving, n_free, leader, piece, rules.alpha, x)
    pull, role, loose = state.pull, state.role, state.loose
    top, next_leader = abs(pull[leader]), leader
    if first >= 0:
        next_leader = _guess_roles(state, guards, first, piece, watch, leader, rules, x, room)
    if rules.exact:
        # Else the rounding errors of the start would grow, relatively, as the gradient shrinks.
        for d in range(len(pull)):
            if role[d] == COUPLED and not loose[d]:
                pull[d] = math.copysign(rules.alpha * top, pull[d])
    return FINISHED if top <= rules.last_top else outcome, x, change, next_leader, fall


@jitable
def _first_event(
    guards: Records[_Guard], piece: Piece, watch: Watch, leader: int, patience: float, room: Floats
) -> tuple[int, int, float]:
    """How the piece ends, by which guard or −1, and at which x."""
    first, dip = -1, 1.0
    for g in range(len(guards)):
        guard, polynomial = guards[g], room[: _load(guards[g], piece, watch, leader, room)]
        widen = 1.0 if guard.becomes == DONE else patience
        found = first_dip(polynomial, widen * guard.slack, widen * guard.slack_rate, dip)
        if found <= dip:
            first, dip = g, found
    if first < 0:
        return NO_EVENT, first, 1.0
    x = root_before(room[: _load(guards[first], piece, watch, leader, room)], dip)
    if guards[first].becomes == DONE:
        return FINISHED, first, x
    if x <= dip / 2:
        return STALLED, first, dip if patience > 1 else 0.0
    return EVENT, first, x


@jitable
def _guess_roles(
    state: State,
    guards: Records[_Guard],
    first: int,
    piece: Piece,
    watch: Watch,
    leader: int,
    rules: Rules,
    x: float,
    room: Floats,
) -> int:
    """Act on the `first` guard, and on those that give way with it at x. Returns the leader."""
    pull, role = state.pull, state.role
    for g in range(len(guards)):
        guard, d = guards[g], guards[g].variable
        value, slope = value_and_slope(room[: _load(guard, piece, watch, leader, room)], x)
        gives_way = g == first or (value <= guard.tie and slope < -guard.slack_rate)
        if gives_way and guard.becomes < LEADER:
            role[d] = guard.becomes
            if guard.sign != 0:  # for a tiny α, rounding may have carried r across zero
                pull[d] = math.copysign(pull[d], guard.sign)
                if rules.exact and guard.beyond > _FAR_BEYOND * guard.tie:
                    role[d] = FREE if abs(pull[d]) > rules.alpha * abs(pull[leader]) else INACTIVE
    return guards[first].variable if guards[first].becomes >= LEADER else leader


@jitable(allocates=True)
def _move(
    state: State, moving: Indices, n_free: int, leader: int, piece: Piece, alpha: float, x: float
) -> tuple[Floats, float]:
    """Returns the change up to x, without the terms that rounding hides, and the rate μ at x."""
    coefs, pull, speed = state.coefs, state.pull, state.speed
    n_terms, power, largest, fall = 2, 1.0, 0.0, 0.0
    change = np.zeros((len(piece.change), len(moving)))
    moved = np.zeros(len(moving))
    for k in range(1, len(change)):
        of_pull, of_change, kept = piece.pull[k], piece.change[k], change[k]
        fall -= k * power * of_pull[leader] / piece.length
        power *= x
        for d in range(len(pull)):
            pull[d] += power * of_pull[d]
        size = 0.0
        for j in range(len(moving)):
            kept[j] = power * of_change[j]
            moved[j] += kept[j]
            size += abs(kept[j])
        largest = max(largest, size)
        if size > 1e-17 * largest:
            n_terms = k + 1

    speeds = np.zeros(piece.speeds.shape[1])
    for k in range(len(piece.speeds) - 1, -1, -1):
        term = piece.speeds[k]
        for i in range(len(speeds)):
            speeds[i] = speeds[i] * x + term[i]
    for j in range(len(moving)):
        weight = 1.0 if j < n_free else max(speeds[j - n_free] / speeds[-1], 0.0)
        coefs[moving[j]] += moved[j]
        speed[moving[j]] = weight * (alpha + (1 - alpha) * abs(pull[moving[j]]))
    return change[:n_terms].copy(), fall * math.copysign(1.0, piece.pull[0, leader])


@jitable(allocates=True)
def _guards_in_reach(
    state: State,
    norms: Floats,
    moving: Indices,
    n_free: int,
    leader: int,
    piece: Piece,
    watch: Watch,
    rules: Rules,
) -> Records[_Guard]:
    """The guards that the sizes of their coefficients do not rule out."""
    noise, reach = 0.0, _reach(piece.change)
    for j in range(len(moving)):
        noise += 4 * ROUNDING * norms[moving[j]] * reach[j]
    guards: Any = np.empty(2 * len(norms) + len(watch.variables), dtype=_GUARD)
    size = _gradient_guards(guards, state, piece.pull, leader, rules, norms, noise)
    size += _weight_guards(guards[size:], moving[n_free:], piece.speeds)
    size += _watch_guards(guards[size:], watch)
    in_reach: Records[_Guard] = guards[:size]
    return in_reach


@jitable(inline=True)
def _load(guard: _Guard, piece: Piece, watch: Watch, leader: int, polynomial: Floats) -> int:
    """Write the guard's terms at the start of `polynomial`, and return their number."""
    terms, bound = piece.pull, leader
    if guard.source != _PULL:
        terms, bound = piece.speeds if guard.source == _SPEEDS else watch.polynomials, -1
    for k in range(len(terms)):
        polynomial[k] = guard.of_bound * terms[k, bound] + guard.of_own * terms[k, guard.column]
    polynomial[0] = guard.start
    return len(terms)


@jitable(allocates=True)
def _gradient_guards(
    guards: Records[_Guard],
    state: State,
    pull: Floats,
    leader: int,
    rules: Rules,
    norms: Floats,
    noise: float,
) -> int:
    """An inactive gradient stays inside ±α|r_m|, a free one between α|r_m| and |r_m|."""
    alpha, top, reach = rules.alpha, abs(pull[0, leader]), _reach(pull)
    role, tie, size = state.role, tie_width(top, alpha, rules.first_top), 0
    loose = state.loose
    for d in range(len(role)):
        for side in range(0 if role[d] == COUPLED or loose[d] else 1 if d == leader else 2):
            sign, floor, becomes = math.copysign(1.0, pull[0, d]), 0.0, COUPLED
            if role[d] == INACTIVE:
                sign = 2.0 * side - 1
                of_top, of_own = alpha, -sign
            elif d == leader:
                of_top, of_own, floor, becomes = 1.0, 0.0, rules.last_top, DONE
            elif side == 0:
                of_top, of_own = -alpha, sign
            else:
                of_top, of_own, becomes = 1.0, -sign, LEADER
            start = of_top * top + of_own * pull[0, d] - floor
            if start <= abs(of_top) * reach[leader] + reach[d] + tie:
                guard = guards[size]
                guard.variable, guard.becomes, guard.sign, guard.column = d, becomes, sign, d
                guard.source, guard.beyond = _PULL, -start
                guard.start, guard.of_own, guard.tie = max(start, 0.0), of_own, tie
                guard.of_bound = of_top * math.copysign(1.0, pull[0, leader])
                guard.slack = _END_SLACK * floor if floor else _SLACK * abs(of_top) * top
                guard.slack_rate = 0.0 if floor else noise * (norms[d] + norms[leader])
                size += 1
    return size


@jitable(allocates=True)
def _weight_guards(guards: Records[_Guard], coupled: Indices, speeds: Floats) -> int:
    """A coupled variable's speed stays between 0 and the full speed."""
    full, reach, size = speeds[0, -1], _reach(speeds), 0
    tie = TIE * full
    for i in range(len(coupled)):
        for of_full in range(2):
            of_own = 1 - 2 * of_full
            start = of_full * full + of_own * speeds[0, i]
            if start <= of_full * reach[-1] + reach[i] + tie:
                guard = guards[size]
                guard.variable, guard.becomes = coupled[i], FREE if of_full else INACTIVE
                guard.sign, guard.column, guard.of_bound, guard.of_own = 0.0, i, of_full, of_own
                guard.source = _SPEEDS
                # A weight far out of bounds is no rounding error: it stays so, to be an event.
                guard.start = max(start, min(start + _FAR_OUT * full, 0.0))
                guard.slack, guard.slack_rate, guard.tie = _SLACK * full, _SLACK * reach[i], tie
                size += 1
    return size


@jitable(allocates=True)
def _watch_guards(guards: Records[_Guard], watch: Watch) -> int:
    if not len(watch.variables):
        return 0
    reach, size = _reach(watch.polynomials), 0
    for i in range(len(reach)):
        if watch.polynomials[0, i] <= reach[i] + TIE:
            guard = guards[size]
            guard.variable, guard.becomes, guard.sign = watch.variables[i], watch.becomes[i], 0.0
            guard.source, guard.column, guard.of_bound, guard.of_own = _WATCH, i, 0.0, 1.0
            guard.start = max(watch.polynomials[0, i], 0.0)
            guard.slack, guard.slack_rate, guard.tie = _SLACK, _SLACK * (1 + reach[i]), TIE
            size += 1
    return size


@jitable(allocates=True)
def _reach(polynomials: Floats) -> Floats:
    """The most by which each column's polynomial can change over the piece."""
    reach = np.zeros(polynomials.shape[1])
    for k in range(1, len(polynomials)):
        for j in range(len(reach)):
            reach[j] += abs(polynomials[k, j])
    return reach


@jitable
def value_and_slope(polynomial: Floats, x: float) -> tuple[float, float]:
    value, slope = 0.0, 0.0
    for k in range(len(polynomial) - 1, -1, -1):
        slope = slope * x + value
        value = value * x + polynomial[k]
    return value, slope


@jitable
def first_dip(polynomial: Floats, slack: float, slack_rate: float, end: float) -> float:
    """The first x in [0, end] where the polynomial is clearly negative, or infinity.

    Clearly means by about `slack + slack_rate · x`. Each step goes only as far as a bound on the
    curvature guarantees that there is no such point, so even the briefest dip is found.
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
        spread = math.sqrt(slope * slope + 2 * curvature * value)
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
