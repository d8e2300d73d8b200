"""The validation loss along every fold's paths, and the choice made from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from egflow._support.arrays import Floats

# Losses that differ by less than this share of the loss at t = 0 count as equal.
_TIE = 1e-13


@dataclass(frozen=True, eq=False, repr=False)
class ValidationCurves:
    """The validation loss along the path, for each α and fold: an estimator's ``cv_curves_``.

    Folds are compared at equal *level*: the share of its first value to which max|gradient| has
    fallen. A path that ends above a level keeps its last model there.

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
        The name of the loss.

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

    @cached_property
    def mean(self) -> Floats:
        """The mean over the folds, shape (n_alphas, n_levels)."""
        return self.losses @ self.shares

    @cached_property
    def standard_error(self) -> Floats:
        """The standard error of `mean`, from the spread of the folds."""
        with np.errstate(over="ignore", invalid="ignore"):  # where a loss is infinite
            spread = (self.losses - self.mean[..., None]) ** 2 @ self.shares
        return np.asarray(np.sqrt(spread / max(len(self.shares) - 1, 1)))

    def choose(self, rule: str = "min") -> tuple[int, int]:
        """The indices of the α and the level that `rule`, "min" or "1se", picks."""
        check_rule(rule)
        good = self.mean <= self.mean.min() + self._tie
        level = int(np.argmax(good.any(axis=0)))
        alpha = int(np.argmax(np.where(good[:, level], self.alphas, -1)))  # of equals, the sparsest
        if rule == "1se":
            bound = self.mean[alpha, level] + self.standard_error[alpha, level]
            level = int(np.argmax(self.mean[alpha] <= bound))
        return alpha, level

    def __repr__(self) -> str:
        return "<ValidationCurves of {} alphas, {} levels and {} folds>".format(*self.losses.shape)

    @property
    def _tie(self) -> float:
        return _TIE * abs(float(self.mean[0, 0]))

    def _is_end(self, alpha: int, level: int) -> bool:
        """Whether no fold's path goes on from here."""
        return level > 0 and bool(np.all(self.times[alpha, level] == self.times[alpha, -1]))


def check_rule(rule: object) -> None:
    if not isinstance(rule, str) or rule not in ("min", "1se"):
        raise ValueError(f'rule must be "min" or "1se", not {rule!r}')
