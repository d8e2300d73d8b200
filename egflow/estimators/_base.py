"""What the four estimators share: parameters, and fitting one model or choosing among many."""

import sys
import warnings
from collections.abc import Callable
from itertools import count
from numbers import Integral
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import check_alpha, check_count, check_number, check_tol
from egflow.estimators._curves import check_rule
from egflow.estimators._fitted_path import FittedPath
from egflow.estimators._folds import Folds, Sample, cross_folds, held_out_folds, split_rows
from egflow.estimators._recipe import Recipe, times_at
from egflow.estimators._sample import Models, Rows
from egflow.estimators._search import search
from egflow.estimators._threads import single_threaded_blas
from egflow.estimators._units import Training
from egflow.losses import Loss
from egflow.path import Path, StopReason

DEFAULT_ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)

Progress = Callable[[int, int], object]


class EndOfPathWarning(UserWarning):
    """The fitted model is the last of its path, so early stopping did not choose it."""


class LinearEstimator(BaseEstimator):  # type: ignore[misc]
    always_include: Any
    max_features: int | None
    unpenalized_refit: bool
    tol: float

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _set_model(self, model: Models) -> None:
        raise NotImplementedError

    def _checked(self, X: Any, y: Any, suffix: str = "") -> tuple[Any, Any]:
        """Training data or, with the suffix "_val", validation data."""
        try:
            X, y = validate_data(self, X, y, accept_sparse=("csr", "csc"), reset=not suffix)
        except ValueError as error:
            if "inconsistent numbers of samples" not in str(error):
                raise
            raise ValueError(f"X{suffix} and y{suffix} differ in length. {error}") from None
        return X, y

    def _linear_prediction(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def _recipe(self, loss: Loss, solver: str = "descent") -> Recipe:
        if not isinstance(self.unpenalized_refit, bool | np.bool_):
            raise ValueError(f"unpenalized_refit must be a bool, not {self.unpenalized_refit!r}")
        included = _included_columns(self.always_include, self.n_features_in_, self._names())
        limit = self.max_features
        if limit is not None:
            limit = check_count("max_features", limit) - len(included)
            if limit < 0:
                raise ValueError(
                    f"max_features is {self.max_features}, "
                    f"but always_include alone has {len(included)} variables"
                )
        return Recipe(loss, solver, included, limit, check_tol(self.tol))

    def _names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None

    def _keep(
        self, recipe: Recipe, sample: Sample, training: Training, path: Path, t: float
    ) -> None:
        """Set the fitted attributes, for the model at `t` on the path of all the data."""
        end = float(path.times[-1])
        levels = recipe.tol ** np.linspace(0, 1, 100)
        times = [times_at(path, levels), np.linspace(0, end, 50), np.array([t])]
        fitted_path = FittedPath(training, path, np.unique(np.concatenate(times)), self._names())
        model, last = training.models(path([t])), path if t == end else None
        if self.unpenalized_refit:
            model, last = recipe.refit(sample, model)
        self._set_model(model)
        self.alpha_, self.t_, self.stop_reason_ = path.alpha, t, path.stop_reason
        self.path_, self.loss_ = fitted_path, recipe.loss
        if last is not None and last.stop_reason == StopReason.SEPARABLE:
            _warn(
                "The classes are separable, so the loss has no minimum. The model is that at the "
                "end of the path; its probabilities are overconfident."
            )


class FixedTime(LinearEstimator):
    alpha: float
    t: float | None

    def _fit_sample(self, recipe: Recipe, sample: Sample) -> None:
        alpha = check_alpha(self.alpha)
        if self.t is not None and check_number("t", self.t) < 0:
            raise ValueError(f"t must not be negative, not {self.t:g}")
        training = recipe.prepare(sample)
        path = recipe.trace(training, alpha, self.t)
        self._keep(recipe, sample, training, path, float(path.times[-1]))


class CrossValidated(LinearEstimator):
    alphas: Any
    cv: Any
    rule: str
    n_jobs: int | None

    def _fit_rows(
        self,
        recipe: Recipe,
        rows: Rows,
        labels: Any,
        groups: Any,
        validation: Rows | None,
        progress: Progress | None,
    ) -> None:
        _, n_threads = self._check_search()
        if validation is not None:
            folds = held_out_folds(rows, recipe.loss, validation)
        else:
            splits = split_rows(self.cv, rows, labels, groups)
            with single_threaded_blas():
                folds = cross_folds(rows, recipe.loss, splits, n_threads)
        self._fit_folds(recipe, folds, progress)

    def _fit_folds(self, recipe: Recipe, folds: Folds, progress: Progress | None) -> None:
        alphas, n_threads = self._check_search()
        done, total = count(1), folds.n_folds * (len(alphas) + 1) + 1
        report = progress or (lambda done, total: None)
        # With one thread too, so that n_jobs cannot change the order of any sum.
        with single_threaded_blas():
            curves, chosen, training, path = search(
                recipe, alphas, self.rule, folds, n_threads, lambda: report(next(done), total)
            )
            recipe = recipe._replace(tol=float(curves.levels[-1]))
            t = float(times_at(path, curves.levels)[chosen[1]])
            self._keep(recipe, folds.whole, training, path, t)
        self.cv_curves_, self.level_ = curves, float(curves.levels[chosen[1]])
        self.cv_loss_ = float(curves.mean[chosen])
        self.cv_loss_se_ = float(curves.standard_error[chosen])
        first_loss = float(curves.mean[0, 0])
        self.cv_score_ = 1 - self.cv_loss_ / first_loss if first_loss > 0 else 0.0
        report(total, total)
        if curves._is_end(*chosen) or 0 < t == path.times[-1]:
            _warn(f"The best point is at the end of the path: {_advice(path.stop_reason)}")

    def _check_search(self) -> tuple[Floats, int]:
        check_rule(self.rule)
        alphas = np.array([check_alpha(alpha) for alpha in np.ravel(self.alphas).tolist()])
        if not len(alphas):
            raise ValueError("alphas is empty")
        if self.n_jobs is not None and not (isinstance(self.n_jobs, Integral) and self.n_jobs):
            raise ValueError(f"n_jobs must be None or an integer other than 0, not {self.n_jobs!r}")
        return alphas, int(effective_n_jobs(self.n_jobs))


def check_validation_arguments(X_val: Any, y_val: Any, *extras: Any) -> bool:
    """Whether a validation set was given."""
    if X_val is not None and y_val is not None:
        return True
    if any(part is not None for part in (X_val, y_val, *extras)):
        raise ValueError("a validation set needs both X_val and y_val")
    return False


def _included_columns(always_include: Any, n_features: int, names: list[str] | None) -> Indices:
    if always_include is None:
        return np.empty(0, dtype=np.intp)
    items: list[Any] = [always_include] if np.isscalar(always_include) else list(always_include)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != n_features:
            raise ValueError(f"always_include is a mask of {len(items)}, for {n_features} columns")
        return np.flatnonzero(items)
    columns = set()
    for item in items:
        if isinstance(item, str) and item in (names or ()):
            columns.add((names or []).index(item))
        elif isinstance(item, Integral) and -n_features <= int(item) < n_features:
            columns.add(int(item) % n_features)
        else:
            known = "a column's name or an index" if names else "an index (X has no column names)"
            raise ValueError(
                f"always_include has {item!r}, which is not {known} below {n_features}"
            )
    return np.array(sorted(columns), dtype=np.intp)


def _advice(reason: StopReason) -> str:
    if reason == StopReason.MAX_FEATURES:
        return "it stops at max_features, and more variables may predict better."
    if reason == StopReason.SEPARABLE:
        return "the classes are separable."
    if reason == StopReason.CONVERGED:
        return "early stopping did not help, and the model is close to the unpenalised fit."
    return f"it stopped early ({reason})."


def _warn(message: str) -> None:
    warnings.warn(message, EndOfPathWarning, stacklevel=_callers_in_package())


def _callers_in_package() -> int:
    """The stack level of the first caller outside egflow."""
    frame, level = sys._getframe(1), 1
    while frame.f_back and frame.f_globals["__name__"].startswith("egflow."):
        frame, level = frame.f_back, level + 1
    return level
