"""Penalised least squares at one strength, for any form of Σ and without building a wide one."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from egflow._support.arrays import Floats, Indices, Mask
from egflow.problem import (
    Covariance,
    FactorCovariance,
    GramCovariance,
    LeastSquares,
    SparseCovariance,
)

_LARGEST_BLOCK = 1000  # on wide data, a larger model is solved by products with Σ alone
_MAX_ROUNDS = 200
_JITTER = 1e-13  # relative to the diagonal; lets a singular block be factorised


def ridge_path(problem: LeastSquares, strengths: Floats, tol: float) -> Floats:
    """(Σ + λI)⁺c for each λ."""
    covariance, p = problem.covariance, problem.n_features
    varying = covariance.diagonal > 0
    if isinstance(covariance, GramCovariance):
        values, vectors = linalg.eigh(covariance.matrix)
    elif isinstance(covariance, FactorCovariance):
        vectors, roots, _ = linalg.svd(covariance.factor, full_matrices=False)
        values = roots**2
    else:
        coefs = np.zeros((len(strengths), p))
        previous = np.zeros(p)
        for k in np.argsort(-strengths):
            previous = _solve_on(covariance, varying, strengths[k], problem.xy, previous, tol)
            coefs[k] = previous
        return coefs
    kept = values > len(values) * np.finfo(float).eps * values.max()
    values, vectors = values[kept], vectors[:, kept] * varying[:, None]
    return np.asarray((problem.xy @ vectors) / (values + strengths[:, None]) @ vectors.T)


@dataclass(frozen=True)
class Penalized:
    """The loss plus `lasso` · ‖β‖₁ + `ridge` · ‖β‖₂² / 2."""

    problem: LeastSquares
    lasso: float
    ridge: float

    def violations(self, coefs: Floats) -> Floats:
        """How far each variable is from its optimality condition, whatever its units."""
        pull = -self.problem.gradient(coefs) - self.ridge * coefs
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
            rough = self._descend(block, xy, coefs[working])
            coefs[working] = _finish(block + self.ridge * np.eye(len(xy)), xy, self.lasso, rough)
        return coefs if self.ridge else self._share(coefs, tol)

    @cached_property
    def _units(self) -> Floats:
        variances = self.problem.covariance.diagonal
        scale = np.sqrt(np.where(variances > 0, variances, 1.0))
        return np.asarray(scale * (np.abs(self.problem.xy / scale).max() or 1.0))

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
        pull = -self.problem.gradient(coefs)
        tied = np.flatnonzero((self.lasso - np.abs(pull) <= tol * self._units) | (coefs != 0))
        if not 1 < len(tied) <= _LARGEST_BLOCK:
            return coefs
        block = self.problem.covariance.block(tied, tied)
        if linalg.lapack.dpstrf(block, tol=1e-12 * block.max())[2] == len(tied):  # full rank
            return coefs
        shared = np.zeros_like(coefs)
        shared[tied] = linalg.lstsq(block, block @ coefs[tied], cond=1e-12)[0]
        return shared if self.violations(shared).max() <= tol else coefs

    def _minimize_large(self, coefs: Floats, tol: float) -> Floats:
        """Proximal steps: a pull towards the last point keeps each of them well conditioned."""
        covariance = self.problem.covariance
        anchor = max(1e-3 * covariance.diagonal.mean() - self.ridge, 0.0)
        for _ in range(_MAX_ROUNDS):
            xy = self.problem.xy + anchor * coefs
            coefs = _dual_newton(covariance, xy, self.lasso, self.ridge + anchor, coefs, tol)
            if self.violations(coefs).max() <= tol or not anchor:
                break
        return coefs


def _working_set(coefs: Floats, violations: Floats) -> Indices:
    """The model, and the variables that most want to join it."""
    inside = np.flatnonzero(coefs)
    waiting = np.flatnonzero((violations > 0) & (coefs == 0))
    room = max(len(inside) // 2, 50)
    return np.union1d(inside, waiting[np.argsort(-violations[waiting], kind="stable")[:room]])


def _finish(hessian: Floats, xy: Floats, lasso: float, coefs: Floats) -> Floats:
    """The exact minimum among the signs of `coefs`; a variable that reaches zero drops out."""
    while (inside := np.flatnonzero(coefs)).size:
        block, beta = hessian[np.ix_(inside, inside)], coefs[inside]
        pull = xy[inside] - block @ beta - lasso * np.sign(beta)
        block[np.diag_indices_from(block)] *= 1 + _JITTER * len(inside)
        try:
            change = linalg.cho_solve(linalg.cho_factor(block, check_finite=False), pull)
        except linalg.LinAlgError:
            break  # Σ is indefinite by rounding: coordinate descent goes on alone
        overshoot = -change / beta
        blocking = np.argmax(overshoot)
        coefs[inside] += change / max(overshoot[blocking], 1.0)
        if overshoot[blocking] < 1:
            break
        coefs[inside[blocking]] = 0.0
    return coefs


def _dual_newton(
    covariance: Covariance, xy: Floats, lasso: float, ridge: float, dual: Floats, tol: float
) -> Floats:
    """Newton's method on the dual, wᵀΣw / 2 + ‖shrink(c − Σw)‖² / 2·ridge, which is smooth.

    Its minimum is at w = β. A step guesses the model from the gradient and solves on it, so
    any number of variables may enter or leave at once.
    """

    def excess(product: Floats) -> Floats:
        return np.asarray(xy - product - np.clip(xy - product, -lasso, lasso))

    def value(point: Floats, product: Floats) -> float:
        return float(point @ product + np.sum(excess(product) ** 2) / ridge)

    product = covariance.times(dual)
    for _ in range(_MAX_ROUNDS):
        signs = np.sign(excess(product))
        coefs = _solve_on(covariance, signs != 0, ridge, xy - lasso * signs, dual, tol)
        reached = covariance.times(coefs)
        if np.array_equal(np.sign(excess(reached)), signs):
            break
        before = value(dual, product)
        for share in 0.5 ** np.arange(30):
            trial = dual + share * (coefs - dual), product + share * (reached - product)
            if value(*trial) < before:
                dual, product = trial
                break
        else:
            break  # no progress is left above rounding error
    return np.where(np.sign(coefs) == signs, coefs, 0.0)


def _solve_on(
    covariance: Covariance, inside: Mask, ridge: float, right: Floats, start: Floats, tol: float
) -> Floats:
    """Solve (Σ + ridge · I)β = right on the variables `inside`, the others being zero."""
    coefs = start * inside
    if isinstance(covariance, FactorCovariance):
        factor = covariance.factor[inside]  # Woodbury's identity leaves an n × n system
        small = linalg.cho_factor(factor.T @ factor + ridge * np.eye(factor.shape[1]))
        for _ in range(2):  # the identity cancels when ridge is small, so refine
            rest = right[inside] - factor @ (coefs[inside] @ factor) - ridge * coefs[inside]
            coefs[inside] += (rest - factor @ linalg.cho_solve(small, rest @ factor)) / ridge
        return coefs
    assert isinstance(covariance, SparseCovariance)
    rows, shift = covariance.factor[np.flatnonzero(inside)], covariance.shift[inside]
    columns = rows.T
    operator = LinearOperator(
        (len(shift), len(shift)),
        lambda v: rows @ (columns @ v) - shift * (shift @ v) + ridge * v,
        dtype=float,
    )
    accuracy = 0.1 * tol * np.abs(right).max()
    coefs[inside] = cg(operator, right[inside], coefs[inside], rtol=0.0, atol=accuracy)[0]
    return coefs
