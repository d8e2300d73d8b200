"""The work of `egflow fit`: from a scanned table to a fitted model."""

import heapq
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import PredefinedSplit, StratifiedGroupKFold, StratifiedKFold

from egflow._support.arrays import Indices
from egflow._support.progress import Bars, from_bars
from egflow.cli._selection import Selection, estimator_for, in_flags
from egflow.estimators import FoldMoments
from egflow.tables import Model, TrainingTable, counted, listed


class FittedTable(NamedTuple):
    model: Model
    estimator: Any
    notes: list[str]


def fit_table(table: TrainingTable, selection: Selection, bars: Bars | None) -> FittedTable:
    if selection.criterion:
        estimator = estimator_for(table, selection)
        with _warnings_as_notes(table) as notes:
            _fit_by_criterion(estimator, table, bars)
        return FittedTable(_model(estimator, table, selection), estimator, notes)
    if table.n_rows < selection.folds:
        raise table.source.error(
            f"{counted(table.n_rows, 'row')} cannot be split into {selection.folds} folds. "
            "Add rows, or lower --folds."
        )
    estimator, groups = estimator_for(table, selection), table.groups(bars)
    if groups is not None and (n_groups := int(groups.max()) + 1) < selection.folds:
        raise table.source.error(
            f"the {counted(n_groups, 'group')} of --groups cannot fill {selection.folds} folds. "
            "Lower --folds."
        )
    needs_rows = selection.scoring not in (None, "neg_mean_squared_error")
    streams = table.family == "gaussian" and table.suits_moments and not needs_rows
    fit = _fit_moments if streams else _fit_rows
    with _warnings_as_notes(table) as notes:
        fit(estimator, table, selection, groups, bars)
    return FittedTable(_model(estimator, table, selection), estimator, notes)


def _fit_by_criterion(estimator: Any, table: TrainingTable, bars: Bars | None) -> None:
    if table.suits_moments:
        moments = FoldMoments(n_folds=1)
        for batch, _ in table.batches(bars, "Encoding"):
            moments.add(batch.X, batch.y)
        fit = partial(estimator.fit_moments, moments)
    else:
        fit = partial(estimator.fit, *table.load(bars)[:2])
    with from_bars(bars, "Fitting", "paths") as progress, _errors_in_flags(table):
        fit(progress=progress)


def _fit_moments(
    estimator: Any,
    table: TrainingTable,
    selection: Selection,
    groups: Indices | None,
    bars: Bars | None,
) -> None:
    moments, folds = FoldMoments(n_folds=selection.folds), _random_folds(selection, groups)
    for batch, _ in table.batches(bars, "Encoding"):
        moments.add(batch.X, batch.y, folds=np.fromiter(folds, np.intp, len(batch.y)))
    with from_bars(bars, "Fitting", "paths") as progress, _errors_in_flags(table):
        estimator.set_params(cv=selection.folds).fit_moments(moments, progress=progress)


def _fit_rows(
    estimator: Any,
    table: TrainingTable,
    selection: Selection,
    groups: Indices | None,
    bars: Bars | None,
) -> None:
    X, y, offset = table.load(bars)
    extra: dict[str, Any] = {"offset": offset} if table.offset else {}
    if table.classes:
        _check_class_sizes(table, selection.folds)
        y = y.astype(int)
        if groups is None:
            cv = StratifiedKFold(selection.folds, shuffle=True, random_state=selection.seed)
        else:
            # With shuffle=True, scikit-learn 1.6 and 1.7 do not stratify. Ties between groups go
            # by their labels, so random labels give random folds.
            cv = StratifiedGroupKFold(selection.folds)
            labels = np.random.default_rng(selection.seed).permutation(groups.max() + 1)
            extra["groups"] = labels[groups]
    else:
        cv = PredefinedSplit(np.fromiter(_random_folds(selection, groups), np.intp, len(y)))
    with from_bars(bars, "Fitting", "paths") as progress, _errors_in_flags(table):
        estimator.set_params(cv=cv).fit(X, y, progress=progress, **extra)


def _random_folds(selection: Selection, groups: Indices | None = None) -> Iterator[int]:
    """Each run of k rows goes to the k folds at random: even sizes, whatever the chunks."""
    generator = np.random.default_rng(selection.seed)
    if groups is not None:
        yield from _folds_of_groups(np.bincount(groups), selection.folds, generator)[groups]
        return
    # Drawn in batches of about 4096 rows, which spreads the cost of the call.
    rounds = np.tile(np.arange(selection.folds), (1 + 4096 // selection.folds, 1))
    while True:
        yield from generator.permuted(rounds, axis=1).ravel().tolist()


def _folds_of_groups(sizes: Indices, n_folds: int, generator: np.random.Generator) -> Indices:
    """From the largest group down, and equals at random, each goes to the smallest fold."""
    folds, smallest = np.empty_like(sizes), [(0, fold) for fold in range(n_folds)]
    for group in np.lexsort([generator.random(len(sizes)), -sizes]):
        rows, folds[group] = smallest[0]
        heapq.heapreplace(smallest, (rows + sizes[group], folds[group]))
    return folds


def _check_class_sizes(table: TrainingTable, folds: int) -> None:
    if rare := [name for name, count in table.target.words.items() if count < folds]:
        raise table.source.error(
            f"each class of {table.target.name!r} needs a row in each of the {folds} folds, but "
            f"there are fewer of {listed(rare)}. Correct or remove those rows, or lower --folds."
        )


@contextmanager
def _errors_in_flags(table: TrainingTable) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(in_flags(error, table)) from None


@contextmanager
def _warnings_as_notes(table: TrainingTable) -> Iterator[list[str]]:
    """Of warnings that differ only in their numbers, as those of the folds do, one is kept."""
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        for category in (UserWarning, RuntimeWarning):
            warnings.simplefilter("always", category)
        yield notes
    kinds: dict[str, str] = {}
    for text in (in_flags(warning.message, table) for warning in caught):
        kinds.setdefault(re.sub(r"\d[\d.e+-]*", "", text), text)
    notes += kinds.values()


def _finite(number: float | None) -> float | None:
    return float(number) if number is not None and math.isfinite(number) else None


def _model(estimator: Any, table: TrainingTable, selection: Selection) -> Model:
    numbers = ["alpha", "t", "relax"]
    if selection.criterion:
        numbers += ["df", "criterion_value", "noise_variance"]
        search = {"criterion": selection.criterion, "rows": table.n_rows}
    else:
        numbers += ["cv_score", "cv_loss", "cv_loss_se"]
        search = {
            "metric": estimator.cv_curves_.metric,
            "rows": table.n_rows,
            "folds": selection.folds,
            "seed": selection.seed,
            "rule": selection.rule,
        }
    return Model(
        family=table.family,
        target=table.target.name,
        columns=tuple(table.columns),
        coefficients=np.atleast_2d(estimator.coef_),
        intercepts=np.atleast_1d(estimator.intercept_),
        classes=table.classes.levels if table.classes else (),
        offset=table.offset,
        na=table.source.missing.named,
        default_na=table.source.missing.default,
        training={
            **{name: _finite(getattr(estimator, f"{name}_")) for name in numbers},
            **search,
            "solver": "flow" if selection.criterion else selection.solver,
            "unpenalized_refit": selection.unpenalized_refit,
            "groups": table.groups_name,
            "scoring": selection.scoring,
            "positive": selection.positive,
            "fit_intercept": estimator.fit_intercept,
            "standardize": estimator.standardize,
            "step": estimator.step,
            "momentum": selection.momentum,
        },
    )
