"""Implicit steps that are not unique, found and taken again in explicit substeps.

If the threshold τ is lowered, the coupled variables C move further, which lowers g_max and so τ
again. The gain of that loop is α T[m,C] T[C,C]⁺ 1, with T = diag(s) Σ diag(s). As a rule it is at
most about α. It is 1 where the switching functions |r_d| − α|r_m| depend on each other, as when
α = ½ and the maximal variable m is the total of two coupled ones. Then every τ confirms itself.

There only the chatter of Algorithm 1 decides how fast τ falls, and the solution nearest to the
guess is 6 to 16% of the fit away from the flow. So the variables near τ or g_max go through the
step again by Algorithm 1, while the others keep their δ_d.
"""

from math import ceil, copysign

import numpy as np

from egflow._kernels import cholesky
from egflow._kernels.covariance import Sigma, Variables, fill_block, read_column
from egflow._kernels.jit import jitable, kernel, run_kernel, spend
from egflow._kernels.vectors import dot, max_abs
from egflow._support.arrays import Floats
from egflow.descent._bounds import Bounds, add_step, clip_step, project
from egflow.descent._explicit import fill_direction, threshold_of
from egflow.descent._implicit import conditions_of, ends_at_active_bound, full_step
from egflow.descent._state import Model, Step

# A step is not unique if 1 − gain is below this fraction of the usual 1 − α.
_LEAST_DAMPING = 0.3
# A gradient is on the threshold if it is within this fraction of the gradient's change, which is
# twice the subproblem's tolerance.
_NEAR = 0.2
# The gain of k variables takes k³/6 multiplications, which beyond this k is more than a small step.
# Among more, only those count that a chain of correlations of at least `_RELATED` links to m.
_MAX_TESTED, _RELATED = 24, 0.25
# A variable depends on the others if they leave less than this fraction of its variance.
_DEPENDENT = 1e-10

# A substep should change a gradient by at most this fraction of the change in the whole step.
_CHATTER = 0.003
# With more chatter than this, the substeps would be worse than the step that they replace.
_MAX_CHATTER = 0.1
# Limits on the work: variables, and substeps times variables.
_MAX_VARIABLES, _MAX_UPDATES, _MIN_SUBSTEPS = 128, 2**13, 32

# `Step.gain_workspace` holds a packed Cholesky factor and two vectors, and then a column of X.
_FACTOR_SIZE = _MAX_TESTED * (_MAX_TESTED + 1) // 2
GAIN_WORKSPACE = _FACTOR_SIZE + 2 * _MAX_TESTED


@jitable
def is_not_unique(cov: Sigma, step: Step) -> bool:
    """Whether the gain at the end of a solved step is near 1 or beyond. Overwrites `candidates`."""
    subproblem, neg_grad, coupled = step.subproblem, step.new_neg_grad, step.candidates
    if subproblem.n_candidates > _MAX_VARIABLES:
        return False
    m = step.near_max[0]
    for d in step.near_max[: subproblem.n_near_max]:
        if abs(neg_grad[d]) > abs(neg_grad[m]):
            m = d
    count = 0
    for d in coupled[: subproblem.n_candidates]:
        near = abs(abs(neg_grad[d]) - subproblem.threshold) <= _NEAR * subproblem.grad_change
        if near and d != m and not ends_at_active_bound(step, d, neg_grad[d]):
            coupled[count] = d
            count += 1
    workspace, X_v = step.gain_workspace, step.gain_workspace[GAIN_WORKSPACE:]
    if count > _MAX_TESTED:
        count = _keep_related(cov, coupled[:count], m, step.workspace[0], X_v)
    if not 0 < count <= _MAX_TESTED:
        return False

    # Σ[m,C] Σ[C,C]⁺ s, on a basis of C.
    column, signs, rank = workspace[_FACTOR_SIZE:], workspace[_FACTOR_SIZE + _MAX_TESTED :], 0
    for d in coupled[:count]:
        read_column(cov, d, coupled[:rank], column, X_v)
        is_new = cholesky.append(workspace, column[:rank], cov.variances[d])
        if is_new and cholesky.pivot(workspace, rank) > _DEPENDENT * cov.variances[d]:
            coupled[rank], signs[rank] = d, copysign(1.0, neg_grad[d]) * copysign(1.0, neg_grad[m])
            rank += 1
    cholesky.solve(workspace, signs[:rank])
    read_column(cov, m, coupled[:rank], column, X_v)
    gain = subproblem.alpha * dot(column[:rank], signs[:rank])
    return bool(1 - gain < _LEAST_DAMPING * (1 - subproblem.alpha))


@jitable
def _keep_related(cov: Sigma, coupled: Variables, m: np.uint32, column: Floats, X_v: Floats) -> int:
    """Breadth-first search from m. Moves those it reaches to the front; returns their number."""
    variances, count, visited = cov.variances, 0, -1
    while visited < count <= _MAX_TESTED:
        known = m if visited < 0 else coupled[visited]
        first = count
        read_column(cov, known, coupled[first:], column, X_v)
        for k in range(first, len(coupled)):
            d, entry = coupled[k], column[k - first]
            if entry / variances[known] * entry >= _RELATED**2 * variances[d]:
                coupled[k], coupled[count] = coupled[count], d
                count += 1
        visited += 1
    return count


def take_substeps(model: Model, step: Step, first_grad_max: float) -> None:
    """Replace δ_d of the marked variables, unless that costs too much. Leaves r⁺ stale.

    Few paths need this, so it is no part of the step loop's machine code.
    """
    marked = model.order[step.marks[model.order] != 0]
    if len(marked) <= _MAX_VARIABLES:
        block, workspace = np.empty((len(marked),) * 2), np.zeros((7, len(marked)))
        run_kernel(_take_substeps, model.cov, step, first_grad_max, marked, block, workspace)


@kernel
def _take_substeps(
    cov: Sigma,
    step: Step,
    first_grad_max: float,
    marked: Variables,
    block: Floats,
    work: Floats,
    budget: Floats,
) -> int:
    """Its work is bounded, so it counts that but never pauses."""
    subproblem, conditions, chatter = step.subproblem, conditions_of(step.subproblem), 0.0
    for d in marked:
        if step.delta[d] != 0:
            full = full_step(conditions, step.neg_grad[d], step.new_neg_grad[d])
            chatter = max(chatter, cov.variances[d] * full / subproblem.grad_change)
    n_substeps = ceil(min(max(_MIN_SUBSTEPS, chatter / _CHATTER), _MAX_UPDATES / len(marked)))
    if chatter > _MAX_CHATTER * n_substeps:
        return 0
    spend(budget, 4 * n_substeps, n_substeps * len(marked) ** 2)

    neg_grad, drift, delta, substep, projected = work[0], work[1], work[2], work[3], work[4]
    n_bounded = len(marked) if subproblem.is_bounded else 0
    bounds = Bounds(work[5, :n_bounded], work[6, :n_bounded])
    fill_block(cov, marked, block, step.gain_workspace[GAIN_WORKSPACE:])
    for i, d in enumerate(marked):
        neg_grad[i], substep[i] = step.neg_grad[d], step.delta[d]
        work[5, i], work[6, i] = step.delta_bounds.lower[d], step.delta_bounds.upper[d]
    for i, d in enumerate(marked):  # what the other variables do to the gradient
        drift[i] = (neg_grad[i] - step.new_neg_grad[d] - dot(block[i], substep)) / n_substeps

    by_sign, by_grad = conditions.by_sign / n_substeps, conditions.by_grad / n_substeps
    for _ in range(n_substeps):
        project(neg_grad, delta, bounds, projected)
        threshold = threshold_of(subproblem.alpha, max_abs(projected), first_grad_max)
        fill_direction(projected, threshold, by_sign, by_grad, substep)
        clip_step(bounds, delta, substep)
        add_step(1.0, substep, bounds, delta)
        _update_gradient(block, substep, drift, neg_grad)
    for i, d in enumerate(marked):
        step.delta[d] = delta[i]
    return 0


def _update_gradient_in_numpy(
    block: Floats, delta: Floats, drift: Floats, neg_grad: Floats
) -> None:
    neg_grad -= delta @ block + drift


@jitable(interpreted=_update_gradient_in_numpy)
def _update_gradient(block: Floats, delta: Floats, drift: Floats, neg_grad: Floats) -> None:
    """neg_grad ← neg_grad − block·delta − drift. Zeros in `delta` cost nothing."""
    for i in range(len(delta)):
        neg_grad[i] -= drift[i]
        amount = delta[i]
        if amount != 0:
            for j in range(len(delta)):
                neg_grad[j] -= amount * block[i, j]
