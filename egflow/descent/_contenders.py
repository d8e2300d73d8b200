"""The working set: the variables of a wide problem that implicit steps are solved for.

It holds those that move, and those that are pulled most. Whenever `_screening` finds that a step
has missed a variable, or that most members have long been idle, it is chosen anew and the step is
solved again.
"""

import numpy as np
from numpy.typing import NDArray

from egflow._compiled.sigma import FACTOR, GRAM, SPARSE, Sigma, Variables
from egflow._support.arrays import Floats
from egflow.descent._bounds import Bounds, is_bounded
from egflow.descent._implicit_rule import new_step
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
_GRAM_PER_ROW, _GRAM_PER_ROW_NEAR_ONE = 0.4, 1.5
_MANY_SWEEPS_ABOVE = 0.85


class WorkingSet:
    """`sigma`, `copies`, `bounds` and `step` are in the order of `members`; None stands for all."""

    def __init__(self, problem: LeastSquares, settings: Settings, bounds: Bounds) -> None:
        self._covariance, self._prepared = problem.covariance, prepare(problem)
        self._alpha, self._all_bounds = settings.alpha, bounds
        self.screen, self.members = UNSCREENED, None
        if self._is_worth_screening(settings):
            self._ways = _ways(problem.n_features, bounds)
            self.screen = new_screen(self._prepared.sigma, problem.xy)
            sizes = self._sizes(problem.xy)
            self.members = self._choose(sizes, self._prepared.top(bounds), 0)
        self._set_up(problem.xy)
        self._born = 0

    def regroup(self, coefs: Floats, top: float, n_steps: int) -> None:
        """Choose anew, and carry the step over. `coefs` and `top` are those before it."""
        old, old_places, watch = self.step, _places(self.members), self.screen.watch
        moves = np.zeros((2, len(coefs)))
        moves[0, old_places], moves[1, old_places] = old.move, old.previous
        pulls, images = self.screen.rows[ANCHOR], self.screen.images
        origin = pulls + _product(self._covariance, images[ANCHOR] - images[BEFORE])
        origin[old_places] = old.origin

        fall = max(1 - old.control.top / top, _HORIZON_FALL / _HORIZON)
        ahead = pulls + _HORIZON_FALL / fall * (pulls - origin)
        sizes = np.maximum(self._sizes(pulls), self._sizes(ahead) / (1 - _HORIZON_FALL))
        needed = np.logical_or(*moves)
        if is_bounded(self._all_bounds):  # so that no outsider is away from zero
            leader = np.arange(len(coefs))[old_places][old.control.leader]
            needed |= coefs != 0
            needed[leader] = True
        sizes[needed] = np.inf
        too_small = watch.verdict == MISSED and n_steps - self._born < _SHORT_LIFE
        self.members = self._choose(sizes, top, int(too_small * _GROWTH * len(old.move)))
        self._set_up(origin)
        self._born = n_steps

        places = _places(self.members)
        step = self.step = self.step._replace(control=old.control)
        step.move[:], step.previous[:] = moves[0, places], moves[1, places]
        step.pull[:] = pulls[places]
        if self.sigma.form != GRAM:
            step.image[:] = images[ANCHOR] - images[BEFORE]
        if is_bounded(self.bounds):
            step.room.lower[:], step.room.upper[:] = np.subtract(self.bounds, coefs[places])
            step.control.leader = np.argmax(np.arange(len(coefs))[places] == leader)
        resting = np.abs(coefs)
        resting[places] = 0.0
        watch.n_resting, watch.largest_resting = np.count_nonzero(resting), resting.max()
        watch.verdict = watch.waste = 0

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
        return ranking[(sizes >= cut - _TIE * abs(cut))[ranking]]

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
        self.step = new_step(origin, ranking, self.sigma.image_size)
        if self.screen is not UNSCREENED:
            self.screen.ways[:] = self._ways
            self.screen.ways[_places(members)] = 0
            self.screen.members[: len(origin)] = (
                self.step.everything if members is None else members
            )

    def _sigma_among(self, members: Variables) -> Sigma:
        whole = self._prepared.sigma
        variances, n = whole.variances[members], whole.image_size
        if isinstance(self._covariance, SparseCovariance):
            part = self._covariance.factor[members]
            rows = part.indptr.astype(np.uint64), part.indices.astype(np.uint32), part.data
            return Sigma(SPARSE, n, variances, whole.dense, *rows, whole.shift[members])
        factor = whole.dense.take(members, axis=0)
        per_row = _GRAM_PER_ROW_NEAR_ONE if self._alpha > _MANY_SWEEPS_ABOVE else _GRAM_PER_ROW
        if len(members) <= per_row * n:
            return Sigma(GRAM, 0, variances, factor @ factor.T)
        return Sigma(FACTOR, n, variances, factor)


def _product(covariance: Covariance, image: Floats) -> Floats:
    """Σv, given the image of v."""
    if isinstance(covariance, SparseCovariance):
        return np.asarray(covariance.factor @ image[:-1] - covariance.shift * image[-1])
    assert isinstance(covariance, FactorCovariance)
    return covariance.factor @ image


def _places(members: Variables | None) -> Variables | slice:
    return slice(None) if members is None else members


def _ways(n_features: int, bounds: Bounds) -> NDArray[np.uint8]:
    if not is_bounded(bounds):
        return np.full(n_features, UP + DOWN, np.uint8)
    return (UP * (bounds.upper > 0) + DOWN * (bounds.lower < 0)).astype(np.uint8)


def _copies_among(copies: Copies, members: Variables, n_features: int) -> Copies:
    if not len(copies.variables):
        return copies
    places = np.full(n_features, -1)
    places[members] = np.arange(len(members))
    variables = places[copies.variables]
    inside = variables >= 0
    starts = np.unique(np.append(0, np.cumsum(inside))[copies.starts])
    return Copies(starts, variables[inside], copies.signs[inside])
