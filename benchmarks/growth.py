"""Growth with the size of the data.

One path at α = 0.5 to 90% of the variance, from the raw data, at two sizes a factor of ten apart.
The work is that of one gradient computed from the data, timed too because the larger data no
longer fit in the cache. Memory is the peak of what is allocated beyond the data.
"""

import tracemalloc

import numpy as np
from scipy import sparse

import egflow
from benchmarks._measure import Ratio, digits, in_turns, milliseconds, timer
from tests.support import block_data

FACTOR = 10
MAX_MEGABYTES = 500  # for the long run, whose every step together would take 16 GB


def sparse_data(n, p):
    """Ten entries in each column, on average, and a hundred true variables."""
    rng = np.random.default_rng(0)
    X = sparse.random_array((n, p), density=10 / n, format="csc", random_state=rng)
    return X, X[:, :100] @ rng.normal(2, 1, 100) + 0.1 * rng.standard_normal(n)


CASES = [
    ("dense", block_data, (20_000, 80), (200_000, 80)),
    ("dense", block_data, (200, 5_000), (200, 50_000)),
    ("sparse", sparse_data, (10_000, 10_000), (10_000, 100_000)),
]


def run(report, options):
    report.header("Data", "Time, ms", "Time grows", "A gradient's time grows", "Memory, MB")
    for case in CASES:
        compare(report, *case)
    long_run(report)


def compare(report, kind, make, *shapes):
    small, large = (make(*shape) for shape in shapes)
    descend(*small)
    times = in_turns(timer(lambda: descend(*small)), timer(lambda: descend(*large)), least=5)
    works = in_turns(timer(lambda: gradient(*small)), timer(lambda: gradient(*large)))
    before, after = (peak_megabytes(descend, *data)[0] for data in (small, large))
    growth, work = Ratio.of(times[1], times[0]), Ratio.of(works[1], works[0])
    name = "{} {} × {} → {} × {}".format(kind, *shapes[0], *shapes[1])
    report.row(
        name, " → ".join(map(milliseconds, times)), growth, work,
        f"{digits(before)} → {digits(after)}",
    )  # fmt: skip
    report.require(growth.median <= max(FACTOR, work.median), f"{name}: time is superlinear")
    report.require(after <= FACTOR * before, f"{name}: memory is superlinear")


def descend(X, y):
    return egflow.elastic_descent(egflow.LeastSquares.standardized(X, y), 0.5, max_explained=0.9)


def gradient(X, y):
    """Ten times over, as a path does, so that data which fit in the cache are found there."""
    for _ in range(10):
        X @ (y @ X)


def peak_megabytes(function, *arguments, **options):
    """NumPy reports its arrays to tracemalloc, and descent's compiled code allocates nothing."""
    tracemalloc.start()
    try:
        result = function(*arguments, **options)
        return tracemalloc.get_traced_memory()[1] / 1e6, result
    finally:
        tracemalloc.stop()


def long_run(report):
    problem = egflow.LeastSquares.standardized(*block_data(100, 200))
    egflow.elastic_descent(problem, 0.5, 1e-6, t_max=1e-5)
    peak, path = peak_megabytes(egflow.elastic_descent, problem, 0.5, 1e-6, t_max=10)
    report.sentence(
        f"{path.n_steps:,} fixed steps at p = 200 keep {len(path.times):,} knots, "
        f"with a peak of {digits(peak)} MB."
    )
    report.require(path.n_steps == 10**7, "the long run stopped early")
    report.require(peak <= MAX_MEGABYTES, f"the long run takes over {MAX_MEGABYTES} MB")
