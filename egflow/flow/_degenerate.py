"""The weights of variables whose conditions on the threshold are linearly dependent.

Descent switches a variable by the sign of h_d = |r_d| − α|r_m|. Where these switching functions are
linearly dependent, not every on/off pattern can occur, and the conditions h_d′ = 0 of a sliding
mode do not fix the weights. Regularisation by a boundary layer does (Utkin, Sliding Modes in
Control and Optimization, 1992):

    weight_d = clip(½ + h_d / (δ · width_d), 0, 1),    δ → 0,

where width_d is the norm of the switch's own column, x_d − α s_d s_m x_m. In the limit h_d is zero,
but h_d / δ is not, and it obeys every linear relation that the switches do. So a variable whose
switch is in the span of the coupled ones has its weight from theirs. If that weight is clipped,
the variable is *saturated*: free or inactive, yet still on the threshold. Likewise a gradient can
stay tied with the maximum, and becomes r_m when its regularised switch would turn on.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.tolerances import DEPENDENT_PIVOT, SQRT_EPS
from egflow._support.arrays import Floats, Indices, Mask
from egflow.errors import SolverError
from egflow.flow._linalg import SAME_POINT, Span, distance_to_cone, is_in_cone, span_of
from egflow.flow._qp import Root, first_stable_root
from egflow.flow._state import (
    COUPLED,
    FREE,
    INACTIVE,
    MAXIMUM,
    ExtraEvents,
    FlowSettings,
    Piece,
    State,
    near_tie_width,
    tie_width,
)
from egflow.problem import Covariance

# The width δ at which the sets are searched for, about 1e-8, before they are judged in the limit.
# Its bias is O(δ) and its rounding error O(ε/δ), which balance at √ε.
_REGULARIZATION = 0.67 * SQRT_EPS
# Weights and rates that violate their conditions by less than this are left to the next event.
_TOLERANCE = 1e-9
# What is accepted when nothing better is found. A larger violation would be an event at once.
_FALLBACK_TOLERANCE = 1e3 * _TOLERANCE
# Beyond this condition number, the coupling conditions leave some weight undetermined.
_SINGULAR = 1 / DEPENDENT_PIVOT
# A switch that vanishes is on, by the paper's ≥. So it is made narrow, and saturated at h = 0.
_CENTRE_IF_VANISHING, _WIDTH_IF_VANISHING = 1.5, 1e-2
# A tie is broken only at so many times the width within which it is made, or the two would chatter.
HYSTERESIS = 4


class SetSolution(NamedTuple):
    """What follows from one choice of sets. Indices are positions in `Threshold.members`."""

    role: NDArray[np.int8]
    max_index: int
    coupled: Indices  # a basis of their switches first
    span: Span  # of the coupled switches
    system: Floats  # h′ = 0 for the basis, then the regularised switches for the rest
    weight_map: Floats  # each member's unclipped weight, times |η|, from the coupled speeds and |η|
    speed: Floats
    rate: Floats  # of each switch, relative to its rounding error's scale
    violation: Floats  # of each member's condition for being in its set
    stable: bool  # whether the system has a positive determinant

    @property
    def is_valid(self) -> bool:
        return self.stable and bool(self.violation.max() <= _TOLERANCE)


class Threshold:
    """The variables on the threshold and at the maximum, at one moment.

    `members` lists them in that order. At α = 1 the two are the same, and `at_max` is empty.
    """

    def __init__(
        self,
        covariance: Covariance,
        neg_grad: Floats,
        on_threshold: Indices,
        at_max: Indices,
        alpha: float,
    ) -> None:
        self.members = members = np.concatenate([on_threshold, at_max])
        self.n_threshold, self.alpha = len(on_threshold), alpha
        sign, size = np.sign(neg_grad), np.abs(neg_grad)
        grad_max = size[members].max()
        is_free = size > alpha * grad_max
        is_free[on_threshold], is_free[at_max] = False, True
        free = np.flatnonzero(is_free & (alpha < 1))
        velocity = sign[free] * (alpha + (1 - alpha) * size[free])
        block = covariance.block(members, np.concatenate([members, free])) * sign[members, None]
        self.cov = block[:, : len(members)] * sign[members]  # T
        self.norms = np.sqrt(self.cov.diagonal())
        # How fast the free variables alone make each |r_d| fall. Coordinate flow has none, and
        # asks for Tv = 1.
        self.free_rate = block[:, len(members) :] @ velocity - (alpha == 1)
        self.full_speed = alpha + (1 - alpha) * alpha * grad_max
        self._free_size = float(np.sqrt(covariance.diagonal[free]) @ np.abs(velocity))
        self._ratio = np.where(np.arange(len(members)) < self.n_threshold, alpha, 1.0) * (alpha < 1)
        self._max_speed = self.full_speed if alpha < 1 else np.inf
        self._switches: dict[int, tuple[Floats, Floats, Floats]] = {}

    @cached_property
    def span(self) -> Span:
        """Of all switches. It is the same whichever maximum is m."""
        return self.span_under(self.n_threshold, np.arange(len(self.members)))

    @property
    def independent(self) -> bool:
        return len(self.span.basis) == len(self.members) - (self.alpha < 1)

    def switches(self, max_index: int) -> tuple[Floats, Floats, Floats]:
        """K, with h′ = −Kv, for this m; the Gram matrix of the switches; and their scales."""
        if self.alpha == 1:
            return self.cov, self.cov, self.norms
        if max_index not in self._switches:
            switch_rates = self.cov - self._ratio[:, None] * self.cov[max_index]
            gram = switch_rates - switch_rates[:, max_index, None] * self._ratio
            sizes = np.maximum(self.norms, self._ratio * self.norms[max_index])
            self._switches[max_index] = switch_rates, gram, sizes
        return self._switches[max_index]

    def span_under(self, max_index: int, chosen: Indices) -> Span:
        """Of the `chosen` switches, for this m."""
        return span_of(*self.switches(max_index)[1:], chosen)

    def choose(self, guess: NDArray[np.int8], max_index: int, mu: float) -> SetSolution:
        """The sets as guessed if they are valid, else those of the first stable root from `mu`."""
        guessed = self.solve(guess, max_index)
        if guessed.is_valid and self._is_attainable(guessed):
            return guessed
        found = self.root_from(guess, mu) or self._correct_sets(guessed, guessed.speed)
        if found is None:
            raise SolverError(
                "the columns on the threshold are too close to dependent for double precision"
            )
        if found.max_index != max_index and found.span.contains[max_index]:
            # Between maxima that fall together only rounding chose, so m need not change.
            kept = self.solve(found.role, max_index)
            return kept if kept.is_valid else found
        return found

    def root_from(self, guess: NDArray[np.int8], mu: float) -> SetSolution | None:
        """Search for the sets, and then correct them for the limit δ → 0."""
        found = self.search_from(guess, mu)
        return found and self._correct_sets(self.solve(found.role, found.max_index), found.speed)

    def search_from(self, guess: NDArray[np.int8], mu: float) -> Root | None:
        """The first stable root from `mu`. A ridge in the QP regularises dependent switches."""
        none = np.zeros(len(self.members))
        if self.independent:
            free_rate = self.free_rate + (self.alpha == 1)
            if found := first_stable_root(
                self.cov, free_rate, guess, self.alpha, self._max_speed, none, none, mu
            ):
                return found
        widths, centres = self._regularization(self.n_threshold)
        # Columns that are only nearly dependent would outweigh the ridge, so project them.
        exact = np.zeros_like(self.cov)
        exact[:, self.span.basis] = self.span.coordinates
        if self.alpha == 1:
            exact /= exact.sum(axis=1, keepdims=True)
        else:
            exact[:, self.n_threshold] += self._ratio - exact @ self._ratio
        cov, free_rate = exact @ self.cov @ exact.T, exact @ self.free_rate + (self.alpha == 1)
        ridge = _REGULARIZATION * widths * np.sqrt(widths.min() * widths.max())
        middle = centres * self.full_speed
        return first_stable_root(
            cov, free_rate, guess, self.alpha, self._max_speed, ridge, middle, mu
        )

    def solve(self, role: NDArray[np.int8], max_index: int) -> SetSolution:
        """Solve for the coupled speeds, and see which members are then in the wrong set."""
        widths, centres = self._regularization(max_index)
        full, n_threshold = self.full_speed, self.n_threshold
        switch_rates, _, sizes = self.switches(max_index)
        is_coupled = role == COUPLED
        span = self.span_under(max_index, np.flatnonzero(is_coupled))
        basis, rank = span.basis, len(span.basis)
        is_coupled[basis] = False
        coupled = np.concatenate([basis, np.flatnonzero(is_coupled)])

        weight_map = np.zeros((len(widths), len(coupled) + 1))
        weight_map[:, :rank] = span.coordinates * widths[basis] / widths[:, None]
        weight_map[:, -1] = centres - weight_map[:, :rank] @ centres[basis]
        speed = np.zeros(len(widths))
        speed[:n_threshold][role == FREE] = full
        free_rate = self.free_rate
        if self.alpha < 1:
            free_rate = free_rate - self._ratio * free_rate[max_index]
        system = np.eye(len(coupled)) - weight_map[coupled, :-1]
        system[:rank] = switch_rates[basis][:, coupled]
        target = weight_map[coupled, -1] * full
        target[:rank] = -(free_rate + switch_rates @ speed)[basis]
        stable = True
        if len(coupled):
            scaled = system / self.norms[coupled]
            scaled[:rank] /= sizes[basis, None]
            scaled[rank:] *= self.norms[coupled[rank:], None]
            smallest = np.linalg.svd(scaled, compute_uv=False)[-1]
            stable = smallest * _SINGULAR > 1 and np.linalg.slogdet(scaled)[0] > 0
            if smallest * _SINGULAR > 1:
                speed[coupled] = np.linalg.solve(system, target)

        scale = sizes * (self._free_size + self.norms @ np.abs(speed))
        rate = -(free_rate + switch_rates @ speed) / scale
        unit = full if self.alpha < 1 else np.abs(speed).max()
        weight = weight_map @ np.append(speed[coupled], full) / unit
        excess = weight - 1 if self.alpha < 1 else np.full(len(weight), -np.inf)
        violation = np.where(span.contains, weight, rate)
        free = np.flatnonzero(role == FREE)
        violation[free] = np.where(span.contains, -excess, -rate)[free]
        violation[coupled] = np.maximum(-weight, excess)[coupled]
        return SetSolution(
            role, max_index, coupled, span, system, weight_map, speed, rate, violation, stable
        )

    def _regularization(self, max_index: int) -> tuple[Floats, Floats]:
        """Each regularised switch's width, and its weight at h = 0."""
        n_threshold = self.n_threshold
        if self.alpha == 1:
            return self.norms, np.zeros(n_threshold)
        # Project out the differences of tied maxima, or the widths would jump when m changes. But a
        # switch can consist of nothing else.
        differences, vanishes = self._among_maxima
        own = np.sqrt(np.abs(self.switches(max_index)[1].diagonal()))
        widths = np.where(differences.contains, own, differences.distance)
        widths[vanishes] = _WIDTH_IF_VANISHING * self.norms[vanishes]
        centres = np.where(vanishes, _CENTRE_IF_VANISHING, 0.5)
        flips, layer_widths, layer_centres = self._shared_layer
        widths[flips], centres[flips] = layer_widths, layer_centres
        widths[n_threshold:], centres[n_threshold:] = self.norms[n_threshold:], 0.0
        return widths, centres

    @cached_property
    def _shared_layer(self) -> tuple[Indices, Floats, Floats]:
        """The switches that flip together when two maxima change places; their widths and centres.

        Between maxima a and b, a column α(x_a + u(x_b − x_a)) is on while a leads if u < 0, and
        while b leads if u ≥ 1. At u = 1 its switch vanishes while b leads, so its boundary layer
        lies wholly where a does, and the others' must too. With u = 0 as well, no side will do.
        """
        differences, n_threshold = self._among_maxima[0], self.n_threshold
        none = np.empty(0, dtype=np.intp), np.empty(0), np.empty(0)
        if len(differences.basis) != 1:
            return none
        position = differences.coordinates[:, 0] / self._ratio
        on_line = np.flatnonzero(differences.contains[:n_threshold])
        ends = n_threshold + position[n_threshold:].argsort()[[0, -1]]
        has_multiple = (np.abs(position[on_line, None] - position[ends]) <= SAME_POINT).any(axis=0)
        if has_multiple.sum() != 1:
            return none
        a, b = ends[has_multiple.argsort()]
        u = (position - position[a]) / (position[b] - position[a])
        flips = on_line[(u[on_line] < 0) | (u[on_line] > 1 - SAME_POINT)]
        widths = _WIDTH_IF_VANISHING * self.alpha * self.norms[b] * np.abs(u[flips])
        return flips, widths, np.where(u[flips] > 0, _CENTRE_IF_VANISHING, 1 - _CENTRE_IF_VANISHING)

    def assumes_exact_tie(self, solution: SetSolution) -> bool:
        """Whether a variable moves only because different maxima are taken to stay exactly tied.

        Its switch is negative as soon as they part, as they do in descent unless by symmetry.
        """
        n_threshold, vanishes = self.n_threshold, self._among_maxima[1]
        is_moving = vanishes[:n_threshold] & (solution.role != INACTIVE)
        is_moving[self._shared_layer[0]] = False
        tied = n_threshold + np.flatnonzero(self.stationary(solution)[n_threshold:])
        return bool(is_moving.any() and len(self.span_under(solution.max_index, tied).basis))

    @cached_property
    def _among_maxima(self) -> tuple[Span, Mask]:
        """The span of their differences; and the switches that are never positive.

        Those are the ones whose columns are α times an average of the maxima's.
        """
        n_threshold = self.n_threshold
        differences = self.span_under(n_threshold, np.arange(n_threshold, len(self.members)))
        points = np.column_stack([differences.coordinates, self._ratio])
        vanishes = differences.contains.copy()
        for d in np.flatnonzero(differences.contains[:n_threshold]):
            vanishes[d] = is_in_cone(points[d], points[n_threshold:])
        return differences, vanishes

    def stationary(self, solution: SetSolution) -> Mask:
        """The members with h′ = 0."""
        return solution.span.contains | (np.abs(solution.rate) <= _TOLERANCE)

    def _is_attainable(self, solution: SetSolution) -> bool:
        """Whether one h / δ gives all stationary members their weights at once."""
        stationary = np.flatnonzero(self.stationary(solution))
        if solution.span.contains[stationary].all():
            return True
        span = self.span_under(solution.max_index, stationary)
        widths, centres = self._regularization(solution.max_index)
        relations = np.eye(len(widths))
        relations[:, span.basis] -= span.coordinates
        relations = (relations * widths / widths[:, None])[stationary][:, stationary]
        of_maxima = np.full(len(widths) - self.n_threshold, INACTIVE)
        role = np.append(solution.role, of_maxima)[stationary]
        saturation = np.select([role == FREE, role == INACTIVE], [1.0, -1.0])
        saturation[stationary == solution.max_index] = 0.0
        weights = solution.speed / self.full_speed - centres
        distance = distance_to_cone(-relations @ weights[stationary], relations * saturation)
        return distance <= _FALLBACK_TOLERANCE

    def _correct_sets(self, solution: SetSolution, near: Floats) -> SetSolution | None:
        """Pivot on the worst violation until there is none. `near` approximates the speeds."""
        best = None
        for _ in range(2 * len(self.members) + 2):
            role, max_index = solution.role.copy(), solution.max_index
            worst = int(solution.violation.argmax())
            if not solution.stable:
                near, worst = self._move_to_a_bound(solution, near)
                role[worst] = FREE if near[worst] > self._max_speed / 2 else INACTIVE
            else:
                if best is None or solution.violation[worst] < best.violation.max():
                    best = solution
                if solution.violation[worst] <= _TOLERANCE:
                    break
                if worst >= self.n_threshold:
                    max_index = worst
                elif role[worst] == COUPLED:
                    role[worst] = FREE if solution.speed[worst] > self._max_speed / 2 else INACTIVE
                else:
                    role[worst] = COUPLED
                near = np.clip(solution.speed, 0.0, self._max_speed)
            solution = self.solve(role, max_index)
        return best if best is not None and best.violation.max() <= _FALLBACK_TOLERANCE else None

    def _move_to_a_bound(self, solution: SetSolution, near: Floats) -> tuple[Floats, int]:
        """Move the speeds along the system's least singular vector, until one is at a bound."""
        coupled, direction = solution.coupled, np.linalg.svd(solution.system)[2][-1]
        speed = np.clip(near, 0.0, self._max_speed)
        gaps = np.array([self._max_speed - speed[coupled], speed[coupled]])
        distances = gaps / np.maximum(np.abs(direction), np.finfo(float).eps)
        side, blocking = np.unravel_index(distances.argmin(), distances.shape)
        sign = np.sign(direction[blocking]) * (-1 if side else 1)
        speed[coupled] += sign * distances[side, blocking] * direction
        return speed, int(coupled[blocking])


class DegenerateVariables:
    """The members of a threshold that no condition of their own keeps exactly in place.

    A saturated one becomes coupled when its weight re-enters [0, 1]. And if the dependence is not
    exact, any of them drifts, and is released when its gradient is no longer near the tie.
    """

    def __init__(
        self, threshold: Threshold, solution: SetSolution, is_off: Mask, settings: FlowSettings
    ) -> None:
        members, basis = threshold.members, solution.span.basis
        is_degenerate = solution.span.contains.copy()
        is_degenerate[basis], is_degenerate[solution.max_index] = is_off[members[basis]], False
        degenerate = np.flatnonzero(is_degenerate)
        self.variables, self._max_index = members[degenerate], members[solution.max_index]
        self._settings = settings
        self._basis, self._coordinates = members[basis], solution.span.coordinates[degenerate]
        at_max = degenerate >= threshold.n_threshold
        self._ratio = np.where(at_max, 1.0, settings.alpha)

        is_degenerate[solution.coupled] = False
        saturated = np.flatnonzero(is_degenerate)
        # −weight for an inactive member and weight − 1 for a free one, from the coupled speeds.
        self._margins = -solution.weight_map[saturated]
        is_free = np.append(solution.role == FREE, np.zeros(len(members), dtype=bool))[saturated]
        self._margins[is_free] *= -1
        self._margins[is_free, -1] -= 1
        self._variables = np.concatenate([members[saturated], self.variables, self.variables])
        self._becomes = np.concatenate(
            [
                np.where(saturated < threshold.n_threshold, COUPLED, MAXIMUM),
                np.where(at_max, MAXIMUM, FREE),
                np.where(at_max, FREE, INACTIVE),
            ]
        )

    def events(self, state: State, piece: Piece) -> ExtraEvents:
        """The event functions over one piece. Also makes the state's ties exact."""
        settings, neg_grad = self._settings, piece.neg_grad
        grad_max = neg_grad[:, self._max_index, None] * np.sign(neg_grad[0, self._max_index])
        sign = np.sign(neg_grad[0, self.variables])
        drift = neg_grad[:, self.variables] * sign - self._ratio * grad_max
        if settings.exact:
            tie = tie_width(grad_max[0, 0], settings.alpha, settings.initial_grad_max)
            tied = np.abs(drift[0]) <= tie
            state.neg_grad[self.variables] -= tied * sign * drift[0]
        else:
            of_basis = neg_grad[:, self._basis] * np.sign(neg_grad[0, self._basis])
            drift -= (of_basis - settings.alpha * grad_max) @ self._coordinates.T
            drift[0] = 0.0
        floor = near_tie_width(0.0, settings)
        allowed = HYSTERESIS * (near_tie_width(1.0, settings) - floor) * grad_max
        allowed[0] += HYSTERESIS * floor

        n_saturated, n_terms = len(self._margins), max(len(neg_grad), len(piece.speeds))
        polynomials = np.zeros((n_terms, len(self._variables)))
        polynomials[: len(piece.speeds), :n_saturated] = (
            piece.speeds @ self._margins.T / piece.speeds[0, -1]
        )
        until_released = allowed + np.hstack([-drift, drift])
        polynomials[: len(drift), n_saturated:] = until_released / allowed[0]
        return ExtraEvents(polynomials, self._variables, self._becomes)
