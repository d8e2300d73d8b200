"""Coordinate sweeps that bring a guess at an implicit step into line with `_rule`."""

from math import copysign

import numpy as np

from egflow._compiled.jit import inlined, inner
from egflow._compiled.sigma import (
    GRAM,
    Sigma,
    Variables,
    add_column,
    count_work,
    largest,
    product_entry,
)
from egflow._support.arrays import Floats
from egflow.descent._implicit_rule import Control, Step, correct, drifts, rule_of

_DOUBTFUL, _LEADER = 1, 2
# A variable is watched if its pull is this close to the threshold or to the largest, as a share
# of the step's largest change. Those that drift are many and each matters little.
_MARGIN = 0.5
_DRIFT_MARGIN = 0.1
# The limit of an overshooting correction, as a share of the allowed error. At 1, rounding errors
# would decide whether the coupled variables' response to it counts as large.
_OVERSHOOT = 0.937
# After this many sweeps the marks and the allowed error are out of date.
_SWEEPS_PER_SURVEY = np.int64(24)


@inner
def settle(sigma: Sigma, step: Step, sweeps: np.int64, steer: np.bool_) -> bool:
    """Sweep until no large correction is left; False if that takes all of `sweeps`.

    With `steer`, the threshold follows α·max|pull|. Otherwise it is held fixed.
    """
    control = step.control
    most_gain = 1 / (1 - control.alpha)
    _survey(sigma.variances, step)
    while sweeps > 0:
        count_work(sigma, len(step.move), control)
        _list_marked(step)
        sweeps -= _sweep_marked(sigma, step, min(sweeps, _SWEEPS_PER_SURVEY), steer, most_gain)
        most_gain = 1.0  # overshooting has not worked, and may set the threshold swinging
        if sigma.form != GRAM:
            for d in step.everything:
                step.pull[d] = step.origin[d] - product_entry(sigma, d, step.image)
        control.top, control.change = largest(step.pull, step.origin)
        mismatch = control.alpha * control.top - control.threshold if steer else 0.0
        if _survey(sigma.variances, step) and abs(mismatch) <= rule_of(control).allowed:
            return bool(sweeps > 0)
    return False


@inner
def _survey(variances: Floats, step: Step) -> bool:
    """Mark the variables to watch. True if none needs a large correction."""
    move, origin, pull, marks, control = step.move, step.origin, step.pull, step.marks, step.control
    rule, change = rule_of(control), control.change
    leading = control.top - _MARGIN * change
    wrong = 0
    for d in range(len(move)):
        correction, large = correct(rule, move[d], origin[d], pull[d], variances[d])
        wrong += large
        margin = _DRIFT_MARGIN if drifts(rule, origin[d], variances[d]) else _MARGIN
        doubtful = (correction != 0) | (abs(abs(pull[d]) - rule.threshold) <= margin * change)
        marks[d] = _DOUBTFUL * doubtful + _LEADER * (abs(pull[d]) >= leading)
    return wrong == 0


@inner
def _list_marked(step: Step) -> None:
    n_doubtful = n_leaders = np.uint64(0)
    for d in step.ranking:
        mark = step.marks[d]
        step.doubtful[n_doubtful] = step.leaders[n_leaders] = d
        n_doubtful += np.uint64(mark & _DOUBTFUL != 0)
        n_leaders += np.uint64(mark & _LEADER != 0)
    step.control.n_doubtful, step.control.n_leaders = int(n_doubtful), int(n_leaders)


@inner
def _sweep_marked(
    sigma: Sigma, step: Step, limit: np.int64, steer: np.bool_, most_gain: float
) -> int:
    """Sweep over the doubtful variables until they settle; return the number of sweeps."""
    control = step.control
    gain, mismatch = 1.0, 0.0
    for sweep in range(limit):
        count_work(sigma, control.n_doubtful + control.n_leaders, control)
        settled = _sweep(sigma, step)
        allowed = rule_of(control).allowed
        if steer:
            top = 0.0
            for d in step.leaders[: control.n_leaders]:
                top = max(top, abs(_pull(sigma, step, d)))
            before, mismatch = mismatch, control.alpha * top - control.threshold
            # The largest pull tends to follow the threshold, so corrections may need to overshoot.
            if before * mismatch > 0:
                gain = min(1.5 * gain, most_gain)
            elif before * mismatch < 0:
                gain = max(gain / 2, 0.5)
            shift = min(gain * abs(mismatch), max(abs(mismatch), _OVERSHOOT * allowed))
            control.threshold = max(
                control.threshold + copysign(shift, mismatch), control.threshold / 2
            )
        if settled and abs(mismatch) <= (1.1 - control.alpha) * allowed:
            return sweep + 1
    return int(limit)


@inlined
def _sweep(sigma: Sigma, step: Step) -> bool:
    rule, doubtful = rule_of(step.control), step.doubtful[: step.control.n_doubtful]
    total, sign = (step.pull, -1.0) if sigma.form == GRAM else (step.image, 1.0)
    settled = True
    _shuffle(doubtful, step.control)
    for d in doubtful:
        pull = _pull(sigma, step, d)
        correction, large = correct(rule, step.move[d], step.origin[d], pull, sigma.variances[d])
        if correction != 0:
            settled &= not large
            step.move[d] += correction
            add_column(sigma, d, sign * correction, total)
    return settled


@inlined
def _pull(sigma: Sigma, step: Step, d: np.uint32) -> float:
    """During sweeps with a factor, only the image is kept up to date."""
    if sigma.form == GRAM:
        return float(step.pull[d])
    return float(step.origin[d] - product_entry(sigma, d, step.image))


@inlined
def _shuffle(variables: Variables, control: Control) -> None:
    """In a fixed order, sweeps over correlated variables converge many times more slowly."""
    state = control.random
    for k in range(1, len(variables)):
        state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
        other = ((state >> np.uint64(32)) * np.uint64(k + 1)) >> np.uint64(32)
        variables[k], variables[other] = variables[other], variables[k]
    control.random = state
