"""The Hessians along one path of a built-in loss with one prediction for a row.

Each is that of least squares on weighted columns, which the intercept centres. On wide or sparse
data those columns stand for it. On tall data it is a matrix, which is kept while it serves.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from egflow._kernels.jit import jitable, kernel, plainly_instead_of
from egflow._kernels.row_losses import Targets, fill_curvatures
from egflow._support.arrays import Floats, Indices
from egflow.problem import (
    LEAST_CURVATURE,
    Covariance,
    FactorCovariance,
    GramCovariance,
    LinearObjective,
    Point,
    SparseCovariance,
)

# A matrix repays its making up to so many variables, or so many for each row: more of them above
# this α, where a step takes many sweeps.
_ALWAYS_MATRIX = 64
_MATRIX_PER_ROW, _MATRIX_PER_ROW_NEAR_ONE = 0.4, 1.0
_MANY_SWEEPS_ABOVE = 0.95
# The matrix of all variables is made and kept if that of the chosen would take so many products,
# they are at least this share of all, and there are so many rows for each variable.
_COSTLY, _MOST_CHOSEN, _TALL = 10**7, 0.8, 10
# It serves while, rescaled, it is this close to the truth along the latest move.
_STALE = 0.04


class Hessians:
    def __init__(self, general: LinearObjective, targets: Targets, alpha: float) -> None:
        self._general, self._targets = general, targets
        self._columns, self._is_sparse = general.columns, sparse.issparse(general.columns)
        if not self._is_sparse:
            self._columns = general.columns.view()
            self._columns.flags.writeable = False  # or an uncompiled kernel would save a copy
        per_row = _MATRIX_PER_ROW_NEAR_ONE if alpha > _MANY_SWEEPS_ABOVE else _MATRIX_PER_ROW
        self._largest_matrix = max(_ALWAYS_MATRIX, per_row * len(targets.shares))
        self._kept: Floats | None = None
        self._kept_at = general.start.coefs

    def at(self, point: Point, chosen: Indices) -> Covariance:
        general, (p, n) = self._general, self._columns.shape
        weights, floor = np.empty(n), LEAST_CURVATURE / general.unit
        total = _weights(self._targets, point.prediction, floor, general.rows.scale, weights)
        # What turns a column's weighted sum into the mean that is taken off it.
        centring = 1 / total if self._targets.has_intercept and total else 0.0
        if self._is_sparse:
            return self._of_sparse(weights, centring, chosen)
        move, self._kept_at = point.coefs - self._kept_at, point.coefs
        costly = n * len(chosen) ** 2 >= _COSTLY
        if self._kept is not None and not self._update(self._kept, weights, centring, move):
            self._kept = None
        if self._kept is None and costly and len(chosen) >= _MOST_CHOSEN * p and n >= _TALL * p:
            factor = self._weighted(weights, centring, np.arange(p))
            self._kept = factor @ factor.T
        if self._kept is not None:
            return GramCovariance(self._kept[chosen].take(chosen, axis=1))
        factor = self._weighted(weights, centring, chosen)
        if len(chosen) > self._largest_matrix:
            return FactorCovariance(factor)
        return GramCovariance(factor @ factor.T)

    def _update(self, matrix: Floats, weights: Floats, centring: float, move: Floats) -> bool:
        """Make `matrix` exact along `move`, by a scaled BFGS step, unless it is too far off."""
        change = self._general.predict(move[None])[0]
        change -= centring * (weights @ change)
        true, known = self._general.pull_back(weights * change), matrix @ move
        if not (true @ move > 0 and known @ move > 0):
            return False
        scale = (true @ move) / (known @ move)
        known *= scale
        if not np.abs(true - known).max() <= _STALE * np.abs(true).max():
            return False
        matrix *= scale
        matrix += (np.outer(true, true) - np.outer(known, known)) / (true @ move)
        return bool(matrix.diagonal().min() >= 0)

    def _weighted(self, weights: Floats, centring: float, chosen: Indices) -> Floats:
        factor = np.empty((len(chosen), len(weights)))
        _dense_factor(self._columns, chosen, weights, centring, factor)
        return factor

    def _of_sparse(self, weights: Floats, centring: float, chosen: Indices) -> Covariance:
        factor: Any = self._columns[chosen]
        sums = np.empty((2, len(chosen)))
        _sparse_factor(factor.indptr, factor.indices, factor.data, np.sqrt(weights), sums)
        return SparseCovariance(factor, sums[0] * math.sqrt(centring), sums[1])


@kernel
def _weights(
    targets: Targets, prediction: Floats, floor: float, scale: float, weights: Floats
) -> float:
    """Fill in the rows' curvatures, and return their sum."""
    fill_curvatures(targets, prediction, floor, weights)
    weights *= scale
    return float(weights.sum())


@kernel
def _dense_factor(
    columns: Floats, chosen: Indices, weights: Floats, centring: float, factor: Floats
) -> None:
    _weigh_dense(columns, chosen, weights, np.sqrt(weights), centring, factor)


@kernel
def _sparse_factor(starts: Any, places: Any, entries: Floats, roots: Floats, sums: Floats) -> None:
    """Weigh `entries` in place. `sums` gets each column's weighted sum, and that of its squares."""
    _weigh_sparse(starts, places, entries, roots, sums)


@jitable
def _weigh_dense(
    columns: Floats,
    chosen: Indices,
    weights: Floats,
    roots: Floats,
    centring: float,
    factor: Floats,
) -> None:
    for j in range(len(chosen)):
        column, total = columns[chosen[j]], 0.0
        for i in range(len(weights)):
            total += weights[i] * column[i]
        for i in range(len(weights)):
            factor[j, i] = roots[i] * (column[i] - centring * total)


@jitable
def _weigh_sparse(starts: Any, places: Any, entries: Floats, roots: Floats, sums: Floats) -> None:
    for j in range(len(starts) - 1):
        total = squares = 0.0
        for k in range(np.uint64(starts[j]), np.uint64(starts[j + 1])):
            root = roots[np.uint64(places[k])]
            entries[k] *= root
            total += root * entries[k]
            squares += entries[k] ** 2
        sums[0, j], sums[1, j] = total, squares


@plainly_instead_of(_weigh_dense)
def _weigh_dense_in_numpy(
    columns: Floats,
    chosen: Indices,
    weights: Floats,
    roots: Floats,
    centring: float,
    factor: Floats,
) -> None:
    picked = columns[chosen]
    factor[:] = roots * (picked - centring * (picked @ weights)[:, None])


@plainly_instead_of(_weigh_sparse)
def _weigh_sparse_in_numpy(
    starts: Any, places: Any, entries: Floats, roots: Floats, sums: Floats
) -> None:
    owners = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    entries *= roots[places]
    sums[0] = np.bincount(owners, roots[places] * entries, len(starts) - 1)
    sums[1] = np.bincount(owners, entries**2, len(starts) - 1)
