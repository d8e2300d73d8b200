"""Centring and scaling that survive large offsets, constant columns and sparse input."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats


class Standardized(NamedTuple):
    """`values − shift` is `(X − mean) / scale`. A constant column is exactly 0, with scale 1."""

    values: Any
    shift: Floats  # zero for dense input, which is centred outright
    mean: Floats
    scale: Floats


def center(values: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """A centred copy of `values`, and the mean that was taken off; `shares` sum to one."""
    # Subtracting an observed row first is exact for constants and for large offsets.
    origin = values[np.argmax(shares)]
    centred = values - origin
    offset = shares @ centred
    centred -= offset
    return centred, origin + offset


def standardize(design: Any, shares: Floats) -> Standardized:
    """Give each column mean 0 and population variance 1 under the row weights `shares`."""
    if sparse.issparse(design):
        return _standardize_sparse(design, shares)
    values, mean = center(design, shares)
    scale = _scale(np.einsum("i,ij,ij->j", shares, values, values))
    values /= scale
    return Standardized(values, np.zeros_like(mean), mean, scale)


def scale_sparse_rows(design: Any, factors: Floats) -> Any:
    """A scaled CSC copy. A product with a diagonal matrix would transpose the data twice."""
    scaled = sparse.csc_array(design, dtype=np.float64, copy=True)
    scaled.data *= factors[scaled.indices]
    return scaled


def _standardize_sparse(design: Any, shares: Floats) -> Standardized:
    p = design.shape[1]
    counted = scale_sparse_rows(design, np.sign(shares))
    counted.sum_duplicates()
    counted.eliminate_zeros()
    stored = np.diff(counted.indptr)
    column, share = np.repeat(np.arange(p), stored), shares[counted.indices]

    # Columns without zeros can be centred outright, and only they can have a large offset.
    full = stored == np.count_nonzero(shares)
    origin = np.zeros(p)
    origin[full] = counted.data[counted.indptr[:-1][full]]
    counted.data -= origin[column]

    offset = shares @ counted
    share_of_zeros = np.where(full, 0.0, np.maximum(1 - np.bincount(column, share, p), 0.0))
    spread = np.bincount(column, share * (counted.data - offset[column]) ** 2, p)
    scale = _scale(spread + share_of_zeros * offset**2)
    counted.data /= scale[column]
    return Standardized(counted, offset / scale, origin + offset, scale)


def _scale(variance: Floats) -> Floats:
    if not np.isfinite(variance).all():
        raise ValueError("X is too large for double precision: its variance overflows")
    if variance[variance < np.finfo(float).tiny].any():  # subnormal, and so short of digits
        raise ValueError("X is too small for double precision: its variance underflows")
    return np.where(variance > 0, np.sqrt(variance), 1.0)
