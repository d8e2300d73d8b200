"""Choosing the free, coupled and inactive sets at an event.

For each rate μ at which the largest gradient might fall, `_program` gives the speeds v(μ). These
make it fall at the rate (Tv)_m, which must be μ itself. That equation is piecewise linear and
can have several roots. We follow it from the μ before the event, in the direction of its
residual, to the first stable root: that is where descent's rapid switching settles.
"""

import numpy as np

from egflow._compile import kernel
from egflow._typing import Floats, Indices
from egflow.errors import SolverError
from egflow.flow import _program
from egflow.flow._program import RIDGE, Program
from egflow.flow._sigma import Sigma
from egflow.flow._state import COUPLED, FREE, INACTIVE, Choice, State, tie_width

# Below this slope of the equation in μ, the coupling conditions count as singular.
_FLAT = 1e-13


def choose_sets(
    sigma: Sigma,
    state: State,
    last: Choice,
    leader: int,
    fall: float,
    alpha: float,
    first_level: float,
) -> Choice:
    """Settle `state.role` and `leader`, which are first guesses. `fall` is the last μ, or NaN."""
    coupled = last.moving[last.n_free :]
    for ridge in (0.0, RIDGE):
        n_factored = len(coupled) if last.regular and not ridge else 0
        moving, n_free, slowest, factor = _choose(
            sigma, state, coupled, last.factor, n_factored, leader, fall, alpha, first_level, ridge
        )
        if slowest >= 0:
            return Choice(moving, n_free, slowest, factor, not ridge)
    raise SolverError(
        "the flow cannot tell which variables move next: the columns on the threshold "
        "are too close to dependent for double precision"
    )


@kernel
def _choose(
    sigma: Sigma,
    state: State,
    coupled: Indices,
    factor: Floats,
    n_factored: int,
    leader: int,
    fall: float,
    alpha: float,
    first_level: float,
    ridge: float,
) -> tuple[Indices, int, int, Floats]:
    """The first fields of a Choice. On failure the leader is −1 and the roles are untouched."""
    residual, role, speed = state.residual, state.role, state.speed
    level = abs(residual[leader])
    for d in range(len(role)):
        cap = alpha + (1 - alpha) * abs(residual[d])
        speed[d] = cap if role[d] == FREE else 0.0 if role[d] == INACTIVE else min(speed[d], cap)
    tie = tie_width(level, alpha, first_level)
    variables, n_open = _candidates(state, coupled, leader, alpha * level, level, tie)
    program = _program.build(sigma, variables, residual, role, speed, level, alpha, ridge)
    for j in range(n_open, len(variables)):  # the maxima are not open, so they take no ridge
        program.decay[j] -= ridge * sigma.norms[variables[j]] ** 2 * program.cap[j] / 2
    if np.isnan(fall):
        fall = program.decay[_slowest(program, n_open)]

    if not (
        _program.fill_basis(program, n_open, factor, n_factored)
        and _program.minimise(program, n_open, fall)
    ):
        return coupled, 0, -1, factor
    slowest = _follow_to_root(program, n_open, fall)
    if slowest < 0:
        return coupled, 0, -1, factor

    for j in range(n_open):
        role[variables[j]] = program.role[j]
    moving, n_free, n_coupled = np.empty(len(role), dtype=np.intp), 0, program.basis[-1]
    for d in range(len(role)):
        if role[d] == FREE:
            moving[n_free] = d
            n_free += 1
    for i in range(n_coupled):
        moving[n_free + i] = variables[program.basis[i]]
    return moving[: n_free + n_coupled].copy(), n_free, variables[slowest], program.factor


@kernel
def _candidates(
    state: State, coupled: Indices, leader: int, threshold: float, level: float, tie: float
) -> tuple[Indices, int]:
    """The variables on the threshold, `coupled` first; then the maxima. And how many are on it."""
    residual, role = state.residual, state.role
    variables, listed = np.empty(len(role), dtype=np.intp), np.zeros(len(role), dtype=np.intp)
    for i, d in enumerate(coupled):
        variables[i], listed[d] = d, 1
    size, listed[leader] = len(coupled), 1
    for d in range(len(role)):
        if not listed[d] and (role[d] == COUPLED or abs(abs(residual[d]) - threshold) <= tie):
            variables[size], listed[d] = d, 1
            size += 1
    n_open, variables[size] = size, leader
    size += 1
    for d in range(len(role)):
        if not listed[d] and role[d] == FREE and abs(residual[d]) >= level - tie:
            variables[size] = d
            size += 1
    return variables[:size], n_open


@kernel
def _slowest(program: Program, n_open: int) -> int:
    """The maximum that falls slowest, and so stays the largest. A tie goes to the first."""
    slowest = n_open
    for j in range(n_open + 1, len(program.variables)):
        noise = 2 * program.noise * program.sigma.norms[program.variables[j]]
        if program.decay[j] < program.decay[slowest] - noise:
            slowest = j
    return slowest


@kernel
def _follow_to_root(program: Program, n_open: int, fall: float) -> int:
    """Move μ, and the program's solution with it, to the root. Returns the leader, or −1."""
    basis, heading = program.basis, 0.0
    for _ in range(10 * n_open + 10):
        wanted = np.empty(basis[-1])
        for i in range(len(wanted)):
            wanted[i] = program.ratio[basis[i]]
        direction, response = _program.respond(program, wanted)
        slowest = _slowest(program, n_open)
        excess, slope = program.decay[slowest] - fall, response[slowest] - 1
        if abs(slope) < _FLAT and program.ridge == 0:
            return -1
        if heading == 0:
            heading = 1.0 if excess > 0 else -1.0
            noise = 1e3 * program.noise * program.sigma.norms[program.variables[slowest]]
            if slope > 0 and abs(excess) <= noise:
                # The root has merged with an unstable one. Leave it by the side that is open.
                up = _next_entry(program, n_open, response, fall, 1.0, np.inf)[0]
                down = _next_entry(program, n_open, response, fall, -1.0, np.inf)[0]
                heading = 1.0 if up > down else -1.0
        for i in range(len(direction)):
            direction[i] *= heading

        to_root = _distance_to_root(program, n_open, response, fall, heading)
        distance, blocked = _program.room(program, direction, to_root)
        distance, entering = _next_entry(program, n_open, response, fall, heading, distance)
        if distance == np.inf:
            return -1
        for j in range(len(response)):
            response[j] *= heading
        _program.move(program, direction, response, distance)
        fall += heading * distance
        if entering >= 0:
            program.role[entering] = COUPLED
            if not _program.enter(program, entering):
                return -1
        elif blocked >= 0:
            _program.bind(program, blocked, direction[blocked] > 0)
        else:
            return _slowest(program, n_open)
    return -1


@kernel
def _distance_to_root(
    program: Program, n_open: int, response: Floats, fall: float, heading: float
) -> float:
    """How far μ must move, were the sets to hold, until the slowest maximum falls at rate μ."""
    nearest, farthest, reach = np.inf, 0.0, np.inf
    for j in range(n_open, len(response)):
        excess, slope = program.decay[j] - fall, response[j] - 1
        if slope < 0:
            nearest, farthest = min(nearest, -excess / slope), max(farthest, excess / slope)
        else:
            reach = min(reach, excess / slope - _FLAT * abs(fall) - 1e3 * program.noise / slope)
    if heading > 0:  # every maximum falls faster than μ: stop at the first that does not
        return max(nearest, 0.0)
    return farthest if farthest < reach and nearest < np.inf else np.inf  # at the last that does


@kernel
def _next_entry(
    program: Program, n_open: int, response: Floats, fall: float, heading: float, limit: float
) -> tuple[float, int]:
    """How far, up to `limit`, μ moves before a variable must be coupled; and which, or −1."""
    distance, entering = limit, -1
    for j in range(n_open):
        if program.role[j] == COUPLED:
            continue
        rise = heading * (program.ratio[j] - response[j])
        loss = -rise if program.role[j] == FREE else rise
        gap = max(_program.margin(program, j, fall), 0.0)
        noise = 2 * program.noise * program.sigma.norms[program.variables[j]]
        if loss * limit > gap + noise and gap < distance * loss:
            distance, entering = gap / loss, j
    return distance, entering
