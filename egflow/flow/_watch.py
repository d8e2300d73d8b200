"""The events of variables that are tied to the threshold, or the maximum, through other ones."""

import numpy as np

from egflow._support.arrays import Mask
from egflow.flow._state import (
    COUPLED,
    FREE,
    INACTIVE,
    LEADER,
    Piece,
    Rules,
    State,
    Watch,
    near_width,
    tie_width,
)
from egflow.flow._threshold import Outcome, Threshold

# A tie is broken only well outside the width within which it is made, or the two would alternate.
PARTING = 4


class LooseVariables:
    """The members of a threshold that no condition of their own keeps exactly in place.

    A held one is released when its ramp is no longer saturated. And if the dependence is not
    exact, any of them drifts, and is let go when its gradient is no longer near the tie.
    """

    def __init__(self, threshold: Threshold, outcome: Outcome, is_off: Mask, rules: Rules) -> None:
        members, basis = threshold.members, outcome.span.basis
        is_loose = outcome.span.holds.copy()
        is_loose[basis], is_loose[outcome.leader] = is_off[members[basis]], False
        loose = np.flatnonzero(is_loose)
        self.variables, self._leader, self._rules = members[loose], members[outcome.leader], rules
        self._basis, self._coordinates = members[basis], outcome.span.coordinates[loose]
        at_top = loose >= threshold.n_open
        self._ratio = np.where(at_top, 1.0, rules.alpha)

        is_loose[outcome.coupled] = False
        held = np.flatnonzero(is_loose)
        self._margins = -outcome.ramps[held]
        is_free = np.append(outcome.role == FREE, np.zeros(len(members), dtype=bool))[held]
        self._margins[is_free] *= -1
        self._margins[is_free, -1] -= 1
        self._variables = np.concatenate([members[held], self.variables, self.variables])
        self._becomes = np.concatenate(
            [
                np.where(held < threshold.n_open, COUPLED, LEADER),
                np.where(at_top, LEADER, FREE),
                np.where(at_top, FREE, INACTIVE),
            ]
        )

    def watch(self, state: State, piece: Piece) -> Watch:
        """The guards over one piece. Also takes rounding errors out of the ties."""
        rules, pull = self._rules, piece.pull
        top = pull[:, self._leader, None] * np.sign(pull[0, self._leader])
        sign = np.sign(pull[0, self.variables])
        drift = pull[:, self.variables] * sign - self._ratio * top
        if rules.exact:
            tied = np.abs(drift[0]) <= tie_width(top[0, 0], rules.alpha, rules.first_top)
            state.pull[self.variables] -= tied * sign * drift[0]
        else:
            of_basis = pull[:, self._basis] * np.sign(pull[0, self._basis])
            drift -= (of_basis - rules.alpha * top) @ self._coordinates.T
            drift[0] = 0.0
        floor = near_width(0.0, rules)
        allowed = PARTING * (near_width(1.0, rules) - floor) * top
        allowed[0] += PARTING * floor

        n_held, n_terms = len(self._margins), max(len(pull), len(piece.speeds))
        polynomials = np.zeros((n_terms, len(self._variables)))
        polynomials[: len(piece.speeds), :n_held] = (
            piece.speeds @ self._margins.T / piece.speeds[0, -1]
        )
        polynomials[: len(drift), n_held:] = (allowed + np.hstack([-drift, drift])) / allowed[0]
        return Watch(polynomials, self._variables, self._becomes)
