"""The built-in losses, with the work on their rows compiled.

Products with the design are left to BLAS and SciPy. Wherever the kernels fail, or there are
unpenalised terms other than an intercept, `LinearObjective` does the same work in NumPy.
"""

import numpy as np
import scipy

from egflow._kernels.jit import kernel
from egflow._kernels.row_losses import KINDS, POISSON, Targets, fit_intercepts, mean_loss
from egflow._support.arrays import Floats, Indices
from egflow.descent._glm_hessians import Hessians
from egflow.problem import (
    Covariance,
    GeneralizedLinear,
    LinearObjective,
    Objective,
    Point,
    Problem,
    objective_of,
)

# Predictions along a path are made in blocks of about this many numbers, which stay in the cache.
_BLOCK_SIZE = 2**18


def compiled(objective: Objective, alpha: float = 0.0) -> Objective:
    """The same objective, in its fastest form for one descent with this α."""
    if type(objective) is not LinearObjective or type(objective.loss) not in KINDS:
        return objective
    only_intercept = objective.base.shape[1] <= 1 and (objective.base == 1).all()
    return _CompiledObjective(objective, alpha) if only_intercept else objective


def loss_share(problem: Problem, coefs: Floats) -> float:
    """The loss at `coefs`, as a share of that at β = 0."""
    if isinstance(problem, GeneralizedLinear):
        objective = compiled(objective_of(problem))
        first, last = objective.start.loss, objective.evaluate(coefs, objective.start).loss
    else:
        first, last = problem.loss([np.zeros_like(coefs), coefs])
    return float(last / first) if first > 0 else 0.0


def terms_along(objective: LinearObjective, coefs: Floats, tol: float) -> Floats:
    """As `LinearObjective.terms_along`, compiled if that is possible."""
    fastest = compiled(objective)
    if isinstance(fastest, _CompiledObjective):
        return fastest.terms_along(coefs, tol)
    return objective.terms_along(coefs, tol)


class _CompiledObjective(Objective):
    def __init__(self, general: LinearObjective, alpha: float) -> None:
        self._general, self.start, self.n_variables = general, general.start, general.n_variables
        kind, rows = KINDS[type(general.loss)], general.rows
        y = np.array(np.atleast_2d(rows.y.T), order="C")
        self._targets = Targets(
            kind,
            y,
            np.array(rows.shares),
            scipy.special.xlogy(y[0], y[0]) if kind == POISSON else np.empty(0),
            float(getattr(general.loss, "delta", 1.0)),
            general.base.shape[1] > 0,
            np.empty((2, y.shape[1])),
        )
        self._hessians = Hessians(general, self._targets, alpha)

    def evaluate(self, coefs: Floats, near: Point, tol: float = 0.0) -> Point:
        """The intercepts are found to rounding whatever `tol` is, since that costs little here."""
        general, shape = self._general, self._targets.y.shape
        prediction = general.predict((coefs - near.coefs).reshape(shape[0], -1))
        prediction += near.prediction.T
        change, by_row = np.zeros(shape[0]), np.empty(shape)
        loss = _evaluate(self._targets, general.slope_allowed(0.0), prediction, change, by_row)
        if not loss < np.inf:
            return general.evaluate(coefs, near, tol)
        gradient = general.pull_back(by_row).ravel()
        gradient *= general.rows.scale
        terms = near.terms + change.reshape(*general.classes, 1)
        prediction = prediction.T if general.classes else prediction[0]
        return Point(coefs, general.rows.scale * loss, gradient, terms, prediction)

    def hessian(self, point: Point, chosen: Indices) -> Covariance | None:
        if self._general.classes:
            return self._general.hessian(point, chosen)
        return self._hessians.at(point, chosen)

    def separates(self, point: Point) -> bool:
        return self._general.separates(point)

    def terms_along(self, coefs: Floats, tol: float) -> Floats:
        general, (n_classes, n) = self._general, self._targets.y.shape
        changes = np.zeros((len(coefs), n_classes))
        length = max(_BLOCK_SIZE // (n_classes * n), 1)
        allowed = general.slope_allowed(tol**2)  # for one more of Newton's steps
        for first in range(0, len(coefs) if self._targets.has_intercept else 0, length):
            slopes = coefs[first : first + length].reshape(-1, self.n_variables)
            predictions = general.predict(slopes).reshape(-1, n_classes, n)
            predictions += self.start.prediction.T
            if not _intercepts_along(self._targets, allowed, predictions, changes, first):
                return general.terms_along(coefs, tol)
        return self.start.terms + changes.reshape(len(coefs), *general.classes, 1)


@kernel
def _evaluate(
    targets: Targets, allowed: float, prediction: Floats, intercepts: Floats, gradient: Floats
) -> float:
    """The loss at the best intercepts; infinite if they were not found."""
    system = np.empty((len(intercepts), len(intercepts) + 1))
    if not fit_intercepts(targets, allowed, prediction, intercepts, gradient, system):
        return np.inf
    return mean_loss(targets, prediction)


@kernel
def _intercepts_along(
    targets: Targets, allowed: float, predictions: Floats, intercepts: Floats, first: int
) -> bool:
    """Fill the rows of `intercepts` from `first` on, each starting from the one before."""
    _, n_classes, n = predictions.shape
    gradient, system = np.empty((n_classes, n)), np.empty((n_classes, n_classes + 1))
    for m in range(len(predictions)):
        row = first + m
        for k in range(n_classes):
            intercepts[row, k] = intercepts[max(row - 1, 0), k]
        if not fit_intercepts(targets, allowed, predictions[m], intercepts[row], gradient, system):
            return False
    return True
