"""The cost of the degrees of freedom at every knot of a whole path, over that of the flow."""

import warnings
from time import process_time

import numpy as np

import egflow
from benchmarks._data import load
from benchmarks._measure import Ratio

ALPHAS = (0.0, 0.5, 1.0)
MAX_RATIO = 10
_ROUNDS = 5


def run(report, options):
    report.header("Data", *(f"α = {alpha:g}" for alpha in ALPHAS))
    for name in ("diabetes", "100 × 50", "100 × 200", "1000 × 200"):
        ratios = [ratio(*load(name), alpha) for alpha in ALPHAS]
        report.row(name, *ratios)
        report.require(max(r.median for r in ratios) <= MAX_RATIO, f"{name} is slow")


def ratio(X, y, alpha):
    seconds = []
    with warnings.catch_warnings(action="ignore", category=egflow.PathWarning):  # of late ties
        for _ in range(1 + _ROUNDS):  # the first compiles
            start = process_time()
            flow = egflow.elastic_flow(egflow.LeastSquares(X, y), alpha)
            middle = process_time()
            flow.degrees_of_freedom(flow.times)
            seconds.append((process_time() - middle, middle - start))
    return Ratio.of(*np.transpose(seconds[1:]))
