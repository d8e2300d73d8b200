"""The validation loss along every fold's paths, and the choice made from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from egflow._support.arrays import Floats
from egflow.estimators._relax import BLENDS

# Losses that differ by less than this share of the loss at t = 0 count as equal.
_TIE = 1e-13
_SWOLLEN = 2.0  # a standard error of more than this many paired ones is mostly common to all models


@dataclass(frozen=True, eq=False, repr=False)
class ValidationCurves:
    """The validation loss along the path, for each α and fold: an estimator's ``cv_curves_``.

    Folds are compared at equal *level*: the share of its first value to which max|gradient| has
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
        The blend that `losses` belong to: the estimator's ``relax_``.
    blend_losses : array of shape (5, n_alphas, n_levels, n_folds), or None without ``relax``
        The losses of the blends 0, ¼, ½, ¾ and 1; infinite where one was not tried.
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

    @cached_property
    def mean(self) -> Floats:
        """The mean over the folds, shape (n_alphas, n_levels)."""
        return self.losses @ self.shares

    @cached_property
    def standard_error(self) -> Floats:
        """The standard error of `mean`, from the spread of the folds."""
        return self._error_of(self.losses)

    def choose(self, rule: str = "min") -> tuple[int, int]:
        """The indices of the α and the level that `rule`, "min" or "1se", picks in any blend."""
        return self._choice(rule)[1:]

    def __repr__(self) -> str:
        return "<ValidationCurves of {} alphas, {} levels and {} folds>".format(*self.losses.shape)

    @cached_property
    def _blend_means(self) -> Floats:
        return self.mean[None] if self.blend_losses is None else self.blend_losses @ self.shares

    @property
    def _tie(self) -> float:
        first = float(self._blend_means[0, 0, 0])
        return _TIE * abs(first) if np.isfinite(first) else 0.0

    def _error_of(self, losses: Floats) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):  # where a loss is infinite
            spread = (losses - (losses @ self.shares)[..., None]) ** 2 @ self.shares
        return np.asarray(np.sqrt(spread / max(len(self.shares) - 1, 1)))

    def _choice(self, rule: str) -> tuple[int, int, int]:
        """The indices of the blend, the α and the level."""
        check_rule(rule)
        blend, alpha, level = self._least()
        losses = self.losses if self.blend_losses is None else self.blend_losses[blend]
        margin = self._one_error(losses[alpha], level) if rule == "1se" else 0.0
        if self.paired_errors is None or self.sizes is None:
            if rule == "1se":
                level = int(np.argmax(self.mean[alpha] <= self.mean[alpha, level] + margin))
            return blend, alpha, level
        excess = self._blend_means - self._blend_means.min()
        close = excess <= np.fmax(self.paired_errors, margin) + self._tie
        sizes = np.where(close, self.sizes, np.inf)
        return self._least(among=sizes <= sizes.min() * (1 + _TIE))

    def _one_error(self, losses: Floats, level: int) -> float:
        """The margin of the rule "1se" at `level`, from one path's losses by level and fold."""
        # Outliers swell the error of the loss, but weigh alike on all models. They cancel in the
        # gain over t = 0, fold by fold.
        error, paired = self._error_of(losses[level]), self._error_of(losses[0] - losses[level])
        return float(paired if error > _SWOLLEN * paired else error)

    def _least(self, among: Any = True) -> tuple[int, int, int]:
        """Where the mean loss is least. Of equals, the earliest, sparsest and least relaxed."""
        means = np.where(among, self._blend_means, np.inf)
        good = means <= means.min() + self._tie
        level = int(np.argmax(good.any(axis=(0, 1))))
        alpha = int(np.argmax(np.where(good[:, :, level].any(axis=0), self.alphas, -1)))
        return int(np.argmax(good[:, alpha, level])), alpha, level

    def _of_chosen_blend(self, rule: str) -> "ValidationCurves":
        assert self.blend_losses is not None
        blend = self._choice(rule)[0]
        return replace(self, losses=self.blend_losses[blend], relax=float(BLENDS[blend]))

    def _is_end(self, alpha: int, level: int) -> bool:
        """Whether no fold's path goes on from here."""
        return level > 0 and bool(np.all(self.times[alpha, level] == self.times[alpha, -1]))


def check_rule(rule: object) -> None:
    if not isinstance(rule, str) or rule not in ("min", "1se"):
        raise ValueError(f'rule must be "min" or "1se", not {rule!r}')
