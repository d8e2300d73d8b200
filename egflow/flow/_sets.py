"""Choosing the free, coupled and inactive sets at an event.

For each rate μ at which the largest gradient might fall, `_program` gives the speeds v(μ). These
make it fall at the rate (Tv)_m, which must be μ itself. That equation is piecewise linear and
can have several roots. We follow it from the μ before the event, in the direction of its
residual, to the first stable root: that is where descent's rapid switching settles.
"""

import math
from typing import Any

import numpy as np

from egflow._compile import kernel, subroutine
from egflow._covariance import Covariance
from egflow._typing import Floats, Indices
from egflow.errors import SolverError
from egflow.flow import _program
from egflow.flow._program import RIDGE, Program
from egflow.flow._sigma import Sigma
from egflow.flow._state import COUPLED, FREE, INACTIVE, Choice, Rules, State, tie_width

# Below this slope of the equation in μ, the coupling conditions count as singular.
_FLAT = 1e-13
# The residual of that equation has passed through a solve, and has more noise than one product.
_WIDE_NOISE = 500


class SetChooser:
    """Chooses the sets event after event, carrying the coupled set's factor along."""

    def __init__(self, covariance: Covariance, sigma: Sigma, rules: Rules) -> None:
        self._covariance, self._sigma, self._rules = covariance, sigma, rules
        self._last = Choice(np.empty(0, dtype=np.intp), 0, -1, np.empty(0), True)

    def choose(self, state: State, leader: int, fall: float) -> Choice:
        """Settle `state.role` and `leader`, which are guesses. `fall` is the last μ, or NaN."""
        last, sigma, rules = self._last, self._sigma, self._rules
        coupled = last.moving[last.n_free :]
        for ridge in (0.0, RIDGE):
            n_factored = len(coupled) if last.regular and not ridge else 0
            moving, n_free, slowest, factor = _choose(
                sigma, state, coupled, last.factor, n_factored, leader, fall, rules, ridge
            )
            if slowest >= 0:
                choice = Choice(moving, n_free, slowest, factor, not ridge)
                self._last = self._couple_copies(state, choice) if ridge else choice
                return self._last
        raise SolverError(
            "the columns on the threshold are too close to dependent for double precision"
        )

    def _couple_copies(self, state: State, choice: Choice) -> Choice:
        """At a weight of just 0 or 1, rounding can couple a column and leave out its copy."""
        coupled, norms, sizes = (
            choice.moving[choice.n_free :],
            self._sigma.norms,
            abs(state.residual),
        )
        level = sizes[choice.leader]
        tie = tie_width(level, self._rules.alpha, self._rules.first_level)
        level_with_coupled = (np.abs(sizes[:, None] - sizes[coupled]) <= tie).any(axis=1)
        others = np.flatnonzero(level_with_coupled & (state.role != COUPLED))
        variances = np.maximum.outer(norms[others], norms[coupled]) ** 2
        same = np.abs(self._covariance.block(others, coupled)) >= (1 - 1e-14) * variances
        state.role[others[same.any(axis=1)]] = COUPLED
        free = np.flatnonzero(state.role == FREE)
        moving = np.append(free, np.flatnonzero(state.role == COUPLED))
        return choice._replace(moving=moving, n_free=len(free))


@kernel
def _choose(
    sigma: Sigma,
    state: State,
    coupled: Indices,
    factor: Floats,
    n_factored: int,
    leader: int,
    fall: float,
    rules: Rules,
    ridge: float,
) -> tuple[Indices, int, int, Floats]:
    """The first fields of a Choice. On failure the leader is −1 and the roles are untouched."""
    residual, role, speed, alpha = state.residual, state.role, state.speed, rules.alpha
    for d in range(len(role)):
        cap = alpha + (1 - alpha) * abs(residual[d])
        speed[d] = cap if role[d] == FREE else 0.0 if role[d] == INACTIVE else min(speed[d], cap)
    variables, n_open = _candidates(state, coupled, leader, alpha, rules.first_level)
    program = _program.build(sigma, state, variables, n_open, alpha, ridge)
    entries, maxima = program.entries, program.entries[n_open:]
    if math.isnan(fall):
        fall = _slowest(maxima).decay
    if not (_program.minimise(program, factor, n_factored, fall) and _find_root(program, fall)):
        return coupled, 0, -1, factor

    for j in range(n_open):
        role[variables[j]] = entries[j].role
    moving, n_free, n_coupled = np.empty(len(role), dtype=np.intp), 0, program.basis[-1]
    for d in range(len(role)):
        if role[d] == FREE:
            moving[n_free] = d
            n_free += 1
    for i in range(n_coupled):
        moving[n_free + i] = variables[program.basis[i]]
    return moving[: n_free + n_coupled].copy(), n_free, _slowest(maxima).variable, program.factor


@subroutine
def _candidates(
    state: State, coupled: Indices, leader: int, alpha: float, first_level: float
) -> tuple[Indices, int]:
    """The variables on the threshold, `coupled` first; then the maxima. And how many are on it."""
    residual, role, level = state.residual, state.role, abs(state.residual[leader])
    tie = tie_width(level, alpha, first_level)
    variables, listed = np.empty(len(role), dtype=np.intp), np.zeros(len(role))
    for i in range(len(coupled)):
        variables[i], listed[coupled[i]] = coupled[i], 1
    size, listed[leader] = len(coupled), 1
    for d in range(len(role)):
        if not listed[d] and (role[d] == COUPLED or abs(abs(residual[d]) - alpha * level) <= tie):
            variables[size], listed[d] = d, 1
            size += 1
    n_open, variables[size] = size, leader
    size += 1
    for d in range(len(role)):
        if not listed[d] and role[d] == FREE and abs(residual[d]) >= level - tie:
            variables[size] = d
            size += 1
    return variables[:size], n_open


@subroutine
def _slowest(maxima: Any) -> Any:
    """The maximum that falls slowest, and so stays the largest. A tie goes to the first."""
    slowest = 0
    for j in range(len(maxima)):
        if maxima[j].decay < maxima[slowest].decay - maxima[j].decay_noise:
            slowest = j
    return maxima[slowest]


@subroutine
def _find_root(program: Program, fall: float) -> bool:
    """Move μ from `fall`, and the program's solution with it, to the root. False on failure."""
    entries, heading = program.entries, 0.0
    on_threshold, maxima = entries[: program.n_open], entries[program.n_open :]
    for _ in range(10 * program.n_open + 10):
        for j in range(len(on_threshold)):
            entries[j].decay_change = entries[j].ratio
        _program.find_direction(program)
        slowest = _slowest(maxima)
        excess, slope = slowest.decay - fall, slowest.decay_change - 1
        for j in range(len(maxima)):
            if abs(maxima[j].decay_change - 1) < _FLAT and program.ridge == 0:
                return False
        if heading == 0:
            heading = 1.0 if excess > 0 else -1.0
            if slope > 0 and abs(excess) <= _WIDE_NOISE * slowest.decay_noise:
                # The root has merged with an unstable one. Leave it by the side that is open.
                up = _next_entry(on_threshold, fall, 1.0, np.inf)[0]
                heading = 1.0 if up > _next_entry(on_threshold, fall, -1.0, np.inf)[0] else -1.0
        for j in range(len(entries)):
            entries[j].speed_change *= heading

        distance, blocked = _program.room(entries, _distance_to_root(maxima, fall, heading))
        distance, entering = _next_entry(on_threshold, fall, heading, distance)
        if distance == np.inf:
            return False
        for j in range(len(entries)):
            entries[j].decay_change *= heading
        _program.move(program, distance, blocked if entering < 0 else -1)
        fall += heading * distance
        if entering >= 0:
            entries[entering].role = COUPLED
            if not _program.enter(program, entering):
                return False
        elif blocked < 0:
            return True
    return False


@subroutine
def _distance_to_root(maxima: Any, fall: float, heading: float) -> float:
    """How far μ must move, were the sets to hold, until the slowest maximum falls at rate μ."""
    nearest, farthest, reach = np.inf, 0.0, np.inf
    for j in range(len(maxima)):
        excess, slope = maxima[j].decay - fall, maxima[j].decay_change - 1
        if slope < 0:
            nearest, farthest = min(nearest, -excess / slope), max(farthest, excess / slope)
        else:
            reach = min(reach, (excess - _WIDE_NOISE * maxima[j].decay_noise) / slope)
    if heading > 0:  # every maximum falls faster than μ: stop at the first that no longer does
        return max(nearest, 0.0)
    return farthest if farthest < reach and nearest < np.inf else np.inf  # when all at last do


@subroutine
def _next_entry(entries: Any, fall: float, heading: float, limit: float) -> tuple[float, int]:
    """How far, up to `limit`, μ moves before a variable must be coupled; and which, or −1."""
    distance, entering = limit, -1
    for j in range(len(entries)):
        entry = entries[j]
        rise = heading * (entry.ratio - entry.decay_change)
        loss, gap = -rise if entry.role == FREE else rise, max(_program.margin(entry, fall), 0.0)
        beyond_noise = loss * limit > gap + entry.decay_noise
        if entry.role != COUPLED and beyond_noise and gap < distance * loss:
            distance, entering = gap / loss, j
    return distance, entering
