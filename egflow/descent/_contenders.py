"""The working set: the variables of a wide problem that implicit steps are solved for.

It holds those that move, and those that are pulled most. Whenever `_screening` finds that a step
has missed a variable, or that most members have long been idle, it is chosen anew and the step is
solved again.
"""

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import FACTOR, GRAM, SPARSE, Sigma, Variables
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import Bounds, is_bounded
from egflow.descent._implicit_rule import Step, new_step
from egflow.descent._prepared import Copies, prepare
from egflow.descent._screening import (
    ANCHOR,
    BEFORE,
    DOWN,
    MISSED,
    UNSCREENED,
    UP,
    new_screen,
    size_for,
)
from egflow.descent._settings import Settings
from egflow.problem import Covariance, FactorCovariance, LeastSquares, SparseCovariance

# With fewer variables than this, or with more than this share in the set, all are worked on.
_FEWEST_SCREENED = 1000
_LARGEST_SHARE = 0.35
# A set that misses a variable within so many steps grows by this factor at least.
_SHORT_LIFE, _GROWTH = 4, 1.5
# Pulls are foreseen over so many steps, or until the top has lost this share if that is sooner.
_HORIZON, _HORIZON_FALL = 12, 0.4
# Pulls that agree to this share enter together, so that rounding cannot part copies of a column.
_TIE = 1e-6
# The set has its own Gram matrix up to so many variables for each row of the data: more of them
# above this α, where a step takes many sweeps.
_GRAM_PER_ROW, _GRAM_PER_ROW_NEAR_ONE = 0.4, 0.9
_MANY_SWEEPS_ABOVE = 0.85


class WorkingSet:
    """`sigma`, `copies`, `bounds` and `step` are in the order of `members`; None stands for all."""

    step: Step

    def __init__(self, problem: LeastSquares, settings: Settings, bounds: Bounds) -> None:
        self._covariance, self._prepared = problem.covariance, prepare(problem)
        self._alpha, self._all_bounds = settings.alpha, bounds
        self.screen = UNSCREENED
        self.members: Variables | None = None
        if self._is_worth_screening(settings):
            self._ways = _ways(problem.n_features, bounds)
            self.screen = new_screen(self._prepared.sigma, problem.xy)
            self._latest_gram = np.empty(0, np.uint32), np.empty((0, 0))
            sizes = self._sizes(problem.xy)
            self.members = self._choose(sizes, self._prepared.top(bounds), 0)
        self._set_up(problem.xy)
        self._born = 0  # the number of steps when the set was chosen

    def regroup(self, coefs: Floats, top: float, n_steps: int) -> None:
        """Choose anew, and carry the step over. `coefs` and `top` are those before it."""
        old, old_places, watch = self.step, _places(self.members), self.screen.watch
        move, previous = np.zeros((2, len(coefs)))
        move[old_places], previous[old_places] = old.move, old.previous
        pulls, images = self.screen.rows[ANCHOR], self.screen.images
        image = images[ANCHOR] - images[BEFORE]
        origin = pulls + _product(self._covariance, image)
        origin[old_places] = old.origin
        leader = old.control.leader if self.members is None else self.members[old.control.leader]

        sizes = self._foreseen_sizes(origin, pulls, 1 - old.control.top / top)
        sizes[np.logical_or(move, previous)] = np.inf
        if is_bounded(self._all_bounds):  # so that no outsider is away from zero
            sizes[coefs != 0] = sizes[leader] = np.inf
        too_small = watch.verdict == MISSED and n_steps - self._born < _SHORT_LIFE
        self.members = self._choose(sizes, top, int(too_small * _GROWTH * len(old.move)))
        self._set_up(origin)

        places = _places(self.members)
        step = self.step = self.step._replace(control=old.control)
        step.move[:], step.previous[:], step.pull[:] = move[places], previous[places], pulls[places]
        step.image[:] = image[: len(step.image)]
        if is_bounded(self.bounds):
            step.room.lower[:], step.room.upper[:] = np.subtract(self.bounds, coefs[places])
            step.control.leader = int(np.argmax(np.arange(len(coefs))[places] == leader))
        resting = np.abs(coefs)
        resting[places] = 0.0
        watch.n_resting, watch.largest_resting = int(np.count_nonzero(resting)), resting.max()
        watch.verdict, watch.waste, self._born = 0, 0.0, n_steps

    def _foreseen_sizes(self, origin: Floats, pulls: Floats, fall: float) -> Floats:
        """The larger of now and the horizon, after a step that cost the top the share `fall`."""
        ahead = pulls + _HORIZON_FALL / max(fall, _HORIZON_FALL / _HORIZON) * (pulls - origin)
        return np.maximum(self._sizes(pulls), self._sizes(ahead) / (1 - _HORIZON_FALL))

    def _is_worth_screening(self, settings: Settings) -> bool:
        """With a Gram matrix all pulls come cheaply, and the gradient's norm needs them all."""
        if self._prepared.sigma.form == GRAM or settings.watch_gradient:
            return False
        return settings.alpha > 0 and len(self._prepared.xy) >= _FEWEST_SCREENED

    def _sizes(self, pulls: Floats) -> Floats:
        """|pulls|, but negative where a bound at zero is in the way."""
        if not is_bounded(self._all_bounds):
            return np.abs(pulls)
        is_open = self._ways & np.where(pulls > 0, UP, DOWN) != 0
        return np.where(is_open, 1.0, -1.0) * np.abs(pulls)

    def _choose(self, sizes: Floats, top: float, least: int) -> Variables | None:
        """Those whose `sizes` reach the threshold, and the next in line."""
        count = max(least, size_for(int(np.count_nonzero(sizes >= self._alpha * top))))
        if count > _LARGEST_SHARE * len(sizes):
            return None
        ranking, cut = self._prepared.ranking, np.partition(sizes, -count)[-count]
        return np.compress((sizes >= cut - _TIE * abs(cut))[ranking], ranking)

    def _set_up(self, origin: Floats) -> None:
        """Restrict the problem to the members. `origin` is the pull before the next step."""
        prepared, members, bounds = self._prepared, self.members, self._all_bounds
        self.sigma, self.copies, self.bounds = prepared.sigma, prepared.copies, bounds
        ranking = prepared.ranking
        if members is not None:
            origin, ranking = origin[members], np.arange(len(members), dtype=np.uint32)
            self.sigma = self._sigma_among(members)
            self.copies = _copies_among(prepared.copies, members, len(prepared.xy))
            if is_bounded(bounds):
                self.bounds = Bounds(bounds.lower[members], bounds.upper[members])
        self.step = new_step(origin, ranking, self.sigma.n_rows)
        if self.screen is not UNSCREENED:
            self.screen.ways[:] = self._ways
            self.screen.ways[_places(members)] = 0
            self.screen.members[: len(origin)] = (
                self.step.everything if members is None else members
            )

    def _sigma_among(self, members: Variables) -> Sigma:
        whole = self._prepared.sigma
        variances, n = whole.variances[members], whole.n_rows
        if isinstance(self._covariance, SparseCovariance):
            part = self._covariance.factor[members]
            rows = part.indptr.astype(np.uint64), part.indices.astype(np.uint32), part.data
            return Sigma(SPARSE, n, variances, whole.dense, *rows, whole.shift[members])
        factor = whole.dense.take(members, axis=0)
        per_row = _GRAM_PER_ROW_NEAR_ONE if self._alpha > _MANY_SWEEPS_ABOVE else _GRAM_PER_ROW
        if len(members) <= per_row * n:
            return Sigma(GRAM, 0, variances, self._gram_of(members, factor))
        return Sigma(FACTOR, n, variances, factor)

    def _gram_of(self, members: Variables, factor: Floats) -> Floats:
        """The latest Gram matrix has most of the entries, as a rule."""
        known, old_matrix = self._latest_gram
        places = _places_among(known, len(self._prepared.xy))[members]
        new = np.flatnonzero(places < 0)
        if 2 * len(new) > len(members):
            matrix = factor @ factor.T
        else:
            matrix = old_matrix.take(places, axis=0).take(places, axis=1)
            matrix[new] = factor[new] @ factor.T
            matrix[:, new] = matrix[new].T
        self._latest_gram = members, matrix
        return matrix


def _product(covariance: Covariance, image: Floats) -> Floats:
    """Σv, given the image of v."""
    if isinstance(covariance, SparseCovariance):
        return np.asarray(covariance.factor @ image[:-1] - covariance.shift * image[-1])
    assert isinstance(covariance, FactorCovariance)
    return covariance.factor @ image


def _places(members: Variables | None) -> Variables | slice:
    return slice(None) if members is None else members


def _places_among(members: Variables, n_features: int) -> Indices:
    """The place of each variable, or −1."""
    places = np.full(n_features, -1)
    places[members] = np.arange(len(members))
    return places


def _ways(n_features: int, bounds: Bounds) -> NDArray[np.uint8]:
    if not is_bounded(bounds):
        return np.full(n_features, UP + DOWN, np.uint8)
    return (UP * (bounds.upper > 0) + DOWN * (bounds.lower < 0)).astype(np.uint8)


def _copies_among(copies: Copies, members: Variables, n_features: int) -> Copies:
    if not len(copies.variables):
        return copies
    variables = _places_among(members, n_features)[copies.variables]
    inside = variables >= 0
    starts = np.unique(np.append(0, np.cumsum(inside))[copies.starts])
    return Copies(starts, variables[inside], copies.signs[inside])
