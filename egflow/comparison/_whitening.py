"""A problem in uncorrelated variables."""

import numpy as np

from egflow._support.arrays import Floats
from egflow.problem import FactorCovariance, LeastSquares, SparseCovariance

_MAX_SPARSE_VARIABLES = 5000  # their Σ, of 200 MB, has to be built and decomposed


def whiten(problem: LeastSquares) -> LeastSquares:
    """The same fit in uncorrelated variables of unit variance, so that Σ = I.

    X becomes XΣ^(−1/2), the whitening that stays closest to the columns, and keeps their
    names. If Σ is singular, X becomes its principal components pc1, pc2, …, rescaled.

    Examples
    --------
    >>> white = whiten(LeastSquares.from_moments([[4, 0], [0, 9]], [2, 6]))
    >>> white.cov.tolist(), white.xy.tolist()
    ([[1.0, 0.0], [0.0, 1.0]], [1.0, 2.0])
    """
    if not isinstance(problem, LeastSquares):
        raise ValueError(f"problem must be a LeastSquares, not {type(problem).__name__}")
    eigenvalues, vectors = _principal_axes(problem)
    kept = eigenvalues > problem.n_features * np.finfo(float).eps * eigenvalues[-1]
    if not kept.any():
        raise ValueError("problem cannot be whitened: every column of X is zero")
    xy = (problem.xy @ vectors[:, kept]) / np.sqrt(eigenvalues[kept])
    if len(xy) == problem.n_features:
        xy, names = vectors @ xy, problem.names
    else:
        xy, names = xy[::-1], tuple(f"pc{d + 1}" for d in range(len(xy)))
    total = max(problem.yy, float(xy @ xy))
    return LeastSquares.from_moments(np.eye(len(xy)), xy, yy=total, names=names)


def _principal_axes(problem: LeastSquares) -> tuple[Floats, Floats]:
    """The eigenvalues of Σ in rising order, and their vectors as columns."""
    covariance, p = problem.covariance, problem.n_features
    if isinstance(covariance, FactorCovariance):
        vectors, singular_values, _ = np.linalg.svd(covariance.factor, full_matrices=False)
        return singular_values[::-1] ** 2, vectors[:, ::-1]
    if isinstance(covariance, SparseCovariance) and p > _MAX_SPARSE_VARIABLES:
        raise ValueError(
            f"problem cannot be whitened: its {p} sparse columns would become dense, and at most "
            f"{_MAX_SPARSE_VARIABLES} may"
        )
    return np.linalg.eigh(problem.cov)
