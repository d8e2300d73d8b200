"""Automatic steps against the flow.

The gap is the largest difference in fitted values at equal times, over the largest fitted value.
It is taken up to the flow's first branch point.
"""

import time
import warnings
from itertools import product
from typing import NamedTuple

import numpy as np

import egflow
from benchmarks._data import available, load
from benchmarks._degenerate import FAMILIES
from benchmarks._measure import digits
from benchmarks._tasks import TASKS

ALPHAS = (0.2, 1 / 4, 1 / 3, 0.5, 0.7, 0.9, 1.0)
MAX_GAP = 0.02  # what the manual says of automatic steps
_SMALL_STEPS = 10_000
_SEEDS = 20
# The flow's last knots are many on wide data, and no longer move the fit.
_EXPLAINED_ON_REAL_DATA = 0.999


class Comparison(NamedTuple):
    gap: float
    steps: int
    descent_seconds: float
    flow_seconds: float


def run(report, options):
    names = available("diabetes", "100 × 200", "riboflavin")
    for alpha in (0.5, 1.0):  # compile before timing
        compare(*FAMILIES[0](np.random.default_rng(0)), alpha)
        compare(*load("20 × 1000"), alpha, 0.9)
    report.header(
        "Data", "Paths", "Median gap", "Largest", "Median steps", "Speed-up over the flow"
    )
    degenerate = [
        compare(*family(np.random.default_rng(seed)), alpha)
        for family, seed, alpha in product(FAMILIES, range(_SEEDS), ALPHAS)
    ]
    summarize(report, "degenerate families", degenerate)
    for name in names:
        data = load(name)
        summarize(report, name, [compare(*data, a, _EXPLAINED_ON_REAL_DATA) for a in ALPHAS])


def summarize(report, name, comparisons):
    gaps, steps, descent_seconds, flow_seconds = np.transpose(comparisons)
    report.row(
        name, len(gaps), f"{np.median(gaps):.2%}", f"{gaps.max():.2%}",
        digits(np.median(steps)), digits(flow_seconds.sum() / descent_seconds.sum(), 2),
    )  # fmt: skip
    report.require(gaps.max() < MAX_GAP, f"{name}: a gap of {gaps.max():.2%}")


def compare(X, y, alpha, max_explained=None):
    problem = egflow.LeastSquares(X, y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", egflow.PathWarning)  # near copies stop short of tol
        start = time.process_time()
        path = egflow.elastic_descent(problem, alpha, max_explained=max_explained)
        middle = time.process_time()
        flow = egflow.elastic_flow(problem, alpha, max_explained=max_explained)
        end = time.process_time()
    return Comparison(gap_to_the_flow(X, path, flow), path.n_steps, middle - start, end - middle)


def gap_to_the_flow(X, path, flow):
    """The gap at descent's knots and halfway between them."""
    if path.n_steps == 0:  # there is nothing to fit but rounding error
        return 0.0
    times = np.append(path.times, (path.times[1:] + path.times[:-1]) / 2)
    times = np.minimum(times, min([flow.times[-1], *flow.branch_points]))
    largest = np.abs(flow(path.times) @ X.T).max()
    return np.abs((path(times) - flow(times)) @ X.T).max() / largest


def run_cross_validated(report, options):
    """The gaps of the fits that are timed against glmnet."""
    report.header("Data", "Gap at α = 0.5", "α = 1")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", egflow.estimators.EndOfPathWarning)
        for name, make in TASKS.items():
            task = make()
            models = (task.estimator(alpha).fit(task.X, task.y) for alpha in (0.5, 1.0))
            report.row(name, *(f"{gap_to_the_reference(task, model):.1%}" for model in models))


def gap_to_the_reference(task, model):
    """To the exact flow, or else to small fixed steps, at equal times up to the chosen one."""
    alpha, t = model.alpha_, model.t_
    if task.family == "gaussian":
        reference = egflow.ElasticGradientRegressor(alpha, t=t, solver="flow")
    elif task.family == "poisson":
        reference = egflow.ElasticGradientRegressor(alpha, t=t, loss="poisson")
    else:
        reference = egflow.ElasticGradientClassifier(alpha, t=t)
    if task.family != "gaussian":
        reference.set_params(step=t / _SMALL_STEPS)
    path = reference.fit(task.X, task.y).path_
    times = model.path_.times[model.path_.times <= t]
    expected, found = (_centred_predictions(task.X, each(times)) for each in (path, model.path_))
    return np.abs(found - expected).max() / np.abs(expected).max()


def _centred_predictions(X, coefs):
    predictions = X @ coefs.reshape(-1, X.shape[1]).T
    return predictions - predictions.mean(axis=0)
