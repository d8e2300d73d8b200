"""The convex hull of the on/off patterns that descent can show near a point.

A variable on the threshold is on where its switching function, |r_d| − α|r_m|, is not negative.
Near a point these functions are linear. If Σ u_d h_d vanishes, they cannot all have the signs of
u, and by Gordan's theorem every pattern that no such dependency bans does occur. A ban is a row
of +1 for on, −1 for off and 0 for either.
"""

from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow.theory._circuits import Masks, circuits, linked_groups, rounding_level

_MOST_PATTERNS = 20_000
_CORNERS_AT_A_TIME = 100
_INSIDE = 1e-12


class _Group(NamedTuple):
    """Variables that constrain each other, and no others."""

    members: Masks
    bans: Floats  # those that hold whichever variable leads
    patterns: Floats | None  # None where the bans' inequalities stand for the hull


class Hull:
    """The weights that the variables on the threshold can have.

    Parameters
    ----------
    on_threshold, leaders : array
        The gradient of |r_d|, as a row, for each variable on the threshold and each that ties for
        the maximum; the second already times α. Columns are scaled alike.
    """

    def __init__(self, on_threshold: Floats, leaders: Floats) -> None:
        cases = _bans_by_leader(on_threshold, leaders)
        self._groups = _split(cases) if all(map(len, cases)) else []

    def excess(self, weights: Floats) -> Floats:
        """How far each row of `weights` lies outside, entered under the variables concerned."""
        excess = np.zeros_like(weights)
        for members, bans, patterns in self._groups:
            own = weights[:, members]
            if patterns is not None:
                excess[:, members] = [np.abs(_offset(patterns, point)) for point in own]
            elif len(bans):
                # Every pattern that occurs differs from a ban in at least one variable.
                difference = (bans > 0).sum(axis=1) - own @ bans.T
                shortfall = np.maximum(1 - difference, 0) / np.abs(bans).sum(axis=1)
                worst = shortfall.argmax(axis=1)
                excess[:, members] = shortfall.max(axis=1, keepdims=True) * np.abs(bans[worst])
        return excess


def never_all_positive(on_threshold: Floats, leaders: Floats) -> Masks:
    """The variables in a dependency that lets them all be on only while all switches are zero."""
    bans = np.vstack([np.zeros(len(on_threshold)), *_bans_by_leader(on_threshold, leaders)])
    return np.asarray(bans[(bans >= 0).all(axis=1)].any(axis=0))


def _bans_by_leader(on_threshold: Floats, leaders: Floats) -> list[Floats]:
    """The bans that hold while each leader is ahead, and while all of them stay tied."""
    cases, count = [], len(on_threshold)
    for leader in leaders:
        switches, leads = _differences(on_threshold, leader), -_differences(leaders, leader)
        leads = leads[np.linalg.norm(leads, axis=1) > rounding_level(leads)]
        bans = _bans(np.r_[switches, leads])
        bans = bans[(bans[:, count:] >= 0).all(axis=1), :count]
        if bans.any(axis=1).all():  # or else this leader is never ahead of all the others
            cases.append(bans)
        if not len(bans) or not len(leads):
            return cases
    _, sizes, directions = np.linalg.svd(leads, full_matrices=False)
    untying = directions[sizes > rounding_level(leads)]
    return [*cases, _bans(switches - switches @ untying.T @ untying)]


def _differences(rows: Floats, other: Floats) -> Floats:
    """Each row less `other`, relative to the two, so that rounding errors are alike in size."""
    scale = np.abs(rows).max(axis=1, keepdims=True) + np.abs(other).max()
    return np.asarray((rows - other) / scale)


def _bans(functions: Floats) -> Floats:
    signs = circuits(functions)
    vanishing = np.abs(signs).sum(axis=1) == 1  # on, since 0 ≥ 0
    return np.concatenate([signs[~vanishing], -signs[~vanishing], -np.abs(signs[vanishing])])


def _split(cases: list[Floats]) -> list[_Group]:
    bans, counts = np.unique(
        np.concatenate([np.unique(case, axis=0) for case in cases]), axis=0, return_counts=True
    )
    common = bans[counts == len(cases)]
    by_leader = bans[counts < len(cases)].any(axis=0)  # the choice of a leader links all these
    groups = []
    for members in linked_groups(np.vstack([common != 0, by_leader])):
        own, *own_cases = (b[b[:, members].any(axis=1)][:, members] for b in (common, *cases))
        # One dependency cuts two opposite corners off the box, and leaves no other new face.
        is_simple = own.all() and not (members & by_leader).any()
        groups.append(_Group(members, own, None if is_simple else _patterns(own_cases)))
    return groups


def _patterns(cases: list[Floats]) -> Floats | None:
    """The patterns of 0 and 1 that pass the bans of some case; None if they cannot be listed."""
    found = []
    for bans in cases:
        lengths = np.abs(bans).sum(axis=1)
        last = bans.shape[1] - 1 - np.argmax(bans[:, ::-1] != 0, axis=1)
        signs = np.empty((1, 0))
        for d in range(bans.shape[1]):
            signs = np.c_[np.tile(signs, (2, 1)), np.repeat([-1.0, 1.0], len(signs))]
            for ban, length in zip(bans[last == d, : d + 1], lengths[last == d], strict=True):
                signs = signs[signs @ ban < length]
            if len(signs) > _MOST_PATTERNS:
                return None
        found.append(signs)
    patterns = (np.concatenate(found) + 1) / 2
    return patterns if len(patterns) else None


def _offset(corners: Floats, point: Floats) -> Floats:
    """From `point` to the nearest point in the convex hull of `corners`."""
    offsets = corners - point
    tried, scores = np.zeros(len(corners), dtype=bool), (offsets**2).sum(axis=1)
    while True:  # few of the corners matter, and each round takes in the most promising
        tried[np.argsort(np.where(tried, np.inf, scores))[:_CORNERS_AT_A_TIME]] = True
        offset = _nearest_to_zero(offsets[tried])
        scores = offsets @ offset
        if np.abs(offset).max() < _INSIDE or (scores[~tried] >= offset @ offset).all():
            return offset


def _nearest_to_zero(offsets: Floats) -> Floats:
    from scipy.optimize import nnls

    # Scaled to sum to one, this solution is that of the problem with the sum as a constraint.
    system = np.vstack([offsets.T, np.ones(len(offsets))])
    shares, _ = nnls(system, np.eye(len(system))[-1], maxiter=100 * len(system))
    return np.asarray(shares @ offsets / shares.sum())
