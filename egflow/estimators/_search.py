"""Cross-validation: which paths are traced, how far, and the point that is chosen on them."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from numbers import Integral
from operator import call
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs

from egflow._support.arrays import Floats
from egflow._support.checks import check_alpha
from egflow.estimators._curves import ValidationCurves, check_rule
from egflow.estimators._folds import Folds
from egflow.estimators._judges import Judge, judge_for
from egflow.estimators._recipe import Recipe
from egflow.estimators._sample import Rows, Sample
from egflow.estimators._scoring import Measure, check_scoring_parameter
from egflow.estimators._threads import map_in_threads
from egflow.estimators._trials import Trial, gather, run_trial, with_blends, with_paired_errors
from egflow.estimators._units import Training
from egflow.path import Path

DEFAULT_ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_LEVELS_PER_DECADE = 33
# Every α is followed over three decades. Paths cost most where they are least likely to be
# needed, so only the best goes further, and only if its best point is among the last few.
_FIRST_LEVELS = 100
_LAST_FEW = 5
_PAIRED_UNITS = 500  # over all folds; enough to know a standard error to about a twentieth


class Search(NamedTuple):
    """The checked parameters that only the CV estimators have."""

    alphas: Floats
    rule: str
    n_threads: int
    relax: bool
    scoring: Any


class Contest(NamedTuple):
    """The data that candidates are trained and judged on, and what they are judged by."""

    folds: Folds
    held: Callable[[int], Rows] | None  # a fold's validation rows, unless only moments were kept
    measure: Measure

    def rounds(self, paired: bool = False) -> Iterator[tuple[Sample, Judge]]:
        """The training sample and the judge of each fold whose validation rows have weight."""
        most_units = max(_PAIRED_UNITS // self.folds.n_folds, 2) if paired else 0
        for k in range(self.folds.n_folds):
            fold, held = self.folds.make(k), self.held and partial(self.held, k)
            if judge := judge_for(self.measure, fold.validation, held, most_units):
                yield fold.training, judge


class BestPoint(NamedTuple):
    curves: ValidationCurves  # of the chosen blend
    point: tuple[int, int]  # the indices of α and of the level
    training: Training  # of all the data
    path: Path


def check_search(estimator: Any, has_rows: bool = True) -> Search:
    check_rule(estimator.rule)
    check_scoring_parameter(estimator.scoring, has_rows)
    alphas = np.array([check_alpha(alpha) for alpha in np.ravel(estimator.alphas).tolist()])
    if not len(alphas):
        raise ValueError("alphas is empty")
    relax, n_jobs = estimator.relax, estimator.n_jobs
    if not isinstance(relax, bool | np.bool_):
        raise ValueError(
            f"relax must be True or False where cross-validation chooses the blend, not {relax!r}"
        )
    if relax and isinstance(estimator.alphas, tuple) and estimator.alphas == DEFAULT_ALPHAS:
        alphas = np.append(alphas, 1.0)
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        raise ValueError(f"n_jobs must be None or an integer other than 0, not {n_jobs!r}")
    n_threads = int(effective_n_jobs(n_jobs))
    return Search(alphas, estimator.rule, n_threads, bool(relax), estimator.scoring)


def best_point(
    recipe: Recipe, search: Search, contest: Contest, advance: Callable[[], object]
) -> BestPoint:
    """`advance` is called after each fold's path: at most once a fold for each α and one more."""

    @cache
    def trace_whole(alpha: float, tol: float) -> tuple[Training, Path]:
        training = recipe.prepare(contest.folds.whole)
        return training, recipe._replace(tol=tol).trace(training, alpha)

    steps = math.ceil(-_LEVELS_PER_DECADE * math.log10(recipe.tol) - 1e-9)
    levels = np.append(10 ** (-np.arange(steps) / _LEVELS_PER_DECADE), recipe.tol)
    trials = _run_trials(recipe, search, contest, levels[:_FIRST_LEVELS], advance)
    curves = _curves_of(trials, search, levels[:_FIRST_LEVELS], contest.measure.metric)
    _, best, level = curves._least()
    if len(levels) > _FIRST_LEVELS and level >= _FIRST_LEVELS - _LAST_FEW:
        # The path of all the data is as long as these, and would otherwise be left to one thread.
        whole = partial(trace_whole, float(search.alphas[best]), recipe.tol)
        alone = search._replace(alphas=search.alphas[[best]])
        [trials[best]] = _run_trials(recipe, alone, contest, levels, advance, whole)
        curves = _curves_of(trials, search, levels, contest.measure.metric)
    if search.relax:
        curves = with_paired_errors(curves, trials)._of_chosen_blend(search.rule)
    point = curves.choose(search.rule)
    training, path = trace_whole(float(search.alphas[point[0]]), float(curves.levels[-1]))
    return BestPoint(curves, point, training, path)


def _run_trials(
    recipe: Recipe,
    search: Search,
    contest: Contest,
    levels: Floats,
    advance: Callable[[], object],
    *chores: Callable[[], object],
) -> list[list[Trial]]:
    """For each α, the trial of each fold. `chores` are other work for the same threads."""
    recipe, alphas = recipe._replace(tol=float(levels[-1])), search.alphas.tolist()

    def tasks() -> Iterator[tuple[Any, ...]]:
        yield from ((chore,) for chore in chores)
        for sample, judge in contest.rounds(paired=search.relax):
            training = recipe.prepare(sample)
            for alpha in alphas:
                yield run_trial, recipe, levels, search.relax, training, judge, alpha

    def on_result(index: int) -> None:
        if index >= len(chores):
            advance()

    trials: list[Trial] = map_in_threads(call, tasks(), search.n_threads, on_result)[len(chores) :]
    if not trials:
        raise ValueError("sample_weight is zero for all the validation rows")
    return [trials[a :: len(alphas)] for a in range(len(alphas))]


def _curves_of(
    trials: list[list[Trial]], search: Search, levels: Floats, metric: str
) -> ValidationCurves:
    curves = gather(trials, search.alphas, levels, metric)
    # A scorer, such as a correlation, need not be defined for a constant prediction.
    needed = curves.mean[0, 0] if search.scoring is None else curves.mean.min()
    if not np.isfinite(needed):
        raise ValueError(f"the {metric} of the validation rows is not finite, even at t = 0")
    return with_blends(curves, trials) if search.relax else curves
