"""A fit in the order it runs: rows, recipe, sample, problem, path, attributes."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from egflow._support.arrays import Floats
from egflow._support.checks import as_vector, as_weights, check_alpha, check_number
from egflow.estimators._empty import why_nothing_moves
from egflow.estimators._fitted_path import FittedPath, kept_times
from egflow.estimators._recipe import Recipe, check_recipe
from egflow.estimators._relax import check_blend, relaxed_model
from egflow.estimators._sample import Models, Rows, Sample, summarize
from egflow.estimators._separation import mark_if_separable, warn_if_separable
from egflow.estimators._units import Training
from egflow.estimators._warnings import warn_empty
from egflow.losses import Loss
from egflow.path import Path
from egflow.problem import resolution_of


class Given(NamedTuple):
    """Data as `fit` was given them, not yet checked."""

    X: Any
    y: Any
    sample_weight: Any = None
    offset: Any = None


class LinearEstimator(BaseEstimator):  # type: ignore[misc]
    """The first and last steps of every fit. Regressors and classifiers fill in three methods."""

    # By this, SelectFromModel keeps what is not zero, and not just the larger half of it.
    penalty = "l1"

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
        rows = Rows(X, self._target(y, suffix), weights, offset)
        return rows if suffix else rows.settled(resolution_of(y))

    def _recipe(self, loss: Loss) -> Recipe:
        return check_recipe(self, loss, self._names())

    def _keep(
        self,
        recipe: Recipe,
        sample: Sample,
        training: Training,
        path: Path,
        t: float,
        relax: float = 0.0,
    ) -> None:
        """Set the fitted attributes, for the model at `t` on the path of all the data."""
        fitted_path = FittedPath(training, path, kept_times(path, t, recipe.tol), self._names())
        model = relaxed_model(training, path, t, relax)
        ended = path if t == path.times[-1] else None  # the path whose end the model is
        if recipe.unpenalized_refit:
            model, ended = recipe.refit(sample, model)
            if ended is not None and training.bounds is None:
                mark_if_separable(ended, None)
        self._set_model(model)
        self.alpha_, self.t_, self.stop_reason_ = path.alpha, t, path.stop_reason
        self.path_, self.loss_, self.relax_ = fitted_path, recipe.loss, relax
        warn_if_separable(recipe.loss, path, ended)

    def _linear_prediction(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def _names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None


class FixedTime(LinearEstimator):
    alpha: float
    t: float | None
    relax: float

    def _fit(self, given: Given) -> None:
        rows = self._rows(given)
        recipe = self._recipe(self._loss_for(rows))
        self._fit_sample(recipe, summarize(rows, recipe.loss))

    def _fit_sample(self, recipe: Recipe, sample: Sample) -> None:
        alpha, relax = check_alpha(self.alpha), check_blend(self.relax)
        if self.t is not None and check_number("t", self.t) < 0:
            raise ValueError(f"t must not be negative, not {self.t:g}")
        training = recipe.prepare(sample)
        path = recipe.trace(training, alpha, self.t)
        mark_if_separable(path, training.bounds)
        self._keep(recipe, sample, training, path, float(path.times[-1]), relax)
        candidates = np.delete(self.coef_, recipe.included, axis=-1)
        has_room = candidates.size and recipe.max_features != 0
        if self.t != 0 and has_room and not candidates.any():
            warn_empty(why_nothing_moves(sample, training, path))
