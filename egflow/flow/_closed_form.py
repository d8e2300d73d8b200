"""method="exact": between events, η_F(t) = exp(−Mt) η_F(0), and β_C is linear in β_F.

The exponential is summed as its power series: the coupling conditions are linear, so each term of
the free coefficients fixes that of the coupled ones. A stiff segment goes to a Krylov space.
"""

import math

import numpy as np
from scipy.linalg import expm

from egflow._compiled import cholesky
from egflow._compiled.jit import inner, kernel, subroutine
from egflow._support.arrays import Floats, Indices
from egflow.errors import SolverError
from egflow.flow._coupling import coupled_response
from egflow.flow._interpolation import NODES, interpolate, times_moving
from egflow.flow._krylov import KrylovSpace
from egflow.flow._sigma import Sigma, add_columns, multiply, read_rows
from egflow.flow._state import Choice, Piece, State
from egflow.problem import Covariance

# A series covers a fixed span of time. After so many pieces the segment is stiff, and the matrix
# exponential, whose pieces grow geometrically, is worth its higher price.
_SERIES_PIECES = 40
_MAX_DIMENSION = 384
_MAX_STIFFNESS = 1e12

# Enough for a piece about twice as long as the fastest mode takes to fall by a factor e.
_MAX_TERMS = 24
_NEGLIGIBLE = 1e-16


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


@kernel
def exponential_series(
    sigma: Sigma, residual_now: Floats, choice: Choice, alpha: float, horizon: float
) -> tuple[float, Floats, Floats, Floats]:
    """The fields of a Piece, which is shorter than `horizon` if the series needs that."""
    p, moving, n_free = len(residual_now), choice.moving, choice.n_free
    change, residual = np.empty((_MAX_TERMS, len(moving))), np.empty((_MAX_TERMS, p))
    everything = np.empty(p, dtype=np.intp)
    for d in range(p):
        residual[0, d], everything[d] = residual_now[d], d
    for j in range(len(moving)):
        change[0, j] = 0.0
    watched, follow, feedback = _coupling(sigma, residual_now, choice, alpha)
    leader_sign = math.copysign(1.0, residual_now[choice.leader])

    n_terms, first_size, size = 1, 0.0, np.inf
    while n_terms < _MAX_TERMS and size > _NEGLIGIBLE * first_size:
        k, term, size = n_terms, change[n_terms], 0.0
        for j in range(n_free):
            before = residual[k - 1, moving[j]]
            eta = (1 - alpha) * before + (math.copysign(alpha, before) if k == 1 else 0.0)
            term[j] = horizon * eta / k
            size += abs(term[j])
        image = np.zeros(sigma.image_size)
        add_columns(sigma, image, moving[:n_free], term)
        from_free = read_rows(sigma, image, watched)
        if len(choice.response):
            full = alpha * ((1 - alpha) * leader_sign * residual[k - 1, choice.leader] + (k == 1))
            _respond(from_free, horizon * full / k, choice.response, term[n_free:])
        else:
            _solve_coupled(from_free, choice.factor, follow, feedback, term)
        add_columns(sigma, image, moving[n_free:], term[n_free:])
        product = read_rows(sigma, image, everything)
        for d in range(p):
            residual[k, d] = -product[d]
        first_size = size if k == 1 else first_size
        n_terms += 1

    length = horizon
    if size > _NEGLIGIBLE * first_size:
        shrink, power = (_NEGLIGIBLE * first_size / size) ** (1 / (n_terms - 2)), 1.0
        length *= shrink
        for k in range(1, n_terms):
            power *= shrink
            for j in range(len(moving)):
                change[k, j] *= power
            for d in range(p):
                residual[k, d] *= power
    change, residual = change[:n_terms], residual[:n_terms]
    return length, change, residual, paces(change, residual, choice, alpha, length)


@kernel
def paces(change: Floats, residual: Floats, choice: Choice, alpha: float, length: float) -> Floats:
    """Polynomials of |β′| for the coupled variables, and last of their common |η|."""
    coupled, leader = choice.moving[choice.n_free :], choice.leader
    pace = np.zeros((len(change), len(coupled) + 1))
    for k in range(len(change)):
        pace[k, -1] = math.copysign(alpha * (1 - alpha), residual[0, leader]) * residual[k, leader]
    pace[0, -1] += alpha
    for i in range(len(coupled)):
        per_time = math.copysign(1 / length, residual[0, coupled[i]])
        for k in range(1, len(change)):
            pace[k - 1, i] = k * per_time * change[k, choice.n_free + i]
    return pace


@subroutine
def _coupling(
    sigma: Sigma, residual: Floats, choice: Choice, alpha: float
) -> tuple[Indices, Floats, Floats]:
    """What `_solve_coupled` needs beside the factor.

    The coupling matrix is Σ[C,C] − α s_m s_C Σ[m,C], so Sherman and Morrison's formula applies.
    Returns the rows C and m; α s_m Σ[C,C]⁻¹ s_C, by which the coupled coefficients follow the
    leader's gradient; and Σ[m,C] and 1, over that formula's denominator.
    """
    coupled, leader = choice.moving[choice.n_free :], choice.leader
    size = len(coupled)
    watched, follow = np.empty(size + 1, dtype=np.intp), np.empty(size)
    for i, d in enumerate(coupled):
        watched[i], follow[i] = d, alpha if (residual[leader] > 0) == (residual[d] > 0) else -alpha
    watched[size] = leader
    if len(choice.response):
        return watched, follow, follow
    cholesky.solve(choice.factor, follow)

    one = np.empty(1)
    one[0] = 1.0
    feedback, denominator = multiply(sigma, watched, watched[size:], one), 1.0
    for i in range(size):
        denominator -= feedback[i] * follow[i]
    feedback[size] = 1.0
    for i in range(size + 1):
        feedback[i] /= denominator
    return watched, follow, feedback


@inner
def _solve_coupled(
    from_free: Floats, factor: Floats, follow: Floats, feedback: Floats, term: Floats
) -> None:
    """Fill the end of `term` with the coupled change, given Σ[C ∪ m, F] times the free one."""
    size = len(follow)
    cholesky.solve(factor, from_free[:size])
    of_leader = feedback[size] * from_free[size]
    for i in range(size):
        of_leader -= feedback[i] * from_free[i]
    coupled_term = term[len(term) - size :]
    for i in range(size):
        coupled_term[i] = of_leader * follow[i] - from_free[i]


@inner
def _respond(from_free: Floats, full: float, response: Floats, coupled_term: Floats) -> None:
    """The same where the switches are dependent, and the change at weight 1 is `full`."""
    for i in range(len(response)):
        total = response[i, -1] * full
        for j in range(len(from_free)):
            total += response[i, j] * from_free[j]
        coupled_term[i] = total
