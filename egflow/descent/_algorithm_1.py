"""Algorithm 1: its step for every loss, and its loop on least squares, in every flavour."""

from math import inf, sqrt
from typing import NamedTuple

import numpy as np

from egflow._kernels import limits as stopping
from egflow._kernels.covariance import Sigma, Variables, count_work, largest, multiply
from egflow._kernels.jit import jitable, kernel
from egflow._kernels.limits import too_many_features
from egflow._kernels.records import Record
from egflow._support.arrays import Floats
from egflow.descent._bounds import (
    Bounds,
    advance,
    confine,
    is_bounded,
    project,
    projected,
    projected_norm_change,
    room_towards,
)
from egflow.descent._descent_path import DescentPath
from egflow.descent._flavors import STANDARD, step_factors
from egflow.descent._prepared import prepare
from egflow.descent._recorder import Log, Recorder, Run, later, note_step, reason_to_stop
from egflow.descent._settings import Settings
from egflow.problem import LeastSquares

# A pull this close to the threshold, as a share of the first top, is on it: rounding must not split
# two copies of a column. Near the end the margin shrinks to the second share, of the present top.
_TIE = 1e-14
_WIDEST_TIE = 1e-3
# A step that ends within this share of t_max ends at t_max.
_SAME_TIME = 1e-14
# An automatic step goes at most this share of the way to the least loss along its direction.
_CAUTION = 0.02
# Automatic steps give up after this many without halving the gradient.
_PATIENCE = 10**6
# Momentum that has decayed below this is dropped, before it becomes a slow subnormal number.
_NEGLIGIBLE = 1e-290


class _Stepping(Record):
    step: float  # Δt
    yy: float
    work: float  # since the last checkpoint


class _State(NamedTuple):
    pull: Floats  # r, minus the gradient
    projected: Floats  # the same array, unless there are bounds
    move: Floats  # the latest step
    move_effect: Floats  # Σ · move
    push: Floats  # the part of a step that is not momentum
    push_effect: Floats  # Σ · push
    image: Floats
    everything: Variables
    stepping: _Stepping


@jitable(inline=True)
def threshold_of(alpha: float, top: float, first_top: float) -> float:
    """The least pull that moves a variable: α·top, less what counts as a tie."""
    return alpha * top - min(_TIE * first_top, _WIDEST_TIE * top)


@jitable(inline=True)
def fill_push(pull: Floats, threshold: float, by_sign: float, by_pull: float, push: Floats) -> None:
    """The step without momentum: the variables that reach the threshold move, the others rest."""
    for d in range(len(pull)):
        sign = int(pull[d] > 0) - int(pull[d] < 0)
        push[d] = by_sign * sign + by_pull * pull[d] if abs(pull[d]) >= threshold else 0.0


@jitable
def _fill_flavored_push(
    pull: Floats, threshold: float, flavor: int, alpha: float, step: float, push: Floats
) -> tuple[float, float]:
    """`fill_push` in any flavour. Returns the ℓ₁ and ℓ₂ norms of the selected pulls."""
    norm1 = squares = 0.0
    for d in range(len(pull)):
        size = abs(pull[d]) if abs(pull[d]) >= threshold else 0.0
        norm1 += size
        squares += size * size
    by_sign, by_pull = step_factors(flavor, alpha, step, norm1, sqrt(squares))
    fill_push(pull, threshold, by_sign, by_pull, push)
    return norm1, sqrt(squares)


@kernel
def push_for(pull: Floats, first_top: float, flavor: int, alpha: float, step: float) -> Floats:
    """The step without momentum, for a loop that runs in Python."""
    push, threshold = np.empty(len(pull)), threshold_of(alpha, largest(pull, pull)[0], first_top)
    _fill_flavored_push(pull, threshold, flavor, alpha, step, push)
    return push


@jitable(inline=True)
def cut_at(t_max: float, start: float, end: float) -> tuple[float, float]:
    """The share of a step that lies before `t_max`, and where that ends. Rounding cuts nothing."""
    if end > t_max * (1 + _SAME_TIME):
        return (t_max - start) / (end - start), t_max
    return 1.0, t_max if end >= t_max * (1 - _SAME_TIME) else end


def start_explicitly(problem: LeastSquares, settings: Settings, bounds: Bounds) -> Run:
    prepared, p = prepare(problem), problem.n_features
    pull = prepared.xy.copy()
    state = _State(
        pull=pull,
        projected=projected(pull, np.zeros(p), bounds),
        move=np.zeros(p),
        move_effect=np.zeros(p),
        push=np.empty(p),
        push_effect=np.empty(p),
        image=np.empty(prepared.sigma.n_rows),
        everything=np.arange(p, dtype=np.uint32),
        stepping=_Stepping.zeros(),
    )
    state.stepping.step, state.stepping.yy = settings.step or 1.0, prepared.yy
    recorder = Recorder(p, prepared.top(bounds))

    def run(settings: Settings) -> DescentPath:
        reason = recorder.fill(_iterate, prepared.sigma, settings, bounds, state)
        return recorder.path(problem, settings, reason, bounds)

    return run


@kernel
def _iterate(log: Log, sigma: Sigma, settings: Settings, bounds: Bounds, state: _State) -> int:
    tally, stepping = log.tally, state.stepping
    while True:
        count_work(sigma, len(state.pull), stepping)
        reason = reason_to_stop(settings, tally)
        if reason != stopping.UNFINISHED:
            return reason
        if settings.step == 0 and tally.steps - tally.milestone_steps > _PATIENCE:
            return stopping.LOSS_STALLED

        threshold = threshold_of(settings.alpha, tally.top, tally.first_top)
        norm1, norm2 = _fill_flavored_push(
            state.projected, threshold, settings.flavor, settings.alpha, stepping.step, state.push
        )
        multiply(sigma, state.everything, state.push, state.push_effect, state.image)
        if settings.step == 0:
            momentum, scale = 0.0, _adapt_step(state, settings, norm1, norm2)
            # Clipped, the step would have another direction, and might not be cautious.
            part = (
                _share_within(bounds, log.coefs, state.push, scale) if is_bounded(bounds) else 1.0
            )
            scale *= part
            time = later(tally.time, part * stepping.step * (1 - settings.momentum))
        else:
            momentum, scale = settings.momentum, 1.0
            time = (tally.steps + 1) * settings.step
        _combine(state, momentum, scale)
        if is_bounded(bounds) and confine(bounds, log.coefs, state.move):
            multiply(sigma, state.everything, state.move, state.move_effect, state.image)

        share, time = cut_at(settings.limits.t_max, tally.time, time)
        reason, gain = _judge(log, state, settings, bounds, share)
        if reason != stopping.UNFINISHED:
            return reason
        tally.explained += gain
        advance(log.coefs, state.move, share, bounds)
        for d in range(len(state.move)):
            state.pull[d] -= share * state.move_effect[d]
        if is_bounded(bounds):
            project(state.pull, log.coefs, bounds, state.projected)
        if not note_step(log, time, largest(state.projected, state.projected)[0]):
            return stopping.UNFINISHED


@jitable
def _adapt_step(state: _State, settings: Settings, norm1: float, norm2: float) -> float:
    """Double the step, then halve it until it is cautious; return the factor for `push`.

    Not for the standard flavour, whose direction changes with more than a factor.
    """
    slope = curvature = 0.0
    for d in range(len(state.push)):
        slope += state.push[d] * state.pull[d]
        curvature += state.push[d] * state.push_effect[d]
    stepping, flavor, alpha = state.stepping, settings.flavor, settings.alpha
    before = step_factors(flavor, alpha, stepping.step, norm1, norm2)[1]
    stepping.step *= 2
    while True:
        scale = step_factors(flavor, alpha, stepping.step, norm1, norm2)[1] / before
        if not scale * curvature > _CAUTION * slope:
            return scale
        stepping.step /= 2


@jitable
def _combine(state: _State, momentum: float, scale: float) -> None:
    move, effect = state.move, state.move_effect
    for d in range(len(move)):
        carried = momentum * move[d] if abs(move[d]) > _NEGLIGIBLE else 0.0
        move[d] = carried + scale * state.push[d]
        effect[d] = momentum * effect[d] + scale * state.push_effect[d]


@jitable
def _share_within(bounds: Bounds, coefs: Floats, push: Floats, scale: float) -> float:
    """The share of `scale` times `push` that comes before the first bound."""
    share = 1.0
    for d in range(len(push)):
        room = room_towards(push[d], coefs[d], bounds.lower[d], bounds.upper[d])
        if room < share * scale * abs(push[d]):
            share = room / (scale * abs(push[d]))
    return share


@jitable
def _judge(
    log: Log, state: _State, settings: Settings, bounds: Bounds, share: float
) -> tuple[int, float]:
    """The reason not to take `share` of the move, if any, and the part of yy it would explain."""
    pull, move, effect = state.pull, state.move, state.move_effect
    slope = curvature = squares = norm_change = 0.0
    n_moved = 0
    for d in range(len(move)):
        slope += move[d] * pull[d]
        curvature += move[d] * effect[d]
        squares += move[d] * move[d]
        norm_change += effect[d] * (effect[d] - 2 * pull[d])
        n_moved += (log.coefs[d] != 0) | (move[d] != 0)
    gain = share * (2 * slope - share * curvature) / state.stepping.yy
    if settings.watch_gradient and is_bounded(bounds):
        norm_change = projected_norm_change(pull, effect, log.coefs, move, bounds)

    reason = stopping.UNFINISHED
    if not log.tally.explained + gain >= 0:  # worse than β = 0
        reason = stopping.UNSTABLE_STEP if settings.step > 0 else stopping.LOSS_STALLED
    elif settings.limits.t_max == inf and (
        norm_change > 0 if settings.watch_gradient else gain <= 0
    ):
        reason = stopping.GRADIENT_ROSE if settings.watch_gradient else stopping.LOSS_STALLED
        # If the part of the step that shrinks with the gradient overshoots on its own, this is
        # not the chatter that ends every run.
        smooth = (1 - settings.alpha) * settings.step if settings.flavor == STANDARD else 0.0
        if gain <= 0 and smooth * curvature >= 2 * (1 + settings.momentum) * squares > 0:
            reason = stopping.UNSTABLE_STEP
    elif too_many_features(settings.limits, n_moved):
        reason = stopping.MAX_FEATURES
    return reason, gain
