"""The length of implicit steps: a guess, an error test, and the length of the next.

The guess at a step is the one before, rescaled, which costs no product with Σ. The difference
between the two is a second difference of β, and so estimates the local error (Hairer, Nørsett and
Wanner, Solving Ordinary Differential Equations I, II.4). That does not foresee events, so the
length comes from a few per cent of the whole path. A controller driven by the estimate alone needs
1.3 to 1.7 times as long in the `paths` benchmark for the same gaps to the flow.

Most variables simply stop at their bounds within a step. When the maximal variable arrives, the
threshold drops at once to that of the next, so a step ends there.
"""

from math import inf

import numpy as np

from egflow._kernels.jit import jitable
from egflow._kernels.vectors import copy, dot, max_abs, scale, subtract
from egflow.descent._bounds import (
    clip_step,
    distance_to_bound,
    is_active,
    is_bounded,
    project,
)
from egflow.descent._explicit import fill_direction, threshold_of
from egflow.descent._state import Model, State, Step
from egflow.descent._subproblem import FAILED, begin_solve, measure_gradient, recompute_gradient

# A step moves a coefficient by about this fraction of the size that the largest is heading for.
# With 0.3, the largest gap of the `steps` benchmark grows from 1.4% to 16%.
_MAX_RELATIVE_STEP = 0.03
# It changes the gradient by no more than about this fraction of g_max. With 0.9, paths to the
# default `tol` take over half as long again.
_MAX_GRAD_CHANGE = 0.3
# The usual limits on the ratio of one step to the last: it is at most doubled, and halved when it
# is rejected.
_MAX_FACTOR, _MIN_FACTOR = 2.0, 0.5
# A step is rejected if its local error, in the norm of the fit, is above this fraction of the final
# fit. An event then lies within it, and the step would act as if that had come at its start.
# Without this test the `steps` benchmark passes 2%.
_RTOL = 0.007
# A step that moves the fit by less than this fraction, half of `_RTOL`, is not worth substeps.
_NEGLIGIBLE = 0.003
# Above this α a step prescribes how far the threshold falls, sets no speed limit, and is timed
# afterwards. That is exact at α = 1, where every moving variable is on the threshold.
_NEAR_ONE = 0.9999
_NO_SPEED_LIMIT = 1e150  # whose square is still finite
# Σδ is computed afresh once rescaling has cost it six bits.
_MAX_MAGNIFICATION = 64.0
# g_max halves in a few steps as a rule. After this many, steps are solved carefully, and only g_max
# limits them: with columns of very different scales, the other gradients may oscillate.
_SLOW = 100
# The tolerance of a step that moves β little grows by at most this many times the usual. Without
# that, paths to the default `tol` take about a third longer.
_MAX_SLACK = 2.0
# Bounds may keep the fit far smaller than the gradient suggests. Steps shrink with it, down to this
# fraction, below which rounding would hide their effect on the gradient.
_TIGHTEST = 1e-5
# A step aims this far past the maximal variable's bound, so that it seldom ends just short of it.
# It is shortened to no less than the second fraction, again because of rounding.
_PAST_THE_BOUND, _SHORTEST = 1.01, 1e-6
# Factors are rounded to so many values in each doubling, so that rounding errors in the data cannot
# feed back through the step sizes and grow.
_GRID = 256


@jitable
def propose_implicit(alpha: float, model: Model, step: Step, state: State) -> None:
    """Rescale the latest step to a guess at the next, and start the solver of the subproblem."""
    subproblem, grad_max, factor = step.subproblem, state.grad_max, state.scale
    subproblem.alpha, subproblem.is_prescribed = alpha, alpha > _NEAR_ONE
    subproblem.is_bounded, subproblem.old_threshold = is_bounded(model.bounds), alpha * grad_max
    if subproblem.is_bounded:
        _update_bounds(model, step, state)
    if not state.has_guess:
        factor = _initial_guess(model, step, state)

    if subproblem.is_prescribed:
        state.threshold_fall = min(factor * state.threshold_fall, _MAX_GRAD_CHANGE * grad_max)
        subproblem.threshold = grad_max - state.threshold_fall
    else:
        if subproblem.is_bounded and alpha > 0:
            fraction = _on_grid(_fraction_until_bound(step, factor * subproblem.length))
            factor, state.shortening = factor * fraction, state.shortening * fraction
        subproblem.length *= factor
    scale(factor, step.delta)
    scale(factor, step.previous)
    scale(factor, step.X_delta)
    scale(factor, step.grad_change)
    subtract(step.neg_grad, step.grad_change, step.new_neg_grad)
    state.previous_curvature *= factor * factor
    state.magnification = max(state.magnification * factor, 1.0)
    if clip_step(model.bounds, step.coefs, step.delta) or state.magnification > _MAX_MAGNIFICATION:
        recompute_gradient(model.cov, step)
        state.magnification = 1.0

    measure_gradient(step)
    is_slow = state.n_steps - state.progress_steps > _SLOW
    begin_solve(subproblem, 0.0 if is_slow else state.slack, is_slow)


@jitable
def _initial_guess(model: Model, step: Step, state: State) -> float:
    """Take an explicit step as the latest, and return the factor that scales it to a guess."""
    subproblem, grad_max, alpha = step.subproblem, state.grad_max, step.subproblem.alpha
    neg_grad = step.workspace[0]
    project(step.neg_grad, step.coefs, model.bounds, neg_grad)
    length = grad_max / (alpha + (1 - alpha) * grad_max) / max_abs(model.cov.variances)
    threshold = threshold_of(alpha, grad_max, grad_max)
    fill_direction(neg_grad, threshold, length * alpha, length * (1 - alpha), step.delta)
    recompute_gradient(model.cov, step)
    measure_gradient(step)
    subproblem.length = _NO_SPEED_LIMIT if subproblem.is_prescribed else length
    state.has_guess, state.threshold_fall = True, subproblem.grad_change
    state.magnification, state.shortening, state.slack = inf, 1.0, 0.0
    steps_ahead = grad_max / subproblem.grad_change
    if subproblem.is_bounded:
        steps_ahead = max(_steps_within_bounds(step, steps_ahead), _TIGHTEST * steps_ahead)
    return _MAX_RELATIVE_STEP * steps_ahead


@jitable(inline=True)
def is_worth_substeps(step: Step, state: State) -> bool:
    fit = 2 * state.loss_decrease  # its mean square, at least
    has_coupled = step.subproblem.alpha > 0 and not step.subproblem.is_prescribed
    return has_coupled and state.previous_curvature >= _NEGLIGIBLE**2 * fit


@jitable
def accept_implicit(step: Step, state: State, slope: float, curvature: float) -> bool:
    """Whether a solved step, with δᵀr = `slope` and δᵀΣδ = `curvature`, passes the error test.

    Sets `state.duration` if it does, and prepares a shorter guess in case it is not taken.
    """
    subproblem, state.scale = step.subproblem, _MIN_FACTOR
    if subproblem.phase == FAILED or not curvature < 2 * slope:  # the loss must fall
        return False

    # The final fit's mean square is at least what is explained, and what lies along this step.
    explained, steps_ahead = 2 * state.loss_decrease, slope / curvature
    fit = explained + steps_ahead * slope
    if subproblem.is_bounded:  # neither need be true, since an active bound keeps its gradient
        so_far = explained - 2 * dot(step.coefs, step.neg_grad)
        steps_ahead = _steps_within_bounds(step, steps_ahead)
        fit = max(so_far + steps_ahead * steps_ahead * curvature, _TIGHTEST**2 * fit)
    error = curvature - 2 * dot(step.previous, step.grad_change) + state.previous_curvature
    if state.has_previous and error > _RTOL**2 * fit:
        # Guess from the step before again, since a wrong turn can confirm itself.
        copy(step.previous, step.delta)
        state.magnification = inf
        return False
    state.duration = (
        _duration(step, state.grad_max) if subproblem.is_prescribed else subproblem.length
    )
    return True


@jitable
def plan_next_step(step: Step, state: State, curvature: float, grad_max: float) -> None:
    """Choose the length of the next step, once `step` is taken and has left `grad_max`."""
    subproblem, alpha, old_max = step.subproblem, step.subproblem.alpha, state.grad_max
    copy(step.delta, step.previous)
    state.previous_curvature, state.has_previous = curvature, True

    # The whole path, counted in steps like this one.
    steps_behind = max(max_abs(step.coefs), state.max_outside_coef) / max_abs(step.delta)
    steps_ahead = grad_max / subproblem.grad_change
    by_coefs = _MAX_RELATIVE_STEP * (steps_behind + steps_ahead)
    by_gradient = _MAX_GRAD_CHANGE * steps_ahead
    if state.n_steps - state.progress_steps > _SLOW:
        by_gradient = _MAX_GRAD_CHANGE * grad_max / abs(old_max - grad_max)
    # A step does not grow right after a rejection, whose cause may still lie ahead.
    max_factor = (1.0 if state.n_rejections else _MAX_FACTOR) / state.shortening
    state.scale, state.shortening = _on_grid(min(min(by_coefs, by_gradient), max_factor)), 1.0
    # A step that moves β much less than it might need not be solved as closely.
    state.slack = _on_grid(min(max(by_coefs / by_gradient, 1.0), 1 + _MAX_SLACK)) - 1
    if not subproblem.is_prescribed:  # as the speed falls, the same step takes longer
        slowdown = (alpha + (1 - alpha) * old_max) / (alpha + (1 - alpha) * grad_max)
        subproblem.length *= _on_grid(slowdown)


@jitable
def _on_grid(factor: float) -> float:
    """The nearest 2^(k / `_GRID`). No simple fraction lies halfway between two of these."""
    rounded: float = np.exp2(np.rint(np.log2(factor) * _GRID) / _GRID)
    return rounded


@jitable
def _duration(step: Step, old_grad_max: float) -> float:
    """The time of a step whose threshold was prescribed."""
    alpha, delta, (lower, upper) = step.subproblem.alpha, step.delta, step.delta_bounds
    # Maximal variables move in turn, as each arrives at its bound and one at rest takes over.
    total = longest = first = between = last = 0.0
    for d in range(len(delta)):
        size, arrives = abs(delta[d]), is_active(delta[d], delta[d], lower[d], upper[d])
        total, longest = total + size, max(longest, size)
        if step.previous[d] != 0:
            first = max(first, arrives * size)
        elif arrives:
            between += size
        else:
            last = max(last, size)
    if alpha == 1:  # the weights of coordinate flow sum to one
        return total
    distance = max(longest, first + between + last) if step.subproblem.is_bounded else longest
    return distance / (alpha + (1 - alpha) * (old_grad_max + step.subproblem.grad_max) / 2)


@jitable
def _update_bounds(model: Model, step: Step, state: State) -> None:
    """Set the bounds on δ, the maximal variable, and the count of variables at their bounds."""
    coefs, neg_grad, grad_max, n_at_bounds = step.coefs, step.neg_grad, 0.0, 0
    for d in model.order:
        below, above = model.bounds.lower[d] - coefs[d], model.bounds.upper[d] - coefs[d]
        step.delta_bounds.lower[d], step.delta_bounds.upper[d] = below, above
        n_at_bounds += is_active(coefs[d], 0.0, below, above)
        if abs(neg_grad[d]) > grad_max and not is_active(neg_grad[d], 0.0, below, above):
            grad_max, step.subproblem.max_index = abs(neg_grad[d]), d
    if n_at_bounds > state.most_at_bounds:  # that is progress, though g_max may hardly fall
        state.most_at_bounds, state.progress_steps = n_at_bounds, state.n_steps


@jitable(inline=True)
def _fraction_until_bound(step: Step, length: float) -> float:
    """The fraction of a step of this `length` after which the maximal variable has arrived."""
    m, alpha, (lower, upper) = step.subproblem.max_index, step.subproblem.alpha, step.delta_bounds
    distance = distance_to_bound(step.neg_grad[m], 0.0, lower[m], upper[m])
    full = length * (alpha + (1 - alpha) * abs(step.neg_grad[m]))
    fraction: float = min(max(_PAST_THE_BOUND * distance / full, _SHORTEST), 1.0)
    return fraction


@jitable
def _steps_within_bounds(step: Step, n_steps: float) -> float:
    """How many of `n_steps` like this one the bounds let the variables take, on average."""
    lower, upper = step.delta_bounds
    allowed = total = 0.0
    for d in range(len(step.delta)):
        delta = step.delta[d]
        if delta != 0:
            allowed += min(distance_to_bound(delta, 0.0, lower[d], upper[d]), n_steps * abs(delta))
            total += abs(delta)
    return allowed / total if total > 0 else inf
