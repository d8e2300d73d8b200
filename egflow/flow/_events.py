"""Moving along a piece as far as its first event.

Each event is the moment at which a guard, a polynomial that should stay non-negative, reaches
zero. The gradients, and the weights once multiplied by η, are linear in the piece's polynomials.
"""

from typing import NamedTuple

import numpy as np

from egflow._compile import kernel
from egflow._typing import Floats, Indices
from egflow.flow._roots import first_dip, root_before, value_and_slope
from egflow.flow._state import (
    COUPLED,
    FREE,
    INACTIVE,
    ROUNDING,
    Choice,
    Piece,
    State,
    tie_width,
)

# How a piece ends.
NO_EVENT, EVENT, STALLED, FINISHED = 0, 1, 2, 3

# What a guard's variable becomes, besides one of the three roles.
_LEADER, _DONE = 3, 4

# A guard may dip by this share of its scale without causing an event.
_SLACK = 1e-13


class Rules(NamedTuple):
    alpha: float
    first_level: float  # max|r| at the start
    last_level: float  # and at the end
    exact: bool  # whether the pieces keep the coupled gradients on the threshold to rounding


class _Guards(NamedTuple):
    polynomials: Floats  # a row for each guard
    limits: Floats  # its slack, the slack's growth with x, and the width of a tie
    effects: Indices  # its variable, what that becomes, and the sign of its gradient then


@kernel
def advance(
    state: State, norms: Floats, choice: Choice, piece: Piece, rules: Rules, patience: float
) -> tuple[int, float, Floats, int, float]:
    """Move `state` to the first event or the piece's end, and guess the roles that follow.

    An event that only rounding separates from the start is STALLED, and takes no time. If
    `patience` is above 1 it does take time: the slack, so many times wider, is used up.

    Returns how the piece ended, the share of it covered, the change of the coefficients over
    that share, the leader, and the rate at which the largest gradient was falling.
    """
    guards = _guards_in_reach(state, norms, choice, piece, rules)
    first, dip = -1, 1.0
    for g in range(len(guards.effects)):
        scale = 1.0 if guards.effects[g, 1] == _DONE else patience
        slack, slack_rate = scale * guards.limits[g, 0], scale * guards.limits[g, 1]
        x = first_dip(guards.polynomials[g], slack, slack_rate, dip)
        if x <= dip:
            first, dip = g, x

    outcome, x = NO_EVENT, 1.0
    if first >= 0:
        outcome, x = EVENT, root_before(guards.polynomials[first], dip)
        if guards.effects[first, 1] == _DONE:
            outcome = FINISHED
        elif x <= dip / 2:
            outcome, x = STALLED, dip if patience > 1 else 0.0

    change, fall = _move(state, choice, piece, rules.alpha, x)
    level, leader = abs(state.residual[choice.leader]), choice.leader
    if level <= rules.last_level:
        return FINISHED, x, change, leader, fall
    if first >= 0:
        _guess_roles(state, guards, first, x)
        if guards.effects[first, 1] == _LEADER:
            leader = guards.effects[first, 0]
    if rules.exact:
        # Else the rounding errors of the start would grow, relatively, as the gradient shrinks.
        for d in range(len(state.role)):
            if state.role[d] == COUPLED:
                state.residual[d] = rules.alpha * (level if state.residual[d] > 0 else -level)
    return outcome, x, change, leader, fall


@kernel
def _guards_in_reach(
    state: State, norms: Floats, choice: Choice, piece: Piece, rules: Rules
) -> _Guards:
    """The guards that the sizes of their coefficients do not rule out."""
    residual, role, alpha, leader = piece.residual, state.role, rules.alpha, choice.leader
    p, level = len(role), abs(residual[0, leader])
    tie, leader_sign = tie_width(level, alpha, rules.first_level), np.sign(residual[0, leader])
    reach, noise = np.zeros(p), 0.0
    for k in range(1, len(residual)):
        for d in range(p):
            reach[d] += abs(residual[k, d])
        for j, d in enumerate(choice.moving):
            noise += 4 * ROUNDING * norms[d] * abs(piece.change[k, j])

    polynomials = np.empty((2 * p + 1, max(len(residual), len(piece.pace))))
    limits, effects = np.empty((2 * p + 1, 3)), np.empty((2 * p + 1, 3), dtype=np.intp)
    size = 0
    for d in range(p):
        if role[d] == COUPLED:
            continue
        for side in range(2):
            # The guard is of_level · |r_m| + of_own · r_d − floor.
            sign, floor, becomes = 1 if residual[0, d] > 0 else -1, 0.0, COUPLED
            if role[d] == INACTIVE:
                sign = 2 * side - 1
                of_level, of_own = alpha, -sign
            elif d == leader:
                of_level, of_own, floor, becomes = 1.0, 0, rules.last_level, _DONE
            elif side == 0:
                of_level, of_own = -alpha, sign
            else:
                of_level, of_own, becomes = 1.0, -sign, _LEADER
            start = of_level * level + of_own * residual[0, d] - floor
            if start > abs(of_level) * reach[leader] + reach[d] + tie:
                continue
            for k in range(polynomials.shape[1]):
                polynomials[size, k] = 0.0
            for k in range(1, len(residual)):
                of_leader = of_level * leader_sign * residual[k, leader]
                polynomials[size, k] = of_leader + of_own * residual[k, d]
            polynomials[size, 0] = max(start, 0.0)
            limits[size, 0] = 1e-3 * floor if floor else _SLACK * abs(of_level) * level
            limits[size, 1] = 0.0 if floor else noise * (norms[d] + abs(of_level) * norms[leader])
            limits[size, 2] = tie
            effects[size, 0], effects[size, 1], effects[size, 2] = d, becomes, sign
            size += 1
    size = _add_weight_guards(_Guards(polynomials, limits, effects), size, choice, piece)
    return _Guards(polynomials[:size], limits[:size], effects[:size])


@kernel
def _add_weight_guards(guards: _Guards, size: int, choice: Choice, piece: Piece) -> int:
    polynomials, limits, effects = guards.polynomials, guards.limits, guards.effects
    pace, full = piece.pace, piece.full_pace
    reach, full_reach = np.zeros(pace.shape[1]), 0.0
    for k in range(1, len(pace)):
        full_reach += abs(full[k])
        for i in range(len(reach)):
            reach[i] += abs(pace[k, i])
    tie = 1e-12 * full[0]
    for i in range(len(reach)):
        for of_full in range(2):
            of_own = 1 - 2 * of_full
            start = of_full * full[0] + of_own * pace[0, i]
            if start > of_full * full_reach + reach[i] + tie:
                continue
            for k in range(polynomials.shape[1]):
                polynomials[size, k] = 0.0
            for k in range(1, len(pace)):
                polynomials[size, k] = of_full * full[k] + of_own * pace[k, i]
            # A weight far out of bounds is no rounding error: it stays negative, to be an event.
            polynomials[size, 0] = max(start, min(start + 1e-6 * full[0], 0.0))
            limits[size, 0], limits[size, 1] = _SLACK * full[0], _SLACK * reach[i]
            limits[size, 2] = tie
            effects[size, 0] = choice.moving[choice.n_free + i]
            effects[size, 1], effects[size, 2] = FREE if of_full else INACTIVE, 0
            size += 1
    return size


@kernel
def _move(
    state: State, choice: Choice, piece: Piece, alpha: float, x: float
) -> tuple[Floats, float]:
    """Returns the change up to x, without the terms that rounding hides, and the rate μ at x."""
    coefs, residual, moving = state.coefs, state.residual, choice.moving
    n_terms, power, largest, fall = 2, 1.0, 0.0, 0.0
    change = np.zeros(piece.change.shape)
    for k in range(1, len(change)):
        fall -= k * power * piece.residual[k, choice.leader] / piece.length
        power *= x
        for d in range(len(residual)):
            residual[d] += power * piece.residual[k, d]
        size = 0.0
        for j, d in enumerate(moving):
            change[k, j] = power * piece.change[k, j]
            coefs[d] += change[k, j]
            size += abs(change[k, j])
        largest = max(largest, size)
        if size > 1e-17 * largest:
            n_terms = k + 1

    pace, full, power = np.zeros(piece.pace.shape[1]), 0.0, 1.0
    for k in range(len(piece.pace)):
        full += power * piece.full_pace[k]
        for i in range(len(pace)):
            pace[i] += power * piece.pace[k, i]
        power *= x
    for j, d in enumerate(moving):
        weight = 1.0 if j < choice.n_free else max(pace[j - choice.n_free] / full, 0.0)
        state.speed[d] = weight * (alpha + (1 - alpha) * abs(residual[d]))
    return change[:n_terms].copy(), fall * np.sign(piece.residual[0, choice.leader])


@kernel
def _guess_roles(state: State, guards: _Guards, first: int, x: float) -> None:
    """Let the variable of the `first` guard change its set, and any that arrive with it."""
    for g in range(len(guards.effects)):
        d, becomes, sign = guards.effects[g, 0], guards.effects[g, 1], guards.effects[g, 2]
        value, slope = value_and_slope(guards.polynomials[g], x)
        arrives = value <= guards.limits[g, 2] and slope < -guards.limits[g, 1]
        if becomes <= FREE and (g == first or arrives):
            state.role[d] = becomes
            if becomes == COUPLED:  # for a tiny α, rounding may have carried r_d across zero
                state.residual[d] = sign * max(abs(state.residual[d]), 1e-300)
