"""Cross-validation against ElasticNetCV.

Five folds and nine mixing weights on both sides.
"""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV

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
from benchmarks.paths import ALPHAS
from egflow.estimators import EndOfPathWarning
from tests.support import block_data

TARGETS = {"diabetes": 20, "100 × 200": 20, "20000 × 80": 20, "riboflavin": 5}
MOST_PRODUCTS = 3


def run():
    names = available(*TARGETS)
    print_header(
        "Data",
        "ElasticNetCV, ms",
        "egflow, ms",
        "Ratio",
        "Target",
        "Cross-validated error: peer",
        "egflow",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", EndOfPathWarning)
        return all([*map(compare, names), compare_with_one_product()])


def compare(name):
    data = load(name)
    selection = min(["cyclic", "random"], key=lambda selection: trial(data, selection))
    peer = ElasticNetCV(l1_ratio=ALPHAS, cv=5, selection=selection, random_state=0)
    ours = egflow.ElasticGradientRegressorCV(ALPHAS, cv=5).fit(*data)
    timers = timer(lambda: peer.fit(*data)), timer(lambda: ours.fit(*data))
    theirs, mine = in_turns(*timers, budget=20, least=2)
    ratio = Ratio.of(theirs, mine)
    met = ratio.median >= TARGETS[name]
    print_row(
        name, f"{milliseconds(theirs)} ({selection})", milliseconds(mine), ratio,
        f"{TARGETS[name]}: {verdict(met)}",
        digits(peer.mse_path_.mean(axis=-1).min(), 4), digits(ours.cv_loss_, 4),
    )  # fmt: skip
    return met


def trial(data, selection):
    net = ElasticNetCV(l1_ratio=0.5, cv=3, selection=selection, random_state=0)
    return in_turns(timer(lambda: net.fit(*data)), budget=0.5, least=1).min()


def compare_with_one_product():
    X, y = block_data(10**6, 100)
    ours = egflow.ElasticGradientRegressorCV(ALPHAS, cv=5)
    mine, product = in_turns(timer(lambda: ours.fit(X, y)), timer(lambda: np.dot(X.T, X)), least=5)
    ratio = Ratio.of(mine, product)
    met = ratio.median <= MOST_PRODUCTS
    print(
        f"\nAt 10⁶ × 100 the cross-validation takes {milliseconds(mine)} ms, or {ratio} times "
        f"one `X.T @ X`; at most {MOST_PRODUCTS}: {verdict(met)}.\n"
    )
    return met
