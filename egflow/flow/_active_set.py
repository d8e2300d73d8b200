"""Choosing the free, coupled and inactive sets at an event.

While the columns on the threshold and at the maximum are independent, the quadratic program of
`_qp` does it, with a Cholesky factor that is updated from event to event. Otherwise the regularised
switches of `_degenerate` do.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numpy as np

from egflow._kernels.covariance import Sigma, charge
from egflow._kernels.jit import jitable, kernel, run_kernel
from egflow._kernels.tolerances import DOUBTFUL_PIVOT
from egflow._support.arrays import Floats, Indices
from egflow.flow import _qp
from egflow.flow._degenerate import DegenerateVariables, SetSolution, Threshold
from egflow.flow._qp import FAILED, IDLE, NEEDS_CAPACITY, QP
from egflow.flow._state import (
    COUPLED,
    FREE,
    INACTIVE,
    ChosenSets,
    ExtraEvents,
    Fields,
    FlowSettings,
    Piece,
    State,
    drift_width,
    near_tie_width,
    tie_width,
)
from egflow.problem import Covariance

Choice = TypeVar("Choice")

# Entries of the first program. That doubles whenever it is too little.
_FIRST_CAPACITY = 32

NO_INDICES = np.empty(0, dtype=np.intp)
_NO_ROWS = np.empty((0, 0))
_NO_SETS = ChosenSets(NO_INDICES, 0, -1, np.empty(0), _NO_ROWS, _NO_ROWS)
_NO_EXTRA_EVENTS = ExtraEvents(_NO_ROWS, NO_INDICES, NO_INDICES)


class SetChooser(ABC, Generic[Choice]):
    """The search for the sets and its fallback, which elastic flow and coordinate flow both use."""

    def __init__(
        self, covariance: Covariance, sigma: Sigma, state: State, settings: FlowSettings
    ) -> None:
        self._covariance, self._state, self._settings = covariance, state, settings
        self._sigma, self._factor = sigma, np.empty(0)  # that of the last search that succeeded
        self._moving = np.empty(len(state.role), dtype=np.intp)  # and its moving variables
        self._reserve(_FIRST_CAPACITY)

    def _reserve(self, capacity: int) -> None:
        qp, last_factor = _qp.empty_qp(self._sigma, capacity), self._factor
        self._capacity, self._factor = capacity, np.empty_like(qp.factor)
        self._factor[: len(last_factor)] = last_factor
        fields = tuple(qp), tuple(self._state), tuple(self._settings)
        self._first_arguments = *fields, self._factor, self._moving

    def _choose(self) -> Choice:
        if choice := self._choose_independent(DOUBTFUL_PIVOT):
            return choice
        # The updated factor was in doubt. A fresh factorisation with pivoting decides.
        threshold = self._threshold()
        if threshold.independent and (choice := self._choose_independent(0.0)):
            return choice
        return self._choose_dependent(threshold)

    def _search(self, search: Callable[..., int], *arguments: Any) -> int:
        """Run a kernel on the quadratic program, with as much capacity as it asks for."""
        while (status := run_kernel(search, *self._first_arguments, *arguments)) == NEEDS_CAPACITY:
            self._reserve(2 * self._capacity)
        return status

    @abstractmethod
    def _choose_independent(self, pivot_tol: float) -> Choice | None:
        """By the quadratic program. With a `pivot_tol`, None at any sign of near dependence."""

    @abstractmethod
    def _threshold(self) -> Threshold:
        """The variables that are tied or nearly so. Forgets which ones were degenerate."""

    @abstractmethod
    def _choose_dependent(self, threshold: Threshold) -> Choice:
        """By regularised switches. Marks the variables that are now degenerate."""


class ElasticSetChooser(SetChooser[ChosenSets]):
    """For 0 < α < 1."""

    def __init__(
        self, covariance: Covariance, sigma: Sigma, state: State, settings: FlowSettings
    ) -> None:
        super().__init__(covariance, sigma, state, settings)
        self._last, self._counts = _NO_SETS, np.zeros(2, dtype=np.intp)
        self._degenerate: DegenerateVariables | None = None
        self._max_index, self._mu = 0, math.nan
        self._drift = self._tie = 0.0  # widths at the present event
        self.assumes_exact_tie = False  # of the last choice; see `Threshold`

    def choose(self, max_index: int, mu: float) -> ChosenSets:
        """The state's roles and `max_index` are guesses to correct. `mu` is the last μ, or NaN."""
        self._max_index, self._mu, self.assumes_exact_tie = max_index, mu, False
        self._drift = 0.0 if self._settings.exact else self._drift_width()
        self._last = self._choose()
        return self._last

    def extra_events(self, piece: Piece) -> ExtraEvents:
        return self._degenerate.events(self._state, piece) if self._degenerate else _NO_EXTRA_EVENTS

    def _drift_width(self) -> float:
        """A truncated series lets the coupled gradients drift, and all that depends on them."""
        alpha, last, size = self._settings.alpha, self._last, np.abs(self._state.neg_grad)
        basis = last.moving[last.n_free : len(last.moving) - len(last.weight_map)]
        grad_max = size[self._max_index]
        return drift_width(size[basis] - alpha * grad_max, alpha, grad_max)

    def _choose_independent(self, pivot_tol: float) -> ChosenSets | None:
        if self._degenerate:
            return None
        last, counts = self._last, self._counts
        factored = last.moving[last.n_free : 0 if len(last.response) else None]
        max_index = self._search(
            _choose_sets, factored, self._max_index, self._mu, self._drift, pivot_tol, counts
        )
        if max_index == FAILED:
            return None
        n_free, n_moving = counts.tolist()
        moving = self._moving[:n_moving].copy()
        return ChosenSets(moving, n_free, max_index, self._factor, _NO_ROWS, _NO_ROWS)

    def _threshold(self) -> Threshold:
        state, settings, alpha = self._state, self._settings, self._settings.alpha
        role, size, max_index = state.role, np.abs(state.neg_grad), self._max_index
        near = near_tie_width(size[max_index], settings) + self._drift
        if size.max() > size[max_index] + near:
            max_index = int(size.argmax())
        excess = size - alpha * size[max_index]
        is_near = (np.abs(excess) <= near) | ((role == COUPLED) & ~state.degenerate)
        at_max = np.flatnonzero(size >= size[max_index] - near)
        threshold = Threshold(
            self._covariance, state.neg_grad, np.flatnonzero(is_near), at_max, alpha
        )

        # Between independent columns a near tie is no tie, unless a series has caused the gap.
        self._tie = tie_width(size[max_index], alpha, settings.initial_grad_max)
        needs_exact_ties = threshold.independent and settings.exact
        if needs_exact_ties and size.max() > size[max_index] + self._tie:
            max_index = int(size.argmax())
            excess = size - alpha * size[max_index]
        # Coupled variables are off the threshold too, once m has passed to a nearly tied maximum.
        has_left = ~is_near & (state.degenerate | (role == COUPLED))
        released = (np.abs(excess) > self._tie) & (needs_exact_ties | has_left)
        role[released] = np.where(excess[released] > 0, FREE, INACTIVE)
        state.degenerate[:], self._degenerate, self._max_index = False, None, max_index
        if released[self._last.moving[self._last.n_free :]].any():
            self._last = _NO_SETS  # its factor holds variables that are no longer coupled
        return threshold

    def _choose_dependent(self, threshold: Threshold) -> ChosenSets:
        state, settings, size = self._state, self._settings, np.abs(self._state.neg_grad)
        on_threshold, at_max = np.split(threshold.members, [threshold.n_threshold])
        position = threshold.n_threshold + int(np.searchsorted(at_max, self._max_index))
        solution = threshold.choose(state.role[on_threshold], position, self._mu)
        state.role[:] = np.where(size > settings.alpha * size[self._max_index], FREE, INACTIVE)
        state.role[on_threshold] = solution.role
        self.assumes_exact_tie = threshold.assumes_exact_tie(solution)

        excess = size - settings.alpha * size[threshold.members[solution.max_index]]
        is_off = (np.abs(excess) > self._tie) & settings.exact
        degenerate = DegenerateVariables(threshold, solution, is_off, settings)
        state.degenerate[degenerate.variables] = True
        self._degenerate = degenerate if len(degenerate.variables) else None
        return _sets_of(threshold, solution, state)


def _sets_of(threshold: Threshold, solution: SetSolution, state: State) -> ChosenSets:
    """With the `response` that solves the solution's system for any motion of the free set."""
    members = threshold.members
    coupled, max_index = members[solution.coupled], int(members[solution.max_index])
    rank, sign = len(solution.span.basis), np.sign(state.neg_grad[coupled])
    weight_map = solution.weight_map[solution.coupled[rank:]]
    targets = np.zeros((len(coupled), len(coupled) + 2))
    targets[:rank, :rank] = np.diag(-sign[:rank])
    targets[:rank, -2] = threshold.alpha * np.sign(state.neg_grad[max_index])
    targets[rank:, -1] = weight_map[:, -1]
    response = np.ascontiguousarray(sign[:, None] * np.linalg.solve(solution.system, targets))
    free = np.flatnonzero(state.role == FREE)
    moving = np.append(free, coupled)
    return ChosenSets(moving, len(free), max_index, np.empty(0), weight_map, response)


@kernel
def _choose_sets(
    qp_fields: Fields,
    state_fields: Fields,
    settings_fields: Fields,
    factor: Floats,
    moving: Indices,
    factored: Indices,
    max_index: int,
    mu: float,
    drift: float,
    pivot_tol: float,
    counts: Indices,
    budget: Floats,
) -> int:
    """Returns the variable m, or a status of `_qp`. `factor` is that of the `factored` variables.

    Only on success does it change the roles, `factor`, `moving`, and the `counts` of free and of
    moving variables.
    """
    qp, state, settings = QP(*qp_fields), State(*state_fields), FlowSettings(*settings_fields)
    neg_grad, role, speed, alpha = state.neg_grad, state.role, state.speed, settings.alpha
    if qp.progress.stage == IDLE:
        for d in range(len(role)):
            full_speed = alpha + (1 - alpha) * abs(neg_grad[d])
            if role[d] == COUPLED:
                speed[d] = min(speed[d], full_speed)
            else:
                speed[d] = full_speed if role[d] == FREE else 0.0
        grad_max = abs(neg_grad[max_index])
        near = near_tie_width(grad_max, settings) + drift if pivot_tol else 0.0
        variables, n_threshold = _candidates(state, factored, max_index, settings, near)
        if n_threshold < 0:
            return FAILED
        if len(variables) > len(qp.entries):
            return NEEDS_CAPACITY
        _qp.fill_entries(qp, state, variables, alpha, grad_max)
        _qp.start(qp, len(variables), n_threshold, factor, len(factored), mu)
        charge(qp.sigma, len(role), budget)
    slowest = _qp.solve(qp, pivot_tol, False, budget)
    if slowest < 0:
        return slowest

    entries, n_free, n_coupled = qp.entries, 0, qp.progress.n_basis
    for j in range(qp.progress.n_threshold):
        role[entries[j].variable] = entries[j].role
    for d in range(len(role)):
        if role[d] == FREE:
            moving[n_free] = d
            n_free += 1
    for i in range(n_coupled):
        moving[n_free + i] = entries[qp.basis[i]].variable
    _qp.copy_factor(qp.factor, n_coupled, factor)
    counts[0], counts[1] = n_free, n_free + n_coupled
    return entries[slowest].variable


@jitable(allocates=True)
def _candidates(
    state: State, factored: Indices, max_index: int, settings: FlowSettings, near: float
) -> tuple[Indices, int]:
    """The variables on the threshold, `factored` first; then the maxima. And how many are on it.

    That number is −1 if another variable is `near` either, which hints at a nearly dependent one.
    """
    neg_grad, role, grad_max = state.neg_grad, state.role, abs(state.neg_grad[max_index])
    threshold = settings.alpha * grad_max
    tie = tie_width(grad_max, settings.alpha, settings.initial_grad_max)
    variables, listed = np.empty(len(role), dtype=np.intp), np.zeros(len(role))
    for i in range(len(factored)):
        variables[i], listed[factored[i]] = factored[i], 1
    count, listed[max_index] = len(factored), 1
    for d in range(len(role)):
        if not listed[d] and (role[d] == COUPLED or abs(abs(neg_grad[d]) - threshold) <= tie):
            variables[count], listed[d] = d, 1
            count += 1
    n_threshold, variables[count] = count, max_index
    count += 1
    for d in range(len(role)):
        size = abs(neg_grad[d])
        if not listed[d] and role[d] == FREE and size >= grad_max - tie:
            variables[count] = d
            count += 1
        elif not listed[d] and min(abs(size - threshold), abs(grad_max - size)) < near:
            n_threshold = -1
    return variables[:count], n_threshold
