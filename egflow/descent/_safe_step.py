"""The step to suggest in place of an unstable one."""

import decimal

import numpy as np

from egflow.descent._bounds import Bounds, added, projected
from egflow.descent._explicit import fill_flavored_step, threshold_of
from egflow.descent._flavors import cautious_step
from egflow.descent._state import Settings
from egflow.problem import Covariance, LeastSquares, Problem, objective_of

# Armijo's condition: the loss falls by this fraction of what its slope promises. On a parabola, the
# step to the lowest point gives a half.
_SUFFICIENT_DECREASE = 0.25
_MAX_HALVINGS = 200  # a factor of 1e-60 at least
_ONE_DIGIT = decimal.Context(prec=1, rounding=decimal.ROUND_DOWN)


def safe_step(problem: Problem, settings: Settings, bounds: Bounds) -> float | None:
    """A step of one digit, shorter than the one in `settings`, that lowers the loss at the start.

    Proposition 1 gives it for least squares. Other losses may curve more further on, so there it
    is only the first to be tried.
    """
    objective = objective_of(problem)
    start, step = objective.start, settings.step / 2
    neg_grad = projected(-start.gradient, start.coefs, bounds)
    grad_max = float(np.abs(neg_grad).max())
    if isinstance(problem, LeastSquares):
        hessian: Covariance | None = problem.covariance
    else:
        hessian = objective.hessian(start, np.arange(problem.n_features), len(start.prediction))
    if hessian is not None and (curvature := hessian.largest_eigenvalue) > 0:
        step = min(step, cautious_step(settings.flavor, settings.alpha, curvature, grad_max))

    delta, threshold = np.empty(len(neg_grad)), threshold_of(settings.alpha, grad_max, grad_max)
    for _ in range(_MAX_HALVINGS):
        step = float(_ONE_DIGIT.create_decimal(f"{step:.12g}"))
        with np.errstate(all="ignore"):
            fill_flavored_step(settings, step, neg_grad, threshold, delta)
        coefs = added(start.coefs, delta, bounds)
        decrease = start.loss - objective.evaluate(coefs, start).loss
        if decrease >= _SUFFICIENT_DECREASE * (neg_grad @ coefs) > 0:
            return step
        step /= 2
    return None
