"""Cross-validation against ElasticNetCV.

Five folds and nine mixing weights on both sides.
"""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNetCV

import egflow
from benchmarks._data import available, load
from benchmarks._measure import Ratio, digits, in_turns, milliseconds, timer
from benchmarks.paths import ALPHAS
from egflow.estimators import EndOfPathWarning
from tests.support import block_data

NAMES = ("diabetes", "100 × 200", "20000 × 80", "riboflavin")
# Regression limits: the documented figures, with the third by which a ratio varies between runs.
MIN_RATIO, MAX_PRODUCTS = 10, 2.7


def run(report, options):
    names = available(*NAMES)
    report.header("Data", "egflow, ms", "Speed-up", "Cross-validated error: peer, egflow")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.simplefilter("ignore", EndOfPathWarning)
        for name in names:
            compare(report, name)
        compare_with_one_product(report)


def compare(report, name):
    data = load(name)
    selection = min(["cyclic", "random"], key=lambda selection: trial(data, selection))
    peer = ElasticNetCV(l1_ratio=ALPHAS, cv=5, selection=selection, random_state=0)
    ours = egflow.ElasticGradientRegressorCV(ALPHAS, cv=5).fit(*data)
    timers = timer(lambda: peer.fit(*data)), timer(lambda: ours.fit(*data))
    theirs, mine = in_turns(*timers, budget=4, least=2)
    ratio = Ratio.of(theirs, mine)
    errors = peer.mse_path_.mean(axis=-1).min(), ours.cv_loss_
    report.row(name, milliseconds(mine), ratio, ", ".join(digits(error, 4) for error in errors))
    report.require(ratio.median >= MIN_RATIO, f"{name} has a speed-up below {MIN_RATIO}")


def trial(data, selection):
    net = ElasticNetCV(l1_ratio=0.5, cv=3, selection=selection, random_state=0)
    return in_turns(timer(lambda: net.fit(*data)), budget=0.5, least=1).min()


def compare_with_one_product(report):
    X, y = block_data(10**6, 100)
    ours = egflow.ElasticGradientRegressorCV(ALPHAS, cv=5)
    mine, product = in_turns(timer(lambda: ours.fit(X, y)), timer(lambda: np.dot(X.T, X)), least=5)
    ratio = Ratio.of(mine, product)
    report.sentence(
        f"At 10⁶ × 100 the search takes {milliseconds(mine)} ms, or {ratio} times one `X.T @ X`."
    )
    report.require(ratio.median <= MAX_PRODUCTS, f"10⁶ × 100 takes over {MAX_PRODUCTS} products")
