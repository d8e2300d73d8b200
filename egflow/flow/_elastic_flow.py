"""The event loop of elastic gradient flow: choose the sets, follow a piece to an event, repeat."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from egflow._kernels.covariance import Sigma
from egflow._kernels.limits import (
    Limits,
)
from egflow._support.arrays import Floats
from egflow.errors import SolverError
from egflow.flow._choose_sets import SetChooser
from egflow.flow._cycles import CycleWatch
from egflow.flow._events import FINISHED, NO_EVENT, STALLED, advance
from egflow.flow._span import DEPENDENT, ONLY_ROUNDING_LEFT
from egflow.flow._state import FREE, ChosenSets, Piece, Rules, State, Stretch, tie_width
from egflow.problem import LeastSquares

# Events that take no time are first tried as they come, to settle ties of second order. If the
# sets still flicker, the guards' slack is widened step by step to get past the spot.
_FREE_STALLS, _MAX_STALLS = 4, 16
# After so many pieces with the same sets, we ask whether the flow is getting anywhere.
_LONG_SEGMENT = 40
# Exact pieces grow fourfold, so along a flat direction so many can already go very far.
_GROWN_SEGMENT = 8
# What is flatter is lost in the error of a series, or for the exact method in that of Σ.
_LEAST_CURVATURE = {False: 1e-9, True: DEPENDENT / 10}


class Method(Protocol):
    """A way to solve the flow while the sets stay as they are."""

    exact: bool

    def piece(self, state: State, sets: ChosenSets, horizon: float, age: int) -> Piece:
        """The next piece, at most `horizon` long, after `age` pieces with the same sets."""

    def accept(self, piece: Piece, share: float) -> Floats | None:
        """The flow took `share` of the piece. Return its coupled weights, unless β implies them."""


def elastic_stretches(
    problem: LeastSquares,
    sigma: Sigma,
    state: State,
    method: Method,
    alpha: float,
    tol: float,
    limits: Limits,
) -> Iterator[tuple[Stretch, bytes]]:
    """Carry `state` to the end of the flow, yielding each stretch with a key to its sets."""
    sizes, norms = np.abs(state.pull), np.sqrt(np.abs(sigma.variances))
    leader, top = int(sizes.argmax()), float(sizes.max())
    rules = Rules(alpha, top, tol * top, method.exact)
    state.role[sizes >= alpha * top - tie_width(top, alpha, top)] = FREE
    chooser = SetChooser(problem.covariance, sigma, rules)
    cycles = CycleWatch(problem, state, rules, limits)
    horizon = top / (alpha + (1 - alpha) * top) / float(norms[leader]) ** 2
    outcome, fall, stalls, age = STALLED, math.nan, 0, 0
    pieces, time, least_curvature = 0, 0.0, _LEAST_CURVATURE[method.exact]
    first_suspect = _GROWN_SEGMENT if method.exact else _LONG_SEGMENT

    while outcome != FINISHED:
        if outcome != NO_EVENT:
            sets = chooser.choose(state, leader, fall)
            sets_key, age = state.role.tobytes() + int(sets.leader).to_bytes(8), 0
        piece = method.piece(state, sets, horizon, age)
        if age >= first_suspect and _curvature(piece, sets, norms) < least_curvature:
            raise SolverError(ONLY_ROUNDING_LEFT)
        patience = 4.0 ** max(stalls - _FREE_STALLS, 0)
        moving, n_free, watch = sets.moving, sets.n_free, chooser.watch(state, piece)
        outcome, share, change, leader, fall = advance(
            state, norms, moving, n_free, sets.leader, piece, watch, rules, patience
        )
        stalls = stalls + 1 if outcome == STALLED else 0
        if stalls > _MAX_STALLS:
            raise SolverError(
                "rounding errors hide which set a variable belongs to. "
                "Standardise the columns, drop nearly dependent ones or raise tol"
            )
        duration, age = share * piece.length, age + 1
        # A piece costs little more for being too long, and a whole new one for being too short.
        horizon = 4 * duration if outcome == NO_EVENT else max(3 * duration, 0.8 * piece.length)
        if duration > 0:
            weights = method.accept(piece, share)
            yield Stretch(duration, moving, n_free, sets.leader, change, weights), sets_key
            pieces, time = pieces + 1, time + duration
            if outcome != FINISHED and (outcome != NO_EVENT or age >= _LONG_SEGMENT):
                cycles.note(sets_key, leader, pieces, time)


def _curvature(piece: Piece, sets: ChosenSets, norms: Floats) -> float:
    """vᵀΣv in the direction v that the coefficients take, as a share of the most it could be."""
    reach = norms[sets.moving] @ np.abs(piece.change[1])
    return float(-(piece.change[1] / reach) @ (piece.pull[1, sets.moving] / reach))
