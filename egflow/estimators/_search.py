"""Cross-validation: tracing a path for each fold and α, and scoring it at common levels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from numbers import Integral
from operator import call
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs

from egflow._support.arrays import Floats
from egflow._support.checks import check_alpha
from egflow.estimators._curves import ValidationCurves, check_rule
from egflow.estimators._fitted_path import models_at, times_at
from egflow.estimators._folds import Folds
from egflow.estimators._recipe import Recipe
from egflow.estimators._sample import Moments, Sample
from egflow.estimators._threads import map_in_threads
from egflow.estimators._units import Training
from egflow.losses import family_of
from egflow.path import Path

_LEVELS_PER_DECADE = 33
# Every α is followed over three decades. Paths cost most where they are least likely to be
# needed, so only the best goes further, and only if its best point is among the last few.
_FIRST_LEVELS = 100
_LAST_FEW = 5


class Search(NamedTuple):
    """The checked parameters that only the CV estimators have."""

    alphas: Floats
    rule: str
    n_threads: int


class BestPoint(NamedTuple):
    curves: ValidationCurves
    point: tuple[int, int]  # the indices of α and of the level
    training: Training  # of all the data
    path: Path


def check_search(estimator: Any) -> Search:
    check_rule(estimator.rule)
    alphas = np.array([check_alpha(alpha) for alpha in np.ravel(estimator.alphas).tolist()])
    if not len(alphas):
        raise ValueError("alphas is empty")
    n_jobs = estimator.n_jobs
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        raise ValueError(f"n_jobs must be None or an integer other than 0, not {n_jobs!r}")
    return Search(alphas, estimator.rule, int(effective_n_jobs(n_jobs)))


def best_point(
    recipe: Recipe, search: Search, folds: Folds, advance: Callable[[], object]
) -> BestPoint:
    """`advance` is called after each fold's path: at most once a fold for each α and one more."""
    alphas, rule, n_threads = search

    @cache
    def trace_whole(alpha: float, tol: float) -> tuple[Training, Path]:
        training = recipe.prepare(folds.whole)
        return training, recipe._replace(tol=tol).trace(training, alpha)

    steps = math.ceil(-_LEVELS_PER_DECADE * math.log10(recipe.tol) - 1e-9)
    levels = np.append(10 ** (-np.arange(steps) / _LEVELS_PER_DECADE), recipe.tol)
    curves = _cross_validate(recipe, alphas, levels[:_FIRST_LEVELS], folds, n_threads, advance)
    best, level = curves.choose("min")
    if len(levels) > _FIRST_LEVELS and level >= _FIRST_LEVELS - _LAST_FEW:
        # The path of all the data is as long as these, and would otherwise be left to one thread.
        whole = partial(trace_whole, float(alphas[best]), recipe.tol)
        further = _cross_validate(recipe, alphas[[best]], levels, folds, n_threads, advance, whole)
        curves = _extended(curves, best, further)
    point = curves.choose(rule)
    training, path = trace_whole(float(alphas[point[0]]), float(curves.levels[-1]))
    return BestPoint(curves, point, training, path)


def _extended(curves: ValidationCurves, best: int, further: ValidationCurves) -> ValidationCurves:
    padding = (0, 0), (0, len(further.levels) - len(curves.levels)), (0, 0)
    losses, times = np.pad(curves.losses, padding, "edge"), np.pad(curves.times, padding, "edge")
    losses[best], times[best] = further.losses[0], further.times[0]
    return replace(curves, levels=further.levels, losses=losses, times=times)


def _cross_validate(
    recipe: Recipe,
    alphas: Floats,
    levels: Floats,
    folds: Folds,
    n_threads: int,
    advance: Callable[[], object],
    *chores: Callable[[], object],
) -> ValidationCurves:
    """`chores` are other work for the same threads."""
    recipe = recipe._replace(tol=float(levels[-1]))
    weights: list[float] = []

    def tasks() -> Iterator[tuple[Any, ...]]:
        yield from ((chore,) for chore in chores)
        for fold in map(folds.make, range(folds.n_folds)):
            parts = [part for part in fold.validation if part.weight]
            weights.extend(part.weight for part in parts)
            if parts:
                training = recipe.prepare(fold.training)
                for alpha in alphas.tolist():
                    yield _validate, recipe, levels, training, alpha, parts

    def on_result(index: int) -> None:
        if index >= len(chores):
            advance()

    results: list[Floats] = map_in_threads(call, tasks(), n_threads, on_result)[len(chores) :]
    if not results:
        raise ValueError("sample_weight is zero for all the validation rows")
    by_alpha = [np.concatenate(results[a :: len(alphas)]) for a in range(len(alphas))]
    times, losses = np.transpose(by_alpha, (2, 0, 3, 1))
    family = family_of(recipe.loss)
    losses = np.where(np.isnan(losses), np.inf, family.metric_factor * losses)
    if not np.isfinite(losses[0, 0]).all():
        raise ValueError(f"the {family.metric} of the validation rows is not finite, even at t = 0")
    shares = np.divide(weights, sum(weights))
    return ValidationCurves(alphas, levels, losses, times.copy(), shares, family.metric)


def _validate(
    recipe: Recipe, levels: Floats, training: Training, alpha: float, parts: list[Sample]
) -> Floats:
    """One path's times and validation losses, shape (parts, 2, levels)."""
    path = recipe.trace(training, alpha)
    result = np.empty((len(parts), 2, len(levels)))
    result[:, 0] = times = times_at(path, levels)
    n_rows = max(0 if isinstance(part, Moments) else len(part.y) for part in parts)
    # Levels that the path never reached share its last model.
    start, distinct = 0, int(times.argmax()) + 1
    for models in models_at(training, path, times[:distinct], n_rows):
        stop = start + len(models.coefs)
        for k, part in enumerate(parts):
            result[k, 1, start:stop] = part.mean_losses(recipe.loss, models)
        start = stop
    result[:, 1, distinct:] = result[:, 1, distinct - 1, None]
    return result
