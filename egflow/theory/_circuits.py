"""The minimal linear dependencies, or circuits, among the rows of a matrix."""

from collections.abc import Iterator
from itertools import combinations
from math import comb

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr, solve_triangular

from egflow._support.arrays import Floats, Indices

Masks = NDArray[np.bool_]

# A combination of rows that is no larger than this, entry for entry, is rounding error. The flow
# has a larger tolerance, so that it honours every dependency that is found here. About 50 ε.
_ZERO_TOL = 1e-14
# Only proposes candidates, each of which is then tested against _ZERO_TOL, so it can be generous.
_NEGLIGIBLE_COEFFICIENT = 1e-9
_MAX_SUBSETS = 5000  # above C(14, 7) = 3432, so that all circuits of 14 rows are found


def rounding_level(rows: Floats) -> float:
    """The norm below which a row, with entries formed from numbers of size 1, counts as zero."""
    return _ZERO_TOL * float(np.sqrt(rows.shape[1]))


def circuits(rows: Floats) -> Floats:
    """The signs of the coefficients of each circuit, up to a common sign: (circuits, rows).

    Of parallel rows, only the first enters the longer circuits. Where rows are linked by too many
    dependencies to try them all, only a basis of these is returned.
    """
    found = []
    for support in _supports(rows):
        # Each candidate is tried on the rows themselves, so an earlier error cannot invent one.
        directions, sizes, _ = np.linalg.svd(rows[support], len(support) > rows.shape[1])
        if len(sizes) < len(support) or sizes[-1] <= rounding_level(rows):
            found.append(np.zeros(len(rows)))
            found[-1][support] = np.sign(directions[:, -1])
    return np.reshape(found, (-1, len(rows)))


def linked_groups(links: Masks) -> Iterator[Masks]:
    """The connected sets of columns, where each row of `links` joins those that it marks."""
    links = links[links.any(axis=1)]
    while len(links):
        group, size = links[0], 0
        while size < (size := group.sum()):
            joined = links @ group
            group = links[joined].any(axis=0)
        yield group
        links = links[~joined]


def _supports(rows: Floats) -> Iterator[Indices]:
    """The sets of rows that look like circuits."""
    norms, level = np.linalg.norm(rows, axis=1), rounding_level(rows)
    yield from np.flatnonzero(norms <= level)[:, None]
    distinct = np.flatnonzero(norms > level)
    units = rows[distinct] / norms[distinct, None]
    repeated = np.zeros(len(distinct), dtype=bool)
    cosines = units @ units.T
    for first, second in np.argwhere(np.triu(np.abs(cosines) > 1 - _NEGLIGIBLE_COEFFICIENT, 1)):
        if not (repeated[first] or repeated[second]):
            pair = distinct[[first, second]]
            gap = np.linalg.norm(units[first] - np.sign(cosines[first, second]) * units[second])
            repeated[second] = gap <= level * np.linalg.norm(1 / norms[pair])
            yield pair
    distinct = distinct[~repeated]
    if len(distinct) > 2:
        null = _null_basis(rows[distinct])
        for group in linked_groups(null != 0):
            for support in _minimal_supports(null[null[:, group].any(axis=1)][:, group]):
                yield distinct[group][support]


def _null_basis(rows: Floats) -> Floats:
    """One dependency for each row outside a basis, which writes it in terms of the basis."""
    triangle, order = qr(rows.T, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(triangle.diagonal()) > 2 * rounding_level(rows)).sum())
    null = np.zeros((len(rows) - rank, len(rows)))
    if rank and len(null):
        null[:, order[:rank]] = -solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]).T
        null[:, order[rank:]] = np.eye(len(null))
    return np.where(np.abs(null) > _NEGLIGIBLE_COEFFICIENT, null, 0.0)


def _minimal_supports(null: Floats) -> Masks:
    """In a space of k dependencies, a circuit is the one that vanishes on some k − 1 rows."""
    count, size = null.shape
    if count == 1 or comb(size, count - 1) > _MAX_SUBSETS:
        return np.asarray(null != 0)
    basis = np.linalg.qr(null.T).Q
    _, sizes, directions = np.linalg.svd(basis[list(combinations(range(size), count - 1))])
    vectors = directions[sizes[:, -1] > _NEGLIGIBLE_COEFFICIENT, -1] @ basis.T
    return np.unique(np.abs(vectors) > _NEGLIGIBLE_COEFFICIENT, axis=0)
