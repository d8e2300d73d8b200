"""The event loop of elastic gradient flow: choose the sets, follow a piece to an event, repeat."""

import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np

from egflow._kernels.covariance import Sigma
from egflow._kernels.limits import Limits
from egflow._kernels.tolerances import DEPENDENT_PIVOT
from egflow._support.arrays import Floats
from egflow.errors import SolverError
from egflow.flow._active_set import ElasticSetChooser
from egflow.flow._cycles import CycleDetector
from egflow.flow._events import FINISHED, NO_EVENT, STALLED, advance
from egflow.flow._linalg import ONLY_ROUNDING_LEFT
from egflow.flow._state import FREE, ChosenSets, FlowSettings, FlowStep, Piece, State, tie_width
from egflow.problem import LeastSquares

# Events that take no time are first accepted as they come, which resolves ties of second order.
# If the sets still chatter, each further one widens the event functions' slack fourfold. At the
# last that is 4¹² times 1e-13, and so beyond the width of a near tie.
_PLAIN_STALLS, _MAX_STALLS = 4, 16
# After so many pieces with the same sets, check that the flow still makes progress.
_LONG_SEGMENT = 40
# Exact pieces grow fourfold, so along a direction of no curvature so many already go very far.
_GROWN_SEGMENT = 8
# A smaller relative curvature is lost in the error of the Magnus method, whose default tolerance
# is 1e-10, or for the exact method in the rounding of Σ.
_MIN_CURVATURE = {False: 1e-9, True: DEPENDENT_PIVOT / 10}


class Method(Protocol):
    """A way to solve the flow while the sets stay as they are."""

    exact: bool

    def piece(self, state: State, sets: ChosenSets, horizon: float, age: int) -> Piece:
        """The next piece, at most `horizon` long, after `age` pieces with the same sets."""

    def accept(self, piece: Piece, fraction: float) -> Floats | None:
        """The flow took this `fraction` of the piece. Return its coupled weights, or None.

        None means that the change of β implies them.
        """


def elastic_steps(
    problem: LeastSquares,
    sigma: Sigma,
    state: State,
    method: Method,
    alpha: float,
    tol: float,
    limits: Limits,
) -> Iterator[tuple[FlowStep, bytes]]:
    """Carry `state` to the end of the flow, yielding each step with a key to its sets."""
    sizes, norms = np.abs(state.neg_grad), np.sqrt(np.abs(sigma.variances))
    max_index, grad_max = int(sizes.argmax()), float(sizes.max())
    settings = FlowSettings(alpha, grad_max, tol * grad_max, method.exact)
    state.role[sizes >= alpha * grad_max - tie_width(grad_max, alpha, grad_max)] = FREE
    chooser = ElasticSetChooser(problem.covariance, sigma, state, settings)
    cycles = CycleDetector(problem, state, settings, limits)
    # The time in which r_m would vanish, if m alone moved at its first speed.
    horizon = grad_max / (alpha + (1 - alpha) * grad_max) / float(norms[max_index]) ** 2
    outcome, mu, stalls, age = STALLED, math.nan, 0, 0
    pieces, time, min_curvature = 0, 0.0, _MIN_CURVATURE[method.exact]
    first_checked = _GROWN_SEGMENT if method.exact else _LONG_SEGMENT
    fields = tuple(state), tuple(settings)

    while outcome != FINISHED:
        if outcome != NO_EVENT:
            sets = chooser.choose(max_index, mu)
            sets_key, age = state.role.tobytes() + int(sets.max_index).to_bytes(8), 0
        piece = method.piece(state, sets, horizon, age)
        if age >= first_checked and _curvature(piece, sets, norms) < min_curvature:
            raise SolverError(ONLY_ROUNDING_LEFT)
        slack_factor = 4.0 ** max(stalls - _PLAIN_STALLS, 0)
        moving, n_free, m = sets.moving, sets.n_free, sets.max_index
        extra, change = chooser.extra_events(piece), np.empty(piece.change.shape)
        outcome, fraction, n_terms, max_index, mu = advance(
            *fields, tuple(piece), tuple(extra), norms, moving, n_free, m, slack_factor, change
        )
        stalls = stalls + 1 if outcome == STALLED else 0
        if stalls > _MAX_STALLS:
            raise SolverError(
                "rounding errors hide which set a variable belongs to. "
                "Standardise the columns, drop nearly dependent ones or raise tol"
            )
        duration, age = fraction * piece.length, age + 1
        # A piece costs little more for being too long, and a whole new one for being too short.
        horizon = 4 * duration if outcome == NO_EVENT else max(3 * duration, 0.8 * piece.length)
        if duration > 0:
            weights = method.accept(piece, fraction)
            change = change[:n_terms].copy()
            step = FlowStep(duration, moving, n_free, m, change, weights, chooser.assumes_exact_tie)
            yield step, sets_key
            pieces, time = pieces + 1, time + duration
            if outcome != FINISHED and (outcome != NO_EVENT or age >= _LONG_SEGMENT):
                cycles.note(sets_key, max_index, pieces, time)


def _curvature(piece: Piece, sets: ChosenSets, norms: Floats) -> float:
    """vᵀΣv / (Σ_d ‖x_d‖ |v_d|)² for v = β′: the curvature as a fraction of its upper bound."""
    norm = norms[sets.moving] @ np.abs(piece.change[1])
    return float(-(piece.change[1] / norm) @ (piece.neg_grad[1, sets.moving] / norm))
