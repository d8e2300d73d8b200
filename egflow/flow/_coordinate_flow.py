"""Coordinate flow: straight lines along which the active gradients fall together.

The paper's system B x = e₁ asks for equal rates of fall and weights that sum to one. Eliminating
its first row leaves T v = 1 on the active set, with v then scaled to sum to one. Solving that
with v ≥ 0, by `_program`, also chooses the active set.
"""

import math
from collections.abc import Iterator

import numpy as np

from egflow._kernels.covariance import Sigma
from egflow._kernels.jit import jitable, kernel
from egflow._support.arrays import Floats, Indices, Mask
from egflow.errors import SolverError
from egflow.flow import _speeds
from egflow.flow._choose_sets import WARY
from egflow.flow._span import ONLY_ROUNDING_LEFT, SAME_POINT, Span, is_in_cone
from egflow.flow._state import (
    COUPLED,
    INACTIVE,
    Rules,
    State,
    Stretch,
    near_width,
    product_of,
    tie_width,
)
from egflow.flow._threshold import Threshold
from egflow.flow._watch import PARTING
from egflow.problem import Covariance

_NOTHING = np.empty(0, dtype=np.intp)
# How far from one the coordinates of an average may sum.
_NO_AVERAGE = 1e-2

# The active set; its factor, if it has one; and the duration, the change and the top at the end.
_Segment = tuple[Indices, Floats, tuple[float, Floats, float]]


def coordinate_stretches(
    covariance: Covariance, sigma: Sigma, state: State, tol: float
) -> Iterator[tuple[Stretch, bytes]]:
    """Carry `state` to the end of the flow, yielding each stretch with a key to its sets."""
    top = float(np.abs(state.pull).max())
    rules, active, factor = Rules(1.0, top, tol * top, True), _NOTHING, np.empty(0)
    while top > rules.last_top:
        segment = _plain_segment(sigma, state, active, factor, top, rules, WARY)
        if not len(segment[0]):
            segment = _dependent_segment(covariance, sigma, state, top, rules)
        active, factor, (duration, change, top) = segment
        # A lone active variable has weight 1, which makes it free.
        yield Stretch(duration, active, int(len(active) == 1), -1, change), state.role.tobytes()


def _dependent_segment(
    covariance: Covariance, sigma: Sigma, state: State, top: float, rules: Rules
) -> _Segment:
    """The same as `_plain_segment`, where the tied columns may depend on each other."""
    size, near = np.abs(state.pull), near_width(top, rules)
    top = top if abs(size.max() - top) <= near else float(size.max())
    tied = np.flatnonzero(size >= top - near)
    threshold = Threshold(covariance, state.pull, tied, _NOTHING, 1.0)
    guess = np.where((state.role[tied] == COUPLED) | ~state.loose[tied], COUPLED, INACTIVE)
    state.role[:], state.speed[:], state.loose[:] = INACTIVE, 0.0, False
    if threshold.independent:
        top = float(size.max())
        segment = _plain_segment(sigma, state, _NOTHING, np.empty(0), top, rules, 0.0)
        if len(segment[0]):
            return segment

    # Tied gradients can depend on each other only as averages, unless they are mere rounding.
    if np.abs(threshold.span.coordinates.sum(axis=1) - 1).max() > _NO_AVERAGE:
        raise SolverError(ONLY_ROUNDING_LEFT)
    can_lead = _can_lead(threshold.span)
    corners = Threshold(covariance, state.pull, tied[can_lead], _NOTHING, 1.0)
    outcome = corners.settle(guess[can_lead].astype(np.int8), 0, 1.0)
    if outcome is None:
        raise SolverError("the tied columns are too close to dependent for double precision")
    is_active = outcome.speed > 1e-12 * outcome.speed.max()
    active = corners.members[is_active]
    state.role[active], state.speed[active] = COUPLED, outcome.speed[is_active]
    state.loose[tied] = threshold.span_under(0, np.flatnonzero(state.role[tied])).holds
    return active, np.empty(0), _slide(sigma, state, active, top, rules)


def _can_lead(span: Span) -> Mask:
    """Which tied gradients can be the largest nearby: not one that is an average of others."""
    coordinates, can_lead = span.coordinates, np.ones(len(span.holds), dtype=bool)
    is_mixed = np.count_nonzero(np.abs(coordinates) > SAME_POINT, axis=1) > 1
    involved = np.flatnonzero((np.abs(coordinates[is_mixed]) > SAME_POINT).any(axis=0))
    candidates = np.flatnonzero((np.abs(coordinates[:, involved]) > SAME_POINT).any(axis=1))
    points = coordinates[candidates][:, involved]
    for d, point in zip(candidates, points, strict=True):
        others = points[np.abs(points - point).max(axis=1) > SAME_POINT]
        can_lead[d] = not is_in_cone(point, others)
    return can_lead


@kernel
def _plain_segment(
    sigma: Sigma,
    state: State,
    active: Indices,
    factor: Floats,
    top: float,
    rules: Rules,
    wary: float,
) -> _Segment:
    """Choose the active set, from the last one and its factor, and slide. It is empty on failure.

    With `wary`, it fails at any sign of columns that are nearly dependent.
    """
    pull, role, speed, loose = state.pull, state.role, state.speed, state.loose
    tie, near = tie_width(top, 1.0, rules.first_top), near_width(top, rules)
    n_factored = len(active) if len(factor) else 0
    tied, listed = np.empty(len(role), dtype=np.intp), np.zeros(len(role))
    size = n_factored
    for i in range(n_factored):
        tied[i], listed[active[i]] = active[i], 1
    for d in range(len(role)):
        gap = abs(abs(pull[d]) - top)
        if loose[d] or (wary and abs(pull[d]) > top + tie):
            return tied[:0], factor[:0], (0.0, np.empty((0, 0)), top)
        if gap <= tie:
            pull[d], role[d] = math.copysign(top, pull[d]), COUPLED
            if not listed[d]:
                tied[size] = d
                size += 1
    n_watched = size
    for d in range(len(role) if wary else 0):
        if tie < top - abs(pull[d]) <= near and not listed[d]:
            tied[n_watched] = d
            n_watched += 1

    program = _speeds.build(sigma, state, tied[:n_watched], size, 1.0, top)
    if not (
        _speeds.factorize(program, factor, n_factored, wary) and _speeds.minimise(program, 1.0)
    ):
        return tied[:0], factor[:0], (0.0, np.empty((0, 0)), top)
    for j in range(size):
        entry = program.entries[j]
        if entry.role == COUPLED and entry.speed <= entry.speed_noise:
            entry.role, entry.speed = INACTIVE, 0.0
            _speeds.leave(program, j)
        role[entry.variable], speed[entry.variable] = entry.role, entry.speed
    chosen = np.empty(program.basis[-1], dtype=np.intp)
    for i in range(len(chosen)):
        chosen[i] = tied[program.basis[i]]
    return chosen, program.factor, _slide(sigma, state, chosen, top, rules)


@jitable(allocates=True)
def _slide(
    sigma: Sigma, state: State, active: Indices, top: float, rules: Rules
) -> tuple[float, Floats, float]:
    """Move until a gradient ties, or a loose one parts. Returns the duration, change and top."""
    pull, role, loose, p = state.pull, state.role, state.loose, len(state.role)
    change, everything, total_speed = np.zeros((2, len(active))), np.empty(p, dtype=np.intp), 0.0
    for i, d in enumerate(active):
        change[1, i] = math.copysign(state.speed[d], pull[d])
        total_speed += state.speed[d]
    for d in range(p):
        everything[d] = d
    rate = product_of(sigma, everything, active, change[1])  # per unit by which the top drops

    drop, tie = top, tie_width(top, 1.0, rules.first_top)
    allowed, allowed_at_end = PARTING * near_width(top, rules), PARTING * near_width(0.0, rules)
    for d in range(p):
        if loose[d]:
            below, gain = top - abs(pull[d]), 1 - math.copysign(1.0, pull[d]) * rate[d]
            narrowing = (allowed - allowed_at_end) / top
            drop = _until_closed(allowed + below, narrowing + gain, 0.0, drop)
            drop = _until_closed(allowed - below, narrowing - gain, 0.0, drop)
        elif role[d] == INACTIVE:
            # One that starts in the tie was just judged not to gain on the others.
            drop = _until_closed(top - pull[d], 1 - rate[d], tie, drop)
            drop = _until_closed(top + pull[d], 1 + rate[d], tie, drop)

    for d in range(p):
        sign = math.copysign(1.0, pull[d])
        pull[d] -= drop * rate[d]
        in_tie = abs(sign * pull[d] - (top - drop)) <= tie
        if in_tie if loose[d] else role[d] == COUPLED:
            pull[d] = sign * (top - drop)
    for i, d in enumerate(active):
        change[1, i] *= drop
        state.coefs[d] += change[1, i]
    return drop * total_speed, change, top - drop


@jitable(inline=True)
def _until_closed(gap: float, closing: float, least_gap: float, limit: float) -> float:
    return gap / closing if least_gap < gap < limit * closing else limit
