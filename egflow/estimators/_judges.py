"""Scoring candidates on one fold's validation data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.estimators._relax import BLENDS, Candidates
from egflow.estimators._sample import Moments, Rows, Sample
from egflow.estimators._scoring import Measure
from egflow.losses import Loss, Squared, family_of

_BATCH_SIZE = 2**21  # predictions held at once
# The squared loss is a parabola in the blend. This takes its values at 0, ½ and 1 to all five.
_PARABOLA = np.column_stack(
    [(1 - BLENDS) * (1 - 2 * BLENDS), 4 * BLENDS * (1 - BLENDS), BLENDS * (2 * BLENDS - 1)]
)


class Scores(NamedTuple):
    """Mean validation losses, with the shape (blends, models, parts) or (blends, models, units)."""

    parts: Floats
    units: Floats


class Judge(ABC):
    """A fold is scored in *parts*: one, or ten for a lone validation set.

    Paired errors come from finer *units*: rows, or groups of rows if there are many. The variance
    of a weighted sum over the fold is estimated by Σ (unit weight · deviation of the unit)².
    """

    part_weights: Floats
    unit_weights: Floats
    _n_rows: int

    def score(self, candidates: Candidates) -> Scores:
        intercepts = candidates.shrunk.intercepts
        width = self._n_rows * intercepts[0].size * candidates.n_blends
        length = max(_BATCH_SIZE // max(width, 1), 1)
        batches = []
        for start in range(0, len(intercepts), length):
            checkpoint()
            with np.errstate(over="ignore", invalid="ignore"):  # infinite losses are never best
                scores = self._score(candidates.part(slice(start, start + length)))
            batches.append([a.reshape(candidates.n_blends, -1, a.shape[-1]) for a in scores])
        if len(batches) == 1:
            return Scores(*batches[0])
        return Scores(*(np.concatenate(each, axis=1) for each in zip(*batches, strict=True)))

    @abstractmethod
    def _score(self, candidates: Candidates) -> tuple[Floats, Floats]:
        """The losses of the parts and of the units, with a row for each blend of each model."""


def judge_for(
    measure: Measure, parts: list[Sample], held: Callable[[], Rows] | None, most_units: int
) -> Judge | None:
    """None if no part has weight. `most_units` is 0 if nothing is to be paired.

    `held` gives the rows behind parts that are moments, if those were kept.
    """
    if not any(part.weight for part in parts):
        return None
    if measure.loss is not None and (held is None or not most_units):
        return _ByLoss(measure.loss, parts)
    as_rows = [part.counted() for part in parts if isinstance(part, Rows) and part.weight]
    if any(isinstance(part, Moments) for part in parts):
        assert held is not None, "check_search refuses scorers where there are no rows"
        rows, step = held(), len(parts)
        if measure.loss is not None and measure.of_rows and len(rows.y) > most_units:
            return _ByMomentsAndSomeRows(measure.loss, parts, measure.of_rows, rows, most_units)
        dealt = (rows.take(np.arange(k, len(rows.y), step)) for k in range(step))
        as_rows = [part.counted() for part in dealt if part.weight]
    if measure.of_fold is not None:
        return _ByFold(measure.of_fold, as_rows)
    assert measure.of_rows is not None
    return _ByRow(measure.of_rows, as_rows, most_units or 1)


class _ByLoss(Judge):
    """The training loss, which moments can give too. The parts are the only units."""

    def __init__(self, loss: Loss, parts: list[Sample]) -> None:
        self._loss, self._parts = loss, [part for part in parts if part.weight]
        self._factor = family_of(loss).metric_factor
        self.part_weights = self.unit_weights = np.array([part.weight for part in self._parts])
        self._n_rows = max(0 if isinstance(part, Moments) else len(part.y) for part in parts)

    def _score(self, candidates: Candidates) -> tuple[Floats, Floats]:
        by_parabola = candidates.unshrunk is not None and type(self._loss) is Squared
        by_blend = np.array(
            [
                np.transpose([part.mean_losses(self._loss, models) for part in self._parts])
                for models in candidates.blends(BLENDS[::2] if by_parabola else BLENDS)
            ]
        )
        if by_parabola:
            by_blend = np.maximum(np.tensordot(_PARABOLA, by_blend, 1), 0.0)
        losses = self._factor * np.concatenate(by_blend)
        return losses, losses


class _ByMomentsAndSomeRows(_ByLoss):
    """Tall data: the moments give the losses, and evenly spaced rows their spread."""

    def __init__(
        self,
        loss: Loss,
        parts: list[Sample],
        of_rows: Callable[[Floats, Floats], Floats],
        rows: Rows,
        most_units: int,
    ) -> None:
        super().__init__(loss, parts)
        # A row is drawn by its part of the variance, and then stands for an equal share of it.
        squares = np.cumsum(rows.shares**2)
        places = (np.arange(most_units) + 0.5) / most_units * squares[-1]
        self._of_rows, self._rows = of_rows, rows.take(np.searchsorted(squares, places))
        self.unit_weights = np.full(most_units, rows.weight * np.sqrt(squares[-1] / most_units))

    def _score(self, candidates: Candidates) -> tuple[Floats, Floats]:
        units = self._of_rows(self._rows.y, candidates.predictions(self._rows))
        return super()._score(candidates)[0], units


class _ByRow(Judge):
    """A mean over rows. If they are too many, they are dealt in turn to the units."""

    def __init__(
        self, of_rows: Callable[[Floats, Floats], Floats], parts: list[Rows], most_units: int
    ) -> None:
        self._of_rows, (self._rows, groups) = of_rows, _joined(parts)
        self._n_rows, weights = len(groups), _weights(self._rows)
        self.part_weights, means = _means(groups, weights)
        self._parts, self._units, self.unit_weights = means.toarray(), None, weights
        if self._n_rows > most_units:
            self.unit_weights, self._units = _means(np.arange(self._n_rows) % most_units, weights)

    def _score(self, candidates: Candidates) -> tuple[Floats, Floats]:
        losses = self._of_rows(self._rows.y, candidates.predictions(self._rows))
        return losses @ self._parts, losses if self._units is None else losses @ self._units


class _ByFold(Judge):
    """A score such as AUC, which is no mean over rows. The parts are the only units.

    A tenth of a validation set may be too small to score, so a part gets its jackknife value: what
    it adds to the score of the others. Their mean is the score of the whole.
    """

    def __init__(self, of_fold: Callable[[Rows, Candidates], Floats], parts: list[Rows]) -> None:
        self._of_fold, (self._rows, self._groups) = of_fold, _joined(parts)
        self._n_rows = len(self._groups)
        self.part_weights = self.unit_weights = np.array([part.weight for part in parts])

    def _score(self, candidates: Candidates) -> tuple[Floats, Floats]:
        losses = self._of_fold(self._rows, candidates)[:, None]
        if len(self.part_weights) > 1:
            shares = self.part_weights / self.part_weights.sum()
            others = (np.flatnonzero(self._groups != k) for k in range(len(shares)))
            without = np.transpose([self._of_fold(self._rows.take(o), candidates) for o in others])
            without -= np.average(without, axis=1, weights=1 - shares)[:, None]
            losses = losses - (1 - shares) / shares * without
        return losses, losses


def _joined(parts: list[Rows]) -> tuple[Rows, Indices]:
    """The rows of all the parts, and the part of each."""
    groups = np.repeat(np.arange(len(parts)), [len(part.y) for part in parts])
    if len(parts) == 1:
        return parts[0], groups
    designs: list[Any] = [part.X for part in parts]
    X = sparse.vstack(designs, format="csr") if sparse.issparse(designs[0]) else np.vstack(designs)
    extras: Any = zip(*((part.weights, part.offset) for part in parts), strict=True)
    weights, offset = (None if each[0] is None else np.concatenate(each) for each in extras)
    return Rows(X, np.concatenate([part.y for part in parts]), weights, offset), groups


def _weights(rows: Rows) -> Floats:
    return np.ones(len(rows.y)) if rows.weights is None else rows.weights


def _means(groups: Indices, weights: Floats) -> tuple[Floats, sparse.csr_array]:
    """The weight of each group, and the matrix that takes rows to group means."""
    totals = np.bincount(groups, weights)
    starts = np.arange(len(groups) + 1)
    return np.asarray(totals, dtype=np.float64), sparse.csr_array(
        (weights / totals[groups], groups, starts)
    )
