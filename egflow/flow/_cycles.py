"""Sets that recur: a spiral whose events accumulate (Zeno behaviour), or a cycle that goes on.

Variables on the threshold can overshoot it in turn, each time by a little less. Infinitely many
events then lead to a point where all of them are on it. We follow the spiral until it is as small
as rounding error, and go on from that point.
"""

import math
from typing import NamedTuple

import numpy as np

from egflow._kernels.limits import Limits
from egflow._support.arrays import Floats, Mask
from egflow.errors import SolverError
from egflow.flow._state import (
    COUPLED,
    FREE,
    FlowSettings,
    State,
    explained_fraction,
    near_tie_width,
    tie_width,
)
from egflow.problem import LeastSquares

# A window has at least so many events, and so many for each set in it, to hold whole cycles.
_WINDOW_EVENTS, _WINDOW_EVENTS_PER_SET = 32, 4
# So many windows in a row must forecast that `max_steps` is not enough.
_FORECASTS_NEEDED = 3
# Bounds the memory: each key has a byte for each variable.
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
    """The flow forecasts that it cannot end within `max_steps`."""


class _Window(NamedTuple):
    """The flow at the end of a window of events."""

    pieces: int
    time: float
    explained: float
    neg_grad: Floats
    amplitude: float  # the farthest that a variable of the cycle was from its tie


class CycleDetector:
    """Is told of each event, and of the late pieces of a long segment."""

    def __init__(
        self, problem: LeastSquares, state: State, settings: FlowSettings, limits: Limits
    ) -> None:
        self._state, self._settings, self._limits = state, settings, limits
        self._problem, self._seen = problem, set[bytes]()
        self._reset()

    def note(self, sets_key: bytes, max_index: int, pieces: int, time: float) -> None:
        """A piece with these sets has ended. May move the state to the limit of a spiral."""
        if sets_key not in self._seen:
            if len(self._seen) >= _REMEMBERED_SETS:
                self._seen.clear()
            self._seen.add(sets_key)
            if self._n_events or self._last:
                self._reset()
            return
        state, size = self._state, np.abs(self._state.neg_grad)
        self._n_events += 1
        self._keys.add(sets_key)
        self._involved |= state.role == COUPLED
        self._involved[max_index] = True
        alpha = self._settings.alpha
        ties = np.where(size > (1 + alpha) / 2 * size[max_index], 1.0, alpha)  # the nearer ratio
        np.maximum(self._farthest, np.abs(size - ties * size[max_index]), out=self._farthest)
        if self._n_events >= max(_WINDOW_EVENTS, _WINDOW_EVENTS_PER_SET * len(self._keys)):
            explained = explained_fraction(self._problem, state)
            amplitude = float(self._farthest[self._involved].max())
            window = _Window(pieces, time, explained, state.neg_grad.copy(), amplitude)
            self._end_window(window, ties)

    @property
    def _is_cycling(self) -> bool:
        """Or else one segment goes on and on."""
        return len(self._keys) > 1

    def _reset(self) -> None:
        self._last: _Window | None = None
        self._keys, self._n_forecasts = set[bytes](), 0
        self._start_window()

    def _start_window(self) -> None:
        self._n_events = 0
        self._farthest = np.zeros(self._problem.n_features)
        self._involved: Mask = np.zeros(self._problem.n_features, dtype=bool)

    def _end_window(self, window: _Window, ties: Floats) -> None:
        state, settings = self._state, self._settings
        grad_max = float(np.abs(window.neg_grad).max())
        rounding = 2 * tie_width(grad_max, settings.alpha, _WIDER_TIE * settings.initial_grad_max)
        smallest = rounding if settings.exact else near_tie_width(grad_max, settings)
        if self._is_cycling and window.amplitude <= smallest:
            arrived = self._involved & ~state.degenerate
            state.role[arrived] = np.where(ties[arrived] == 1, FREE, COUPLED)
            state.neg_grad[arrived] = np.copysign(ties * grad_max, window.neg_grad)[arrived]
            self._reset()
            return
        if self._last:
            per_window = window.pieces - self._last.pieces
            needed = self._windows_to_go(self._last, window, smallest) * per_window
            exceeds_limit = window.pieces + needed > self._limits.max_steps
            self._n_forecasts = self._n_forecasts + 1 if exceeds_limit else 0
            if self._n_forecasts >= _FORECASTS_NEEDED:
                cause = _CYCLE if self._is_cycling else _STIFF
                raise TooManyPiecesError(cause.format(f"about {needed:.0e} more pieces"))
        self._last = window
        self._start_window()

    def _windows_to_go(self, last: _Window, window: _Window, smallest: float) -> float:
        """Until the spiral closes, the flow ends, or another variable meets the threshold.

        The last two windows are extrapolated: linearly, or in a spiral as a geometric series.
        This only reports sooner a failure that `max_steps` would report anyway.
        """
        with np.errstate(all="ignore"):
            margins = self._margins(window)
            windows = margins / (self._margins(last) - margins)
            if self._is_cycling and (shrink := window.amplitude / last.amplitude) < 1:
                # Each window then goes less far than the last, and may never use a margin up.
                sizes = np.append(1 - windows * (1 - shrink) / shrink, smallest / window.amplitude)
                windows = np.log(sizes) / np.log(shrink)
        return float(windows[windows > 0].min(initial=math.inf))

    def _margins(self, window: _Window) -> Floats:
        """The distances to each limit, and to each event of a variable outside the cycle."""
        settings, limits = self._settings, self._limits
        grad_max, others = np.abs(window.neg_grad).max(), window.neg_grad[~self._involved]
        ends = [
            limits.t_max - window.time,
            limits.max_explained - window.explained,
            grad_max - settings.final_grad_max,
        ]
        threshold = settings.alpha * grad_max
        return np.concatenate(
            [ends, threshold - others, threshold + others, grad_max - np.abs(others)]
        )
