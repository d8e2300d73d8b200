"""Choosing the free, coupled and inactive sets at an event.

While the columns on the threshold and at the maximum are independent, a compiled search does it,
with a factor that it carries from event to event. Otherwise `_threshold` does.
"""

import numpy as np

from egflow._compiled.jit import kernel, subroutine
from egflow._support.arrays import Floats, Indices
from egflow.errors import SolverError
from egflow.flow import _speeds
from egflow.flow._fall_rate import settle
from egflow.flow._sigma import Sigma
from egflow.flow._state import (
    COUPLED,
    FREE,
    INACTIVE,
    Choice,
    Piece,
    Rules,
    State,
    Watch,
    near_width,
    tie_width,
)
from egflow.flow._threshold import Outcome, Threshold
from egflow.flow._watch import LooseVariables
from egflow.problem import Covariance

# With less than this share of a column's variance outside the span of others, rounding in an
# updated factor could hide that it depends on them.
WARY = 1e-8

_NO_ROWS = np.empty((0, 0))
_NO_WATCH = Watch(_NO_ROWS, np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp))


class SetChooser:
    """Chooses the sets event after event."""

    def __init__(self, covariance: Covariance, sigma: Sigma, rules: Rules) -> None:
        self._covariance, self._sigma, self._rules = covariance, sigma, rules
        self._last = Choice(np.empty(0, dtype=np.intp), 0, -1, np.empty(0), _NO_ROWS, _NO_ROWS)
        self._loose: LooseVariables | None = None

    def choose(self, state: State, leader: int, fall: float) -> Choice:
        """Settle `state.role` and `leader`, which are guesses. `fall` is the last μ, or NaN."""
        near = self._near_width(state, leader)
        choice = None if self._loose else self._independent(state, leader, fall, near, WARY)
        self._last = choice or self._dependent(state, leader, fall, near)
        return self._last

    def watch(self, state: State, piece: Piece) -> Watch:
        return self._loose.watch(state, piece) if self._loose else _NO_WATCH

    def _near_width(self, state: State, leader: int) -> float:
        rules, last, level = self._rules, self._last, abs(state.residual.item(leader))
        if rules.exact:
            return near_width(level, rules)
        # A series lets the coupled gradients stray, and with them all that depends on them.
        basis = last.moving[last.n_free : len(last.moving) - len(last.ramps)]
        strayed = np.abs(np.abs(state.residual[basis]) - rules.alpha * level).max(initial=0.0)
        narrowest = min(rules.alpha, 1 - rules.alpha) * level
        return near_width(level, rules) + min(10 * float(strayed), 1e-3 * narrowest)

    def _independent(
        self, state: State, leader: int, fall: float, near: float, wary: float
    ) -> Choice | None:
        last = self._last
        coupled = last.moving[last.n_free : 0 if len(last.response) else None]
        moving, n_free, leader, factor = _choose(
            self._sigma, state, coupled, last.factor, leader, fall, self._rules, near, wary
        )
        return None if leader < 0 else Choice(moving, n_free, leader, factor, _NO_ROWS, _NO_ROWS)

    def _dependent(self, state: State, leader: int, fall: float, near: float) -> Choice:
        rules, role, size = self._rules, state.role, np.abs(state.residual)
        if size.max() > size[leader] + near:
            leader = int(size.argmax())
        excess = size - rules.alpha * size[leader]
        is_open = (np.abs(excess) <= near) | ((role == COUPLED) & ~state.loose)
        at_top = np.flatnonzero(size >= size[leader] - near)
        threshold = Threshold(
            self._covariance, state.residual, np.flatnonzero(is_open), at_top, rules.alpha
        )
        tie = tie_width(size[leader], rules.alpha, rules.first_level)
        is_off = np.abs(excess) > tie
        # Coupled variables are off too once a maximum that was only nearly tied has taken the lead.
        parted = is_off & (state.loose | (role == COUPLED))
        parted &= ~is_open | (threshold.independent and rules.exact)
        role[parted] = np.where(excess[parted] > 0, FREE, INACTIVE)
        state.loose[:], self._loose = False, None
        if threshold.independent and (choice := self._independent(state, leader, fall, 0.0, 0.0)):
            return choice

        guess = role[threshold.members[: threshold.n_open]]
        position = threshold.n_open + int(np.searchsorted(at_top, leader))
        outcome = threshold.settle(guess, position, fall)
        if outcome is None:
            raise SolverError(
                "the columns on the threshold are too close to dependent for double precision"
            )
        role[~is_open] = np.where(excess[~is_open] > 0, FREE, INACTIVE)
        role[is_open] = outcome.role
        is_off = np.abs(size - rules.alpha * size[threshold.members[outcome.leader]]) > tie
        loose = LooseVariables(threshold, outcome, is_off & rules.exact, rules)
        state.loose[loose.variables] = True
        self._loose = loose if len(loose.variables) else None
        return _choice_of(threshold, outcome, state)


def _choice_of(threshold: Threshold, outcome: Outcome, state: State) -> Choice:
    coupled, leader = threshold.members[outcome.coupled], int(threshold.members[outcome.leader])
    rank, sign = len(outcome.span.basis), np.sign(state.residual[coupled])
    ramps = outcome.ramps[outcome.coupled[rank:]]
    targets = np.zeros((len(coupled), len(coupled) + 2))
    targets[:rank, :rank] = np.diag(-sign[:rank])
    targets[:rank, -2] = threshold.alpha * np.sign(state.residual[leader])
    targets[rank:, -1] = ramps[:, -1]
    response = np.ascontiguousarray(sign[:, None] * np.linalg.solve(outcome.system, targets))
    free = np.flatnonzero(state.role == FREE)
    return Choice(np.append(free, coupled), len(free), leader, np.empty(0), ramps, response)


@kernel
def _choose(
    sigma: Sigma,
    state: State,
    coupled: Indices,
    factor: Floats,
    leader: int,
    fall: float,
    rules: Rules,
    near: float,
    wary: float,
) -> tuple[Indices, int, int, Floats]:
    """The first fields of a Choice. On failure the leader is −1 and the roles are untouched."""
    residual, role, speed, alpha = state.residual, state.role, state.speed, rules.alpha
    for d in range(len(role)):
        cap = alpha + (1 - alpha) * abs(residual[d])
        speed[d] = cap if role[d] == FREE else 0.0 if role[d] == INACTIVE else min(speed[d], cap)
    variables, n_open = _candidates(state, coupled, leader, rules, near)
    if n_open < 0:
        return coupled, 0, -1, factor
    program = _speeds.build(sigma, state, variables, n_open, alpha, abs(residual[leader]))
    slowest = settle(program, factor, len(coupled), fall, wary)
    if slowest < 0:
        return coupled, 0, -1, factor

    for j in range(n_open):
        role[variables[j]] = program.entries[j].role
    moving, n_free, n_coupled = np.empty(len(role), dtype=np.intp), 0, program.basis[-1]
    for d in range(len(role)):
        if role[d] == FREE:
            moving[n_free] = d
            n_free += 1
    for i in range(n_coupled):
        moving[n_free + i] = variables[program.basis[i]]
    return moving[: n_free + n_coupled].copy(), n_free, variables[slowest], program.factor


@subroutine
def _candidates(
    state: State, coupled: Indices, leader: int, rules: Rules, near: float
) -> tuple[Indices, int]:
    """The variables on the threshold, `coupled` first; then the maxima. And how many are on it.

    That number is −1 if another variable is `near` either, which hints at a nearly dependent one.
    """
    residual, role, level = state.residual, state.role, abs(state.residual[leader])
    threshold, tie = rules.alpha * level, tie_width(level, rules.alpha, rules.first_level)
    variables, listed = np.empty(len(role), dtype=np.intp), np.zeros(len(role))
    for i in range(len(coupled)):
        variables[i], listed[coupled[i]] = coupled[i], 1
    size, listed[leader] = len(coupled), 1
    for d in range(len(role)):
        if not listed[d] and (role[d] == COUPLED or abs(abs(residual[d]) - threshold) <= tie):
            variables[size], listed[d] = d, 1
            size += 1
    n_open, variables[size] = size, leader
    size += 1
    for d in range(len(role)):
        if not listed[d] and role[d] == FREE and abs(residual[d]) >= level - tie:
            variables[size] = d
            size += 1
        elif (
            not listed[d]
            and min(abs(abs(residual[d]) - threshold), abs(level - abs(residual[d]))) < near
        ):
            n_open = -1
    return variables[:size], n_open
