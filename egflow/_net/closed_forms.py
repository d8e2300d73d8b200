"""The elastic net where it has a closed form: for a diagonal Σ, and for ridge."""

import numpy as np

from egflow._net.dual_newton import solve_on
from egflow._support.arrays import Floats
from egflow.problem import FactorCovariance, GramCovariance, LeastSquares

_NEGLIGIBLE_CORRELATION = 1e-14  # about 50 ε: the rounding error of a product with Σ


def is_diagonal(problem: LeastSquares) -> bool:
    """Judged by what Σ does to one generic vector, so that the matrix is never built."""
    variances = problem.covariance.diagonal
    scale = np.sqrt(np.where(variances > 0, variances, 1.0))
    probe = np.random.default_rng(0).uniform(1, 2, problem.n_features) / scale
    off_diagonal = problem.covariance.times(probe) - variances * probe
    return bool(np.abs(off_diagonal / scale).max() <= _NEGLIGIBLE_CORRELATION)


def soft_threshold_path(xy: Floats, variances: Floats, alpha: float, lambdas: Floats) -> Floats:
    """Equation 9 at each λ, for uncorrelated variables of any variance."""
    excess = xy - np.clip(xy, -alpha * lambdas[:, None], alpha * lambdas[:, None])
    curvature = variances + (1 - alpha) * lambdas[:, None]
    return np.divide(excess, curvature, out=np.zeros_like(excess), where=curvature > 0)


def ridge_path(problem: LeastSquares, strengths: Floats, tol: float) -> Floats:
    """(Σ + λI)⁺c for each λ."""
    covariance, p = problem.covariance, problem.n_features
    varying = covariance.diagonal > 0
    if isinstance(covariance, GramCovariance):
        values, vectors = np.linalg.eigh(covariance.matrix)
    elif isinstance(covariance, FactorCovariance):
        vectors, singular_values, _ = np.linalg.svd(covariance.factor, full_matrices=False)
        values = singular_values**2
    else:
        coefs = np.zeros((len(strengths), p))
        previous = np.zeros(p)
        for k in np.argsort(-strengths):
            previous = solve_on(covariance, varying, strengths[k], problem.xy, previous, tol)
            coefs[k] = previous
        return coefs
    kept = values > len(values) * np.finfo(float).eps * values.max()
    values, vectors = values[kept], vectors[:, kept] * varying[:, None]
    return np.asarray((problem.xy @ vectors) / (values + strengths[:, None]) @ vectors.T)
