"""Coordinate flow: straight lines along which the active gradients fall together.

The paper's system B x = e₁ asks for equal rates of fall and weights that sum to one. Eliminating
its first row leaves T v = 1 on the active set, with v then scaled to sum to one. Solving that
with v ≥ 0, by `_program`, also chooses the active set.
"""

import math
from collections.abc import Iterator

import numpy as np

from egflow._compile import kernel
from egflow._covariance import Covariance
from egflow._typing import Floats, Indices
from egflow.errors import SolverError
from egflow.flow import _program
from egflow.flow._coupling import CouplingSystem
from egflow.flow._program import RIDGE
from egflow.flow._sigma import Sigma, multiply
from egflow.flow._state import COUPLED, INACTIVE, State, Stretch, tie_width


def coordinate_stretches(
    covariance: Covariance, sigma: Sigma, state: State, tol: float
) -> Iterator[tuple[Stretch, bytes]]:
    """Carry `state` to the end of the flow, yielding each stretch with a key to its sets."""
    level = first_level = float(np.abs(state.residual).max())
    active, factor = np.empty(0, dtype=np.intp), np.empty(0)
    while level > tol * first_level:
        tie = tie_width(level, 1.0, first_level)
        active, factor = _choose_active(sigma, state, active, factor, level, tie, 0.0)
        if not len(active):
            active = _share_among_dependent(covariance, sigma, state, level, tie)
        sets_key = state.role.tobytes()
        duration, change, level = _slide(sigma, state, active, level, tie)
        # A lone active variable has weight 1, which makes it free.
        yield Stretch(duration, active, int(len(active) == 1), -1, change), sets_key


def _share_among_dependent(
    covariance: Covariance, sigma: Sigma, state: State, level: float, tie: float
) -> Indices:
    """The active set and its speeds when the tied columns are linearly dependent."""
    nothing = np.empty(0, dtype=np.intp)
    active = _choose_active(sigma, state, nothing, np.empty(0), level, tie, RIDGE)[0]
    sign = np.sign(state.residual[active])
    signed = covariance.block(active, active) * np.outer(sign, sign)
    system = CouplingSystem(signed, sigma.norms[active], regular=False)
    shared = system.solve(np.ones(len(active)), np.zeros(len(active)))
    # Columns that are only nearly dependent may have no shared solution, but the ridge's may do.
    for speed in (shared, state.speed[active]) if len(active) else ():
        idle = speed <= 1e-12 * speed.max()
        speed[idle] = 0.0
        if np.abs(signed @ speed - 1).max() <= 1e-7:
            state.speed[active], state.role[active[idle]] = speed, INACTIVE
            return np.compress(~idle, active)
    raise SolverError("the tied columns are too close to dependent for double precision")


@kernel
def _choose_active(
    sigma: Sigma,
    state: State,
    active: Indices,
    factor: Floats,
    level: float,
    tie: float,
    ridge: float,
) -> tuple[Indices, Floats]:
    """The active set and its factor, from the last ones. Both are empty on failure."""
    residual, role, speed = state.residual, state.role, state.speed
    n_factored = len(active) if len(factor) else 0
    tied, listed = np.empty(len(role), dtype=np.intp), np.zeros(len(role))
    size = n_factored
    for i in range(n_factored):
        tied[i], listed[active[i]] = active[i], 1
    for d in range(len(role)):
        if abs(residual[d]) >= level - tie:
            residual[d], role[d] = math.copysign(level, residual[d]), COUPLED
            if not listed[d]:
                tied[size] = d
                size += 1

    program = _program.build(sigma, state, tied[:size], size, 1.0, ridge)
    if not _program.minimise(program, factor, n_factored, 1.0):
        return tied[:0], factor[:0]
    for j in range(size):
        entry = program.entries[j]
        if entry.role == COUPLED and entry.speed <= entry.speed_noise:
            entry.role, entry.speed = INACTIVE, 0.0
            _program.leave(program, j)
        role[entry.variable], speed[entry.variable] = entry.role, entry.speed
    chosen = np.empty(program.basis[-1], dtype=np.intp)
    for i in range(len(chosen)):
        chosen[i] = tied[program.basis[i]]
    return chosen, program.factor


@kernel
def _slide(
    sigma: Sigma, state: State, active: Indices, level: float, tie: float
) -> tuple[float, Floats, float]:
    """Move until an inactive gradient ties. Returns the duration, the change and the new level."""
    residual, role, p = state.residual, state.role, len(state.role)
    change, everything, total_speed = np.zeros((2, len(active))), np.empty(p, dtype=np.intp), 0.0
    for i, d in enumerate(active):
        change[1, i] = math.copysign(state.speed[d], residual[d])
        total_speed += state.speed[d]
    for d in range(p):
        everything[d] = d
    rate = multiply(sigma, everything, active, change[1])  # per unit by which the level drops

    drop = level
    for d in range(p):
        for side in (-1.0, 1.0):
            gap, closing = level - side * residual[d], 1 - side * rate[d]
            # One that starts in the tie was just judged not to gain on the others.
            if role[d] == INACTIVE and gap > tie and gap < drop * closing:
                drop = gap / closing

    for d in range(p):
        residual[d] -= drop * rate[d]
    for i, d in enumerate(active):
        residual[d] = math.copysign(level - drop, change[1, i])
        change[1, i] *= drop
        state.coefs[d] += change[1, i]
    return drop * total_speed, change, level - drop
