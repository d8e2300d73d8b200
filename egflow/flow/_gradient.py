"""Gradient flow: β(t) = (I − exp(−Σt)) Σ⁺ c, mode by mode."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from egflow._kernels.limits import Limits, too_many_features
from egflow._kernels.tolerances import EPS
from egflow._support.arrays import Floats, Mask
from egflow.flow._linalg import KrylovSpace
from egflow.flow._path import Derivative, Events, FlowPath, Sets
from egflow.path import StopReason
from egflow.problem import FactorCovariance, GramCovariance, LeastSquares

# A smaller component of c, about 1e-13 of it, is the rounding error of the eigenvectors.
_NEGLIGIBLE_COMPONENT = 450 * EPS
# `eigh` finds eigenvalues to about this fraction of the largest, 1e-15, times √size.
_EIGENVALUE_ROUNDING = 4.5 * EPS
# The relative residual of Σβ = c, 1e-14, at which a Krylov space holds the whole path.
_KRYLOV_TOL = 45 * EPS
# After so many time constants of the slowest mode, nothing is left of it: e⁻¹⁰⁰ < ε².
_MAX_TIME_CONSTANTS = 100


class GradientPath(FlowPath):
    def __init__(self, problem: LeastSquares, momentum: float, tol: float, limits: Limits) -> None:
        self._covariance = problem.covariance
        eigenvalues, modes = _modes(problem)
        kept = _beyond_rounding(eigenvalues)
        # Nearly equal columns can leave a part of c in modes whose eigenvalues round to zero.
        in_c = np.abs(modes @ problem.xy) > _NEGLIGIBLE_COMPONENT * np.abs(problem.xy).max()
        null_modes = modes[~kept & in_c]
        self._drift: Floats = (null_modes @ problem.xy) @ null_modes / (1 - momentum)
        eigenvalues, self._modes = eigenvalues[kept], modes[kept]
        self._rates = eigenvalues / (1 - momentum)
        self._amounts = self._modes @ problem.xy  # of each mode in c
        self._targets: Floats = self._amounts / eigenvalues

        ends = {StopReason.CONVERGED: 0.0}
        if len(eigenvalues):
            final_grad_max = tol * np.abs(problem.xy).max()
            ends[StopReason.CONVERGED] = self._time_until(
                lambda t: self._grad_max(t) - final_grad_max
            )
        if limits.max_explained < math.inf:
            goal = limits.max_explained * problem.yy
            ends[StopReason.MAX_EXPLAINED] = self._time_until(lambda t: goal - self._explained(t))
        if too_many_features(limits, int(np.count_nonzero(problem.covariance.diagonal))):
            ends[StopReason.MAX_FEATURES] = 0.0  # every variable moves from the start
        ends[StopReason.T_MAX] = limits.t_max
        reason = min(ends, key=ends.__getitem__)
        times = np.unique([0.0, ends[reason]])
        super().__init__(
            problem, times, reason, alpha=0.0, momentum=momentum, label="gradient flow"
        )

    @property
    def events(self) -> Events:
        return Events()

    def _coefs_at(self, times: Floats) -> Floats:
        progress = -np.expm1(-np.outer(times, self._rates))
        return (progress * self._targets) @ self._modes + np.outer(times, self._drift)

    def _velocity_at(self, times: Floats) -> Floats:
        progress_rate = np.exp(-np.outer(times, self._rates)) * self._rates
        return (progress_rate * self._targets) @ self._modes + self._drift

    def _derivatives_at(
        self, times: Floats, with_jacobian: bool, doubts: dict[str, float]
    ) -> Iterator[Derivative]:
        """J = t φ₁(−Σt) and R = exp(−Σt), from all modes: also those that c does not excite."""
        (eigenvalues, modes), everything = self._all_modes, np.arange(self.problem.n_features)
        for time in times.tolist():
            elapsed, neg_grad = time / (1 - self.momentum), -self.gradient(time)
            progress, m = -np.expm1(-elapsed * eigenvalues), int(np.abs(neg_grad).argmax())
            response = (everything == m) - (progress * modes[:, m]) @ modes
            jacobian = None
            if with_jacobian:  # in the null space, β drifts
                jacobian = (modes.T * (progress / eigenvalues - elapsed)) @ modes
                jacobian[everything, everything] += elapsed
            yield Derivative(
                everything, jacobian, float(progress.sum()), m, np.sign(neg_grad[m]), response
            )

    @cached_property
    def _all_modes(self) -> tuple[Floats, Floats]:
        """The non-zero eigenvalues of Σ, and their eigenvectors as rows."""
        if isinstance(self._covariance, FactorCovariance):
            vectors, roots, _ = np.linalg.svd(self._covariance.factor, full_matrices=False)
            eigenvalues = roots**2
        else:
            eigenvalues, vectors = np.linalg.eigh(self._covariance.dense())
        kept = _beyond_rounding(eigenvalues)
        return eigenvalues[kept], vectors.T[kept]

    def _weights_at(self, times: Floats) -> Floats:
        return np.ones((len(times), self.problem.n_features))

    def _sets_at(self, time: float) -> Sets:
        everything = np.arange(self.problem.n_features)
        return Sets(everything, everything[:0], everything[:0])

    def _grad_max(self, t: float) -> float:
        return float(np.abs((np.exp(-t * self._rates) * self._amounts) @ self._modes).max())

    def _explained(self, t: float) -> float:
        return float(-np.expm1(-2 * t * self._rates) @ (self._amounts * self._targets))

    def _time_until(self, remaining: Callable[[float], float]) -> float:
        """When `remaining` reaches zero; infinity if it has not once all modes have decayed."""
        from scipy.optimize import brentq

        if not len(self._rates) or remaining(0.0) <= 0:
            return 0.0
        early, late = 0.0, 1 / float(self._rates.max())
        while remaining(late) > 0:
            if late * self._rates.min() > _MAX_TIME_CONSTANTS:
                return math.inf
            early, late = late, 2 * late
        return float(brentq(remaining, early, late, xtol=4 * EPS * late))


def _modes(problem: LeastSquares) -> tuple[Floats, Floats]:
    """The eigenvalues of Σ that c can excite, and their eigenvectors as rows."""
    covariance, p = problem.covariance, problem.n_features
    if not problem.xy.any():
        return np.empty(0), np.empty((0, p))
    if isinstance(covariance, GramCovariance):
        eigenvalues, vectors = np.linalg.eigh(covariance.matrix)
        return eigenvalues, vectors.T * (covariance.diagonal > 0)
    return _krylov_modes(KrylovSpace(covariance.times, problem.xy))


def _krylov_modes(space: KrylovSpace) -> tuple[Floats, Floats]:
    """Grow the space until it holds the solution of Σβ = c, and with it the path, to rounding."""
    while True:
        space.grow(max(16, len(space.basis) // 4))
        eigenvalues, vectors = np.linalg.eigh(space.hessenberg)
        kept = _beyond_rounding(eigenvalues)
        last_coordinate = vectors[-1, kept] @ (vectors[0, kept] / eigenvalues[kept])
        if space.residual_norm * abs(last_coordinate) <= _KRYLOV_TOL:
            return eigenvalues, vectors.T @ space.basis


def _beyond_rounding(eigenvalues: Floats) -> Mask:
    largest = float(eigenvalues.max(initial=0.0))
    return eigenvalues > _EIGENVALUE_ROUNDING * math.sqrt(len(eigenvalues)) * largest
