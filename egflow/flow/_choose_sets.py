"""Choosing the free, coupled and inactive sets at an event.

While the columns on the threshold and at the maximum are independent, a compiled search does it,
with a factor that it carries from event to event. Otherwise `_threshold` does.
"""

import numpy as np

from egflow._kernels.covariance import Sigma
from egflow._kernels.jit import jitable, kernel
from egflow._support.arrays import Floats, Indices
from egflow.errors import SolverError
from egflow.flow import _speeds
from egflow.flow._fall_rate import settle
from egflow.flow._state import (
    COUPLED,
    FREE,
    INACTIVE,
    ChosenSets,
    Piece,
    Rules,
    State,
    Watch,
    near_width,
    stray_width,
    tie_width,
)
from egflow.flow._threshold import Outcome, Threshold
from egflow.flow._watch import LooseVariables
from egflow.problem import Covariance

# With less than this share of a column's variance outside the span of others, rounding in an
# updated factor could hide that it depends on them.
WARY = 1e-8

_NO_ROWS = np.empty((0, 0))
_NO_SETS = ChosenSets(np.empty(0, dtype=np.intp), 0, -1, np.empty(0), _NO_ROWS, _NO_ROWS)
_NO_WATCH = Watch(_NO_ROWS, np.empty(0, dtype=np.intp), np.empty(0, dtype=np.intp))


class SetChooser:
    """Chooses the sets event after event."""

    def __init__(self, covariance: Covariance, sigma: Sigma, rules: Rules) -> None:
        self._covariance, self._sigma, self._rules = covariance, sigma, rules
        self._last = _NO_SETS
        self._loose: LooseVariables | None = None

    def choose(self, state: State, leader: int, fall: float) -> ChosenSets:
        """Settle `state.role` and `leader`, which are guesses. `fall` is the last μ, or NaN."""
        stray = 0.0 if self._rules.exact else self._stray(state, leader)
        sets = None if self._loose else self._independent(state, leader, fall, stray, WARY)
        self._last = sets or self._dependent(state, leader, fall, stray)
        return self._last

    def watch(self, state: State, piece: Piece) -> Watch:
        return self._loose.watch(state, piece) if self._loose else _NO_WATCH

    def _stray(self, state: State, leader: int) -> float:
        """A series lets the coupled gradients stray, and with them all that depends on them."""
        alpha, last, top = self._rules.alpha, self._last, abs(state.pull[leader])
        basis = last.moving[last.n_free : len(last.moving) - len(last.ramps)]
        return stray_width(np.abs(state.pull[basis]) - alpha * top, alpha, top)

    def _independent(
        self, state: State, leader: int, fall: float, stray: float, wary: float
    ) -> ChosenSets | None:
        last = self._last
        coupled = last.moving[last.n_free : 0 if len(last.response) else None]
        moving, n_free, leader, factor = _choose(
            self._sigma, state, coupled, last.factor, leader, fall, self._rules, stray, wary
        )
        return (
            None if leader < 0 else ChosenSets(moving, n_free, leader, factor, _NO_ROWS, _NO_ROWS)
        )

    def _dependent(self, state: State, leader: int, fall: float, stray: float) -> ChosenSets:
        rules, role, size = self._rules, state.role, np.abs(state.pull)
        near = near_width(size[leader], rules) + stray
        if size.max() > size[leader] + near:
            leader = int(size.argmax())
        excess = size - rules.alpha * size[leader]
        is_open = (np.abs(excess) <= near) | ((role == COUPLED) & ~state.loose)
        at_top = np.flatnonzero(size >= size[leader] - near)
        threshold = Threshold(
            self._covariance, state.pull, np.flatnonzero(is_open), at_top, rules.alpha
        )
        tie = tie_width(size[leader], rules.alpha, rules.first_top)
        are_apart = threshold.independent and rules.exact  # so that a near tie is no tie
        if are_apart and size.max() > size[leader] + tie:
            leader = int(size.argmax())
            excess = size - rules.alpha * size[leader]
        is_off = np.abs(excess) > tie
        # Coupled variables are off too once a maximum that was only nearly tied has taken the lead.
        parted = is_off & (are_apart | (~is_open & (state.loose | (role == COUPLED))))
        role[parted] = np.where(excess[parted] > 0, FREE, INACTIVE)
        state.loose[:], self._loose = False, None
        if parted[self._last.moving[self._last.n_free :]].any():
            self._last = _NO_SETS  # its factor holds variables that are no longer coupled
        if threshold.independent and (sets := self._independent(state, leader, fall, 0.0, 0.0)):
            return sets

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
        return _sets_of(threshold, outcome, state)


def _sets_of(threshold: Threshold, outcome: Outcome, state: State) -> ChosenSets:
    coupled, leader = threshold.members[outcome.coupled], int(threshold.members[outcome.leader])
    rank, sign = len(outcome.span.basis), np.sign(state.pull[coupled])
    ramps = outcome.ramps[outcome.coupled[rank:]]
    targets = np.zeros((len(coupled), len(coupled) + 2))
    targets[:rank, :rank] = np.diag(-sign[:rank])
    targets[:rank, -2] = threshold.alpha * np.sign(state.pull[leader])
    targets[rank:, -1] = ramps[:, -1]
    response = np.ascontiguousarray(sign[:, None] * np.linalg.solve(outcome.system, targets))
    free = np.flatnonzero(state.role == FREE)
    return ChosenSets(np.append(free, coupled), len(free), leader, np.empty(0), ramps, response)


@kernel
def _choose(
    sigma: Sigma,
    state: State,
    coupled: Indices,
    factor: Floats,
    leader: int,
    fall: float,
    rules: Rules,
    stray: float,
    wary: float,
) -> tuple[Indices, int, int, Floats]:
    """The first fields of a ChosenSets. On failure the leader is −1 and the roles are untouched."""
    pull, role, speed, alpha = state.pull, state.role, state.speed, rules.alpha
    for d in range(len(role)):
        full_speed = alpha + (1 - alpha) * abs(pull[d])
        if role[d] == COUPLED:
            speed[d] = min(speed[d], full_speed)
        else:
            speed[d] = full_speed if role[d] == FREE else 0.0
    near = near_width(abs(pull[leader]), rules) + stray if wary else 0.0
    variables, n_open = _candidates(state, coupled, leader, rules, near)
    if n_open < 0:
        return coupled, 0, -1, factor
    program = _speeds.build(sigma, state, variables, n_open, alpha, abs(pull[leader]))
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


@jitable(allocates=True)
def _candidates(
    state: State, coupled: Indices, leader: int, rules: Rules, near: float
) -> tuple[Indices, int]:
    """The variables on the threshold, `coupled` first; then the maxima. And how many are on it.

    That number is −1 if another variable is `near` either, which hints at a nearly dependent one.
    """
    pull, role, top = state.pull, state.role, abs(state.pull[leader])
    threshold, tie = rules.alpha * top, tie_width(top, rules.alpha, rules.first_top)
    variables, listed = np.empty(len(role), dtype=np.intp), np.zeros(len(role))
    for i in range(len(coupled)):
        variables[i], listed[coupled[i]] = coupled[i], 1
    size, listed[leader] = len(coupled), 1
    for d in range(len(role)):
        if not listed[d] and (role[d] == COUPLED or abs(abs(pull[d]) - threshold) <= tie):
            variables[size], listed[d] = d, 1
            size += 1
    n_open, variables[size] = size, leader
    size += 1
    for d in range(len(role)):
        if not listed[d] and role[d] == FREE and abs(pull[d]) >= top - tie:
            variables[size] = d
            size += 1
        elif not listed[d] and min(abs(abs(pull[d]) - threshold), abs(top - abs(pull[d]))) < near:
            n_open = -1
    return variables[:size], n_open
