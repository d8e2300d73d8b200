"""The regressor whose α and t are chosen by an information criterion."""

from itertools import count
from typing import Any, Self

from egflow._support.arrays import Floats
from egflow._support.messages import Message
from egflow._support.progress import Progress, from_callback
from egflow.estimators import _dask
from egflow.estimators._base import Inputs
from egflow.estimators._criteria import criterion_for, minimize
from egflow.estimators._diagnostics import warn_of_minimum
from egflow.estimators._extremes import warn_of_extreme_cells
from egflow.estimators._moments import FoldMoments, Sample, summarize
from egflow.estimators._parallel import single_threaded_blas
from egflow.estimators._params import DEFAULT_ALPHAS, Params, check_alphas
from egflow.estimators._regressor import _Regressor
from egflow.estimators._standardize import standardized_problem
from egflow.losses import Loss, Squared, family_of


class ElasticGradientRegressorIC(_Regressor):
    """`ElasticGradientRegressor` with α and t chosen by an information criterion.

    It traces one exact flow for each α and computes the degrees of freedom along it, so it needs
    neither folds nor random numbers. A path is stopped once its criterion cannot recover.

    Parameters
    ----------
    alphas : floats in [0, 1], default=(0.1, 0.2, …, 0.9)
        The mixing weights to try; scikit-learn calls them ``l1_ratio``.
    criterion : {"aicc", "aic", "bic"}, default="aicc"
        AICc needs no estimate of the noise, and so also serves more columns than rows.
    noise_variance : float, optional
        For "aic" and "bic", in the units of y². By default least squares estimates it.
    always_include, max_features, unpenalized_refit
        As for `ElasticGradientRegressor`. The refit follows the choice and does not affect it.
        Without `max_features`, a path ends with a warning at max(300, n) variables.
    tol : float, default=1e-5
        The lowest level that is tried: max|gradient| as a fraction of its first value.
    penalty_factors, fit_intercept, standardize, momentum
        As for `ElasticGradientRegressor`.
    loss, positive, lower_bounds, upper_bounds, step
        The flow has only their defaults. `ElasticGradientRegressorCV` takes other values.

    Attributes
    ----------
    criterion_curves_ : CriterionCurves
    level_, criterion_value_ : float
        The chosen level, and the criterion there.
    df_ : float
        The degrees of freedom there, with one for the intercept and each variable always included.
    noise_variance_ : float or None
        That which "aic" or "bic" used.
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
    PathWarning
        If `df_` is in doubt, since the model lies after a tie or a branch point.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = ElasticGradientRegressorIC(alphas=[0.5]).fit(X, y)
    >>> round(model.score(X, y), 1)
    0.5
    """

    solver = "flow"

    def __init__(
        self,
        alphas: Any = DEFAULT_ALPHAS,
        *,
        criterion: str = "aicc",
        noise_variance: float | None = None,
        always_include: Any = None,
        max_features: int | None = None,
        unpenalized_refit: bool = False,
        tol: float = 1e-5,
        penalty_factors: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        momentum: float = 0.0,
        loss: str | Loss = "squared",
        positive: bool = False,
        lower_bounds: Any = None,
        upper_bounds: Any = None,
        step: float | str = "auto",
    ) -> None:
        self.alphas = alphas
        self.criterion = criterion
        self.noise_variance = noise_variance
        self.always_include = always_include
        self.max_features = max_features
        self.unpenalized_refit = unpenalized_refit
        self.tol = tol
        self.penalty_factors = penalty_factors
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.momentum = momentum
        self.loss = loss
        self.positive = positive
        self.lower_bounds = lower_bounds
        self.upper_bounds = upper_bounds
        self.step = step

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        offset: Any = None,
        progress: Progress | None = None,
    ) -> Self:
        """Choose α and t, and fit. The arguments are as for `ElasticGradientRegressorCV.fit`.

        A weight counts as that many copies of its row, so the criterion's n is the weights' sum.
        """
        self._check_flow_suffices()
        if _dask.is_dask(X):
            self._check_moments_suffice(offset=offset)
            moments = FoldMoments.from_dask(X, y, sample_weight, n_folds=1)
            return self.fit_moments(moments, progress=progress)
        rows = self._rows(Inputs(X, y, sample_weight, offset))
        params = self._params(self._loss_for(rows))
        scale = self._fit_sample(params, summarize(rows, params.loss), progress)
        warn_of_extreme_cells(rows, scale, self._names())
        return self

    def fit_moments(self, moments: FoldMoments, *, progress: Progress | None = None) -> Self:
        """Choose α and t, and fit, on all the rows that were added to `moments`."""
        self._check_flow_suffices()
        params, parts = self._parts_of(moments)
        self._fit_sample(params, sum(parts[1:], parts[0]).denoised(), progress)
        return self

    def _fit_sample(self, params: Params, sample: Sample, progress: Progress | None) -> Floats:
        """Returns the scale of each column."""
        alphas, training = check_alphas(self.alphas), standardized_problem(sample, params)
        criterion = criterion_for(self.criterion, self.noise_variance, sample, training)
        report, done = from_callback(progress), count(1)
        with single_threaded_blas():
            curves, point, path, last_level = minimize(
                criterion, params, training, alphas, lambda: report(next(done), len(alphas))
            )
            if t := float(curves.times[point]):
                path.degrees_of_freedom(t, fixed="gradient")  # for its warnings
        self._set_fitted(params._replace(tol=last_level), sample, training, path, t, 0.0)
        self.criterion_curves_, self.level_ = curves, float(curves.levels[point[1]])
        self.criterion_value_, self.df_ = float(curves.values[point]), float(curves.df[point])
        self.noise_variance_ = criterion.noise_variance
        warn_of_minimum(params, sample, training, path, t)
        return training.scale

    def _check_flow_suffices(self) -> None:
        reason = "{criterion} needs the degrees of freedom of the exact flow, which "
        advice = "; choose by cross-validation instead"
        if family_of(self.loss).loss is not Squared:
            obstacle = "exists only for the squared loss, not {other!r}"
            raise ValueError(Message(reason + obstacle + advice, other=self.loss))
        is_given = {
            "positive": self.positive,
            "lower_bounds": self.lower_bounds is not None,
            "upper_bounds": self.upper_bounds is not None,
            "step": self.step != "auto",
        }
        for name in filter(is_given.get, is_given):
            raise ValueError(Message(reason + "cannot take {" + name + "}" + advice))
