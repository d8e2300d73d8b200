"""The one step loop, and the rules that stop it.

Every kind of step, on every loss, goes through `advance`:

1. Stop if a limit has been reached: `reason_to_stop`.
2. Propose a step, which commits nothing: explicit, or implicit and then solved.
3. Test an automatic step, and try a shorter one if it fails.
4. On a working set, check that no other variable should have moved.
5. Cut the step at `t_max` or `max_explained`.
6. Stop if a rule refuses the step: `reason_to_refuse`.
7. Take it and record it.

What needs NumPy, or a user's code, is left to the caller: the loop returns a `NEEDS_` status, and
is called again to go on from the same state.
"""

from math import inf

import numpy as np

from egflow._kernels import limits as stopping
from egflow._kernels.jit import PAUSED, jitable, kernel
from egflow._kernels.limits import UNFINISHED, limit_reached, too_many_features
from egflow._kernels.vectors import axpby, dot, max_abs, subtract
from egflow._support.arrays import Floats
from egflow.descent._bounds import add_step, project
from egflow.descent._duplicates import split_equally
from egflow.descent._explicit import accept_explicit, project_after, propose_explicit
from egflow.descent._flavors import OWN_RULE, STANDARD
from egflow.descent._path_buffer import Knots, is_full, is_knot_due, write_knot
from egflow.descent._screening import Screen, needs_new_set, note_step
from egflow.descent._state import STOP_ON_GRADIENT, STOP_ON_LOSS, Model, Settings, State, Step
from egflow.descent._step_control import (
    accept_implicit,
    is_worth_substeps,
    plan_next_step,
    propose_implicit,
)
from egflow.descent._subproblem import (
    FAILED,
    SOLVED,
    SUBSTEPPED,
    iterate,
    measure_gradient,
    recompute_gradient,
)
from egflow.descent._substeps import is_not_unique

NEEDS_CAPACITY, NEEDS_SUBSTEPS, NEEDS_WORKING_SET, NEEDS_GRADIENT, NEEDS_DIRECTION = range(-6, -1)

# Automatic steps give up after so many without halving g_max, which is hundreds of times what they
# usually need; implicit ones also after so many halvings in a row, which leave a billionth.
_IMPLICIT_PATIENCE, _EXPLICIT_PATIENCE, _MAX_REJECTIONS = 3000, 10**6, 30
# Automatic steps that would exceed `max_features` are halved this often, and so end within a
# thousandth of a step of the limit.
_FEATURE_BISECTIONS = 10
# Against rounding: a step that ends this close to `t_max` ends there; a knot is this much later
# than the one before, at least; and a cut step aims this far past `max_explained`.
_SAME_TIME, _LEAST_ADVANCE, PAST_THE_LIMIT = 1e-14, 4e-16, 1e-12


@kernel
def advance(
    settings: Settings,
    model: Model,
    step: Step,
    state: State,
    buffer: Knots,
    screen: Screen | None,
    budget: Floats,
) -> int:
    """Take steps. Returns a stop reason, a `NEEDS_` status or `PAUSED`."""
    subproblem, width = step.subproblem, len(step.coefs)
    is_automatic, has_hessian = settings.step == 0, len(model.cov.variances) > 0
    is_implicit = is_automatic and has_hessian and settings.flavor == STANDARD
    while budget[0] > 0:
        if not state.is_proposed:
            reason = reason_to_stop(settings, state)
            if reason != UNFINISHED:
                return reason
            if is_automatic and _has_stalled(state, is_implicit):
                return stopping.LOSS_STALLED
            if is_full(buffer, state.n_knots, width):
                return NEEDS_CAPACITY
            if settings.flavor == OWN_RULE and not state.has_direction:
                return NEEDS_DIRECTION
            if is_implicit:
                propose_implicit(settings.alpha, model, step, state)
            elif not propose_explicit(settings, model, step, state, budget):
                return stopping.LOSS_STALLED
            state.is_proposed = True
            if not has_hessian:
                return NEEDS_GRADIENT

        if is_implicit:
            while subproblem.phase < FAILED:
                if budget[0] <= 0:
                    return PAUSED
                iterate(model.cov, model.order, step, budget)
            split_equally(model.duplicates, step.delta, step.delta_bounds)
            if subproblem.phase == SUBSTEPPED:
                recompute_gradient(model.cov, step)
                measure_gradient(step)
            elif (
                subproblem.phase == SOLVED
                and is_worth_substeps(step, state)
                and is_not_unique(model.cov, step)
            ):
                subproblem.phase = SUBSTEPPED
                return NEEDS_SUBSTEPS
        if is_implicit or not has_hessian:
            subtract(step.neg_grad, step.new_neg_grad, step.grad_change)
        state.is_proposed = False

        # A fraction f of the step lowers the loss by f·slope − f²·curvature/2.
        slope, curvature = dot(step.delta, step.neg_grad), dot(step.delta, step.grad_change)
        decrease = slope - curvature / 2 if has_hessian else state.trial_decrease
        if is_automatic and not (
            accept_implicit(step, state, slope, curvature)
            if is_implicit
            else accept_explicit(model, step, state, decrease)
        ):
            state.n_rejections += 1
            continue
        if screen is not None and needs_new_set(screen, model, step, budget):
            state.scale = 1.0  # the same step again
            return NEEDS_WORKING_SET

        fraction, time = _cut(settings, state, slope, curvature)
        if fraction < 1:
            decrease = fraction * (slope - fraction * curvature / 2)
        reason = reason_to_refuse(
            settings,
            state,
            decrease,
            _norm_change(model, step) if settings.stop == STOP_ON_GRADIENT else 0.0,
            _count_features(model, step, state) if len(model.features) else 0,
        )
        if reason == stopping.MAX_FEATURES and is_automatic:
            state.n_bisections += 1
            if state.n_bisections <= _FEATURE_BISECTIONS:
                state.step_size = state.duration / 2  # an implicit guess is halved already
                continue
        if reason != UNFINISHED:
            is_unstable = decrease <= 0 and _overshoots(settings, step, curvature)
            return stopping.UNSTABLE_STEP if is_unstable else reason

        add_step(fraction, step.delta, model.bounds, step.coefs)
        axpby(-fraction, step.grad_change, 1.0, step.neg_grad)
        project(step.neg_grad, step.coefs, model.bounds, step.new_neg_grad)
        grad_max = max_abs(step.new_neg_grad)
        if is_implicit:
            plan_next_step(step, state, curvature, grad_max)
        if screen is not None:
            note_step(screen)
        state.time, state.grad_max, state.n_rejections = time, grad_max, 0
        state.loss_decrease += decrease
        state.n_steps += 1
        state.has_direction = False
        if grad_max <= state.progress_grad_max / 2:
            state.progress_grad_max, state.progress_steps = grad_max, state.n_steps
        if is_knot_due(buffer, state, width):
            write_knot(buffer, state, model.indices, step.coefs, step.stored)
            state.n_knots += 1
    return PAUSED


@jitable
def reason_to_stop(settings: Settings, state: State) -> int:
    """The reason to take no further step, or `UNFINISHED`."""
    if state.grad_max <= settings.tol * state.first_grad_max:
        return stopping.CONVERGED
    explained = state.loss_decrease / state.first_loss if state.first_loss > 0 else 0.0
    return limit_reached(settings.limits, state.time, explained, state.n_steps)


@jitable
def reason_to_refuse(
    settings: Settings, state: State, decrease: float, norm_change: float, n_features: int
) -> int:
    """The reason to stop before a step, or `UNFINISHED`.

    The step would lower the loss by `decrease`, add `norm_change` to ‖projected gradient‖², and
    leave `n_features` variables in the model. The error test of an automatic step has seen to it
    that the loss falls.
    """
    is_fixed = settings.step > 0
    if is_fixed and not state.loss_decrease + decrease >= 0:  # worse than β = 0
        return stopping.UNSTABLE_STEP
    if is_fixed and settings.stop == STOP_ON_LOSS and decrease <= 0:
        return stopping.LOSS_STALLED
    if settings.stop == STOP_ON_GRADIENT and norm_change > 0:
        return stopping.GRADIENT_ROSE
    return stopping.MAX_FEATURES if too_many_features(settings.limits, n_features) else UNFINISHED


@jitable(inline=True)
def cut_at(t_max: float, start: float, end: float) -> tuple[float, float]:
    """The fraction of a step that lies before `t_max`, and its end. Rounding cuts nothing."""
    if end > t_max * (1 + _SAME_TIME):
        return (t_max - start) / (end - start), t_max
    return 1.0, t_max if end >= t_max * (1 - _SAME_TIME) else end


@jitable
def _cut(settings: Settings, state: State, slope: float, curvature: float) -> tuple[float, float]:
    """The fraction of the step that stays within the limits, and the time at which that ends."""
    limits, start = settings.limits, state.time
    if settings.step > 0:  # the paper's iteration is cut only where it is told to end
        return cut_at(limits.t_max, start, (state.n_steps + 1) * settings.step)
    fraction = 1.0
    if limits.max_explained < inf:
        left = (limits.max_explained + PAST_THE_LIMIT) * state.first_loss - state.loss_decrease
        if slope - curvature / 2 > left:  # the smaller root, in the form that does not cancel
            discriminant = 1 - 2 * (curvature / slope) * (left / slope)
            fraction = 2 * left / slope / (1 + np.sqrt(max(discriminant, 0.0)))
    # In the flow, momentum only rescales time.
    duration = fraction * state.duration * (1 - settings.momentum)
    within, time = cut_at(limits.t_max, start, max(start + duration, start * (1 + _LEAST_ADVANCE)))
    return fraction * within, time


@jitable(inline=True)
def _has_stalled(state: State, is_implicit: bool) -> bool:
    n_steps = state.n_steps - state.progress_steps
    if is_implicit:
        return n_steps > _IMPLICIT_PATIENCE or state.n_rejections > _MAX_REJECTIONS
    return n_steps > _EXPLICIT_PATIENCE


@jitable(inline=True)
def _overshoots(settings: Settings, step: Step, curvature: float) -> bool:
    """Whether the part of a fixed step that shrinks with the gradient is unstable on its own.

    That is Δt(1−α)λ ≥ 2(1+γ) for the Rayleigh quotient λ of δ: the limit of the heavy ball method
    (Polyak 1964). Otherwise a rise of the loss is only the chatter that ends every run.
    """
    smooth = (1 - settings.alpha) * settings.step if settings.flavor == STANDARD else 0.0
    return smooth * curvature >= 2 * (1 + settings.momentum) * dot(step.delta, step.delta) > 0


@jitable
def _norm_change(model: Model, step: Step) -> float:
    """What the step adds to ‖projected gradient‖²."""
    before, after, change = step.workspace[0], step.workspace[1], 0.0
    project(step.neg_grad, step.coefs, model.bounds, before)
    project_after(model.bounds, step, after)
    for d in range(len(before)):
        change += (after[d] - before[d]) * (after[d] + before[d])
    return change


@jitable
def _count_features(model: Model, step: Step, state: State) -> int:
    """The number of variables in the model after the step."""
    is_counted, count = step.marks, state.n_outside_features
    for k in range(len(is_counted)):
        is_counted[k] = k == 0
    for d in range(len(step.delta)):
        if (step.coefs[d] != 0 or step.delta[d] != 0) and not is_counted[model.features[d]]:
            is_counted[model.features[d]], count = 1, count + 1
    return count
