"""The exact flows against LARS.

Whole paths, from the data. Here a ratio is egflow's time over the peer's, so less is better.
"""

from functools import partial

import numpy as np
from sklearn.linear_model import lars_path

import egflow
from benchmarks._data import available, load
from benchmarks._measure import Ratio, digits, in_turns, milliseconds, timer

NAMES = ("diabetes", "100 × 50", "100 × 200", "1000 × 200")
# Regression limits: the documented figures, with the third by which a ratio varies between runs.
MAX_ELASTIC_RATIO, MAX_COORDINATE_RATIO = 5, 1


def run(report, options):
    report.header("Data", "`lars_path`, ms", "Flow at α = 0.5", "Its events", "Coordinate flow")
    for name in NAMES:
        compare(report, name)
    for name in available("riboflavin"):
        explain_most(report, name)


def compare(report, name):
    data = load(name)

    def elastic():
        return egflow.elastic_flow(egflow.LeastSquares(*data), 0.5)

    def coordinate():
        return egflow.coordinate_flow(egflow.LeastSquares(*data))

    n_events = len(elastic().events)
    coordinate()
    lars = partial(lars_path, *data, method="lasso", max_iter=10**5)
    *peers, flow, coordinates = in_turns(
        *map(timer, [lars, partial(lars, Gram=True), elastic, coordinate]), budget=2
    )
    peer = min(peers, key=np.median)
    ratios = Ratio.of(flow, peer), Ratio.of(coordinates, peer)
    report.row(name, milliseconds(peer), ratios[0], n_events, ratios[1])
    report.require(ratios[0].median <= MAX_ELASTIC_RATIO, f"the elastic flow is slow on {name}")
    report.require(ratios[1].median <= MAX_COORDINATE_RATIO, f"coordinate flow is slow on {name}")


def explain_most(report, name):
    data = load(name)
    flow = timer(lambda: egflow.elastic_flow(egflow.LeastSquares(*data), 0.5, max_explained=0.99))
    seconds = digits(np.median(in_turns(flow)), 2)
    report.sentence(f"On {name} the flow at α = 0.5 explains 99% of the variance in {seconds} s.")
