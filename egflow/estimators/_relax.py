"""Blending a path's models with the unshrunk fits of their variables."""

import numpy as np

from egflow._support.checks import check_number
from egflow.estimators._sample import Models
from egflow.estimators._units import Training
from egflow.path import Path


def check_blend(relax: object) -> float:
    """The plain estimators' `relax`: the share of the unshrunk fit."""
    share = float(relax) if isinstance(relax, bool | np.bool_) else check_number("relax", relax)
    if not 0 <= share <= 1:
        raise ValueError(f"relax must be between 0 and 1, not {share:g}")
    return share


def relaxed_model(training: Training, path: Path, t: float, share: float) -> Models:
    """The model at `t`, moved by `share` of the way to the unshrunk fit of its variables."""
    if share:
        raise NotImplementedError("relax is not available yet")
    return training.models(path([t]))
