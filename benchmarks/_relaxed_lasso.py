"""The relaxed lasso of Hastie, Tibshirani and Tibshirani (2020), from scikit-learn's lasso path."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lasso_path


def relaxed_lasso(X, y, folds):
    """Coefficients and intercept, at the penalty and relaxation γ of least cross-validated error.

    The grids are glmnet's: 100 penalties down to a hundredth (or, with more rows than columns,
    a ten-thousandth) of the largest, and five blends with least squares on the lasso's variables.
    """
    Z = (X - X.mean(axis=0)) / _scale(X)
    largest = np.abs(Z.T @ (y - y.mean())).max() / len(y)
    penalties = largest * np.geomspace(1, 1e-2 if len(y) < X.shape[1] else 1e-4, 100)
    errors = 0.0
    for train, test in folds.split(X):
        coefs, intercepts = _blended_path(X[train], y[train], penalties)
        errors = errors + ((coefs @ X[test].T + intercepts[..., None] - y[test]) ** 2).sum(axis=-1)
    gamma, penalty = np.unravel_index(errors.argmin(), errors.shape)
    coefs, intercepts = _blended_path(X, y, penalties[: penalty + 1])
    return coefs[gamma, penalty], intercepts[gamma, penalty]


def _blended_path(X, y, penalties):
    mean, scale = X.mean(axis=0), _scale(X)
    Z, centred = (X - mean) / scale, y - y.mean()
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        lasso = lasso_path(Z, centred, alphas=penalties)[1].T
    lasso[np.abs(lasso) < 1e-12 * y.std()] = 0.0  # rounding, at the largest penalty
    unshrunk, known = np.zeros_like(lasso), {}
    for row, used in zip(unshrunk, lasso != 0, strict=True):
        if (key := used.tobytes()) not in known:
            known[key] = np.linalg.lstsq(Z[:, used], centred)[0]
        row[used] = known[key]
    coefs = (lasso + np.multiply.outer(np.linspace(0, 1, 5), unshrunk - lasso)) / scale
    return coefs, y.mean() - coefs @ mean


def _scale(X):
    return np.where(np.ptp(X, axis=0) > 0, X.std(axis=0), 1.0)
