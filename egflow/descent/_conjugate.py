"""Conjugate gradients on the moving variables, for the ill-conditioned steps that defeat sweeps."""

from math import copysign, inf

from egflow._compiled.jit import inner
from egflow._compiled.sigma import Sigma, Variables, count_work, multiply
from egflow._support.arrays import Floats
from egflow.descent._implicit_rule import IMPLICITNESS, Step, drifts, full_move, rule_of

# Iterates that stop far short of convergence magnify rounding errors erratically.
_TIGHTNESS = 1e-6
_MAX_ITERATIONS = 300

# The rows of `Step.scratch`. The weights precondition; a variable with weight 0 is held fixed.
_RESIDUAL, _STIFFNESS, _BOUND, _WEIGHT, _DIRECTION, _PRODUCT = range(6)


@inner
def polish(sigma: Sigma, step: Step) -> None:
    """Improve `step.move` with the threshold and the sets held fixed. Leaves `step.pull` stale."""
    move, work = step.move, step.scratch
    residual, weight, direction = work[_RESIDUAL], work[_WEIGHT], work[_DIRECTION]
    chosen = step.doubtful[: _pose(sigma.variances, step)]
    old_squares = inf
    for _ in range(min(20 + 3 * len(chosen), _MAX_ITERATIONS)):
        count_work(sigma, len(chosen), step.control)
        squares = worst = curvature = 0.0
        for d in chosen:
            squares += weight[d] * residual[d] ** 2
            worst = max(worst, abs(residual[d]) if weight[d] > 0 else 0.0)
        if worst <= _TIGHTNESS * rule_of(step.control).allowed:
            return
        for d in chosen:
            direction[d] = weight[d] * residual[d] + squares / old_squares * direction[d]
        multiply(sigma, chosen, direction, work[_PRODUCT], step.image)
        for d in chosen:
            work[_PRODUCT, d] += work[_STIFFNESS, d] * direction[d]
            curvature += direction[d] * work[_PRODUCT, d]

        length, blocker = _limit(chosen, move, work, squares / curvature if curvature > 0 else inf)
        if length == inf:
            return
        for d in chosen:
            move[d] += length * direction[d]
            residual[d] -= length * work[_PRODUCT, d]
        old_squares = squares
        if blocker >= 0:  # it stays where it is, and the others start afresh
            weight[blocker], old_squares = 0.0, inf


@inner
def _pose(variances: Floats, step: Step) -> int:
    """Set up the equations of the coupled and the stiff free variables; return their number."""
    move, origin, work, rule = step.move, step.origin, step.scratch, rule_of(step.control)
    count = 0
    for d in step.ranking:
        if move[d] == 0 or drifts(rule, origin[d], variances[d]):
            continue
        bound, stiffness = full_move(rule, origin[d], rule.threshold), 0.0
        residual = step.pull[d] - copysign(rule.threshold, move[d])
        if abs(move[d]) > bound * (1 - 1e-12):  # free, so its speed follows its pull
            if rule.by_pull * variances[d] < 0.1:
                continue
            stiffness = 1 / (IMPLICITNESS * rule.by_pull)
            residual -= (move[d] - copysign(bound, move[d])) * stiffness
            bound = inf
        work[_RESIDUAL, d], work[_STIFFNESS, d], work[_BOUND, d] = residual, stiffness, bound
        work[_WEIGHT, d], work[_DIRECTION, d] = 1 / (variances[d] + stiffness), 0.0
        step.doubtful[count] = d
        count += 1
    return count


@inner
def _limit(chosen: Variables, move: Floats, work: Floats, length: float) -> tuple[float, int]:
    """Shorten `length` to where a variable comes to rest or to full speed, and say which; or −1."""
    blocker = -1
    for d in chosen:
        direction = work[_DIRECTION, d]
        room = work[_BOUND, d] - abs(move[d]) if direction * move[d] > 0 else abs(move[d])
        if room < length * abs(direction):
            length, blocker = room / abs(direction), d
    return length, blocker
