"""Stop reasons as the small integers that compiled code returns, and the limits all steps share."""

from typing import Any

from egflow._compiled.jit import inlined
from egflow.descent._settings import Settings
from egflow.path import StopReason

REASONS = tuple(StopReason)
UNFINISHED = -1
CONVERGED = REASONS.index(StopReason.CONVERGED)
T_MAX = REASONS.index(StopReason.T_MAX)
LOSS_STALLED = REASONS.index(StopReason.LOSS_STALLED)
GRADIENT_ROSE = REASONS.index(StopReason.GRADIENT_ROSE)
UNSTABLE_STEP = REASONS.index(StopReason.UNSTABLE_STEP)
MAX_STEPS = REASONS.index(StopReason.MAX_STEPS)
MAX_FEATURES = REASONS.index(StopReason.MAX_FEATURES)
MAX_EXPLAINED = REASONS.index(StopReason.MAX_EXPLAINED)


@inlined
def limit_reached(settings: Settings, tally: Any, explained: float) -> int:
    """The reason to take no further step, if any."""
    if tally.top <= settings.tol * tally.first_top:
        return CONVERGED
    if explained >= settings.max_explained:
        return MAX_EXPLAINED
    if tally.time >= settings.t_max:
        return T_MAX
    if tally.steps >= settings.max_steps:
        return MAX_STEPS
    return UNFINISHED
