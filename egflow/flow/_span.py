"""Linear dependence among vectors that are known only by their inner products."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from egflow._support.arrays import Floats, Indices, Mask

# A vector with less than this share of its square outside a span lies in it. Inner products
# resolve no more, so columns that agree to seven digits count as equal.
DEPENDENT = 1e-13
_ROUNDING = 1e-15
# Coordinates that differ by less than this are the same.
SAME_POINT = 1e-6

ONLY_ROUNDING_LEFT = "only the differences of nearly dependent columns are left to fit"


class Span(NamedTuple):
    """What some of the vectors span, with an entry or a row for every vector."""

    basis: Indices
    holds: Mask  # whether the vector lies in the span
    coordinates: Floats  # of its projection, in the basis
    distance: Floats  # from the span


def span_of(gram: Floats, sizes: Floats, chosen: Indices) -> Span:
    """The span of the `chosen` vectors. Rounding errors in `gram` are relative to `sizes`."""
    scaled = gram / sizes / sizes[:, None]
    outside, basis = scaled.diagonal(), chosen[:0]
    coordinates = np.empty((len(gram), 0))
    if len(chosen) and outside[chosen].max() > DEPENDENT:
        factor, order, rank, _ = lapack.dpstrf(scaled[chosen][:, chosen], DEPENDENT, lower=True)
        basis, factor = chosen[order[:rank] - 1], factor[:rank, :rank]
        orthogonal = lapack.dtrtrs(factor, scaled[basis], lower=True)[0]
        coordinates = lapack.dtrtrs(factor, orthogonal, lower=True, trans=True)[0].T
        outside = outside - (orthogonal * orthogonal).sum(axis=0)
    holds = outside <= DEPENDENT + _ROUNDING * (coordinates * coordinates).sum(axis=1)
    holds[chosen] = True
    distance = np.where(holds, 0.0, sizes * np.sqrt(np.abs(outside)))
    return Span(basis, holds, coordinates * sizes[:, None] / sizes[basis], distance)


def is_in_cone(point: Floats, rows: Floats) -> bool:
    """Whether `point` is a sum of the `rows` with factors that are not negative."""
    return bool(len(rows) and distance_to_cone(point, rows.T) <= SAME_POINT)


def distance_to_cone(point: Floats, columns: Floats) -> float:
    from scipy.optimize import nnls

    # With dependent columns, the distance that `nnls` reports can be less than its solution's.
    return float(np.linalg.norm(columns @ nnls(columns, point)[0] - point))
