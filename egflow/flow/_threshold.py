"""The weights of variables whose conditions on the threshold depend on each other.

Descent switches a variable by the sign of h_d = |r_d| − α|r_m|. Where these switches are
linearly dependent, not every on/off pattern can occur, and the conditions h_d′ = 0 do not fix
the weights. One rule does: replace each switch by a ramp,

    weight_d = clip(½ + h_d / (ε · width_d), 0, 1),    ε → 0,

whose width is the size of the switch's own column, x_d − α s_d s_m x_m. In the limit h_d is zero,
but h_d / ε is not, and it obeys every linear relation that the switches do. So a variable whose
switch is in the span of the coupled ones has its weight from theirs. If that weight is clipped,
the variable is *held*: free or inactive, yet still on the threshold. Likewise a gradient can be
held at the maximum, and leads when its ramp would.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._support.arrays import Floats, Indices, Mask
from egflow.flow._fall_rate import Root, search
from egflow.flow._span import Span, distance_to_cone, is_in_cone, span_of
from egflow.flow._state import COUPLED, FREE, INACTIVE
from egflow.problem import Covariance

# The ε at which the sets are searched for, before they are judged in the limit.
_RAMP = 1e-8
# Weights and rates that break their conditions by less than this are left to the next event.
_TOLERANCE = 1e-9
# What is accepted when nothing better is found.
_NEARLY = 1e3 * _TOLERANCE
# Beyond this condition number, the coupling conditions leave some weight open.
_SINGULAR = 1e13
# A switch that vanishes is on, by the paper's ≥. Its ramp is narrow, and already saturated at 0.
_CENTRE_OF_VANISHED, _WIDTH_OF_VANISHED = 1.5, 1e-2


class Outcome(NamedTuple):
    """What follows from one choice of sets. Indices are positions in `Threshold.members`."""

    role: NDArray[np.int8]
    leader: int
    coupled: Indices  # a basis of their switches first
    span: Span  # of the coupled switches
    system: Floats  # h′ = 0 for the basis, then the ramp's conditions for the rest
    ramps: Floats  # each member's unclipped weight, times |η|, from the coupled speeds and |η|
    speed: Floats
    rate: Floats  # of each switch, relative to its rounding error's scale
    violation: Floats
    stable: bool

    @property
    def will_do(self) -> bool:
        return self.stable and bool(self.violation.max() <= _TOLERANCE)


class Threshold:
    """The variables on the threshold and at the maximum, at one moment.

    `members` lists them in that order. At α = 1 the two are the same, and `at_top` is empty.
    """

    def __init__(
        self,
        covariance: Covariance,
        pull: Floats,
        on_threshold: Indices,
        at_top: Indices,
        alpha: float,
    ) -> None:
        self.members = members = np.concatenate([on_threshold, at_top])
        self.n_open, self.alpha = len(on_threshold), alpha
        sign, size = np.sign(pull), np.abs(pull)
        top = size[members].max()
        is_free = size > alpha * top
        is_free[on_threshold], is_free[at_top] = False, True
        free = np.flatnonzero(is_free & (alpha < 1))
        velocity = sign[free] * (alpha + (1 - alpha) * size[free])
        block = covariance.block(members, np.concatenate([members, free])) * sign[members, None]
        self.cov = block[:, : len(members)] * sign[members]  # T
        self.norms = np.sqrt(self.cov.diagonal())
        # How fast the free variables alone make each |r_d| fall. Coordinate flow has none, and
        # asks for Tv = 1.
        self.drive = block[:, len(members) :] @ velocity - (alpha == 1)
        self.full_speed = alpha + (1 - alpha) * alpha * top
        self._free_size = float(np.sqrt(covariance.diagonal[free]) @ np.abs(velocity))
        self._ratio = np.where(np.arange(len(members)) < self.n_open, alpha, 1.0) * (alpha < 1)
        self._most_speed = self.full_speed if alpha < 1 else np.inf
        self._switches: dict[int, tuple[Floats, Floats, Floats]] = {}

    @cached_property
    def span(self) -> Span:
        """Of all switches. It is the same whichever maximum leads."""
        return self.span_under(self.n_open, np.arange(len(self.members)))

    @property
    def independent(self) -> bool:
        return len(self.span.basis) == len(self.members) - (self.alpha < 1)

    def switches(self, leader: int) -> tuple[Floats, Floats, Floats]:
        """K, by which speeds make the switches fall; their inner products; and their scales."""
        if self.alpha == 1:
            return self.cov, self.cov, self.norms
        if leader not in self._switches:
            falls = self.cov - self._ratio[:, None] * self.cov[leader]
            gram = falls - falls[:, leader, None] * self._ratio
            sizes = np.maximum(self.norms, self._ratio * self.norms[leader])
            self._switches[leader] = falls, gram, sizes
        return self._switches[leader]

    def span_under(self, leader: int, chosen: Indices) -> Span:
        return span_of(*self.switches(leader)[1:], chosen)

    def settle(self, guess: NDArray[np.int8], leader: int, fall: float) -> Outcome | None:
        """The sets as guessed if they will do, else those of the first stable root from `fall`."""
        guessed = self.outcome(guess, leader)
        if guessed.will_do and self._can_rest(guessed):
            return guessed
        found = self.root_from(guess, fall) or self._polish(guessed, guessed.speed)
        if found and found.leader != leader and found.span.holds[leader]:
            # Between maxima that fall together only rounding chose, so the lead need not pass.
            kept = self.outcome(found.role, leader)
            return kept if kept.will_do else found
        return found

    def root_from(self, guess: NDArray[np.int8], fall: float) -> Outcome | None:
        """Search for the sets, and then correct them for the limit of narrow ramps."""
        found = self.search_from(guess, fall)
        return found and self._polish(self.outcome(found.role, found.leader), found.speed)

    def search_from(self, guess: NDArray[np.int8], fall: float) -> Root | None:
        """The first stable root from `fall`: with ramps of a small width, if it needs any."""
        none = np.zeros(len(self.members))
        if self.independent:
            drive = self.drive + (self.alpha == 1)
            if found := search(
                self.cov, drive, guess, self.alpha, self._most_speed, none, none, fall
            ):
                return found
        widths, centres = self._ramp_shapes(self.n_open)
        # Columns that are only nearly dependent would outweigh the ramp, so make them exactly so.
        exact = np.zeros_like(self.cov)
        exact[:, self.span.basis] = self.span.coordinates
        if self.alpha == 1:
            exact /= exact.sum(axis=1, keepdims=True)
        else:
            exact[:, self.n_open] += self._ratio - exact @ self._ratio
        cov, drive = exact @ self.cov @ exact.T, exact @ self.drive + (self.alpha == 1)
        ridge = _RAMP * widths * np.sqrt(widths.min() * widths.max())
        middle = centres * self.full_speed
        return search(cov, drive, guess, self.alpha, self._most_speed, ridge, middle, fall)

    def outcome(self, role: NDArray[np.int8], leader: int) -> Outcome:
        """Solve for the coupled speeds, and see which members are then in the wrong set."""
        (widths, centres), full, n_open = self._ramp_shapes(leader), self.full_speed, self.n_open
        falls, _, sizes = self.switches(leader)
        is_coupled = role == COUPLED
        span = self.span_under(leader, np.flatnonzero(is_coupled))
        basis, rank = span.basis, len(span.basis)
        is_coupled[basis] = False
        coupled = np.concatenate([basis, np.flatnonzero(is_coupled)])

        ramps = np.zeros((len(widths), len(coupled) + 1))
        ramps[:, :rank] = span.coordinates * widths[basis] / widths[:, None]
        ramps[:, -1] = centres - ramps[:, :rank] @ centres[basis]
        speed = np.zeros(len(widths))
        speed[:n_open][role == FREE] = full
        drive = self.drive if self.alpha == 1 else self.drive - self._ratio * self.drive[leader]
        system = np.eye(len(coupled)) - ramps[coupled, :-1]
        system[:rank] = falls[basis][:, coupled]
        target = ramps[coupled, -1] * full
        target[:rank] = -(drive + falls @ speed)[basis]
        stable = True
        if len(coupled):
            scaled = system / self.norms[coupled]
            scaled[:rank] /= sizes[basis, None]
            scaled[rank:] *= self.norms[coupled[rank:], None]
            smallest = np.linalg.svd(scaled, compute_uv=False)[-1]
            stable = smallest * _SINGULAR > 1 and np.linalg.slogdet(scaled)[0] > 0
            if smallest * _SINGULAR > 1:
                speed[coupled] = np.linalg.solve(system, target)

        rate = -(drive + falls @ speed) / (sizes * (self._free_size + self.norms @ np.abs(speed)))
        unit = full if self.alpha < 1 else np.abs(speed).max()
        weight = ramps @ np.append(speed[coupled], full) / unit
        over = weight - 1 if self.alpha < 1 else np.full(len(weight), -np.inf)
        violation = np.where(span.holds, weight, rate)
        violation[:n_open][role == FREE] = np.where(span.holds, -over, -rate)[:n_open][role == FREE]
        violation[coupled] = np.maximum(-weight, over)[coupled]
        return Outcome(role, leader, coupled, span, system, ramps, speed, rate, violation, stable)

    def _ramp_shapes(self, leader: int) -> tuple[Floats, Floats]:
        """Each ramp's width, and its weight at h = 0."""
        n_open = self.n_open
        if self.alpha == 1:
            return self.norms, np.zeros(n_open)
        # What parts tied maxima does not count, or the widths would jump with the leader. But a
        # switch can consist of nothing else.
        apart, vanishes = self._among_maxima
        own = np.sqrt(np.abs(self.switches(leader)[1].diagonal()))
        widths = np.where(apart.holds, own, apart.distance)
        widths[vanishes] = _WIDTH_OF_VANISHED * self.norms[vanishes]
        centres = np.where(vanishes, _CENTRE_OF_VANISHED, 0.5)
        widths[n_open:], centres[n_open:] = self.norms[n_open:], 0.0
        return widths, centres

    @cached_property
    def _among_maxima(self) -> tuple[Span, Mask]:
        """The span of their differences; and the switches that are never positive.

        Those are the ones whose columns are α times an average of the maxima's.
        """
        n_open = self.n_open
        apart = self.span_under(n_open, np.arange(n_open, len(self.members)))
        points = np.column_stack([apart.coordinates, self._ratio])
        vanishes = apart.holds.copy()
        for d in np.flatnonzero(apart.holds[:n_open]):
            vanishes[d] = is_in_cone(points[d], points[n_open:])
        return apart, vanishes

    def resting(self, outcome: Outcome) -> Mask:
        """The members whose switches stand still."""
        return outcome.span.holds | (np.abs(outcome.rate) <= _TOLERANCE)

    def _can_rest(self, outcome: Outcome) -> bool:
        """Whether the ramps of all resting members can have their weights at once."""
        resting = np.flatnonzero(self.resting(outcome))
        if outcome.span.holds[resting].all():
            return True
        span = self.span_under(outcome.leader, resting)
        widths, centres = self._ramp_shapes(outcome.leader)
        relations = np.eye(len(widths))
        relations[:, span.basis] -= span.coordinates
        relations = (relations * widths / widths[:, None])[resting][:, resting]
        role = np.append(outcome.role, np.full(len(widths) - self.n_open, INACTIVE))[resting]
        beyond = np.select([role == FREE, role == INACTIVE], [1.0, -1.0])
        beyond[resting == outcome.leader] = 0.0
        weights = outcome.speed / self.full_speed - centres
        return distance_to_cone(-relations @ weights[resting], relations * beyond) <= _NEARLY

    def _polish(self, outcome: Outcome, near: Floats) -> Outcome | None:
        """Mend sets that are almost right, one member at a time. `near` has about their speeds."""
        best = None
        for _ in range(2 * len(self.members) + 2):
            role, leader = outcome.role.copy(), outcome.leader
            worst = int(outcome.violation.argmax())
            if not outcome.stable:
                near, worst = self._slide_to_a_bound(outcome, near)
                role[worst] = FREE if near[worst] > self._most_speed / 2 else INACTIVE
            else:
                if best is None or outcome.violation[worst] < best.violation.max():
                    best = outcome
                if outcome.violation[worst] <= _TOLERANCE:
                    break
                if worst >= self.n_open:
                    leader = worst
                elif role[worst] == COUPLED:
                    role[worst] = FREE if outcome.speed[worst] > self._most_speed / 2 else INACTIVE
                else:
                    role[worst] = COUPLED
                near = np.clip(outcome.speed, 0.0, self._most_speed)
            outcome = self.outcome(role, leader)
        return best if best is not None and best.violation.max() <= _NEARLY else None

    def _slide_to_a_bound(self, outcome: Outcome, near: Floats) -> tuple[Floats, int]:
        """Move the speeds the way that the conditions see least, until one is at a bound."""
        coupled, direction = outcome.coupled, np.linalg.svd(outcome.system)[2][-1]
        speed = np.clip(near, 0.0, self._most_speed)
        rooms = np.array([self._most_speed - speed[coupled], speed[coupled]])
        distances = rooms / np.maximum(np.abs(direction), np.finfo(float).eps)
        side, blocked = np.unravel_index(distances.argmin(), distances.shape)
        heading = np.sign(direction[blocked]) * (-1 if side else 1)
        speed[coupled] += heading * distances[side, blocked] * direction
        return speed, int(coupled[blocked])
