"""Why a path never leaves the empty model."""

import numpy as np

from egflow._support.messages import Message
from egflow.estimators._sample import Moments, Sample
from egflow.estimators._units import Training
from egflow.path import Path, StopReason
from egflow.problem import standardize


def why_nothing_moves(sample: Sample, training: Training, path: Path) -> str:
    """The first cause that applies, as a clause for `warn_empty`."""
    x_varies, y_varies = _what_varies(sample)
    if not y_varies:
        return "y is constant"
    if not x_varies:
        return "every column of X is constant"
    if path.stop_reason == StopReason.MAX_FEATURES:
        return Message(
            "at alpha={value:g} more variables enter at once than {max_features} allows; "
            "raise alpha or {max_features}",
            value=path.alpha,
        )
    if path.stop_reason == StopReason.SEPARABLE:
        return Message("{always_include} separates the rows by itself")
    if path.stop_reason != StopReason.CONVERGED:
        return f"the path stopped before its first step ({path.stop_reason})"
    if training.bounds is not None and path.gradient(0.0).any():
        return Message(
            "the bounds ({positive}, {lower_bounds}, {upper_bounds}) forbid every "
            "move that would help"
        )
    return Message(
        "no column that may enter is correlated with what is left of y "
        "({penalty_factors} and bounds can exclude columns)"
    )


def _what_varies(sample: Sample) -> tuple[bool, bool]:
    """Whether any column of X does, and whether y does."""
    if isinstance(sample, Moments):
        varies = sample.scatter.diagonal() > 0
        return bool(varies[:-1].any()), bool(varies[-1])
    rows = sample.counted()
    y_varies = np.ptp(rows.y, axis=0).any() or (rows.offset is not None and np.ptp(rows.offset))
    return bool(abs(standardize(rows.X, rows.shares).values).sum()), bool(y_varies)
