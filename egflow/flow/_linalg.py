"""Linear algebra in NumPy: spans, the coupling conditions, Krylov spaces, interpolation."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev
from scipy.linalg import lapack

from egflow._kernels.tolerances import DEPENDENT_PIVOT, EPS
from egflow._support.arrays import Floats, Indices, Mask
from egflow.problem import Covariance

# A pivot's rounding error grows by this much, 1e-15, times the square of the vector's coordinates.
_PIVOT_ROUNDING = 4.5 * EPS
# Coordinates that differ by less than this are equal: columns within √DEPENDENT_PIVOT of each
# other count as the same, and this is three times as much.
SAME_POINT = 1e-6

ONLY_ROUNDING_LEFT = "only the differences of nearly dependent columns are left to fit"

# Chebyshev interpolation of this degree on [0, 1], at the extreme points (Trefethen, Approximation
# Theory and Approximation Practice, chapters 2 and 3).
_DEGREE = 16
NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, _DEGREE)).astype(float)
_TO_POWERS = np.column_stack(
    [
        np.pad(Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - k))
        for k in range(_DEGREE + 1)
    ]
)
# Relative to the samples, a smaller Chebyshev coefficient, 1e-14, is their rounding error.
_SERIES_ROUNDING = 45 * EPS
# A piece that is still not resolved after so many halvings, by a factor of 1e60, never will be.
MAX_SHORTENINGS = 200


class Span(NamedTuple):
    """What some of the vectors span, with an entry or a row for every vector."""

    basis: Indices
    contains: Mask  # whether the vector lies in the span
    coordinates: Floats  # of its projection, in the basis
    distance: Floats  # from the span


def span_of(gram: Floats, sizes: Floats, chosen: Indices) -> Span:
    """The span of the `chosen` vectors, by Cholesky's factorisation with pivoting.

    The vectors are known only by their inner products `gram`, whose rounding errors are relative to
    `sizes`.
    """
    scaled = gram / sizes / sizes[:, None]
    pivots, basis = scaled.diagonal(), chosen[:0]
    coordinates = np.empty((len(gram), 0))
    if len(chosen) and pivots[chosen].max() > DEPENDENT_PIVOT:
        factor, order, rank, _ = lapack.dpstrf(
            scaled[chosen][:, chosen], DEPENDENT_PIVOT, lower=True
        )
        basis, factor = chosen[order[:rank] - 1], factor[:rank, :rank]
        orthogonal = lapack.dtrtrs(factor, scaled[basis], lower=True)[0]
        coordinates = lapack.dtrtrs(factor, orthogonal, lower=True, trans=True)[0].T
        pivots = pivots - (orthogonal * orthogonal).sum(axis=0)
    contains = pivots <= DEPENDENT_PIVOT + _PIVOT_ROUNDING * (coordinates * coordinates).sum(axis=1)
    contains[chosen] = True
    distance = np.where(contains, 0.0, sizes * np.sqrt(np.abs(pivots)))
    return Span(basis, contains, coordinates * sizes[:, None] / sizes[basis], distance)


def is_in_cone(point: Floats, rows: Floats) -> bool:
    """Whether `point` is a non-negative combination of the `rows`."""
    return bool(len(rows) and distance_to_cone(point, rows.T) <= SAME_POINT)


def distance_to_cone(point: Floats, columns: Floats) -> float:
    from scipy.optimize import nnls

    # With dependent columns, the distance that `nnls` reports can be less than its solution's.
    return float(np.linalg.norm(columns @ nnls(columns, point)[0] - point))


def coupled_response(conditions: Floats, weight_map: Floats | None = None) -> tuple[Floats, Floats]:
    """Solve K v = 0 for the coupled speeds: their parts per free speed, and per their own |η|.

    These conditions keep the coupled gradients on the threshold. The columns of K are the free
    variables and then the coupled ones, where it is the paper's A up to signs and scale. If its
    last rows depend on the first, the `weight_map` of a ChosenSets takes their place.
    """
    n_coupled, n_moving = conditions.shape
    n_free = n_moving - n_coupled
    system, targets = conditions[:, n_free:].copy(), np.zeros((n_coupled, n_free + 1))
    targets[:, :-1] = -conditions[:, :n_free]
    if weight_map is not None and len(weight_map):
        dependent = slice(n_coupled - len(weight_map), None)
        system[dependent] = np.eye(n_coupled)[dependent] - weight_map[:, :-1]
        targets[dependent, :-1], targets[dependent, -1] = 0.0, weight_map[:, -1]
    response = np.asarray(np.linalg.solve(system, targets))
    return response[:, :-1], response[:, -1]


class KrylovSpace:
    """Arnoldi's method: orthonormal rows `basis`, and a linear map's `hessenberg` matrix."""

    def __init__(self, apply: Callable[[Floats], Floats], start: Floats) -> None:
        self._apply = apply
        self.start_norm = float(np.linalg.norm(start / np.abs(start).max()) * np.abs(start).max())
        self._next = start / self.start_norm
        self.basis = np.empty((0, len(start)))
        self.hessenberg = np.empty((0, 0))
        self.residual_norm = np.inf  # the next subdiagonal entry; 0 once the space is invariant

    def grow(self, extra: int) -> None:
        """Add up to `extra` vectors to the basis."""
        size = len(self.basis)
        limit = min(size + extra, len(self._next))
        basis = np.pad(self.basis, ((0, limit - size), (0, 0)))
        hessenberg = np.pad(self.hessenberg, (0, limit - size))
        while size < limit and self.residual_norm > 0:
            basis[size] = self._next
            if size:
                hessenberg[size, size - 1] = self.residual_norm
            product = self._apply(self._next)
            size += 1
            for _ in range(2):  # Gram–Schmidt twice, as once can lose orthogonality
                overlap = basis[:size] @ product
                product = product - overlap @ basis[:size]
                hessenberg[:size, size - 1] += overlap
            self.residual_norm = float(np.linalg.norm(product))
            if (
                size == len(product)
                or self.residual_norm <= EPS / 2 * np.abs(hessenberg[:size, :size]).max()
            ):
                self.residual_norm = 0.0
            else:
                self._next = product / self.residual_norm
        self.basis, self.hessenberg = basis[:size], hessenberg[:size, :size]


def times_moving(covariance: Covariance, moving: Indices, values: Floats) -> Floats:
    """Σ[:, moving] times a vector, or times each row of a matrix."""
    whole = np.zeros((*values.shape[:-1], len(covariance.diagonal)))
    whole[..., moving] = values
    return covariance.times(whole)


def interpolate(
    covariance: Covariance, moving: Indices, neg_grad: Floats, values: Floats, stiffness: float
) -> tuple[Floats, Floats] | None:
    """A piece's `change` and `neg_grad`, from the moving coefficients' `values` at NODES.

    None if the piece is too long to be resolved. `stiffness` is its length times the fastest
    rate, by which a matrix exponential's rounding error grows along the slow directions.
    """
    if not np.isfinite(values).all():
        return None
    series, norms = _TO_CHEBYSHEV @ values, np.sqrt(covariance.diagonal)
    sizes = np.abs(values).max(axis=0)
    gradient_scale = np.abs(neg_grad).max() + norms * norms[moving].max() * sizes.sum()
    in_coefs = np.abs(series) > _SERIES_ROUNDING * (1 + stiffness / 16) * sizes.max()
    in_gradient = (
        np.abs(times_moving(covariance, moving, series)) > _SERIES_ROUNDING * gradient_scale
    )
    is_significant = in_coefs.any(axis=1) | in_gradient.any(axis=1)
    is_significant[1] = True
    if is_significant[-2:].any():
        return None
    n_terms = np.flatnonzero(is_significant)[-1] + 1
    change = _TO_POWERS[:n_terms, :n_terms] @ series[:n_terms]
    # Meet the samples at both ends, so that what was dropped does not add up from piece to piece.
    change[0] = 0.0
    change[1] += values[-1] - values[0] - change.sum(axis=0)
    neg_grads = np.ascontiguousarray(-times_moving(covariance, moving, change))
    neg_grads[0] = neg_grad
    return change, neg_grads
