"""egflow's bounds on the gap between descent and the flow; the mathematics page proves them."""

import warnings
from collections.abc import Iterator

import numpy as np

from egflow._support.arrays import Floats
from egflow.descent import elastic_descent
from egflow.errors import PathWarning
from egflow.flow import elastic_flow
from egflow.problem import LeastSquares
from egflow.theory._statements.cases import Cases, Flow
from egflow.theory._statements.statement import Trial, Trials, statement

# Long steps come closest to the bounds. With short ones, a gap that does not vanish exceeds them.
_STEP_COUNTS = (10, 300)


@statement(
    "descent-rate",
    "descent's gap to the flow obeys egflow's bounds",
    "Appendix C.3, Definition 4",
    origin="egflow",
)
def descent_rate(cases: Cases) -> Trials:
    problems = [("random", problem) for problem in cases.problems("rate", 6)]
    problems += [("singular", one) for one in cases.problems("singular rate", 2, spare_rows=-1)]
    problems += [
        ("example", LeastSquares.from_moments(np.eye(2), [1, 0.999])),
        ("data", cases.problem),
    ]
    alphas = cases.generator("rate settings").uniform(0.05, 0.95, len(problems))
    for (source, problem), alpha in zip(problems, alphas, strict=True):
        diagonal = LeastSquares.from_moments(np.diag(problem.cov.diagonal()), problem.xy)
        yield from _gradient_descent(Flow(source, problem, elastic_flow(problem, 0.0)))
        yield from _coordinate_descent(Flow(source, problem, elastic_flow(problem, 1.0)))
        yield from _uncorrelated(Flow(source, diagonal, elastic_flow(diagonal, alpha)))


def _gradient_descent(flow: Flow) -> Trials:
    """‖β_k − β(kΔt)‖₂ ≤ Δt ‖c‖₂/e, if Δt is at most 1 over the largest eigenvalue of Σ."""
    horizon = min(_STEP_COUNTS) / flow.problem.largest_eigenvalue
    for step, times, coefs in _descents(flow, horizon):
        gaps = np.linalg.norm(coefs - flow.path(times), axis=1)
        yield from _trial(flow, step, gaps / (step * np.linalg.norm(flow.problem.xy) / np.e))


def _coordinate_descent(flow: Flow) -> Trials:
    """‖β_k − β(t)‖_Σ ≤ √(2 L t Δt) at t = kΔt, with L = max Σ_dd, until an exact tie."""
    cov = flow.problem.cov
    for step, times, coefs in _descents(flow, _most_of(flow)):
        apart = (coefs - flow.path(times))[1:]
        gaps = np.sqrt(np.abs(np.sum(apart @ cov * apart, axis=1)))
        untied = np.logical_and.accumulate(np.count_nonzero(np.diff(coefs, axis=0), axis=1) <= 1)
        bounds = np.sqrt(2 * cov.diagonal().max() * times[1:] * step)
        yield from _trial(flow, step, (gaps / bounds)[untied])


def _uncorrelated(flow: Flow) -> Trials:
    """‖r_k − r(kΔt)‖_∞ ≤ δ/(1−α), while α‖r_k‖_∞ ≥ δ, the most that a step changes a gradient."""
    problem, alpha = flow.problem, flow.path.alpha
    fastest = problem.cov.max() * (alpha + (1 - alpha) * np.abs(problem.xy).max())
    for step, times, coefs in _descents(flow, _most_of(flow)):
        gradients, delta = problem.gradient(coefs), step * fastest
        gaps = np.abs(gradients - flow.path.gradient(times)).max(axis=1)
        covered = np.logical_and.accumulate(alpha * np.abs(gradients).max(axis=1) >= delta)
        yield from _trial(flow, step, gaps[1:][covered[:-1]] * (1 - alpha) / delta)


def _most_of(flow: Flow) -> float:
    """About the time by which the largest gradient has fallen to a tenth of its first value."""
    times = np.array([0.0, *flow.times(20), flow.path.times[-1]])
    levels = np.abs(flow.path.gradient(times)).max(axis=1)
    return float(times[levels < levels[0] / 10].min(initial=times[-1]))


def _descents(flow: Flow, horizon: float) -> Iterator[tuple[float, Floats, Floats]]:
    """For each step size: it, the times of the iterates, and the iterates."""
    horizon = min(horizon, flow.path.times[-1])
    for count in _STEP_COUNTS:
        step = horizon / count
        with warnings.catch_warnings():
            # Descent stops before an unstable step, and the bounds apply to the steps that it took.
            warnings.filterwarnings("ignore", ".*step is unstable", PathWarning)
            descent = elastic_descent(flow.problem, flow.path.alpha, step, t_max=horizon)
        times = np.linspace(0, horizon, count + 1)
        times = times[times <= descent.times[-1] + step / 2]
        yield step, times, descent(np.minimum(times, descent.times[-1]))


def _trial(flow: Flow, step: float, gaps_over_bounds: Floats) -> Trials:
    if gaps_over_bounds.size:
        yield Trial(flow.case(Δt=step), 1 - float(gaps_over_bounds.max()))
