"""Solving for one implicit step: quickly by sweeps where that works, and carefully where not."""

from math import copysign

import numpy as np

from egflow._compiled.jit import inlined, inner
from egflow._compiled.sigma import Sigma, largest, multiply
from egflow.descent._conjugate import polish
from egflow.descent._implicit_rule import Step, rule_of
from egflow.descent._sweeps import settle

_ACCURACY = 0.1
_POLISHES = 20
_TRIALS = 50
# NumPy scalars, because Numba would compile `settle` anew for each Python literal.
_QUICK_SWEEPS, _SWEEPS_PER_POLISH = np.int64(96), np.int64(4)
_STEER, _HOLD = np.True_, np.False_


@inlined
def solve(sigma: Sigma, step: Step, prescribed: bool, slack: float, careful: bool) -> bool:
    """Correct the guess in `step.move`, and the threshold unless that is prescribed.

    `slack` multiplies the error allowed, and `careful` skips the quick attempt. Returns False if
    the step did not settle.
    """
    control = step.control
    control.top, control.change = largest(step.pull, step.origin)
    # Near α = 1 everything is decided in the narrow band between threshold and largest pull.
    control.accuracy = _ACCURACY if prescribed else slack * min(_ACCURACY, 1 - control.alpha)
    if not prescribed:
        guess = control.threshold = control.alpha * control.top
        # The careful way costs more the more variables there are, so sweeps get longer to try.
        if not careful and settle(sigma, step, _QUICK_SWEEPS + control.n_doubtful, _STEER):
            return True
        control.threshold = min(guess, control.old_threshold)

    # Bracket the threshold and then bisect, solving the step in full at each trial.
    control.accuracy /= 10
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
            stride = min(abs(mismatch) / (1 - control.alpha), 0.1 * control.change)
        if mismatch < 0:
            stride = min(stride, 0.75 * control.threshold)
        control.threshold += copysign(stride, mismatch)
    return False


@inlined
def _settle_carefully(sigma: Sigma, step: Step) -> bool:
    for _ in range(_POLISHES):
        if settle(sigma, step, _SWEEPS_PER_POLISH, _HOLD):
            return True
        polish(sigma, step)
        recompute(sigma, step)
    return False


@inner
def recompute(sigma: Sigma, step: Step) -> None:
    """Derive the pull afresh from the move."""
    multiply(sigma, step.everything, step.move, step.pull, step.image)
    for d in range(len(step.pull)):
        step.pull[d] = step.origin[d] - step.pull[d]
    step.control.top, step.control.change = largest(step.pull, step.origin)
