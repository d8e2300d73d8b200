"""The implicit step of the flow, as conditions on each variable.

Algorithm 1 needs short steps because coupled variables chatter about the threshold. The flow is a
differential inclusion, and an implicit step removes such chatter (Acary and Brogliato 2010,
"Implicit Euler numerical scheme and chattering-free implementation of sliding mode systems").

The step δ of length h is judged by the negative gradient r⁺ = r − Σδ that it leaves. With the
threshold τ = α·max|r⁺|, and the full step u_d = h·(α + (1−α)·(θ|r⁺_d| + (1−θ)|r_d|)):

    inactive   δ_d = 0            if |r⁺_d| < τ
    free       |δ_d| = u_d        if |r⁺_d| > τ
    coupled    0 ≤ |δ_d| ≤ u_d    if |r⁺_d| = τ

For a given τ these are the optimality conditions of a convex problem, so a step of any length is
stable. Bounds only clip each δ_d, and the problem stays convex.
"""

from math import copysign
from typing import NamedTuple

import numpy as np

from egflow._kernels.jit import jitable
from egflow.descent._bounds import is_active
from egflow.descent._state import Step, Subproblem

# θ of the θ-method. At 1/2 it is of second order, but stiff components ring undamped; here they
# shrink by (1 − θ)/θ = 2/3 in each step.
THETA = 0.6
# A correction is large if it exceeds the error allowed in the gradient, or this fraction of a full
# step. With half, no variable that should be free can pass for inactive.
_LARGE_STEP = 0.5
# A correction below these fractions of both is skipped, and so costs no column of Σ. Without
# that, the `paths` benchmark takes up to a quarter longer.
_SMALL_ERROR, _SMALL_STEP = 0.3, 0.025
# A coupled variable's error is made up in the next step, but a free one's adds up as a drift of
# the clock. With 0.3 here too, the largest gap of the `steps` benchmark doubles.
_SMALL_ERROR_IF_FREE = 0.05
_TINY = np.finfo(float).tiny


class Conditions(NamedTuple):
    """The scalars that decide δ_d, copied out of `Subproblem` so that they stay in registers."""

    threshold: float
    old_threshold: float
    by_sign: float  # hα
    by_grad: float  # h(1−α)
    tolerance: float  # the error allowed in the gradient


@jitable(inline=True)
def conditions_of(subproblem: Subproblem) -> Conditions:
    return Conditions(
        subproblem.threshold,
        subproblem.old_threshold,
        subproblem.length * subproblem.alpha,
        subproblem.length * (1 - subproblem.alpha),
        subproblem.accuracy * min(subproblem.grad_change, subproblem.grad_max),
    )


@jitable(inline=True)
def ends_at_active_bound(step: Step, d: np.uint32, new_neg_grad: float) -> bool:
    """Whether a bound keeps variable d from setting the threshold at the end of the step.

    The maximal variable sets it until it arrives, and a step ends where it does.
    """
    lower, upper = step.delta_bounds
    active = is_active(new_neg_grad, step.delta[d], lower[d], upper[d])
    return bool(active & (d != step.subproblem.max_index))


@jitable(inline=True)
def full_step(conditions: Conditions, neg_grad: float, new_neg_grad: float) -> float:
    """u_d, the distance that a free variable goes."""
    mean = THETA * abs(new_neg_grad) + (1 - THETA) * abs(neg_grad)
    return conditions.by_sign + conditions.by_grad * mean


@jitable(inline=True)
def is_passive(conditions: Conditions, neg_grad: float, variance: float) -> bool:
    """Whether a variable starts too far from the threshold for its own step to bring it there."""
    reach = full_step(conditions, neg_grad, max(abs(neg_grad), conditions.old_threshold))
    return abs(abs(neg_grad) - conditions.old_threshold) > reach * variance


@jitable(inline=True)
def coordinate_update(
    conditions: Conditions,
    delta: float,
    neg_grad: float,
    new_neg_grad: float,
    variance: float,
    lower: float,
    upper: float,
) -> tuple[float, bool]:
    """What to add to one δ_d, the others held fixed, and whether that is large."""
    threshold, old_threshold, _, by_grad, tolerance = conditions
    partial = new_neg_grad + variance * delta  # r⁺_d if δ_d were 0
    # Reciprocals, because they can be computed while the gradient is still awaited.
    full = full_step(conditions, neg_grad, partial) * (1 / (1 + THETA * by_grad * variance))
    if is_passive(conditions, neg_grad, variance):
        # The others carry it across the threshold, and it moves for the time it spends beyond.
        up = _fraction_positive(neg_grad - old_threshold, partial - threshold)
        down = _fraction_positive(-neg_grad - old_threshold, -partial - threshold)
        target = full * (up - down)
    else:
        # Soft thresholding, capped at the full step. It has no branch, which would be mispredicted.
        excess = max(abs(partial) - threshold, 0.0)
        target = copysign(min(excess * (1 / max(variance, _TINY)), full), partial)
    must_be_exact = (target == 0) | (target <= lower) | (target >= upper)
    target = min(max(target, lower), upper)
    size = abs(target - delta)
    small_error = _SMALL_ERROR_IF_FREE if abs(target) >= full else _SMALL_ERROR
    small = (size * variance <= small_error * tolerance) & (size <= _SMALL_STEP * full)
    large = (size * variance > tolerance) | (size > _LARGE_STEP * full)
    return 0.0 if small & (not must_be_exact) else target - delta, large


@jitable(inline=True)
def _fraction_positive(start: float, end: float) -> float:
    """The fraction of a straight line from `start` to `end` that lies above zero."""
    return (max(start, 0.0) + max(end, 0.0)) / (abs(start) + abs(end))
