"""Automatic steps for the standard flavour: about a hundred implicit steps along the flow.

Algorithm 1 needs short steps because coupled variables chatter about the threshold, and correlated
columns amplify that. A step by `_implicit_rule` lands them on it, so accuracy alone sets its
length. The guess for each step is the previous one rescaled, which costs no product with Σ.
"""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from egflow._kernels import limits as stopping
from egflow._kernels.covariance import Sigma, largest
from egflow._kernels.jit import jitable, kernel
from egflow._kernels.limits import too_many_features
from egflow._kernels.records import Record
from egflow._support.arrays import Floats
from egflow.descent._algorithm_1 import fill_push, threshold_of
from egflow.descent._bounds import (
    Bounds,
    advance,
    confine,
    is_bounded,
    project,
    projected_norm_change,
)
from egflow.descent._contenders import WorkingSet
from egflow.descent._descent_path import DescentPath
from egflow.descent._implicit_bounds import (
    relayed_stride,
    share_until_leader_arrives,
    steps_within_bounds,
    take_stock,
)
from egflow.descent._implicit_replay import is_left_open, replay
from egflow.descent._implicit_rule import Control, Step
from egflow.descent._implicit_solve import recompute, solve
from egflow.descent._prepared import Copies, prepare, share_equally
from egflow.descent._recorder import Log, Recorder, Run, Tally, later, note_step, reason_to_stop
from egflow.descent._screening import Screen, accept_step, needs_new_set
from egflow.descent._settings import Settings
from egflow.problem import LeastSquares

# A step moves a coefficient by about this share of the size that the largest is heading for ...
_STRIDE = 0.03
# ... and changes the gradient by no more than about this share.
_DROP = 0.3
# Above this α the free set changes many times in a step, which then errs more.
_HALF_STRIDE_ABOVE = 0.99
# A step is at most this many times as long as the one before.
_MOST_GROWTH = 2.0
# It is halved if it moves a coefficient this many times as far as was guessed.
_MOST_SURPRISE = 3.0
# It is also halved if it bends away from the one before by more than this share of the fit: an
# event lies within it, and the rule would act as if that had come at its start.
_BEND = 0.007
# A step that moves the fit by less than this share is not worth a replay.
_NEGLIGIBLE = 0.003
# Above this α a step prescribes how far the threshold falls, sets no speed limit, and is timed
# afterwards. That is exact at α = 1, where every moving variable is on the threshold.
_NEAR_ONE = 0.9999
_NO_SPEED_LIMIT = 1e150
# Σδ is computed afresh once rescaling has magnified its rounding errors by this much.
_MAGNIFICATION = 64.0
# After this many steps without halving the gradient, steps are solved carefully and only its
# largest entry limits them. With columns of very different scales, the others may swing about.
_SLOW = 100
# The run gives up after this many steps without halving the gradient, or failures in a row.
_PATIENCE, _FAILURES = 3000, 30
# The error allowed in a step that moves β little grows by at most this many times the usual.
_MOST_SLACK = 2.0
# A step that would exceed max_features is halved this often, to end close to the limit.
_FEATURE_BISECTIONS = 10
# A cut step aims this far past max_explained, so that rounding cannot leave it short.
_PAST_THE_LIMIT = 1e-12
# Bounds may keep the fit far smaller than the pull suggests. Steps shrink with it, to this share.
_TIGHTEST = 1e-5


class _Plan(Record):
    """What one step hands on to the next."""

    yy: float
    scale: float  # from the latest step to the next guess
    slack: float
    fall: float  # of a prescribed threshold
    magnified: float  # 0 before the first step
    curvature: float  # of `Step.previous`
    failures: int
    bisections: int
    shortened: float  # the share of the planned step that is left, for the leader to arrive
    n_arrived: int  # at a bound, in the latest step
    most_far: int  # the most variables that have been at bounds other than zero at one time


class _Outcome(NamedTuple):
    slope: float  # δ·r
    curvature: float  # δ·Σδ
    overlap: float  # δ·Σ·previous
    norm_change: float  # in ‖r‖²
    distance: float  # ‖δ‖₁
    stride: float  # max|δ|
    n_moved: int  # the size of the model after the step


def descend_implicitly(problem: LeastSquares, settings: Settings, bounds: Bounds) -> DescentPath:
    return start_implicitly(problem, settings, bounds)(settings)


def start_implicitly(problem: LeastSquares, settings: Settings, bounds: Bounds) -> Run:
    chosen, plan = WorkingSet(problem, settings, bounds), _Plan.zeros()
    plan.yy = problem.yy
    recorder = Recorder(problem.n_features, prepare(problem).top(bounds), chosen.members)

    def iterate(log: Log, settings: Settings) -> int:
        sigma, step, screen = chosen.sigma, chosen.step, chosen.screen
        reason = _iterate(log, sigma, chosen.copies, settings, chosen.bounds, step, plan, screen)
        if reason == stopping.UNFINISHED and screen.watch.verdict:
            chosen.regroup(recorder.all_coefs(), log.tally.top, log.tally.steps)
            recorder.change_members(chosen.members)
        return reason

    def run(settings: Settings) -> DescentPath:
        return recorder.path(problem, settings, recorder.fill(iterate, settings), bounds)

    return run


@kernel
def _iterate(
    log: Log,
    sigma: Sigma,
    copies: Copies,
    settings: Settings,
    bounds: Bounds,
    step: Step,
    plan: _Plan,
    screen: Screen,
) -> int:
    tally = log.tally
    while True:
        reason = reason_to_stop(settings, tally)
        if reason != stopping.UNFINISHED:
            return reason
        if tally.steps - tally.milestone_steps > _PATIENCE or plan.failures > _FAILURES:
            return stopping.LOSS_STALLED
        if plan.magnified == 0:
            _start(log, sigma, bounds, step, plan, settings.alpha)

        expected = _guess(log, sigma, bounds, step, plan)
        slow = tally.steps - tally.milestone_steps > _SLOW
        slack = 1.0 if slow else 1 + plan.slack
        settled = solve(sigma, step, settings.alpha > _NEAR_ONE, slack, slow)
        matters = plan.curvature >= _NEGLIGIBLE**2 * tally.explained * plan.yy
        at_risk = settled and matters and 0 < settings.alpha <= _NEAR_ONE
        if at_risk and is_left_open(sigma, step) and replay(sigma, step, tally.first_top):
            recompute(sigma, step)
        share_equally(copies, step.move, step.room)
        outcome = _measure(log.coefs, step)
        plan.scale = 0.5
        lowers_loss = outcome.curvature < 2 * outcome.slope
        if plan.n_arrived:  # a bound has cut short the moves that the guess was made from
            foreseen = step.control.top > (1 - 2 * _DROP) * tally.top
        else:
            foreseen = outcome.stride < _MOST_SURPRISE * expected
        if not (settled and lowers_loss and foreseen):
            plan.failures += 1
            continue
        if tally.steps > 0 and _bends(log, step, outcome, plan):
            _retreat(step, plan)
            continue
        if len(screen.xy) and needs_new_set(screen, sigma, step, log.coefs):
            plan.scale = 1.0  # the same step again
            return stopping.UNFINISHED
        if too_many_features(settings.limits, outcome.n_moved + screen.watch.n_resting):
            plan.bisections += 1
            if plan.bisections > _FEATURE_BISECTIONS:
                return stopping.MAX_FEATURES
            continue
        watching = settings.watch_gradient and settings.limits.t_max == inf
        if watching and _raises_gradient(log.coefs, bounds, step, outcome):
            return stopping.GRADIENT_ROSE

        duration = _duration(step, outcome, tally.top) * (1 - settings.momentum)
        share, time = _cut(settings, plan, outcome, tally, duration)
        plan.curvature = outcome.curvature
        top = _take(log, bounds, step, plan, share)
        accept_step(screen)
        size = max(largest(log.coefs, log.coefs)[0], screen.watch.largest_resting)
        _plan_next(step.control, plan, size / outcome.stride, tally.top, top, slow)
        if not note_step(log, time, top):
            return stopping.UNFINISHED


@jitable(inline=True)
def _start(log: Log, sigma: Sigma, bounds: Bounds, step: Step, plan: _Plan, alpha: float) -> None:
    """Pretend that the latest step moved the variables above the threshold at full speed."""
    control, origin, top = step.control, step.origin, log.tally.top
    control.bounded = is_bounded(bounds)
    if control.bounded:
        take_stock(log.coefs, bounds, step)
        origin = step.scratch[0]
        project(step.origin, log.coefs, bounds, origin)
    length = top / (alpha + (1 - alpha) * top) / largest(sigma.variances, sigma.variances)[0]
    threshold = threshold_of(alpha, top, top)
    fill_push(origin, threshold, length * alpha, length * (1 - alpha), step.move)
    recompute(sigma, step)
    control.alpha, control.length = alpha, _NO_SPEED_LIMIT if alpha > _NEAR_ONE else length
    plan.scale, plan.fall = _STRIDE * top / control.change, control.change
    if control.bounded:
        within_bounds = _STRIDE * steps_within_bounds(step, top / control.change)
        plan.scale = max(within_bounds, _TIGHTEST * plan.scale)
    plan.magnified, plan.shortened = inf, 1.0


@jitable(inline=True)
def _guess(log: Log, sigma: Sigma, bounds: Bounds, step: Step, plan: _Plan) -> float:
    """Rescale the latest step to serve as a guess at the next; return its max|δ|."""
    control, scale, top = step.control, plan.scale, log.tally.top
    control.old_threshold = control.alpha * top
    if control.alpha > _NEAR_ONE:
        plan.fall = min(scale * plan.fall, _DROP * top)
        control.threshold = top - plan.fall
    else:
        if control.bounded and control.alpha > 0:
            share = _coarse(share_until_leader_arrives(step, scale * control.length))
            scale, plan.shortened = scale * share, plan.shortened * share
        control.length *= scale
    for d in range(len(step.move)):
        step.move[d] *= scale
        step.previous[d] *= scale
        step.pull[d] = step.origin[d] - scale * (step.origin[d] - step.pull[d])
    for i in range(len(step.image)):
        step.image[i] *= scale
    plan.curvature *= scale**2
    plan.magnified = max(plan.magnified * scale, 1.0)
    expected = largest(step.move, step.move)[0]
    if (
        control.bounded and confine(bounds, log.coefs, step.move)
    ) or plan.magnified > _MAGNIFICATION:
        recompute(sigma, step)
        plan.magnified = 1.0
    return expected


@jitable
def _measure(coefs: Floats, step: Step) -> _Outcome:
    move, origin, pull = step.move, step.origin, step.pull
    slope = curvature = overlap = norm_change = distance = 0.0
    n_moved = 0
    for d in range(len(move)):
        slope += move[d] * origin[d]
        curvature += move[d] * (origin[d] - pull[d])
        overlap += step.previous[d] * (origin[d] - pull[d])
        norm_change += (pull[d] - origin[d]) * (pull[d] + origin[d])
        distance += abs(move[d])
        n_moved += (coefs[d] != 0) | (move[d] != 0)
    stride = largest(move, move)[0]
    return _Outcome(slope, curvature, overlap, norm_change, distance, stride, n_moved)


@jitable(inline=True)
def _bends(log: Log, step: Step, outcome: _Outcome, plan: _Plan) -> bool:
    bend = outcome.curvature - 2 * outcome.overlap + plan.curvature
    # The final fit's mean square is at least what is explained, and what lies along this step.
    explained, steps_ahead = log.tally.explained * plan.yy, outcome.slope / outcome.curvature
    fit = explained + steps_ahead * outcome.slope
    if step.control.bounded:  # neither need be true, as a held variable keeps its pull
        so_far = explained
        for d in range(len(log.coefs)):
            so_far -= 2 * log.coefs[d] * step.origin[d]
        ahead = steps_within_bounds(step, steps_ahead) ** 2 * outcome.curvature
        fit = max(so_far + ahead, _TIGHTEST**2 * fit)
    return bool(bend > _BEND**2 * fit)


@jitable(inline=True)
def _raises_gradient(coefs: Floats, bounds: Bounds, step: Step, outcome: _Outcome) -> bool:
    if not step.control.bounded:
        return outcome.norm_change > 0
    effect = step.scratch[0]
    for d in range(len(effect)):
        effect[d] = step.origin[d] - step.pull[d]
    return projected_norm_change(step.origin, effect, coefs, step.move, bounds) > 0


@jitable(inline=True)
def _retreat(step: Step, plan: _Plan) -> None:
    """Guess from the step before again, since a wrong turn can confirm itself."""
    for d in range(len(step.move)):
        step.move[d] = step.previous[d]
    plan.magnified = inf
    plan.failures += 1


@jitable(inline=True)
def _duration(step: Step, outcome: _Outcome, old_top: float) -> float:
    control, alpha = step.control, step.control.alpha
    if alpha <= _NEAR_ONE:
        return float(control.length)
    if alpha == 1:  # the weights of coordinate flow sum to one
        return outcome.distance
    stride = max(outcome.stride, relayed_stride(step)) if control.bounded else outcome.stride
    return float(stride / (alpha + (1 - alpha) * (old_top + control.top) / 2))


@jitable(inline=True)
def _cut(
    settings: Settings, plan: _Plan, outcome: _Outcome, tally: Tally, duration: float
) -> tuple[float, float]:
    """The share of the step that stays within the limits, and the time at which that ends."""
    slope, curvature, start, share = outcome.slope, outcome.curvature, tally.time, 1.0
    room = (settings.limits.max_explained + _PAST_THE_LIMIT - tally.explained) * plan.yy
    if 2 * slope - curvature > room:
        share = room / slope / (1 + sqrt(max(1 - curvature / slope * (room / slope), 0.0)))
    time = later(start, share * duration)
    if time >= settings.limits.t_max:
        share, time = min((settings.limits.t_max - start) / duration, share), settings.limits.t_max
    tally.explained += share * (2 * slope - share * curvature) / plan.yy
    return share, time


@jitable
def _take(log: Log, bounds: Bounds, step: Step, plan: _Plan, share: float) -> float:
    """Take `share` of the step, and leave it in place as a guess; return the new top."""
    advance(log.coefs, step.move, share, bounds)
    for d in range(len(log.coefs)):
        effect = step.origin[d] - step.pull[d]
        step.previous[d] = step.move[d]
        step.origin[d] -= share * effect
        step.pull[d] = step.origin[d] - effect
    if not step.control.bounded:
        return largest(step.origin, step.origin)[0]
    top, plan.n_arrived, n_far = take_stock(log.coefs, bounds, step)
    if n_far > plan.most_far:  # progress, though the top may hardly fall
        plan.most_far, log.tally.milestone_steps = n_far, log.tally.steps
    return top


@jitable(inline=True)
def _plan_next(
    control: Control, plan: _Plan, steps_behind: float, old_top: float, top: float, slow: bool
) -> None:
    """Choose the size of the next step, after one that succeeded."""
    most_growth = 1.0 if plan.failures else _MOST_GROWTH  # what made it fail may still lie ahead
    most_growth /= plan.shortened
    plan.failures, plan.shortened = 0, 1.0
    steps_ahead = top / control.change
    share = _STRIDE / 2 if control.alpha > _HALF_STRIDE_ABOVE else _STRIDE
    by_stride, by_drop = share * (steps_behind + steps_ahead), _DROP * steps_ahead
    if slow:
        by_drop = _DROP * top / abs(old_top - top)
    plan.scale = _coarse(min(by_stride, by_drop, most_growth))
    # A step that moves β much less than it might need not be solved as closely.
    plan.slack = _coarse(min(max(by_stride / by_drop - 1, 0.0), _MOST_SLACK))
    alpha = control.alpha
    if alpha <= _NEAR_ONE:  # as the speed falls, the same move takes longer
        control.length *= _coarse((alpha + (1 - alpha) * old_top) / (alpha + (1 - alpha) * top))


@jitable(inline=True)
def _coarse(factor: float) -> float:
    """Rounded to nine bits, so that rounding errors cannot feed back through the step sizes."""
    # Not 2**43, the midpoint: factors are often simple fractions, which would sit on the boundary.
    bits = (np.float64(factor).view(np.int64) + 8_312_345_678_917) & -(2**44)
    return float(np.int64(bits).view(np.float64))
