"""The dense output of a coordinate or elastic flow, a polynomial on each step."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.limits import (
    MAX_EXPLAINED,
    REASONS,
    UNLIMITED,
    Limits,
    limit_reached,
    too_many_features,
)
from egflow._kernels.tolerances import EPS
from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.errors import SolverError
from egflow.flow._branches import branch_points
from egflow.flow._cycles import TooManyPiecesError
from egflow.flow._path import Derivative, Event, EventKind, Events, FlowPath, Sets
from egflow.flow._sensitivity import Segment, Sensitivity
from egflow.flow._state import COUPLED, FREE, INACTIVE, FlowStep, State, explained_fraction
from egflow.path import StopReason
from egflow.problem import LeastSquares

# A step holds only the coefficients that move. The whole of β is saved every so many steps.
_SAVE_EVERY = 32

_SET_NAMES = {INACTIVE: "inactive", COUPLED: "coupled", FREE: "free"}


@dataclass
class FlowRecord:
    """A flow without momentum, step by step."""

    steps: list[FlowStep] = field(default_factory=list)
    starts: list[float] = field(default_factory=list)
    saved_coefs: list[Floats] = field(default_factory=list)
    knots: list[int] = field(default_factory=list)  # the steps that begin with new sets
    end: float = 0.0
    stop_reason: StopReason = StopReason.CONVERGED
    stop_cause: str = ""  # why it could not go on


def record_flow(
    problem: LeastSquares, state: State, steps: Iterator[tuple[FlowStep, bytes]], limits: Limits
) -> FlowRecord:
    """Collect `steps` up to the first limit. It must update `state` before it yields each one."""
    record = FlowRecord(saved_coefs=[state.coefs.copy()])
    try:
        _collect(record, problem, state, steps, limits)
    except SolverError as error:
        if not record.steps:
            raise
        # What came before is sound, and is usually all but the last digits of the fit.
        is_long = isinstance(error, TooManyPiecesError)
        record.stop_reason = StopReason.MAX_STEPS if is_long else StopReason.ROUNDING
        record.stop_cause = str(error)
    return record


def _collect(
    record: FlowRecord,
    problem: LeastSquares,
    state: State,
    steps: Iterator[tuple[FlowStep, bytes]],
    limits: Limits,
) -> None:
    has_moved, last_key = np.zeros(problem.n_features, dtype=bool), b""

    for count, (step, sets_key) in enumerate(steps, start=1):
        checkpoint()
        if limits.max_features < UNLIMITED:
            has_moved[step.moving] = True
            if too_many_features(limits, int(np.count_nonzero(has_moved))):
                record.stop_reason = StopReason.MAX_FEATURES
                return
        start, record.end = record.end, record.end + step.duration
        if sets_key != last_key and record.end > start:
            record.knots.append(count - 1)
            last_key = sets_key
        record.steps.append(step)
        record.starts.append(start)
        if count % _SAVE_EVERY == 0:
            record.saved_coefs.append(state.coefs.copy())

        explained = explained_fraction(problem, state) if limits.max_explained < math.inf else 0.0
        if limit := limit_reached(limits, record.end, explained, count):
            record.stop_reason = REASONS[limit]
            if limit == MAX_EXPLAINED:
                fraction = _fraction_to_goal(
                    problem, state, step, limits.max_explained * problem.yy
                )
                record.end = start + step.duration * fraction
            if record.end >= limits.t_max:
                record.end, record.stop_reason = limits.t_max, StopReason.T_MAX
            return


def _fraction_to_goal(problem: LeastSquares, state: State, step: FlowStep, goal: float) -> float:
    """Where in the last step the explained part of `yy` reached `goal`."""
    from scipy.optimize import brentq

    def excess(fraction: float) -> float:
        coefs = state.coefs.copy()
        coefs[step.moving] += (fraction ** np.arange(len(step.change)) - 1) @ step.change
        return float(coefs @ (problem.xy - problem.gradient(coefs))) - goal

    return float(brentq(excess, 0, 1, xtol=4 * EPS)) if excess(0) < 0 < excess(1) else 1.0


class PiecewisePath(FlowPath):
    def __init__(
        self,
        problem: LeastSquares,
        record: FlowRecord,
        t_max: float,
        *,
        alpha: float,
        momentum: float,
        label: str,
    ) -> None:
        self._record, self._covariance, self._least_squares = record, problem.covariance, problem
        self._starts = (1 - momentum) * np.array(record.starts)
        end = t_max if record.stop_reason == StopReason.T_MAX else (1 - momentum) * record.end
        # Rounding can leave a last step, or after rescaling any other, with no time of its own.
        self._n_steps = max(int(np.searchsorted(self._starts, end)), min(len(self._starts), 1))
        times = np.unique(np.concatenate([[0.0], self._starts[record.knots], [end]]))
        super().__init__(
            problem, times, record.stop_reason, alpha=alpha, momentum=momentum, label=label
        )

    @cached_property
    def events(self) -> Events:
        steps = [self._record.steps[i] for i in self._locate(self.times[:-1])]
        events: list[Event] = []
        for time, (old, new) in zip(self.times[1:-1].tolist(), pairwise(steps), strict=True):
            old_roles, new_roles = self._roles(old), self._roles(new)
            for d in np.flatnonzero(old_roles != new_roles).tolist():
                before, after = _SET_NAMES[old_roles[d]], _SET_NAMES[new_roles[d]]
                events.append(Event(time, EventKind(f"leaves_{before}"), d, before, after))
            if new.max_index != old.max_index:
                events.append(Event(time, EventKind.NEW_MAXIMUM, new.max_index, "free", "free"))
        return Events(events, self._names)

    @cached_property
    def branch_points(self) -> Floats:
        knots = range(len(self.times) - 1 if self.alpha < 1 else 0)
        return branch_points(self, self._covariance, knots)

    def _derivatives_at(
        self, times: Floats, with_jacobian: bool, doubts: dict[str, float]
    ) -> Iterator[Derivative]:
        clock, segments = 1 - self.momentum, list(self._segments(times[-1]))
        sensitivity = Sensitivity(self._least_squares, self.alpha, segments, with_jacobian)
        for time in times.tolist():
            with np.errstate(all="ignore"):  # what is not finite fails the checks, and is a doubt
                sensitivity.go_to(time / clock)
            degrees = sensitivity.degrees_of_freedom()
            yield Derivative(sensitivity.moved, sensitivity.J, degrees, *sensitivity.maximum())
        doubts |= {doubt: clock * time for doubt, time in sensitivity.doubts.items()}
        if self.alpha < 1:
            knots = np.searchsorted(self.times[:-1] / clock, sensitivity.may_branch).tolist()
            if len(branches := branch_points(self, self._covariance, knots)):
                doubts["it has a branch point, where the fit can jump"] = branches[0]

    def _segments(self, until: float) -> Iterator[Segment]:
        """Those that begin by this time."""
        steps, clock = self._record.steps, 1 - self.momentum
        firsts = np.unique(self._locate(self.times[:-1])).tolist()
        for first, end in pairwise([*firsts, self._n_steps]):
            if self._starts[first] > until:
                return
            step = last = steps[first]
            change = np.zeros(self.problem.n_features)
            for each in steps[first:end]:
                change[each.moving] += each.change.sum(axis=0)
                if np.array_equal(each.moving, step.moving):  # not so for a step of no duration
                    last = each
            # In coordinate flow all are maximal, and any one can lead the others.
            roles = (step.n_free, step.max_index) if self.alpha < 1 else (1, int(step.moving[0]))
            yield Segment(
                self._starts[first] / clock,
                step.moving,
                *roles,
                step.change[1] / step.duration,
                np.arange(len(last.change)) @ last.change / last.duration,
                change[step.moving],
            )

    def _coefs_at(self, times: Floats) -> Floats:
        record, values = self._record, np.zeros((len(times), self.problem.n_features))
        coefs, reached = record.saved_coefs[0].copy(), 0
        for index, rows, x in self._visit(times):
            if index // _SAVE_EVERY > reached // _SAVE_EVERY:
                coefs = record.saved_coefs[index // _SAVE_EVERY].copy()
                reached = index - index % _SAVE_EVERY
            for passed in record.steps[reached:index]:
                coefs[passed.moving] += passed.change.sum(axis=0)
            step, reached = record.steps[index], index
            values[rows] = coefs
            values[rows[:, None], step.moving] += _evaluate(step.change, x)
        return values

    def _velocity_at(self, times: Floats) -> Floats:
        values = np.zeros((len(times), self.problem.n_features))
        for index, rows, x in self._visit(times):
            step = self._record.steps[index]
            values[rows[:, None], step.moving] = _velocity(step, x) / (1 - self.momentum)
        return values

    def _weights_at(self, times: Floats) -> Floats:
        values = np.zeros((len(times), self.problem.n_features))
        for index, rows, x in self._visit(times):
            step = self._record.steps[index]
            free, coupled = np.split(step.moving, [step.n_free])
            values[rows[:, None], free] = 1.0
            values[rows[:, None], coupled] = self._coupled_weights(step, x)
        return values

    def _sets_at(self, time: float) -> Sets:
        roles = np.full(self.problem.n_features, INACTIVE, dtype=np.int8)
        for index, _, _ in self._visit(np.array([time])):
            roles = self._roles(self._record.steps[index])
        return Sets(*(np.flatnonzero(roles == role) for role in (FREE, COUPLED, INACTIVE)))

    def _coupled_weights(self, step: FlowStep, x: Floats) -> Floats:
        if step.weights is not None:
            weights = _evaluate(step.weights, x)
        else:
            speed, alpha = np.abs(_velocity(step, x)), self.alpha
            # The fastest variable is m, and its |η| gives that of the coupled ones.
            eta = 1.0 if alpha == 1 else alpha * (1 - alpha + speed.max(axis=1, keepdims=True))
            weights = speed[:, step.n_free :] / eta
        return np.clip(weights, 0.0, 1.0)  # events keep them inside, but for rounding

    def _roles(self, step: FlowStep) -> NDArray[np.int8]:
        roles = np.full(self.problem.n_features, INACTIVE, dtype=np.int8)
        roles[step.moving] = COUPLED
        roles[step.moving[: step.n_free]] = FREE
        return roles

    def _locate(self, times: Floats) -> Indices:
        return np.searchsorted(self._starts[: self._n_steps], times, side="right") - 1

    def _visit(self, times: Floats) -> Iterator[tuple[int, Indices, Floats]]:
        """In order, each step that holds some of `times`: its index, which ones, and their x."""
        if not self._n_steps or not len(times):
            return
        order = np.argsort(times)
        indices, firsts = np.unique(self._locate(times[order]), return_index=True)
        for index, rows in zip(indices.tolist(), np.split(order, firsts[1:]), strict=True):
            duration = (1 - self.momentum) * self._record.steps[index].duration
            yield index, rows, np.minimum((times[rows] - self._starts[index]) / duration, 1.0)


def _evaluate(polynomial: Floats, x: Floats) -> Floats:
    return np.vander(x, len(polynomial), increasing=True) @ polynomial


def _velocity(step: FlowStep, x: Floats) -> Floats:
    powers = np.arange(1, len(step.change))[:, None]
    return _evaluate(powers * step.change[1:], x) / step.duration
