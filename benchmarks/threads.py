"""Two threads against one.

The one-thread side has BLAS held to one thread. The other side finds BLAS at two, and must itself
keep the total at two.
"""

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import egflow
from benchmarks._data import load
from benchmarks._measure import (
    Ratio,
    in_turns,
    milliseconds,
    print_header,
    print_row,
    timer,
    verdict,
)

NAMES = ("4000 × 2000", "200 × 20000")
TARGET = 1.6


def run():
    print_header(
        "Data",
        "One thread, ms",
        "Two, ms",
        "Ratio",
        "Same result",
        "BLAS threads meanwhile",
        f"At least {TARGET}",
    )
    met = [compare(name) for name in NAMES]
    print()
    return all(met)


def compare(name):
    data, blas_threads = load(name), set()

    def watch(done, total):
        if 0 < done < total:
            blas_threads.update(
                pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
            )

    def fit(n_jobs, progress=None):
        with threadpool_limits(n_jobs):
            return egflow.ElasticGradientRegressorCV(n_jobs=n_jobs).fit(*data, progress=progress)

    same = np.array_equal(fit(1).coef_, fit(2, watch).coef_)
    one, two = in_turns(timer(lambda: fit(1)), timer(lambda: fit(2)))
    ratio = Ratio.of(one, two)
    met = ratio.median >= TARGET and same and blas_threads == {1}
    print_row(
        name,
        milliseconds(one),
        milliseconds(two),
        ratio,
        "yes" if same else "no",
        max(blas_threads),
        verdict(met),
    )
    return met
