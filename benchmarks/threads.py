"""Two threads against one.

The one-thread side has BLAS held to one thread. The other side finds BLAS at two, and must itself
keep the total at two.
"""

from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import egflow
from benchmarks._data import load
from benchmarks._measure import Ratio, in_turns, milliseconds, timer

NAMES = ("4000 × 2000", "200 × 20000")
MIN_RATIO = 1.2  # a regression limit: well below the documented figures, and well above no gain


def run(report, options):
    report.header("Data", "One thread, ms", "Speed-up with two")
    egflow.ElasticGradientRegressorCV([0.9]).fit(*load("50 × 2000"))  # compile before timing
    for name in NAMES:
        compare(report, name)


def compare(report, name):
    data, coefs = load(name), {}

    def fit(n_jobs):
        with threadpool_limits(n_jobs):
            coefs[n_jobs] = egflow.ElasticGradientRegressorCV(n_jobs=n_jobs).fit(*data).coef_

    one, two = in_turns(timer(partial(fit, 1)), timer(partial(fit, 2)), least=2)
    ratio = Ratio.of(one, two)
    report.row(name, milliseconds(one), ratio)
    report.require(ratio.median >= MIN_RATIO, f"{name} has a speed-up below {MIN_RATIO}")
    report.require(np.array_equal(coefs[1], coefs[2]), f"the model of {name} depends on n_jobs")
