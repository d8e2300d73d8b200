"""One λ on a growing set of variables, for any form of Σ and without building a wide one.

A working-set method: add the variables that most violate the KKT conditions, find their signs by
coordinate descent (Friedman, Hastie and Tibshirani, 2010), and solve exactly for those signs.
"""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from egflow._net.dual_newton import dual_newton
from egflow._support.arrays import Floats, Indices
from egflow.problem import GramCovariance, LeastSquares

_SMALL_BLOCK = 32  # up to here, a sweep in Python costs less than a call of scikit-learn
_LARGEST_BLOCK = 1000  # on wide data, a larger model is solved by products with Σ alone
_MIN_GROWTH = (
    50  # the working set may grow by half, or by this many, so a small one needs one round
)
_MAX_ROUNDS = 200  # only ends a stall, which `elastic_net` then warns of
# Times the size and the diagonal of a block. That exceeds the rounding error of Cholesky's method,
# of the order of size · ε, so that a singular block can be factorised.
_JITTER = 1e-13
# Relative; a smaller pivot or singular value counts as zero. A few times _LARGEST_BLOCK · ε.
_RANK_RTOL = 1e-12
# The least ridge of a proximal step, relative to the mean variance. The condition number of its
# linear systems is then at most about 1000 p.
_MIN_CURVATURE = 1e-3


@dataclass(frozen=True)
class Penalized:
    """The loss plus `lasso` · ‖β‖₁ + `ridge` · ‖β‖₂² / 2."""

    problem: LeastSquares
    lasso: float
    ridge: float

    def violations(self, coefs: Floats) -> Floats:
        """How far each variable is from its KKT condition, whatever its units."""
        neg_grad = self._neg_grad(coefs)
        outside = np.maximum(np.abs(neg_grad) - self.lasso, 0.0)
        return (
            np.where(coefs == 0, outside, np.abs(neg_grad - self.lasso * np.sign(coefs)))
            / self._gradient_scale
        )

    def minimize(self, start: Floats, tol: float) -> Floats:
        """Solve on a working set of variables, and enlarge it until the KKT conditions hold."""
        coefs = start.copy()
        covariance = self.problem.covariance
        for _ in range(_MAX_ROUNDS):
            violations = self.violations(coefs)
            if violations.max() <= tol:
                break
            working = _working_set(coefs, violations)
            if len(working) > _LARGEST_BLOCK and not isinstance(covariance, GramCovariance):
                return self._minimize_large(coefs, tol)
            block, xy = covariance.block(working, working), self.problem.xy[working]
            hessian = block + self.ridge * np.eye(len(xy))
            if len(working) <= _SMALL_BLOCK:
                rough = _sweep(hessian, xy, self.lasso, coefs[working])
            else:
                rough = self._coordinate_descent(block, xy, coefs[working])
            coefs[working] = _solve_for_signs(hessian, xy, self.lasso, rough)
        return coefs if self.ridge else self._minimum_norm(coefs, tol)

    @cached_property
    def _gradient_scale(self) -> Floats:
        variances = self.problem.covariance.diagonal
        scale = np.sqrt(np.where(variances > 0, variances, 1.0))
        return np.asarray(scale * (np.abs(self.problem.xy / scale).max() or 1.0))

    def _neg_grad(self, coefs: Floats) -> Floats:
        return self.problem.xy - self.problem.covariance.times(coefs) - self.ridge * coefs

    def _coordinate_descent(self, block: Floats, xy: Floats, start: Floats) -> Floats:
        """Some sweeps of scikit-learn's coordinate descent, to find the signs."""
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.linear_model import enet_path

        strength = self.lasso + self.ridge
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # we check the conditions ourselves
            # Given the moments, it reads only the shape of X and the norm of y.
            _, coefs, _ = enet_path(
                np.zeros((1, len(xy))),
                np.sqrt([self.problem.yy]),
                l1_ratio=self.lasso / strength,
                alphas=[strength],
                precompute=block,
                Xy=xy,
                coef_init=start,
                check_input=False,
                tol=0.0,
                max_iter=30,
            )
        return np.array(coefs[:, 0])

    def _minimum_norm(self, coefs: Floats, tol: float) -> Floats:
        """Where the lasso has many solutions, take that of least norm: duplicates are equal."""
        neg_grad = self._neg_grad(coefs)
        tied = np.flatnonzero(
            (self.lasso - np.abs(neg_grad) <= tol * self._gradient_scale) | (coefs != 0)
        )
        if not 1 < len(tied) <= _LARGEST_BLOCK:
            return coefs
        block = self.problem.covariance.block(tied, tied)
        if linalg.lapack.dpstrf(block, tol=_RANK_RTOL * block.max())[2] == len(tied):  # full rank
            return coefs
        shortest = np.zeros_like(coefs)
        shortest[tied] = linalg.lstsq(block, block @ coefs[tied], cond=_RANK_RTOL)[0]
        return shortest if self.violations(shortest).max() <= tol else coefs

    def _minimize_large(self, coefs: Floats, tol: float) -> Floats:
        """The proximal point method: adding ρ‖β − β_last‖²/2 makes each step well conditioned."""
        covariance = self.problem.covariance
        rho = max(_MIN_CURVATURE * covariance.diagonal.mean() - self.ridge, 0.0)
        for _ in range(_MAX_ROUNDS):
            xy = self.problem.xy + rho * coefs
            coefs = dual_newton(covariance, xy, self.lasso, self.ridge + rho, coefs, tol)
            if self.violations(coefs).max() <= tol or not rho:
                break
        return coefs


def _working_set(coefs: Floats, violations: Floats) -> Indices:
    """The support, and the other variables with the largest KKT violations."""
    support = np.flatnonzero(coefs)
    violators = np.flatnonzero((violations > 0) & (coefs == 0))
    growth = max(len(support) // 2, _MIN_GROWTH)
    return np.union1d(
        support, violators[np.argsort(-violations[violators], kind="stable")[:growth]]
    )


def _sweep(hessian: Floats, xy: Floats, lasso: float, coefs: Floats) -> Floats:
    """One sweep of coordinate descent, to find the signs. Modifies `coefs`."""
    for d, row in enumerate(hessian):
        neg_grad = xy[d] - row @ coefs + row[d] * coefs[d]
        coefs[d] = (neg_grad - np.sign(neg_grad) * lasso) / row[d] if abs(neg_grad) > lasso else 0.0
    return coefs


def _solve_for_signs(hessian: Floats, xy: Floats, lasso: float, coefs: Floats) -> Floats:
    """The exact minimum among the signs of `coefs`; a variable that reaches zero drops out.

    This is an active-set step. It modifies `coefs`.
    """
    while (support := np.flatnonzero(coefs)).size:
        block, beta = hessian[support[:, None], support], coefs[support]
        neg_grad = xy[support] - block @ beta - lasso * np.sign(beta)
        np.fill_diagonal(block, block.diagonal() * (1 + _JITTER * len(support)))
        _, change, failed = linalg.lapack.dposv(block, neg_grad)
        if failed:
            break  # Σ is indefinite by rounding: coordinate descent goes on alone
        overshoot = -change / beta
        blocking = np.argmax(overshoot)
        coefs[support] += change / max(overshoot[blocking], 1.0)
        if overshoot[blocking] < 1:
            break
        coefs[support[blocking]] = 0.0
    return coefs
