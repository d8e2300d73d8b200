"""Training data as a standardised problem, and the way back to the user's units.

The problem is free of units: its columns have variance one, and its gradient at t = 0 is a vector
of correlations. The intercept and the variables that are always included are minimised out.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow.estimators._sample import Models, Moments, Rows, Sample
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
    scale: Floats  # the standard deviation of each column
    bounds: tuple[Floats, Floats] | None = None  # lower and upper, on the coefficients of `problem`

    @abstractmethod
    def models(self, coefs: Floats, tol: float = 0.0) -> Models:
        """The models that the rows of `coefs`, coefficients of `problem`, stand for.

        Where the unpenalised terms must be searched for, they are good to `tol`.
        """


def prepare(sample: Sample, loss: Loss, included: Indices) -> Training:
    if not sample.weight:
        raise ValueError("sample_weight is zero for every row of the training data")
    if isinstance(sample, Moments):
        cov, xy, scale = standardize_moments(sample.scatter, sample.weight)
        return _SquaredTraining(GramCovariance(cov), xy, sample.mean, scale, included)
    rows = sample.counted()
    shares = rows.shares
    columns = standardize(rows.X, shares)
    too_sparse = sparse.issparse(rows.X) and len(included) and rows.n_features > _MOST_DENSE_COLUMNS
    if type(loss) is not Squared or too_sparse:
        return _GeneralTraining(rows, columns, loss, included)
    response = standardize(rows.response[:, None], shares, "y")
    root, design = np.sqrt(shares), columns.values
    if sparse.issparse(design):
        design = scale_sparse_rows(design, root)
    else:
        design *= root[:, None]
    xy = (root * response.values[:, 0]) @ design
    mean, scale = np.append(columns.mean, response.mean), np.append(columns.scale, response.scale)
    return _SquaredTraining(covariance_of(design, columns.shift), xy, mean, scale, included)


class _SquaredTraining(Training):
    """`mean` and `scale` are those of the columns of X and, last, of y."""

    def __init__(
        self, covariance: Covariance, xy: Floats, mean: Floats, scale: Floats, included: Indices
    ) -> None:
        self.scale, self._units = scale[:-1], scale[-1] / scale[:-1]
        self._mean, self._included = mean, included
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

    def models(self, coefs: Floats, tol: float = 0.0) -> Models:
        slopes = coefs * self._units
        if len(self._included):
            rest = self._y_on_included - coefs @ self._x_on_included.T
            slopes[:, self._included] = rest * self._units[self._included]
        return Models(slopes, self._mean[-1] - slopes @ self._mean[:-1])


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
    def __init__(self, rows: Rows, columns: Standardized, loss: Loss, included: Indices) -> None:
        spread = np.atleast_1d(np.ptp(rows.response))
        check_variances("y", np.minimum(spread, 1.0) ** 2, spread)  # a large y is the loss's affair
        design, shares = columns.values, rows.shares
        self.scale, self._mean, self._included = columns.scale, columns.mean, included
        # Where only residuals matter, a large offset in y need not cost digits.
        self._origin = rows.median(rows.response) if family_of(loss).of_residual else 0.0
        covariates = design[:, included]
        others = np.ones(rows.n_features)
        others[included] = 0.0
        if sparse.issparse(design):
            covariates, design = covariates.toarray(), design @ sparse.diags_array(others)
        else:
            design *= others
        base = np.column_stack([np.ones(len(shares)), covariates - columns.shift[included]])
        offset = np.zeros(len(shares)) if rows.offset is None else rows.offset
        row_loss = RowLoss(loss, rows.y - self._origin, shares)
        self._objective = LinearObjective(design, row_loss, base, offset, columns.shift * others)
        self._objective.normalize()
        self.problem = GeneralizedLinear.from_objective(self._objective)

    def models(self, coefs: Floats, tol: float = 0.0) -> Models:
        terms = self._objective.terms_along(coefs, tol)
        if terms.ndim == 3:  # what is common to all classes has no effect
            terms -= terms.mean(axis=1, keepdims=True)
        slopes = self._objective.unit * coefs.reshape(*terms.shape[:-1], -1)
        slopes[..., self._included] = terms[..., 1:]
        slopes /= self.scale
        return Models(slopes, self._origin + terms[..., 0] - slopes @ self._mean)
