"""Sets that recur: a spiral whose events accumulate, or a cycle that goes on and on.

Variables on the threshold can overshoot it in turn, each time by a little less. Infinitely many
events then lead to a point where all of them are on it. We follow the spiral until it is as small
as rounding error, and go on from that point.
"""

import math
from typing import NamedTuple

import numpy as np

from egflow._kernels.limits import (
    Limits,
)
from egflow._support.arrays import Floats, Mask
from egflow.errors import SolverError
from egflow.flow._state import COUPLED, FREE, Rules, State, explained_share, near_width, tie_width
from egflow.problem import LeastSquares

# A lap has at least so many events, and so many for each set in it, so that it holds whole cycles.
_EVENTS_A_LAP, _EVENTS_A_SET = 32, 4
# So many laps in a row must foresee that `max_steps` is not enough.
_HOPELESS_LAPS = 3
_REMEMBERED_SETS = 512
# Ties are made one at a time, which distorts a spiral and keeps it going. So it is closed earlier.
_WIDER_TIE = 25

_CYCLE = (
    "its sets go round in a cycle of events, which would take {}. Raise max_steps, "
    "drop nearly dependent columns, or use alpha=1 instead of a value near it"
)
_STIFF = (
    "Σ is so nearly singular that the next event would take {}. "
    "Use method='exact', standardise the columns or raise max_steps"
)


class TooManyPiecesError(SolverError):
    """The flow foresees that it cannot end within `max_steps`."""


class _Lap(NamedTuple):
    """Where the flow stood after a lap."""

    pieces: int
    time: float
    explained: float
    pull: Floats
    amplitude: float  # the farthest that a variable of the cycle was from its tie


class CycleWatch:
    """Is told of each event, and of the late pieces of a long segment."""

    def __init__(self, problem: LeastSquares, state: State, rules: Rules, limits: Limits) -> None:
        self._state, self._rules, self._limits = state, rules, limits
        self._problem, self._seen = problem, set[bytes]()
        self._start_afresh()

    def note(self, sets_key: bytes, leader: int, pieces: int, time: float) -> None:
        """A piece with these sets has ended. May move the state to the limit of a spiral."""
        if sets_key not in self._seen:
            if len(self._seen) >= _REMEMBERED_SETS:
                self._seen.clear()
            self._seen.add(sets_key)
            if self._n_events or self._last:
                self._start_afresh()
            return
        state, size = self._state, np.abs(self._state.pull)
        self._n_events += 1
        self._keys.add(sets_key)
        self._involved |= state.role == COUPLED
        self._involved[leader] = True
        ties = np.where(size > (1 + self._rules.alpha) / 2 * size[leader], 1.0, self._rules.alpha)
        np.maximum(self._farthest, np.abs(size - ties * size[leader]), out=self._farthest)
        if self._n_events >= max(_EVENTS_A_LAP, _EVENTS_A_SET * len(self._keys)):
            explained = explained_share(self._problem, state)
            amplitude = float(self._farthest[self._involved].max())
            self._end_lap(_Lap(pieces, time, explained, state.pull.copy(), amplitude), ties)

    @property
    def _cycles(self) -> bool:
        """Or else one segment goes on and on."""
        return len(self._keys) > 1

    def _start_afresh(self) -> None:
        self._last: _Lap | None = None
        self._keys, self._hopeless_laps = set[bytes](), 0
        self._start_lap()

    def _start_lap(self) -> None:
        self._n_events = 0
        self._farthest = np.zeros(self._problem.n_features)
        self._involved: Mask = np.zeros(self._problem.n_features, dtype=bool)

    def _end_lap(self, lap: _Lap, ties: Floats) -> None:
        state, rules, top = self._state, self._rules, float(np.abs(lap.pull).max())
        rounding = 2 * tie_width(top, rules.alpha, _WIDER_TIE * rules.first_top)
        smallest = rounding if rules.exact else near_width(top, rules)
        if self._cycles and lap.amplitude <= smallest:
            arrived = self._involved & ~state.loose
            state.role[arrived] = np.where(ties[arrived] == 1, FREE, COUPLED)
            state.pull[arrived] = np.copysign(ties * top, lap.pull)[arrived]
            self._start_afresh()
            return
        if self._last:
            needed = self._laps_to_go(self._last, lap, smallest) * (lap.pieces - self._last.pieces)
            is_hopeless = lap.pieces + needed > self._limits.max_steps
            self._hopeless_laps = self._hopeless_laps + 1 if is_hopeless else 0
            if self._hopeless_laps >= _HOPELESS_LAPS:
                cause = _CYCLE if self._cycles else _STIFF
                raise TooManyPiecesError(cause.format(f"about {needed:.0e} more pieces"))
        self._last = lap
        self._start_lap()

    def _laps_to_go(self, last: _Lap, lap: _Lap, smallest: float) -> float:
        """Until the spiral closes, the flow ends, or another variable meets the threshold."""
        with np.errstate(all="ignore"):
            margins = self._margins(lap)
            laps = margins / (self._margins(last) - margins)
            if self._cycles and (shrink := lap.amplitude / last.amplitude) < 1:
                # Each lap then goes less far than the last, and may never use a margin up.
                sizes = np.append(1 - laps * (1 - shrink) / shrink, smallest / lap.amplitude)
                laps = np.log(sizes) / np.log(shrink)
        return float(laps[laps > 0].min(initial=math.inf))

    def _margins(self, lap: _Lap) -> Floats:
        rules, limits = self._rules, self._limits
        top, others = np.abs(lap.pull).max(), lap.pull[~self._involved]
        ends = [limits.t_max - lap.time, limits.max_explained - lap.explained, top - rules.last_top]
        threshold = rules.alpha * top
        return np.concatenate([ends, threshold - others, threshold + others, top - np.abs(others)])
