"""The optimality (KKT) check of a least-squares step that was solved on a working set.

It is a safe screening rule (El Ghaoui, Viallon and Rabbani 2012). All gradients are known at a
*reference* point, and so is their trend since the reference before. The fit has since gone some way
along that trend, and left it by a remainder e. By Cauchy–Schwarz, e has changed gradient d by at
most ‖e‖·√Σ_dd. Only the variables that this bound does not clear are computed, until a new
reference is cheaper.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import GRAM, SPARSE, Sigma, add_column, charge, product_entry
from egflow._kernels.jit import jitable, spend
from egflow._kernels.records import Record
from egflow._kernels.vectors import axpby, copy, dot, max_abs, subtract
from egflow._support.arrays import Floats
from egflow.descent._explicit import project_after
from egflow.descent._state import Model, Step

# The directions in which a variable outside the working set is free to leave zero.
UP, DOWN = 1, 2
# A new reference costs a pass over all variables. It is set once the checks since the last have
# cost half of that.
_MAX_CHECKED = 0.5
# Centring a sparse column cancels digits. Squared norms get this fraction of what was cancelled.
_CANCELLATION = 1e-12
# A working set holds so many times the variables that reach the threshold, and so many more.
_HEADROOM, _SPARE = 1.5, 64
# Variables beyond this many times that number are idle, and the set is rebuilt once they have cost
# as much as rebuilding would. A common factor moves most variables at first, so that without this,
# steps on the 500 × 2000 data of the `glmnet` benchmark take 1.6 times as long. In multiplications,
# a variable costs a step its column and the second number; a new set costs a pass over all columns,
# and the third number for its work in Python.
_IDLE_BEYOND, _VARIABLE_OVERHEAD, _REBUILD_OVERHEAD = 3.5, 60, 10**6


class ScreenState(Record):
    n_checked: int  # since the reference
    n_idle: float  # summed over the steps
    is_violated: bool  # by the latest step


class Screen(NamedTuple):
    cov: Sigma  # of all variables, as a factor F
    xy: Floats
    directions: NDArray[np.uint8]  # 0 within the working set
    suspects: NDArray[np.bool_]
    gradients: Floats  # rows: r at the reference; its trend; √Σ_dd
    fits: Floats  # rows, each Fᵀβ: at the reference; its trend; before and after the step; e
    state: ScreenState


REFERENCE, _TREND, _DEVIATION = range(3)
BEFORE, _AFTER, _REMAINDER = range(2, 5)


def new_screen(cov: Sigma, xy: Floats) -> Screen:
    """For a descent at β = 0. Its `directions` remain to be filled in."""
    p = len(xy)
    gradients, fits = np.zeros((3, p)), np.zeros((5, cov.n_rows))
    gradients[REFERENCE], gradients[_DEVIATION] = xy, np.sqrt(cov.variances)
    directions, suspects = np.empty(p, np.uint8), np.empty(p, bool)
    return Screen(cov, xy, directions, suspects, gradients, fits, ScreenState.zeros())


@jitable(inline=True)
def capacity_for(n_moving: int) -> int:
    return int(_HEADROOM * n_moving) + _SPARE


@jitable
def needs_new_set(screen: Screen, model: Model, step: Step, budget: Floats) -> bool:
    """Whether a solved step has missed a variable, or the working set is far too large.

    If so, the reference is now at the end of that step.
    """
    state, cov, p, after = screen.state, screen.cov, len(screen.xy), screen.fits[_AFTER]
    width, n_moving = len(step.delta), 0
    copy(screen.fits[BEFORE], after)
    if model.cov.form != GRAM:
        axpby(1.0, step.X_delta, 1.0, after)
    for k in range(width):
        n_moving += (step.delta[k] != 0) | (step.subproblem.is_bounded & (step.coefs[k] != 0))
        if model.cov.form == GRAM and step.delta[k] != 0:
            add_column(cov, model.indices[k], step.delta[k], after)
    state.n_idle += max(width - _IDLE_BEYOND * capacity_for(n_moving), 0.0)
    column = (cov.dense.size + cov.data.size) / p
    is_too_large = state.n_idle > p + _REBUILD_OVERHEAD / (column + _VARIABLE_OVERHEAD)

    # The threshold drops if the maximal variable has arrived at its bound.
    project_after(model.bounds, step, step.workspace[0])
    grad_max = max_abs(step.workspace[0])
    limit = min(step.subproblem.threshold, step.subproblem.alpha * grad_max)
    n_suspects = _mark_suspects(screen, limit) if width < p else 0
    spend(budget, p, 0.0)
    charge(cov, n_suspects, budget)
    state.n_checked += n_suspects
    keeps_reference = not is_too_large and state.n_checked <= _MAX_CHECKED * p
    if keeps_reference and (n_suspects == 0 or _are_suspects_clear(screen, limit)):
        return False
    charge(cov, p, budget)
    state.n_checked, state.is_violated = 0, _set_reference(screen, limit)
    return state.is_violated or is_too_large


@jitable(inline=True)
def note_step(screen: Screen) -> None:
    """The step that was last checked has been taken."""
    copy(screen.fits[_AFTER], screen.fits[BEFORE])


@jitable(inline=True)
def _exceeds(neg_grad: float, limit: float, directions: int) -> bool:
    up, down = directions & UP != 0, directions & DOWN != 0
    return ((neg_grad > limit) & up) | ((-neg_grad > limit) & down)


@jitable
def _mark_suspects(screen: Screen, limit: float) -> int:
    """Mark and count the variables that the bound does not keep below `limit`."""
    trend, remainder = screen.fits[_TREND], screen.fits[_REMAINDER]
    n = len(trend) - (screen.cov.form == SPARSE)  # the last entry is that of the shift
    subtract(screen.fits[_AFTER], screen.fits[REFERENCE], remainder)
    squares = dot(trend[:n], trend[:n])
    along = dot(remainder[:n], trend[:n]) / squares if squares > 0 else 0.0  # any number is safe
    axpby(-along, trend, 1.0, remainder)
    cancelled = (1 - _CANCELLATION) * dot(remainder[n:], remainder[n:])
    distance = np.sqrt(max(dot(remainder[:n], remainder[:n]) - cancelled, 0.0))

    known, trends = screen.gradients[REFERENCE], screen.gradients[_TREND]
    deviations, count = screen.gradients[_DEVIATION], 0
    for d in range(len(known)):
        estimate, margin = known[d] + along * trends[d], distance * deviations[d]
        is_suspect = _exceeds(estimate, limit - margin, screen.directions[d])
        screen.suspects[d] = is_suspect
        count += is_suspect
    return count


@jitable
def _are_suspects_clear(screen: Screen, limit: float) -> bool:
    after = screen.fits[_AFTER]
    for d in range(len(screen.xy)):
        if screen.suspects[d]:
            neg_grad = screen.xy[d] - product_entry(screen.cov, np.uint32(d), after)
            if _exceeds(neg_grad, limit, screen.directions[d]):
                return False
    return True


@jitable
def _set_reference(screen: Screen, limit: float) -> bool:
    """Compute every gradient. True if one outside the working set exceeds `limit`."""
    gradients, fits, is_violated = screen.gradients, screen.fits, False
    after = fits[_AFTER]
    for d in range(len(screen.xy)):
        neg_grad = screen.xy[d] - product_entry(screen.cov, np.uint32(d), after)
        gradients[REFERENCE, d], gradients[_TREND, d] = neg_grad, neg_grad - gradients[REFERENCE, d]
        is_violated |= _exceeds(neg_grad, limit, screen.directions[d])
    subtract(after, fits[REFERENCE], fits[_TREND])
    copy(after, fits[REFERENCE])
    return is_violated
