"""The validation loss along every fold's paths, and the choice made from it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow.estimators._params import check_rule
from egflow.estimators._standardize import StandardizedProblem
from egflow.path import Path

# Losses that differ by less than this fraction of the loss at t = 0, about 500 ε, count as equal.
_TIE = 1e-13
# A standard error of more than this many paired ones is mostly common to all models.
_INFLATED = 2.0


@dataclass(frozen=True, eq=False, repr=False)
class ValidationCurves:
    """The validation loss along the path, for each α and fold: an estimator's ``cv_curves_``.

    Folds are compared at equal *level*: the fraction of its first value to which max|gradient| has
    fallen. A path that ends above a level keeps its last model there, as does one that was stopped
    because its α had begun to overfit. `times` shows where: it rises no further.

    Attributes
    ----------
    alphas : array of shape (n_alphas,)
    levels : array of shape (n_levels,)
        From 1, at t = 0, down to 0.001, or to ``tol`` if the best path was followed further.
    losses, times : arrays of shape (n_alphas, n_levels, n_folds)
        Each fold's validation loss, and its t. A lone validation set counts as ten folds.
    shares : array of shape (n_folds,)
        Each fold's part of the validation rows, or of their weight.
    metric : str
        The name of the loss. With ``scoring``, the loss is minus the score.
    relax : float
        The weight of the unpenalised refit that `losses` belong to: the estimator's ``relax_``.
    blend_losses : array of shape (5, n_alphas, n_levels, n_folds), or None without ``relax``
        The losses at the weights 0, ¼, ½, ¾ and 1; infinite where one was not tried.
    paired_errors : array of shape (5, n_alphas, n_levels), or None
        The standard error of each mean loss's difference from the least.
    sizes : array of shape (n_alphas, n_levels), or None
        The mean number of selected variables in the folds' models.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from egflow import ElasticGradientRegressorCV
    >>> model = ElasticGradientRegressorCV([0.2, 0.8]).fit(*load_diabetes(return_X_y=True))
    >>> model.cv_curves_
    <ValidationCurves of 2 alphas, 100 levels and 5 folds>
    >>> print(model.cv_curves_.mean[model.cv_curves_.choose()] == model.cv_loss_)
    True
    """

    alphas: Floats
    levels: Floats
    losses: Floats
    times: Floats
    shares: Floats
    metric: str
    relax: float = 0.0
    blend_losses: Floats | None = None
    paired_errors: Floats | None = None
    sizes: Floats | None = None
    # Where there are far outliers, the capped losses, by relaxation. See `_outliers`.
    _capped: Floats | None = None

    @cached_property
    def mean(self) -> Floats:
        """The mean over the folds, shape (n_alphas, n_levels)."""
        return self.losses @ self.shares

    @cached_property
    def standard_error(self) -> Floats:
        """The standard error of `mean`, from the spread of the folds."""
        return _standard_error(self.losses, self.shares)

    def choose(self, rule: str = "min") -> tuple[int, int]:
        """The indices of the α and the level that `rule`, "min" or "1se", picks."""
        return select(self, rule)[1:]

    def __repr__(self) -> str:
        return "<ValidationCurves of {} alphas, {} levels and {} folds>".format(*self.losses.shape)


class Choice(NamedTuple):
    """The outcome of cross-validation."""

    curves: ValidationCurves  # of the chosen relaxation
    point: tuple[int, int]  # the indices of α and of the level
    training: StandardizedProblem  # of all the data
    path: Path
    last_level: float  # to which `path` was asked to go


def select(curves: ValidationCurves, rule: str) -> tuple[int, int, int]:
    """The indices of the relaxation, the α and the level that `rule` picks.

    "1se" is the one-standard-error rule of Breiman et al. (1984). Among relaxed models, both rules
    take the one with the fewest variables that is within its paired error of the minimum.
    """
    check_rule(rule)
    relaxation, alpha, level = minimum(curves)
    margin = _margin(curves, relaxation, alpha, level) if rule == "1se" else 0.0
    means = mean_losses(curves)
    if curves.paired_errors is None or curves.sizes is None:
        if rule == "1se":
            level = int(np.argmax(means[0, alpha] <= means[0, alpha, level] + margin))
        return relaxation, alpha, level
    close = means - means.min() <= np.fmax(curves.paired_errors, margin) + _tie(means)
    sizes = np.where(close, curves.sizes, np.inf)
    return minimum(curves, among=sizes <= sizes.min() * (1 + _TIE))


def minimum(curves: ValidationCurves, among: Any = True) -> tuple[int, int, int]:
    """Where the mean loss is least. Of equals, the earliest, sparsest and least relaxed."""
    means = mean_losses(curves)
    eligible = np.where(among, means, np.inf)
    good = eligible <= eligible.min() + _tie(means)
    level = int(np.argmax(good.any(axis=(0, 1))))
    alpha = int(np.argmax(np.where(good[:, :, level].any(axis=0), curves.alphas, -1)))
    return int(np.argmax(good[:, alpha, level])), alpha, level


def mean_losses(curves: ValidationCurves) -> Floats:
    """The mean capped loss over the folds, shape (relaxations, alphas, levels)."""
    return _capped_losses(curves) @ curves.shares


def is_end(curves: ValidationCurves, alpha: int, level: int) -> bool:
    """Whether no fold's path goes on from this point."""
    return level > 0 and bool(np.all(curves.times[alpha, level] == curves.times[alpha, -1]))


def _losses(curves: ValidationCurves) -> Floats:
    return curves.losses[None] if curves.blend_losses is None else curves.blend_losses


def _capped_losses(curves: ValidationCurves) -> Floats:
    return _losses(curves) if curves._capped is None else curves._capped


def _tie(means: Floats) -> float:
    first = float(means[0, 0, 0])
    return _TIE * abs(first) if np.isfinite(first) else 0.0


def _margin(curves: ValidationCurves, relaxation: int, alpha: int, level: int) -> float:
    """The margin of the rule "1se" at a point."""
    capped, whole = _capped_losses(curves)[relaxation, alpha], _losses(curves)[relaxation, alpha]
    # A far row that the model fits is no outlier, and the cap would leave it a large negative loss.
    losses = np.where(whole[level] < -capped[level], whole[level], capped[level])
    # Outliers inflate the standard error of the loss, but add about as much to every model's loss.
    # So they cancel in the improvement over t = 0, taken fold by fold.
    error = _standard_error(losses, curves.shares)
    paired = _standard_error(capped[0] - capped[level], curves.shares)
    return float(paired if error > _INFLATED * paired else error)


def _standard_error(losses: Floats, weights: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):  # where a loss is infinite
        variance = (losses - (losses @ weights)[..., None]) ** 2 @ weights
    return np.asarray(np.sqrt(variance / max(len(weights) - 1, 1)))
