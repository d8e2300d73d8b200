"""From a surveyed table to a cross-validated model."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import PredefinedSplit, StratifiedKFold

from egflow._support.progress import Bars, from_bars
from egflow.estimators import (
    ElasticGradientClassifierCV,
    ElasticGradientRegressorCV,
    EndOfPathWarning,
    FoldMoments,
)
from egflow.tables._model import Model
from egflow.tables._training import MAX_STREAMED_VARIABLES, TrainingTable
from egflow.tables._wording import counted, listed


@dataclass(frozen=True, kw_only=True)
class Selection:
    """How the model is to be chosen."""

    alphas: tuple[float, ...] = ()  # none for the estimator's own
    folds: int = 5
    seed: int = 0
    rule: str = "min"
    solver: str = "descent"
    always_include: tuple[str, ...] = ()  # names of columns
    max_features: int | None = None
    unpenalized_refit: bool = False
    n_jobs: int | None = None


class Fit(NamedTuple):
    model: Model
    estimator: Any
    notes: list[str]


def fit_table(table: TrainingTable, selection: Selection, bars: Bars | None) -> Fit:
    if table.n_rows < selection.folds:
        raise table.source.error(
            f"{counted(table.n_rows, 'row')} cannot be split into {selection.folds} folds. "
            "Add rows, or lower --folds."
        )
    estimator = _estimator(table, selection)
    tall = len(table.variables) <= min(table.n_rows, MAX_STREAMED_VARIABLES)
    fit = _fit_moments if table.family == "gaussian" and tall else _fit_rows
    with _end_of_path_as_note() as notes:
        fit(estimator, table, selection, bars)
    return Fit(_model(estimator, table, selection), estimator, notes)


def _estimator(table: TrainingTable, selection: Selection) -> Any:
    settings: dict[str, Any] = {
        "rule": selection.rule,
        "always_include": table.variables_from(selection.always_include) or None,
        "max_features": selection.max_features,
        "unpenalized_refit": selection.unpenalized_refit,
        "n_jobs": selection.n_jobs,
    }
    if selection.alphas:
        settings["alphas"] = selection.alphas
    if selection.solver != "descent" and table.family != "gaussian":
        raise ValueError(f"--solver flow is for the gaussian family, not {table.family}.")
    if table.classes:
        return ElasticGradientClassifierCV(**settings)
    return ElasticGradientRegressorCV(loss=table.family, solver=selection.solver, **settings)


def _fit_moments(
    estimator: Any, table: TrainingTable, selection: Selection, bars: Bars | None
) -> None:
    moments, folds = FoldMoments(n_folds=selection.folds), _dealt_folds(selection)
    for batch in table.batches(bars):
        moments.add(batch.X, batch.y, folds=np.fromiter(folds, np.intp, len(batch.y)))
    with from_bars(bars, "Fitting", "paths") as progress:
        estimator.set_params(cv=selection.folds).fit_moments(moments, progress=progress)


def _fit_rows(
    estimator: Any, table: TrainingTable, selection: Selection, bars: Bars | None
) -> None:
    X, y, offset = table.load(bars)
    if table.classes:
        _check_class_sizes(table, selection.folds)
        y = y.astype(int)
        cv = StratifiedKFold(selection.folds, shuffle=True, random_state=selection.seed)
    else:
        cv = PredefinedSplit(np.fromiter(_dealt_folds(selection), np.intp, len(y)))
    extra = {"offset": offset} if table.offset else {}
    with from_bars(bars, "Fitting", "paths") as progress:
        estimator.set_params(cv=cv).fit(X, y, progress=progress, **extra)


def _dealt_folds(selection: Selection) -> Iterator[int]:
    """Each run of k rows goes to the k folds at random: even sizes, whatever the chunks."""
    generator = np.random.default_rng(selection.seed)
    rounds = np.tile(np.arange(selection.folds), (1 + 4096 // selection.folds, 1))
    while True:
        yield from generator.permuted(rounds, axis=1).ravel().tolist()


def _check_class_sizes(table: TrainingTable, folds: int) -> None:
    if rare := [name for name, count in table.target.words.items() if count < folds]:
        raise table.source.error(
            f"each class of {table.target.name!r} needs a row in each of the {folds} folds, but "
            f"there are fewer of {listed(rare)}. Correct or remove those rows, or lower --folds."
        )


@contextmanager
def _end_of_path_as_note() -> Iterator[list[str]]:
    notes: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", EndOfPathWarning)
        yield notes
    for warning in caught:
        if issubclass(warning.category, EndOfPathWarning):
            notes.append(str(warning.message))
        else:
            warnings.warn(warning.message, stacklevel=1)


def _model(estimator: Any, table: TrainingTable, selection: Selection) -> Model:
    figures = {
        "alpha": estimator.alpha_,
        "t": estimator.t_,
        "cv_score": estimator.cv_score_,
        "cv_loss": estimator.cv_loss_,
        "cv_loss_se": estimator.cv_loss_se_,
    }
    return Model(
        family=table.family,
        target=table.target.name,
        columns=tuple(table.columns),
        coefficients=np.atleast_2d(estimator.coef_),
        intercepts=np.atleast_1d(estimator.intercept_),
        classes=table.classes.levels if table.classes else (),
        offset=table.offset,
        training={
            **{
                key: float(value) if math.isfinite(value) else None
                for key, value in figures.items()
            },
            "metric": estimator.cv_curves_.metric,
            "rows": table.n_rows,
            "folds": selection.folds,
            "seed": selection.seed,
            "rule": selection.rule,
            "solver": selection.solver,
            "unpenalized_refit": selection.unpenalized_refit,
        },
    )
