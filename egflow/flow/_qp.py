"""The quadratic program that decides which variables on the threshold move, and how fast.

With T = diag(s) Σ diag(s), the speeds v = |β′| make each |r_d| fall at the rate (Tv)_d. If the
largest falls at the rate μ, a variable stays on the threshold when (Tv)_d = ratio_d · μ, where
ratio_d = |r_d| / |r_m|. The speeds that agree with their sets are the KKT point of

    minimise ½ vᵀTv − μ · ratioᵀv   over 0 ≤ v ≤ full_speed.

For a given μ, the primal active-set method solves that (Nocedal and Wright, Numerical
Optimization, section 16.5). The solution v(μ) must then satisfy (Tv)_m = μ. This equation is
piecewise linear and can have several roots. We follow v(μ) parametrically from a given μ, in the
direction of the residual, to the first stable root. From the μ before an event, that is the root
to which descent's rapid switching converges.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels import cholesky
from egflow._kernels.covariance import (
    Sigma,
    charge,
    multiply_block,
    read_column,
    sigma_of,
    total_size,
)
from egflow._kernels.jit import PAUSED, jitable, kernel, run_kernel
from egflow._kernels.records import Record, Records
from egflow._kernels.tolerances import DEPENDENT_PIVOT
from egflow._support.arrays import Floats, Indices
from egflow.flow._state import COUPLED, FREE, INACTIVE, ROUNDING, State, product_of
from egflow.problem import GramCovariance

# How a search can end, other than by `PAUSED` or with an index.
FAILED, NEEDS_CAPACITY = PAUSED - 1, PAUSED - 2
_SOLVED = 0
# The stages of a search, in order.
IDLE, _FACTORIZE, _DOWNDATE, _MINIMIZE, _FIND_ROOT = range(5)

# The slope of (Tv)_m − μ is the determinant of the coupling conditions over that of T, and so has
# the rounding error of a pivot. Below this the conditions count as singular.
_SINGULAR_SLOPE = DEPENDENT_PIVOT
# The residual (Tv)_m − μ has passed through a solve, so allow it this many times a product's error.
_RESIDUAL_NOISE = 500
# A search takes about one iteration for each variable that changes its set. After this many for
# each, rounding has made it cycle.
_MAX_ITERATIONS_PER_VARIABLE = 10


class Entry(Record):
    """A variable of the program."""

    variable: int
    role: int
    sign: float
    ratio: float
    full_speed: float
    ridge: float  # added to T's diagonal
    speed: float
    grad_rate: float  # (Tv)_d, with the ridge
    speed_change: float  # along the search direction
    grad_rate_change: float
    speed_noise: float  # rounding errors
    grad_rate_noise: float


class SearchProgress(Record):
    """Where a search stands, so that it can pause."""

    stage: int
    iteration: int  # within the stage
    n_entries: int
    n_threshold: int  # the entries whose speeds may vary. They come first, and then the maxima.
    n_basis: int
    mu: float
    direction: float  # in which μ moves: ±1, or 0 before that is known


class QP(NamedTuple):
    """The program and its iterate. The arrays are reused, and may be longer than is needed."""

    sigma: Sigma
    entries: Records[Entry]
    basis: Indices  # the coupled entries, in the order of the factor
    factor: Floats  # of Σ on the basis
    numbers: Floats  # workspace: two for each entry, and then an accumulator of Σ's columns
    indices: Indices  # workspace: two for each entry
    progress: SearchProgress


class Root(NamedTuple):
    role: NDArray[np.int8]
    max_index: int
    speed: Floats


def empty_qp(sigma: Sigma, capacity: int) -> QP:
    """With space for so many entries."""
    entries: Any = np.zeros(capacity, dtype=Entry.dtype)
    basis, indices = np.empty(capacity, dtype=np.intp), np.empty(2 * capacity, dtype=np.intp)
    factor = np.empty(capacity * (capacity + 1) // 2)
    numbers = np.empty(2 * capacity + total_size(sigma))
    return QP(sigma, entries, basis, factor, numbers, indices, SearchProgress.zeros())


def first_stable_root(
    cov: Floats,
    free_rate: Floats,
    guess: NDArray[np.int8],
    alpha: float,
    full_speed: float,
    ridge: Floats,
    middle: Floats,
    mu: float,
) -> Root | None:
    """Solve a program that is given by its matrix, starting from `mu`. None on failure.

    `cov` is T for the variables on the threshold, whose roles `guess` has, and then the maxima.
    `free_rate` is what the free variables add to Tv. The objective gains ½ ridge · (v − middle)².
    """
    n_threshold, qp = len(guess), empty_qp(sigma_of(GramCovariance(cov)), len(cov))
    entries: Any = qp.entries
    entries["variable"], entries["full_speed"] = np.arange(len(cov)), full_speed
    entries["role"], entries["ratio"], entries["sign"] = FREE, 1.0, 1.0
    on_threshold = entries[:n_threshold]
    on_threshold["role"], on_threshold["ratio"] = np.where(guess == FREE, FREE, INACTIVE), alpha
    on_threshold["ridge"], on_threshold["speed"][guess == FREE] = ridge[:n_threshold], full_speed
    speed, norms = entries["speed"], np.sqrt(np.abs(cov.diagonal()))
    entries["grad_rate"] = free_rate + cov @ speed + entries["ridge"] * (speed - middle)
    noise = ROUNDING * (np.abs(free_rate / norms).max() + norms @ speed)
    entries["speed_noise"], entries["grad_rate_noise"] = noise / norms, 2 * noise * norms
    start(qp, len(cov), n_threshold, np.empty(0), 0, mu)
    slowest = run_kernel(_solve_kernel, qp, 0.0, n_threshold == len(cov))
    return None if slowest == FAILED else Root(on_threshold["role"].astype(np.int8), slowest, speed)


@jitable(allocates=True)
def fill_entries(qp: QP, state: State, variables: Indices, alpha: float, grad_max: float) -> None:
    """Make an entry for each of the `variables`, at the state's speeds."""
    neg_grad, speed, variances = state.neg_grad, state.speed, qp.sigma.variances
    moving, velocity = np.empty(len(speed), dtype=np.intp), np.empty(len(speed))
    n_moving, noise = 0, 0.0
    for d in range(len(speed)):
        if speed[d] > 0:
            moving[n_moving], velocity[n_moving] = d, math.copysign(speed[d], neg_grad[d])
            n_moving += 1
            noise += ROUNDING * np.sqrt(variances[d]) * speed[d]
    product = product_of(qp.sigma, variables, moving[:n_moving], velocity)

    entries, role = qp.entries, state.role
    for j in range(len(variables)):
        entry, d = entries[j], variables[j]
        entry.variable, entry.role, entry.speed = d, role[d], speed[d]
        entry.sign, entry.ratio = math.copysign(1.0, neg_grad[d]), abs(neg_grad[d]) / grad_max
        entry.full_speed = np.inf if alpha == 1 else alpha + (1 - alpha) * abs(neg_grad[d])
        entry.grad_rate, entry.ridge = entry.sign * product[j], 0.0
        norm = np.sqrt(variances[d])
        entry.speed_noise, entry.grad_rate_noise = noise / norm, 2 * noise * norm


@jitable
def start(
    qp: QP, n_entries: int, n_threshold: int, factor: Floats, n_factored: int, mu: float
) -> None:
    """Begin a search on the filled entries, given a `factor` of the first `n_factored` of them.

    `mu` may be NaN, for the rate at the entries' own speeds.
    """
    progress, maxima = qp.progress, qp.entries[n_threshold:n_entries]
    progress.n_entries, progress.n_threshold, progress.n_basis = n_entries, n_threshold, n_factored
    progress.stage, progress.iteration, progress.direction = _FACTORIZE, 0, 0.0
    progress.mu = maxima[_slowest(maxima)].grad_rate if math.isnan(mu) else mu
    copy_factor(factor, n_factored, qp.factor)
    for j in range(n_factored):
        qp.basis[j] = j


@jitable
def copy_factor(factor: Floats, size: int, destination: Floats) -> None:
    for at in range(size * (size + 1) // 2):
        destination[at] = factor[at]


@jitable
def solve(qp: QP, pivot_tol: float, fixed_mu: bool, budget: Floats) -> int:
    """Go on with a search. Returns the entry of the variable m, `PAUSED` or `FAILED`.

    It fails if the columns on the threshold are dependent. With a `pivot_tol` it also fails if any
    entry, a maximum included, has a smaller relative pivot. Coordinate flow has a `fixed_mu`.
    """
    progress = qp.progress
    maxima = qp.entries[progress.n_threshold : progress.n_entries]
    last_stage = _MINIMIZE if fixed_mu else _FIND_ROOT
    while progress.stage <= last_stage:
        if progress.stage == _FACTORIZE:
            status = _factorize(qp, pivot_tol, budget)
        elif progress.stage == _DOWNDATE:
            status = _downdate(qp, budget)
        elif progress.stage == _MINIMIZE:
            status = _minimize(qp, budget)
        else:
            status = _find_root(qp, budget)
        if status == FAILED:
            progress.stage = IDLE
        if status != _SOLVED:
            return status
        progress.stage, progress.iteration = progress.stage + 1, 0
    progress.stage = IDLE
    return progress.n_threshold + _slowest(maxima)


_solve_kernel = kernel(solve)


@jitable
def _factorize(qp: QP, pivot_tol: float, budget: Floats) -> int:
    """Put every entry in the basis, coupled or not, so that any dependence shows."""
    progress = qp.progress
    for j in range(progress.n_basis, progress.n_entries if pivot_tol else progress.n_threshold):
        if not _charge_iteration(qp, budget):
            return PAUSED
        least_pivot = pivot_tol * qp.sigma.variances[qp.entries[j].variable]
        if not _enter(qp, j) or cholesky.pivot(qp.factor, j) < least_pivot:
            return FAILED
    progress.n_basis = progress.n_threshold
    return _SOLVED


@jitable
def _downdate(qp: QP, budget: Floats) -> int:
    """Leave only the coupled entries in the basis."""
    progress = qp.progress
    while progress.iteration < progress.n_threshold:
        j = progress.n_threshold - 1 - progress.iteration
        if qp.entries[j].role != COUPLED:
            if not _charge_iteration(qp, budget):
                return PAUSED
            leave(qp, j)
        progress.iteration += 1
    return _SOLVED


@jitable
def _minimize(qp: QP, budget: Floats) -> int:
    """The primal active-set method, at a fixed μ."""
    progress, mu = qp.progress, qp.progress.mu
    entries, on_threshold = qp.entries[: progress.n_entries], qp.entries[: progress.n_threshold]
    while progress.iteration < _MAX_ITERATIONS_PER_VARIABLE * (len(on_threshold) + 1):
        if not _charge_iteration(qp, budget):
            return PAUSED
        progress.iteration += 1
        for j in range(len(on_threshold)):
            entries[j].grad_rate_change = entries[j].ratio * mu - entries[j].grad_rate
        _find_direction(qp)
        distance, blocking = _ratio_test(entries, 1.0)
        _move(qp, distance, blocking)
        if blocking < 0:
            worst = _most_negative_multiplier(on_threshold, mu)
            if worst < 0:
                return _SOLVED
            entries[worst].role = COUPLED
            if not _enter(qp, worst):
                return FAILED
    return FAILED


@jitable
def _find_root(qp: QP, budget: Floats) -> int:
    """Move μ, and the solution v(μ) with it, from breakpoint to breakpoint until (Tv)_m = μ."""
    progress = qp.progress
    entries, n_threshold = qp.entries[: progress.n_entries], progress.n_threshold
    on_threshold, maxima = entries[:n_threshold], entries[n_threshold:]
    while progress.iteration < _MAX_ITERATIONS_PER_VARIABLE * (n_threshold + 1):
        if not _charge_iteration(qp, budget):
            return PAUSED
        progress.iteration += 1
        for j in range(n_threshold):
            entries[j].grad_rate_change = entries[j].ratio
        _find_direction(qp)
        for j in range(len(maxima)):
            if abs(maxima[j].grad_rate_change - 1) < _SINGULAR_SLOPE and entries[0].ridge == 0:
                return FAILED
        if progress.direction == 0:
            progress.direction = _direction_to_root(on_threshold, maxima, progress.mu)
        mu, direction = progress.mu, progress.direction
        for j in range(len(entries)):
            entries[j].speed_change *= direction

        distance, blocking = _ratio_test(entries, _distance_to_root(maxima, mu, direction))
        distance, entering = _dual_ratio_test(on_threshold, mu, direction, distance)
        if distance == np.inf:
            return FAILED
        for j in range(len(entries)):
            entries[j].grad_rate_change *= direction
        _move(qp, distance, blocking if entering < 0 else -1)
        progress.mu += direction * distance
        if entering >= 0:
            entries[entering].role = COUPLED
            if not _enter(qp, entering):
                return FAILED
        elif blocking < 0:
            return _SOLVED
    return FAILED


@jitable
def _charge_iteration(qp: QP, budget: Floats) -> bool:
    """Charge for a pass over the entries and a solve with the factor. False if nothing is left."""
    if budget[0] <= 0:
        return False
    charge(qp.sigma, qp.progress.n_entries, budget)
    cholesky.charge_solve(qp.progress.n_basis, budget)
    return True


@jitable
def _slowest(maxima: Records[Entry]) -> int:
    """The maximum that falls slowest, and so stays the largest. A tie goes to the first."""
    slowest = 0
    for j in range(len(maxima)):
        if maxima[j].grad_rate < maxima[slowest].grad_rate - maxima[j].grad_rate_noise:
            slowest = j
    return slowest


@jitable
def _direction_to_root(on_threshold: Records[Entry], maxima: Records[Entry], mu: float) -> float:
    """The sign of the residual (Tv)_m − μ, unless μ is itself an unstable root."""
    slowest = maxima[_slowest(maxima)]
    residual, slope = slowest.grad_rate - mu, slowest.grad_rate_change - 1
    if slope > 0 and abs(residual) <= _RESIDUAL_NOISE * slowest.grad_rate_noise:
        # A stable root has merged with it. Leave by the side whose next breakpoint is farther.
        upwards = _dual_ratio_test(on_threshold, mu, 1.0, np.inf)[0]
        return 1.0 if upwards > _dual_ratio_test(on_threshold, mu, -1.0, np.inf)[0] else -1.0
    return 1.0 if residual > 0 else -1.0


@jitable
def _distance_to_root(maxima: Records[Entry], mu: float, direction: float) -> float:
    """How far μ must move, were the sets to hold, until the slowest maximum falls at rate μ."""
    nearest, farthest, limit = np.inf, 0.0, np.inf
    for j in range(len(maxima)):
        residual, slope = maxima[j].grad_rate - mu, maxima[j].grad_rate_change - 1
        if slope < 0:
            nearest, farthest = min(nearest, -residual / slope), max(farthest, residual / slope)
        else:
            limit = min(limit, (residual - _RESIDUAL_NOISE * maxima[j].grad_rate_noise) / slope)
    if direction > 0:  # every maximum falls faster than μ: stop at the first that no longer does
        return max(nearest, 0.0)
    return farthest if farthest < limit and nearest < np.inf else np.inf  # when all at last do


@jitable
def _multiplier(entry: Entry, mu: float) -> float:
    """The Lagrange multiplier of a speed's bound: how fast its gradient leaves the threshold."""
    rise = entry.ratio * mu - entry.grad_rate
    return rise if entry.role == FREE else -rise


@jitable
def _most_negative_multiplier(entries: Records[Entry], mu: float) -> int:
    """The entry that most violates the KKT conditions, or −1 if only rounding does."""
    worst, least = -1, 0.0
    for j in range(len(entries)):
        value = _multiplier(entries[j], mu)
        if entries[j].role != COUPLED and value < min(least, -entries[j].grad_rate_noise):
            worst, least = j, value
    return worst


@jitable
def _find_direction(qp: QP) -> None:
    """Given `grad_rate_change` on the basis, solve for its `speed_change` and the others' rates."""
    entries, basis, size = qp.entries[: qp.progress.n_entries], qp.basis, qp.progress.n_basis
    velocity, product = qp.numbers[:size], qp.numbers[size:]
    coupled, others = qp.indices[:size], qp.indices[size:]
    for i in range(size):
        entry = entries[basis[i]]
        velocity[i], coupled[i] = entry.sign * entry.grad_rate_change, entry.variable
    cholesky.solve(qp.factor, velocity)
    n_others = 0
    for j in range(len(entries)):
        others[n_others], entries[j].speed_change = entries[j].variable, 0.0
        n_others += entries[j].role != COUPLED
    total = qp.numbers[2 * len(qp.entries) :]
    multiply_block(qp.sigma, others[:n_others], coupled, velocity, product, total)
    row = 0
    for j in range(len(entries)):
        if entries[j].role != COUPLED:
            entries[j].grad_rate_change = entries[j].sign * product[row]
            row += 1
    for i in range(size):
        entries[basis[i]].speed_change = entries[basis[i]].sign * velocity[i]


@jitable
def _ratio_test(entries: Records[Entry], limit: float) -> tuple[float, int]:
    """How far, up to `limit`, the speeds stay in bounds; and the blocking entry, or −1."""
    distance, blocking = limit, -1
    for j in range(len(entries)):
        entry, rate = entries[j], abs(entries[j].speed_change)
        gap = max(entry.full_speed - entry.speed if entry.speed_change > 0 else entry.speed, 0.0)
        if rate * limit > gap + entry.speed_noise and gap < distance * rate:
            distance, blocking = gap / rate, j
    return distance, blocking


@jitable
def _dual_ratio_test(
    entries: Records[Entry], mu: float, direction: float, limit: float
) -> tuple[float, int]:
    """How far, up to `limit`, μ moves before a multiplier reaches zero; and whose, or −1."""
    distance, entering = limit, -1
    for j in range(len(entries)):
        entry = entries[j]
        rise = direction * (entry.ratio - entry.grad_rate_change)
        decrease, gap = -rise if entry.role == FREE else rise, max(_multiplier(entry, mu), 0.0)
        beyond_noise = decrease * limit > gap + entry.grad_rate_noise
        if entry.role != COUPLED and beyond_noise and gap < distance * decrease:
            distance, entering = gap / decrease, j
    return distance, entering


@jitable
def _move(qp: QP, distance: float, blocking: int) -> None:
    """Go along the direction, and make the blocking entry free or inactive."""
    entries = qp.entries
    for j in range(qp.progress.n_entries):
        entries[j].speed += distance * entries[j].speed_change
        entries[j].grad_rate += distance * entries[j].grad_rate_change
    if blocking >= 0:
        entry = entries[blocking]
        entry.role = FREE if entry.speed_change > 0 else INACTIVE
        entry.speed = entry.full_speed if entry.speed_change > 0 else 0.0
        leave(qp, blocking)


@jitable
def _enter(qp: QP, j: int) -> bool:
    """Add an entry to the basis, unless its column depends on those there."""
    basis, size = qp.basis, qp.progress.n_basis
    basis[size], qp.progress.n_basis = j, size + 1
    variables, column = qp.indices[: size + 1], qp.numbers[: size + 1]
    for i in range(size + 1):
        variables[i] = qp.entries[basis[i]].variable
    X_v = qp.numbers[len(qp.numbers) - qp.sigma.n_rows :]
    read_column(qp.sigma, variables[size], variables, column, X_v)
    return cholesky.append(qp.factor, column[:size], column[size] + qp.entries[j].ridge)


@jitable
def leave(qp: QP, j: int) -> None:
    """Remove an entry from the basis."""
    basis, size, position = qp.basis, qp.progress.n_basis, 0
    while basis[position] != j:
        position += 1
    cholesky.remove(qp.factor, size, position, qp.numbers)
    for i in range(position, size - 1):
        basis[i] = basis[i + 1]
    qp.progress.n_basis = size - 1
