"""Training data as a standardised problem, and the way back to the user's units.

The problem is free of units: its columns have variance one, and its gradient at t = 0 is a vector
of correlations. The intercept and the variables that are always included are minimised out.

Penalty factors and ``standardize=False`` then multiply each column by a *gain* of at most one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow.descent import terms_along
from egflow.estimators._sample import Models, Moments, Rows, Sample
from egflow.estimators._treatment import Treatment
from egflow.losses import Loss, Squared, family_of
from egflow.problem import (
    Covariance,
    FactorCovariance,
    GeneralizedLinear,
    GramCovariance,
    LeastSquares,
    LinearObjective,
    Problem,
    RowLoss,
    SparseCovariance,
    Standardized,
    check_variances,
    covariance_of,
    pseudo_inverse,
    scale_sparse_rows,
    standardize,
    standardize_moments,
)

# Correlations and shares of variance below this are rounding error.
_NEGLIGIBLE = 1e-13
# The solvers' sparse Σ has no room for the projection that `included` needs, so it is made
# dense. Past this many columns, such a problem goes the way of the other losses instead.
_MOST_DENSE_COLUMNS = 512


class Training(ABC):
    problem: Problem
    scale: Floats  # of each column: its standard deviation or, without an intercept, its RMS
    bounds: tuple[Floats, Floats] | None = None  # lower and upper, on the coefficients of `problem`

    def __init__(
        self, scale: Floats, varies: Callable[[], Any], included: Indices, treatment: Treatment
    ) -> None:
        self.scale, self._included, self._treatment = scale, included, treatment
        self._gain = _gains(scale, varies, included, treatment)
        self.admitted: dict[tuple[int, ...], Indices] = {}  # what `max_features` has worked out

    @property
    def gains(self) -> Floats:
        """Those of the columns that may move; just a 1 if there are no differences."""
        gain = self._gain
        return np.ones(1) if gain is None or not gain.any() else gain[gain > 0]

    @property
    def bound_arguments(self) -> dict[str, Any]:
        """`bounds`, as `elastic_descent` takes them."""
        return dict(zip(("lower_bounds", "upper_bounds"), self.bounds or (), strict=False))

    def models(self, coefs: Floats, tol: float = 0.0) -> Models:
        """The models that the rows of `coefs`, coefficients of `problem`, stand for.

        Where the unpenalised terms must be searched for, they are good to `tol`.
        """
        slopes, intercepts = self._from_start(coefs, tol)
        if self.bounds is None or self._treatment.bounds is None:
            return Models(slopes, intercepts)
        lower, upper = self._treatment.bounds
        slopes += np.clip(0.0, lower, upper)
        # A change of units must neither carry a coefficient past its bound nor leave it short.
        slopes = np.where((coefs <= self.bounds[0]).reshape(slopes.shape), lower, slopes)
        slopes = np.where((coefs >= self.bounds[1]).reshape(slopes.shape), upper, slopes)
        return Models(np.clip(slopes, lower, upper), intercepts)

    def narrowed(self, columns: Indices) -> Problem:
        """`problem`, with the same coefficients, of which only those of `columns` have a pull."""
        kept = np.zeros(len(self.scale))
        kept[columns] = 1.0
        return self._narrowed(kept)

    @abstractmethod
    def _narrowed(self, kept: Floats) -> Problem: ...

    @abstractmethod
    def _from_start(self, coefs: Floats, tol: float) -> Models:
        """As `models`, with each slope measured from where it is at t = 0."""

    def _set_bounds(self, units: Floats) -> None:
        """`units` turn the coefficients of `problem` into the user's; 0 if they have no effect."""
        if self._treatment.bounds is not None:
            start = np.clip(0.0, *self._treatment.bounds)
            n_classes = self.problem.n_features // len(units)
            lower, upper = (
                np.tile((bound - start) / np.where(units > 0, units, 1.0), n_classes)
                for bound in self._treatment.bounds
            )
            self.bounds = lower, upper


def prepare(
    sample: Sample, loss: Loss, included: Indices, treatment: Treatment | None = None
) -> Training:
    if not sample.weight:
        raise ValueError("sample_weight is zero for every row of the training data")
    treatment = treatment or Treatment()
    if (start := treatment.start) is not None:
        sample = _starting_from(sample, start)
    if isinstance(sample, Moments):
        sample = sample if treatment.fit_intercept else _about_zero(sample)
        cov, xy, scale = standardize_moments(sample.scatter, sample.weight)
        return _SquaredTraining(GramCovariance(cov), xy, sample.mean, scale, included, treatment)
    rows = sample.counted()
    too_sparse = sparse.issparse(rows.X) and len(included) and rows.n_features > _MOST_DENSE_COLUMNS
    if type(loss) is not Squared or too_sparse:
        return _GeneralTraining(rows, loss, included, treatment)
    shares, unitless = rows.shares, standardize if treatment.fit_intercept else _scaled_only
    columns, response = unitless(rows.X, shares), unitless(rows.response[:, None], shares, "y")
    root, design = np.sqrt(shares), columns.values
    if sparse.issparse(design):
        design = scale_sparse_rows(design, root)
    else:
        design *= root[:, None]
    xy = (root * response.values[:, 0]) @ design
    mean, scale = np.append(columns.mean, response.mean), np.append(columns.scale, response.scale)
    covariance = covariance_of(design, columns.shift)
    return _SquaredTraining(covariance, xy, mean, scale, included, treatment)


def _starting_from(sample: Sample, start: Floats) -> Sample:
    """The sample with the prediction of the coefficients `start` as an offset."""
    if isinstance(sample, Rows):
        if sample.y.ndim > 1:  # what is common to all classes has no effect
            return sample
        offset = sample.X @ start
        return replace(sample, offset=offset if sample.offset is None else offset + sample.offset)
    mix = np.append(-start, 1.0)
    origin, distance, scatter = sample.origin.copy(), sample.distance.copy(), sample.scatter.copy()
    origin[-1], distance[-1] = origin @ mix, distance @ mix
    scatter[-1] = scatter[:, -1] = across = scatter @ mix
    scatter[-1, -1] = max(across @ mix, 0.0)
    return Moments(sample.weight, origin, distance, scatter)


def _about_zero(moments: Moments) -> Moments:
    """The moments that a fit without an intercept sees."""
    mean, zeros = moments.mean, np.zeros_like(moments.origin)
    with np.errstate(over="ignore"):  # refused with the variances
        scatter = moments.scatter + np.outer(mean, moments.weight * mean)
    return Moments(moments.weight, zeros, zeros, scatter)


def _scaled_only(design: Any, shares: Floats, name: str = "X") -> Standardized:
    """As `standardize`, about zero: each column gets a root mean square of one."""
    values = design.astype(np.float64)
    with np.errstate(over="ignore"):
        squares = shares @ (values.multiply(values) if sparse.issparse(values) else values**2)
    check_variances(name, squares, shares @ abs(values))
    scale, zeros = np.where(squares > 0, np.sqrt(squares), 1.0), np.zeros_like(squares)
    return Standardized(_times_columns(values, 1 / scale), zeros, zeros, scale)


def _times_columns(design: Any, factors: Floats) -> Any:
    """A dense `design` is changed in place."""
    if (factors == 1).all():
        return design
    if sparse.issparse(design):
        return sparse.csc_array(design) @ sparse.diags_array(factors)
    design *= factors
    return design


def _gains(
    scale: Floats, varies: Callable[[], Any], included: Indices, treatment: Treatment
) -> Floats | None:
    """What multiplies each standardised column. The largest is one, so only ratios matter."""
    if treatment.factors is None and treatment.standardize:
        return None
    gain = np.where(varies(), 1.0 if treatment.standardize else scale, 0.0)
    gain[included] = 0.0
    if treatment.factors is not None:
        gain /= treatment.factors
    return np.asarray(gain / (gain.max() or 1.0))


class _SquaredTraining(Training):
    """`mean` and `scale` are those of the columns of X and, last, of y."""

    problem: LeastSquares

    def __init__(
        self,
        covariance: Covariance,
        xy: Floats,
        mean: Floats,
        scale: Floats,
        included: Indices,
        treatment: Treatment,
    ) -> None:
        variances = covariance.diagonal
        super().__init__(scale[:-1], lambda: variances > 0, included, treatment)
        self._mean, self._units = mean, scale[-1] / scale[:-1]
        yy = 1.0
        if len(included):
            across = covariance.block(included, np.arange(len(xy)))
            inverse = pseudo_inverse(across[:, included])
            # The regressions of y and of every column on the included ones.
            self._y_on_included, self._x_on_included = inverse @ xy[included], inverse @ across
            covariance = _residual_covariance(covariance, included, across, self._x_on_included)
            yy = max(1.0 - float(xy[included] @ self._y_on_included), _NEGLIGIBLE)
            xy = np.where(covariance.diagonal > 0, xy - self._y_on_included @ across, 0.0)
        if np.abs(xy).max() <= _NEGLIGIBLE:
            xy = np.zeros_like(xy)
        self.problem = LeastSquares.from_covariance(covariance, xy, yy)
        if self._gain is not None:
            self.problem = _with_gain(self.problem, self._gain)
        self._set_bounds(self._units if self._gain is None else self._units * self._gain)

    def _narrowed(self, kept: Floats) -> Problem:
        return _with_gain(self.problem, kept)

    def _from_start(self, coefs: Floats, tol: float) -> Models:
        coefs = coefs if self._gain is None else coefs * self._gain
        slopes = coefs * self._units
        if len(self._included):
            rest = self._y_on_included - coefs @ self._x_on_included.T
            slopes[:, self._included] = rest * self._units[self._included]
        return Models(slopes, self._mean[-1] - slopes @ self._mean[:-1])


def _with_gain(problem: LeastSquares, gain: Floats) -> LeastSquares:
    """The problem whose columns are `gain` times as large."""
    cov = problem.covariance
    if isinstance(cov, FactorCovariance):
        cov = FactorCovariance(cov.factor * gain[:, None])
    elif isinstance(cov, SparseCovariance):
        cov = SparseCovariance(sparse.diags_array(gain) @ cov.factor, cov.shift * gain)
    else:
        cov = GramCovariance(cov.dense() * np.outer(gain, gain))
    return LeastSquares.from_covariance(cov, problem.xy * gain, problem.yy)


def _residual_covariance(
    covariance: Covariance, included: Indices, across: Floats, regressions: Floats
) -> Covariance:
    """Σ of what the included columns leave unexplained; exactly zero where that is nothing."""
    left = covariance.diagonal - np.einsum("ij,ij->j", across, regressions) > 10 * _NEGLIGIBLE
    left[included] = False
    if isinstance(covariance, FactorCovariance):
        factor = covariance.factor
        return FactorCovariance((factor - regressions.T @ factor[included]) * left[:, None])
    cov = covariance.dense() - across.T @ regressions
    return GramCovariance((cov + cov.T) / 2 * np.outer(left, left))


class _GeneralTraining(Training):
    def __init__(self, rows: Rows, loss: Loss, included: Indices, treatment: Treatment) -> None:
        self._rows, self._loss, self._has_intercept = rows, loss, treatment.fit_intercept
        columns = self._columns()
        spread = np.atleast_1d(np.ptp(rows.response))
        check_variances("y", np.minimum(spread, 1.0) ** 2, spread)  # a large y is the loss's affair
        super().__init__(
            columns.scale, lambda: abs(columns.values).sum(axis=0) > 0, included, treatment
        )
        self._mean = columns.mean
        # Where only residuals matter, a large offset in y need not cost digits.
        shifts = self._has_intercept and family_of(loss).of_residual
        self._origin = rows.median(rows.response) if shifts else 0.0
        self._others = np.ones(rows.n_features) if self._gain is None else self._gain.copy()
        self._others[included] = 0.0
        self._objective = self._objective_of(columns, self._others)
        self.problem = GeneralizedLinear.from_objective(self._objective)
        self._set_bounds(self._objective.unit * self._others / self.scale)

    def _columns(self) -> Standardized:
        unitless = standardize if self._has_intercept else _scaled_only
        return unitless(self._rows.X, self._rows.shares)

    def _objective_of(self, columns: Standardized, gain: Floats) -> LinearObjective:
        """It takes over `columns`."""
        rows, included, shares = self._rows, self._included, self._rows.shares
        covariates = columns.values[:, included]
        covariates = covariates.toarray() if sparse.issparse(covariates) else covariates
        ones = np.ones((len(shares), int(self._has_intercept)))
        base = np.column_stack([ones, covariates - columns.shift[included]])
        offset = np.zeros(len(shares)) if rows.offset is None else rows.offset
        row_loss = RowLoss(self._loss, rows.y - self._origin, shares)
        design = _times_columns(columns.values, gain)
        objective = LinearObjective(design, row_loss, base, offset, columns.shift * gain)
        objective.normalize()
        return objective

    def _narrowed(self, kept: Floats) -> Problem:
        objective = self._objective_of(self._columns(), self._others * kept)
        return GeneralizedLinear.from_objective(objective)

    def _from_start(self, coefs: Floats, tol: float) -> Models:
        terms = terms_along(self._objective, coefs, tol)
        if terms.ndim == 3:  # what is common to all classes has no effect
            terms -= terms.mean(axis=1, keepdims=True)
        slopes = self._objective.unit * self._others * coefs.reshape(*terms.shape[:-1], -1)
        slopes[..., self._included] = terms[..., int(self._has_intercept) :]
        slopes /= self.scale
        intercepts = terms[..., 0] if self._has_intercept else np.zeros(terms.shape[:-1])
        return Models(slopes, self._origin + intercepts - slopes @ self._mean)
