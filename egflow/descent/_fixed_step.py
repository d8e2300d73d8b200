"""Fixed steps that are too long or too short."""

import decimal

import numpy as np

from egflow._support.messages import Message, Parameter
from egflow.descent._bounds import Bounds, added, projected
from egflow.descent._explicit import fill_flavored_step, threshold_of
from egflow.descent._flavors import cautious_step
from egflow.descent._rule import Rule
from egflow.descent._state import DEFAULT_MAX_STEPS, Settings
from egflow.problem import Covariance, LeastSquares, Problem, objective_of

# Armijo's condition: the loss falls by this fraction of what its slope promises. On a parabola, the
# step to the lowest point gives a half.
_SUFFICIENT_DECREASE = 0.25
_MAX_HALVINGS = 200  # a factor of 1e-60 at least
# A step is hopeless if all the steps allowed change the gradient by less than this fraction of the
# fall to `tol`. That leaves a factor of ten for a loss that curves more further on.
_HOPELESS = 0.1
_PROBES = (1e-6, 1e-4, 1e-2, 1.0)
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
        decrease = objective.evaluate(coefs, start).decrease
        if decrease >= _SUFFICIENT_DECREASE * (neg_grad @ coefs) > 0:
            return step
        step /= 2
    return None


def refuse_hopeless_step(
    problem: Problem, settings: Settings, bounds: Bounds, rule: Rule | None
) -> None:
    """Raise a ValueError if a fixed step is too short to reach any end within `max_steps`.

    Such steps hardly turn, so all of them together go about as far as one that many times as long.
    """
    limits, n_steps = settings.limits, settings.limits.max_steps
    if n_steps < DEFAULT_MAX_STEPS or limits.t_max <= n_steps * settings.step:
        return  # the caller has named an end that the steps do reach
    objective = objective_of(problem)
    start = objective.start
    neg_grad = projected(-start.gradient, start.coefs, bounds)
    grad_max, delta = float(np.abs(neg_grad).max()), np.empty(len(neg_grad))
    if not grad_max > 0:
        return
    if rule is not None:
        delta = settings.step * rule.direction(neg_grad, 0.0)
        if not neg_grad @ delta > 0:  # it rests or climbs at first, which says nothing of its pace
            return
    with np.errstate(all="ignore"):
        if rule is None:
            threshold = threshold_of(settings.alpha, grad_max, grad_max)
            fill_flavored_step(settings, settings.step, neg_grad, threshold, delta)
        delta *= n_steps / (1 - settings.momentum)
        # The nearest first, so that an ordinary step never asks for the loss far from the data.
        for fraction in _PROBES:
            end = objective.evaluate(added(start.coefs, fraction * delta, bounds), start)
            change = np.abs(projected(-end.gradient, end.coefs, bounds) - neg_grad).max()
            explains = end.decrease >= _HOPELESS * limits.max_explained * start.loss > 0
            if explains or not change < _HOPELESS * (1 - settings.tol) * grad_max:
                return
    raise ValueError(
        Message(
            "{step} is too short: {n_steps:g} steps would hardly change the gradient. Use a longer "
            "one, or {auto}.",
            step=Parameter("step", settings.step),
            auto=Parameter("step", "auto"),
            n_steps=n_steps,
        )
    )
