"""The exact method: between events, η_F(t) = exp(−Mt) η_F(0), and β_C is linear in β_F."""

import numpy as np
from scipy.linalg import expm

from egflow._support.arrays import Floats
from egflow.errors import SolverError
from egflow.flow._coupling import coupled_response
from egflow.flow._interpolation import NODES, interpolate, times_moving
from egflow.flow._krylov import KrylovSpace
from egflow.flow._series import exponential_series, paces
from egflow.flow._sigma import Sigma
from egflow.flow._state import Choice, Piece, State
from egflow.problem import Covariance

# A series covers a fixed span of time. After so many pieces the segment is stiff, and the matrix
# exponential, whose pieces grow geometrically, is worth its higher price.
_SERIES_PIECES = 40
_MAX_DIMENSION = 384
_MAX_STIFFNESS = 1e12


class ExactMethod:
    exact = True

    def __init__(self, covariance: Covariance, sigma: Sigma, alpha: float) -> None:
        self._covariance, self._sigma, self._alpha = covariance, sigma, alpha

    def piece(self, state: State, choice: Choice, horizon: float, age: int) -> Piece:
        if age < _SERIES_PIECES:
            series = exponential_series(self._sigma, state.residual, choice, self._alpha, horizon)
            if 0 < series[0] <= horizon:  # else it overflowed
                return Piece(*series)
        return ClosedForm(self._covariance, state.residual, choice, self._alpha).piece(horizon)

    def accept(self, piece: Piece, share: float) -> None:
        return None


class ClosedForm:
    """A segment by the matrix exponential, for when it is stiff.

    The exponential acts on η_F with the constant α appended: the coupled variables' η, which
    their ramps need, is linear in those.
    """

    def __init__(
        self, covariance: Covariance, residual: Floats, choice: Choice, alpha: float
    ) -> None:
        self._covariance, self._residual = covariance, residual
        self._choice, self._alpha = choice, alpha
        self._free, self._coupled = np.split(choice.moving, [choice.n_free])
        self._sign = np.sign(residual)
        rows = np.append(self._coupled, choice.leader)
        signed = covariance.block(rows, choice.moving) * self._sign[rows, None]
        conditions = signed[:-1] - alpha * signed[-1]  # K
        conditions[:, choice.n_free :] *= self._sign[self._coupled]
        self._per_free, self._per_full = coupled_response(conditions, choice.ramps)
        eta = alpha * self._sign[self._free] + (1 - alpha) * residual[self._free]
        self._space = KrylovSpace(self._rate, np.append(eta, alpha))
        self._space.grow(12)

    def piece(self, horizon: float) -> Piece:
        choice, length = self._choice, horizon
        for _ in range(200):
            if polynomials := self._interpolate(length):
                return Piece(length, *polynomials, paces(*polynomials, choice, self._alpha, length))
            length /= 2
        raise SolverError("the flow overflows double precision: standardise X and y")

    def _interpolate(self, length: float) -> tuple[Floats, Floats] | None:
        space = self._space
        while True:
            stiffness = length * float(np.abs(space.reduced).sum(axis=0).max())
            if stiffness > _MAX_STIFFNESS:
                return None
            missed = space.leak * abs(self._integrals(np.array([length]))[0, -1])
            if space.leak == 0 or missed <= 1e-16 * (1 + stiffness):
                break
            if len(space.basis) >= _MAX_DIMENSION:
                return None
            space.grow(len(space.basis))
        velocities = np.array([self._velocity(row) for row in space.basis])
        with np.errstate(all="ignore"):
            values = space.start_norm * self._integrals(length * NODES) @ velocities
        return interpolate(self._covariance, self._choice.moving, self._residual, values, stiffness)

    def _integrals(self, times: Floats) -> Floats:
        """t φ₁(−Mt) η(0) in the Krylov basis, for unit η(0): a column of a larger exponential."""
        bordered = np.pad(self._space.reduced, (0, 1)) * times[:, None, None]
        bordered[:, 0, -1] = 1.0
        with np.errstate(all="ignore"):
            return np.asarray(times[:, None] * expm(bordered)[:, :-1, -1])

    def _velocity(self, eta: Floats) -> Floats:
        """β′ of the moving variables."""
        choice, alpha = self._choice, self._alpha
        of_leader = self._sign[choice.leader] * eta[np.searchsorted(self._free, choice.leader)]
        full_speed = alpha * of_leader + (1 - alpha) * eta[-1]
        speed = self._per_free @ eta[:-1] + self._per_full * full_speed
        return np.append(eta[:-1], self._sign[self._coupled] * speed)

    def _rate(self, eta: Floats) -> Floats:
        """−Mη."""
        product = times_moving(self._covariance, self._choice.moving, self._velocity(eta))
        return np.append(-(1 - self._alpha) * product[self._free], 0.0)
