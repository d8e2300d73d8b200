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

# As shares of the largest coefficient: the gap that will do, and that at which a new trial aims.
_CLOSE, _AIM = 0.02, 0.018
# A gap counts as at most so many times that in the fit: the rest lies where the data say little.
_UNSEEN = 10
_LEAST_STEPS = 1000
_SAMPLES = 100
# In multiplications, for all trials together: a few seconds of compiled code. The clock would
# give another result on a busy machine.
_MOST_WORK = 6e9
_WORK_A_VARIABLE, _WORK_A_STEP = 30, 500  # besides the product with Σ


def shares_clock(flavor: str, alpha: float) -> bool:
    """Whether descent keeps the flow's time. The other flavours normalise their steps."""
    return flavor == "standard" or alpha == 1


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
    span, safe, pace_of = _scales(problem, flow, flavor, coefs)
    # After a branch point, or on another clock, descent has only the end in common with the flow.
    horizon = min(flow.branch_points, default=math.inf) if shares_clock(flavor, flow.alpha) else 0
    shared = times <= horizon

    pace, steps_left = min(safe, span / _LEAST_STEPS), _affordable_steps(problem)
    while span / pace < steps_left:
        step = _round_step(pace_of, pace)
        if span / pace_of(step) >= steps_left:
            break
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PathWarning)  # its stop_reason says the same
            descent = descend(step=step, max_steps=steps_left)
        gap = max(
            _gap(problem, descent(times[shared]) - coefs[shared], coefs[-1]),
            _shortfall(problem, descent(descent.times[-1]), coefs[-1]),
        )
        broke_off = descent.stop_reason in (StopReason.UNSTABLE_STEP, StopReason.MAX_STEPS)
        if gap <= _CLOSE and not broke_off:
            return descent
        steps_left -= descent.n_steps
        pace = pace_of(step) * _AIM / max(gap, _CLOSE)  # the gap is of first order in the step
    return None


def _scales(
    problem: LeastSquares, flow: "FlowPath", flavor: str, coefs: Floats
) -> tuple[float, float, Callable[[float], float]]:
    """The whole way, a safe part of it, and how far a step goes: in time, or else in length."""
    alpha, curvature, top = flow.alpha, problem.largest_eigenvalue, float(np.abs(problem.xy).max())
    damping = 1 - flow.momentum  # momentum lengthens a run of equal steps by 1 / (1 − γ)
    if shares_clock(flavor, alpha):
        return flow.times[-1], damping * step_bound(alpha, curvature, top) / 2, lambda step: step
    length = float(np.linalg.norm(np.diff(coefs, axis=0), axis=1).sum())
    return (
        damping * length,
        damping * top / curvature,
        lambda step: step_factors(FLAVORS.index(flavor), alpha, step, 1.0, 1.0)[1],
    )


def _round_step(pace_of: Callable[[float], float], pace: float) -> float:
    """The longest of 1, 2 or 5 times a power of ten that goes no further than `pace`."""
    # A flavour's pace lies between its step and the root of it.
    highest = math.ceil(max(math.log10(pace), 2 * math.log10(pace)))
    steps = (float(f"{digit}e{power}") for power in range(highest, -324, -1) for digit in (5, 2, 1))
    return next(step for step in steps if pace_of(step) <= pace)


def _affordable_steps(problem: LeastSquares) -> int:
    sigma = sigma_of(problem.covariance)
    product = sigma.dense.size + sigma.data.size
    return int(_MOST_WORK / (product + _WORK_A_VARIABLE * problem.n_features + _WORK_A_STEP))


def _gap(problem: LeastSquares, differences: Floats, end: Floats) -> float:
    in_fit = math.sqrt(_fit_squared(problem, differences).max() / _fit_squared(problem, end))
    return min(float(np.abs(differences).max() / np.abs(end).max()), _UNSEEN * in_fit)


def _shortfall(problem: LeastSquares, reached: Floats, end: Floats) -> float:
    """`_gap` between the ends, though none if descent has fitted as much as the flow."""
    return _gap(problem, reached - end, end) if problem.loss(reached) > problem.loss(end) else 0.0


def _fit_squared(problem: LeastSquares, coefs: Floats) -> Floats:
    """‖Xβ‖² / n."""
    return np.asarray(np.abs(np.sum(coefs * problem.covariance.times(coefs), axis=-1)))
