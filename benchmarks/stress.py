"""Put random degenerate problems through the flow and its certificate. Exits 1 if one goes wrong.

A flow must run to its end and pass its certificate. A sample is also compared with plain descent,
whose fitted values it may leave only after a branch point that it reports. A seed decides the
problem, α and the method, so the options printed with a failure run it again.
"""

import argparse
import os
import sys
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import egflow
from benchmarks._degenerate import FAMILIES
from benchmarks._small_steps import fit_gap, small_step_descent
from egflow.theory import certify

ALPHAS = (0.2, 1 / 4, 1 / 3, 0.5, 0.7, 0.9, 0.99, 1.0)
SOUND = ("certified", "right", "another branch")
COUNT, SAMPLE = 100_000, 0.05

_WORDING = {
    "certified": "Passes the certificate; not in the sample",
    "right": "Passes, and has descent's fitted values to 0.1%",
    "another branch": "Passes, and leaves descent after a reported branch point",
}
_KNOWN_FAILURES = 3  # docs/benchmarks.md describes them
_FAMILIES = {family.__name__: family for family in FAMILIES}
_MAGNUS_FRACTION = 0.03
_RESOLUTION = {"exact": 1e-12, "magnus": 1e-6}
_FAR_ENOUGH = 1e-5  # below this fraction of its first value, rounding may stop the gradient
_SAME_FIT = 1e-3
_HORIZON = 8.0
# Finer steps are tried only while there is a gap. The counts share no pattern of rounding.
_STEP_COUNTS = (100_000, 730_000, 4_100_000)
# Near α = 1 on nearly singular data, even those steps jump over the band of free gradients.
_BEFORE_FAILING = (31_000_000, 290_000_000)


class Verdict(NamedTuple):
    kind: str  # one of SOUND, or what went wrong
    detail: str = ""


class Case(NamedTuple):
    family: str
    seed: int
    alpha: float
    method: str
    beside_descent: bool

    def problem(self):
        return _FAMILIES[self.family](np.random.default_rng(self.seed))

    def verdict(self):
        return judge(*self.problem(), self.alpha, self.method, self.beside_descent)

    def __str__(self):
        options = f"--family {self.family} --first {self.seed} --count 1"
        sample = " --sample 1" if self.beside_descent else ""
        return f"{options}{sample} (alpha {self.alpha:.3g}, {self.method})"


def draw_case(seed, sample, family=None):
    """The case of a seed, which is compared with descent with probability `sample`."""
    rng = np.random.default_rng([seed, 1])  # apart from the stream that draws the problem
    alpha = float(rng.choice(ALPHAS))
    method = "magnus" if rng.random() < _MAGNUS_FRACTION and alpha < 1 else "exact"
    family = family or FAMILIES[seed % len(FAMILIES)].__name__
    return Case(family, seed, alpha, method, rng.random() < sample)


def judge(X, y, alpha, method="exact", beside_descent=True):
    """The `Verdict` on one flow. Without descent, the best that it can be is "certified"."""
    problem = egflow.LeastSquares(X, y)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.simplefilter("ignore", egflow.PathWarning)
            path = egflow.elastic_flow(problem, alpha, method=method)
            certificate = certify(problem, path, resolution=_RESOLUTION[method])
            branch_points = path.branch_points if beside_descent else ()  # as slow as all the rest
    except Exception as error:  # one failure must not end a long run
        return Verdict("error", repr(error))
    is_far_enough = path.stop_reason == "rounding" and certificate.residual < _FAR_ENOUGH
    if path.stop_reason != "converged" and not is_far_enough:
        where = f"{len(path.times)} knots, gradient at {certificate.residual:.1e}"
        return Verdict("stops early", f"{path.stop_reason} after {where}")
    if not certificate.passed:
        return Verdict(f"fails the certificate's {certificate.condition}", str(certificate))
    if not beside_descent:
        return Verdict("certified")
    return _against_descent(X, y, path, min(branch_points, default=np.inf))


def _against_descent(X, y, path, first_branch):
    end = min(path.times[-1], _HORIZON)
    if np.abs(X.T @ y).max() <= 1e-12 * np.abs(X).max() * np.abs(y).sum():
        return Verdict("right")  # there is nothing to fit but rounding error
    times = np.union1d(np.linspace(0, end, 60), min(first_branch, end))
    for n_steps in _STEP_COUNTS + _BEFORE_FAILING:
        gaps = fit_gap(X, path(times), small_step_descent(X, y, path.alpha, times, n_steps))
        if gaps.max() < _SAME_FIT:
            return Verdict("right")
        parting = times[np.argmax(gaps >= _SAME_FIT)]
        if n_steps >= _STEP_COUNTS[-1] and parting > first_branch:
            break
    detail = f"{gaps.max():.2%} in the fit, seen from t = {parting:.4g}"
    if first_branch == np.inf:
        return Verdict("leaves descent with no branch point", detail)
    detail += f"; first branch point at {first_branch:.4g}"
    if parting <= first_branch:
        return Verdict("leaves descent before its branch point", detail)
    return Verdict("another branch", detail)


def _verdicts(cases, jobs):
    if jobs == 1:
        with threadpool_limits(1):
            yield from map(Case.verdict, cases)
    else:
        with ProcessPoolExecutor(jobs, initializer=threadpool_limits, initargs=(1,)) as pool:
            yield from pool.map(Case.verdict, cases, chunksize=20)


def run(report, options):
    """The default run, as a table. `main` can run any one of its problems again."""
    cases = [draw_case(seed, SAMPLE) for seed in range(COUNT)]
    counts = Counter(verdict.kind for verdict in _verdicts(cases, jobs=os.cpu_count()))
    report.header("Outcome", "Problems")
    for kind, count in counts.most_common():
        report.row(_WORDING.get(kind, kind.capitalize()), f"{count:,}")
    n_unsound = sum(count for kind, count in counts.items() if kind not in SOUND)
    report.require(n_unsound <= _KNOWN_FAILURES, f"{n_unsound} flows go wrong")


def _options(arguments):
    parser = argparse.ArgumentParser(prog="python -m benchmarks.stress", description=__doc__)
    parser.add_argument("--count", type=int, default=COUNT, help="problems; %(default)s")
    parser.add_argument("--first", type=int, default=0, help="the first seed; %(default)s")
    parser.add_argument(
        "--sample",
        type=float,
        default=SAMPLE,
        help="the fraction compared with descent; %(default)s",
    )
    parser.add_argument(
        "--family", choices=_FAMILIES, metavar="NAME", help=f"one of {', '.join(_FAMILIES)}"
    )
    parser.add_argument("--jobs", type=int, default=1, help="processes; %(default)s")
    options = parser.parse_args(arguments)
    if min(options.count, options.jobs) < 1 or options.first < 0 or not 0 <= options.sample <= 1:
        parser.error("--count and --jobs start at 1, --first at 0, and --sample lies in [0, 1]")
    return options


def main(arguments=None):
    options, began = _options(arguments), time.perf_counter()
    seeds = range(options.first, options.first + options.count)
    cases = [draw_case(seed, options.sample, options.family) for seed in seeds]
    counts = Counter()
    for case, (kind, detail) in zip(cases, _verdicts(cases, options.jobs), strict=True):
        counts[kind] += 1
        if detail:
            print(f"{case}: {kind}: {detail}", flush=True)
    print(
        f"\n{len(cases)} problems in {time.perf_counter() - began:.0f} s: "
        f"{sum(case.method == 'magnus' for case in cases)} by Magnus, "
        f"{sum(case.beside_descent for case in cases)} beside descent"
    )
    for kind, count in counts.most_common():
        print(f"{count:>7}  {kind}")
    return int(any(kind not in SOUND for kind in counts))


if __name__ == "__main__":
    sys.exit(main())
