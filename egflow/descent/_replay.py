"""Steps that the implicit rule leaves open, taken again by the paper's own iteration.

There only the chatter of Algorithm 1 decides how fast the threshold falls. So the variables near
the threshold or the top go through the step again in short explicit steps, while the others keep
their moves.
"""

from math import ceil, copysign

from egflow._compiled.jit import inlined, inner
from egflow._compiled.sigma import Sigma, Variables, fill_block, largest
from egflow._support.arrays import Floats
from egflow.descent._implicit_rule import MOST_REPLAYED, Step, full_move, rule_of

# An explicit step should move a pull by at most this share of the whole step's largest change.
_CHATTER = 0.003
_FEWEST_STEPS = 32.0
_MOST_VISITS = 2**13  # steps times variables
# With more chatter than this, a replay would be worse than the step that it replaces.
_MOST_CHATTER = 0.1
_TIE = 1e-12

# The rows of `Step.scratch`: the pull; its change in one explicit step; the others' part in that.
_PULL, _EFFECT, _BY_OTHERS = range(3)


@inner
def replay(sigma: Sigma, step: Step) -> bool:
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
    for _ in range(n_steps):
        _explicit_step(step.block, work, chosen, step.move, control.alpha, control.length / n_steps)
    return True


@inlined
def _explicit_step(
    cov: Floats, work: Floats, chosen: Variables, moves: Floats, alpha: float, length: float
) -> None:
    pull, effect = work[_PULL, : len(chosen)], work[_EFFECT]
    threshold = (alpha - _TIE) * largest(pull, pull)[0]
    for i, d in enumerate(chosen):
        if abs(pull[i]) >= threshold:
            move = length * (copysign(alpha, pull[i]) + (1 - alpha) * pull[i])
            moves[d] += move
            for j in range(len(chosen)):
                effect[j] += move * cov[i, j]
    for i in range(len(chosen)):
        pull[i] -= effect[i]
        effect[i] = work[_BY_OTHERS, i]
