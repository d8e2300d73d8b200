"""The paper's descent, at a fixed step that is safe for the data and follows the flow.

Proposition 1 says which steps are safe. How short one must be to follow the flow depends on the
chatter of coupled variables, for which there is no useful bound, so steps are tried and measured.
"""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

import egflow
from egflow._kernels.covariance import sigma_of
from egflow._support.arrays import Floats
from egflow.descent import FLAVORS, DescentPath, step_bound, step_factors
from egflow.errors import PathWarning
from egflow.path import StopReason
from egflow.problem import LeastSquares

if TYPE_CHECKING:
    from egflow.flow import FlowPath

_GAP_RTOL = 0.02  # relative to the largest coefficient: the 2% that `compare` promises
_TARGET_GAP = 0.018  # of the next trial: _GAP_RTOL with the usual safety factor of 0.9
# A gap in β counts as at most this many times the relative gap in Xβ. Any more lies along
# eigenvectors of Σ with small eigenvalues, which the data hardly determine.
_MAX_GAP_RATIO = 10
_MIN_STEPS = 1000  # about one for each pixel across a picture
_SAMPLES = 100  # times at which the gap is taken, on each of an even and a geometric grid
# In multiplications, for all trials together: a few seconds of compiled code. The clock would
# give another result on a busy machine.
_MAX_WORK = 6e9
_WORK_PER_VARIABLE, _WORK_PER_STEP = 30, 500  # besides the product with Σ


def keeps_flow_time(flavor: str, alpha: float) -> bool:
    """Whether descent keeps the flow's time. The other flavours normalise their steps.

    A user's rule, known here by its name, is taken to keep it.
    """
    return flavor == "standard" or flavor not in FLAVORS or alpha == 1


def follow(
    problem: LeastSquares, flow: "FlowPath", flavor: str, max_explained: float | None
) -> DescentPath | None:
    """Descent at a round step that follows `flow`, or None if that is too much work."""
    descend = partial(
        egflow.elastic_descent,
        problem,
        flow.alpha,
        momentum=flow.momentum,
        flavor=flavor,
        max_explained=max_explained,
    )
    if not flow.times[-1]:
        return descend(step=1.0)
    times = flow.times[-1] * np.union1d(
        np.linspace(0, 1, _SAMPLES), np.geomspace(1e-5, 1, _SAMPLES)
    )
    coefs = flow(times)
    span, safe, increment_of = _scales(problem, flow, flavor, coefs)
    # After a branch point, or on another clock, descent has only the end in common with the flow.
    horizon = (
        min(flow.branch_points, default=math.inf) if keeps_flow_time(flavor, flow.alpha) else 0
    )
    shared = times <= horizon

    increment, steps_left = min(safe, span / _MIN_STEPS), affordable_steps(problem)
    while span / increment < steps_left:
        step = _round_step(increment_of, increment)
        if span / increment_of(step) >= steps_left:
            break
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PathWarning)  # its stop_reason says the same
            descent = descend(step=step, max_steps=steps_left)
        gap = max(
            _gap(problem, descent(times[shared]) - coefs[shared], coefs[-1]),
            _shortfall(problem, descent(descent.times[-1]), coefs[-1]),
        )
        broke_off = descent.stop_reason in (StopReason.UNSTABLE_STEP, StopReason.MAX_STEPS)
        if gap <= _GAP_RTOL and not broke_off:
            return descent
        steps_left -= descent.n_steps
        increment = (
            increment_of(step) * _TARGET_GAP / max(gap, _GAP_RTOL)
        )  # the gap is of first order in the step
    return None


def _scales(
    problem: LeastSquares, flow: "FlowPath", flavor: str, coefs: Floats
) -> tuple[float, float, Callable[[float], float]]:
    """The extent of the path, a stable increment, and the increment as a function of the step.

    All are in time if descent keeps the flow's clock, and otherwise in arc length.
    """
    alpha, curvature, grad_max = (
        flow.alpha,
        problem.largest_eigenvalue,
        float(np.abs(problem.xy).max()),
    )
    damping = 1 - flow.momentum  # momentum lengthens a run of equal steps by 1 / (1 − γ)
    if keeps_flow_time(flavor, alpha):
        return (
            flow.times[-1],
            damping * step_bound(alpha, curvature, grad_max) / 2,
            lambda step: step,
        )
    length = float(np.linalg.norm(np.diff(coefs, axis=0), axis=1).sum())
    return (
        damping * length,
        damping * grad_max / curvature,
        lambda step: step_factors(FLAVORS.index(flavor), alpha, step, 1.0, 1.0)[1],
    )


def _round_step(increment_of: Callable[[float], float], increment: float) -> float:
    """The longest of 1, 2 or 5 times a power of ten whose increment is at most `increment`."""
    # A flavour's increment lies between its step and the square root of that.
    highest = math.ceil(max(math.log10(increment), 2 * math.log10(increment)))
    steps = (float(f"{digit}e{power}") for power in range(highest, -324, -1) for digit in (5, 2, 1))
    return next(step for step in steps if increment_of(step) <= increment)


def affordable_steps(problem: LeastSquares) -> int:
    sigma = sigma_of(problem.covariance)
    product = sigma.dense.size + sigma.data.size
    return int(_MAX_WORK / (product + _WORK_PER_VARIABLE * problem.n_features + _WORK_PER_STEP))


def _gap(problem: LeastSquares, differences: Floats, end: Floats) -> float:
    in_fit = math.sqrt(_fit_squared(problem, differences).max() / _fit_squared(problem, end))
    return min(float(np.abs(differences).max() / np.abs(end).max()), _MAX_GAP_RATIO * in_fit)


def _shortfall(problem: LeastSquares, reached: Floats, end: Floats) -> float:
    """`_gap` between the ends, though none if descent has fitted as much as the flow."""
    return _gap(problem, reached - end, end) if problem.loss(reached) > problem.loss(end) else 0.0


def _fit_squared(problem: LeastSquares, coefs: Floats) -> Floats:
    """‖Xβ‖² / n."""
    return np.asarray(np.abs(np.sum(coefs * problem.covariance.times(coefs), axis=-1)))
