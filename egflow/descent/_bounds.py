"""Bounds on the coefficients.

A variable at its bound that is pulled outwards is *held*: it stands still, and does not set the
threshold. The *projected* pull is zero for these variables, and the pull itself for the others.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats

# A move that covers this share of the way to a bound ends on it: rounding must not leave a sliver.
_ALL_THE_WAY = 1 - 1e-12


class Bounds(NamedTuple):
    """Limits on either side of zero, for coefficients or for moves. Empty if all are infinite."""

    lower: Floats = np.empty(0)
    upper: Floats = np.empty(0)


UNBOUNDED = Bounds()


def check_bounds(lower: object, upper: object, n_features: int) -> Bounds:
    if lower is None and upper is None:
        return UNBOUNDED
    bounds = Bounds(
        _check_side("lower_bounds", lower, -1, n_features),
        _check_side("upper_bounds", upper, 1, n_features),
    )
    return bounds if np.isfinite(bounds).any() else UNBOUNDED


def _check_side(name: str, values: Any, sign: int, n_features: int) -> Floats:
    try:
        given = np.asarray(sign * inf if values is None else values)
        if given.dtype.kind not in "iufO" or np.ma.is_masked(values):
            raise TypeError
        side = given.astype(np.float64)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be a number or an array of numbers, not {values!r}"
        ) from None
    if side.shape not in ((), (n_features,)):
        raise ValueError(f"{name} has shape {side.shape}, but there are {n_features} coefficients")
    if np.isnan(side).any():
        raise ValueError(f"{name} contains NaN or None; for no bound, use {sign * inf}")
    if len(wrong := np.flatnonzero(sign * side < 0)):
        where = f" at index {wrong[0]}" if side.ndim else ""
        raise ValueError(
            f"{name} must be at {'least' if sign > 0 else 'most'} 0, where every path starts, "
            f"but is {side.flat[wrong[0]]:g}{where}"
        )
    return np.full(n_features, side)


@jitable(inline=True)
def is_bounded(bounds: Bounds) -> bool:
    return len(bounds.lower) > 0


@jitable(inline=True)
def is_held(pull: Any, value: Any, lower: Any, upper: Any) -> Any:
    """For one variable, or in Python for arrays of them."""
    return ((pull > 0) & (value >= upper)) | ((pull < 0) & (value <= lower))


@jitable(inline=True)
def clip(value: float, lower: float, upper: float) -> float:
    return min(max(value, lower), upper)


@jitable(inline=True)
def room_towards(direction: float, value: float, lower: float, upper: float) -> float:
    """The distance from `value` to the bound that `direction` points to."""
    return upper - value if direction > 0 else value - lower


@jitable
def project(pull: Floats, values: Floats, bounds: Bounds, projected: Floats) -> None:
    for d in range(len(pull)):
        held = is_held(pull[d], values[d], bounds.lower[d], bounds.upper[d])
        projected[d] = 0.0 if held else pull[d]


@jitable
def confine(bounds: Bounds, coefs: Floats, move: Floats) -> bool:
    """Stop each variable's move at its bound. True if that changed any."""
    n_changed = 0
    for d in range(len(move)):
        allowed = clip(move[d], bounds.lower[d] - coefs[d], bounds.upper[d] - coefs[d])
        n_changed += allowed != move[d]
        move[d] = allowed
    return n_changed > 0


@jitable
def advance(coefs: Floats, move: Floats, share: float, bounds: Bounds) -> None:
    """Add `share` of `move` to `coefs`. Those that reach a bound end exactly on it."""
    if not is_bounded(bounds):
        for d in range(len(coefs)):
            coefs[d] += share * move[d]
        return
    for d in range(len(coefs)):
        coefs[d] = advanced_by(coefs[d], share * move[d], bounds.lower[d], bounds.upper[d])


@jitable(inline=True)
def advanced_by(value: float, move: float, lower: float, upper: float) -> float:
    if move >= _ALL_THE_WAY * (upper - value):
        return upper
    return lower if move <= _ALL_THE_WAY * (lower - value) else clip(value + move, lower, upper)


@jitable
def projected_norm_change(
    pull: Floats, effect: Floats, values: Floats, move: Floats, bounds: Bounds
) -> float:
    """The change in ‖projected pull‖² when `values` gain `move`, and the pull loses `effect`."""
    total = 0.0
    for d in range(len(pull)):
        lower, upper, before, after = bounds.lower[d], bounds.upper[d], pull[d], pull[d] - effect[d]
        if is_held(before, values[d], lower, upper):
            before = 0.0
        if is_held(after, advanced_by(values[d], move[d], lower, upper), lower, upper):
            after = 0.0
        total += (after - before) * (after + before)
    return total


# For the loops that run in Python.


def projected(pull: Floats, coefs: Floats, bounds: Bounds) -> Floats:
    return np.where(is_held(pull, coefs, *bounds), 0.0, pull) if is_bounded(bounds) else pull


def advanced(coefs: Floats, move: Floats, bounds: Bounds) -> Floats:
    """What `advance` would make of `coefs`, or of a copy of them for each row of `move`."""
    if not is_bounded(bounds):
        return coefs + move
    lower, upper = bounds
    inside = np.where(move <= _ALL_THE_WAY * (lower - coefs), lower, coefs + move)
    return np.where(move >= _ALL_THE_WAY * (upper - coefs), upper, inside)
