"""Cross-validating relaxed models, as in the relaxed lasso (Meinshausen 2007).

A relaxed model is (1 − r)·β + r·(the unpenalised refit of β's variables); glmnet's γ is 1 − r.
The choice among them uses the standard error of each candidate's difference from the best one.
That comes from *units*, which are finer than folds: rows, or groups of rows if there are many.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats
from egflow.estimators._data import Rows
from egflow.estimators._fitted_path import READING_TOL, coefs_at
from egflow.estimators._folds import Fold
from egflow.estimators._moments import Moments
from egflow.estimators._refit import refits_along
from egflow.estimators._scoring import RELAXATIONS, Candidates, Metric, validation_losses
from egflow.estimators._standardize import StandardizedProblem
from egflow.path import Path

# Over all folds. A standard error from k normal units is good to 1/√(2k), here 3%.
_N_UNITS = 500


class Units(NamedTuple):
    """The variance of a weighted sum over a fold is estimated by Σ (weight · deviation)²."""

    weights: Floats
    rows: Rows | None = None  # None if the fold's parts are the units
    averaging: sparse.csr_array | None = None  # (rows, units); None if each row is a unit


class RelaxedScores(NamedTuple):
    """One fold's path for one α, at the levels that it reached."""

    losses: Floats  # (relaxations, levels, parts); infinite where a refit was not tried
    unit_losses: Floats  # (relaxations, levels, units)
    unit_weights: Floats
    sizes: Floats  # (levels,), the number of selected variables


def units_of(fold: Fold, metric: Metric, n_folds: int) -> Units:
    if fold.rows is None or metric.of_rows is None:
        return Units(np.array([part.weight for part in fold.parts]))
    rows, n_units = fold.rows().counted(), max(_N_UNITS // n_folds, 2)
    n_rows = len(rows.y)
    weights = np.ones(n_rows) if rows.weights is None else rows.weights
    if n_rows <= n_units:
        return Units(weights, rows)
    if isinstance(fold.parts[0], Moments):
        # Predicting every row would cost more than the paths. So draw a systematic sample, with
        # probability in proportion to weight², in which each row stands for as much variance.
        squares = np.cumsum(rows.normalized_weights**2)
        drawn = np.searchsorted(squares, (np.arange(n_units) + 0.5) / n_units * squares[-1])
        weight = rows.weight * np.sqrt(squares[-1] / n_units)
        return Units(np.full(n_units, weight), rows.take(drawn))
    groups = np.arange(n_rows) % n_units
    totals = np.bincount(groups, weights).astype(np.float64)
    averaging = sparse.csr_array((weights / totals[groups], groups, np.arange(n_rows + 1)))
    return Units(totals, rows, averaging)


def score_relaxed(
    training: StandardizedProblem,
    path: Path,
    times: Floats,
    metric: Metric,
    fold: Fold,
    units: Units,
) -> RelaxedScores:
    """The validation losses of the models at `times`, at each of `RELAXATIONS`."""
    shape = len(RELAXATIONS), len(times)
    losses = np.full((*shape, len(fold.parts)), np.inf)
    unit_losses = np.zeros((*shape, len(units.weights)))
    sizes, start = [], 0
    for coefs in coefs_at(path, times):
        sizes.append(training.support(coefs).sum(axis=1))
        for candidates in _candidates(training, coefs):
            stop = start + len(candidates.models.coefs)
            tried = slice(candidates.n_relaxations), slice(start, stop)
            losses[tried] = validation_losses(metric, fold.parts, candidates)
            by_unit = losses[tried] if units.rows is None else _by_unit(metric, units, candidates)
            unit_losses[tried], start = by_unit, stop
    losses[np.isnan(losses)] = np.inf
    return RelaxedScores(losses, unit_losses, units.weights, np.concatenate(sizes))


def paired_errors(
    scores: list[list[RelaxedScores]], means: Floats, best: tuple[int, int, int], weight: float
) -> Floats:
    """The standard error of each of `means` less the one at `best`; NaN where it is infinite.

    `means` has the shape (relaxations, alphas, levels), and `scores` is by α and then by fold.
    `weight` is that of all the validation rows. With d a unit's difference in loss, d̄ the mean
    difference and w the unit's fraction of the weight, the variance is Σ w²(d − d̄)².
    """
    relaxation, alpha, level = best
    scale = float(np.abs([means[0, 0, 0], means[best]]).max())
    scale = scale if 0 < scale < np.inf else 1.0  # so that the squares stay in range
    n_units = sum(len(fold.unit_weights) for fold in scores[0])
    variances = np.zeros_like(means)
    with np.errstate(over="ignore", invalid="ignore"):
        for a, folds in enumerate(scores):
            mean = (means[:, a] - means[best]) / scale
            for fold, of_best in zip(folds, scores[alpha], strict=True):
                reached = np.minimum(np.arange(means.shape[2]), len(fold.sizes) - 1)
                squares = (fold.unit_weights / weight) ** 2
                last = len(of_best.sizes) - 1
                differences = fold.unit_losses - of_best.unit_losses[relaxation, min(level, last)]
                differences *= 1 / scale
                first = (differences @ squares)[:, reached]
                second = (np.square(differences, out=differences) @ squares)[:, reached]
                variances[:, a] += second - mean * (2 * first - mean * squares.sum())
        errors = scale * np.sqrt(np.maximum(variances, 0.0) * n_units / max(n_units - 1, 1))
    return np.where(np.isfinite(errors), errors, np.nan)


def _candidates(training: StandardizedProblem, coefs: Floats) -> Iterator[Candidates]:
    """The rows of `coefs` in order: those with a refit worth trying, then the rest."""
    models, supports = training.models(coefs, READING_TOL), training.support(coefs)
    is_new = np.append(True, (supports[1:] != supports[:-1]).any(axis=1))
    fits = refits_along(training, supports[is_new])
    fit_of_row = np.cumsum(is_new) - 1
    count = int(np.searchsorted(fit_of_row, len(fits)))
    if count:
        refits = training.models(fits, READING_TOL).take(fit_of_row[:count])
        yield Candidates(models.take(slice(count)), refits)
    if count < len(coefs):
        yield Candidates(models.take(slice(count, None)))


def _by_unit(metric: Metric, units: Units, candidates: Candidates) -> Floats:
    rows = units.rows
    assert rows is not None

    def score(batch: Candidates) -> Floats:
        losses = metric.by_row(rows, batch)
        return losses if units.averaging is None else np.asarray(losses @ units.averaging)

    return candidates.in_batches(score, len(rows.y))
