"""A fit in the order it runs: rows, parameters, standardised problem, path, attributes."""

from itertools import count
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import as_vector, as_weights, check_alpha, check_number
from egflow._support.messages import warn
from egflow._support.progress import Progress, from_callback
from egflow.estimators._cv import cross_validate, cv_score
from egflow.estimators._data import Models, Rows
from egflow.estimators._diagnostics import (
    FoldWarning,
    warn_if_separable,
    warn_of_choice,
    warn_of_empty_path,
    warn_of_refit,
)
from egflow.estimators._extremes import warn_of_extreme_cells
from egflow.estimators._fitted_path import FittedPath, kept_times, times_at
from egflow.estimators._folds import Folds, cross_folds, held_out_folds, split_rows
from egflow.estimators._moments import Sample, summarize
from egflow.estimators._parallel import single_threaded_blas
from egflow.estimators._params import Params, Search, check_params, check_relax, check_search
from egflow.estimators._refit import refit
from egflow.estimators._scoring import Metric, metric_for
from egflow.estimators._solver import Solver
from egflow.estimators._standardize import Mask, StandardizedProblem, standardized_problem
from egflow.losses import Loss
from egflow.path import Path, StopReason
from egflow.problem import resolution_of

_LOWEST_LEVEL = 1e-13  # about 500 ε: rounding errors hide a lower level


class Inputs(NamedTuple):
    """Data as `fit` received them, not yet checked."""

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

    def _rows(self, inputs: Inputs, suffix: str = "") -> Rows:
        """Training data or, with the suffix "_val", validation data."""
        X, y, sample_weight, offset = inputs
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
        return rows if suffix else rows.denoised(resolution_of(y))

    def _params(self, loss: Loss) -> Params:
        return check_params(self, loss, self._names())

    def _set_fitted(
        self,
        params: Params,
        sample: Sample,
        training: StandardizedProblem,
        path: Path,
        t: float,
        relax: float,
    ) -> None:
        """Set the fitted attributes, for the model at `t` on the path of all the data."""
        coefs = path([t])
        model = training.models(coefs)
        refitted = None
        if params.unpenalized_refit:
            refitted = _refit_alone(params, sample, model)
        elif relax and coefs.any():
            refitted = model.towards(_checked_refit(training, training.support(coefs)[0]), relax)
        self._set_model(model if refitted is None else refitted)
        self.path_ = FittedPath(training, path, kept_times(path, t, params.tol), self._names())
        self.alpha_, self.t_, self.stop_reason_ = path.alpha, t, self.path_.stop_reason
        self.loss_, self.relax_ = params.loss, relax
        if refitted is None:
            separable = t == path.times[-1] and path.stop_reason == StopReason.SEPARABLE
            warn_if_separable(params, training, separable)

    def _linear_prediction(self, X: Any) -> Floats:
        check_is_fitted(self, "coef_")
        X = validate_data(self, X, accept_sparse=("csr", "csc", "coo"), reset=False)
        return np.asarray(X @ self.coef_.T + self.intercept_)

    def _names(self) -> list[str] | None:
        return list(self.feature_names_in_) if hasattr(self, "feature_names_in_") else None


class FixedTime(LinearEstimator):
    """A fit at a given α and t."""

    alpha: float
    t: float | None
    relax: float

    def _fit(self, inputs: Inputs) -> None:
        rows = self._rows(inputs)
        params = self._params(self._loss_for(rows))
        scale = self._fit_sample(params, summarize(rows, params.loss))
        warn_of_extreme_cells(rows, scale, self._names())

    def _fit_sample(self, params: Params, sample: Sample) -> Floats:
        """Returns the scale of each column."""
        alpha, relax = check_alpha(self.alpha), check_relax(self.relax)
        if self.t is not None and check_number("t", self.t) < 0:
            raise ValueError(f"t must not be negative, not {self.t:g}")
        training = standardized_problem(sample, params)
        # So that `tol` also holds for the columns that were scaled down.
        tol = max(params.tol * float(training.multipliers.min()), min(params.tol, _LOWEST_LEVEL))
        path = Solver(params, training, alpha, tol, self.t, detect_separation=True).until()
        self._set_fitted(params, sample, training, path, float(path.times[-1]), relax)
        penalized = np.delete(self.coef_, params.included, axis=-1)
        if self.t != 0 and params.max_features != 0 and penalized.size and not penalized.any():
            warn_of_empty_path(params, sample, training, path)
        return training.scale


class CrossValidated(LinearEstimator):
    """A fit whose α and t are chosen on folds.

    BLAS has one thread throughout, whatever `n_jobs` is, so that this cannot change any sum.
    """

    cv: Any

    def _fit(
        self, inputs: Inputs, held_out: Inputs | None, groups: Any, progress: Progress | None
    ) -> None:
        rows = self._rows(inputs)
        params, search = self._params(self._loss_for(rows)), check_search(self)
        metric = metric_for(self, search.scoring, params.loss)
        with single_threaded_blas():
            if held_out is None:
                splits = split_rows(self.cv, rows, self._strata(rows), groups)
                folds = cross_folds(rows, params, splits, metric.from_moments, search.n_threads)
            else:
                if groups is not None:
                    warn(
                        "groups is ignored, since X_val and y_val take the place of cv.",
                        FoldWarning,
                    )
                validation = self._validation_rows(held_out, params.loss)
                folds = held_out_folds(rows, params, validation, metric.from_moments)
            scale = self._fit_folds(params, search, folds, metric, progress)
        warn_of_extreme_cells(rows, scale, self._names())

    def _fit_folds(
        self,
        params: Params,
        search: Search,
        folds: Folds,
        metric: Metric,
        progress: Progress | None,
    ) -> Floats:
        """Returns the scale of each column."""
        report, done = from_callback(progress), count(1)
        total = folds.n_folds * (len(search.alphas) + 1) + 1
        choice = cross_validate(params, search, folds, metric, lambda: report(next(done), total))
        curves, point, training, path, last_level = choice
        t = float(times_at(path, curves.levels)[point[1]])
        self._set_fitted(
            params._replace(tol=last_level), folds.whole, training, path, t, curves.relax
        )
        self.cv_curves_, self.level_ = curves, float(curves.levels[point[1]])
        self.cv_loss_ = float(curves.mean[point])
        self.cv_loss_se_ = float(curves.standard_error[point])
        self.cv_score_ = cv_score(params, search, folds, metric, choice)
        report(total, total)
        warn_of_choice(params, search, folds.whole, choice, t)
        return training.scale

    def _validation_rows(self, held_out: Inputs, loss: Loss) -> Rows:
        return self._rows(held_out, "_val")

    def _strata(self, rows: Rows) -> Indices | None:
        """The labels that an integer `cv` spreads evenly over the folds."""
        return None


def validation_set(inputs: Inputs) -> Inputs | None:
    if inputs.X is not None and inputs.y is not None:
        return inputs
    if any(part is not None for part in inputs):
        raise ValueError("a validation set needs both X_val and y_val")
    return None


def _refit_alone(params: Params, sample: Sample, model: Models) -> Models | None:
    """The refit of the variables in `model`; None if all of them are unpenalised already.

    They are standardised afresh, so that penalty factors do not sway a fit of least norm.
    """
    used = np.flatnonzero(model.coefs.reshape(-1, sample.n_features).any(axis=0))
    columns = np.union1d(used, params.included)
    if len(columns) == len(params.included):
        return None
    included, constraints = np.searchsorted(columns, params.included), params.constraints
    reduced = params._replace(included=included, constraints=constraints.for_refit(columns))
    training = standardized_problem(sample.select(columns), reduced)
    fitted = _checked_refit(training, ~np.isin(columns, params.included))
    coefs = np.zeros_like(model.coefs)
    coefs[..., columns] = fitted.coefs
    return Models(coefs, fitted.intercepts)


def _checked_refit(training: StandardizedProblem, support: Mask) -> Models:
    fit = refit(training, support)
    warn_of_refit(fit, fit.separated or training.is_separable(np.zeros_like(fit.coefs)))
    return training.models(fit.coefs[None])
