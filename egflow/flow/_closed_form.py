"""method="exact": between events, η_F(t) = exp(−Mt) η_F(0), and β_C is linear in β_F.

The exponential is summed as its power series: the coupling conditions are linear, so each term of
the free coefficients fixes that of the coupled ones. A stiff segment goes to a Krylov space.
"""

import math

import numpy as np
from scipy.linalg import expm

from egflow._kernels import cholesky
from egflow._kernels.covariance import Sigma, add_columns, read_column, read_rows, total_size
from egflow._kernels.jit import jitable, kernel
from egflow._support.arrays import Floats, Indices
from egflow.errors import SolverError
from egflow.flow._coupling import coupled_response
from egflow.flow._interpolation import MOST_SHORTENINGS, NODES, interpolate, times_moving
from egflow.flow._krylov import KrylovSpace
from egflow.flow._state import ChosenSets, Piece, State
from egflow.problem import Covariance

# A series covers a fixed span of time. After so many pieces the segment is stiff, and the matrix
# exponential, whose pieces grow geometrically, is worth its higher price.
_SERIES_PIECES = 40
_FIRST_DIMENSION, _MAX_DIMENSION = 12, 384
_MAX_STIFFNESS = 1e12

# Enough for a piece about twice as long as the fastest mode takes to fall by a factor e.
_MAX_TERMS = 24
_NEGLIGIBLE = 1e-16


class ExactMethod:
    exact = True

    def __init__(self, covariance: Covariance, sigma: Sigma, alpha: float) -> None:
        self._covariance, self._sigma, self._alpha = covariance, sigma, alpha

    def piece(self, state: State, sets: ChosenSets, horizon: float, age: int) -> Piece:
        if age < _SERIES_PIECES:
            series = exponential_series(self._sigma, state.pull, sets, self._alpha, horizon)
            if 0 < series[0] <= horizon:  # else it overflowed
                return Piece(*series)
        return ClosedForm(self._covariance, state.pull, sets, self._alpha).piece(horizon)

    def accept(self, piece: Piece, share: float) -> None:
        return None


class ClosedForm:
    """A segment by the matrix exponential, for when it is stiff.

    The exponential acts on η_F with the constant α appended: the coupled variables' η, which
    their ramps need, is linear in those.
    """

    def __init__(
        self, covariance: Covariance, pull: Floats, sets: ChosenSets, alpha: float
    ) -> None:
        self._covariance, self._pull = covariance, pull
        self._sets, self._alpha = sets, alpha
        self._free, self._coupled = np.split(sets.moving, [sets.n_free])
        self._sign = np.sign(pull)
        rows = np.append(self._coupled, sets.leader)
        signed = covariance.block(rows, sets.moving) * self._sign[rows, None]
        conditions = signed[:-1] - alpha * signed[-1]  # K
        conditions[:, sets.n_free :] *= self._sign[self._coupled]
        self._per_free, self._per_full = coupled_response(conditions, sets.ramps)
        eta = alpha * self._sign[self._free] + (1 - alpha) * pull[self._free]
        self._space = KrylovSpace(self._rate, np.append(eta, alpha))
        self._space.grow(_FIRST_DIMENSION)

    def piece(self, horizon: float) -> Piece:
        sets, length = self._sets, horizon
        for _ in range(MOST_SHORTENINGS):
            if polynomials := self._interpolate(length):
                return Piece(
                    length, *polynomials, coupled_speeds(*polynomials, sets, self._alpha, length)
                )
            length /= 2
        raise SolverError("the flow overflows double precision: standardise X and y")

    def _interpolate(self, length: float) -> tuple[Floats, Floats] | None:
        space = self._space
        while True:
            stiffness = length * float(np.abs(space.reduced).sum(axis=0).max())
            if stiffness > _MAX_STIFFNESS:
                return None
            missed = space.leak * abs(self._integrals(np.array([length]))[0, -1])
            if space.leak == 0 or missed <= _NEGLIGIBLE * (1 + stiffness):
                break
            if len(space.basis) >= _MAX_DIMENSION:
                return None
            space.grow(len(space.basis))
        velocities = np.array([self._velocity(row) for row in space.basis])
        with np.errstate(all="ignore"):
            values = space.start_norm * self._integrals(length * NODES) @ velocities
        return interpolate(self._covariance, self._sets.moving, self._pull, values, stiffness)

    def _integrals(self, times: Floats) -> Floats:
        """t φ₁(−Mt) η(0) in the Krylov basis, for unit η(0): a column of a larger exponential."""
        bordered = np.pad(self._space.reduced, (0, 1)) * times[:, None, None]
        bordered[:, 0, -1] = 1.0
        with np.errstate(all="ignore"):
            return np.asarray(times[:, None] * expm(bordered)[:, :-1, -1])

    def _velocity(self, eta: Floats) -> Floats:
        """β′ of the moving variables."""
        sets, alpha = self._sets, self._alpha
        of_leader = self._sign[sets.leader] * eta[np.searchsorted(self._free, sets.leader)]
        full_speed = alpha * of_leader + (1 - alpha) * eta[-1]
        speed = self._per_free @ eta[:-1] + self._per_full * full_speed
        return np.append(eta[:-1], self._sign[self._coupled] * speed)

    def _rate(self, eta: Floats) -> Floats:
        """−Mη."""
        product = times_moving(self._covariance, self._sets.moving, self._velocity(eta))
        return np.append(-(1 - self._alpha) * product[self._free], 0.0)


@kernel
def exponential_series(
    sigma: Sigma, pull_now: Floats, sets: ChosenSets, alpha: float, horizon: float
) -> tuple[float, Floats, Floats, Floats]:
    """The fields of a Piece, which is shorter than `horizon` if the series needs that."""
    p, moving, n_free = len(pull_now), sets.moving, sets.n_free
    change, pull = np.empty((_MAX_TERMS, len(moving))), np.empty((_MAX_TERMS, p))
    everything = np.empty(p, dtype=np.intp)
    for d in range(p):
        pull[0, d], everything[d] = pull_now[d], d
    for j in range(len(moving)):
        change[0, j] = 0.0
    watched, follow, feedback = _coupling(sigma, pull_now, sets, alpha)
    leader_sign = math.copysign(1.0, pull_now[sets.leader])
    total, from_free = np.empty(total_size(sigma)), np.empty(len(watched))

    n_terms, first_size, size = 1, 0.0, np.inf
    while n_terms < _MAX_TERMS and size > _NEGLIGIBLE * first_size:
        k, term, size = n_terms, change[n_terms], 0.0
        for j in range(n_free):
            before = pull[k - 1, moving[j]]
            eta = (1 - alpha) * before + (math.copysign(alpha, before) if k == 1 else 0.0)
            term[j] = horizon * eta / k
            size += abs(term[j])
        for i in range(len(total)):
            total[i] = 0.0
        add_columns(sigma, moving[:n_free], term, total)
        read_rows(sigma, total, watched, from_free)
        if len(sets.response):
            full = alpha * ((1 - alpha) * leader_sign * pull[k - 1, sets.leader] + (k == 1))
            _respond(from_free, horizon * full / k, sets.response, term[n_free:])
        else:
            _solve_coupled(from_free, sets.factor, follow, feedback, term)
        add_columns(sigma, moving[n_free:], term[n_free:], total)
        for i in range(len(total)):
            total[i] = -total[i]
        read_rows(sigma, total, everything, pull[k])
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
                pull[k, d] *= power
    change, pull = change[:n_terms], pull[:n_terms]
    return length, change, pull, coupled_speeds(change, pull, sets, alpha, length)


@jitable(allocates=True)
def coupled_speeds(
    change: Floats, pull: Floats, sets: ChosenSets, alpha: float, length: float
) -> Floats:
    """Polynomials of |β′| for the coupled variables, and last of their common |η|."""
    coupled, leader = sets.moving[sets.n_free :], sets.leader
    speeds = np.zeros((len(change), len(coupled) + 1))
    for k in range(len(change)):
        speeds[k, -1] = math.copysign(alpha * (1 - alpha), pull[0, leader]) * pull[k, leader]
    speeds[0, -1] += alpha
    for i in range(len(coupled)):
        per_time = math.copysign(1 / length, pull[0, coupled[i]])
        for k in range(1, len(change)):
            speeds[k - 1, i] = k * per_time * change[k, sets.n_free + i]
    return speeds


@jitable(allocates=True)
def _coupling(
    sigma: Sigma, pull: Floats, sets: ChosenSets, alpha: float
) -> tuple[Indices, Floats, Floats]:
    """What `_solve_coupled` needs beside the factor.

    The coupling matrix is Σ[C,C] − α s_m s_C Σ[m,C], so Sherman and Morrison's formula applies.
    Returns the rows C and m; α s_m Σ[C,C]⁻¹ s_C, by which the coupled coefficients follow the
    leader's gradient; and Σ[m,C] and 1, over that formula's denominator.
    """
    coupled, leader = sets.moving[sets.n_free :], sets.leader
    size = len(coupled)
    watched, follow = np.empty(size + 1, dtype=np.intp), np.empty(size)
    for i, d in enumerate(coupled):
        watched[i], follow[i] = d, alpha if (pull[leader] > 0) == (pull[d] > 0) else -alpha
    watched[size] = leader
    if len(sets.response):
        return watched, follow, follow
    cholesky.solve(sets.factor, follow)

    feedback, denominator = np.empty(size + 1), 1.0
    read_column(sigma, watched[size], watched, feedback, np.empty(sigma.n_rows))
    for i in range(size):
        denominator -= feedback[i] * follow[i]
    feedback[size] = 1.0
    for i in range(size + 1):
        feedback[i] /= denominator
    return watched, follow, feedback


@jitable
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


@jitable
def _respond(from_free: Floats, full: float, response: Floats, coupled_term: Floats) -> None:
    """The same where the switches are dependent, and the change at weight 1 is `full`."""
    for i in range(len(response)):
        total = response[i, -1] * full
        for j in range(len(from_free)):
            total += response[i, j] * from_free[j]
        coupled_term[i] = total
