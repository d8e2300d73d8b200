"""The paper's iteration on least squares: Algorithm 1, with momentum and in every flavour."""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np

from egflow._compile import kernel
from egflow._typing import Floats
from egflow.descent import _stopping as stopping
from egflow.descent._columns import Columns, multiply
from egflow.descent._flavors import STANDARD, step_weights
from egflow.descent._path import Knots
from egflow.descent._record import Recorder, note_step
from egflow.descent._settings import Settings
from egflow.descent._stopping import limit_reached
from egflow.problem import LeastSquares

# Gradients this close, relative to the first, count as tied: rounding must not split two copies.
_TIE = 1e-14
# An automatic step goes at most this share of the way to the least loss along its direction.
_CAUTION = 0.02
# Momentum that has decayed below this is dropped, before it becomes a slow subnormal number.
_NEGLIGIBLE = 1e-290
_WORK_PER_CALL = 10**9

_PROGRESS = np.dtype([("step", float), ("explained", float), ("yy", float)])


class _State(NamedTuple):
    coefs: Floats
    kept: Floats
    pull: Floats  # r, minus the gradient
    move: Floats  # the latest step
    move_effect: Floats  # Σ · move
    push: Floats  # the part of a step that is not momentum
    push_effect: Floats  # Σ · push
    image: Floats
    progress: Any


def descend_explicitly(
    problem: LeastSquares, columns: Columns, settings: Settings, recorder: Recorder
) -> int:
    """Record steps until there is a reason to stop, and return that."""
    progress = np.zeros(1, _PROGRESS)[0]
    progress["yy"] = problem.yy
    progress["step"] = settings.step or 1.0
    move, move_effect, push, push_effect = np.zeros((4, problem.n_features))
    vectors = problem.xy.copy(), move, move_effect, push, push_effect, np.empty(columns.depth)
    state = _State(recorder.coefs, recorder.kept, *vectors, progress)
    batch = 1 + _WORK_PER_CALL // (100 + columns.dense.size + columns.entries.size)
    while True:
        reason = _iterate(columns, settings, state, recorder.page, recorder.tally, batch)
        if reason != stopping.UNFINISHED:
            return reason
        recorder.turn_page()


@kernel
def _iterate(
    columns: Columns, settings: Settings, state: _State, page: Knots, tally: Any, batch: int
) -> int:
    coefs, kept, pull, move, move_effect, push, push_effect, image, progress = state
    automatic = settings.step == 0
    for _ in range(batch):
        reason = limit_reached(settings, tally, progress.explained)
        if reason != stopping.UNFINISHED:
            return reason

        threshold = settings.alpha * tally.top - min(_TIE * tally.first_top, 1e-3 * tally.top)
        norm1, norm2 = _select(pull, threshold, settings, progress.step, push)
        multiply(columns, push, push_effect, image)
        if automatic:
            share = _adapt_step(state, settings, norm1, norm2)
            _combine(state, 0.0, share)
            time = tally.time + progress.step * (1 - settings.momentum)
        else:
            _combine(state, settings.momentum, 1.0)
            time = (tally.steps + 1) * settings.step

        share = 1.0
        if time > settings.t_max * (1 + 1e-14):
            share = (settings.t_max - tally.time) / (time - tally.time)
        if time >= settings.t_max * (1 - 1e-14):
            time = settings.t_max
        reason, gain = _judge(state, settings, share, tally.steps == 0)
        if reason != stopping.UNFINISHED:
            return reason

        progress.explained += gain
        top = 0.0
        for d in range(len(coefs)):
            coefs[d] += share * move[d]
            pull[d] -= share * move_effect[d]
            top = max(top, abs(pull[d]))
        if not note_step(page, tally, kept, coefs, max(time, tally.time * (1 + 4e-16)), top):
            break
    return stopping.UNFINISHED


@kernel
def _select(
    pull: Floats, threshold: float, settings: Settings, step: float, push: Floats
) -> tuple[float, float]:
    """Write the step without momentum to `push`; return the norms of the selected gradient."""
    norm1 = squares = 0.0
    for d in range(len(pull)):
        size = abs(pull[d]) if abs(pull[d]) >= threshold else 0.0
        norm1 += size
        squares += size * size
    by_sign, by_size = step_weights(settings.flavor, settings.alpha, step, norm1, sqrt(squares))
    for d in range(len(pull)):
        sign = (pull[d] > 0) - (pull[d] < 0)
        push[d] = by_sign * sign + by_size * pull[d] if abs(pull[d]) >= threshold else 0.0
    return norm1, sqrt(squares)


@kernel
def _adapt_step(state: _State, settings: Settings, norm1: float, norm2: float) -> float:
    """Double the step, then halve it until it is cautious; return the factor for `push`."""
    slope = curvature = 0.0
    for d in range(len(state.push)):
        slope += state.push[d] * state.pull[d]
        curvature += state.push[d] * state.push_effect[d]
    step = state.progress.step
    a, b = step_weights(settings.flavor, settings.alpha, step, norm1, norm2)
    before = a + b
    step *= 2
    while True:
        a, b = step_weights(settings.flavor, settings.alpha, step, norm1, norm2)
        if not (a + b) / before * curvature > _CAUTION * slope:
            state.progress.step = step
            return (a + b) / before
        step /= 2


@kernel
def _combine(state: _State, momentum: float, share: float) -> None:
    move, move_effect = state.move, state.move_effect
    for d in range(len(move)):
        carried = momentum * move[d] if abs(move[d]) > _NEGLIGIBLE else 0.0
        move[d] = carried + share * state.push[d]
        move_effect[d] = momentum * move_effect[d] + share * state.push_effect[d]


@kernel
def _judge(state: _State, settings: Settings, share: float, first: bool) -> tuple[int, float]:
    """The reason not to take `share` of the move, if any, and the part of yy it would explain."""
    coefs, pull, move, effect = state.coefs, state.pull, state.move, state.move_effect
    slope = curvature = length = norm_change = 0.0
    moved = 0
    for d in range(len(move)):
        slope += move[d] * pull[d]
        curvature += move[d] * effect[d]
        length += move[d] * move[d]
        norm_change += effect[d] * (effect[d] - 2 * pull[d])
        moved += (coefs[d] != 0) | (move[d] != 0)
    gain = share * (2 * slope - share * curvature) / state.progress.yy
    if not state.progress.explained + gain > 0 and (first or gain != 0):
        return stopping.UNSTABLE_STEP, gain
    if settings.t_max == inf and settings.watch_gradient and norm_change > 0:
        return stopping.GRADIENT_ROSE, gain
    if settings.t_max == inf and not settings.watch_gradient and gain <= 0:
        # The smooth part of the step overshoots on its own, so this is not the final chatter.
        smooth = (1 - settings.alpha) * settings.step * curvature
        unstable = settings.flavor == STANDARD and smooth > 2 * (1 + settings.momentum) * length
        return stopping.UNSTABLE_STEP if unstable else stopping.LOSS_STALLED, gain
    if moved > settings.max_features:
        return stopping.MAX_FEATURES, gain
    return stopping.UNFINISHED, gain
