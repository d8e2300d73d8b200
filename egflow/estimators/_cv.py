"""Cross-validation: how far each fold's path is traced, and the point that is chosen.

`cross_validate` follows every α over the first three decades of levels, and the best one further
if its validation loss is still falling there. It then selects a point on the curves, and traces
the path of all the data. `_follow` is the only loop over folds and levels.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain, cycle
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow.descent import loss_fraction
from egflow.estimators._curves import Choice, ValidationCurves, is_end, mean_losses, minimum, select
from egflow.estimators._data import Rows, is_least_squares
from egflow.estimators._fitted_path import READING_TOL, coefs_at, times_at
from egflow.estimators._folds import Fold, Folds
from egflow.estimators._moments import Moments
from egflow.estimators._outliers import null_model
from egflow.estimators._parallel import map_in_threads
from egflow.estimators._params import Params, Search
from egflow.estimators._relax import RelaxedScores, Units, paired_errors, score_relaxed, units_of
from egflow.estimators._scoring import RELAXATIONS, Candidates, Metric, validation_losses
from egflow.estimators._solver import Solver
from egflow.estimators._standardize import StandardizedProblem, standardized_problem

# 100 levels over three decades, as the λ grid of scikit-learn's ElasticNetCV. Paths cost most
# where they are least likely to be needed, so only the best α goes further, and only if its best
# point is among the last few.
_LEVELS_PER_DECADE, _FIRST_LEVELS, _LAST_FEW = 33, 100, 5

# Early stopping. `benchmarks.stopping` compares the models that it chooses with those of full
# paths. Stages of 10 or 12 levels were no faster on the tasks of `benchmarks.glmnet`.
_STAGE = 8  # levels between two tests for overfitting
_PATIENCE = 6  # the fewest levels that must follow the best one
_RISE = 0.03  # the validation loss must be this fraction above its minimum ...
# ... and the training loss at most this fraction of it. With more left to fit, a rise may be
# followed by a second dip, as where y depends on the difference of two similar columns.
_OVERFITTED = 0.5
_SATURATED = 0.02  # with this fraction left the model can hardly change, and need not rise first
# The least loss must rest on this many rows, by Kish's effective sample size. A few rows may be
# fitted worse for a long stretch and then far better, as the largest of skewed counts are.
_FEWEST_ROWS = 10

# Where early stopping is not tried. Its pauses would only cost time on data with this many rows
# for each coefficient, which hardly overfit, ...
_TALL = 50
# ... and on small least squares, whose paths cost less than the pauses: with them, the default
# search took 1.3 times as long at 100 × 200, and 1.6 times on blocks at 100 × 400. Small means few
# columns, or few numbers in a fold and no α close to 1. At α = 1 and 100 × 500, full paths took
# 2.6 times as long.
_FEW_COLUMNS, _FEW_NUMBERS, _CLOSE_TO_ONE = 256, 2**17, 0.95
_MAX_NUMBERS = 2**26  # 512 MiB: the limit for all folds, which must be in memory together


class _Scores(NamedTuple):
    """One fold's path for one α, at the levels that it reached. Lower ones keep its last model."""

    times: Floats  # (levels,)
    losses: Floats  # (relaxations, levels, parts), capped
    weights: Floats  # (parts,)
    excess: Floats  # (parts,), what the cap took off
    relaxed: RelaxedScores | None = None


class _Result(NamedTuple):
    """Of one α."""

    n_levels: int  # to which it was followed
    folds: list[_Scores]


class _PreparedFold(NamedTuple):
    fold: Fold
    training: StandardizedProblem
    units: Units | None  # only for `relax`


class _Job(NamedTuple):
    params: Params
    search: Search
    folds: Folds
    metric: Metric
    on_path: Callable[[], object]


def cross_validate(
    params: Params, search: Search, folds: Folds, metric: Metric, on_path: Callable[[], object]
) -> Choice:
    """`on_path` is called after each fold's path: at most once a fold for each α and one more."""
    job = _Job(params, search, folds, metric.capped(folds.whole, params), on_path)
    alphas = search.alphas.tolist()
    n_steps = math.ceil(-_LEVELS_PER_DECADE * math.log10(params.tol) - 1e-9)
    levels = np.append(10 ** (-np.arange(n_steps) / _LEVELS_PER_DECADE), params.tol)

    results = _follow(job, alphas, levels[:_FIRST_LEVELS], 2 * _STAGE)
    curves = _curves(job, results, levels[:_FIRST_LEVELS])
    _, best, level = minimum(curves)
    if len(levels) > _FIRST_LEVELS and level >= _FIRST_LEVELS - _LAST_FEW:
        [results[best]] = _follow(job, [alphas[best]], levels, _FIRST_LEVELS + _STAGE)
        curves = _curves(job, results, levels)
    if search.relax:
        curves = _choose_relaxation(curves, results, search.rule)

    alpha, level = curves.choose(search.rule)
    last = results[alpha].n_levels - 1
    last_level = float(levels[last])
    # Separation matters only to a model at the end of the path, and testing for it is costly.
    at_end = level == last or is_end(curves, alpha, level)
    training = standardized_problem(folds.whole, params)
    solver = Solver(params, training, alphas[alpha], last_level, detect_separation=at_end)
    return Choice(curves, (alpha, level), training, solver.until(), last_level)


def cv_score(params: Params, search: Search, folds: Folds, metric: Metric, choice: Choice) -> float:
    """The scorer's mean, or the fraction of the null model's validation loss that is explained."""
    loss, null_loss = float(choice.curves.mean[choice.point]), float(choice.curves.mean[0, 0])
    if search.scoring is not None:
        return -loss
    if len(params.included) or len(params.constraints.forced):  # then t = 0 is no null model
        losses, weights = [], []
        for fold in folds.each():
            null = Candidates(null_model(fold.training, params))
            losses += validation_losses(metric, fold.parts, null).ravel().tolist()
            weights += [part.weight for part in fold.parts]
        null_loss = float(np.average(losses, weights=weights))
    return 1 - loss / null_loss if null_loss > 0 else 0.0


def _follow(job: _Job, alphas: list[float], levels: Floats, first_pause: int) -> list[_Result]:
    """Trace and score the folds of each α down `levels`, or until that α overfits.

    The folds advance in lockstep, and are tested after `first_pause` levels and every `_STAGE`
    from there on. Without early stopping there is no pause, and each fold is made when it is
    needed and freed after its paths.
    """
    n_threads, folds = job.search.n_threads, job.folds.each()
    if _stops_early(job):
        pauses = range(first_pause, len(levels), _STAGE)
        prepared: Iterable[_PreparedFold] = map_in_threads(partial(_prepare, job), folds, n_threads)
        batch_size = n_threads  # paused paths take memory, so only enough to keep the threads busy
    else:
        pauses, prepared, batch_size = range(0), map(partial(_prepare, job), folds), len(alphas)

    results = []
    for start in range(0, len(alphas), batch_size):
        batch = alphas[start : start + batch_size]
        n_levels = [len(levels)] * len(batch)
        paths: Iterable[_FoldPath] = (
            _FoldPath(job, fold, alpha, levels) for fold in prepared for alpha in batch
        )
        running = set(range(len(batch)))
        for pause in pauses:
            paths = list(paths)
            by_alpha = {a: paths[a :: len(batch)] for a in sorted(running)}
            tasks = chain.from_iterable(by_alpha.values())
            map_in_threads(methodcaller("advance", pause), tasks, n_threads)
            for a, its_paths in by_alpha.items():
                if all(path.has_ended for path in its_paths):
                    running.remove(a)
                elif _overfits(its_paths, pause, job.folds.whole.weight):
                    running.remove(a)
                    n_levels[a] = pause
            if not running:
                break
        ends = zip(paths, cycle(n_levels), strict=False)
        scores = map_in_threads(lambda end: end[0].finish(end[1]), ends, n_threads, job.on_path)
        if not scores:
            raise ValueError("sample_weight is zero for all the validation rows")
        results += [_Result(n, scores[a :: len(batch)]) for a, n in enumerate(n_levels)]
    return results


def _stops_early(job: _Job) -> bool:
    params, whole = job.params, job.folds.whole
    # Scorers are noisy, and neither they nor a user's own loss have a zero to measure a rise from.
    if job.search.full_paths or not job.metric.is_deviance:
        return False
    if params.solver == "flow" or params.max_features is not None:
        return False
    if isinstance(whole, Moments):
        n_rows, n_coefs = whole.weight, whole.n_features
    else:
        n_rows, n_coefs = len(whole.y), whole.n_features * whole.y[0].size
    n_numbers = whole.size + _FIRST_LEVELS * n_coefs  # a fold's data, and the models of its path
    is_small = n_coefs <= _FEW_COLUMNS or (
        n_numbers <= _FEW_NUMBERS and job.search.alphas.max() < _CLOSE_TO_ONE
    )
    if n_rows >= _TALL * n_coefs or (is_small and is_least_squares(params.loss)):
        return False
    return job.folds.n_folds * n_numbers <= _MAX_NUMBERS


def _prepare(job: _Job, fold: Fold) -> _PreparedFold:
    units = units_of(fold, job.metric, job.folds.n_folds) if job.search.relax else None
    return _PreparedFold(fold, standardized_problem(fold.training, job.params), units)


class _FoldPath:
    """One fold's path for one α, which is traced and scored a stage at a time."""

    def __init__(self, job: _Job, prepared: _PreparedFold, alpha: float, levels: Floats) -> None:
        self._job, self._alpha, self._levels = job, alpha, levels
        self._fold, self._training, self._units = prepared
        self._n_levels, self._times = 0, np.empty(0)
        self.weights = np.array([part.weight for part in self._fold.parts])
        self.losses = np.empty((0, len(self.weights)))  # (levels reached, parts), not relaxed

    @property
    def has_ended(self) -> bool:
        return len(self._times) < self._n_levels

    def advance(self, n_levels: int) -> None:
        """Go on through the first `n_levels` levels, and score the new ones."""
        self._trace(n_levels)
        for coefs in coefs_at(self._path, self._times[len(self.losses) :]):
            candidates = Candidates(self._training.models(coefs, READING_TOL))
            new = validation_losses(self._job.metric, self._fold.parts, candidates)[0]
            self.losses = np.concatenate([self.losses, np.where(np.isnan(new), np.inf, new)])

    def finish(self, n_levels: int) -> _Scores:
        excess = np.array([self._job.metric.excess(part) for part in self._fold.parts])
        if self._units is None:
            self.advance(n_levels)
            return _Scores(self._times, self.losses[None], self.weights, excess)
        self._trace(n_levels)
        relaxed = score_relaxed(
            self._training, self._path, self._times, self._job.metric, self._fold, self._units
        )
        return _Scores(self._times, relaxed.losses, self.weights, excess, relaxed)

    def row_losses(self, level: int) -> Floats:
        """The weighted loss of each validation row at `level`; none if only moments were kept."""
        if self._fold.rows is None:
            return np.empty(0)
        coefs = self._path(self._times.take([level], mode="clip"))
        model = Candidates(self._training.models(coefs, READING_TOL))
        parts = [part for part in self._fold.parts if isinstance(part, Rows)]
        return np.concatenate(
            [
                self._job.metric.by_row(rows, model)[0] * rows.normalized_weights * rows.weight
                for rows in parts or [self._fold.rows().counted()]
            ]
        )

    def training_loss(self) -> float:
        """At the latest level, as a fraction of its value at t = 0."""
        return loss_fraction(self._path.problem, self._path(self._times[-1]))

    @cached_property
    def _solver(self) -> Solver:
        """Made at first use, so in the thread that runs it."""
        return Solver(self._job.params, self._training, self._alpha, float(self._levels[-1]))

    def _trace(self, n_levels: int) -> None:
        if n_levels > self._n_levels and not self.has_ended:
            self._path = self._solver.until(float(self._levels[n_levels - 1]))
            times = times_at(self._path, self._levels[:n_levels])[len(self._times) :]
            times = np.append(self._times, times)
            self._n_levels, self._times = n_levels, times[: int(times.argmax()) + 1]


def _overfits(paths: list[_FoldPath], n_levels: int, weight: float) -> bool:
    """The early-stopping test, on the folds of one α. Both losses are relative to t = 0.

    `weight` is that of all the data.
    """
    losses = np.sum([_padded(path.losses @ path.weights, n_levels) for path in paths], axis=0)
    best = int(losses.argmin())
    if n_levels - 1 - best < _PATIENCE or not 0 < losses[best] <= losses[0] < np.inf:
        return False
    max_ratio = _OVERFITTED if losses[-1] >= (1 + _RISE) * losses[best] else _SATURATED
    # One fold stands for all, as they differ little. In a time series the last is the largest.
    if not paths[-1].training_loss() <= max_ratio * losses[-1] / losses[0]:
        return False
    fractions = np.concatenate([path.row_losses(best) for path in paths]) / losses[best]
    n_repeats = max(sum(path.weights.sum() for path in paths) / weight, 1.0)  # of each row
    return bool(_FEWEST_ROWS * n_repeats * (fractions @ fractions) <= 1)


def _padded(values: Floats, n_levels: int, axis: int = 0) -> Floats:
    """`values`, with the last repeated along `axis` for the levels that a path did not reach."""
    return values.take(np.arange(n_levels), axis=axis, mode="clip")


def _curves(job: _Job, results: list[_Result], levels: Floats) -> ValidationCurves:
    """The curves without relaxing; with `relax`, they also hold the other losses and the sizes."""
    n, by_alpha = len(levels), [result.folds for result in results]
    weights = [fold.weights for fold in by_alpha[0]]
    capped = np.stack(
        [np.concatenate([_padded(f.losses, n, 1) for f in folds], axis=2) for folds in by_alpha],
        axis=1,
    )
    excess = np.concatenate([fold.excess for fold in by_alpha[0]])
    losses = capped + excess
    times = np.array([[_padded(fold.times, n) for fold in folds] for folds in by_alpha])
    times = np.repeat(times.transpose(0, 2, 1), [len(each) for each in weights], axis=2)
    shares = np.concatenate(weights) / np.concatenate(weights).sum()
    curves = ValidationCurves(job.search.alphas, levels, losses[0], times, shares, job.metric.name)
    if excess.any():
        curves = replace(curves, _capped=capped)
    # A scorer, such as a correlation, need not be defined for a constant prediction.
    if not np.isfinite(curves.mean[0, 0] if job.search.scoring is None else curves.mean.min()):
        raise ValueError(f"the {curves.metric} of the validation rows is not finite, even at t = 0")
    if not job.search.relax:
        return curves
    sizes = [[_padded(fold.sizes, n) for fold in folds] for folds in _relaxed_scores(results)]
    mean_sizes = np.average(sizes, axis=1, weights=[each.sum() for each in weights])
    return replace(curves, blend_losses=losses, sizes=mean_sizes)


def _choose_relaxation(
    curves: ValidationCurves, results: list[_Result], rule: str
) -> ValidationCurves:
    """`curves` with their paired errors, and the losses of the relaxation that `rule` picks."""
    weight = sum(fold.weights.sum() for fold in results[0].folds)
    errors = paired_errors(_relaxed_scores(results), mean_losses(curves), minimum(curves), weight)
    curves = replace(curves, paired_errors=errors)
    chosen = select(curves, rule)[0]
    assert curves.blend_losses is not None
    return replace(curves, losses=curves.blend_losses[chosen], relax=float(RELAXATIONS[chosen]))


def _relaxed_scores(results: list[_Result]) -> list[list[RelaxedScores]]:
    return [[fold.relaxed for fold in result.folds if fold.relaxed] for result in results]
