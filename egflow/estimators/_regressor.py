"""The two regressors."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from egflow._support.arrays import Floats
from egflow._support.checks import as_floats, as_vector, check_count
from egflow._support.messages import warn
from egflow._support.progress import Progress
from egflow.estimators import _dask
from egflow.estimators._base import (
    CrossValidated,
    FixedTime,
    Inputs,
    LinearEstimator,
    validation_set,
)
from egflow.estimators._data import Models, Rows
from egflow.estimators._folds import moment_folds
from egflow.estimators._huber_scale import residual_deviation
from egflow.estimators._moments import FoldMoments, Moments
from egflow.estimators._parallel import single_threaded_blas
from egflow.estimators._params import DEFAULT_ALPHAS, Params, check_search
from egflow.estimators._scoring import metric_for
from egflow.losses import FAMILIES, Loss, Squared, family_of


class _Regressor(RegressorMixin, LinearEstimator):  # type: ignore[misc]
    loss: str | Loss
    _needs_offset = False  # whether the last fit was given one

    def predict(self, X: Any, *, offset: ArrayLike | None = None) -> Any:
        """The mean of y for each row of X. Dask input gives a lazy Dask array.

        A model that was fitted with an `offset` warns if it is given none.
        """
        check_is_fitted(self, "coef_")
        if offset is None and self._needs_offset:
            warn(
                "The model was fitted with an offset, but predicts without one, as if it were 0. "
                "Pass offset to predict and score; zeros, if that is meant. scikit-learn's named "
                "scorers cannot pass it on, but metadata routing brings it to score."
            )
        if _dask.is_dask(X) and offset is None:
            return _dask.predict(X, self._mean)
        return self._mean(X, offset)

    def score(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
    ) -> float:
        """R² of the predictions, whatever the loss."""
        return float(r2_score(y, self.predict(X, offset=offset), sample_weight=sample_weight))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = family_of(self.loss).target == "counts"
        return tags

    def _mean(self, X: Any, offset: ArrayLike | None = None) -> Floats:
        prediction = self._linear_prediction(X)
        if offset is not None:
            prediction += as_vector("offset", offset, len(prediction), "rows in X")
        return self.loss_.mean(prediction)

    def _rows(self, inputs: Inputs, suffix: str = "") -> Rows:
        rows = super()._rows(inputs, suffix)
        if not suffix:
            self._needs_offset = rows.offset is not None and bool(rows.offset.any())
        return rows

    def _target(self, y: Any, suffix: str) -> Floats:
        return as_floats(f"y{suffix}", y)

    def _loss_for(self, rows: Rows) -> Loss:
        loss = self.loss if isinstance(self.loss, Loss) else _named_loss(self.loss, rows)
        if loss.check_target(rows.y).ndim != 1:
            raise ValueError("a regressor's loss must have one prediction for each row")
        return loss

    def _set_model(self, model: Models) -> None:
        self.coef_, self.intercept_ = model.coefs[0], float(model.intercepts[0])

    def _parts_of(self, moments: FoldMoments) -> tuple[Params, list[Moments]]:
        if not isinstance(moments, FoldMoments) or not moments.n_rows:
            raise ValueError(f"moments must be a FoldMoments with some rows, not {moments!r}")
        self._check_moments_suffice()
        self.n_features_in_, self._needs_offset = moments._folds[0].n_features, False
        if moments.names is not None:
            self.feature_names_in_ = np.array(moments.names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self._params(Squared()), moments._folds

    def _check_moments_suffice(self, **arguments: Any) -> None:
        """Refuse what moments cannot do. `arguments` are those of `fit` that Dask input lacks."""
        if family_of(self.loss).loss is not Squared:
            raise ValueError(f"chunks and Dask input need the squared loss, not {self.loss!r}")
        for name, value in arguments.items():
            if value is not None:
                raise ValueError(f"{name} cannot be used with Dask input")


class ElasticGradientRegressor(_Regressor, FixedTime):
    """Linear regression by elastic gradient descent or flow, stopped at time `t`.

    X and y are standardised, so the model does not depend on their units, and the intercept is
    not penalised. To have `alpha` and `t` chosen, use `ElasticGradientRegressorCV`.

    Parameters
    ----------
    alpha : float in [0, 1], default=0.5
        The mixing weight, which scikit-learn calls ``l1_ratio``: 0 is like ridge, 1 like lasso.
    t : float, optional
        When to stop, on the clock of the standardised problem; ``path_.times`` shows its range.
        By default the end: the unpenalised fit, unless `max_features` comes first.
    loss : {"squared", "huber", "poisson"} or egflow.losses.Loss, default="squared"
        "huber" is linear beyond 1.345 robust standard deviations of the residuals of a pilot fit,
        which depends on the data alone. ``loss_.delta`` is that threshold.
    solver : {"descent", "flow"}, default="descent"
        Descent with automatic steps, or the exact flow (squared loss only).
    always_include : column indices, column names or a boolean mask, optional
        Variables that are in every model and, like the intercept, not penalised.
    max_features : int, optional
        The path ends before it would hold more variables, those always included among them.
    unpenalized_refit : bool, default=False
        Fit the chosen variables again, without stopping early.
    tol : float, default=1e-8
        The path ends when max|gradient| has fallen to this fraction of its first value.
    relax : float in [0, 1], default=0
        The weight of the unpenalised refit of the variables chosen at `t`, as in the relaxed lasso.
    positive : bool, default=False
        No coefficient may be negative.
    lower_bounds, upper_bounds : float or array of shape (p,), optional
        Limits on the coefficients, in the units of `coef_`. If they exclude 0, the path starts at
        the nearer one, and the variable is in every model.
    penalty_factors : array of shape (p,), optional
        As glmnet's ``penalty.factor``: the path is that of each standardised column divided by its
        factor. Only ratios matter; 0 always includes the variable, and infinity excludes it.
    fit_intercept : bool, default=True
        If false, the intercept is 0 and nothing is centred.
    standardize : bool, default=True
        If false, the columns keep their own units.
    step : float or "auto", default="auto"
        A number is the paper's Δt, on the clock of `t`, and gives its iteration.
    momentum : float in [0, 1), default=0
        The paper's γ. It changes the models only with a fixed `step`; otherwise just the clock.

    Attributes
    ----------
    coef_ : array of shape (p,)
        In the units of X and y.
    intercept_ : float
    alpha_, t_ : float
        Where the model lies. `t_` is less than `t` if the path ends first.
    relax_ : float
        The weight of the unpenalised refit in the model. `path_` has none of it.
    path_ : FittedPath
    stop_reason_ : StopReason
    loss_ : egflow.losses.Loss
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Warns
    -----
    EmptyModelWarning
        If no variable is selected, though `t` is not 0. It says why.
    EndOfPathWarning
        If counts of zero are separable from the rest, so that the Poisson loss has no minimum.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> model = ElasticGradientRegressor(alpha=0.9, max_features=3).fit(X, y)
    >>> list(X.columns[model.coef_ != 0])
    ['bmi', 'bp', 's5']
    """

    def __init__(
        self,
        alpha: float = 0.5,
        *,
        t: float | None = None,
        loss: str | Loss = "squared",
        solver: str = "descent",
        always_include: Any = None,
        max_features: int | None = None,
        unpenalized_refit: bool = False,
        tol: float = 1e-8,
        relax: float = 0.0,
        positive: bool = False,
        lower_bounds: Any = None,
        upper_bounds: Any = None,
        penalty_factors: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        step: float | str = "auto",
        momentum: float = 0.0,
    ) -> None:
        self.alpha = alpha
        self.t = t
        self.loss = loss
        self.solver = solver
        self.always_include = always_include
        self.max_features = max_features
        self.unpenalized_refit = unpenalized_refit
        self.tol = tol
        self.relax = relax
        self.positive = positive
        self.lower_bounds = lower_bounds
        self.upper_bounds = upper_bounds
        self.penalty_factors = penalty_factors
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.step = step
        self.momentum = momentum

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Self:
        """Fit to an array, data frame, sparse matrix or Dask collection.

        An integer weight acts as that many copies of its row; one number weighs every row.
        `offset` is added to the linear prediction; for counts it is the logarithm of the exposure.
        """
        if _dask.is_dask(X):
            self._check_moments_suffice(offset=offset)
            return self.fit_moments(FoldMoments.from_dask(X, y, sample_weight, n_folds=1))
        self._fit(Inputs(X, y, sample_weight, offset))
        return self

    def fit_moments(self, moments: FoldMoments) -> Self:
        """Fit to all the rows that were added to `moments`."""
        params, parts = self._parts_of(moments)
        self._fit_sample(params, sum(parts[1:], parts[0]).denoised())
        return self


class ElasticGradientRegressorCV(_Regressor, CrossValidated):
    """`ElasticGradientRegressor` with α and t chosen by cross-validation or a validation set.

    Each fold is standardised on its own. Folds are compared at equal *level*, the fraction of its
    first value to which max|gradient| has fallen, and `t_` is the time at which the path of all
    the data reaches the chosen level.

    Parameters
    ----------
    alphas : floats in [0, 1], default=(0.1, 0.2, …, 0.9)
        The mixing weights to try; scikit-learn calls them ``l1_ratio``.
    cv : int, scikit-learn splitter or iterable of splits, default=5
        An integer gives consecutive folds, as ``KFold`` does; on Dask input, rows dealt in turn.
    rule : {"min", "1se"}, default="min"
        The least validation loss, or the earliest point of that path within one standard error.
    loss, solver, always_include, max_features, unpenalized_refit
        As for `ElasticGradientRegressor`. The refit follows the choice and does not affect it.
    tol : float, default=1e-5
        The lowest level that is tried. Every α runs until it overfits, or to level 0.001; the best
        goes on towards `tol` if its validation loss is still falling there.
    n_jobs : int, optional
        The number of threads; -1 for all cores. The result does not depend on it.
    relax : bool, default=False
        Also try five weights on the unpenalised refit of each model's variables, add α = 1 to the
        default `alphas`, and take the smallest model that validates nearly as well as the best.
        The plain estimator takes the weight as ``relax=relax_``.
    scoring : str or callable, optional
        A scikit-learn scorer to choose by, in place of the validation loss.
    positive, lower_bounds, upper_bounds, penalty_factors, fit_intercept, standardize
        As for `ElasticGradientRegressor`.
    step, momentum
        Likewise.
    full_paths : bool, default=False
        Follow every α to level 0.001, even where its folds overfit and their validation loss has
        risen. That is slower, and finds a second dip that the default would miss.

    Attributes
    ----------
    cv_curves_ : ValidationCurves
    level_ : float
        The chosen level.
    cv_loss_, cv_loss_se_ : float
        The mean validation loss there, and its standard error.
    cv_score_ : float
        The fraction of the intercept's validation loss that is removed: R², or deviance explained.
        With `scoring`, the mean score.
    coef_, intercept_, alpha_, t_, relax_, path_, stop_reason_, loss_
        As for `ElasticGradientRegressor`. The path goes on past `t_`.
    n_features_in_, feature_names_in_
        As in scikit-learn.

    Warns
    -----
    EndOfPathWarning
        If the best point is at the end of the path.
    EmptyModelWarning
        If no variable is selected. It says why.
    FoldWarning
        If `groups` cannot be respected, or folds or validation rows had to be left out.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> model = ElasticGradientRegressorCV(rule="1se").fit(*load_diabetes(return_X_y=True))
    >>> round(model.cv_score_, 1)
    0.5
    """

    __metadata_request__fit: ClassVar = {"groups": True}  # as a grouped splitter asks for them

    def __init__(
        self,
        alphas: Any = DEFAULT_ALPHAS,
        *,
        cv: Any = 5,
        rule: str = "min",
        loss: str | Loss = "squared",
        solver: str = "descent",
        always_include: Any = None,
        max_features: int | None = None,
        unpenalized_refit: bool = False,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        relax: bool = False,
        scoring: Any = None,
        positive: bool = False,
        lower_bounds: Any = None,
        upper_bounds: Any = None,
        penalty_factors: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        step: float | str = "auto",
        momentum: float = 0.0,
        full_paths: bool = False,
    ) -> None:
        self.alphas = alphas
        self.cv = cv
        self.rule = rule
        self.loss = loss
        self.solver = solver
        self.always_include = always_include
        self.max_features = max_features
        self.unpenalized_refit = unpenalized_refit
        self.tol = tol
        self.n_jobs = n_jobs
        self.relax = relax
        self.scoring = scoring
        self.positive = positive
        self.lower_bounds = lower_bounds
        self.upper_bounds = upper_bounds
        self.penalty_factors = penalty_factors
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.step = step
        self.momentum = momentum
        self.full_paths = full_paths

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        groups: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        sample_weight_val: Any = None,
        offset_val: Any = None,
        progress: Progress | None = None,
    ) -> Self:
        """Choose α and t, and fit to all of X.

        Parameters
        ----------
        X, y, sample_weight, offset
            As for `ElasticGradientRegressor.fit`.
        groups : array of shape (n,), optional
            Rows of one group stay in one fold, if `cv` is an integer or a grouped splitter.
        X_val, y_val, sample_weight_val, offset_val : optional
            A validation set, which then takes the place of `cv`.
        progress : callable, optional
            Called as ``progress(done, total)`` after each path.
        """
        held_out = validation_set(Inputs(X_val, y_val, sample_weight_val, offset_val))
        if _dask.is_dask(X):
            self._check_moments_suffice(offset=offset, groups=groups, X_val=X_val)
            check_search(self, has_rows=False)  # before the pass over the data
            n_folds = check_count("cv, for Dask input,", 5 if self.cv is None else self.cv, 2)
            moments = FoldMoments.from_dask(X, y, sample_weight, n_folds=n_folds)
            return self.fit_moments(moments, progress=progress)
        if held_out and (offset is None) != (offset_val is None):
            raise ValueError("offset and offset_val must be given together")
        self._fit(Inputs(X, y, sample_weight, offset), held_out, groups, progress)
        return self

    def fit_moments(self, moments: FoldMoments, *, progress: Progress | None = None) -> Self:
        """Choose α and t over the folds of `moments`, whatever `cv` is, and fit to all of them."""
        params, parts = self._parts_of(moments)
        if sum(part.weight > 0 for part in parts) < 2:
            raise ValueError("cross-validation needs rows in at least two folds of the moments")
        search = check_search(self, has_rows=False)
        metric = metric_for(self, search.scoring, params.loss)
        with single_threaded_blas():
            self._fit_folds(params, search, moment_folds(parts), metric, progress)
        return self

    def _validation_rows(self, held_out: Inputs, loss: Loss) -> Rows:
        rows = super()._validation_rows(held_out, loss)
        loss.check_target(rows.y)
        return rows


def _named_loss(name: object, rows: Rows) -> Loss:
    offered = [family for family in FAMILIES if not family.classifies]
    if family_of(name) not in offered:
        names = ", ".join(f'"{family.alias or family.name}"' for family in offered)
        raise ValueError(f"loss must be {names} or an egflow.losses.Loss, not {name!r}")
    return family_of(name).make(lambda: residual_deviation(rows))
