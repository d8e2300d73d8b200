"""Collecting a solver's stretches until the flow ends or a limit is met."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from egflow._support.arrays import Floats
from egflow._support.interrupt import checkpoint, uninterrupted
from egflow.errors import SolverError
from egflow.flow._state import State, Stretch
from egflow.path import StopReason
from egflow.problem import LeastSquares

# Stretches hold only what moves. The whole of β is kept at the start of every so many.
CHECKPOINT_EVERY = 32


class Limits(NamedTuple):
    time: float  # on the clock without momentum
    max_features: int | None
    explained: float  # how much of `yy`
    max_steps: int


class TooManyPiecesError(SolverError):
    """The flow foresees that it cannot end within `max_steps`."""


@dataclass
class Record:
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
) -> Record:
    """`stretches` must update `state` before it yields each one."""
    record = Record(checkpoints=[state.coefs.copy()])
    try:
        # Ctrl-C is held once for the whole flow, which is cheaper than once for each kernel.
        uninterrupted(_collect, record, problem, state, stretches, limits)
    except SolverError as error:
        if not record.stretches:
            raise
        # What came before is sound, and is usually all but the last digits of the fit.
        is_long = isinstance(error, TooManyPiecesError)
        record.stop_reason = StopReason.MAX_STEPS if is_long else StopReason.ROUNDING
        record.obstacle = str(error)
    return record


def _collect(
    record: Record,
    problem: LeastSquares,
    state: State,
    stretches: Iterator[tuple[Stretch, bytes]],
    limits: Limits,
) -> None:
    has_moved, last_key = np.zeros(problem.n_features, dtype=bool), b""
    goal = limits.explained

    for count, (stretch, sets_key) in enumerate(stretches, start=1):
        checkpoint()
        if limits.max_features is not None:
            has_moved[stretch.moving] = True
            if np.count_nonzero(has_moved) > limits.max_features:
                record.stop_reason = StopReason.MAX_FEATURES
                break
        start, record.end = record.end, record.end + stretch.duration
        if sets_key != last_key and record.end > start:
            record.knots.append(count - 1)
            last_key = sets_key
        record.stretches.append(stretch)
        record.starts.append(start)
        if count % CHECKPOINT_EVERY == 0:
            record.checkpoints.append(state.coefs.copy())

        if goal < math.inf and state.coefs @ (problem.xy + state.residual) >= goal:
            record.end = start + stretch.duration * _share_to_goal(problem, state, stretch, goal)
            record.stop_reason = StopReason.MAX_EXPLAINED
        if record.end >= limits.time:
            record.end, record.stop_reason = limits.time, StopReason.T_MAX
        if record.stop_reason == StopReason.CONVERGED and count >= limits.max_steps:
            record.stop_reason = StopReason.MAX_STEPS
        if record.stop_reason != StopReason.CONVERGED:
            break


def _share_to_goal(problem: LeastSquares, state: State, stretch: Stretch, goal: float) -> float:
    """Where in the last stretch the explained part of `yy` reached `goal`."""

    def surplus(share: float) -> float:
        coefs = state.coefs.copy()
        coefs[stretch.moving] += (share ** np.arange(len(stretch.change)) - 1) @ stretch.change
        return float(coefs @ (problem.xy - problem.gradient(coefs))) - goal

    return float(brentq(surplus, 0, 1, xtol=1e-15)) if surplus(0) < 0 < surplus(1) else 1.0
