"""The working set: the variables of a wide problem that implicit steps are solved for.

It starts with those that are pulled most. Whenever `_screening` finds that a step has missed a
variable, it takes in the next in line, and the step is solved again.
"""

import numpy as np
from numpy.typing import NDArray

from egflow._compiled.sigma import sigma_of
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import Bounds, is_bounded
from egflow.descent._implicit_rule import Step, new_step
from egflow.descent._prepared import find_copies, prepare
from egflow.descent._screening import ANCHOR, BEFORE, DOWN, UNSCREENED, UP, new_screen
from egflow.descent._settings import Settings
from egflow.problem import (
    Covariance,
    FactorCovariance,
    GramCovariance,
    LeastSquares,
    SparseCovariance,
)

# With fewer variables than this, or with more than this share in the set, all are worked on.
_FEWEST_SCREENED = 1000
_LARGEST_SHARE = 0.6
# The set grows by at least so many, by this share, and by so many for each that was missed.
_FEWEST_NEW = 64
_GROWTH = 0.7
_NEW_PER_MISSED = 1.5
# Pulls that agree to this share enter together, so that rounding cannot part copies of a column.
_TIE = 1e-6
# The set has its own Gram matrix up to so many variables for each row of the data: more of them
# above this α, where a step takes many sweeps.
_GRAM_PER_ROW, _GRAM_PER_ROW_NEAR_ONE = 0.6, 2.0
_MANY_SWEEPS_ABOVE = 0.95


class WorkingSet:
    """`sigma`, `copies`, `bounds` and `step` are in the order of `members`; None stands for all."""

    def __init__(self, problem: LeastSquares, settings: Settings, bounds: Bounds) -> None:
        self._problem, self._alpha, self._all_bounds = problem, settings.alpha, bounds
        self._prepared = prepare(problem)
        self.members: Indices | None = None
        self._covariance: Covariance | None = None
        self._factor: Floats = np.empty((0, self._prepared.sigma.image_size))
        self.screen = UNSCREENED
        if _is_worth_screening(problem, settings):
            self.screen = new_screen(self._prepared.sigma, problem.xy, _ways(problem, bounds))
            self.members = np.empty(0, np.intp)
        self._admit()

    def widen(self) -> Indices | slice:
        """Take in what the step has missed. Returns the new places of the old members."""
        old, members, image = self.step, self.members, self.screen.images[BEFORE]
        assert members is not None
        self._admit()
        places = members if self.members is None else slice(len(members))
        _subtract_fit(self.step.origin, self._covariance, self._factor, image)
        self.step = _carried_over(old, self.step, places)
        if is_bounded(self.bounds):
            for room, bound, old_room in zip(self.step.room, self.bounds, old.room, strict=True):
                room[:] = bound
                room[places] = old_room
        return places

    def _admit(self) -> None:
        problem, prepared, screen = self._problem, self._prepared, self.screen
        if self.members is not None:
            new = self._next_in_line()
            members = np.concatenate([self.members, new])
            self.members = members if 0 < len(members) <= _LARGEST_SHARE * len(screen.xy) else None
        if self.members is None:
            self.screen, self.bounds, self._covariance = (
                UNSCREENED,
                self._all_bounds,
                problem.covariance,
            )
            self.sigma, self.copies = prepared.sigma, prepared.copies
            self._factor = prepared.sigma.dense
            self.step = new_step(prepared.xy, prepared.ranking, self.sigma.image_size)
            return
        screen.ways[new], screen.watch.missed = 0, False
        self.screen = screen._replace(members=members.astype(np.uint32))
        self.bounds = self._all_bounds
        if is_bounded(self.bounds):
            self.bounds = Bounds(self.bounds.lower[members], self.bounds.upper[members])
        self._covariance, xy = self._covariance_of(members), problem.xy[members]
        ranking = np.argsort(np.abs(xy)).astype(np.uint32)
        self.sigma = sigma_of(self._covariance)
        self.copies = find_copies(self._covariance, xy, ranking)
        self.step = new_step(xy, ranking, self.sigma.image_size)

    def _next_in_line(self) -> Indices:
        screen = self.screen
        pulls = screen.rows[ANCHOR]
        sizes = np.abs(pulls)
        if is_bounded(self._all_bounds):
            sizes *= screen.ways & np.where(pulls > 0, UP, DOWN) != 0
        else:
            sizes[screen.members] = 0.0
        n_missed = np.count_nonzero(sizes >= max(screen.watch.limit, self._alpha * sizes.max()))
        count = int(max(_FEWEST_NEW, _GROWTH * len(screen.members), _NEW_PER_MISSED * n_missed))
        rank = max(len(sizes) - count, 0)
        return np.flatnonzero(sizes > (1 - _TIE) * np.partition(sizes, rank)[rank])

    def _covariance_of(self, members: Indices) -> Covariance:
        whole, old = self._problem.covariance, self._covariance
        if isinstance(whole, SparseCovariance):
            return SparseCovariance(whole.factor[members], whole.shift[members])
        assert isinstance(whole, FactorCovariance)
        factor = self._factor = whole.factor[members]
        per_row = _GRAM_PER_ROW_NEAR_ONE if self._alpha > _MANY_SWEEPS_ABOVE else _GRAM_PER_ROW
        if len(members) > per_row * factor.shape[1]:
            return FactorCovariance(factor)
        matrix, known = np.empty((len(members),) * 2), 0
        if isinstance(old, GramCovariance):
            known = len(old.matrix)
            matrix[:known, :known] = old.matrix
        matrix[known:, known:] = factor[known:] @ factor[known:].T
        matrix[known:, :known] = factor[known:] @ factor[:known].T
        matrix[:known, known:] = matrix[known:, :known].T
        return GramCovariance(matrix)


def _is_worth_screening(problem: LeastSquares, settings: Settings) -> bool:
    """With a Gram matrix all pulls come cheaply, and the norm of the gradient needs them all."""
    if isinstance(problem.covariance, GramCovariance) or settings.watch_gradient:
        return False
    return settings.alpha > 0 and problem.n_features >= _FEWEST_SCREENED


def _ways(problem: LeastSquares, bounds: Bounds) -> NDArray[np.uint8]:
    if not is_bounded(bounds):
        return np.full(problem.n_features, UP + DOWN, np.uint8)
    return (UP * (bounds.upper > 0) + DOWN * (bounds.lower < 0)).astype(np.uint8)


def _subtract_fit(
    pull: Floats, covariance: Covariance | None, factor: Floats, image: Floats
) -> None:
    if isinstance(covariance, SparseCovariance):
        pull -= covariance.factor @ image[:-1] - covariance.shift * image[-1]
    else:
        pull -= factor @ image


def _carried_over(old: Step, new: Step, places: Indices | slice) -> Step:
    """The same step among more variables. Its pull is stale."""
    new.move[places], new.previous[places], new.origin[places] = old.move, old.previous, old.origin
    new.pull[:], new.image[:] = 0.0, 0.0
    old.control.leader = new.everything[places][old.control.leader]
    return new._replace(control=old.control)
