"""One λ for a large model on wide data, where no block of Σ may be built."""

import numpy as np

from egflow._support.arrays import Floats, Mask
from egflow.problem import Covariance, FactorCovariance, SparseCovariance

_MAX_NEWTON_STEPS = 200  # only ends a stall; the caller tests the KKT conditions
_MAX_HALVINGS = 30  # of the backtracking line search, whose last step is then 2e-9 of the first


def dual_newton(
    covariance: Covariance, xy: Floats, lasso: float, ridge: float, dual: Floats, tol: float
) -> Floats:
    """Semismooth Newton on the dual, wᵀΣw / 2 + ‖S(c − Σw)‖² / 2·ridge; S soft-thresholds.

    Its minimum is at w = β. A step predicts the support from the gradient and solves on it, so
    any number of variables may enter or leave at once.
    """

    def excess(product: Floats) -> Floats:
        return np.asarray(xy - product - np.clip(xy - product, -lasso, lasso))

    def value(point: Floats, product: Floats) -> float:
        return float(point @ product + np.sum(excess(product) ** 2) / ridge)

    product = covariance.times(dual)
    for _ in range(_MAX_NEWTON_STEPS):
        signs = np.sign(excess(product))
        coefs = solve_on(covariance, signs != 0, ridge, xy - lasso * signs, dual, tol)
        reached = covariance.times(coefs)
        if np.array_equal(np.sign(excess(reached)), signs):
            break
        before = value(dual, product)
        for step in 0.5 ** np.arange(_MAX_HALVINGS):
            trial = dual + step * (coefs - dual), product + step * (reached - product)
            if value(*trial) < before:
                dual, product = trial
                break
        else:
            break  # no progress is left above rounding error
    return np.where(np.sign(coefs) == signs, coefs, 0.0)


def solve_on(
    covariance: Covariance, support: Mask, ridge: float, right: Floats, start: Floats, tol: float
) -> Floats:
    """Solve (Σ + ridge · I)β = right on the variables `support`, the others being zero."""
    from scipy import linalg
    from scipy.sparse.linalg import LinearOperator, cg

    coefs = start * support
    if isinstance(covariance, FactorCovariance):
        factor = covariance.factor[support]  # Woodbury's identity leaves an n × n system
        small = linalg.cho_factor(factor.T @ factor + ridge * np.eye(factor.shape[1]))
        for _ in range(2):  # the identity cancels when ridge is small, so refine
            rest = right[support] - factor @ (coefs[support] @ factor) - ridge * coefs[support]
            coefs[support] += (rest - factor @ linalg.cho_solve(small, rest @ factor)) / ridge
        return coefs
    assert isinstance(covariance, SparseCovariance)
    rows, shift = covariance.factor[np.flatnonzero(support)], covariance.shift[support]
    columns = rows.T
    operator = LinearOperator(
        (len(shift), len(shift)),
        lambda v: rows @ (columns @ v) - shift * (shift @ v) + ridge * v,
        dtype=float,
    )
    accuracy = 0.1 * tol * np.abs(right).max()
    coefs[support] = cg(operator, right[support], coefs[support], rtol=0.0, atol=accuracy)[0]
    return coefs
