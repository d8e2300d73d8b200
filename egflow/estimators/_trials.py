"""One fold's path for one α, scored at the common levels; and many such, gathered into curves."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow.descent import loss_share
from egflow.estimators._curves import ValidationCurves
from egflow.estimators._fitted_path import READING_TOL, coefs_at, times_at
from egflow.estimators._judges import Judge
from egflow.estimators._recipe import Recipe
from egflow.estimators._relax import BLENDS, Candidates, relaxed_candidates
from egflow.estimators._units import Training
from egflow.estimators._unshrunk import variables_of
from egflow.path import Path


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

    def followed_by(self, later: "Trial") -> "Trial":
        return self._replace(
            times=np.concatenate([self.times, later.times]),
            sizes=np.concatenate([self.sizes, later.sizes]),
            losses=np.concatenate([self.losses, later.losses], axis=1),
            unit_losses=np.concatenate([self.unit_losses, later.unit_losses], axis=1),
        )


class Runner:
    """One fold's path for one α, which is traced and scored a stage at a time."""

    trial: Trial  # so far, and not relaxed
    has_ended = False

    def __init__(self, recipe: Recipe, training: Training, judge: Judge, alpha: float) -> None:
        self._training, self._judge, self._until = training, judge, recipe.start(training, alpha)
        self._n_scored = 0

    def go_to(self, levels: Floats) -> None:
        """`levels` begin with those of the stage before."""
        if self.has_ended:
            return
        self._path = self._until(float(levels[-1]))
        times = _times_reached(self._path, levels)
        self.has_ended = len(times) < len(levels)
        if len(times) > self._n_scored:
            new = _scored(self._training, self._judge, self._path, times[self._n_scored :], False)
            self.trial = self.trial.followed_by(new) if self._n_scored else new
            self._n_scored = len(times)

    def training_share(self) -> float:
        """The training loss at the latest level, as a share of its first value."""
        return loss_share(self._path.problem, self._path(self.trial.times[-1]))

    def result(self, relax: bool) -> Trial:
        if not relax:
            return self.trial
        return _scored(self._training, self._judge, self._path, self.trial.times, relax)


def run_trial(
    recipe: Recipe, levels: Floats, relax: bool, training: Training, judge: Judge, alpha: float
) -> Trial:
    """A trial in one go, to the last of `levels`."""
    path = recipe._replace(tol=float(levels[-1])).trace(training, alpha)
    return _scored(training, judge, path, _times_reached(path, levels), relax)


def mean_losses(trials: list[Trial], n_levels: int) -> Floats:
    """The mean over the folds at each level, without relaxing."""
    totals = sum((t.losses[0] @ t.part_weights)[t.places(n_levels)] for t in trials)
    return np.asarray(totals / sum(trial.part_weights.sum() for trial in trials))


def _times_reached(path: Path, levels: Floats) -> Floats:
    times = times_at(path, levels)
    return times[: int(times.argmax()) + 1]


def _scored(training: Training, judge: Judge, path: Path, times: Floats, relax: bool) -> Trial:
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
