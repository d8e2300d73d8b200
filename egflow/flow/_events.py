"""Moving along a piece as far as its first event."""

import math

import numpy as np

from egflow._compiled.jit import kernel, subroutine
from egflow._support.arrays import Floats, Indices
from egflow.flow._guards import guards_in_reach, polynomial_of
from egflow.flow._roots import first_dip, root_before, value_and_slope
from egflow.flow._state import COUPLED, DONE, LEADER, Piece, Rules, State, Watch

# How a piece ends.
NO_EVENT, EVENT, STALLED, FINISHED = 0, 1, 2, 3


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
    guards = guards_in_reach(state, norms, moving, n_free, leader, piece, watch, rules)
    room = np.empty(max(len(piece.residual), len(piece.pace), len(watch.polynomials)))
    outcome, first, x, dip = NO_EVENT, -1, 1.0, 1.0
    for g in range(len(guards)):
        guard, polynomial = guards[g], polynomial_of(guards[g], piece, watch, leader, room)
        widen = 1.0 if guard.becomes == DONE else patience
        found = first_dip(polynomial, widen * guard.slack, widen * guard.slack_rate, dip)
        if found <= dip:
            first, dip = g, found
    if first >= 0:
        x = root_before(polynomial_of(guards[first], piece, watch, leader, room), dip)
        outcome = FINISHED if guards[first].becomes == DONE else STALLED if x <= dip / 2 else EVENT
    if outcome == STALLED:
        x = dip if patience > 1 else 0.0

    change, fall = _move(state, moving, n_free, leader, piece, rules.alpha, x)
    residual, role, loose = state.residual, state.role, state.loose
    level, next_leader = abs(residual[leader]), leader
    for g in range(len(guards) if first >= 0 else 0):
        guard, d = guards[g], guards[g].variable
        value, slope = value_and_slope(polynomial_of(guard, piece, watch, leader, room), x)
        if guard.becomes >= LEADER:
            next_leader = d if g == first else next_leader
        elif g == first or (value <= guard.tie and slope < -guard.slack_rate):
            role[d] = guard.becomes
            if guard.sign != 0:  # for a tiny α, rounding may have carried r across zero
                residual[d] = math.copysign(residual[d], guard.sign)
    if rules.exact:
        # Else the rounding errors of the start would grow, relatively, as the gradient shrinks.
        for d in range(len(residual)):
            if role[d] == COUPLED and not loose[d]:
                residual[d] = math.copysign(rules.alpha * level, residual[d])
    return FINISHED if level <= rules.last_level else outcome, x, change, next_leader, fall


@subroutine
def _move(
    state: State, moving: Indices, n_free: int, leader: int, piece: Piece, alpha: float, x: float
) -> tuple[Floats, float]:
    """Returns the change up to x, without the terms that rounding hides, and the rate μ at x."""
    coefs, residual, speed = state.coefs, state.residual, state.speed
    n_terms, power, largest, fall = 2, 1.0, 0.0, 0.0
    change = np.zeros((len(piece.change), len(moving)))
    moved = np.zeros(len(moving))
    for k in range(1, len(change)):
        of_residual, of_change, kept = piece.residual[k], piece.change[k], change[k]
        fall -= k * power * of_residual[leader] / piece.length
        power *= x
        for d in range(len(residual)):
            residual[d] += power * of_residual[d]
        size = 0.0
        for j in range(len(moving)):
            kept[j] = power * of_change[j]
            moved[j] += kept[j]
            size += abs(kept[j])
        largest = max(largest, size)
        if size > 1e-17 * largest:
            n_terms = k + 1

    pace = np.zeros(piece.pace.shape[1])
    for k in range(len(piece.pace) - 1, -1, -1):
        term = piece.pace[k]
        for i in range(len(pace)):
            pace[i] = pace[i] * x + term[i]
    for j in range(len(moving)):
        weight = 1.0 if j < n_free else max(pace[j - n_free] / pace[-1], 0.0)
        coefs[moving[j]] += moved[j]
        speed[moving[j]] = weight * (alpha + (1 - alpha) * abs(residual[moving[j]]))
    return change[:n_terms].copy(), fall * math.copysign(1.0, piece.residual[0, leader])
