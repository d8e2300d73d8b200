"""Making sure that no variable outside the working set should have moved.

Their pulls are known exactly at an *anchor*, and so is their trend since the anchor before. The fit
has since gone some way along that trend, and strayed from it by a remainder e. By the inequality
of Cauchy and Schwarz, e has changed the pull of variable d by at most ‖e‖·√Σ_dd. Only the variables
that this leaves in doubt are computed, until a new anchor is cheaper.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import (
    GRAM,
    SPARSE,
    Sigma,
    Variables,
    add_column,
    count_work,
    product_entry,
)
from egflow._kernels.jit import jitable
from egflow._kernels.records import Record
from egflow._support.arrays import Floats
from egflow.descent._bounds import advanced_by, is_held
from egflow.descent._implicit_rule import Step

# The ways in which a variable outside the working set is free to leave zero.
UP, DOWN = 1, 2
# A new anchor is set once the variables computed since the last amount to this share of all.
_MOST_DOUBTS = 0.5
# Centring a sparse column cancels digits. Squared norms get this share of what was cancelled.
_CANCELLATION = 1e-12
# A working set has room for so many times the variables that move, and so many more.
_ROOM, _SPARE = 1.5, 64
# Members beyond this many times that number are wasted.
_TOO_MANY = 3.5
# In multiplications: what a member costs in a step beside its column, and what a new set costs
# beside a pass over all columns.
_PRICE_OF_A_MEMBER, _PRICE_OF_A_SET = 60, 10**6

# The reasons to choose a new working set.
MISSED, WASTEFUL = 1, 2


class Watch(Record):
    n_doubts: int  # since the anchor
    limit: float  # the pull that no outsider may exceed
    waste: float  # idle members, summed over the steps
    verdict: int  # a reason to choose a new set, or 0
    n_resting: int  # the outsiders whose coefficients are not zero ...
    largest_resting: float  # ... and the largest size among these


class Screen(NamedTuple):
    """All is empty if the descent is not screened."""

    sigma: Sigma  # of all variables, as a factor
    xy: Floats
    members: Variables  # followed by unused room
    ways: NDArray[np.uint8]  # 0 for the members
    doubts: NDArray[np.bool_]
    rows: Floats  # with an entry for each variable
    images: Floats
    watch: Watch


# `Screen.rows`: the pull at the anchor; what it has gained since the anchor before; √Σ_dd.
ANCHOR, _TREND, _SPREAD = range(3)
# `Screen.images` begins with those of the same two. Then β before and after the step in question.
BEFORE, _AFTER = 2, 3


def new_screen(sigma: Sigma, xy: Floats) -> Screen:
    """For a descent at β = 0. Its members and ways remain to be filled in."""
    p = len(xy)
    rows, images = np.zeros((3, p)), np.zeros((4, sigma.n_rows))
    rows[ANCHOR], rows[_SPREAD] = xy, np.sqrt(sigma.variances)
    members, ways, doubts = np.empty(p, np.uint32), np.empty(p, np.uint8), np.empty(p, bool)
    return Screen(sigma, xy, members, ways, doubts, rows, images, Watch.zeros())


UNSCREENED = new_screen(Sigma(GRAM, 0, np.empty(0), np.empty((0, 0))), np.empty(0))


@jitable(inline=True)
def size_for(n_moving: int) -> int:
    return int(_ROOM * n_moving) + _SPARE


@jitable
def needs_new_set(screen: Screen, sigma: Sigma, step: Step, coefs: Floats) -> bool:
    """Judge a solved step of the working set. If True, the anchor is at the end of that step."""
    watch, whole, p = screen.watch, screen.sigma, len(screen.xy)
    after, n_moving = screen.images[_AFTER], 0
    for i in range(len(after)):
        after[i] = screen.images[BEFORE, i] + (0.0 if sigma.form == GRAM else step.image[i])
    for k in range(len(step.move)):
        n_moving += (step.move[k] != 0) | (step.control.bounded & (coefs[k] != 0))
        if sigma.form == GRAM and step.move[k] != 0:
            add_column(whole, screen.members[k], step.move[k], after)
    watch.waste += max(len(step.move) - _TOO_MANY * size_for(n_moving), 0.0)
    column = (whole.dense.size + whole.data.size) / p
    wasteful = watch.waste > p + _PRICE_OF_A_SET / (column + _PRICE_OF_A_MEMBER)

    watch.limit = min(step.control.threshold, step.control.alpha * _next_top(step))
    n_doubts = _mark_doubts(screen) if len(step.move) < p else 0
    count_work(whole, n_doubts, step.control)
    watch.n_doubts += n_doubts
    anchor_serves = not wasteful and watch.n_doubts <= _MOST_DOUBTS * p
    if anchor_serves and (n_doubts == 0 or _all_clear(screen)):
        return False
    count_work(whole, p, step.control)
    watch.n_doubts, watch.verdict = 0, MISSED if _set_anchor(screen) else WASTEFUL * wasteful
    return watch.verdict != 0


@jitable(inline=True)
def accept_step(screen: Screen) -> None:
    for i in range(screen.images.shape[1]):
        screen.images[BEFORE, i] = screen.images[_AFTER, i]


@jitable(inline=True)
def _next_top(step: Step) -> float:
    """Unlike `control.top`, it drops if the leader arrives at its bound."""
    if not step.control.bounded:
        return step.control.top
    top = 0.0
    for d in range(len(step.move)):
        lower, upper = step.room.lower[d], step.room.upper[d]
        if not is_held(step.pull[d], advanced_by(0.0, step.move[d], lower, upper), lower, upper):
            top = max(top, abs(step.pull[d]))
    return top


@jitable(inline=True)
def _exceeds(pull: float, limit: float, ways: int) -> bool:
    return ((pull > limit) & (ways & UP != 0)) | ((-pull > limit) & (ways & DOWN != 0))


@jitable(inline=True)
def _mark_doubts(screen: Screen) -> int:
    along, remainder = _split_by_trend(screen.images, screen.sigma.form == SPARSE)
    pulls, trends, spreads = screen.rows[ANCHOR], screen.rows[_TREND], screen.rows[_SPREAD]
    limit, count = screen.watch.limit, 0
    for d in range(len(pulls)):
        estimate = pulls[d] + along * trends[d]
        doubt = _exceeds(estimate, limit - remainder * spreads[d], screen.ways[d])
        screen.doubts[d] = doubt
        count += doubt
    return count


@jitable(inline=True)
def _split_by_trend(images: Floats, shifted: bool) -> tuple[float, float]:
    """The way from the anchor to the end of the step: how many trends, and the norm of the rest."""
    anchor, trend, after = images[ANCHOR], images[_TREND], images[_AFTER]
    n = len(after) - shifted
    overlap = squares = rest = 0.0
    for i in range(n):
        overlap += (after[i] - anchor[i]) * trend[i]
        squares += trend[i] ** 2
    along = overlap / squares if squares > 0 else 0.0  # the bound holds for any number
    for i in range(n):
        rest += (after[i] - anchor[i] - along * trend[i]) ** 2
    if shifted:
        rest -= (1 - _CANCELLATION) * (after[n] - anchor[n] - along * trend[n]) ** 2
    return along, sqrt(max(rest, 0.0))


@jitable(inline=True)
def _all_clear(screen: Screen) -> bool:
    limit, after = screen.watch.limit, screen.images[_AFTER]
    for d in range(len(screen.xy)):
        if screen.doubts[d]:
            pull = screen.xy[d] - product_entry(screen.sigma, np.uint32(d), after)
            if _exceeds(pull, limit, screen.ways[d]):
                return False
    return True


@jitable(inline=True)
def _set_anchor(screen: Screen) -> bool:
    """Compute every pull. True if an outsider's exceeds the limit."""
    rows, images, limit, missed = screen.rows, screen.images, screen.watch.limit, False
    after = images[_AFTER]
    for d in range(len(screen.xy)):
        pull = screen.xy[d] - product_entry(screen.sigma, np.uint32(d), after)
        rows[ANCHOR, d], rows[_TREND, d] = pull, pull - rows[ANCHOR, d]
        missed |= _exceeds(pull, limit, screen.ways[d])
    for i in range(len(after)):
        images[ANCHOR, i], images[_TREND, i] = after[i], after[i] - images[ANCHOR, i]
    return missed
