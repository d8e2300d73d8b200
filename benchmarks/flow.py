"""The exact flows against LARS.

Whole paths, from the data. Here a ratio is egflow's time over the peer's, so less is better.
"""

from functools import partial

import numpy as np
from sklearn.linear_model import lars_path

import egflow
from benchmarks._data import available, load
from benchmarks._measure import (
    Ratio,
    digits,
    in_turns,
    milliseconds,
    print_header,
    print_row,
    timer,
    verdict,
)

NAMES = ("diabetes", "100 × 50", "100 × 200", "1000 × 200")
MOST_ELASTIC, MOST_COORDINATE, MOST_SECONDS = 5, 1, 10


def run():
    print_header(
        "Data", "`lars_path`, ms", "Flow at α = 0.5, ms", "Events", "Ratio",
        f"At most {MOST_ELASTIC}", "Coordinate flow, ms", "Ratio", f"Below {MOST_COORDINATE}",
    )  # fmt: skip
    met = [compare(name) for name in NAMES]
    print()
    return all(met + [explain_most(name) for name in available("riboflavin")])


def compare(name):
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
    met = ratios[0].median <= MOST_ELASTIC, ratios[1].median < MOST_COORDINATE
    print_row(
        name, milliseconds(peer), milliseconds(flow), n_events, ratios[0], verdict(met[0]),
        milliseconds(coordinates), ratios[1], verdict(met[1]),
    )  # fmt: skip
    return all(met)


def explain_most(name):
    data = load(name)
    flow = timer(lambda: egflow.elastic_flow(egflow.LeastSquares(*data), 0.5, max_explained=0.99))
    seconds = np.median(in_turns(flow))
    met = seconds < MOST_SECONDS
    print(
        f"On {name} the flow at α = 0.5 explains 99% of the variance in {digits(seconds, 2)} s; "
        f"under {MOST_SECONDS} s: {verdict(met)}.\n"
    )
    return met
