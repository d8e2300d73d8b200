"""The quadratic program that decides which variables on the threshold move, and how fast.

With T = diag(s) Σ diag(s), the speeds v make each |r_d| fall at the rate (Tv)_d. If the largest
falls at the rate μ, a variable stays on the threshold when (Tv)_d = ratio_d · μ, where
ratio_d = |r_d| / |r_m|. The speeds that agree with their sets minimise

    ½ vᵀTv − μ · ratioᵀv   over 0 ≤ v ≤ full_speed.

This file solves that for a given μ, by the primal active-set method.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from egflow._kernels import cholesky
from egflow._kernels.covariance import Sigma, multiply_block, read_column, total_size
from egflow._kernels.jit import jitable
from egflow._kernels.records import Record, Records
from egflow._support.arrays import Floats, Indices
from egflow.flow._state import COUPLED, FREE, INACTIVE, ROUNDING, State, product_of


class Entry(Record):
    """A variable that takes part in the program."""

    variable: int
    role: int
    sign: float
    ratio: float
    full_speed: float
    ridge: float  # added to T's diagonal
    speed: float
    decay: float  # (Tv)_d, with the ridge
    speed_change: float  # along the direction being tried
    decay_change: float
    speed_noise: float  # rounding errors
    decay_noise: float


ENTRY = Entry.dtype


class Program(NamedTuple):
    """The program, and the point reached."""

    sigma: Sigma
    entries: Records[Entry]
    n_open: int  # the entries whose speeds may vary come first; the rest are only watched
    basis: Indices  # the coupled entries, in the order of the factor; last, their number
    factor: Floats
    numbers: Floats  # room to work in: two for each entry, and then a total of Σ's columns
    variables: Indices  # two for each entry


@jitable(allocates=True)
def build(
    sigma: Sigma, state: State, variables: Indices, n_open: int, alpha: float, top: float
) -> Program:
    """The program at the state's speeds, with an empty basis."""
    pull, speed, size = state.pull, state.speed, len(variables)
    moving, velocity = np.empty(len(speed), dtype=np.intp), np.empty(len(speed))
    n_moving, noise, variances, role = 0, 0.0, sigma.variances, state.role
    for d in range(len(speed)):
        if speed[d] > 0:
            moving[n_moving], velocity[n_moving] = d, math.copysign(speed[d], pull[d])
            n_moving += 1
            noise += ROUNDING * math.sqrt(variances[d]) * speed[d]
    product = product_of(sigma, variables, moving[:n_moving], velocity)

    entries: Any = np.empty(size, dtype=ENTRY)
    for j in range(size):
        entry, d = entries[j], variables[j]
        entry.variable, entry.role, entry.speed = d, role[d], speed[d]
        entry.sign, entry.ratio = math.copysign(1.0, pull[d]), abs(pull[d]) / top
        entry.full_speed = np.inf if alpha == 1 else alpha + (1 - alpha) * abs(pull[d])
        entry.decay, entry.ridge = entry.sign * product[j], 0.0
        norm = math.sqrt(variances[d])
        entry.speed_noise, entry.decay_noise = noise / norm, 2 * noise * norm
    return program_of(sigma, entries, n_open)


@jitable(allocates=True)
def program_of(sigma: Sigma, entries: Records[Entry], n_open: int) -> Program:
    size = len(entries)
    basis, factor = np.empty(size + 1, dtype=np.intp), np.empty(size * (size + 1) // 2)
    basis[-1] = 0
    numbers, variables = np.empty(2 * size + total_size(sigma)), np.empty(2 * size, dtype=np.intp)
    return Program(sigma, entries, n_open, basis, factor, numbers, variables)


@jitable
def factorize(program: Program, factor: Floats, n_factored: int, wary: float) -> bool:
    """Make the coupled entries the basis, given a `factor` of the first `n_factored` entries.

    False if the open variables are dependent. With `wary`, also if any entry, a maximum included,
    has less than that share of its variance outside the span of those before it.
    """
    entries, basis, n_open = program.entries, program.basis, program.n_open
    for at in range(n_factored * (n_factored + 1) // 2):
        program.factor[at] = factor[at]
    for j in range(len(entries) if wary else n_open):
        if j < n_factored:
            basis[j], basis[-1] = j, j + 1
            continue
        # Every entry enters, coupled or not, so that any dependence shows.
        least_pivot = wary * program.sigma.variances[entries[j].variable]
        if not enter(program, j) or cholesky.pivot(program.factor, j) < least_pivot:
            return False
    basis[-1] = n_open
    for j in range(n_open - 1, -1, -1):
        if entries[j].role != COUPLED:
            leave(program, j)
    return True


@jitable
def minimise(program: Program, fall: float) -> bool:
    """Solve for μ = `fall`. False if rounding leads the search in circles."""
    entries, n_open = program.entries, program.n_open
    for _ in range(10 * n_open + 10):
        for j in range(n_open):
            entries[j].decay_change = entries[j].ratio * fall - entries[j].decay
        find_direction(program)
        distance, blocked = room(entries, 1.0)
        move(program, distance, blocked)
        if blocked < 0:
            worst = _worst_violator(entries[:n_open], fall)
            if worst < 0:
                return True
            entries[worst].role = COUPLED
            if not enter(program, worst):
                return False
    return False


@jitable
def _worst_violator(entries: Records[Entry], fall: float) -> int:
    worst, least = -1, 0.0
    for j in range(len(entries)):
        value = margin(entries[j], fall)
        if entries[j].role != COUPLED and value < min(least, -entries[j].decay_noise):
            worst, least = j, value
    return worst


@jitable
def margin(entry: Entry, fall: float) -> float:
    """How fast a free or inactive variable draws away from the threshold, on its own side."""
    rise = entry.ratio * fall - entry.decay
    return rise if entry.role == FREE else -rise


@jitable
def find_direction(program: Program) -> None:
    """From the coupled entries' `decay_change`, find their `speed_change` and the others' decay."""
    entries, basis, size = program.entries, program.basis, program.basis[-1]
    velocity, product = program.numbers[:size], program.numbers[size:]
    coupled, others = program.variables[:size], program.variables[size:]
    for i in range(size):
        entry = entries[basis[i]]
        velocity[i], coupled[i] = entry.sign * entry.decay_change, entry.variable
    cholesky.solve(program.factor, velocity)
    n_others = 0
    for j in range(len(entries)):
        others[n_others], entries[j].speed_change = entries[j].variable, 0.0
        n_others += entries[j].role != COUPLED
    total = program.numbers[2 * len(entries) :]
    multiply_block(program.sigma, others[:n_others], coupled, velocity, product, total)
    row = 0
    for j in range(len(entries)):
        if entries[j].role != COUPLED:
            entries[j].decay_change = entries[j].sign * product[row]
            row += 1
    for i in range(size):
        entries[basis[i]].speed_change = entries[basis[i]].sign * velocity[i]


@jitable
def room(entries: Records[Entry], limit: float) -> tuple[float, int]:
    """How far, up to `limit`, the speeds stay in bounds; and the entry that blocks, or −1."""
    distance, blocked = limit, -1
    for j in range(len(entries)):
        entry, rate = entries[j], abs(entries[j].speed_change)
        gap = max(entry.full_speed - entry.speed if entry.speed_change > 0 else entry.speed, 0.0)
        if rate * limit > gap + entry.speed_noise and gap < distance * rate:
            distance, blocked = gap / rate, j
    return distance, blocked


@jitable
def move(program: Program, distance: float, blocked: int) -> None:
    """Go along the direction, and make the entry that blocked it free or inactive."""
    entries = program.entries
    for j in range(len(entries)):
        entries[j].speed += distance * entries[j].speed_change
        entries[j].decay += distance * entries[j].decay_change
    if blocked >= 0:
        entry = entries[blocked]
        entry.role = FREE if entry.speed_change > 0 else INACTIVE
        entry.speed = entry.full_speed if entry.speed_change > 0 else 0.0
        leave(program, blocked)


@jitable
def enter(program: Program, j: int) -> bool:
    """Add an entry to the basis, unless it depends on those there."""
    basis, size = program.basis, program.basis[-1]
    basis[size], basis[-1] = j, size + 1
    variables, column = program.variables[: size + 1], program.numbers[: size + 1]
    for i in range(size + 1):
        variables[i] = program.entries[basis[i]].variable
    image = program.numbers[len(program.numbers) - program.sigma.n_rows :]
    read_column(program.sigma, variables[size], variables, column, image)
    return cholesky.append(program.factor, column[:size], column[size] + program.entries[j].ridge)


@jitable
def leave(program: Program, j: int) -> None:
    basis, size, position = program.basis, program.basis[-1], 0
    while basis[position] != j:
        position += 1
    cholesky.remove(program.factor, size, position, program.numbers)
    for i in range(position, size - 1):
        basis[i] = basis[i + 1]
    basis[-1] = size - 1
