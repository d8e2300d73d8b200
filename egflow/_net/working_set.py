"""One λ on a growing set of variables, for any form of Σ and without building a wide one."""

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
_LEAST_ROOM = 50  # so many variables may always join the working set
_MAX_ROUNDS = 200
_JITTER = 1e-13  # relative to the diagonal; lets a singular block be factorised
_SINGULAR = 1e-12  # relative; a smaller pivot or singular value counts as zero
_LEAST_CURVATURE = 1e-3  # of a proximal step, relative to the mean variance


@dataclass(frozen=True)
class Penalized:
    """The loss plus `lasso` · ‖β‖₁ + `ridge` · ‖β‖₂² / 2."""

    problem: LeastSquares
    lasso: float
    ridge: float

    def violations(self, coefs: Floats) -> Floats:
        """How far each variable is from its optimality condition, whatever its units."""
        pull = self._pull(coefs)
        outside = np.maximum(np.abs(pull) - self.lasso, 0.0)
        return (
            np.where(coefs == 0, outside, np.abs(pull - self.lasso * np.sign(coefs))) / self._units
        )

    def minimize(self, start: Floats, tol: float) -> Floats:
        """Solve on a working set of variables, and enlarge it until no other wants to enter."""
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
                rough = self._descend(block, xy, coefs[working])
            coefs[working] = _finish(hessian, xy, self.lasso, rough)
        return coefs if self.ridge else self._share(coefs, tol)

    @cached_property
    def _units(self) -> Floats:
        variances = self.problem.covariance.diagonal
        scale = np.sqrt(np.where(variances > 0, variances, 1.0))
        return np.asarray(scale * (np.abs(self.problem.xy / scale).max() or 1.0))

    def _pull(self, coefs: Floats) -> Floats:
        return self.problem.xy - self.problem.covariance.times(coefs) - self.ridge * coefs

    def _descend(self, block: Floats, xy: Floats, start: Floats) -> Floats:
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

    def _share(self, coefs: Floats, tol: float) -> Floats:
        """Where the lasso has many solutions, prefer the shortest: copies then share equally."""
        pull = self._pull(coefs)
        tied = np.flatnonzero((self.lasso - np.abs(pull) <= tol * self._units) | (coefs != 0))
        if not 1 < len(tied) <= _LARGEST_BLOCK:
            return coefs
        block = self.problem.covariance.block(tied, tied)
        if linalg.lapack.dpstrf(block, tol=_SINGULAR * block.max())[2] == len(tied):  # full rank
            return coefs
        shared = np.zeros_like(coefs)
        shared[tied] = linalg.lstsq(block, block @ coefs[tied], cond=_SINGULAR)[0]
        return shared if self.violations(shared).max() <= tol else coefs

    def _minimize_large(self, coefs: Floats, tol: float) -> Floats:
        """Proximal steps: a pull towards the last point keeps each of them well conditioned."""
        covariance = self.problem.covariance
        anchor = max(_LEAST_CURVATURE * covariance.diagonal.mean() - self.ridge, 0.0)
        for _ in range(_MAX_ROUNDS):
            xy = self.problem.xy + anchor * coefs
            coefs = dual_newton(covariance, xy, self.lasso, self.ridge + anchor, coefs, tol)
            if self.violations(coefs).max() <= tol or not anchor:
                break
        return coefs


def _working_set(coefs: Floats, violations: Floats) -> Indices:
    """The model, and the variables that most want to join it."""
    inside = np.flatnonzero(coefs)
    waiting = np.flatnonzero((violations > 0) & (coefs == 0))
    room = max(len(inside) // 2, _LEAST_ROOM)
    return np.union1d(inside, waiting[np.argsort(-violations[waiting], kind="stable")[:room]])


def _sweep(hessian: Floats, xy: Floats, lasso: float, coefs: Floats) -> Floats:
    """One sweep of coordinate descent, to find the signs."""
    for d, row in enumerate(hessian):
        pull = xy[d] - row @ coefs + row[d] * coefs[d]
        coefs[d] = (pull - np.sign(pull) * lasso) / row[d] if abs(pull) > lasso else 0.0
    return coefs


def _finish(hessian: Floats, xy: Floats, lasso: float, coefs: Floats) -> Floats:
    """The exact minimum among the signs of `coefs`; a variable that reaches zero drops out."""
    while (inside := np.flatnonzero(coefs)).size:
        block, beta = hessian[inside[:, None], inside], coefs[inside]
        pull = xy[inside] - block @ beta - lasso * np.sign(beta)
        np.fill_diagonal(block, block.diagonal() * (1 + _JITTER * len(inside)))
        _, change, failed = linalg.lapack.dposv(block, pull)
        if failed:
            break  # Σ is indefinite by rounding: coordinate descent goes on alone
        overshoot = -change / beta
        blocking = np.argmax(overshoot)
        coefs[inside] += change / max(overshoot[blocking], 1.0)
        if overshoot[blocking] < 1:
            break
        coefs[inside[blocking]] = 0.0
    return coefs
