"""Losses without a minimum: classes, or counts of zero, that the columns separate from the rest."""

import numpy as np

from egflow._support.arrays import Floats
from egflow._support.messages import Message
from egflow.estimators._warnings import warn_at_end
from egflow.losses import Loss, family_of
from egflow.path import Path, StopReason
from egflow.problem import GeneralizedLinear, LinearObjective, objective_of


def mark_if_separable(path: Path, bounds: tuple[Floats, Floats] | None) -> None:
    """Correct the stop reason of a path whose gradient vanished only on the way to infinity."""
    objective = _objective(path)
    if objective is None or path.stop_reason != StopReason.CONVERGED:
        return
    end = path(path.times[-1])
    free = end != 0
    if bounds is not None:
        free &= np.isinf(np.where(end < 0, *bounds))
    if objective.recedes(np.flatnonzero(free.reshape(-1, objective.n_variables).any(axis=0))):
        path.stop_reason = StopReason.SEPARABLE


def warn_if_separable(loss: Loss, path: Path, ended: Path | None) -> None:
    """Warn of a model on `path` with a coefficient that only `tol` keeps finite.

    `ended` is the path, if any, whose end the model is.
    """
    what = "classes" if family_of(loss).classifies else "counts of zero"
    objective = _objective(path)
    if ended is not None and ended.stop_reason == StopReason.SEPARABLE:
        warn_at_end(
            f"The {what} are separable, wholly or in part, so the loss has no minimum. The model "
            "is that at the end of the path; it is overconfident, and the size of some "
            "coefficients is arbitrary."
        )
    elif objective is not None and objective.recedes(np.empty(0, dtype=np.intp)):
        warn_at_end(
            Message(
                "Some {what} are separable by {always_include} alone, so the loss "
                "has no minimum. The "
                "size of those coefficients is arbitrary, and their rows do not inform the others.",
                what=what,
            )
        )


def _objective(path: Path) -> LinearObjective | None:
    objective = objective_of(path.problem) if isinstance(path.problem, GeneralizedLinear) else None
    return objective if isinstance(objective, LinearObjective) else None
