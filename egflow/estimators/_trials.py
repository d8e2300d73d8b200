"""One fold's path for one α, scored at the common levels; and many such, gathered into curves."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow.estimators._curves import ValidationCurves
from egflow.estimators._fitted_path import READING_TOL, coefs_at, times_at
from egflow.estimators._judges import Judge
from egflow.estimators._recipe import Recipe
from egflow.estimators._relax import BLENDS, Candidates, relaxed_candidates
from egflow.estimators._units import Training
from egflow.estimators._unshrunk import variables_of


class Trial(NamedTuple):
    """What one path gave at the levels that it reached. All lower levels share its last model."""

    times: Floats  # (levels,)
    sizes: Floats  # (levels,), counted only if it is relaxed
    losses: Floats  # (blends, levels, parts); infinite for a blend that was not tried
    unit_losses: Floats  # (blends, levels, units)
    part_weights: Floats
    unit_weights: Floats

    def places(self, n_levels: int) -> Indices:
        return np.minimum(np.arange(n_levels), len(self.times) - 1)


def run_trial(
    recipe: Recipe, levels: Floats, relax: bool, training: Training, judge: Judge, alpha: float
) -> Trial:
    path = recipe.trace(training, alpha)
    times = times_at(path, levels)
    times = times[: int(times.argmax()) + 1]
    shape = len(BLENDS) if relax else 1, len(times)
    losses = np.full((*shape, len(judge.part_weights)), np.inf)
    units, sizes = np.zeros((*shape, len(judge.unit_weights))), np.zeros(len(times))
    start = 0
    for coefs in coefs_at(path, times):
        if relax:
            sizes[start : start + len(coefs)] = variables_of(training, coefs).sum(axis=1)
        for candidates in _candidates(training, coefs, relax):
            stop = start + len(candidates.shrunk.coefs)
            tried = slice(candidates.n_blends), slice(start, stop)
            losses[tried], units[tried] = judge.score(candidates)
            start = stop
    losses[np.isnan(losses)] = np.inf
    return Trial(times, sizes, losses, units, judge.part_weights, judge.unit_weights)


def gather(
    trials: list[list[Trial]], alphas: Floats, levels: Floats, metric: str
) -> ValidationCurves:
    """The curves of `trials`, a list for each α with a trial for each fold, without relaxing."""
    n = len(levels)
    weights = np.concatenate([trial.part_weights for trial in trials[0]])
    counts = [len(trial.part_weights) for trial in trials[0]]
    times = np.array([[trial.times[trial.places(n)] for trial in folds] for folds in trials])
    times = np.repeat(times.transpose(0, 2, 1), counts, axis=2)
    losses = _losses(trials, n)[0]
    return ValidationCurves(alphas, levels, losses, times, weights / weights.sum(), metric)


def with_blends(curves: ValidationCurves, trials: list[list[Trial]]) -> ValidationCurves:
    """`curves` with every blend's losses, and the sizes of the models."""
    n, weights = len(curves.levels), [trial.part_weights.sum() for trial in trials[0]]
    sizes = np.array([[trial.sizes[trial.places(n)] for trial in folds] for folds in trials])
    mean_sizes = np.average(sizes, axis=1, weights=weights)
    return replace(curves, blend_losses=_losses(trials, n), sizes=mean_sizes)


def with_paired_errors(curves: ValidationCurves, trials: list[list[Trial]]) -> ValidationCurves:
    """`curves` with the standard error of each candidate's difference from the best one."""
    blend, alpha, level = curves._least()
    excess = curves._blend_means - curves._blend_means[blend, alpha, level]
    total = sum(trial.part_weights.sum() for trial in trials[0])
    n_units = sum(len(trial.unit_weights) for trial in trials[0])
    unit = float(np.abs(curves._blend_means[[0, blend], [0, alpha], [0, level]]).max())
    unit = unit if 0 < unit < np.inf else 1.0  # so that the squares stay in range
    variances = np.zeros_like(excess)
    with np.errstate(over="ignore", invalid="ignore"):
        for a, folds in enumerate(trials):
            mean = excess[:, a] / unit
            for trial, best in zip(folds, trials[alpha], strict=True):
                places, squares = trial.places(mean.shape[1]), (trial.unit_weights / total) ** 2
                gaps = trial.unit_losses - best.unit_losses[blend, min(level, len(best.times) - 1)]
                gaps *= 1 / unit
                first = (gaps @ squares)[:, places]
                second = (np.square(gaps, out=gaps) @ squares)[:, places]
                variances[:, a] += second - mean * (2 * first - mean * squares.sum())
        errors = unit * np.sqrt(np.maximum(variances, 0.0) * n_units / max(n_units - 1, 1))
    return replace(curves, paired_errors=np.where(np.isfinite(errors), errors, np.nan))


def _candidates(training: Training, coefs: Floats, relax: bool) -> Iterator[Candidates]:
    if relax:
        yield from relaxed_candidates(training, coefs)
    else:
        yield Candidates(training.models(coefs, READING_TOL))


def _losses(trials: list[list[Trial]], n_levels: int) -> Floats:
    """Shape (blends, alphas, levels, parts of all folds)."""
    by_alpha = [
        np.concatenate([trial.losses[:, trial.places(n_levels)] for trial in folds], axis=2)
        for folds in trials
    ]
    return np.stack(by_alpha, axis=1)
