"""The flow between two events, at high precision.

The state z lists how far each free variable has moved, and then the constant 1. Coefficients,
gradients and speeds are all matrices times z, and z′ = Gz for a constant matrix G.
"""

from collections.abc import Iterator
from itertools import count
from typing import Any

import numpy as np

from egflow.flow import EventKind
from egflow.theory._reference.driver import ClosedForm
from egflow.theory._reference.precise_system import System, falling_root

# Samples before the step doubles. The first step is 1/(8‖G‖), so the series of exp converges fast.
_STEPS_PER_OCTAVE = 8


class PreciseSegment:
    """Calling it gives β at a time counted from the segment's start."""

    def __init__(self, system: System, form: ClosedForm, start: Any) -> None:
        self.system, velocity = system, form.drive @ np.append(start, 1)
        self.origin = np.eye(len(velocity) + 1, dtype=object)[-1]
        self.coefs = np.column_stack([form.follow, start])
        self.generator = np.vstack([np.column_stack([-form.damping, velocity]), 0 * self.origin])
        self.conditions = self._conditions(form)
        self.slopes = self.conditions @ self.generator

        self.step = 1 / (_STEPS_PER_OCTAVE * abs(self.generator[:, :-1]).sum(axis=1).max())
        self._propagators = [self._series(np.eye(len(self.origin), dtype=object), self.step)]

    def __call__(self, elapsed: Any) -> Any:
        return self.coefs @ self._state(elapsed)

    def duration(self) -> Any:
        """The time at which a condition first fails."""
        samples = self._samples()
        low, _, slopes_before = next(samples)
        for high, values, slopes in samples:
            ends = [high if value < 0 else None for value in values]
            for row in np.flatnonzero((slopes_before < 0) & (slopes > 0)).tolist():
                if 0 <= values[row] < 2 * (high - low) * slopes[row]:
                    ends[row] = self._dip(row, low, high)
            crossings = [self._crossing(row, low, end) for row, end in enumerate(ends) if end]
            if crossings:
                return min(crossings)
            low, slopes_before = high, slopes
        raise AssertionError("the samples never end")

    def _conditions(self, form: ClosedForm) -> Any:
        """Rows that stay positive on the state for as long as the sets are right."""
        system, alpha, rows = self.system, self.system.alpha, form.margins
        speed_unit = alpha + (1 - alpha) * system.first_grad_max
        units = [
            speed_unit if kind == EventKind.LEAVES_COUPLED else system.first_grad_max
            for kind, _, _ in form.labels
        ]
        if alpha == 0:  # no events, but `tol` applies to whichever gradient is the largest
            rows = np.vstack([rows[0], rows[0] - form.neg_grad, rows[0] + form.neg_grad])
            units = [system.first_grad_max] * len(rows)
        rows = rows @ np.vstack([self.coefs, self.origin]) / np.array(units)[:, None]
        rows[0, -1] -= system.tol
        rows[:, -1] = np.maximum(rows[:, -1], 0) + system.tiny
        return rows

    def _samples(self) -> Iterator[tuple[Any, Any, Any]]:
        """The conditions and their slopes, on a grid that widens as the fast modes die out."""
        elapsed, state = 0 * self.step, self.origin
        for index in count():
            yield elapsed, self.conditions @ state, self.slopes @ state
            octave = index // _STEPS_PER_OCTAVE
            elapsed, state = elapsed + 2**octave * self.step, self._propagator(octave) @ state

    def _dip(self, row: int, low: Any, high: Any) -> Any:
        """The time of a condition's minimum between two samples, if it is negative there."""
        bottom = self._root(-self.slopes[row], low, high, self.system.tiny / (high - low))
        return bottom if self.conditions[row] @ self._state(bottom) < 0 else None

    def _crossing(self, row: int, low: Any, high: Any) -> Any:
        return self._root(self.conditions[row], low, high, self.system.tiny / 1000)

    def _root(self, row: Any, low: Any, high: Any, accuracy: Any) -> Any:
        with_slope = np.array([row, row @ self.generator])
        return falling_root(lambda time: with_slope @ self._state(time), low, high, accuracy)

    def _state(self, elapsed: Any) -> Any:
        """exp(tG) z(0): whole steps by their binary digits, and the rest by the series."""
        steps = int(elapsed / self.step)
        state = self._series(self.origin, elapsed - steps * self.step)
        for octave in range(steps.bit_length()):
            if steps >> octave & 1:
                state = self._propagator(octave) @ state
        return state

    def _propagator(self, octave: int) -> Any:
        """exp(2^octave · step · G)."""
        while len(self._propagators) <= octave:
            self._propagators.append(self._propagators[-1] @ self._propagators[-1])
        return self._propagators[octave]

    def _series(self, operand: Any, time: Any) -> Any:
        """exp(time · G) times `operand`, for a time of at most one step."""
        total, term, order, bound = operand, operand, 0, self.system.mp.one
        while bound > self.system.tiny / 10**15:  # on the next term, relative to the first
            order += 1
            term = self.generator @ term * (time / order)
            total = total + term
            bound *= time / (self.step * _STEPS_PER_OCTAVE * order)
        return total
