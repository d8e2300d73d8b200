"""Training data as a standardised problem, and the way back to the user's units.

The problem is free of units: its columns have variance one, and its gradient at t = 0 is a vector
of correlations. The intercept and the variables that are always included are minimised out.

Penalty factors and ``standardize=False`` then multiply each column by a factor of at most one.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow.descent import terms_along
from egflow.estimators._data import Models, Rows, is_least_squares
from egflow.estimators._extremes import extreme_columns
from egflow.estimators._moments import Moments, Sample
from egflow.estimators._params import Constraints, Params
from egflow.losses import Loss, family_of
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

Mask = NDArray[np.bool_]

_NEGLIGIBLE = 1e-13  # a correlation below this, about 500 ε, is rounding error
# A column with less than this fraction of its variance unexplained depends on the included ones.
_DEPENDENT = 10 * _NEGLIGIBLE
# The solvers' sparse Σ cannot hold the projection that `included` needs, so it is made
# dense. Past this many columns, such a problem is solved as the other losses are,
# instead.
_MOST_DENSE_COLUMNS = 512


class StandardizedProblem(ABC):
    """The problem that the solvers take, for one training sample."""

    problem: Problem
    scale: Floats  # of each column: its standard deviation or, without an intercept, its RMS
    bounds: tuple[Floats, Floats] | None = None  # lower and upper, on the coefficients of `problem`
    residual_dof: float = np.inf  # rows less unpenalised terms; least squares needs none

    def __init__(
        self, scale: Floats, varies: Callable[[], Any], included: Indices, constraints: Constraints
    ) -> None:
        self.scale, self._included, self._constraints = scale, included, constraints
        self._multiplier = _multipliers(scale, varies, included, constraints)
        self.n_unpenalized = len(included) + constraints.fit_intercept
        self.selections: dict[tuple[int, ...], Indices] = {}  # a cache for `max_features`

    @property
    def multipliers(self) -> Floats:
        """The multipliers of the columns that may move; just a 1 if all are alike."""
        multiplier = self._multiplier
        return (
            np.ones(1) if multiplier is None or not multiplier.any() else multiplier[multiplier > 0]
        )

    @property
    def column_norms(self) -> Floats:
        """Each column's multiplier, which turns its coefficient into a standardised one."""
        return np.ones(len(self.scale)) if self._multiplier is None else self._multiplier

    def support(self, coefs: Floats) -> Mask:
        """For each row of `coefs`, which variables have a coefficient, in any class."""
        return np.asarray((coefs != 0).reshape(len(coefs), -1, len(self.scale)).any(axis=1))

    def projected(self, coefs: Floats, gradient: Floats) -> Floats:
        """`gradient`, with a zero wherever an active bound blocks descent."""
        if self.bounds is None:
            return gradient
        lower, upper = self.bounds
        return np.where(np.where(gradient > 0, coefs > lower, coefs < upper), gradient, 0.0)

    def is_separable(self, coefs: Floats) -> bool:
        """Whether the loss has no minimum in the unpenalised terms and the variables of `coefs`.

        A coefficient that heads for a finite bound does not count.
        """
        return False

    def models(self, coefs: Floats, tol: float = 0.0) -> Models:
        """The models that the rows of `coefs`, coefficients of `problem`, stand for.

        Where the unpenalised terms must be searched for, they are good to `tol`.
        """
        slopes, intercepts = self._from_start(coefs, tol)
        if self.bounds is None or self._constraints.bounds is None:
            return Models(slopes, intercepts)
        lower, upper = self._constraints.bounds
        slopes += np.clip(0.0, lower, upper)
        # A change of units must neither carry a coefficient past its bound nor leave it short.
        slopes = np.where((coefs <= self.bounds[0]).reshape(slopes.shape), lower, slopes)
        slopes = np.where((coefs >= self.bounds[1]).reshape(slopes.shape), upper, slopes)
        return Models(np.clip(slopes, lower, upper), intercepts)

    def restricted(self, columns: Indices) -> Problem:
        """`problem`, with the same coefficients, but a gradient only in those of `columns`."""
        kept = np.zeros(len(self.scale))
        kept[columns] = 1.0
        return self._restricted(kept)

    @abstractmethod
    def _restricted(self, kept: Floats) -> Problem: ...

    @abstractmethod
    def _from_start(self, coefs: Floats, tol: float) -> Models:
        """As `models`, with each slope measured from where it is at t = 0."""

    def _set_bounds(self, units: Floats) -> None:
        """`units` turn the coefficients of `problem` into the user's; 0 if they have no effect."""
        if self._constraints.bounds is not None:
            start = np.clip(0.0, *self._constraints.bounds)
            n_classes = self.problem.n_features // len(units)
            lower, upper = (
                np.tile((bound - start) / np.where(units > 0, units, 1.0), n_classes)
                for bound in self._constraints.bounds
            )
            self.bounds = lower, upper


def standardized_problem(sample: Sample, params: Params) -> StandardizedProblem:
    loss, included, constraints = params.loss, params.included, params.constraints
    if not sample.weight:
        raise ValueError("sample_weight is zero for every row of the training data")
    if (start := constraints.start) is not None:
        sample = _starting_from(sample, start)
    if isinstance(sample, Moments):
        sample = sample if constraints.fit_intercept else _about_zero(sample)
        cov, xy, scale = standardize_moments(sample.scatter, sample.weight)
        return _LeastSquaresProblem(
            GramCovariance(cov), xy, sample.mean, scale, included, constraints
        )
    rows = sample.counted()
    too_sparse = sparse.issparse(rows.X) and len(included) and rows.n_features > _MOST_DENSE_COLUMNS
    if not is_least_squares(loss) or too_sparse:
        return _GeneralProblem(rows, loss, included, constraints)
    weights, unitless = (
        rows.normalized_weights,
        standardize if constraints.fit_intercept else _scaled_only,
    )
    columns, response = unitless(rows.X, weights), unitless(rows.response[:, None], weights, "y")
    root, design = np.sqrt(weights), columns.values
    if sparse.issparse(design):
        design = scale_sparse_rows(design, root)
    else:
        design *= root[:, None]
    xy = (root * response.values[:, 0]) @ design
    mean, scale = np.append(columns.mean, response.mean), np.append(columns.scale, response.scale)
    covariance = covariance_of(design, columns.shift)
    return _LeastSquaresProblem(covariance, xy, mean, scale, included, constraints)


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


def _scaled_only(design: Any, weights: Floats, name: str = "X") -> Standardized:
    """As `standardize`, about zero: each column gets a root mean square of one."""
    values = design.astype(np.float64)
    with np.errstate(over="ignore"):
        squares = weights @ (values.multiply(values) if sparse.issparse(values) else values**2)
    check_variances(name, squares, weights @ abs(values))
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


def _multipliers(
    scale: Floats, varies: Callable[[], Any], included: Indices, constraints: Constraints
) -> Floats | None:
    """What multiplies each standardised column. The largest is one, so only ratios matter."""
    if constraints.factors is None and constraints.standardize:
        return None
    multiplier = np.where(varies(), 1.0 if constraints.standardize else scale, 0.0)
    multiplier[included] = 0.0
    if constraints.factors is not None:
        multiplier /= constraints.factors
    return np.asarray(multiplier / (multiplier.max() or 1.0))


class _LeastSquaresProblem(StandardizedProblem):
    """Least squares. The included columns are projected out (Frisch–Waugh–Lovell).

    `mean` and `scale` are those of the columns of X and, last, of y.
    """

    problem: LeastSquares

    def __init__(
        self,
        covariance: Covariance,
        xy: Floats,
        mean: Floats,
        scale: Floats,
        included: Indices,
        constraints: Constraints,
    ) -> None:
        variances = covariance.diagonal
        super().__init__(scale[:-1], lambda: variances > 0, included, constraints)
        self._mean, self._units = mean, scale[-1] / scale[:-1]
        yy = 1.0
        if len(included):
            across = covariance.block(included, np.arange(len(xy)))
            inverse = pseudo_inverse(across[:, included])
            rank = round(float(np.sum(inverse * across[:, included])))
            self.n_unpenalized = rank + constraints.fit_intercept
            # The regressions of y and of every column on the included ones.
            self._y_on_included, self._x_on_included = inverse @ xy[included], inverse @ across
            covariance = _residual_covariance(covariance, included, across, self._x_on_included)
            yy = max(1.0 - float(xy[included] @ self._y_on_included), _NEGLIGIBLE)
            xy = np.where(covariance.diagonal > 0, xy - self._y_on_included @ across, 0.0)
        if np.abs(xy).max() <= _NEGLIGIBLE:
            xy = np.zeros_like(xy)
        self.problem = LeastSquares.from_covariance(covariance, xy, yy)
        if self._multiplier is not None:
            self.problem = _rescaled(self.problem, self._multiplier)
        self._set_bounds(
            self._units if self._multiplier is None else self._units * self._multiplier
        )

    def _restricted(self, kept: Floats) -> Problem:
        return _rescaled(self.problem, kept)

    def _from_start(self, coefs: Floats, tol: float) -> Models:
        coefs = coefs if self._multiplier is None else coefs * self._multiplier
        slopes = coefs * self._units
        if len(self._included):
            rest = self._y_on_included - coefs @ self._x_on_included.T
            slopes[:, self._included] = rest * self._units[self._included]
        return Models(slopes, self._mean[-1] - slopes @ self._mean[:-1])


def _rescaled(problem: LeastSquares, multiplier: Floats) -> LeastSquares:
    """The problem whose columns are scaled by `multiplier`."""
    cov = problem.covariance
    if isinstance(cov, FactorCovariance):
        cov = FactorCovariance(cov.factor * multiplier[:, None])
    elif isinstance(cov, SparseCovariance):
        cov = SparseCovariance(sparse.diags_array(multiplier) @ cov.factor, cov.shift * multiplier)
    else:
        cov = GramCovariance(cov.dense() * np.outer(multiplier, multiplier))
    return LeastSquares.from_covariance(cov, problem.xy * multiplier, problem.yy)


def _residual_covariance(
    covariance: Covariance, included: Indices, across: Floats, regressions: Floats
) -> Covariance:
    """Σ of what the included columns leave unexplained; exactly zero where that is nothing."""
    left = covariance.diagonal - np.einsum("ij,ij->j", across, regressions) > _DEPENDENT
    left[included] = False
    if isinstance(covariance, FactorCovariance):
        factor = covariance.factor
        return FactorCovariance((factor - regressions.T @ factor[included]) * left[:, None])
    cov = covariance.dense() - across.T @ regressions
    return GramCovariance((cov + cov.T) / 2 * np.outer(left, left))


def _explained_by(columns: Standardized, included: Indices, weights: Floats) -> Mask:
    """Which columns are linear in the `included` ones.

    Their gradient is zero, but only to the accuracy of the unpenalised terms. Left in, they would
    follow that error.
    """
    values = columns.values
    covariates = _dense(values[:, included]) - columns.shift[included]
    across = (covariates.T * weights) @ values  # no shift, as the covariates are centred if need be
    explained = np.einsum("ij,ij->j", across, pseudo_inverse(across[:, included]) @ across)
    return np.asarray(explained >= 1 - _DEPENDENT)


def _dense(values: Any) -> Floats:
    return np.asarray(values.toarray() if sparse.issparse(values) else values)


class _GeneralProblem(StandardizedProblem):
    """Any loss. The unpenalised terms are minimised out by Newton's method, at every β."""

    def __init__(self, rows: Rows, loss: Loss, included: Indices, constraints: Constraints) -> None:
        self._rows, self._loss, self._has_intercept = rows, loss, constraints.fit_intercept
        columns = self._columns()
        spread = np.atleast_1d(np.ptp(rows.response))
        check_variances("y", np.minimum(spread, 1.0) ** 2, spread)  # only underflow is refused
        super().__init__(
            columns.scale, lambda: abs(columns.values).sum(axis=0) > 0, included, constraints
        )
        self._mean = columns.mean
        # Where only residuals matter, a large offset in y need not cost digits.
        shifts = self._has_intercept and family_of(loss).of_residual
        self._origin = rows.median(rows.response) if shifts else 0.0
        self._penalized = (
            np.ones(rows.n_features) if self._multiplier is None else self._multiplier.copy()
        )
        self._penalized[included] = 0.0
        if len(included):
            self._penalized[_explained_by(columns, included, rows.normalized_weights)] = 0.0
        self._objective = self._objective_of(columns, self._penalized)
        self.problem = GeneralizedLinear.from_objective(self._objective)
        self.residual_dof = len(rows.y) - self.n_unpenalized
        self._set_bounds(self._objective.unit * self._penalized / self.scale)

    def is_separable(self, coefs: Floats) -> bool:
        if self.bounds is not None:
            coefs = coefs * np.isinf(np.where(coefs < 0, *self.bounds))
        return self._objective.recedes(np.flatnonzero(self.support(coefs[None])))

    def _columns(self) -> Standardized:
        unitless = standardize if self._has_intercept else _scaled_only
        columns, X = unitless(self._rows.X, self._rows.normalized_weights), self._rows.X
        if self._has_intercept and not sparse.issparse(X):
            # The intercept takes up any centre. A mean near a far cell would wipe out the others.
            for d, median in extreme_columns(self._rows, columns.scale).items():
                columns.values[:, d], columns.mean[d] = (
                    (X[:, d] - median) / columns.scale[d],
                    median,
                )
        return columns

    def _objective_of(self, columns: Standardized, multiplier: Floats) -> LinearObjective:
        """It takes over `columns`."""
        rows, included, weights = self._rows, self._included, self._rows.normalized_weights
        covariates = _dense(columns.values[:, included])
        ones = np.ones((len(weights), int(self._has_intercept)))
        base = np.column_stack([ones, covariates - columns.shift[included]])
        offset = np.zeros(len(weights)) if rows.offset is None else rows.offset
        row_loss = RowLoss(self._loss, rows.y - self._origin, weights)
        design = _times_columns(columns.values, multiplier)
        objective = LinearObjective(design, row_loss, base, offset, columns.shift * multiplier)
        objective.normalize()
        return objective

    def _restricted(self, kept: Floats) -> Problem:
        objective = self._objective_of(self._columns(), self._penalized * kept)
        return GeneralizedLinear.from_objective(objective)

    def _from_start(self, coefs: Floats, tol: float) -> Models:
        terms = terms_along(self._objective, coefs, tol)
        if terms.ndim == 3:  # what is common to all classes has no effect
            terms -= terms.mean(axis=1, keepdims=True)
        slopes = self._objective.unit * self._penalized * coefs.reshape(*terms.shape[:-1], -1)
        slopes[..., self._included] = terms[..., int(self._has_intercept) :]
        slopes /= self.scale
        intercepts = terms[..., 0] if self._has_intercept else np.zeros(terms.shape[:-1])
        return Models(slopes, self._origin + intercepts - slopes @ self._mean)
