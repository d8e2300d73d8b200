"""Cross-validation: which paths are traced, how far, and the point that is chosen on them."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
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
from egflow.estimators._sample import Moments, Rows, Sample
from egflow.estimators._scoring import Measure, check_scoring_parameter
from egflow.estimators._stages import Heat, run_in_step
from egflow.estimators._threads import map_in_threads
from egflow.estimators._treatment import check_flag
from egflow.estimators._trials import Trial, gather, run_trial, with_blends, with_paired_errors
from egflow.estimators._turning import STAGE
from egflow.estimators._units import Training
from egflow.losses import FAMILIES, Squared, family_of
from egflow.path import Path

DEFAULT_ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
_LEVELS_PER_DECADE = 33
# Every α is followed over at most three decades. Paths cost most where they are least likely to
# be needed, so only the best goes further, and only if its best point is among the last few.
_FIRST_LEVELS = 100
_LAST_FEW = 5
_PAIRED_UNITS = 500  # over all folds; enough to know a standard error to about a twentieth
# With this many rows for each coefficient, a fit hardly ever overfits enough to be stopped early.
_TALL_IF_SQUARED, _TALL = 5, 50
# Least squares takes less time to finish a path than to pause it, up to this many columns or, if no
# α is close to 1, up to this many numbers.
_FEW_COLUMNS, _FEW_NUMBERS, _CLOSE_TO_ONE = 256, 2**17, 0.95
_NUMBERS_IN_A_COLUMN = 40  # what even an empty one costs a step
# The folds that go in step hold at most this many numbers, a path counting as so many models.
_NUMBERS_IN_STEP = 2**25
_MODELS_IN_A_PATH = 100


class Search(NamedTuple):
    """The checked parameters that only the CV estimators have."""

    alphas: Floats
    rule: str
    n_threads: int
    relax: bool
    scoring: Any
    full_paths: bool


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
    last_level: float  # to which `path` was asked to go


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
    full_paths = check_flag(estimator, "full_paths")
    return Search(alphas, estimator.rule, n_threads, bool(relax), estimator.scoring, full_paths)


def best_point(
    recipe: Recipe, search: Search, contest: Contest, advance: Callable[[], object]
) -> BestPoint:
    """`advance` is called after each fold's path: at most once a fold for each α and one more."""

    @cache
    def whole_training() -> Training:
        return recipe.prepare(contest.folds.whole)

    @cache
    def whole_path(alpha: float) -> Callable[[float], Path]:
        return cache(recipe.start(whole_training(), alpha))

    def run(heats: list[Heat], levels: Floats, escorted: bool) -> None:
        # The path of all the data is as long as a fold's, and would otherwise run alone.
        escort = whole_path(heats[0].alpha) if escorted and search.n_threads > 1 else None
        _run_heats(recipe, search, contest, heats, levels, advance, escort)

    steps = math.ceil(-_LEVELS_PER_DECADE * math.log10(recipe.tol) - 1e-9)
    levels = np.append(10 ** (-np.arange(steps) / _LEVELS_PER_DECADE), recipe.tol)
    first = levels[:_FIRST_LEVELS]
    heats = [Heat(alpha, min(2 * STAGE, len(first))) for alpha in search.alphas.tolist()]
    run(heats, first, escorted=len(heats) == 1)
    curves = _curves_of([heat.trials for heat in heats], search, first, contest.measure.metric)
    _, best, level = curves._least()
    if len(levels) > _FIRST_LEVELS and level >= _FIRST_LEVELS - _LAST_FEW:
        heats[best] = Heat(heats[best].alpha, min(_FIRST_LEVELS + STAGE, len(levels)))
        run([heats[best]], levels, escorted=True)
        curves = _curves_of([heat.trials for heat in heats], search, levels, contest.measure.metric)
    if search.relax:
        curves = with_paired_errors(curves, [heat.trials for heat in heats])
        curves = curves._of_chosen_blend(search.rule)
    point = curves.choose(search.rule)
    heat = heats[point[0]]
    last_level = float(levels[heat.n_levels - 1])
    path = whole_path(heat.alpha)(last_level)
    return BestPoint(curves, point, whole_training(), path, last_level)


def _run_heats(
    recipe: Recipe,
    search: Search,
    contest: Contest,
    heats: list[Heat],
    levels: Floats,
    advance: Callable[[], object],
    escort: Callable[[float], object] | None,
) -> None:
    """As many folds as memory allows go in step, and show the others how far to go."""
    rounds = contest.rounds(paired=search.relax)
    n_in_step = _n_in_step(recipe, search, contest)
    if n_in_step:
        tasks = ((recipe, *each) for each in islice(rounds, n_in_step))
        if folds := map_in_threads(_prepared, tasks, search.n_threads):
            run_in_step(
                recipe,
                heats,
                folds,
                levels,
                relax=search.relax,
                n_threads=search.n_threads,
                spare_stages=int(n_in_step < contest.folds.n_folds),
                advance=advance,
                escort=escort,
            )
        del folds
    else:
        for heat in heats:
            heat.n_levels = len(levels)
    _run_in_turn(recipe, search, rounds, heats, levels, advance, None if n_in_step else escort)
    if not heats[0].trials:
        raise ValueError("sample_weight is zero for all the validation rows")
    if 0 < n_in_step < contest.folds.n_folds:
        again = [h for h in heats if h.n_levels < len(levels) and not h.holds_for_all_folds()]
        for heat in again:
            heat.n_levels, heat.trials = len(levels), []
        if again:
            _run_in_turn(recipe, search, contest.rounds(search.relax), again, levels, lambda: None)


def _n_in_step(recipe: Recipe, search: Search, contest: Contest) -> int:
    """How many folds go in step; none if no path is to be stopped early."""
    whole, loss = contest.folds.whole, contest.measure.loss
    # Scorers are noisy, and neither they nor a user's own loss have a zero to measure a rise from.
    if search.full_paths or not recipe.can_pause or family_of(loss) not in FAMILIES:
        return 0
    if isinstance(whole, Moments):
        n_rows, n_coefs = whole.weight, whole.n_features
    else:
        n_rows, n_coefs = len(whole.y), whole.n_features * whole.y[0].size
    n_numbers = max(whole.size, _NUMBERS_IN_A_COLUMN * n_coefs)
    small = n_numbers <= _FEW_NUMBERS and search.alphas.max() < _CLOSE_TO_ONE
    if type(loss) is Squared and (small or n_coefs <= _FEW_COLUMNS):
        return 0
    if n_rows >= n_coefs * (_TALL_IF_SQUARED if type(loss) is Squared else _TALL):
        return 0
    return max(_NUMBERS_IN_STEP // (whole.size + _MODELS_IN_A_PATH * n_coefs), 1)


def _prepared(recipe: Recipe, sample: Sample, judge: Judge) -> tuple[Training, Judge]:
    return recipe.prepare(sample), judge


def _run_in_turn(
    recipe: Recipe,
    search: Search,
    rounds: Iterator[tuple[Sample, Judge]],
    heats: list[Heat],
    levels: Floats,
    advance: Callable[[], object],
    escort: Callable[[float], object] | None = None,
) -> None:
    """Add to each heat the trials of `rounds`, which are made one at a time and then let go."""
    escorts = [(escort, float(levels[-1]))] if escort else []

    def tasks() -> Iterator[tuple[Any, ...]]:
        yield from escorts
        for sample, judge in rounds:
            training = recipe.prepare(sample)
            for heat in heats:
                reached = levels[: heat.n_levels]
                yield run_trial, recipe, reached, search.relax, training, judge, heat.alpha

    def on_result(index: int) -> None:
        if index >= len(escorts):
            advance()

    trials: list[Trial] = map_in_threads(call, tasks(), search.n_threads, on_result)[len(escorts) :]
    for place, heat in enumerate(heats):
        heat.trials += trials[place :: len(heats)]


def _curves_of(
    trials: list[list[Trial]], search: Search, levels: Floats, metric: str
) -> ValidationCurves:
    curves = gather(trials, search.alphas, levels, metric)
    # A scorer, such as a correlation, need not be defined for a constant prediction.
    needed = curves.mean[0, 0] if search.scoring is None else curves.mean.min()
    if not np.isfinite(needed):
        raise ValueError(f"the {metric} of the validation rows is not finite, even at t = 0")
    return with_blends(curves, trials) if search.relax else curves
