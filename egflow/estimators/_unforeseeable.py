"""Validation rows that their training rows rule out, and that would drown all the others.

If a fold has no row of some class to train on, or an always-included column separates some of its
rows, an unpenalised term is infinite. A validation row that contradicts it has an infinite loss at
every point of the path, and what is computed in its place says only where Newton's method gave up.
"""

from typing import Any, cast

import numpy as np

from egflow._support.arrays import Floats
from egflow._support.messages import Message
from egflow.estimators._folds import Fold, Folds, Split
from egflow.estimators._recipe import Recipe
from egflow.estimators._sample import Rows
from egflow.estimators._warnings import warn_of_folds
from egflow.losses import Logistic, Loss, family_of

# An outcome is ruled out if the model at t = 0 expects less than this share of it.
_RULED_OUT = 1e-6


def without_the_unforeseeable(folds: Folds, recipe: Recipe, splits: list[Split]) -> Folds:
    """`folds` without such rows, and without the folds that have nothing to learn from."""
    family = family_of(recipe.loss)
    if family.target == "numbers" or not isinstance(folds.whole, Rows):
        return folds
    if _is_barren(folds.whole, recipe.loss):  # no fault of the folds
        return folds
    if splits and not len(recipe.included) and _all_see_all(folds.whole, splits, recipe.loss):
        return folds
    kept, barren, lacking, n_dropped = {}, [], [], 0
    for k in range(folds.n_folds):
        training, parts = _as_rows(folds.make(k))
        if training.weight and _is_barren(training, recipe.loss):
            barren.append(k)
            continue
        kept[k] = masks = _foreseeable(training, parts, recipe)
        if dropped := sum(np.count_nonzero(~mask) for mask in masks):
            lacking.append(k)
            n_dropped += int(dropped)
    if not barren and not lacking:
        return folds

    lack = "only one class" if family.classifies else "only counts of zero"
    advice = "Shuffle or stratify the folds, or merge what is rare."
    if not kept:
        raise ValueError(f"every fold of cv has {lack} to train on. {advice}")
    if barren:
        warn_of_folds(f"Left out {_named(barren)} of cv, with {lack} to train on. {advice}")
    if lacking:
        causes = ["have no row of their class"] * family.classifies
        causes += ["are separated by {always_include}"] * bool(len(recipe.included))
        warn_of_folds(
            Message(
                "Left out {n_dropped} of the validation rows in {folds}, whose outcome is "
                "impossible to training rows that {causes}. "
                "cv_loss_ does not count them.",
                n_dropped=n_dropped,
                folds=_named(lacking),
                causes=Message(", or ".join(causes)),
            )
        )
    order = list(kept)

    def fold(place: int) -> Fold:
        training, parts = _as_rows(folds.make(order[place]))
        pairs = zip(parts, kept[order[place]], strict=True)
        return Fold(training, [part.take(np.flatnonzero(mask)) for part, mask in pairs])

    return Folds(folds.whole, len(order), fold)


def _all_see_all(rows: Rows, splits: list[Split], loss: Loss) -> bool:
    """Whether every fold trains on every outcome. This needs no copy of X."""
    weighted = rows.shares[:, None] * _outcomes(rows.y, loss) > 0
    return all(
        (np.delete(weighted, test, axis=0) if train is None else weighted[train]).any(axis=0).all()
        for train, test in splits
    )


def _foreseeable(training: Rows, parts: list[Rows], recipe: Recipe) -> list[np.ndarray]:
    """For each part, a mask of the rows whose outcome `training` does not rule out."""
    loss = recipe.loss
    if not training.weight or (not len(recipe.included) and _seen(training, loss).all()):
        return [np.ones(len(part.y), dtype=bool) for part in parts]
    prepared = recipe.prepare(training)
    coefs, intercepts = prepared.models(np.zeros((1, prepared.problem.n_features)))
    masks: list[Any] = []
    for part in parts:
        prediction = part.X @ coefs[0].T + intercepts[0]
        with np.errstate(over="ignore"):
            mean = loss.mean(prediction if part.offset is None else prediction + part.offset)
        masks.append((_outcomes(mean, loss) >= _RULED_OUT * _outcomes(part.y, loss)).all(axis=1))
    return masks


def _is_barren(rows: Rows, loss: Loss) -> bool:
    return int(_seen(rows, loss).sum()) < (2 if family_of(loss).classifies else 1)


def _seen(rows: Rows, loss: Loss) -> np.ndarray:
    return np.asarray(rows.shares @ _outcomes(rows.y, loss) > 0)


def _outcomes(y: Floats, loss: Loss) -> Floats:
    """A column for each class, or one of counts."""
    return np.column_stack([1 - y, y] if isinstance(loss, Logistic) else [y])


def _as_rows(fold: Fold) -> tuple[Rows, list[Rows]]:
    """Only the squared loss has folds of moments."""
    return cast("tuple[Rows, list[Rows]]", fold)


def _named(folds: list[int]) -> str:
    return f"fold{'s' * (len(folds) > 1)} {', '.join(map(str, folds))} (counting from 0)"
