"""What an implicit step asks of each variable.

The step δ is judged by the pull r = −gradient that it leaves behind. A variable rests if its pull
ends below the threshold α·max|r|, moves at full speed if it ends above, and otherwise moves just
far enough to land on the threshold. For a given threshold these are the optimality conditions of
a convex problem, whose solution is stable however long the step. Bounds only clip each
variable's move, and so the problem stays convex.
"""

from math import copysign, inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import Variables
from egflow._kernels.jit import jitable
from egflow._kernels.records import Record
from egflow._support.arrays import Floats
from egflow.descent._bounds import Bounds, clip, is_held

# The weight of the final pull in a free variable's speed. At 1/2 stiff directions would ring.
IMPLICITNESS = 0.6
# A correction is large if it exceeds the error allowed in the pull, or this share of a full move.
_LARGE_MOVE = 0.5
# It is not worth its cost if it is below these shares of both.
_SMALL_ERROR = 0.3
_SMALL_MOVE = 0.025
# A coupled variable's error is made up in the next step. A free one's adds up, as a wrong clock.
_SMALL_ERROR_IF_FREE = 0.05
# The most variables that `_implicit_replay` takes on.
MOST_REPLAYED = 128
_TINY = np.finfo(float).tiny


class Control(Record):
    """The scalars of a step in the making."""

    alpha: float
    length: float  # in time
    threshold: float
    old_threshold: float  # before the step
    top: float  # max|pull|, among the variables that no bound holds
    change: float  # max|pull − origin|, among the same
    accuracy: float  # the error allowed in the pull, as a share of `change`
    work: float  # since the last checkpoint
    n_doubtful: int
    n_contenders: int
    random: np.uint64
    bounded: bool
    leader: int  # with bounds, the variable that has the largest projected pull before the step


class Step(NamedTuple):
    """A step in the making, with the room to work on it."""

    move: Floats  # δ
    previous: Floats  # the δ of the step before, rescaled to this one
    origin: Floats  # the pull before the step
    pull: Floats  # origin − Σδ
    room: Bounds  # on δ; never empty
    image: Floats  # of δ, if Σ is given by a factor
    everything: Variables  # 0, 1, 2, …
    ranking: Variables  # the same, in an order that does not depend on the order of the columns
    doubtful: Variables  # those to sweep over
    contenders: Variables  # those that may end with the largest pull
    marks: NDArray[np.uint8]
    scratch: Floats  # six rows
    block: Floats  # room for Σ of a few variables
    spare_image: Floats
    control: Control


def new_step(pull: Floats, ranking: Variables, n_rows: int) -> Step:
    p = len(pull)
    return Step(
        move=np.zeros(p),
        previous=np.zeros(p),
        origin=pull.copy(),
        pull=np.empty(p),
        room=Bounds(np.full(p, -inf), np.full(p, inf)),
        image=np.empty(n_rows),
        everything=np.arange(p, dtype=np.uint32),
        ranking=ranking,
        doubtful=np.empty(p, np.uint32),
        contenders=np.empty(p, np.uint32),
        marks=np.empty(p, np.uint8),
        scratch=np.empty((6, p)),
        block=np.empty((min(p, MOST_REPLAYED),) * 2),
        spare_image=np.empty(n_rows),
        control=Control.zeros(),
    )


class Rule(NamedTuple):
    """The scalars that decide a move, copied out of `control` so that they stay in registers."""

    threshold: float
    old_threshold: float
    by_sign: float  # a free variable moves by this ...
    by_pull: float  # ... plus this times its mean pull
    allowed: float  # the error allowed in the pull


@jitable(inline=True)
def rule_of(control: Control) -> Rule:
    return Rule(
        control.threshold,
        control.old_threshold,
        control.length * control.alpha,
        control.length * (1 - control.alpha),
        control.accuracy * min(control.change, control.top),
    )


@jitable(inline=True)
def ends_held(step: Step, d: int | np.uint32, pull: float) -> bool:
    """Whether a bound keeps variable d from setting the threshold, if it ends with this pull."""
    control, room = step.control, step.room
    if not control.bounded:
        return False
    return bool(is_held(pull, step.move[d], room.lower[d], room.upper[d]) & (d != control.leader))


@jitable(inline=True)
def full_move(rule: Rule, origin: float, pull: float) -> float:
    """How far a free variable goes while its pull changes from `origin` to `pull`."""
    mean_pull = IMPLICITNESS * abs(pull) + (1 - IMPLICITNESS) * abs(origin)
    return rule.by_sign + rule.by_pull * mean_pull


@jitable(inline=True)
def drifts(rule: Rule, origin: float, variance: float) -> bool:
    """Whether a variable starts too far from the threshold for its own move to bring it there."""
    reach = full_move(rule, origin, max(abs(origin), rule.old_threshold))
    return abs(abs(origin) - rule.old_threshold) > reach * variance


@jitable(inline=True)
def correct(
    rule: Rule, move: float, origin: float, pull: float, variance: float, lower: float, upper: float
) -> tuple[float, bool]:
    """What to add to one variable's move, the others held fixed, and whether that is large."""
    unmoved = pull + variance * move  # its pull if it stayed where it was
    # Reciprocals, because they can be computed while the pull is still awaited.
    reach = full_move(rule, origin, unmoved) * (1 / (1 + IMPLICITNESS * rule.by_pull * variance))
    if drifts(rule, origin, variance):
        # The others carry it across the threshold, and it moves for the time it spends beyond.
        up = _share_above_zero(origin - rule.old_threshold, unmoved - rule.threshold)
        down = _share_above_zero(-origin - rule.old_threshold, -unmoved - rule.threshold)
        target = reach * (up - down)
    else:
        # No branch on the sign of the excess: a sweep would mispredict it half of the time.
        excess = max(abs(unmoved) - rule.threshold, 0.0)
        target = copysign(min(excess * (1 / max(variance, _TINY)), reach), unmoved)
    exact = (target == 0) | (target <= lower) | (target >= upper)
    target = clip(target, lower, upper)
    size = abs(target - move)
    small_error = _SMALL_ERROR_IF_FREE if abs(target) >= reach else _SMALL_ERROR
    small = (size * variance <= small_error * rule.allowed) & (size <= _SMALL_MOVE * reach)
    large = (size * variance > rule.allowed) | (size > _LARGE_MOVE * reach)
    return 0.0 if small & (not exact) else target - move, large


@jitable(inline=True)
def _share_above_zero(start: float, end: float) -> float:
    return (max(start, 0.0) + max(end, 0.0)) / (abs(start) + abs(end))
