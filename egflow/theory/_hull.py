"""The convex hull of the on/off patterns that descent can show near a point.

A variable on the threshold is on where its switching function, |r_d| − α|r_m|, is not negative.
Near a point these functions are linear. If Σ u_d h_d vanishes, they cannot all have the signs of
u, and by Gordan's theorem every pattern that no such dependency forbids does occur. A forbidden
pattern is a row of +1 for on, −1 for off and 0 for either.

The hull is the set of Filippov's convex combinations for a discontinuous differential equation.
"""

from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow.theory._circuits import Masks, circuits, linked_groups, rounding_level

_MAX_PATTERNS = 20_000  # above 2¹⁴, so that the hull of 14 variables is always listed in full
_CORNERS_PER_ROUND = 100  # affects only the time; the nearest point needs one per variable, plus 1
_INSIDE_TOL = 1e-12  # weights lie in [0, 1], so a shorter distance is the rounding error of NNLS


class _Group(NamedTuple):
    """Variables that constrain each other, and no others."""

    variables: Masks
    forbidden: Floats  # those that hold whichever of the tied variables is m
    patterns: Floats | None  # None where the inequalities of `forbidden` replace the hull


class Hull:
    """The weights that the variables on the threshold can have.

    Parameters
    ----------
    on_threshold, max_rows : array
        The gradient of |r_d|, as a row, for each variable on the threshold and each that ties for
        the maximum; the second already times α. Columns are scaled alike.
    """

    def __init__(self, on_threshold: Floats, max_rows: Floats) -> None:
        cases = _forbidden_by_maximum(on_threshold, max_rows)
        self._groups = _split(cases) if all(map(len, cases)) else []

    def excess(self, weights: Floats) -> Floats:
        """How far each row of `weights` lies outside, entered under the variables concerned."""
        excess = np.zeros_like(weights)
        for variables, forbidden, patterns in self._groups:
            own = weights[:, variables]
            if patterns is not None:
                excess[:, variables] = [np.abs(_offset(patterns, point)) for point in own]
            elif len(forbidden):
                # Every pattern that occurs differs from a forbidden one in at least one variable.
                difference = (forbidden > 0).sum(axis=1) - own @ forbidden.T
                shortfall = np.maximum(1 - difference, 0) / np.abs(forbidden).sum(axis=1)
                worst = shortfall.argmax(axis=1)
                excess[:, variables] = shortfall.max(axis=1, keepdims=True) * np.abs(
                    forbidden[worst]
                )
        return excess


def never_all_positive(on_threshold: Floats, max_rows: Floats) -> Masks:
    """The variables in a dependency that lets them all be on only while all switches are zero."""
    forbidden = np.vstack(
        [np.zeros(len(on_threshold)), *_forbidden_by_maximum(on_threshold, max_rows)]
    )
    return np.asarray(forbidden[(forbidden >= 0).all(axis=1)].any(axis=0))


def _forbidden_by_maximum(on_threshold: Floats, max_rows: Floats) -> list[Floats]:
    """The forbidden patterns while each row of `max_rows` is the largest, and while all tie."""
    cases, count = [], len(on_threshold)
    for max_row in max_rows:
        switches, gaps = _differences(on_threshold, max_row), -_differences(max_rows, max_row)
        gaps = gaps[np.linalg.norm(gaps, axis=1) > rounding_level(gaps)]
        forbidden = _forbidden(np.r_[switches, gaps])
        forbidden = forbidden[(forbidden[:, count:] >= 0).all(axis=1), :count]
        if forbidden.any(axis=1).all():  # or else this one is never strictly the largest
            cases.append(forbidden)
        if not len(forbidden) or not len(gaps):
            return cases
    _, sizes, directions = np.linalg.svd(gaps, full_matrices=False)
    untying = directions[sizes > rounding_level(gaps)]
    return [*cases, _forbidden(switches - switches @ untying.T @ untying)]


def _differences(rows: Floats, other: Floats) -> Floats:
    """Each row less `other`, relative to the two, so that rounding errors are alike in size."""
    scale = np.abs(rows).max(axis=1, keepdims=True) + np.abs(other).max()
    return np.asarray((rows - other) / scale)


def _forbidden(functions: Floats) -> Floats:
    signs = circuits(functions)
    vanishing = np.abs(signs).sum(axis=1) == 1  # on, since 0 ≥ 0
    return np.concatenate([signs[~vanishing], -signs[~vanishing], -np.abs(signs[vanishing])])


def _split(cases: list[Floats]) -> list[_Group]:
    forbidden, counts = np.unique(
        np.concatenate([np.unique(case, axis=0) for case in cases]), axis=0, return_counts=True
    )
    common = forbidden[counts == len(cases)]
    by_maximum = forbidden[counts < len(cases)].any(axis=0)  # the choice of m links all these
    groups = []
    for variables in linked_groups(np.vstack([common != 0, by_maximum])):
        own, *own_cases = (b[b[:, variables].any(axis=1)][:, variables] for b in (common, *cases))
        # One dependency cuts two opposite corners off the box, and leaves no other new face.
        is_simple = own.all() and not (variables & by_maximum).any()
        groups.append(_Group(variables, own, None if is_simple else _patterns(own_cases)))
    return groups


def _patterns(cases: list[Floats]) -> Floats | None:
    """The patterns of 0 and 1 that some case does not forbid; None if they cannot be listed."""
    found = []
    for forbidden in cases:
        lengths = np.abs(forbidden).sum(axis=1)
        last = forbidden.shape[1] - 1 - np.argmax(forbidden[:, ::-1] != 0, axis=1)
        signs = np.empty((1, 0))
        for d in range(forbidden.shape[1]):
            signs = np.c_[np.tile(signs, (2, 1)), np.repeat([-1.0, 1.0], len(signs))]
            for pattern, length in zip(
                forbidden[last == d, : d + 1], lengths[last == d], strict=True
            ):
                signs = signs[signs @ pattern < length]
            if len(signs) > _MAX_PATTERNS:
                return None
        found.append(signs)
    patterns = (np.concatenate(found) + 1) / 2
    return patterns if len(patterns) else None


def _offset(corners: Floats, point: Floats) -> Floats:
    """From `point` to the nearest point in the convex hull of `corners`."""
    offsets = corners - point
    tried, scores = np.zeros(len(corners), dtype=bool), (offsets**2).sum(axis=1)
    while True:  # column generation: each round adds the corners that score best
        tried[np.argsort(np.where(tried, np.inf, scores))[:_CORNERS_PER_ROUND]] = True
        offset = _nearest_to_zero(offsets[tried])
        scores = offsets @ offset
        if np.abs(offset).max() < _INSIDE_TOL or (scores[~tried] >= offset @ offset).all():
            return offset


def _nearest_to_zero(offsets: Floats) -> Floats:
    from scipy.optimize import nnls

    # Scaled to sum to one, this solution is that of the problem with the sum as a constraint.
    system = np.vstack([offsets.T, np.ones(len(offsets))])
    mixture, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(system))
    return np.asarray(mixture @ offsets / mixture.sum())
