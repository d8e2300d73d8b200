"""Bounds on the coefficients.

A bound is *active* if the variable is on it and the negative gradient points outwards. Such a
variable stands still, and does not set the threshold: its *projected* gradient is zero.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from egflow._kernels.jit import jitable
from egflow._kernels.vectors import axpby, copy
from egflow._support.arrays import Floats

# A step that covers this fraction of the way to a bound ends on it. The rest, some thousands of ε,
# is the rounding error of a solved step, and must not leave a sliver for the next.
_ALL_THE_WAY = 1 - 1e-12


class Bounds(NamedTuple):
    """Limits on either side of zero, for coefficients or for steps. Empty if all are infinite."""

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


def restrict(bounds: Bounds, indices: Any) -> Bounds:
    return Bounds(bounds.lower[indices], bounds.upper[indices]) if is_bounded(bounds) else bounds


def projected(neg_grad: Floats, coefs: Floats, bounds: Bounds) -> Floats:
    """`project` into a new array, or `neg_grad` itself if there are no bounds."""
    if not is_bounded(bounds):
        return neg_grad
    return np.where(is_active(neg_grad, coefs, *bounds), 0.0, neg_grad)


def added(coefs: Floats, delta: Floats, bounds: Bounds) -> Floats:
    """What `add_step` would make of `coefs`, as a new array."""
    if not is_bounded(bounds):
        return coefs + delta
    lower, upper = bounds
    inside = np.where(delta <= _ALL_THE_WAY * (lower - coefs), lower, coefs + delta)
    return np.where(delta >= _ALL_THE_WAY * (upper - coefs), upper, inside)


@jitable(inline=True)
def is_bounded(bounds: Bounds) -> bool:
    return len(bounds.lower) > 0


@jitable(inline=True)
def is_active(direction: Any, value: Any, lower: Any, upper: Any) -> Any:
    """Whether `value` is on the bound that `direction` points to. In Python, also for arrays."""
    return ((direction > 0) & (value >= upper)) | ((direction < 0) & (value <= lower))


@jitable(inline=True)
def distance_to_bound(direction: float, value: float, lower: float, upper: float) -> float:
    return upper - value if direction > 0 else value - lower


@jitable(inline=True)
def add_within(value: float, delta: float, lower: float, upper: float) -> float:
    """value + delta, but exactly the bound if that is reached."""
    if delta >= _ALL_THE_WAY * (upper - value):
        return upper
    if delta <= _ALL_THE_WAY * (lower - value):
        return lower
    return min(max(value + delta, lower), upper)


@jitable
def project(neg_grad: Floats, coefs: Floats, bounds: Bounds, out: Floats) -> None:
    """out = the projected negative gradient."""
    copy(neg_grad, out)
    for d in range(len(bounds.lower)):
        if is_active(neg_grad[d], coefs[d], bounds.lower[d], bounds.upper[d]):
            out[d] = 0.0


@jitable
def clip_step(bounds: Bounds, coefs: Floats, delta: Floats) -> bool:
    """Stop each entry of `delta` at its bound. True if that changed any."""
    n_changed = 0
    for d in range(len(bounds.lower)):
        clipped = min(max(delta[d], bounds.lower[d] - coefs[d]), bounds.upper[d] - coefs[d])
        n_changed += clipped != delta[d]
        delta[d] = clipped
    return n_changed > 0


@jitable
def add_step(fraction: float, delta: Floats, bounds: Bounds, coefs: Floats) -> None:
    """coefs ← coefs + fraction·delta. Those that reach a bound end exactly on it."""
    if not is_bounded(bounds):
        axpby(fraction, delta, 1.0, coefs)
        return
    for d in range(len(coefs)):
        coefs[d] = add_within(coefs[d], fraction * delta[d], bounds.lower[d], bounds.upper[d])
