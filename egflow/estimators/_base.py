"""A fit in the order it runs: rows, recipe, sample, problem, path, attributes."""

import sys
import warnings
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import as_vector, as_weights, check_alpha, check_number
from egflow._support.progress import Progress, from_callback
from egflow.estimators._fitted_path import FittedPath, kept_times, times_at
from egflow.estimators._folds import Folds, cross_folds, held_out_folds, split_rows
from egflow.estimators._recipe import Recipe, check_recipe
from egflow.estimators._sample import Models, Rows, Sample, summarize
from egflow.estimators._search import Search, best_point, check_search
from egflow.estimators._threads import single_threaded_blas
from egflow.estimators._units import Training
from egflow.losses import Loss
from egflow.path import Path, StopReason, explain_best_at_end

DEFAULT_ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)


class EndOfPathWarning(UserWarning):
    """The fitted model is the last of its path, so early stopping did not choose it.

    Examples
    --------
    >>> from egflow import ElasticGradientClassifier
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     model = ElasticGradientClassifier().fit([[0], [1], [2], [3]], [0, 0, 1, 1])
    >>> print(caught[0].category.__name__, model.stop_reason_)
    EndOfPathWarning separable
    """


class Given(NamedTuple):
    """Data as `fit` was given them, not yet checked."""

    X: Any
    y: Any
    sample_weight: Any = None
    offset: Any = None


class LinearEstimator(BaseEstimator):  # type: ignore[misc]
    """The first and last steps of every fit. Regressors and classifiers fill in three methods."""

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _target(self, y: Any, suffix: str) -> Floats:
        """y as the loss takes it."""
        raise NotImplementedError

    def _loss_for(self, rows: Rows) -> Loss:
        raise NotImplementedError

    def _set_model(self, model: Models) -> None:
        raise NotImplementedError

    def _rows(self, given: Given, suffix: str = "") -> Rows:
        """Training data or, with the suffix "_val", validation data."""
        X, y, sample_weight, offset = given
        try:
            X, y = validate_data(self, X, y, accept_sparse=("csr", "csc"), reset=not suffix)
        except ValueError as error:
            if "inconsistent numbers of samples" not in str(error):
                raise
            raise ValueError(f"X{suffix} and y{suffix} differ in length. {error}") from None
        if offset is not None:
            offset = as_vector(f"offset{suffix}", offset, len(y), "rows in X")
        weights = as_weights(sample_weight, len(y), f"sample_weight{suffix}")
        return Rows(X, self._target(y, suffix), weights, offset)

    def _recipe(self, loss: Loss) -> Recipe:
        return check_recipe(self, loss, self._names())

    def _keep(
        self, recipe: Recipe, sample: Sample, training: Training, path: Path, t: float
    ) -> None:
        """Set the fitted attributes, for the model at `t` on the path of all the data."""
        fitted_path = FittedPath(training, path, kept_times(path, t, recipe.tol), self._names())
        model = training.models(path([t]))
        ended = path if t == path.times[-1] else None  # the path whose end the model is
        if recipe.unpenalized_refit:
            model, ended = recipe.refit(sample, model)
        self._set_model(model)
        self.alpha_, self.t_, self.stop_reason_ = path.alpha, t, path.stop_reason
        self.path_, self.loss_ = fitted_path, recipe.loss
        if ended is not None and ended.stop_reason == StopReason.SEPARABLE:
            _warn(
                "The classes are separable, so the loss has no minimum. The model is that at the "
                "end of the path; its probabilities are overconfident."
            )

    def _linear_prediction(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def _names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None


class FixedTime(LinearEstimator):
    alpha: float
    t: float | None

    def _fit(self, given: Given) -> None:
        rows = self._rows(given)
        recipe = self._recipe(self._loss_for(rows))
        self._fit_sample(recipe, summarize(rows, recipe.loss))

    def _fit_sample(self, recipe: Recipe, sample: Sample) -> None:
        alpha = check_alpha(self.alpha)
        if self.t is not None and check_number("t", self.t) < 0:
            raise ValueError(f"t must not be negative, not {self.t:g}")
        training = recipe.prepare(sample)
        path = recipe.trace(training, alpha, self.t)
        self._keep(recipe, sample, training, path, float(path.times[-1]))


class CrossValidated(LinearEstimator):
    cv: Any

    def _fit(
        self, given: Given, held_out: Given | None, groups: Any, progress: Progress | None
    ) -> None:
        rows = self._rows(given)
        recipe, search = self._recipe(self._loss_for(rows)), check_search(self)
        if held_out is not None:
            folds = held_out_folds(rows, recipe.loss, self._validation_rows(held_out, recipe.loss))
        else:
            splits = split_rows(self.cv, rows, self._strata(rows), groups)
            with single_threaded_blas():
                folds = cross_folds(rows, recipe.loss, splits, search.n_threads)
        self._fit_folds(recipe, search, folds, from_callback(progress))

    def _fit_folds(self, recipe: Recipe, search: Search, folds: Folds, progress: Progress) -> None:
        done, total = count(1), folds.n_folds * (len(search.alphas) + 1) + 1
        # With one thread too, so that n_jobs cannot change the order of any sum.
        with single_threaded_blas():
            curves, chosen, training, path = best_point(
                recipe, search, folds, lambda: progress(next(done), total)
            )
            recipe = recipe._replace(tol=float(curves.levels[-1]))
            t = float(times_at(path, curves.levels)[chosen[1]])
            self._keep(recipe, folds.whole, training, path, t)
        self.cv_curves_, self.level_ = curves, float(curves.levels[chosen[1]])
        self.cv_loss_ = float(curves.mean[chosen])
        self.cv_loss_se_ = float(curves.standard_error[chosen])
        first_loss = float(curves.mean[0, 0])
        self.cv_score_ = 1 - self.cv_loss_ / first_loss if first_loss > 0 else 0.0
        progress(total, total)
        if curves._is_end(*chosen) or 0 < t == path.times[-1]:
            _warn(
                f"The best point is at the end of the path: {explain_best_at_end(path.stop_reason)}"
            )

    def _validation_rows(self, held_out: Given, loss: Loss) -> Rows:
        return self._rows(held_out, "_val")

    def _strata(self, rows: Rows) -> Indices | None:
        """The labels that an integer `cv` spreads evenly over the folds."""
        return None


def validation_set(given: Given) -> Given | None:
    if given.X is not None and given.y is not None:
        return given
    if any(part is not None for part in given):
        raise ValueError("a validation set needs both X_val and y_val")
    return None


def _warn(message: str) -> None:
    warnings.warn(message, EndOfPathWarning, stacklevel=_callers_in_package())


def _callers_in_package() -> int:
    """The stack level of the first caller outside egflow."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals["__name__"].startswith("egflow."):
        frame, level = frame.f_back, level + 1
    return level
