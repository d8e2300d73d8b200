"""The quadratic program that decides which variables on the threshold move, and how fast.

With T = diag(s) Σ diag(s), the speeds v make each |r_d| fall at the rate (Tv)_d. If the largest
falls at the rate μ, a variable stays on the threshold when (Tv)_d = ratio_d · μ, where
ratio_d = |r_d| / |r_m|. The speeds that agree with their sets minimise

    ½ vᵀTv − μ · ratioᵀv   over 0 ≤ v ≤ cap.

This file solves that for a given μ, by the primal active-set method.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._compile import kernel
from egflow._typing import Floats, Indices
from egflow.flow import _cholesky
from egflow.flow._sigma import Sigma, add_columns, read_rows
from egflow.flow._state import COUPLED, FREE, INACTIVE, ROUNDING

# Added to the diagonal, relatively, where T is singular. It makes repeated columns share equally.
RIDGE = 1e-10


class Program(NamedTuple):
    """The program and the point reached. Vectors have an entry for each of `variables`."""

    sigma: Sigma
    variables: Indices
    sign: Floats
    ratio: Floats
    cap: Floats
    ridge: float
    noise: float  # the rounding error of (Tv)_d, over √Σ_dd
    role: NDArray[np.int8]
    speed: Floats
    decay: Floats  # Tv, with the ridge
    basis: Indices  # the coupled variables' positions, in the factor's order; then their number
    factor: Floats


@kernel
def build(
    sigma: Sigma,
    variables: Indices,
    residual: Floats,
    roles: NDArray[np.int8],
    speeds: Floats,
    level: float,
    alpha: float,
    ridge: float,
) -> Program:
    """The program on `variables`, at the given speeds of all variables, with an empty basis."""
    moving, velocity = np.empty(len(speeds), dtype=np.intp), np.empty(len(speeds))
    n_moving, noise = 0, 0.0
    for d in range(len(speeds)):
        if speeds[d] > 0:
            moving[n_moving], velocity[n_moving] = d, speeds[d] if residual[d] > 0 else -speeds[d]
            n_moving += 1
            noise += ROUNDING * sigma.norms[d] * speeds[d]
    image = np.zeros(sigma.image_size)
    add_columns(sigma, image, moving[:n_moving], velocity)
    decay = read_rows(sigma, image, variables)

    size = len(variables)
    sign, ratio, cap, speed = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    role = np.empty(size, dtype=np.int8)
    for j, d in enumerate(variables):
        sign[j], ratio[j] = 1.0 if residual[d] > 0 else -1.0, abs(residual[d]) / level
        cap[j] = np.inf if alpha == 1 else alpha + (1 - alpha) * abs(residual[d])
        role[j], speed[j] = roles[d], speeds[d]
        # The ridge pulls towards weight ½, as does any even smoothing of descent's on/off rule.
        middle = 0.0 if alpha == 1 else cap[j] / 2
        decay[j] = sign[j] * decay[j] + ridge * sigma.norms[d] ** 2 * (speed[j] - middle)
    basis, factor = np.zeros(size + 1, dtype=np.intp), np.empty(size * (size + 1) // 2)
    return Program(
        sigma, variables, sign, ratio, cap, ridge, noise, role, speed, decay, basis, factor
    )


@kernel
def fill_basis(program: Program, n_open: int, factor: Floats, n_factored: int) -> bool:
    """Factor the coupled variables; False if the first `n_open` variables are dependent.

    `factor` already covers the first `n_factored`.
    """
    copy = program.factor
    for at in range(n_factored * (n_factored + 1) // 2):
        copy[at] = factor[at]
    for j in range(n_factored):
        program.basis[j] = j
    program.basis[-1] = n_factored
    # Those that are not coupled go through the factor too, to reveal any dependence.
    for j in range(n_factored, n_open):
        if not enter(program, j):
            return False
    for position in range(n_open - 1, -1, -1):
        if program.role[position] != COUPLED:
            leave(program, position)
    return True


@kernel
def minimise(program: Program, n_open: int, fall: float) -> bool:
    """Solve for μ = `fall`, varying the first `n_open` variables. False if that fails."""
    basis, ratio, decay = program.basis, program.ratio, program.decay
    for _ in range(10 * n_open + 10):
        wanted = np.empty(basis[-1])
        for i in range(len(wanted)):
            wanted[i] = ratio[basis[i]] * fall - decay[basis[i]]
        direction, response = respond(program, wanted)
        distance, blocked = room(program, direction, 1.0)
        move(program, direction, response, distance)
        if blocked >= 0:
            bind(program, blocked, direction[blocked] > 0)
            continue
        worst, worst_excess = -1, 2 * program.noise
        for j in range(n_open):
            excess = -margin(program, j, fall) / program.sigma.norms[program.variables[j]]
            if program.role[j] != COUPLED and excess > worst_excess:
                worst, worst_excess = j, excess
        if worst < 0:
            return True
        program.role[worst] = COUPLED
        if not enter(program, worst):
            return False
    return False


@kernel
def margin(program: Program, j: int, fall: float) -> float:
    """How fast a free or inactive variable draws away from the threshold, on its own side."""
    rise = program.ratio[j] * fall - program.decay[j]
    return float(rise if program.role[j] == FREE else -rise)


@kernel
def respond(program: Program, wanted: Floats) -> tuple[Floats, Floats]:
    """The change of the coupled speeds that changes their decay by `wanted`, and that of all."""
    basis, sign, size = program.basis, program.sign, len(wanted)
    direction, coupled = np.empty(size), np.empty(size, dtype=np.intp)
    for i in range(size):
        direction[i], coupled[i] = sign[basis[i]] * wanted[i], program.variables[basis[i]]
    _cholesky.solve(program.factor, direction)
    image = np.zeros(program.sigma.image_size)
    add_columns(program.sigma, image, coupled, direction)
    response = read_rows(program.sigma, image, program.variables)
    for j in range(len(response)):
        response[j] *= sign[j]
    for i in range(size):
        direction[i] *= sign[basis[i]]
        response[basis[i]] = wanted[i]
    return direction, response


@kernel
def room(program: Program, direction: Floats, limit: float) -> tuple[float, int]:
    """How far, up to `limit`, the speeds stay in bounds; and the position that blocks, or −1."""
    basis, speed, cap, norms = program.basis, program.speed, program.cap, program.sigma.norms
    distance, blocked = limit, -1
    for i, rate in enumerate(direction):
        j = basis[i]
        gap = max(cap[j] - speed[j] if rate > 0 else speed[j], 0.0)
        beyond_noise = (abs(rate) * limit - gap) * norms[program.variables[j]] > program.noise
        if beyond_noise and gap < distance * abs(rate):
            distance, blocked = gap / abs(rate), i
    return distance, blocked


@kernel
def move(program: Program, direction: Floats, response: Floats, distance: float) -> None:
    basis, speed, decay = program.basis, program.speed, program.decay
    for i in range(len(direction)):
        speed[basis[i]] += distance * direction[i]
    for j in range(len(response)):
        decay[j] += distance * response[j]


@kernel
def bind(program: Program, position: int, at_cap: bool) -> None:
    """Make the coupled variable at `position` in the basis free or inactive."""
    j = program.basis[position]
    program.role[j] = FREE if at_cap else INACTIVE
    program.speed[j] = program.cap[j] if at_cap else 0.0
    leave(program, position)


@kernel
def enter(program: Program, j: int) -> bool:
    basis, variables, sigma = program.basis, program.variables, program.sigma
    size = basis[-1]
    coupled = np.empty(size, dtype=np.intp)
    for i in range(size):
        coupled[i] = variables[basis[i]]
    image, one = np.zeros(sigma.image_size), np.empty(1)
    one[0] = 1.0
    add_columns(sigma, image, variables[j : j + 1], one)
    basis[size], basis[-1] = j, size + 1
    diagonal = (1 + program.ridge) * sigma.norms[variables[j]] ** 2
    return _cholesky.append(program.factor, read_rows(sigma, image, coupled), diagonal)


@kernel
def leave(program: Program, position: int) -> None:
    basis, size = program.basis, program.basis[-1]
    _cholesky.remove(program.factor, size, position, np.empty(2 * size))
    for i in range(position, size - 1):
        basis[i] = basis[i + 1]
    basis[-1] = size - 1
