"""Coordinate flow: straight lines along which the active gradients fall together.

The paper's system B x = e₁ asks for equal rates of fall and weights that sum to one. Eliminating
its first row leaves T v = 1 on the active set, with v then scaled to sum to one. Solving that with
v ≥ 0, by `_qp`, also chooses the active set. This is the non-negative least squares step of forward
stagewise regression (Hastie, Taylor, Tibshirani and Walther, 2007).
"""

import math
from collections.abc import Iterator

import numpy as np

from egflow._kernels.covariance import Sigma, charge
from egflow._kernels.jit import jitable, kernel
from egflow._support.arrays import Floats, Indices, Mask
from egflow.errors import SolverError
from egflow.flow import _qp
from egflow.flow._active_set import NO_INDICES, SetChooser
from egflow.flow._degenerate import HYSTERESIS, Threshold
from egflow.flow._linalg import ONLY_ROUNDING_LEFT, SAME_POINT, Span, is_in_cone
from egflow.flow._qp import FAILED, IDLE, NEEDS_CAPACITY, QP
from egflow.flow._state import (
    COUPLED,
    INACTIVE,
    TIE,
    Fields,
    FlowSettings,
    FlowStep,
    State,
    near_tie_width,
    product_of,
    tie_width,
)
from egflow.problem import Covariance

# If x_d = Σ a_j x_j and all their gradients are tied, then Σ a_j = 1. A sum that is off by more
# than this shows that the ties are themselves rounding error.
_AFFINE_TOL = 1e-2
# The entries of `line`, which describes the last step: how long it took, and max|r| at its end.
_DURATION, _GRAD_MAX = 0, 1


def coordinate_steps(
    covariance: Covariance, sigma: Sigma, state: State, tol: float
) -> Iterator[tuple[FlowStep, bytes]]:
    """Carry `state` to the end of the flow, yielding each step with a key to its sets."""
    grad_max = float(np.abs(state.neg_grad).max())
    settings = FlowSettings(1.0, grad_max, tol * grad_max, True)
    return _CoordinateFlow(covariance, sigma, state, settings).steps()


class _CoordinateFlow(SetChooser[FlowStep]):
    """Each choice of the active set is followed at once by the step to the next event."""

    def __init__(
        self, covariance: Covariance, sigma: Sigma, state: State, settings: FlowSettings
    ) -> None:
        super().__init__(covariance, sigma, state, settings)
        self._line = np.array([0.0, settings.initial_grad_max])
        self._change = np.empty(len(state.role))
        self._factored, self._guess = NO_INDICES, state.role.copy()

    def steps(self) -> Iterator[tuple[FlowStep, bytes]]:
        while self._line[_GRAD_MAX] > self._settings.final_grad_max:
            step = self._choose()
            yield step, self._state.role.tobytes()

    def _choose_independent(self, pivot_tol: float) -> FlowStep | None:
        n_active = self._search(
            _choose_and_step, self._factored, pivot_tol, self._line, self._change
        )
        if n_active == FAILED:
            return None
        self._factored = self._moving[:n_active].copy()
        return self._step_of(self._factored)

    def _threshold(self) -> Threshold:
        state, line, size = self._state, self._line, np.abs(self._state.neg_grad)
        near = near_tie_width(line[_GRAD_MAX], self._settings)
        if abs(size.max() - line[_GRAD_MAX]) > near:
            line[_GRAD_MAX] = size.max()
        tied = np.flatnonzero(size >= line[_GRAD_MAX] - near)
        threshold = Threshold(self._covariance, state.neg_grad, tied, NO_INDICES, 1.0)
        if threshold.independent:  # so that a near tie is no tie
            line[_GRAD_MAX] = size.max()
        self._guess[:] = np.where((state.role == COUPLED) | ~state.degenerate, COUPLED, INACTIVE)
        state.role[:], state.speed[:], state.degenerate[:] = INACTIVE, 0.0, False
        self._factored = NO_INDICES
        return threshold

    def _choose_dependent(self, threshold: Threshold) -> FlowStep:
        state, tied = self._state, threshold.members
        if np.abs(threshold.span.coordinates.sum(axis=1) - 1).max() > _AFFINE_TOL:
            raise SolverError(ONLY_ROUNDING_LEFT)
        vertices = tied[_is_vertex(threshold.span)]
        of_vertices = Threshold(self._covariance, state.neg_grad, vertices, NO_INDICES, 1.0)
        speed = of_vertices.choose(self._guess[vertices], 0, 1.0).speed
        is_active = speed > TIE * speed.max()
        active = vertices[is_active]
        state.role[active], state.speed[active] = COUPLED, speed[is_active]
        state.degenerate[tied] = threshold.span_under(0, np.flatnonzero(state.role[tied])).contains
        _step_kernel(self._sigma, state, active, self._settings, self._line, self._change)
        return self._step_of(active)

    def _step_of(self, active: Indices) -> FlowStep:
        change = np.zeros((2, len(active)))
        change[1] = self._change[: len(active)]
        # A lone active variable has weight 1, which makes it free.
        return FlowStep(self._line.item(_DURATION), active, int(len(active) == 1), -1, change)


def _is_vertex(span: Span) -> Mask:
    """Of the tied columns' convex hull. Only a vertex can have the largest gradient nearby."""
    coordinates, is_vertex = span.coordinates, np.ones(len(span.contains), dtype=bool)
    is_mixed = np.count_nonzero(np.abs(coordinates) > SAME_POINT, axis=1) > 1
    involved = np.flatnonzero((np.abs(coordinates[is_mixed]) > SAME_POINT).any(axis=0))
    candidates = np.flatnonzero((np.abs(coordinates[:, involved]) > SAME_POINT).any(axis=1))
    points = coordinates[candidates][:, involved]
    for d, point in zip(candidates, points, strict=True):
        others = points[np.abs(points - point).max(axis=1) > SAME_POINT]
        is_vertex[d] = not is_in_cone(point, others)
    return is_vertex


@kernel
def _choose_and_step(
    qp_fields: Fields,
    state_fields: Fields,
    settings_fields: Fields,
    factor: Floats,
    active: Indices,
    factored: Indices,
    pivot_tol: float,
    line: Floats,
    change: Floats,
    budget: Floats,
) -> int:
    """Choose the `active` set and step along it. Returns its size, or a status of `_qp`.

    `factor` is that of the `factored` variables, and on success becomes that of the active ones.
    """
    qp, state, settings = QP(*qp_fields), State(*state_fields), FlowSettings(*settings_fields)
    if qp.progress.stage == IDLE:
        variables, n_tied = _tied_variables(state, factored, line[_GRAD_MAX], settings, pivot_tol)
        if n_tied < 0:
            return FAILED
        if len(variables) > len(qp.entries):
            return NEEDS_CAPACITY
        _qp.fill_entries(qp, state, variables, 1.0, line[_GRAD_MAX])
        _qp.start(qp, len(variables), n_tied, factor, len(factored), 1.0)
        charge(qp.sigma, len(state.role), budget)
    status = _qp.solve(qp, pivot_tol, True, budget)
    if status < 0:
        return status

    entries, role, speed = qp.entries, state.role, state.speed
    for j in range(qp.progress.n_threshold):
        entry = entries[j]
        if entry.role == COUPLED and entry.speed <= entry.speed_noise:
            entry.role, entry.speed = INACTIVE, 0.0
            _qp.leave(qp, j)
        role[entry.variable], speed[entry.variable] = entry.role, entry.speed
    n_active = qp.progress.n_basis
    if n_active == 0:
        return FAILED
    for i in range(n_active):
        active[i] = entries[qp.basis[i]].variable
    _qp.copy_factor(qp.factor, n_active, factor)
    _step(qp.sigma, state, active[:n_active], settings, line, change)
    return n_active


@jitable(allocates=True)
def _tied_variables(
    state: State, factored: Indices, grad_max: float, settings: FlowSettings, pivot_tol: float
) -> tuple[Indices, int]:
    """Those at the maximum, `factored` first, and their number. Makes their ties exact.

    With a `pivot_tol` the nearly tied ones follow, for their pivots to be tested. The number is −1
    if a variable is degenerate, or then also if a gradient is beyond `grad_max`.
    """
    neg_grad, role, degenerate = state.neg_grad, state.role, state.degenerate
    tie = tie_width(grad_max, 1.0, settings.initial_grad_max)
    near = near_tie_width(grad_max, settings)
    variables, listed = np.empty(len(role), dtype=np.intp), np.zeros(len(role))
    count = len(factored)
    for i in range(count):
        variables[i], listed[factored[i]] = factored[i], 1
    for d in range(len(role)):
        if degenerate[d] or (pivot_tol and abs(neg_grad[d]) > grad_max + tie):
            return variables, -1
        if abs(abs(neg_grad[d]) - grad_max) <= tie:
            neg_grad[d], role[d] = math.copysign(grad_max, neg_grad[d]), COUPLED
            if not listed[d]:
                variables[count] = d
                count += 1
    n_tied = count
    for d in range(len(role) if pivot_tol else 0):
        if tie < grad_max - abs(neg_grad[d]) <= near and not listed[d]:
            variables[count] = d
            count += 1
    return variables[:count], n_tied


@jitable(allocates=True)
def _step(
    sigma: Sigma,
    state: State,
    active: Indices,
    settings: FlowSettings,
    line: Floats,
    change: Floats,
) -> None:
    """Move `state` until a gradient joins the tie, or a degenerate one leaves it.

    Updates `line`, and writes the change of the `active` coefficients at the start of `change`.
    """
    neg_grad, role, degenerate, p = state.neg_grad, state.role, state.degenerate, len(state.role)
    everything, total_speed, grad_max = np.empty(p, dtype=np.intp), 0.0, line[_GRAD_MAX]
    for i, d in enumerate(active):
        change[i] = math.copysign(state.speed[d], neg_grad[d])
        total_speed += state.speed[d]
    for d in range(p):
        everything[d] = d
    rate = product_of(sigma, everything, active, change)  # −dr per unit by which max|r| drops

    drop, tie = grad_max, tie_width(grad_max, 1.0, settings.initial_grad_max)
    allowed = HYSTERESIS * near_tie_width(grad_max, settings)
    allowed_at_end = HYSTERESIS * near_tie_width(0.0, settings)
    for d in range(p):
        if degenerate[d]:
            below, gain = grad_max - abs(neg_grad[d]), 1 - math.copysign(1.0, neg_grad[d]) * rate[d]
            narrowing = (allowed - allowed_at_end) / grad_max
            drop = _until_closed(allowed + below, narrowing + gain, 0.0, drop)
            drop = _until_closed(allowed - below, narrowing - gain, 0.0, drop)
        elif role[d] == INACTIVE:
            # One that starts in the tie was just judged not to gain on the others.
            drop = _until_closed(grad_max - neg_grad[d], 1 - rate[d], tie, drop)
            drop = _until_closed(grad_max + neg_grad[d], 1 + rate[d], tie, drop)

    for d in range(p):
        sign = math.copysign(1.0, neg_grad[d])
        neg_grad[d] -= drop * rate[d]
        in_tie = abs(sign * neg_grad[d] - (grad_max - drop)) <= tie
        if in_tie if degenerate[d] else role[d] == COUPLED:
            neg_grad[d] = sign * (grad_max - drop)
    for i, d in enumerate(active):
        change[i] *= drop
        state.coefs[d] += change[i]
    line[_DURATION], line[_GRAD_MAX] = drop * total_speed, grad_max - drop


_step_kernel = kernel(_step)


@jitable(inline=True)
def _until_closed(gap: float, closing: float, least_gap: float, limit: float) -> float:
    """The ratio test: when a gap that exceeds `least_gap` closes, if that is before `limit`."""
    return gap / closing if least_gap < gap < limit * closing else limit
