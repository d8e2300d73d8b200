"""Turning a formula for the coefficients into polynomials that equal it to rounding."""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial, chebyshev

from egflow._support.arrays import Floats, Indices
from egflow.problem import Covariance

_DEGREE = 16
NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(2 * NODES - 1, _DEGREE)).astype(float)
_TO_POWERS = np.column_stack(
    [
        np.pad(Chebyshev.basis(k, domain=[0, 1]).convert(kind=Polynomial).coef, (0, _DEGREE - k))
        for k in range(_DEGREE + 1)
    ]
)
_ROUNDING = 1e-14
# A piece that is still not resolved after so many tries, each shorter, never will be.
MOST_SHORTENINGS = 200


def times_moving(covariance: Covariance, moving: Indices, values: Floats) -> Floats:
    """Σ[:, moving] times a vector, or times each row of a matrix."""
    whole = np.zeros((*values.shape[:-1], len(covariance.diagonal)))
    whole[..., moving] = values
    return covariance.times(whole)


def interpolate(
    covariance: Covariance, moving: Indices, pull: Floats, values: Floats, stiffness: float
) -> tuple[Floats, Floats] | None:
    """A piece's change and pull, from the moving coefficients' `values` at NODES.

    None if the piece is too long to be resolved. `stiffness` is its length times the fastest
    rate, by which a matrix exponential's rounding error grows along the slow directions.
    """
    if not np.isfinite(values).all():
        return None
    series, norms = _TO_CHEBYSHEV @ values, np.sqrt(covariance.diagonal)
    sizes = np.abs(values).max(axis=0)
    gradient_scale = np.abs(pull).max() + norms * norms[moving].max() * sizes.sum()
    matters = (np.abs(series).max(axis=1) > _ROUNDING * (1 + stiffness / 16) * sizes.max()) | (
        np.abs(times_moving(covariance, moving, series)) > _ROUNDING * gradient_scale
    ).any(axis=1)
    matters[1] = True
    if matters[-2:].any():
        return None
    n_terms = np.flatnonzero(matters)[-1] + 1
    change = _TO_POWERS[:n_terms, :n_terms] @ series[:n_terms]
    # Meet the samples at both ends, so that what was dropped does not add up from piece to piece.
    change[0] = 0.0
    change[1] += values[-1] - values[0] - change.sum(axis=0)
    pulls = np.ascontiguousarray(-times_moving(covariance, moving, change))
    pulls[0] = pull
    return change, pulls
