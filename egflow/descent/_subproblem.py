"""Solving the conditions of one implicit step.

The first attempt is randomised coordinate descent on the candidates, as in glmnet's active-set
iteration (Friedman, Hastie and Tibshirani 2010), with a secant step in τ after each sweep. Where
that does not converge, τ is bracketed and bisected, and at each trial value a few sweeps alternate
with preconditioned conjugate gradients on the variables that move. That alone would make the
`paths` benchmark two to four times slower.

All of its state is in `Subproblem`, so that it can pause after any sweep or product with Σ:

    CHECK → SWEEP → CHECK → … → REFINE → CHECK → SWEEP → CHECK → … → SOLVED or FAILED
"""

from math import copysign, inf

import numpy as np

from egflow._kernels.covariance import (
    GRAM,
    Sigma,
    Variables,
    add_column,
    charge,
    largest,
    multiply,
    product_entry,
)
from egflow._kernels.jit import jitable
from egflow._kernels.vectors import subtract
from egflow._support.arrays import Floats
from egflow.descent._bounds import add_within, distance_to_bound
from egflow.descent._implicit import (
    THETA,
    conditions_of,
    coordinate_update,
    ends_at_active_bound,
    full_step,
    is_passive,
)
from egflow.descent._state import Step, Subproblem

# The values of `Subproblem.phase`. The last is for a solution that `_substeps` has changed.
CHECK, SWEEP, REFINE, FAILED, SOLVED, SUBSTEPPED = range(6)

# The error allowed in the gradient, as a fraction of its largest change in the step; and by what
# factor it is less after the first attempt, so that the sign of τ's residual can be trusted. In the
# `steps` benchmark, 0.3 saves a fifth of the time but widens the gaps by up to three quarters.
_ACCURACY, _TIGHTENING = 0.1, 10
# The first attempt gets so many sweeps, and one more for each candidate, since conjugate gradients
# cost more the more variables there are.
_FIRST_SWEEPS = 96
# After so many sweeps the candidates and the tolerance are out of date.
_SWEEPS_PER_CHECK = 24
# Enough sweeps to change the sets, between two runs of conjugate gradients.
_SWEEPS_PER_REFINEMENT = 4
# Limits that only end a hopeless solve, after which the step is halved. 50 trials bisect τ to ε.
_MAX_REFINEMENTS, _MAX_TRIALS = 20, 50
# The first trial moves τ by at most this fraction of the gradient's change, and none lowers it by
# more than the second fraction of itself, so that it stays positive.
_FIRST_TRIAL, _DEEPEST_TRIAL = 0.1, 0.75
# Tight bounds may leave the gradient as it was, but the tolerance must stay above rounding.
_LEAST_CHANGE = 1e-9

# Bits of `Step.marks`.
_CANDIDATE, _NEAR_MAX = 1, 2
# A variable is marked if its gradient is this close to τ or to g_max, as a fraction of the
# gradient's change. Passive variables are many, and each matters little: with the first margin for
# them too, paths on the riboflavin data take a fifth longer.
_MARGIN, _PASSIVE_MARGIN = 0.5, 0.1
# Sweeps end when τ's residual is at most 1 − α plus this, times the tolerance: g_max follows τ with
# a slope of up to 1, so τ's error is up to 1/(1−α) times its residual. With 1 in its place, gaps to
# the flow at α ≥ 0.9 grow from 1.3% to 3.4%.
_SPARE_RESIDUAL = 0.1
# The secant step is at least this times the residual. With the plain iteration τ ← α·g_max, τ can
# oscillate, and a sparse logistic row of the `glmnet` benchmark takes 18 times as long.
_LEAST_GAIN = 0.5
# Beyond the residual, it goes at most this fraction of the tolerance. At exactly 1, rounding errors
# would decide whether the coupled variables' response to it counts as large.
_MAX_UPDATE = 0.937
# Knuth's linear congruential generator for MMIX, which shuffles a sweep.
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)

# Conjugate gradients run to this fraction of the tolerance. Iterates that stop far short of
# convergence magnify rounding errors erratically, and the path would depend on the units.
_CG_ACCURACY = 1e-6
# In exact arithmetic they need one iteration a variable. Restarts and rounding take some more.
_CG_ITERATIONS, _CG_ITERATIONS_PER_VARIABLE, _MAX_CG_ITERATIONS = 20, 3, 300
# A δ_d within this fraction of the full step, which is rounding error, is free.
_AT_FULL_STEP = 1e-12
# A free variable is stiff if h(1−α)Σ_dd is at least this. The others barely feel their own step.
_STIFF = 0.1

# The rows of `Step.workspace`. A variable whose preconditioner is 0 is held fixed.
_RESIDUAL, _STIFFNESS, _LIMIT, _PRECONDITIONER, _DIRECTION, _PRODUCT = range(6)


@jitable
def begin_solve(subproblem: Subproblem, slack: float, careful: bool) -> None:
    """Start from the guess in `Step.delta`, whose `grad_max` must be up to date.

    `slack` is the extra error allowed, as a multiple. `careful` skips the first attempt.
    """
    if subproblem.is_prescribed:
        subproblem.accuracy, subproblem.sweeps_left = _ACCURACY / _TIGHTENING, _FIRST_SWEEPS // 2
    else:
        # Near α = 1 everything is decided in the narrow band between τ and g_max.
        subproblem.accuracy = (1 + slack) * min(_ACCURACY, 1 - subproblem.alpha)
        subproblem.threshold = subproblem.alpha * subproblem.grad_max
        subproblem.sweeps_left = _FIRST_SWEEPS + subproblem.n_candidates
    subproblem.first_threshold = subproblem.threshold
    subproblem.phase, subproblem.is_first_attempt, subproblem.has_swept = CHECK, True, False
    if careful:
        subproblem.sweeps_left = 0


@jitable
def iterate(cov: Sigma, order: Variables, step: Step, budget: Floats) -> None:
    """Finish the present phase and choose the next, unless the budget is spent first."""
    subproblem = step.subproblem
    if subproblem.phase == CHECK:
        charge(cov, len(order), budget)
        _choose_phase(subproblem, _mark(cov.variances, step))
        if subproblem.phase == SWEEP:
            _list_marked(order, step)
        elif subproblem.phase == REFINE:
            _begin_refinement(cov.variances, order, step)
        return

    is_sweeping, is_done = subproblem.phase == SWEEP, False
    while subproblem.iterations_left > 0 and not is_done:
        if budget[0] <= 0:
            return
        charge(cov, subproblem.n_candidates + subproblem.n_near_max, budget)
        subproblem.iterations_left -= 1
        subproblem.sweeps_left -= is_sweeping
        is_done = _sweep(cov, step) if is_sweeping else _conjugate_gradient_step(cov, step)
    if is_sweeping:
        if cov.form != GRAM:  # sweeps keep only `X_delta` up to date
            for d in step.everything:
                step.new_neg_grad[d] = step.neg_grad[d] - product_entry(cov, d, step.X_delta)
        subproblem.has_swept = True
    else:
        recompute_gradient(cov, step)
    measure_gradient(step)
    subproblem.phase = CHECK


@jitable
def recompute_gradient(cov: Sigma, step: Step) -> None:
    """Derive r⁺ = r − Σδ afresh."""
    multiply(cov, step.everything, step.delta, step.grad_change, step.X_delta)
    subtract(step.neg_grad, step.grad_change, step.new_neg_grad)


@jitable
def measure_gradient(step: Step) -> None:
    """Bring the subproblem's `grad_max` and `grad_change` up to date."""
    subproblem, new_neg_grad = step.subproblem, step.new_neg_grad
    if not subproblem.is_bounded:
        subproblem.grad_max, subproblem.grad_change = largest(new_neg_grad, step.neg_grad)
        return
    grad_max = change = 0.0
    for d in step.everything:
        counts = not ends_at_active_bound(step, d, new_neg_grad[d])
        grad_max = max(grad_max, counts * abs(new_neg_grad[d]))
        change = max(change, counts * abs(new_neg_grad[d] - step.neg_grad[d]))
    subproblem.grad_max, subproblem.grad_change = grad_max, max(change, _LEAST_CHANGE * grad_max)


@jitable
def _choose_phase(subproblem: Subproblem, is_optimal: bool) -> None:
    """What follows a check. `is_optimal` says that no δ_d needs a large correction."""
    residual = subproblem.alpha * subproblem.grad_max - subproblem.threshold
    has_threshold = subproblem.is_prescribed or abs(residual) <= conditions_of(subproblem).tolerance
    converged = is_optimal and subproblem.has_swept and subproblem.sweeps_left > 0
    if converged and has_threshold:
        subproblem.phase = SOLVED
        return
    if subproblem.sweeps_left > 0 and (subproblem.is_first_attempt or not converged):
        subproblem.phase, subproblem.update = SWEEP, 0.0
        subproblem.iterations_left = min(subproblem.sweeps_left, _SWEEPS_PER_CHECK)
        return

    if subproblem.is_first_attempt:
        subproblem.is_first_attempt, subproblem.n_trials, subproblem.n_refinements = False, 0, 0
        if not subproblem.is_prescribed:
            subproblem.threshold = min(subproblem.first_threshold, subproblem.old_threshold)
            subproblem.accuracy /= _TIGHTENING
    elif converged:
        _try_next_threshold(subproblem, residual)
    else:
        subproblem.phase = REFINE
        subproblem.n_refinements += 1
    subproblem.sweeps_left, subproblem.has_swept = _SWEEPS_PER_REFINEMENT, False
    if subproblem.n_trials >= _MAX_TRIALS or subproblem.n_refinements >= _MAX_REFINEMENTS:
        subproblem.phase = FAILED


@jitable(inline=True)
def _try_next_threshold(subproblem: Subproblem, residual: float) -> None:
    """Double the stride of τ until its residual changes sign, and from then on halve it."""
    if subproblem.n_trials == 0:
        newton = abs(residual) / (1 - subproblem.alpha)
        stride, subproblem.trial_growth = min(newton, _FIRST_TRIAL * subproblem.grad_change), 2.0
    else:
        if subproblem.trial_residual * residual < 0:
            subproblem.trial_growth = 0.5
        stride = subproblem.trial_stride * subproblem.trial_growth
    if residual < 0:
        stride = min(stride, _DEEPEST_TRIAL * subproblem.threshold)
    subproblem.threshold += copysign(stride, residual)
    subproblem.trial_stride, subproblem.trial_residual = stride, residual
    subproblem.n_trials += 1
    subproblem.n_refinements = 0


@jitable
def _mark(variances: Floats, step: Step) -> bool:
    """Check the conditions of all variables, and set `marks`. True if no correction is large."""
    delta, neg_grad, new_neg_grad, marks = step.delta, step.neg_grad, step.new_neg_grad, step.marks
    lower, upper = step.delta_bounds
    conditions, change = conditions_of(step.subproblem), step.subproblem.grad_change
    near_max = step.subproblem.grad_max - _MARGIN * change
    n_large = 0
    for d in range(len(delta)):
        before, after, variance = neg_grad[d], new_neg_grad[d], variances[d]
        correction, large = coordinate_update(
            conditions, delta[d], before, after, variance, lower[d], upper[d]
        )
        n_large += large
        margin = _PASSIVE_MARGIN if is_passive(conditions, before, variance) else _MARGIN
        candidate = (correction != 0) | (abs(abs(after) - conditions.threshold) <= margin * change)
        marks[d] = _CANDIDATE * candidate + _NEAR_MAX * (abs(after) >= near_max)
    if step.subproblem.is_bounded:
        for k in step.everything:
            if ends_at_active_bound(step, k, new_neg_grad[k]):
                marks[k] &= _CANDIDATE
    return n_large == 0


@jitable
def _list_marked(order: Variables, step: Step) -> None:
    """Fill `candidates` and `near_max`, without a branch that could be mispredicted."""
    n_candidates = n_near_max = np.uint64(0)
    for d in order:
        mark = step.marks[d]
        step.candidates[n_candidates] = step.near_max[n_near_max] = d
        n_candidates += np.uint64(mark & _CANDIDATE != 0)
        n_near_max += np.uint64(mark & _NEAR_MAX != 0)
    step.subproblem.n_candidates, step.subproblem.n_near_max = int(n_candidates), int(n_near_max)


@jitable(inline=True)
def _sweep(cov: Sigma, step: Step) -> bool:
    """Update each candidate once, and in the first attempt τ. True if all updates were small."""
    subproblem, delta, neg_grad = step.subproblem, step.delta, step.neg_grad
    conditions, is_bounded = conditions_of(subproblem), subproblem.is_bounded
    candidates = step.candidates[: subproblem.n_candidates]
    _shuffle(candidates, subproblem)
    total, sign = (step.new_neg_grad, -1.0) if cov.form == GRAM else (step.X_delta, 1.0)
    converged = True
    for d in candidates:
        after = total[d] if cov.form == GRAM else neg_grad[d] - product_entry(cov, d, total)
        lower, upper = -inf, inf
        if is_bounded:
            lower, upper = step.delta_bounds.lower[d], step.delta_bounds.upper[d]
        old = delta[d]
        correction, large = coordinate_update(
            conditions, old, neg_grad[d], after, cov.variances[d], lower, upper
        )
        if correction != 0:
            converged &= not large
            delta[d] = add_within(old, correction, lower, upper) if is_bounded else old + correction
            add_column(cov, d, sign * correction, total)
    if subproblem.is_prescribed or not subproblem.is_first_attempt:
        return converged

    grad_max = 0.0
    for d in step.near_max[: subproblem.n_near_max]:
        after = total[d] if cov.form == GRAM else neg_grad[d] - product_entry(cov, d, total)
        if not (is_bounded and ends_at_active_bound(step, d, after)):
            grad_max = max(grad_max, abs(after))
    return _update_threshold(subproblem, grad_max, conditions.tolerance) and converged


@jitable(inline=True)
def _update_threshold(subproblem: Subproblem, grad_max: float, tolerance: float) -> bool:
    """A safeguarded secant step towards τ = α·g_max. True if τ was already close enough."""
    alpha, threshold = subproblem.alpha, subproblem.threshold
    residual, gain = alpha * grad_max - threshold, 1.0
    if subproblem.update != 0 and subproblem.residual != residual:
        secant = subproblem.update / (subproblem.residual - residual)
        # If a first round of sweeps was not enough, a high gain may set τ oscillating.
        gain = min(max(secant, _LEAST_GAIN), 1.0 if subproblem.has_swept else 1 / (1 - alpha))
    size = min(gain * abs(residual), max(abs(residual), _MAX_UPDATE * tolerance))
    subproblem.threshold = max(threshold + copysign(size, residual), threshold / 2)
    subproblem.residual, subproblem.update = residual, subproblem.threshold - threshold
    return abs(residual) <= (1 + _SPARE_RESIDUAL - alpha) * tolerance


@jitable(inline=True)
def _shuffle(variables: Variables, subproblem: Subproblem) -> None:
    """Fisher–Yates. In a fixed order, sweeps over correlated variables converge far more slowly."""
    state = subproblem.random_state
    for k in range(1, len(variables)):
        state = state * _MULTIPLIER + _INCREMENT
        other = ((state >> np.uint64(32)) * np.uint64(k + 1)) >> np.uint64(32)
        variables[k], variables[other] = variables[other], variables[k]
    subproblem.random_state = state


@jitable
def _begin_refinement(variances: Floats, order: Variables, step: Step) -> None:
    """With τ and the sets fixed, the conditions are linear. List their unknowns in `candidates`.

    These are the coupled variables, with r⁺_d = ±τ, and the stiff free ones, with |δ_d| = u_d.
    """
    delta, neg_grad, work, subproblem = step.delta, step.neg_grad, step.workspace, step.subproblem
    conditions, count = conditions_of(subproblem), 0
    lower, upper = step.delta_bounds
    for d in order:
        distance = distance_to_bound(delta[d], 0.0, lower[d], upper[d])
        if not 0 < abs(delta[d]) < distance or is_passive(conditions, neg_grad[d], variances[d]):
            continue
        limit, stiffness = full_step(conditions, neg_grad[d], conditions.threshold), 0.0
        residual = step.new_neg_grad[d] - copysign(conditions.threshold, delta[d])
        if abs(delta[d]) > limit * (1 - _AT_FULL_STEP):
            if conditions.by_grad * variances[d] < _STIFF:
                continue
            stiffness = 1 / (THETA * conditions.by_grad)
            residual -= (delta[d] - copysign(limit, delta[d])) * stiffness
            limit = inf
        work[_RESIDUAL, d], work[_STIFFNESS, d] = residual, stiffness
        work[_LIMIT, d] = min(limit, distance)
        work[_PRECONDITIONER, d], work[_DIRECTION, d] = 1 / (variances[d] + stiffness), 0.0
        step.candidates[count] = d
        count += 1
    iterations = min(_CG_ITERATIONS + _CG_ITERATIONS_PER_VARIABLE * count, _MAX_CG_ITERATIONS)
    subproblem.n_candidates, subproblem.iterations_left = count, iterations
    subproblem.cg_squares = inf


@jitable
def _conjugate_gradient_step(cov: Sigma, step: Step) -> bool:
    """One iteration with Jacobi's preconditioner. True if there is no more to do.

    It stops where a variable would leave its set, fixes that one and restarts (Polyak 1969).
    Changes `delta`, and leaves `new_neg_grad` stale.
    """
    delta, work, subproblem = step.delta, step.workspace, step.subproblem
    residual, direction, product = work[_RESIDUAL], work[_DIRECTION], work[_PRODUCT]
    preconditioner, unknowns = work[_PRECONDITIONER], step.candidates[: subproblem.n_candidates]
    squares = worst = curvature = 0.0
    for d in unknowns:
        squares += preconditioner[d] * residual[d] * residual[d]
        worst = max(worst, abs(residual[d]) if preconditioner[d] > 0 else 0.0)
    if worst <= _CG_ACCURACY * conditions_of(subproblem).tolerance:
        return True
    conjugation = squares / subproblem.cg_squares
    for d in unknowns:
        direction[d] = preconditioner[d] * residual[d] + conjugation * direction[d]
    multiply(cov, unknowns, direction, product, step.X_delta)
    for d in unknowns:
        product[d] += work[_STIFFNESS, d] * direction[d]
        curvature += direction[d] * product[d]

    length, blocking = squares / curvature if curvature > 0 else inf, -1
    for d in unknowns:
        outwards = direction[d] * delta[d] > 0
        distance = work[_LIMIT, d] - abs(delta[d]) if outwards else abs(delta[d])
        if distance < length * abs(direction[d]):
            length, blocking = distance / abs(direction[d]), d
    if length == inf:
        return True
    for d in unknowns:
        delta[d] += length * direction[d]
        residual[d] -= length * product[d]
    subproblem.cg_squares = squares
    if blocking >= 0:
        preconditioner[blocking], subproblem.cg_squares = 0.0, inf
    return False
