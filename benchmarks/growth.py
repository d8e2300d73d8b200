"""Growth with the size of the data.

One path at α = 0.5 to 90% of the variance, from the raw data, at two sizes a factor of ten apart.
The work is that of one gradient computed from the data, timed too because the larger data no
longer fit in the cache. Memory is the peak of what is allocated beyond the data.
"""

import tracemalloc

import numpy as np
from scipy import sparse

import egflow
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
from tests.support import block_data

FACTOR = 10
MOST_MEGABYTES = 500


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


def run():
    print_header(
        "Data", "Time, ms", "Time grows", "Work grows", "Verdict", "Memory, MB",
        "Memory grows", "Verdict", "Share of a dense path stored",
    )  # fmt: skip
    return all([*(compare(*case) for case in CASES), long_run()])


def compare(kind, make, *shapes):
    small, large = (make(*shape) for shape in shapes)
    descend(*small)
    times = in_turns(timer(lambda: descend(*small)), timer(lambda: descend(*large)), least=5)
    works = in_turns(timer(lambda: gradient(*small)), timer(lambda: gradient(*large)))
    (before, _), (after, path) = (peak_megabytes(descend, *data) for data in (small, large))
    growth, work = Ratio.of(times[1], times[0]), Ratio.of(works[1], works[0])
    met = growth.median <= max(FACTOR, work.median), after <= FACTOR * before
    print_row(
        "{} {} × {} → {} × {}".format(kind, *shapes[0], *shapes[1]),
        " → ".join(map(milliseconds, times)), growth, work, verdict(met[0]),
        f"{digits(before)} → {digits(after)}", digits(after / before), verdict(met[1]),
        f"{np.count_nonzero(np.diff(path.coefs, axis=0)) / path.coefs.size:.0%}",
    )  # fmt: skip
    return all(met)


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


def long_run():
    problem = egflow.LeastSquares.standardized(*block_data(100, 200))
    egflow.elastic_descent(problem, 0.5, 1e-6, t_max=1e-5)
    peak, path = peak_megabytes(egflow.elastic_descent, problem, 0.5, 1e-6, t_max=10)
    met = path.n_steps == 10**7 and peak <= MOST_MEGABYTES
    print(
        f"\n{path.n_steps:,} fixed steps at p = 200 keep {len(path.times):,} knots, with a peak of "
        f"{digits(peak)} MB; at most {MOST_MEGABYTES}: {verdict(met)}.\n"
    )
    return met
