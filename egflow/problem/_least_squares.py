"""The paper's problem: least squares, kept as its moments Σ and c."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from egflow._support.arrays import Floats
from egflow._support.checks import (
    as_design,
    as_floats,
    as_normalized_weights,
    as_vector,
    check_number,
    invalid,
)
from egflow._support.messages import Message
from egflow.problem._covariance import Covariance, GramCovariance, covariance_of
from egflow.problem._problem import Problem
from egflow.problem._standardize import center, scale_sparse_rows, standardize

# A user's moments may be off by this much: in Σ as correlations, and in how c and yᵀy fit Σ.
_COV_ROUNDING = 1e-10
_FIT_ROUNDING = 1e-6


class LeastSquares(Problem):
    """The loss ‖y − Xβ‖² / 2n, on the data as given: no centring, no scaling.

    Parameters
    ----------
    X : array, data frame or sparse matrix of shape (n, p)
    y : array of shape (n,) or (n, 1)
    sample_weight : array of shape (n,), optional
        An integer weight acts as that many copies of its row.
    names : sequence of str, optional
        Labels for the variables; by default the columns of a data frame.

    Attributes
    ----------
    xy : array of shape (p,)
        c = Xᵀy / n, which is minus the gradient at β = 0.
    yy : float
        yᵀy / n, which is twice the loss at β = 0.

    Examples
    --------
    >>> problem = LeastSquares([[2.0, 0.0], [0.0, 2.0]], [2.0, 4.0])
    >>> problem.gradient([1.0, 0.0]).round(12)
    array([ 0., -4.])
    """

    xy: Floats
    yy: float
    covariance: Covariance
    unrounded: tuple[Any, Any] | None = None  # Σ and c if given as fractions, for `precise_flow`

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        names: Sequence[object] | None = None,
    ) -> None:
        self._set_data(*_check_data(X, y, sample_weight))
        self._set_names(getattr(X, "columns", None) if names is None else names)

    @classmethod
    def standardized(
        cls,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        names: Sequence[object] | None = None,
    ) -> Self:
        """The problem with y centred and each column of X at mean 0 and variance 1."""
        design, response, weights = _check_data(X, y, sample_weight)
        scaled = standardize(design, weights)
        problem = cls.__new__(cls)
        problem._set_data(scaled.values, center(response, weights)[0], weights, scaled.shift)
        problem._set_names(getattr(X, "columns", None) if names is None else names)
        return problem

    @classmethod
    def from_moments(
        cls,
        cov: ArrayLike,
        xy: ArrayLike,
        *,
        yy: float | None = None,
        names: Sequence[object] | None = None,
    ) -> Self:
        """The problem with Σ = `cov` and c = `xy`. Without `yy`, the least loss is zero."""
        matrix = as_floats("cov", cov)
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
            raise ValueError(f"cov must be a square matrix, but has shape {matrix.shape}")
        vector = as_vector("xy", xy, len(matrix), "rows in cov").copy()
        explained = _check_moments(matrix, vector)
        total = explained if yy is None else check_number("yy", yy)
        if not explained * (1 - _FIT_ROUNDING) <= total < np.inf:
            raise ValueError(f"yy must be finite and at least the {explained:g} that X explains")
        problem = cls.from_covariance(GramCovariance((matrix + matrix.T) / 2), vector, total)
        problem._set_names(getattr(cov, "columns", None) if names is None else names)
        if any(np.asarray(given).dtype == object for given in (cov, xy)):
            problem.unrounded = np.array(cov, dtype=object), np.array(xy, dtype=object)
        return problem

    @classmethod
    def from_covariance(
        cls, covariance: Covariance, xy: Floats, yy: float, names: Sequence[object] | None = None
    ) -> Self:
        """For moments that egflow computed itself, and so need not check."""
        problem = cls.__new__(cls)
        problem._set_moments(covariance, xy, yy)
        problem._set_names(names)
        return problem

    @cached_property
    def cov(self) -> Floats:
        """Σ = XᵀX / n as a dense matrix. On wide data no solver asks for it."""
        matrix = self.covariance.dense()
        matrix.flags.writeable = False
        return matrix

    @property
    def largest_eigenvalue(self) -> float:
        """The largest eigenvalue of Σ, the paper's M."""
        return self.covariance.largest_eigenvalue

    def loss(self, coefs: ArrayLike) -> Floats:
        beta = self._check_coefs(coefs)
        change = np.sum(beta * (self.covariance.times(beta) / 2 - self.xy), axis=-1)
        return np.maximum(self.yy / 2 + change, 0.0)  # type: ignore[no-any-return]

    def gradient(self, coefs: ArrayLike) -> Floats:
        return self.covariance.times(self._check_coefs(coefs)) - self.xy

    def __repr__(self) -> str:
        return f"<LeastSquares of {self.n_features} variables>"

    def _set_data(
        self, design: Any, response: Floats, weights: Floats, shift: Floats | None = None
    ) -> None:
        root = np.sqrt(weights)
        if sparse.issparse(design):
            design = scale_sparse_rows(design, root)
        else:
            n, p = design.shape  # a wide design is kept, and then read column by column
            design = np.multiply(design, root[:, None], order="F" if p > n else "C")
        response = root * response
        with np.errstate(over="ignore", invalid="ignore"):
            self._set_moments(covariance_of(design, shift), response @ design, response @ response)
        tiny = np.finfo(float).tiny
        for name, underflows in [("X", self.covariance.diagonal < tiny), ("y", self.yy < tiny)]:
            if np.any(underflows & (self.xy != 0)):
                raise ValueError(f"{name} is too small for double precision: its squares underflow")

    def _set_moments(self, covariance: Covariance, xy: Floats, yy: Any) -> None:
        for name, squares in [("X", covariance.diagonal), ("y", yy)]:
            if not np.isfinite(squares).all():
                raise ValueError(f"{name} is too large for double precision: its squares overflow")
        self.covariance, self.xy, self.yy = covariance, np.ascontiguousarray(xy), float(yy)
        self.n_features = len(xy)


def _check_data(X: Any, y: ArrayLike, sample_weight: Any) -> tuple[Any, Floats, Floats]:
    design = as_design(X)
    n = design.shape[0]
    return design, as_vector("y", y, n, "rows in X"), as_normalized_weights(sample_weight, n)


def _check_moments(cov: Floats, xy: Floats) -> float:
    """Refuse moments that no data could have; return cᵀΣ⁺c."""
    # Judged as correlations, so that the units of one variable cannot hide a fault in another.
    scale = np.sqrt(np.abs(cov.diagonal()))
    scale[scale == 0] = 1.0
    correlation = cov / np.outer(scale, scale)
    if np.abs(correlation - correlation.T).max() > _COV_ROUNDING:
        raise invalid("cov", "is not symmetric")
    eigenvalues, vectors = np.linalg.eigh(correlation)
    if eigenvalues[0] < -_COV_ROUNDING * eigenvalues[-1]:
        raise invalid(
            "cov",
            "is not positive semi-definite: scaled to a unit diagonal, "
            f"it has the eigenvalue {eigenvalues[0]:.3g}",
        )
    parts = (xy / scale) @ vectors
    kept = eigenvalues > len(cov) * np.finfo(float).eps * eigenvalues[-1]
    if np.linalg.norm(parts[~kept]) > _FIT_ROUNDING * np.linalg.norm(parts):
        raise ValueError(
            Message("{xy} is not in the range of the singular {cov}, so the loss has no minimum")
        )
    return float(np.sum(parts[kept] ** 2 / eigenvalues[kept]))
