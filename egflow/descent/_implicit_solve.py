"""Solving for one implicit step.

Coordinate sweeps bring a guess into line with `_implicit_rule`. Ill-conditioned steps defeat them,
and are polished by conjugate gradients on the moving variables.
"""

from math import copysign, inf

import numpy as np

from egflow._kernels.covariance import (
    GRAM,
    Sigma,
    Variables,
    add_column,
    count_work,
    largest,
    multiply,
    product_entry,
)
from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats
from egflow.descent._bounds import advanced_by, room_towards
from egflow.descent._implicit_rule import (
    IMPLICITNESS,
    Control,
    Step,
    correct,
    drifts,
    ends_held,
    full_move,
    rule_of,
)

# The error allowed in the pull, as a share of its largest change; and how many times less when
# a step is solved carefully.
_ACCURACY = 0.1
_CARE = 10
# A careful solve gives up after so many rounds of conjugate gradients, or trial thresholds.
_POLISHES = 20
_TRIALS = 50
# The first trial moves the threshold by at most this share of the pull's largest change, and none
# lowers it by more than the second share.
_FIRST_TRIAL = 0.1
_DEEPEST_TRIAL = 0.75
# NumPy scalars, because Numba would compile `_settle` anew for each Python literal.
_QUICK_SWEEPS, _SWEEPS_PER_POLISH = np.int64(96), np.int64(4)
_SWEEPS_BEFORE_POLISH = np.int64(48)
_STEER, _HOLD = np.True_, np.False_
# Tight bounds may leave the pull as it was, but the error allowed must stay above rounding.
_LEAST_CHANGE = 1e-9

_DOUBTFUL, _CONTENDER = 1, 2
# A variable is watched if its pull is this close to the threshold or to the largest, as a share
# of the step's largest change. Those that drift are many and each matters little.
_MARGIN = 0.5
_DRIFT_MARGIN = 0.1
# The limit of an overshooting correction, as a share of the allowed error. At 1, rounding errors
# would decide whether the coupled variables' response to it counts as large.
_OVERSHOOT = 0.937
# The gain of the threshold's corrections grows by this factor while they fall short.
_GAIN_GROWTH = 1.5
_LEAST_GAIN = 0.5
# Sweeps end when the threshold is off by at most 1 − α plus this, times the allowed error.
_SPARE_MISMATCH = 0.1
# After this many sweeps the marks and the allowed error are out of date.
_SWEEPS_PER_SURVEY = np.int64(24)
# The linear congruential generator that shuffles a sweep.
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)

# Iterates that stop far short of convergence magnify rounding errors erratically.
_TIGHTNESS = 1e-6
# Conjugate gradients get a few iterations, and some more for each variable.
_FEWEST_ITERATIONS, _ITERATIONS_PER_VARIABLE, _MOST_ITERATIONS = 20, 3, 300
# A move within this share of the bound is at full speed.
_AT_BOUND = 1e-12
# A free variable is stiff if its own move changes its pull by at least this share.
_STIFF = 0.1

# The rows of `Step.scratch`. A variable whose preconditioner is 0 is held fixed.
_RESIDUAL, _STIFFNESS, _BOUND, _PRECONDITIONER, _DIRECTION, _PRODUCT = range(6)


@jitable(inline=True)
def solve(sigma: Sigma, step: Step, prescribed: bool, slack: float, careful: bool) -> bool:
    """Correct the guess in `step.move`, and the threshold unless that is prescribed.

    `slack` multiplies the error allowed, and `careful` skips the quick attempt. Returns False if
    the step did not settle.
    """
    control = step.control
    _size_up(step)
    # Near α = 1 everything is decided in the narrow band between threshold and largest pull.
    control.accuracy = _ACCURACY if prescribed else slack * min(_ACCURACY, 1 - control.alpha)
    if not prescribed:
        guess = control.threshold = control.alpha * control.top
        # The careful way costs more the more variables there are, so sweeps get longer to try.
        if not careful and _settle(sigma, step, _QUICK_SWEEPS + control.n_doubtful, _STEER):
            return True
        control.threshold = min(guess, control.old_threshold)

    # Bracket the threshold and then bisect, solving the step in full at each trial.
    control.accuracy /= _CARE
    if prescribed and not careful and _settle(sigma, step, _SWEEPS_BEFORE_POLISH, _HOLD):
        return True
    stride, growth, mismatch = 0.0, 2.0, 0.0
    for trial in range(_TRIALS):
        if not _settle_carefully(sigma, step):
            return False
        before, mismatch = mismatch, control.alpha * control.top - control.threshold
        if prescribed or abs(mismatch) <= rule_of(control).allowed:
            return True
        if before * mismatch < 0:
            growth = 0.5
        stride *= growth
        if trial == 0:
            stride = min(abs(mismatch) / (1 - control.alpha), _FIRST_TRIAL * control.change)
        if mismatch < 0:
            stride = min(stride, _DEEPEST_TRIAL * control.threshold)
        control.threshold += copysign(stride, mismatch)
    return False


@jitable(inline=True)
def _settle_carefully(sigma: Sigma, step: Step) -> bool:
    for _ in range(_POLISHES):
        if _settle(sigma, step, _SWEEPS_PER_POLISH, _HOLD):
            return True
        _polish(sigma, step)
        recompute(sigma, step)
    return False


@jitable
def recompute(sigma: Sigma, step: Step) -> None:
    """Derive the pull afresh from the move."""
    multiply(sigma, step.everything, step.move, step.pull, step.image)
    for d in range(len(step.pull)):
        step.pull[d] = step.origin[d] - step.pull[d]
    _size_up(step)


@jitable
def _size_up(step: Step) -> None:
    """Bring `top` and `change` up to date."""
    control, pull = step.control, step.pull
    if not control.bounded:
        control.top, control.change = largest(pull, step.origin)
        return
    top = change = 0.0
    for d in range(len(pull)):
        counts = not ends_held(step, d, pull[d])
        top = max(top, counts * abs(pull[d]))
        change = max(change, counts * abs(pull[d] - step.origin[d]))
    control.top, control.change = top, max(change, _LEAST_CHANGE * top)


@jitable
def _settle(sigma: Sigma, step: Step, sweeps: np.int64, steer: np.bool_) -> bool:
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
        _size_up(step)
        mismatch = control.alpha * control.top - control.threshold if steer else 0.0
        if _survey(sigma.variances, step) and abs(mismatch) <= rule_of(control).allowed:
            return bool(sweeps > 0)
    return False


@jitable
def _survey(variances: Floats, step: Step) -> bool:
    """Mark the variables to watch. True if none needs a large correction."""
    move, origin, pull, marks, control = step.move, step.origin, step.pull, step.marks, step.control
    rule, change = rule_of(control), control.change
    leading = control.top - _MARGIN * change
    lower, upper = step.room
    wrong = 0
    for d in range(len(move)):
        correction, large = correct(
            rule, move[d], origin[d], pull[d], variances[d], lower[d], upper[d]
        )
        wrong += large
        margin = _DRIFT_MARGIN if drifts(rule, origin[d], variances[d]) else _MARGIN
        doubtful = (correction != 0) | (abs(abs(pull[d]) - rule.threshold) <= margin * change)
        marks[d] = _DOUBTFUL * doubtful + _CONTENDER * (abs(pull[d]) >= leading)
    if control.bounded:
        for d in range(len(move)):
            marks[d] &= _DOUBTFUL if ends_held(step, d, pull[d]) else _DOUBTFUL + _CONTENDER
    return wrong == 0


@jitable
def _list_marked(step: Step) -> None:
    n_doubtful = n_contenders = np.uint64(0)
    for d in step.ranking:
        mark = step.marks[d]
        step.doubtful[n_doubtful] = step.contenders[n_contenders] = d
        n_doubtful += np.uint64(mark & _DOUBTFUL != 0)
        n_contenders += np.uint64(mark & _CONTENDER != 0)
    step.control.n_doubtful, step.control.n_contenders = int(n_doubtful), int(n_contenders)


@jitable
def _sweep_marked(
    sigma: Sigma, step: Step, limit: np.int64, steer: np.bool_, most_gain: float
) -> int:
    """Sweep over the doubtful variables until they settle; return the number of sweeps."""
    control = step.control
    gain, mismatch = 1.0, 0.0
    for sweep in range(limit):
        count_work(sigma, control.n_doubtful + control.n_contenders, control)
        settled = _sweep(sigma, step)
        allowed = rule_of(control).allowed
        if steer:
            top = 0.0
            for d in step.contenders[: control.n_contenders]:
                pull = _pull(sigma, step, d)
                top = top if ends_held(step, d, pull) else max(top, abs(pull))
            before, mismatch = mismatch, control.alpha * top - control.threshold
            # The largest pull tends to follow the threshold, so corrections may need to overshoot.
            if before * mismatch > 0:
                gain = min(_GAIN_GROWTH * gain, most_gain)
            elif before * mismatch < 0:
                gain = max(gain / 2, _LEAST_GAIN)
            shift = min(gain * abs(mismatch), max(abs(mismatch), _OVERSHOOT * allowed))
            control.threshold = max(
                control.threshold + copysign(shift, mismatch), control.threshold / 2
            )
        if settled and abs(mismatch) <= (1 + _SPARE_MISMATCH - control.alpha) * allowed:
            return sweep + 1
    return int(limit)


@jitable(inline=True)
def _sweep(sigma: Sigma, step: Step) -> bool:
    rule, doubtful = rule_of(step.control), step.doubtful[: step.control.n_doubtful]
    total, sign = (step.pull, -1.0) if sigma.form == GRAM else (step.image, 1.0)
    settled = True
    _shuffle(doubtful, step.control)
    bounded = step.control.bounded
    for d in doubtful:
        move, pull = step.move[d], _pull(sigma, step, d)
        lower, upper = (step.room.lower[d], step.room.upper[d]) if bounded else (-inf, inf)
        correction, large = correct(
            rule, move, step.origin[d], pull, sigma.variances[d], lower, upper
        )
        if correction != 0:
            settled &= not large
            step.move[d] = (
                advanced_by(move, correction, lower, upper) if bounded else move + correction
            )
            add_column(sigma, d, sign * correction, total)
    return settled


@jitable(inline=True)
def _pull(sigma: Sigma, step: Step, d: np.uint32) -> float:
    """During sweeps with a factor, only the image is kept up to date."""
    if sigma.form == GRAM:
        return float(step.pull[d])
    return float(step.origin[d] - product_entry(sigma, d, step.image))


@jitable(inline=True)
def _shuffle(variables: Variables, control: Control) -> None:
    """In a fixed order, sweeps over correlated variables converge many times more slowly."""
    state = control.random
    for k in range(1, len(variables)):
        state = state * _MULTIPLIER + _INCREMENT
        other = ((state >> np.uint64(32)) * np.uint64(k + 1)) >> np.uint64(32)
        variables[k], variables[other] = variables[other], variables[k]
    control.random = state


@jitable
def _polish(sigma: Sigma, step: Step) -> None:
    """Improve `step.move` with the threshold and the sets held fixed. Leaves `step.pull` stale."""
    move, work = step.move, step.scratch
    residual, direction, preconditioner = work[_RESIDUAL], work[_DIRECTION], work[_PRECONDITIONER]
    chosen = step.doubtful[: _pose(sigma.variances, step)]
    old_squares = inf
    iterations = _FEWEST_ITERATIONS + _ITERATIONS_PER_VARIABLE * len(chosen)
    for _ in range(min(iterations, _MOST_ITERATIONS)):
        count_work(sigma, len(chosen), step.control)
        squares = worst = curvature = 0.0
        for d in chosen:
            squares += preconditioner[d] * residual[d] ** 2
            worst = max(worst, abs(residual[d]) if preconditioner[d] > 0 else 0.0)
        if worst <= _TIGHTNESS * rule_of(step.control).allowed:
            return
        for d in chosen:
            direction[d] = preconditioner[d] * residual[d] + squares / old_squares * direction[d]
        multiply(sigma, chosen, direction, work[_PRODUCT], step.image)
        for d in chosen:
            work[_PRODUCT, d] += work[_STIFFNESS, d] * direction[d]
            curvature += direction[d] * work[_PRODUCT, d]

        best_length = squares / curvature if curvature > 0 else inf
        length, blocker = _first_block(chosen, move, work, best_length)
        if length == inf:
            return
        for d in chosen:
            move[d] += length * direction[d]
            residual[d] -= length * work[_PRODUCT, d]
        old_squares = squares
        if blocker >= 0:  # it stays where it is, and the others start afresh
            preconditioner[blocker], old_squares = 0.0, inf


@jitable
def _pose(variances: Floats, step: Step) -> int:
    """Set up the equations of the coupled and the stiff free variables; return their number."""
    move, origin, work, rule = step.move, step.origin, step.scratch, rule_of(step.control)
    count = 0
    for d in step.ranking:
        room = room_towards(move[d], 0.0, step.room.lower[d], step.room.upper[d])
        if not 0 < abs(move[d]) < room or drifts(rule, origin[d], variances[d]):
            continue
        bound, stiffness = full_move(rule, origin[d], rule.threshold), 0.0
        residual = step.pull[d] - copysign(rule.threshold, move[d])
        if abs(move[d]) > bound * (1 - _AT_BOUND):  # free, so its speed follows its pull
            if rule.by_pull * variances[d] < _STIFF:
                continue
            stiffness = 1 / (IMPLICITNESS * rule.by_pull)
            residual -= (move[d] - copysign(bound, move[d])) * stiffness
            bound = inf
        work[_RESIDUAL, d], work[_STIFFNESS, d] = residual, stiffness
        work[_BOUND, d] = min(bound, room)
        work[_PRECONDITIONER, d], work[_DIRECTION, d] = 1 / (variances[d] + stiffness), 0.0
        step.doubtful[count] = d
        count += 1
    return count


@jitable
def _first_block(chosen: Variables, move: Floats, work: Floats, length: float) -> tuple[float, int]:
    """Shorten `length` to where a variable reaches rest, full speed or a bound; say which or −1."""
    blocker = -1
    for d in chosen:
        direction = work[_DIRECTION, d]
        room = work[_BOUND, d] - abs(move[d]) if direction * move[d] > 0 else abs(move[d])
        if room < length * abs(direction):
            length, blocker = room / abs(direction), d
    return length, blocker
