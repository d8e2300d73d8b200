"""Cross-validation: the validation loss of every fold's paths, and the choice made from it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from egflow._typing import Floats
from egflow.estimators._folds import Folds, Sample
from egflow.estimators._moments import Moments
from egflow.estimators._threads import map_in_threads
from egflow.estimators._tracing import Recipe, models_at, times_at
from egflow.estimators._training import Training
from egflow.losses import Huber, Logistic, Loss, Multinomial, Poisson, Squared

# What users call each loss, and its ratio to `Loss.value`.
_METRICS: dict[type[Loss], tuple[str, float]] = {
    Squared: ("mean squared error", 2.0),
    Poisson: ("Poisson deviance", 2.0),
    Huber: ("Huber loss", 1.0),
    Logistic: ("log-loss", 1.0),
    Multinomial: ("log-loss", 1.0),
}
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
        From 1, at t = 0, down to ``tol``.
    losses, times : arrays of shape (n_alphas, n_levels, n_folds)
        Each fold's validation loss, and its t. A lone validation set counts as ten folds.
    shares : array of shape (n_folds,)
        Each fold's part of the validation rows, or of their weight.
    metric : str
        The name of the loss.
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


def cross_validate(
    recipe: Recipe, alphas: Floats, folds: Folds, n_threads: int, advance: Callable[[], object]
) -> ValidationCurves:
    """`advance` is called after each path."""
    levels = recipe.levels
    weights: list[float] = []

    def tasks() -> Iterator[tuple[Training, float, list[Sample]]]:
        for fold in folds.each:
            parts = [part for part in fold.validation if part.weight]
            weights.extend(part.weight for part in parts)
            if parts:
                training = recipe.prepare(fold.training)
                yield from ((training, alpha, parts) for alpha in alphas.tolist())

    def validate(training: Training, alpha: float, parts: list[Sample]) -> Floats:
        return _validate(recipe, levels, training, alpha, parts)

    results = []
    for result in map_in_threads(validate, tasks(), n_threads):
        results.append(result)
        advance()
    if not results:
        raise ValueError("sample_weight is zero for all the validation rows")
    by_alpha = [np.concatenate(results[a :: len(alphas)]) for a in range(len(alphas))]
    times, losses = np.transpose(by_alpha, (2, 0, 3, 1))
    metric, factor = _METRICS.get(type(recipe.loss), ("loss", 1.0))
    losses = np.where(np.isnan(losses), np.inf, factor * losses)
    if not np.isfinite(losses[0, 0]).all():
        raise ValueError(f"the {metric} of the validation rows is not finite, even at t = 0")
    return ValidationCurves(
        alphas, levels, losses, times.copy(), np.divide(weights, sum(weights)), metric
    )


def _validate(
    recipe: Recipe, levels: Floats, training: Training, alpha: float, parts: list[Sample]
) -> Floats:
    """One path's times and validation losses, shape (parts, 2, levels)."""
    path = recipe.trace(training, alpha)
    result = np.empty((len(parts), 2, len(levels)))
    result[:, 0] = times = times_at(path, levels)
    n_rows = 0 if isinstance(parts[0], Moments) else len(parts[0].y)
    # Levels that the path never reached share its last model.
    start, distinct = 0, int(times.argmax()) + 1
    for models in models_at(training, path, times[:distinct], n_rows):
        stop = start + len(models.coefs)
        for k, part in enumerate(parts):
            result[k, 1, start:stop] = part.mean_losses(recipe.loss, models)
        start = stop
    result[:, 1, distinct:] = result[:, 1, distinct - 1, None]
    return result
