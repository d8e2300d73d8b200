"""The Jacobian J = ∂β/∂c of a piecewise flow, by its variational equation.

With R = ∂r/∂c = I − ΣJ, and the matrices P and M of a segment (docs/paper/mathematics.md):

    over a time τ    ΔJ_F = (1−α) τ φ₁(−Mτ) R_F,    ΔJ_C = P ΔJ_F
    at a knot        ΔJ = (v⁻ − v⁺) νᵀR / (νᵀΣv⁻)

The second is the saltation update of hybrid systems, where the velocity jumps from v⁻ to v⁺ and ν
is the gradient in r of the event function that fired. J is zero outside the rows and columns of
the variables that have moved, so only that block is kept, in their order of entry.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from egflow._kernels.tolerances import DOUBTFUL_PIVOT, SQRT_EPS
from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.flow._branches import is_strictly_monotone
from egflow.problem import LeastSquares

# The velocity is continuous at a knot if it changes by less than this fraction. The solver's own
# velocities agree across such a knot to about √ε.
_SAME_VELOCITY = 100 * SQRT_EPS
# The linearisation must reproduce the flow's velocity, and keep the coupled gradients on the
# threshold, to this fraction.
_CONSISTENT = 1e-5
# At t = 0, a gradient this close to the threshold is on it: as close as the solver calls a tie.
_TIE = 1e-11
# The conditions of duplicate columns differ by rounding, which LU may magnify to this fraction.
_SINGULAR = 1e-11
# Searching every knot for a branch point costs up to 25 times the flow. Among more independent
# variables on the threshold than this it is left out: a second stable root does not change the
# derivative of the one that the flow takes.
_MAX_SEARCHED = 16
# φ₁'s series is summed for ‖z‖ up to this, and to this accuracy; larger z are halved first.
_SERIES_RADIUS, _SERIES_TOL = 0.5, 1e-13

TIE = "several events coincide, so the fit may have only one-sided derivatives"
ROOT_ENDS = "the velocity jumps where a coupled weight reaches 0 or 1, as near a branch point"
UNRESOLVED = (
    "the sets are too nearly dependent, or the flow too inexact, for the derivative to be computed"
)


class Segment(NamedTuple):
    """A stretch of a flow without momentum, between two knots."""

    start: float
    moving: Indices  # the free variables, then the coupled ones
    n_free: int
    max_index: int
    first_velocity: Floats  # of `moving`
    last_velocity: Floats
    change: Floats


class Sensitivity:
    """R, and J if it is wanted, carried forwards in time. `doubts` has each fault's first time."""

    def __init__(
        self, problem: LeastSquares, alpha: float, segments: Sequence[Segment], with_jacobian: bool
    ) -> None:
        entering = np.concatenate([segment.moving for segment in segments])
        self.moved = entering[np.sort(np.unique(entering, return_index=True)[1])]
        self._position = np.zeros(problem.n_features, dtype=np.intp)
        self._position[self.moved] = np.arange(q := len(self.moved))
        self._cov, self._xy = problem.covariance.block(self.moved, self.moved), problem.xy
        self._alpha, self._segments, self._problem = alpha, segments, problem
        self._neg_grad = problem.xy[self.moved]
        self._R, self.J = np.eye(q), np.zeros((q, q)) if with_jacobian else None
        # Only changes of c within the range of Σ come from data. This is one, to test with.
        self._probe = self._cov @ np.random.default_rng(0).standard_normal(q)
        self.doubts: dict[str, float] = {}
        self.may_branch = [0.0]  # the knots to search for a branch point
        self._index, self._time, self._width = 0, 0.0, 0
        self._enter(segments[0])
        self._check_start()

    def go_to(self, time: float) -> None:
        """Move forwards to `time`, or to just after it if it is a knot."""
        segments = self._segments
        while self._index + 1 < len(segments) and segments[self._index + 1].start <= time:
            checkpoint()
            self._index += 1
            self._follow(segments[self._index].start)
            self._cross(segments[self._index - 1], segments[self._index])
        self._follow(time)

    def degrees_of_freedom(self) -> float:
        """trace(ΣJ) = trace(I − R)."""
        return float(len(self._R) - self._R.trace())

    def maximum(self) -> tuple[int, float, Floats]:
        """m, s_m, and ∂r_m/∂c in the variables `moved`."""
        return int(self.moved[self._m]), float(self._signs[self._m]), self._R[self._m]

    def _enter(self, segment: Segment) -> None:
        """Set up the conditions K β′ = 0 of a segment, and P and M."""
        alpha, moving = self._alpha, self._position[segment.moving]
        self._moving, self._m = moving, self._position[segment.max_index]
        self._free, self._coupled = moving[: segment.n_free], moving[segment.n_free :]
        self._signs, self._width = np.sign(self._neg_grad), max(self._width, moving.max() + 1)
        rows, n_free = self._cov[moving], segment.n_free
        K = self._switches(rows[n_free:], self._cov[self._m]).take(moving, axis=1)
        self._K_coupled = K[:, n_free:]
        if alpha == 1:  # J is constant
            return
        self._P, self._is_singular = _solve(self._K_coupled, -K[:, :n_free])
        # Σ times the direction that each free variable moves in, with the coupled ones following.
        self._effects = rows[:n_free] + self._P.T @ rows[n_free:]
        self._M = (1 - alpha) * self._effects.take(self._free, axis=1).T
        velocity = segment.first_velocity
        error = np.abs(self._P @ velocity[:n_free] - velocity[n_free:]).max(initial=0.0)
        if not error <= _CONSISTENT * np.abs(velocity).max():
            self.doubts.setdefault(UNRESOLVED, segment.start)

    def _switches(self, of_coupled: Floats, of_max: Floats) -> Floats:
        """s_d x_d − α s_m x_m for each coupled d, given x_d and x_m: as rows, or as numbers."""
        signs = self._signs[self._coupled]
        return np.asarray((of_coupled.T * signs).T - self._alpha * self._signs[self._m] * of_max)

    def _follow(self, time: float) -> None:
        duration, self._time, w = time - self._time, time, self._width
        if duration <= 0 or self._alpha == 1:
            return
        change = ((1 - self._alpha) * duration * _phi_1(-duration * self._M)) @ self._R[
            self._free, :w
        ]
        self._R[:, :w] -= self._effects.T @ change
        if self.J is not None:
            self.J[self._free, :w] += change
            self.J[self._coupled, :w] += self._P @ change

    def _cross(self, old: Segment, new: Segment) -> None:
        before, after, change = np.zeros((3, len(self.moved)))
        before[self._moving], change[self._moving] = old.last_velocity, old.change
        after[self._position[new.moving]] = new.first_velocity
        self._neg_grad = self._neg_grad - self._cov @ change
        roles = np.zeros((2, len(change)), np.int8)  # 0 inactive, 1 coupled, 2 free
        for row, segment in zip(roles, (old, new), strict=True):
            row[self._position[segment.moving]] = 1
            row[self._position[segment.moving[: segment.n_free]]] += self._alpha < 1
        normals = self._crossings(old, new, roles)
        jumps = np.abs(before - after).max() > _SAME_VELOCITY * np.abs(before).max()
        if jumps and not len(normals):
            normals = self._weight_event(old)
        self._enter(new)
        if self._alpha < 1 and self._may_branch(roles, old.max_index != new.max_index):
            self.may_branch.append(new.start)
        if len(normals):
            normal = self._one_normal(normals, before)
            w = self._width
            delay = normal @ self._R[:, :w] / (normal @ self._cov @ before)
            self._add((before - after)[:, None], delay[None], slice(None))
        self._keep_on_threshold()

    def _may_branch(self, roles: NDArray[np.int8], has_new_maximum: bool) -> bool:
        """Whether to search this knot for other solutions of the conditions on the threshold."""
        tied = np.flatnonzero((roles[0] == 1) | (roles[0] != roles[1]))
        if len(tied) > _MAX_SEARCHED and not self._is_singular:
            return False
        if has_new_maximum:
            return True
        signs, cov = self._signs[tied], self._cov[tied].take(tied, axis=1)
        of_max = self._alpha * self._signs[self._m] * self._cov[self._m, tied]
        K = (signs[:, None] * cov - of_max) * signs
        return len(tied) > 0 and not is_strictly_monotone(K, np.sqrt(cov.diagonal()))

    def _crossings(self, old: Segment, new: Segment, roles: NDArray[np.int8]) -> Floats:
        """ν for each gradient that has reached the threshold or the maximum, as a row."""
        alpha, m, signs = self._alpha, self._m, np.sign(self._neg_grad)
        # Variables that leave the coupled set are consequences, or else `_weight_event`.
        causes = [(d, alpha) for d in np.flatnonzero((roles[0] != roles[1]) & (roles[0] != 1))]
        if alpha < 1 and new.max_index != old.max_index:
            causes.append((self._position[new.max_index], 1.0))
        normals = np.zeros((len(causes), len(signs)))
        for normal, (d, level) in zip(normals, causes, strict=True):
            normal[d] += signs[d]
            normal[m] -= level * signs[m]
        # The maximum may pass between duplicates, which is no event.
        is_event = np.abs(normals @ self._probe) > SQRT_EPS * np.abs(self._probe).max()
        return np.asarray(normals[is_event])

    def _weight_event(self, old: Segment) -> Floats:
        """ν where a coupled weight has reached 0 or 1 and a stable root has ended with it."""
        normal, alpha = np.zeros((1, len(self.moved))), self._alpha
        self.doubts.setdefault(ROOT_ENDS, self._time)
        if alpha == 1 or not len(self._coupled):
            return normal[:0]
        full_speed = alpha + (1 - alpha) * np.abs(self._neg_grad[self._coupled])
        weights = np.abs(old.last_velocity[old.n_free :]) / full_speed
        k = int(np.abs(weights - weights.round()).argmin())
        normal[0, self._free], normal[0, self._coupled[k]] = self._P[k], -weights[k].round()
        return normal

    def _one_normal(self, normals: Floats, velocity: Floats) -> Floats:
        """Duplicates reach the threshold together, and give one event. Any other pair is a tie."""
        if len(normals) == 1:
            return np.asarray(normals[0])
        effects = normals @ self._cov
        rates = effects @ velocity
        effects /= rates[:, None]
        if np.abs(effects - effects[0]).max() <= _CONSISTENT * np.abs(effects[0]).max():
            return np.asarray((normals / rates[:, None]).mean(axis=0))
        self.doubts.setdefault(TIE, self._time)
        return np.asarray(normals[np.abs(rates).argmax()])

    def _keep_on_threshold(self) -> None:
        """Check that the coupled gradients stay on the threshold as c changes, or make them."""
        response = self._R @ self._probe
        errors = self._switches(response[self._coupled], response[self._m])
        if not np.abs(errors).max(initial=0.0) <= _CONSISTENT * np.abs(self._probe).max():
            if TIE not in self.doubts:
                self.doubts.setdefault(UNRESOLVED if self._time else TIE, self._time)
            R = self._R[:, : self._width]
            errors = self._switches(R[self._coupled], R[self._m])
            self._add(_solve(self._K_coupled, errors)[0], None, self._coupled)

    def _add(self, left: Floats, right: Floats | None, rows: Indices | slice) -> None:
        """Add left · right, or `left` alone, to these rows of J."""
        effect, w = self._cov[:, rows] @ left, self._width
        self._R[:, :w] -= effect if right is None else effect * right
        if self.J is not None:
            self.J[rows, :w] += left if right is None else left * right

    def _check_start(self) -> None:
        """A variable that starts on the threshold is tied, unless it repeats the maximal one."""
        sizes, m = np.abs(self._xy), self.moved[self._m]
        tied = np.flatnonzero(np.abs(sizes - self._alpha * sizes[m]) <= _TIE * sizes[m])
        covariance = self._problem.covariance
        squares = covariance.block(tied, np.array([m]))[:, 0] ** 2
        if (
            squares < (1 - DOUBTFUL_PIVOT) * covariance.diagonal[tied] * covariance.diagonal[m]
        ).any():
            self.doubts[TIE] = 0.0
        self._keep_on_threshold()


def _solve(matrix: Floats, right: Floats) -> tuple[Floats, bool]:
    """The solution, and whether the matrix is singular. Least norm moves duplicates equally."""
    if not len(matrix):
        return right, False
    factor, _, solution, info = lapack.dgesv(matrix, right)
    pivots = np.abs(factor.diagonal())
    if info or pivots.min() <= _SINGULAR * pivots.max():
        return np.asarray(np.linalg.lstsq(matrix, right, rcond=_SINGULAR)[0]), True
    return np.asarray(solution), False


def _phi_1(Z: Floats) -> Floats:
    """φ₁(Z) = (e^Z − I) Z⁻¹, by its Taylor series and φ₁(2Z) = φ₁(Z)(I + Z φ₁(Z)/2)."""
    norm = float(np.abs(Z).sum(axis=1).max())
    if not math.isfinite(norm):
        return np.full_like(Z, np.nan)
    n_halvings = max(math.ceil(math.log2(norm / _SERIES_RADIUS)), 0) if norm else 0
    Z, norm = Z / 2**n_halvings, norm / 2**n_halvings
    degree, error = 0, norm / 2
    while error > _SERIES_TOL:
        degree, error = degree + 1, error * norm / (degree + 3)
    identity = result = np.eye(len(Z))
    for k in range(degree + 1, 1, -1):
        result = identity + Z @ result / k
    for _ in range(n_halvings):
        result, Z = result + result @ (Z @ result) / 2, 2 * Z
    return result
