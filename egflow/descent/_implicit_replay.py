"""Steps that the implicit rule leaves open, found and taken again by the paper's own iteration.

If the threshold is lowered, the variables on it move further, which lowers the leader's pull and
so the threshold again. The gain of that loop is α T[m,C] T[C,C]⁺ 1, with T = diag(s) Σ diag(s).
It is at most about α as a rule. It is 1 where the switches |r_d| − α|r_m| depend on each other, as
when α = ½ and the leader m is the total of two variables on the threshold. Then every threshold
confirms itself.

There only the chatter of Algorithm 1 decides how fast the threshold falls. So the variables near
the threshold or the top go through the step again in short explicit steps, while the others keep
their moves.
"""

from math import ceil, copysign

import numpy as np

from egflow._kernels.covariance import (
    Sigma,
    Variables,
    covariance_entry,
    fill_block,
    largest,
    load_image,
)
from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats
from egflow.descent._algorithm_1 import fill_push, threshold_of
from egflow.descent._bounds import advanced_by, is_held
from egflow.descent._implicit_rule import MOST_REPLAYED, Step, ends_held, full_move, rule_of

# A step is left open if 1 − gain is below this share of the usual 1 − α.
_LEAST_DAMPING = 0.3
# A pull is on the threshold if it is within this share of the step's largest change.
_NEAR = 0.2
# The gain of more variables than this would cost more than the step itself. Among more, only those
# count that a chain of correlations of at least `_RELATED` links to the leader.
_MOST_TESTED = 24
_RELATED = 0.25
# A variable repeats the others if they leave less than this share of its variance.
_DEPENDENT = 1e-10

# An explicit step should move a pull by at most this share of the whole step's largest change.
_CHATTER = 0.003
_FEWEST_STEPS = 32.0
_MOST_VISITS = 2**13  # steps times variables
# With more chatter than this, a replay would be worse than the step that it replaces.
_MOST_CHATTER = 0.1

# The rows of `Step.scratch`: the pull; the same, projected; one explicit step; its effect; the
# others' part in that.
_PULL, _PROJECTED, _PUSH, _EFFECT, _BY_OTHERS = range(5)


@jitable
def is_left_open(sigma: Sigma, step: Step) -> bool:
    """Whether the gain at the end of a solved step is near 1 or beyond. Spoils `doubtful`."""
    control, pull, chosen = step.control, step.pull, step.doubtful
    if control.n_doubtful > MOST_REPLAYED:
        return False
    leader = step.contenders[0]
    for d in step.contenders[: control.n_contenders]:
        if abs(pull[d]) > abs(pull[leader]):
            leader = d
    count = 0
    for d in chosen[: control.n_doubtful]:
        near = abs(abs(pull[d]) - control.threshold) <= _NEAR * control.change
        if near and d != leader and not ends_held(step, d, pull[d]):
            chosen[count] = d
            count += 1
    if count > _MOST_TESTED:
        count = _keep_relatives(sigma, chosen[:count], leader, step.spare_image)
    if not 0 < count <= _MOST_TESTED:
        return False

    chosen[count] = leader
    fill_block(sigma, chosen[: count + 1], step.block, step.spare_image)
    signs = step.scratch[0, :count]
    for i in range(count):
        signs[i] = copysign(1.0, pull[chosen[i]]) * copysign(1.0, pull[leader])
    gain = control.alpha * _leaders_response(step.block, signs, step.scratch[1])
    return bool(1 - gain < _LEAST_DAMPING * (1 - control.alpha))


@jitable(inline=True)
def _keep_relatives(sigma: Sigma, chosen: Variables, leader: np.uint32, image: Floats) -> int:
    """Move the leader's relatives, and theirs, to the front of `chosen`; return their number."""
    variances, count, visited = sigma.variances, 0, -1
    while visited < count <= _MOST_TESTED:
        known = leader if visited < 0 else chosen[visited]
        load_image(sigma, known, image)
        for k in range(count, len(chosen)):
            d = chosen[k]
            entry = covariance_entry(sigma, d, known, image)
            if entry / variances[known] * entry >= _RELATED**2 * variances[d]:
                chosen[k], chosen[count] = chosen[count], d
                count += 1
        visited += 1
    return count


@jitable(inline=True)
def _leaders_response(cov: Floats, signs: Floats, inverse_pivots: Floats) -> float:
    """Σ[m,C] Σ[C,C]⁺ signs, by Gaussian elimination in place. The leader m comes last in `cov`."""
    last, total = len(signs), 0.0
    for i in range(last + 1):
        variance = cov[i, i]
        for j in range(i + 1):
            entry = cov[i, j]
            for k in range(j):
                entry -= cov[i, k] * (cov[j, k] * inverse_pivots[k])
            cov[i, j] = entry
        if i < last:
            inverse_pivots[i] = 1 / cov[i, i] if cov[i, i] > _DEPENDENT * variance else 0.0
            for k in range(i):
                signs[i] -= cov[i, k] * inverse_pivots[k] * signs[k]
    for k in range(last):
        total += cov[last, k] * inverse_pivots[k] * signs[k]
    return total


@jitable
def replay(sigma: Sigma, step: Step, first_top: float) -> bool:
    """Replace the moves of the marked variables, leaving `step.pull` stale; False if too costly."""
    control, rule, work = step.control, rule_of(step.control), step.scratch
    count, jump = 0, 0.0
    for d in step.ranking:
        if step.marks[d]:
            step.doubtful[count] = d
            count += 1
            if step.move[d] != 0:
                reach = full_move(rule, step.origin[d], step.pull[d])
                jump = max(jump, sigma.variances[d] * reach / control.change)
    n_steps = ceil(min(max(_FEWEST_STEPS, jump / _CHATTER), _MOST_VISITS / count))
    if count > MOST_REPLAYED or jump > _MOST_CHATTER * n_steps:
        return False
    control.work += n_steps * count**2

    chosen = step.doubtful[:count]
    fill_block(sigma, chosen, step.block, step.spare_image)
    for i, d in enumerate(chosen):
        by_others = step.origin[d] - step.pull[d]
        for j, other in enumerate(chosen):
            by_others -= step.block[i, j] * step.move[other]
        work[_PULL, i] = step.origin[d]
        work[_EFFECT, i] = work[_BY_OTHERS, i] = by_others / n_steps
    for d in chosen:
        step.move[d] = 0.0
    pull, push, effect = work[_PULL, :count], work[_PUSH], work[_EFFECT]
    alpha, by_sign, by_pull = control.alpha, rule.by_sign / n_steps, rule.by_pull / n_steps
    projected = work[_PROJECTED, :count] if control.bounded else pull
    lower, upper = step.room
    for _ in range(n_steps):
        if control.bounded:
            for i, d in enumerate(chosen):
                projected[i] = (
                    0.0 if is_held(pull[i], step.move[d], lower[d], upper[d]) else pull[i]
                )
        threshold = threshold_of(alpha, largest(projected, projected)[0], first_top)
        fill_push(projected, threshold, by_sign, by_pull, push)
        for i, d in enumerate(chosen):
            if push[i] != 0:
                before = step.move[d]
                step.move[d] = advanced_by(before, push[i], lower[d], upper[d])
                if control.bounded:
                    push[i] = step.move[d] - before
                for j in range(count):
                    effect[j] += push[i] * step.block[i, j]
        for i in range(count):
            pull[i] -= effect[i]
            effect[i] = work[_BY_OTHERS, i]
    return True
