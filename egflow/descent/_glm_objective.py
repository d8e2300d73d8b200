"""The built-in losses with an intercept, with the work on their rows compiled.

Products with the design are left to BLAS and SciPy. Where a kernel fails, or there are other
unpenalised terms, `LinearObjective` does the same work in NumPy.
"""

import numpy as np
import scipy

from egflow._kernels.losses import KINDS, POISSON, Targets, fit_class_intercepts, fit_intercept
from egflow._support.arrays import Floats, Indices
from egflow.problem import (
    Covariance,
    GeneralizedLinear,
    GramCovariance,
    LinearObjective,
    Objective,
    Point,
    Problem,
    objective_of,
)

# Predictions along a path are made in blocks of so many numbers, 2 MB, which stay in the cache.
_BLOCK_SIZE = 2**18
# On tall dense data a Hessian costs as much as many gradients, so that of all variables is kept and
# updated. Without this, the 10000 × 100 rows of the `glmnet` benchmark take up to 1.4 times as
# long. It applies from so many multiplications, if the working set holds this fraction of the
# variables, and with so many rows for each.
_COSTLY, _MOST_CHOSEN, _TALL = 10**7, 0.8, 10
# H is kept while ‖cHs − H_exact s‖∞ ≤ this times ‖H_exact s‖∞, where s is the latest change of β
# and c matches the curvature along s.
_KEPT_RTOL = 0.04


def fastest_form(objective: Objective) -> Objective:
    """The same objective, compiled if that is possible. It serves one thread."""
    if type(objective) is not LinearObjective or type(objective.loss) not in KINDS:
        return objective
    return _CompiledObjective(objective) if objective.has_no_covariates else objective


def loss_fraction(problem: Problem, coefs: Floats) -> float:
    """The loss at `coefs`, as a fraction of that at β = 0."""
    if isinstance(problem, GeneralizedLinear):
        objective = fastest_form(objective_of(problem))
        first, last = objective.start.loss, objective.evaluate(coefs, objective.start).loss
    else:
        first, last = problem.loss([np.zeros_like(coefs), coefs])
    return float(last / first) if first > 0 else 0.0


def terms_along(objective: LinearObjective, coefs: Floats, tol: float) -> Floats:
    """As `LinearObjective.terms_along`, compiled if that is possible."""
    fastest = fastest_form(objective)
    assert isinstance(fastest, LinearObjective)
    return fastest.terms_along(coefs, tol)


class _CompiledObjective(LinearObjective):
    def __init__(self, general: LinearObjective) -> None:
        vars(self).update(vars(general))
        kind, y = KINDS[type(self.loss)], np.array(np.atleast_2d(self.rows.y.T), order="C")
        n_classes, n = y.shape
        self._fit = fit_class_intercepts if self.classes else fit_intercept
        self._kept: Floats | None = None
        self._kept_at = self.start.coefs
        self._targets = Targets(
            kind,
            y,
            np.array(self.rows.weights),
            scipy.special.xlogy(y[0], y[0]) if kind == POISSON else np.empty(0),
            float(getattr(self.loss, "delta", 1.0)),
            self.base.shape[1] > 0,
            np.empty(3 * n + n_classes * (n_classes + 9) // 2 if self.classes else 0),
        )

    def evaluate(self, coefs: Floats, near: Point, tol: float = 0.0) -> Point:
        """The intercepts are found to rounding whatever `tol` is, since that costs little here."""
        shape = self._targets.y.shape
        prediction = self.predict((coefs - near.coefs).reshape(shape[0], -1))
        prediction += near.prediction.T
        change, by_row = np.zeros((1, shape[0])), np.empty(shape)
        loss = self._fit(self._targets, self.slope_tolerance(0.0), prediction[None], change, by_row)
        if not loss < np.inf:
            return super().evaluate(coefs, near, tol)
        gradient = self.times_transpose(by_row).ravel()
        gradient *= self.rows.scale
        terms = near.terms + change.reshape(*self.classes, 1)
        prediction = prediction.T if self.classes else prediction[0]
        loss *= self.rows.scale
        return Point(coefs, loss, self._decrease(loss, prediction), gradient, terms, prediction)

    def hessian(
        self, point: Point, chosen: Indices, largest_gram: int = 2**31, width: float = 0.0
    ) -> Covariance | None:
        p, n = self.columns.shape
        if self._kept is not None and not self._update(self._kept, point, width):
            self._kept = None
        self._kept_at = point.coefs
        if self._kept is None:
            is_tall = not (self.classes or self._is_sparse) and n >= _TALL * p
            if not (
                is_tall and n * len(chosen) ** 2 >= _COSTLY and len(chosen) >= _MOST_CHOSEN * p
            ):
                return super().hessian(point, chosen, largest_gram, width)
            whole = super().hessian(point, np.arange(p), p, width)
            assert isinstance(whole, GramCovariance)
            self._kept = whole.matrix
        return GramCovariance(self._kept[chosen].take(chosen, axis=1))

    def _update(self, hessian: Floats, point: Point, width: float) -> bool:
        """A self-scaling BFGS update (Oren and Luenberger 1974), unless H is too far off."""
        s = point.coefs - self._kept_at
        weights = self.rows.curvatures(point.prediction, self.row_step, width)
        X_s = self.predict(s[None])[0]
        if self._targets.has_intercept and (total := weights.sum()):
            X_s -= weights @ X_s / total
        exact, known = self.times_transpose(weights * X_s), hessian @ s
        if not (exact @ s > 0 and known @ s > 0):
            return False
        scale = (exact @ s) / (known @ s)
        known *= scale
        if not np.abs(exact - known).max() <= _KEPT_RTOL * np.abs(exact).max():
            return False
        hessian *= scale
        hessian += (np.outer(exact, exact) - np.outer(known, known)) / (exact @ s)
        return bool(hessian.diagonal().min() >= 0)

    def terms_along(self, coefs: Floats, tol: float = 0.0) -> Floats:
        n_classes, n = self._targets.y.shape
        changes, by_row = np.zeros((len(coefs), n_classes)), np.empty((n_classes, n))
        length = max(_BLOCK_SIZE // (n_classes * n), 1)
        tolerance = self.slope_tolerance(tol**2)  # for one more of Newton's steps
        for first in range(0, len(coefs) if self._targets.has_intercept else 0, length):
            block = slice(first, first + length)
            predictions = self.predict(coefs[block].reshape(-1, self.n_variables))
            predictions = predictions.reshape(-1, n_classes, n)
            predictions += self.start.prediction.T
            changes[first] = changes[max(first - 1, 0)]
            if (
                not self._fit(self._targets, tolerance, predictions, changes[block], by_row)
                < np.inf
            ):
                return super().terms_along(coefs, tol)
        return self.start.terms + changes.reshape(len(coefs), *self.classes, 1)
