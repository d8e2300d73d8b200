"""When the folds of one α have gone far enough, and how far they go before the next look."""

import math
from collections.abc import Callable

import numpy as np

from egflow._support.arrays import Floats

STAGE = 8  # levels between two looks, as a rule
_SHORTEST_STAGE = 3
_PAST_THE_BEST = 6  # the fewest levels that follow the best one
# The validation loss has turned if it is this share above its least value ...
_RISE = 0.03
# ... and the training loss is at most this share of it. With more left to fit, a rise may be
# followed by a second dip, as where y depends on the difference of two similar columns.
_OVERFITTED = 0.5
# With only this share left the model can hardly change, and need not rise first.
_SATURATED = 0.02
# A loss that fell by this share over half a stage is far from turning.
_STEEP = 0.08
# One that rose by no more than this, well past its least value, will hardly change any more.
_FLAT = 0.002


def has_gone_far_enough(losses: Floats, training_share: Callable[[], float]) -> bool:
    """`losses` is the mean validation loss at each level so far.

    `training_share` gives the share of its first value that the training loss has at the last.
    """
    best = int(losses.argmin())
    if len(losses) - 1 - best < _PAST_THE_BEST or not 0 < losses[0] < np.inf:
        return False
    most_left = _OVERFITTED if losses[-1] >= (1 + _RISE) * losses[best] else _SATURATED
    return bool(training_share() * losses[0] <= most_left * losses[-1])


def next_look(losses: Floats) -> int:
    """The number of levels after the next stage."""
    last, before = losses[-1], losses[-1 - STAGE // 2]
    if last < (1 - _STEEP) * before:
        return len(losses) + 2 * STAGE
    best = int(losses.argmin())
    past = len(losses) - 1 - best
    if past >= STAGE and last <= (1 + _FLAT) * before:
        return len(losses) + 3 * STAGE
    if past > 2 * STAGE or not 0 < losses[best] < last:
        return len(losses) + STAGE
    # The last levels cost the most, so go only to where a parabola would have risen far enough.
    needed = max(math.ceil(past * math.sqrt(_RISE / (last / losses[best] - 1))) + 1, _PAST_THE_BEST)
    return len(losses) + min(max(needed - past, _SHORTEST_STAGE), STAGE)
