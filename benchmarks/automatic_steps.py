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
from benchmarks._measure import digits, print_header, print_row, verdict

ALPHAS = (0.2, 1 / 4, 1 / 3, 0.5, 0.7, 0.9, 1.0)
TARGET = 0.02
_SEEDS = 20
# The flow's last knots are many on wide data, and no longer move the fit.
_EXPLAINED_ON_REAL_DATA = 0.999


class Comparison(NamedTuple):
    gap: float
    steps: int
    descent_seconds: float
    flow_seconds: float


def run():
    names = available("diabetes", "100 × 200", "riboflavin")
    for alpha in (0.5, 1.0):  # compile before timing
        compare(*FAMILIES[0](np.random.default_rng(0)), alpha)
    print_header(
        "Data", "Paths", "Median gap", "99th centile", "Largest", "Median steps",
        "Flow's time over descent's", f"Under {TARGET:.0%}",
    )  # fmt: skip
    degenerate = [
        compare(*family(np.random.default_rng(seed)), alpha)
        for family, seed, alpha in product(FAMILIES, range(_SEEDS), ALPHAS)
    ]
    met = [report("degenerate families", degenerate)]
    for name in names:
        data = load(name)
        met.append(report(name, [compare(*data, a, _EXPLAINED_ON_REAL_DATA) for a in ALPHAS]))
    print()
    return all(met)


def report(name, comparisons):
    gaps, steps, descent_seconds, flow_seconds = np.transpose(comparisons)
    met = gaps.max() < TARGET
    print_row(
        name, len(gaps), *(f"{gap:.2%}" for gap in np.quantile(gaps, [0.5, 0.99, 1])),
        digits(np.median(steps)), digits(flow_seconds.sum() / descent_seconds.sum(), 2),
        verdict(met),
    )  # fmt: skip
    return met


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
