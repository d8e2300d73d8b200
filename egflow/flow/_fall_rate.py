"""The search for the rate μ at which the largest gradient falls.

For each μ, `_program` gives the speeds v(μ). These make that gradient fall at the rate (Tv)_m,
which must be μ itself. The equation is piecewise linear and can have several roots. We follow it
from a given μ, in the direction of its residual, to the first stable root: from the μ before an
event, that is where descent's rapid switching settles.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import Sigma, sigma_of
from egflow._kernels.jit import jitable, kernel
from egflow._kernels.records import Records
from egflow._support.arrays import Floats
from egflow.flow import _speeds
from egflow.flow._speeds import ENTRY, Entry, Program
from egflow.flow._state import COUPLED, FREE, INACTIVE, ROUNDING
from egflow.problem import GramCovariance

# Below this slope of the equation in μ, the coupling conditions count as singular.
_FLAT = 1e-13
# The residual of that equation has passed through a solve, and has more noise than one product.
_WIDE_NOISE = 500


class Root(NamedTuple):
    role: NDArray[np.int8]
    leader: int
    speed: Floats


def search(
    cov: Floats,
    drive: Floats,
    guess: NDArray[np.int8],
    alpha: float,
    full_speed: float,
    ridge: Floats,
    middle: Floats,
    fall: float,
) -> Root | None:
    """The first stable root from `fall`, or None.

    `cov` is T for the variables on the threshold, whose roles `guess` has, and then the maxima.
    `drive` is what the free variables add to Tv. The `ridge` draws each speed to its `middle`.
    """
    n_open, sigma = len(guess), sigma_of(GramCovariance(cov))
    entries: Any = np.zeros(len(cov), dtype=ENTRY)
    entries["variable"], entries["sign"], entries["full_speed"] = (
        np.arange(len(cov)),
        1.0,
        full_speed,
    )
    entries["role"], entries["ratio"] = FREE, 1.0
    on_threshold = entries[:n_open]
    on_threshold["role"], on_threshold["ratio"] = np.where(guess == FREE, FREE, INACTIVE), alpha
    on_threshold["ridge"], on_threshold["speed"][guess == FREE] = ridge[:n_open], full_speed
    speed, norms = entries["speed"], np.sqrt(np.abs(cov.diagonal()))
    entries["decay"] = drive + cov @ speed + entries["ridge"] * (speed - middle)
    noise = ROUNDING * (np.abs(drive / norms).max() + norms @ speed)
    entries["speed_noise"], entries["decay_noise"] = noise / norms, 2 * noise * norms
    leader = _search(sigma, entries, n_open, fall)
    return None if leader < 0 else Root(on_threshold["role"].astype(np.int8), leader, speed)


@kernel
def _search(sigma: Sigma, entries: Records[Entry], n_open: int, fall: float) -> int:
    return settle(_speeds.program_of(sigma, entries, n_open), np.empty(0), 0, fall, 0.0)


@jitable
def settle(program: Program, factor: Floats, n_factored: int, fall: float, wary: float) -> int:
    """Solve the program at the root, and return the leader's entry; −1 on failure.

    `fall` may be NaN, for the rate at the program's own speeds. Without maxima it is the answer.
    It is a failure too if less than the share `wary` of some column lies outside the others' span.
    """
    maxima = program.entries[program.n_open :]
    if math.isnan(fall):
        fall = maxima[_slowest(maxima)].decay
    if not _speeds.factorize(program, factor, n_factored, wary):
        return -1
    if not _speeds.minimise(program, fall) or (len(maxima) and not _find_root(program, fall)):
        return -1
    return program.n_open + _slowest(maxima)


@jitable
def _slowest(maxima: Records[Entry]) -> int:
    """The maximum that falls slowest, and so stays the largest. A tie goes to the first."""
    slowest = 0
    for j in range(len(maxima)):
        if maxima[j].decay < maxima[slowest].decay - maxima[j].decay_noise:
            slowest = j
    return slowest


@jitable
def _find_root(program: Program, fall: float) -> bool:
    """Move μ from `fall`, and the program's solution with it, to the root. False on failure."""
    entries, heading = program.entries, 0.0
    on_threshold, maxima = entries[: program.n_open], entries[program.n_open :]
    for _ in range(10 * program.n_open + 10):
        for j in range(len(on_threshold)):
            entries[j].decay_change = entries[j].ratio
        _speeds.find_direction(program)
        slowest = maxima[_slowest(maxima)]
        excess, slope = slowest.decay - fall, slowest.decay_change - 1
        for j in range(len(maxima)):
            if abs(maxima[j].decay_change - 1) < _FLAT and entries[0].ridge == 0:
                return False
        if heading == 0:
            heading = 1.0 if excess > 0 else -1.0
            if slope > 0 and abs(excess) <= _WIDE_NOISE * slowest.decay_noise:
                # The root has merged with an unstable one. Leave it by the side that is open.
                up = _next_entry(on_threshold, fall, 1.0, np.inf)[0]
                heading = 1.0 if up > _next_entry(on_threshold, fall, -1.0, np.inf)[0] else -1.0
        for j in range(len(entries)):
            entries[j].speed_change *= heading

        distance, blocked = _speeds.room(entries, _distance_to_root(maxima, fall, heading))
        distance, entering = _next_entry(on_threshold, fall, heading, distance)
        if distance == np.inf:
            return False
        for j in range(len(entries)):
            entries[j].decay_change *= heading
        _speeds.move(program, distance, blocked if entering < 0 else -1)
        fall += heading * distance
        if entering >= 0:
            entries[entering].role = COUPLED
            if not _speeds.enter(program, entering):
                return False
        elif blocked < 0:
            return True
    return False


@jitable
def _distance_to_root(maxima: Records[Entry], fall: float, heading: float) -> float:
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


@jitable
def _next_entry(
    entries: Records[Entry], fall: float, heading: float, limit: float
) -> tuple[float, int]:
    """How far, up to `limit`, μ moves before a variable must be coupled; and which, or −1."""
    distance, entering = limit, -1
    for j in range(len(entries)):
        entry = entries[j]
        rise = heading * (entry.ratio - entry.decay_change)
        loss, gap = -rise if entry.role == FREE else rise, max(_speeds.margin(entry, fall), 0.0)
        beyond_noise = loss * limit > gap + entry.decay_noise
        if entry.role != COUPLED and beyond_noise and gap < distance * loss:
            distance, entering = gap / loss, j
    return distance, entering
