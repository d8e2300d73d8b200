"""The limits that a user may set on any path, and stop reasons as compiled code returns them.

The tests here run as plain Python or inside a kernel. A solver finds only where in a step a limit
falls.
"""

import math
from typing import NamedTuple

from egflow._kernels.jit import jitable
from egflow._support.checks import check_count, check_number, check_t_max
from egflow.path import StopReason

# Cached kernels hold these numbers, so they must not depend on anything outside this folder.
UNFINISHED = 0
CONVERGED = 1
T_MAX = 2
LOSS_STALLED = 3
GRADIENT_ROSE = 4
UNSTABLE_STEP = 5
MAX_STEPS = 6
MAX_FEATURES = 7
MAX_EXPLAINED = 8

REASONS = {
    CONVERGED: StopReason.CONVERGED,
    T_MAX: StopReason.T_MAX,
    LOSS_STALLED: StopReason.LOSS_STALLED,
    GRADIENT_ROSE: StopReason.GRADIENT_ROSE,
    UNSTABLE_STEP: StopReason.UNSTABLE_STEP,
    MAX_STEPS: StopReason.MAX_STEPS,
    MAX_FEATURES: StopReason.MAX_FEATURES,
    MAX_EXPLAINED: StopReason.MAX_EXPLAINED,
}

# A count that no path reaches, and that a kernel's integers can hold.
UNLIMITED = 2**62


class Limits(NamedTuple):
    """The defaults set no limit."""

    t_max: float = math.inf
    max_features: int = UNLIMITED
    max_explained: float = math.inf  # a fraction of the first loss
    max_steps: int = UNLIMITED


def check_limits(
    t_max: object,
    max_features: object,
    max_explained: object,
    max_steps: object,
    default_steps: int,
) -> Limits:
    """None sets no limit, except that `max_steps` then becomes `default_steps`."""
    return Limits(
        check_t_max(t_max),
        _check_limit("max_features", max_features, UNLIMITED),
        _check_fraction(max_explained),
        _check_limit("max_steps", max_steps, default_steps),
    )


@jitable
def limit_reached(limits: Limits, time: float, explained: float, steps: int) -> int:
    """The limit that a path has reached after so many steps, or `UNFINISHED`, which is false."""
    if explained >= limits.max_explained:
        return MAX_EXPLAINED
    if time >= limits.t_max:
        return T_MAX
    if steps >= limits.max_steps:
        return MAX_STEPS
    return UNFINISHED


@jitable
def too_many_features(limits: Limits, n_moved: int) -> bool:
    """Whether to refuse a step after which so many variables will have moved."""
    return n_moved > limits.max_features


def _check_limit(name: str, count: object, default: int) -> int:
    return default if count is None else min(check_count(name, count), UNLIMITED)


def _check_fraction(max_explained: object) -> float:
    if max_explained is None:
        return math.inf
    fraction = check_number("max_explained", max_explained)
    if not 0 < fraction <= 1:
        raise ValueError(f"max_explained is a fraction and must lie in (0, 1], not {fraction:g}")
    return fraction
