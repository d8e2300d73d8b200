"""A coordinate or elastic flow as a polynomial on each stretch: keeping and evaluating them."""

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
from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.errors import SolverError
from egflow.flow._branches import branch_points
from egflow.flow._cycles import TooManyPiecesError
from egflow.flow._flow_path import Event, EventKind, Events, FlowPath, Sets
from egflow.flow._state import COUPLED, FREE, INACTIVE, State, Stretch, explained_share
from egflow.path import StopReason
from egflow.problem import LeastSquares

# Stretches hold only what moves. The whole of β is kept at the start of every so many.
CHECKPOINT_EVERY = 32

_SET_NAMES = {INACTIVE: "inactive", COUPLED: "coupled", FREE: "free"}


@dataclass
class FlowRecord:
    """A flow without momentum, stretch by stretch."""

    stretches: list[Stretch] = field(default_factory=list)
    starts: list[float] = field(default_factory=list)
    checkpoints: list[Floats] = field(default_factory=list)
    knots: list[int] = field(default_factory=list)  # the stretches that begin with new sets
    end: float = 0.0
    stop_reason: StopReason = StopReason.CONVERGED
    obstacle: str = ""  # why it could not go on


def record_flow(
    problem: LeastSquares, state: State, stretches: Iterator[tuple[Stretch, bytes]], limits: Limits
) -> FlowRecord:
    """`stretches` must update `state` before it yields each one."""
    record = FlowRecord(checkpoints=[state.coefs.copy()])
    try:
        _collect(record, problem, state, stretches, limits)
    except SolverError as error:
        if not record.stretches:
            raise
        # What came before is sound, and is usually all but the last digits of the fit.
        is_long = isinstance(error, TooManyPiecesError)
        record.stop_reason = StopReason.MAX_STEPS if is_long else StopReason.ROUNDING
        record.obstacle = str(error)
    return record


def _collect(
    record: FlowRecord,
    problem: LeastSquares,
    state: State,
    stretches: Iterator[tuple[Stretch, bytes]],
    limits: Limits,
) -> None:
    has_moved, last_key = np.zeros(problem.n_features, dtype=bool), b""

    for count, (stretch, sets_key) in enumerate(stretches, start=1):
        checkpoint()
        if limits.max_features < UNLIMITED:
            has_moved[stretch.moving] = True
            if too_many_features(limits, int(np.count_nonzero(has_moved))):
                record.stop_reason = StopReason.MAX_FEATURES
                return
        start, record.end = record.end, record.end + stretch.duration
        if sets_key != last_key and record.end > start:
            record.knots.append(count - 1)
            last_key = sets_key
        record.stretches.append(stretch)
        record.starts.append(start)
        if count % CHECKPOINT_EVERY == 0:
            record.checkpoints.append(state.coefs.copy())

        explained = explained_share(problem, state) if limits.max_explained < math.inf else 0.0
        if limit := limit_reached(limits, record.end, explained, count):
            record.stop_reason = REASONS[limit]
            if limit == MAX_EXPLAINED:
                share = _share_to_goal(problem, state, stretch, limits.max_explained * problem.yy)
                record.end = start + stretch.duration * share
            if record.end >= limits.t_max:
                record.end, record.stop_reason = limits.t_max, StopReason.T_MAX
            return


def _share_to_goal(problem: LeastSquares, state: State, stretch: Stretch, goal: float) -> float:
    """Where in the last stretch the explained part of `yy` reached `goal`."""
    from scipy.optimize import brentq

    def surplus(share: float) -> float:
        coefs = state.coefs.copy()
        coefs[stretch.moving] += (share ** np.arange(len(stretch.change)) - 1) @ stretch.change
        return float(coefs @ (problem.xy - problem.gradient(coefs))) - goal

    return float(brentq(surplus, 0, 1, xtol=1e-15)) if surplus(0) < 0 < surplus(1) else 1.0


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
        self._record, self._covariance = record, problem.covariance
        self._starts = (1 - momentum) * np.array(record.starts)
        end = t_max if record.stop_reason == StopReason.T_MAX else (1 - momentum) * record.end
        # Rounding can leave a last stretch, or after rescaling any other, with no time of its own.
        self._n_stretches = max(int(np.searchsorted(self._starts, end)), min(len(self._starts), 1))
        times = np.unique(np.concatenate([[0.0], self._starts[record.knots], [end]]))
        super().__init__(
            problem, times, record.stop_reason, alpha=alpha, momentum=momentum, label=label
        )

    @cached_property
    def events(self) -> Events:
        stretches = [self._record.stretches[i] for i in self._locate(self.times[:-1])]
        events: list[Event] = []
        for time, (old, new) in zip(self.times[1:-1].tolist(), pairwise(stretches), strict=True):
            old_roles, new_roles = self._roles(old), self._roles(new)
            for d in np.flatnonzero(old_roles != new_roles).tolist():
                before, after = _SET_NAMES[old_roles[d]], _SET_NAMES[new_roles[d]]
                events.append(Event(time, EventKind(f"leaves_{before}"), d, before, after))
            if new.leader != old.leader:
                events.append(Event(time, EventKind.NEW_MAXIMUM, new.leader, "free", "free"))
        return Events(events, self._names)

    @cached_property
    def branch_points(self) -> Floats:
        return branch_points(self, self._covariance) if self.alpha < 1 else np.empty(0)

    def _coefs_at(self, times: Floats) -> Floats:
        record, values = self._record, np.zeros((len(times), self.problem.n_features))
        coefs, reached = record.checkpoints[0].copy(), 0
        for index, rows, x in self._visit(times):
            if index // CHECKPOINT_EVERY > reached // CHECKPOINT_EVERY:
                coefs = record.checkpoints[index // CHECKPOINT_EVERY].copy()
                reached = index - index % CHECKPOINT_EVERY
            for passed in record.stretches[reached:index]:
                coefs[passed.moving] += passed.change.sum(axis=0)
            stretch, reached = record.stretches[index], index
            values[rows] = coefs
            values[rows[:, None], stretch.moving] += _evaluate(stretch.change, x)
        return values

    def _velocity_at(self, times: Floats) -> Floats:
        values = np.zeros((len(times), self.problem.n_features))
        for index, rows, x in self._visit(times):
            stretch = self._record.stretches[index]
            values[rows[:, None], stretch.moving] = _velocity(stretch, x) / (1 - self.momentum)
        return values

    def _weights_at(self, times: Floats) -> Floats:
        values = np.zeros((len(times), self.problem.n_features))
        for index, rows, x in self._visit(times):
            stretch = self._record.stretches[index]
            free, coupled = np.split(stretch.moving, [stretch.n_free])
            values[rows[:, None], free] = 1.0
            values[rows[:, None], coupled] = self._coupled_weights(stretch, x)
        return values

    def _sets_at(self, time: float) -> Sets:
        roles = np.full(self.problem.n_features, INACTIVE, dtype=np.int8)
        for index, _, _ in self._visit(np.array([time])):
            roles = self._roles(self._record.stretches[index])
        return Sets(*(np.flatnonzero(roles == role) for role in (FREE, COUPLED, INACTIVE)))

    def _coupled_weights(self, stretch: Stretch, x: Floats) -> Floats:
        if stretch.weights is not None:
            weights = _evaluate(stretch.weights, x)
        else:
            speed, alpha = np.abs(_velocity(stretch, x)), self.alpha
            # The fastest variable is the leader, and its |η| gives that of the coupled ones.
            eta = 1.0 if alpha == 1 else alpha * (1 - alpha + speed.max(axis=1, keepdims=True))
            weights = speed[:, stretch.n_free :] / eta
        return np.clip(weights, 0.0, 1.0)  # events keep them inside, but for rounding

    def _roles(self, stretch: Stretch) -> NDArray[np.int8]:
        roles = np.full(self.problem.n_features, INACTIVE, dtype=np.int8)
        roles[stretch.moving] = COUPLED
        roles[stretch.moving[: stretch.n_free]] = FREE
        return roles

    def _locate(self, times: Floats) -> Indices:
        return np.searchsorted(self._starts[: self._n_stretches], times, side="right") - 1

    def _visit(self, times: Floats) -> Iterator[tuple[int, Indices, Floats]]:
        """In order, each stretch that holds some of `times`: its index, which ones, and their x."""
        if not self._n_stretches or not len(times):
            return
        order = np.argsort(times)
        indices, firsts = np.unique(self._locate(times[order]), return_index=True)
        for index, rows in zip(indices.tolist(), np.split(order, firsts[1:]), strict=True):
            duration = (1 - self.momentum) * self._record.stretches[index].duration
            yield index, rows, np.minimum((times[rows] - self._starts[index]) / duration, 1.0)


def _evaluate(polynomial: Floats, x: Floats) -> Floats:
    return np.vander(x, len(polynomial), increasing=True) @ polynomial


def _velocity(stretch: Stretch, x: Floats) -> Floats:
    powers = np.arange(1, len(stretch.change))[:, None]
    return _evaluate(powers * stretch.change[1:], x) / stretch.duration
