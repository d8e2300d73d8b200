"""Explicit steps: the paper's Algorithm 1, the flavours of its appendix A, and a user's rule.

A fixed Δt gives the paper's iteration. An automatic Δt is halved or doubled so that each step
changes the gradient by a few per cent.
"""

import numpy as np

from egflow._kernels.covariance import charge, multiply
from egflow._kernels.jit import jitable, spend
from egflow._kernels.vectors import axpby, copy, dot, max_abs, scale, subtract
from egflow._support.arrays import Floats
from egflow.descent._bounds import (
    Bounds,
    add_within,
    clip_step,
    distance_to_bound,
    is_active,
    is_bounded,
    project,
)
from egflow.descent._flavors import OWN_RULE, STANDARD, step_factors
from egflow.descent._state import Model, Settings, State, Step

# A gradient this close to the threshold, relative to the first g_max, is on it: some tens of ε of
# rounding must not part two duplicate columns. Near the end of a path the margin is held to the
# second fraction, of the present g_max, so that it cannot swallow the threshold.
_TIE, _WIDEST_TIE = 1e-14, 1e-3
# An automatic step changes the gradient by at most this fraction of g_max. Euler's method is of
# first order, so the path then errs by about half of it.
_MAX_GRAD_CHANGE = 0.05
# Δt is doubled if the doubled step would still have a fifth of that to spare.
_DOUBLE_BELOW = 0.4 * _MAX_GRAD_CHANGE
# Rounding hides a step below this fraction of max|β|, and a rise below this fraction of the loss's
# scale, since it is a sum over all rows.
NEGLIGIBLE_STEP, NEGLIGIBLE_RISE = 1e-14, 1e-10
# Momentum that has decayed below this is dropped, before it becomes a slow subnormal number.
_NEGLIGIBLE_MOMENTUM = 1e-290

# Rows of `Step.workspace`.
_PROJECTED, _DIRECTION, _PRODUCT, RULE_DIRECTION = range(4)


@jitable(inline=True)
def threshold_of(alpha: float, grad_max: float, first_grad_max: float) -> float:
    """The least |gradient| that moves a variable: α·g_max, less what counts as a tie."""
    return alpha * grad_max - min(_TIE * first_grad_max, _WIDEST_TIE * grad_max)


def _fill_direction_in_numpy(
    neg_grad: Floats, threshold: float, by_sign: float, by_grad: float, out: Floats
) -> None:
    out[:] = (np.abs(neg_grad) >= threshold) * (by_sign * np.sign(neg_grad) + by_grad * neg_grad)


@jitable(interpreted=_fill_direction_in_numpy)
def fill_direction(
    neg_grad: Floats, threshold: float, by_sign: float, by_grad: float, out: Floats
) -> None:
    """out = by_sign·sign(r) + by_grad·r where |r| reaches the threshold, and 0 elsewhere."""
    for d in range(len(neg_grad)):
        sign = int(neg_grad[d] > 0) - int(neg_grad[d] < 0)
        out[d] = by_sign * sign + by_grad * neg_grad[d] if abs(neg_grad[d]) >= threshold else 0.0


@jitable
def fill_flavored_step(
    settings: Settings, step_size: float, neg_grad: Floats, threshold: float, out: Floats
) -> None:
    """out = the step without momentum, in the flavour of `settings`."""
    norm1 = squares = 0.0
    if settings.flavor != STANDARD:
        for d in range(len(neg_grad)):
            selected = abs(neg_grad[d]) if abs(neg_grad[d]) >= threshold else 0.0
            norm1 += selected
            squares += selected * selected
    factors = step_factors(settings.flavor, settings.alpha, step_size, norm1, np.sqrt(squares))
    fill_direction(neg_grad, threshold, factors[0], factors[1], out)


@jitable
def propose_explicit(
    settings: Settings, model: Model, step: Step, state: State, budget: Floats
) -> bool:
    """Set `step.delta` and, given a Hessian, the gradient after it. False if it is negligible."""
    coefs, delta, bounds = step.coefs, step.delta, model.bounds
    direction, product = step.workspace[_DIRECTION], step.workspace[_PRODUCT]
    neg_grad = step.workspace[_PROJECTED]
    project(step.neg_grad, coefs, bounds, neg_grad)
    threshold = threshold_of(settings.alpha, state.grad_max, state.first_grad_max)
    if settings.flavor == OWN_RULE:
        copy(step.workspace[RULE_DIRECTION], direction)
        scale(state.step_size, direction)
    else:
        fill_flavored_step(settings, state.step_size, neg_grad, threshold, direction)

    state.duration, momentum = state.step_size, settings.momentum
    if settings.step == 0:
        if max_abs(direction) <= NEGLIGIBLE_STEP * max_abs(coefs):
            return False
        # The threshold drops when the maximal variable reaches its bound, so the step ends there.
        fraction = 1.0
        for d in range(len(bounds.lower)):
            if abs(neg_grad[d]) == state.grad_max and direction[d] * neg_grad[d] > 0:
                distance = distance_to_bound(
                    neg_grad[d], coefs[d], bounds.lower[d], bounds.upper[d]
                )
                fraction = min(fraction, distance / abs(direction[d]))
        scale(fraction, direction)
        state.duration, momentum = fraction * state.step_size, 0.0

    if momentum > 0:
        for d in range(len(delta)):
            carried = momentum * delta[d] if abs(delta[d]) > _NEGLIGIBLE_MOMENTUM else 0.0
            delta[d] = carried + direction[d]
    else:
        copy(direction, delta)
    is_clipped = clip_step(bounds, coefs, delta)

    spend(budget, len(delta), 0.0)
    if len(model.cov.variances):
        # With momentum δ is dense, but Σδ follows the same recurrence from a sparse product.
        charge(model.cov, len(delta), budget)
        recurs = momentum > 0 and not is_clipped
        vector, out = (direction, product) if recurs else (delta, step.grad_change)
        multiply(model.cov, step.everything, vector, out, step.X_delta)
        if recurs:
            axpby(1.0, product, momentum, step.grad_change)
        subtract(step.neg_grad, step.grad_change, step.new_neg_grad)
    return True


@jitable
def accept_explicit(model: Model, step: Step, state: State, decrease: float) -> bool:
    """Whether an automatic step is short enough. Sets the size of the next trial."""
    change = max_abs(step.grad_change)
    if is_bounded(model.bounds):  # a variable counts unless its bound is active throughout
        before, after = step.workspace[_PROJECTED], step.workspace[_PRODUCT]
        project(step.neg_grad, step.coefs, model.bounds, before)
        project_after(model.bounds, step, after)
        for d in range(len(before)):
            before[d] = step.grad_change[d] if before[d] != 0 or after[d] != 0 else 0.0
        change = max_abs(before)
    accepted = (
        change <= _MAX_GRAD_CHANGE * state.grad_max
        and dot(step.delta, step.new_neg_grad) > 0
        and decrease >= -NEGLIGIBLE_RISE * state.loss_scale
    )
    if not accepted:
        state.step_size /= 2
    elif change < _DOUBLE_BELOW * state.grad_max and state.duration == state.step_size:
        state.step_size *= 2
    return accepted


@jitable
def project_after(bounds: Bounds, step: Step, out: Floats) -> None:
    """out = the projected negative gradient at the end of the step."""
    copy(step.new_neg_grad, out)
    for d in range(len(bounds.lower)):
        lower, upper = bounds.lower[d], bounds.upper[d]
        if is_active(out[d], add_within(step.coefs[d], step.delta[d], lower, upper), lower, upper):
            out[d] = 0.0
