"""What bounds add to the planning of an implicit step.

Most variables simply stop at their bounds within a step. The leader is different: when it arrives,
the threshold drops at once to that of the next. So a step ends where its leader arrives, and the
leader sets the threshold until then.
"""

from math import inf

from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats
from egflow.descent._bounds import Bounds, clip, is_held, room_towards
from egflow.descent._implicit_rule import Step

# A step aims this far past the leader's bound, so that it seldom ends just short of it.
_PAST_THE_BOUND = 1.01
# It is shortened to no less than this share, or rounding would hide its effect on the pull.
_SHORTEST = 1e-6


@jitable
def take_stock(coefs: Floats, bounds: Bounds, step: Step) -> tuple[float, int, int]:
    """Find the room of each variable, and the leader, for a step from `coefs`.

    Returns max|projected pull|, the number of variables that have just arrived at a bound, and the
    number at a bound other than zero.
    """
    top, n_arrived, n_far = 0.0, 0, 0
    for d in step.ranking:
        below, above = bounds.lower[d] - coefs[d], bounds.upper[d] - coefs[d]
        step.room.lower[d], step.room.upper[d] = below, above
        n_arrived += is_held(step.previous[d], 0.0, below, above)
        n_far += is_held(coefs[d], 0.0, below, above)
        if abs(step.origin[d]) > top and not is_held(step.origin[d], 0.0, below, above):
            top, step.control.leader = abs(step.origin[d]), d
    return top, n_arrived, n_far


@jitable
def share_until_leader_arrives(step: Step, length: float) -> float:
    """The share to take of a step that would last for `length`."""
    d, alpha = step.control.leader, step.control.alpha
    room = room_towards(step.origin[d], 0.0, step.room.lower[d], step.room.upper[d])
    reach = length * (alpha + (1 - alpha) * abs(step.origin[d]))
    return clip(_PAST_THE_BOUND * room / reach, _SHORTEST, 1.0)


@jitable
def steps_within_bounds(step: Step, n_steps: float) -> float:
    """How many of `n_steps` like this one the bounds let the variables take, on average."""
    allowed = distance = 0.0
    for d in range(len(step.move)):
        move = step.move[d]
        if move != 0:
            room = room_towards(move, 0.0, step.room.lower[d], step.room.upper[d])
            allowed += min(room, n_steps * abs(move))
            distance += abs(move)
    return allowed / distance if distance > 0 else inf


@jitable
def relayed_stride(step: Step) -> float:
    """The distance covered by leaders in turn, as each arrives and one at rest takes over."""
    first = between = last = 0.0
    for d in range(len(step.move)):
        move = step.move[d]
        arrives = is_held(move, move, step.room.lower[d], step.room.upper[d])
        if step.previous[d] != 0:
            first = max(first, arrives * abs(move))
        elif arrives:
            between += abs(move)
        else:
            last = max(last, abs(move))
    return first + between + last
