"""Comparing two methods over the cases of a simulation, with the uncertainty of few repetitions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from egflow._support.arrays import Floats
from egflow.experiments._outcome import Claim, Verdict

METRICS = {
    "sensitivity": "sensitivity",
    "specificity": "specificity",
    "prediction_error": "prediction error",
    "estimation_error": "estimation error",
    "seconds": "CPU seconds",
}
RATES = ("sensitivity", "specificity")
_RESAMPLES = 400  # of the percentile bootstrap: ten lie beyond each end of a 95% interval
# Specificity is often either near 1 or exactly 0. The median of a small sample of it is biased
# low, which a bootstrap does not see, so it gets an interval only from many repetitions.
_MIN_REPS = dict.fromkeys(METRICS, 3) | {"specificity": 101}


class Estimate(NamedTuple):
    """A number with its 95% interval."""

    name: str
    value: float
    low: float
    high: float

    def __str__(self) -> str:
        interval = f" ({self.low:.3g} to {self.high:.3g})" if np.isfinite(self.low) else ""
        return f"{self.name} {self.value:.3g}{interval}"

    def within(self, low: float = -np.inf, high: float = np.inf) -> "CheckedEstimate":
        """The verdict on lying strictly between `low` and `high`."""
        if low < self.low and (self.high < high or high == np.inf):
            return CheckedEstimate(self, Verdict.REPRODUCED)
        if self.high <= low or self.low >= high:
            return CheckedEstimate(self, Verdict.NOT_REPRODUCED)
        return CheckedEstimate(self, Verdict.UNDECIDED)


class CheckedEstimate(NamedTuple):
    estimate: Estimate
    verdict: Verdict


def joint_claim(statement: str, criterion: str, findings: Sequence[CheckedEstimate]) -> Claim:
    """A claim that holds if all its parts do."""
    verdicts = {finding.verdict for finding in findings}
    order = (Verdict.NOT_REPRODUCED, Verdict.UNDECIDED, Verdict.REPRODUCED)
    measured = "; ".join(str(finding.estimate) for finding in findings)
    return Claim(statement, measured, criterion, next(v for v in order if v in verdicts))


def contrast(results: pd.DataFrame, first: str, second: str, metric: str) -> Estimate:
    """One method's medians against another's, averaged over the cases.

    Rates are compared by their difference, errors and times by their ratio.
    """
    name = f"{METRICS[metric]} {'difference' if metric in RATES else 'ratio'}"
    if metric == "seconds" and (results[metric] == 0).any():
        return _on_a_coarse_clock(name, results, first, second)
    return estimate(name, resampled_contrast(results, first, second, metric))


def resampled_contrast(results: pd.DataFrame, first: str, second: str, metric: str) -> Floats:
    """The contrast itself, then its values with each case's repetitions drawn again."""
    one, other = _resampled_medians(results, first, second, metric)
    return np.mean(one - other, axis=1) if metric in RATES else _mean_ratio(one, other)


def estimate(name: str, values: Floats) -> Estimate:
    low, high = np.quantile(values[1:], [0.025, 0.975]) if len(values) > 1 else (-np.inf, np.inf)
    return Estimate(name, float(values[0]), float(low), float(high))


def _on_a_coarse_clock(name: str, results: pd.DataFrame, first: str, second: str) -> Estimate:
    """A ratio of times when some run took no time at all, so that any may be off by a tick."""
    tick = results["seconds"][results["seconds"] > 0].min()
    if np.isnan(tick):
        return Estimate(name, np.nan, -np.inf, np.inf)
    one, other = _resampled_medians(results, first, second, "seconds")
    value = _mean_ratio(np.maximum(one, tick / 2), np.maximum(other, tick / 2))[0]
    low, inverse_high = (
        estimate(name, _mean_ratio(np.maximum(above - tick, 0), below + tick)).low
        for above, below in [(one, other), (other, one)]
    )
    return Estimate(name, float(value), low, 1 / inverse_high if inverse_high > 0 else np.inf)


def _resampled_medians(results: pd.DataFrame, first: str, second: str, metric: str) -> Floats:
    """Of shape (method, draw, case). The first draw is the sample itself."""
    pair = np.stack([_by_case(results, method, metric) for method in (first, second)])
    _, n_cases, reps = pair.shape
    rng = np.random.default_rng(pair.shape)
    medians = [np.median(pair, axis=2)]
    for _ in range(_RESAMPLES if reps >= _MIN_REPS[metric] else 0):
        drawn = rng.integers(reps, size=(1, n_cases, reps))
        medians.append(np.median(np.take_along_axis(pair, drawn, axis=2), axis=2))
    return np.stack(medians, axis=1)


def _mean_ratio(one: Floats, other: Floats) -> Floats:
    """The geometric mean over the cases."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.exp(np.mean(np.log(one / other), axis=1)))


def _by_case(results: pd.DataFrame, method: str, metric: str) -> Floats:
    rows = results[results["method"] == method]
    return np.asarray(rows.pivot(index="case", columns="repetition", values=metric), dtype=float)
