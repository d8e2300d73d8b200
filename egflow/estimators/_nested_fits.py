"""Least squares on each leading part of a list of columns, from one growing Cholesky factor."""

import numpy as np
from scipy.linalg import blas, lapack, qr, solve_triangular

from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.problem import LeastSquares

# With less than this share of its variance unexplained, a column depends on those before it.
_DEPENDENT = 1e-10
_PANEL = 128  # columns that join the factor at once


def nested_fits(
    problem: LeastSquares, columns: Indices, sizes: Indices, interpolate: bool
) -> Floats:
    """The fit of least norm on ``columns[:size]``, a row for each of the increasing `sizes`.

    Unless `interpolate`, the rows end before the first fit that has more columns than it needs
    to leave no residual.
    """
    factor, taken = _factorize(problem, columns)
    fits = np.zeros((len(sizes), len(columns)))
    if not len(taken):
        return fits
    triangle = factor[:, taken]
    gains = lapack.dtrtrs(triangle, problem.xy[columns[taken]], trans=1)[0]
    ranks = np.searchsorted(taken, sizes)
    if not interpolate:
        left = problem.yy - np.append(0.0, np.cumsum(gains**2))[ranks]
        sizes = sizes[(ranks == sizes) | (left > _DEPENDENT * problem.yy)]
        fits = fits[: len(sizes)]
        if not len(sizes):
            return fits
    fits[:, taken] = lapack.dtrtrs(triangle, (gains * (taken < sizes[:, None])).T)[0].T
    if ranks[len(sizes) - 1] < sizes[-1]:
        _shorten(fits[:, : sizes[-1]], sizes, factor, taken[taken < sizes[-1]])
    return fits


def _factorize(problem: LeastSquares, columns: Indices) -> tuple[Floats, Indices]:
    """R with RᵀR = Σ on `columns`, and the positions of those that add a row to it."""
    covariance = problem.covariance
    left = covariance.diagonal[columns]
    least = _DEPENDENT * left
    factor, taken = np.empty((len(columns), len(columns))), np.empty(0, dtype=np.intp)
    while len(panel := np.flatnonzero(left > least)[:_PANEL]):
        checkpoint()
        done = factor[: len(taken)]
        rows = covariance.block(columns[panel], columns) - done[:, panel].T @ done
        corner, failed_at = lapack.dpotrf(rows[:, panel])
        sound = corner.diagonal() ** 2 > least[panel]
        sound[failed_at - 1 if failed_at else len(panel) :] = False
        count = len(panel) if sound.all() else int(sound.argmin())
        if count:
            new = factor[len(taken) : len(taken) + count]
            new[:] = blas.dtrsm(1.0, corner[:count, :count], rows[:count].T, side=1).T
            new[:, left <= least] = 0.0
            left = left - np.einsum("ij,ij->j", new, new)
            taken = np.append(taken, panel[:count])
        left[panel[: count + 1]] = 0.0
    return factor[: len(taken)], taken


def _shorten(fits: Floats, sizes: Indices, factor: Floats, taken: Indices) -> None:
    """Take from each fit its part in the null space of its columns."""
    dependent = np.delete(np.arange(fits.shape[1]), taken)
    factor = factor[: len(taken)]
    null = np.zeros((fits.shape[1], len(dependent)))
    null[dependent, np.arange(len(dependent))] = 1.0
    if len(taken):
        null[taken] = -solve_triangular(factor[:, taken], factor[:, dependent])
    basis = qr(null, mode="economic")[0]  # its leading columns span each smaller null space
    fits -= (fits @ basis * (dependent < sizes[:, None])) @ basis.T
    fits *= np.arange(fits.shape[1]) < sizes[:, None]
