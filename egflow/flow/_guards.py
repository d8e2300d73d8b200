"""The guards of a piece: polynomials that stay non-negative until an event.

Gradients, and weights once multiplied by η, are linear in the piece's polynomials. So are the
conditions on them.
"""

import math
from typing import Any

import numpy as np

from egflow._compiled.jit import subroutine
from egflow._support.arrays import Floats, Indices
from egflow.flow._state import (
    COUPLED,
    DONE,
    FREE,
    INACTIVE,
    LEADER,
    ROUNDING,
    Piece,
    Rules,
    State,
    Watch,
    tie_width,
)

# A guard may dip by this share of its scale without causing an event.
_SLACK = 1e-13

# Where a guard's polynomials come from.
_RESIDUAL, _PACE, _WATCH = 0, 1, 2

_GUARD = np.dtype(
    [
        ("variable", np.intp),
        ("becomes", np.intp),
        ("sign", float),  # of the variable's gradient at the event
        ("start", float),  # the guard's value at x = 0
        ("of_bound", float),  # its other terms are of_bound · bound + of_own · own
        ("of_own", float),
        ("source", np.intp),
        ("column", np.intp),  # where `own` is in the source
        ("slack", float),
        ("slack_rate", float),  # how the slack grows with x
        ("tie", float),
    ]
)


@subroutine
def guards_in_reach(
    state: State,
    norms: Floats,
    moving: Indices,
    n_free: int,
    leader: int,
    piece: Piece,
    watch: Watch,
    rules: Rules,
) -> Any:
    """The guards that the sizes of their coefficients do not rule out."""
    noise, reach = 0.0, _reach(piece.change)
    for j in range(len(moving)):
        noise += 4 * ROUNDING * norms[moving[j]] * reach[j]
    guards = np.empty(2 * len(norms) + len(watch.variables), dtype=_GUARD)
    size = _gradient_guards(guards, state, piece.residual, leader, rules, norms, noise)
    size += _weight_guards(guards[size:], moving[n_free:], piece.pace)
    size += _watch_guards(guards[size:], watch)
    return guards[:size]


@subroutine
def polynomial_of(guard: Any, piece: Piece, watch: Watch, leader: int, room: Floats) -> Floats:
    terms, bound = piece.residual, leader
    if guard.source != _RESIDUAL:
        terms, bound = piece.pace if guard.source == _PACE else watch.polynomials, -1
    polynomial = room[: len(terms)]
    for k in range(len(terms)):
        polynomial[k] = guard.of_bound * terms[k, bound] + guard.of_own * terms[k, guard.column]
    polynomial[0] = guard.start
    return polynomial


@subroutine
def _gradient_guards(
    guards: Any,
    state: State,
    residual: Floats,
    leader: int,
    rules: Rules,
    norms: Floats,
    noise: float,
) -> int:
    """An inactive gradient stays inside ±α|r_m|, a free one between α|r_m| and |r_m|."""
    alpha, level, reach = rules.alpha, abs(residual[0, leader]), _reach(residual)
    role, tie, size = state.role, tie_width(level, alpha, rules.first_level), 0
    loose = state.loose
    for d in range(len(role)):
        for side in range(0 if role[d] == COUPLED or loose[d] else 1 if d == leader else 2):
            sign, floor, becomes = math.copysign(1.0, residual[0, d]), 0.0, COUPLED
            if role[d] == INACTIVE:
                sign = 2.0 * side - 1
                of_level, of_own = alpha, -sign
            elif d == leader:
                of_level, of_own, floor, becomes = 1.0, 0.0, rules.last_level, DONE
            elif side == 0:
                of_level, of_own = -alpha, sign
            else:
                of_level, of_own, becomes = 1.0, -sign, LEADER
            start = of_level * level + of_own * residual[0, d] - floor
            if start <= abs(of_level) * reach[leader] + reach[d] + tie:
                guard = guards[size]
                guard.variable, guard.becomes, guard.sign, guard.column = d, becomes, sign, d
                guard.source = _RESIDUAL
                guard.start, guard.of_own, guard.tie = max(start, 0.0), of_own, tie
                guard.of_bound = of_level * math.copysign(1.0, residual[0, leader])
                guard.slack = 1e-3 * floor if floor else _SLACK * abs(of_level) * level
                guard.slack_rate = 0.0 if floor else noise * (norms[d] + norms[leader])
                size += 1
    return size


@subroutine
def _weight_guards(guards: Any, coupled: Any, pace: Floats) -> int:
    """A coupled variable's pace stays between 0 and the full pace."""
    full, reach, size = pace[0, -1], _reach(pace), 0
    tie = 1e-12 * full
    for i in range(len(coupled)):
        for of_full in range(2):
            of_own = 1 - 2 * of_full
            start = of_full * full + of_own * pace[0, i]
            if start <= of_full * reach[-1] + reach[i] + tie:
                guard = guards[size]
                guard.variable, guard.becomes = coupled[i], FREE if of_full else INACTIVE
                guard.sign, guard.column, guard.of_bound, guard.of_own = 0.0, i, of_full, of_own
                guard.source = _PACE
                # A weight far out of bounds is no rounding error: it stays so, to be an event.
                guard.start = max(start, min(start + 1e-6 * full, 0.0))
                guard.slack, guard.slack_rate, guard.tie = _SLACK * full, _SLACK * reach[i], tie
                size += 1
    return size


@subroutine
def _watch_guards(guards: Any, watch: Watch) -> int:
    if not len(watch.variables):
        return 0
    reach, size = _reach(watch.polynomials), 0
    for i in range(len(reach)):
        if watch.polynomials[0, i] <= reach[i] + 1e-12:
            guard = guards[size]
            guard.variable, guard.becomes, guard.sign = watch.variables[i], watch.becomes[i], 0.0
            guard.source, guard.column, guard.of_bound, guard.of_own = _WATCH, i, 0.0, 1.0
            guard.start = max(watch.polynomials[0, i], 0.0)
            guard.slack, guard.slack_rate, guard.tie = _SLACK, _SLACK * (1 + reach[i]), 1e-12
            size += 1
    return size


@subroutine
def _reach(polynomials: Floats) -> Floats:
    """The most by which each column's polynomial can change over the piece."""
    reach = np.zeros(polynomials.shape[1])
    for k in range(1, len(polynomials)):
        for j in range(len(reach)):
            reach[j] += abs(polynomials[k, j])
    return reach
