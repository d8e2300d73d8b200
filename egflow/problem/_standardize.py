"""Centring and scaling, of rows or of moments, that survive large offsets and sparse input."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats
from egflow._support.checks import as_normalized_weights

# A spread of this many units in the last place is rounding error. Types coarser than double
# precision have few digits to spare, and are given less.
_DOUBLE_ULPS = 8
_COARSE_ULPS = 2


class Standardized(NamedTuple):
    """`values − shift` is `(X − mean) / scale`.

    A column that is constant, up to rounding, is exactly 0 and has scale 1.
    """

    values: Any
    shift: Floats  # zero for dense input, which is centred outright
    mean: Floats
    scale: Floats

    def apply(self, X: Floats) -> Floats:
        """Other dense rows, such as those for validation, with the same mean and scale."""
        return (X - self.mean) / self.scale


def resolution_of(values: Any) -> float:
    """The fraction of their size by which rounding alone may spread the numbers of this array."""
    dtype = np.dtype(getattr(values, "dtype", np.float64))
    coarse = _COARSE_ULPS * float(np.finfo(dtype).eps) if dtype.kind == "f" else 0.0
    return max(coarse, _DOUBLE_ULPS * float(np.finfo(float).eps))


def only_rounding(variances: Any, means: Any, resolution: Any) -> Any:
    """Which columns are constant up to rounding, as one of 0.3 and 0.1 + 0.2 is."""
    return np.sqrt(np.abs(variances)) <= resolution * np.abs(means)


def center(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """A centred copy of `values`, and the mean that was taken off; `weights` sum to one."""
    # Subtracting an observed row first is exact for constants and for large offsets.
    origin = values[np.argmax(weights)]
    centred = values - origin
    offset = weights @ centred
    centred -= offset
    return centred, origin + offset


def standardize(design: Any, weights: Floats | None = None, name: str = "X") -> Standardized:
    """Give each column mean 0 and population variance 1; by default the rows weigh equally."""
    weights = as_normalized_weights(None, design.shape[0]) if weights is None else weights
    if sparse.issparse(design):
        return _standardize_sparse(design, weights, name)
    values, mean = center(np.asarray(design, dtype=np.float64), weights)
    variances = _mean_squares(values, weights)
    spreads = np.zeros_like(mean)
    spreads[variances == 0] = weights @ np.abs(values[:, variances == 0])
    check_variances(name, variances, spreads)
    constant = only_rounding(variances, mean, resolution_of(design))
    values[:, constant] = variances[constant] = 0.0
    scale = _scale(variances)
    values /= scale
    return Standardized(values, np.zeros_like(mean), mean, scale)


def standardize_moments(scatter: Floats, weight: float) -> tuple[Floats, Floats, Floats]:
    """The correlations within X, those with y, and the scale of every column; y is the last.

    `scatter` is the sum of outer products about the mean, over rows of this total weight.
    """
    variances = scatter.diagonal() / weight
    check_variances("X", variances[:-1])
    check_variances("y", variances[-1:])
    scale = _scale(variances)
    factors = 1 / (scale * np.sqrt(weight))
    correlations = np.multiply.outer(factors[:-1], factors[:-1])
    correlations *= scatter[:-1, :-1]
    return correlations, scatter[-1, :-1] * (factors[-1] * factors[:-1]), scale


def check_variances(name: str, variances: Floats, spreads: Any = 0.0) -> None:
    """Refuse variances that double precision cannot hold.

    One that underflows to zero looks like a constant's. `spreads` tells them apart: it is any
    measure of each column that is zero for a constant and involves no squares.
    """
    if not np.isfinite(variances).all():
        raise ValueError(f"{name} is too large for double precision: its variance overflows")
    varies = (variances != 0) | (spreads != 0)
    if varies[np.abs(variances) < np.finfo(float).tiny].any():  # subnormal, so short of digits
        raise ValueError(f"{name} is too small for double precision: its variance underflows")


def scale_sparse_rows(design: Any, factors: Floats) -> Any:
    """A scaled CSC copy. A product with a diagonal matrix would transpose the data twice."""
    scaled = sparse.csc_array(design, dtype=np.float64, copy=True)
    scaled.data *= factors[scaled.indices]
    return scaled


def _standardize_sparse(design: Any, weights: Floats, name: str) -> Standardized:
    p = design.shape[1]
    counted = scale_sparse_rows(design, np.sign(weights))
    counted.sum_duplicates()
    counted.eliminate_zeros()
    stored = np.diff(counted.indptr)
    column, weight = np.repeat(np.arange(p), stored), weights.take(counted.indices)

    # Columns without zeros can be centred outright, and only they can have a large offset.
    full = stored == np.count_nonzero(weights)
    origin = np.zeros(p)
    if full.any():  # the point of the range nearest to 0: a far cell would wipe out the others
        entries = counted[:, np.flatnonzero(full)].data.reshape(np.count_nonzero(full), -1)
        origin[full] = np.clip(0.0, entries.min(axis=1), entries.max(axis=1))
    counted.data -= origin[column]

    offset = weights @ counted
    weight_of_zeros = np.where(full, 0.0, np.maximum(1 - np.bincount(column, weight, p), 0.0))
    squares = np.bincount(column, weight * (counted.data - offset[column]) ** 2, p)
    variances = squares + weight_of_zeros * offset**2
    check_variances(name, variances, np.bincount(column, np.abs(counted.data), p))
    mean = origin + offset
    constant = only_rounding(variances, mean, resolution_of(design))
    counted.data[constant[column]] = offset[constant] = variances[constant] = 0.0
    scale = _scale(variances)
    counted.data /= scale[column]
    return Standardized(counted, offset / scale, mean, scale)


def _mean_squares(values: Floats, weights: Floats) -> Floats:
    if values.flags.f_contiguous and (weights == weights[0]).all():  # several times as fast
        with np.errstate(over="ignore"):
            squares = np.vecdot(values.T, values.T)
        if np.isfinite(squares).all():
            return np.asarray(weights[0] * squares)
    return np.asarray(np.einsum("i,ij,ij->j", weights, values, values))


def _scale(variances: Floats) -> Floats:
    return np.sqrt(variances, out=np.ones(len(variances)), where=variances > 0)
