"""method="exact": between events, η_F(t) = exp(−Mt) η_F(0), and β_C is linear in β_F.

The exponential is summed as its power series: the coupling conditions are linear, so each term of
the free coefficients fixes that of the coupled ones. A stiff segment goes to a Krylov space.
"""

import math

import numpy as np
from scipy.linalg import expm

from egflow._kernels import cholesky
from egflow._kernels.covariance import (
    Sigma,
    add_columns,
    charge,
    read_column,
    read_rows,
    total_size,
)
from egflow._kernels.jit import PAUSED, jitable, kernel, run_kernel
from egflow._kernels.records import Record
from egflow._kernels.tolerances import EPS
from egflow._support.arrays import Floats, Indices
from egflow.errors import SolverError
from egflow.flow._linalg import (
    MAX_SHORTENINGS,
    NODES,
    KrylovSpace,
    coupled_response,
    interpolate,
    times_moving,
)
from egflow.flow._state import ChosenSets, Fields, Piece, State
from egflow.problem import Covariance

# A series covers a span of time that the fastest mode fixes. After so many pieces the segment is
# stiff, and the matrix exponential, whose pieces grow geometrically, is worth its higher price.
_SERIES_PIECES = 40
# The Krylov space doubles from the first dimension to the last. Beyond that the piece is halved.
_FIRST_DIMENSION, _MAX_DIMENSION = 12, 384
# The exponential's rounding error is about ε ‖Mt‖, so beyond this ‖Mt‖ few digits are left.
_MAX_STIFFNESS = 1e12

# As 2²⁴/24! < ε, so many terms cover twice the time in which the fastest mode falls by a factor e.
_MAX_TERMS = 24
# A term below this fraction of the first, 1e-16, does not change the sum.
_NEGLIGIBLE = 0.45 * EPS


class _Series(Record):
    """How far the summation has come, so that it can pause."""

    n_terms: int  # 0 between pieces
    first_size: float  # the ℓ₁ norm of the free coefficients' linear term
    length: float  # of the finished piece


class ExactMethod:
    exact = True

    def __init__(self, covariance: Covariance, sigma: Sigma, alpha: float) -> None:
        self._covariance, self._sigma, self._alpha = covariance, tuple(sigma), alpha
        self._series = _Series.zeros()

    def piece(self, state: State, sets: ChosenSets, horizon: float, age: int) -> Piece:
        if age < _SERIES_PIECES:
            piece = self._series_piece(state.neg_grad, sets, horizon)
            if 0 < piece.length <= horizon:  # else it overflowed
                return piece
        return ClosedForm(self._covariance, state.neg_grad, sets, self._alpha).piece(horizon)

    def accept(self, piece: Piece, fraction: float) -> None:
        return None

    def _series_piece(self, neg_grad: Floats, sets: ChosenSets, horizon: float) -> Piece:
        series, sigma, alpha, n_moving = self._series, self._sigma, self._alpha, len(sets.moving)
        change, neg_grads = np.empty((_MAX_TERMS, n_moving)), np.empty((_MAX_TERMS, len(neg_grad)))
        speeds = np.empty((_MAX_TERMS, n_moving - sets.n_free + 1))
        neg_grads[0] = neg_grad
        n_terms = run_kernel(
            _sum_series, sigma, tuple(sets), alpha, horizon, series, change, neg_grads, speeds
        )
        return Piece(float(series.length), change[:n_terms], neg_grads[:n_terms], speeds[:n_terms])


class ClosedForm:
    """A stiff segment, by the matrix exponential in a Krylov space.

    The exponential acts on η_F with the constant α appended. The coupled variables' η, which
    regularised switches need, is linear in those.
    """

    def __init__(
        self, covariance: Covariance, neg_grad: Floats, sets: ChosenSets, alpha: float
    ) -> None:
        self._covariance, self._neg_grad = covariance, neg_grad
        self._sets, self._alpha = sets, alpha
        self._free, self._coupled = np.split(sets.moving, [sets.n_free])
        self._sign = np.sign(neg_grad)
        rows = np.append(self._coupled, sets.max_index)
        signed = covariance.block(rows, sets.moving) * self._sign[rows, None]
        conditions = signed[:-1] - alpha * signed[-1]  # K
        conditions[:, sets.n_free :] *= self._sign[self._coupled]
        self._per_free, self._per_full = coupled_response(conditions, sets.weight_map)
        eta = alpha * self._sign[self._free] + (1 - alpha) * neg_grad[self._free]
        self._space = KrylovSpace(self._rate, np.append(eta, alpha))
        self._space.grow(_FIRST_DIMENSION)

    def piece(self, horizon: float) -> Piece:
        sets, length = self._sets, horizon
        for _ in range(MAX_SHORTENINGS):
            if polynomials := self._interpolate(length):
                speeds = np.empty((len(polynomials[0]), len(self._coupled) + 1))
                _fill_speeds_kernel(*polynomials, sets, self._alpha, length, speeds)
                return Piece(length, *polynomials, speeds)
            length /= 2
        raise SolverError("the flow overflows double precision: standardise X and y")

    def _interpolate(self, length: float) -> tuple[Floats, Floats] | None:
        space = self._space
        while True:
            stiffness = length * float(np.abs(space.hessenberg).sum(axis=0).max())
            if stiffness > _MAX_STIFFNESS:
                return None
            # The usual estimate of the Krylov approximation's error (Saad, 1992).
            error = space.residual_norm * abs(self._integrals(np.array([length]))[0, -1])
            if space.residual_norm == 0 or error <= _NEGLIGIBLE * (1 + stiffness):
                break
            if len(space.basis) >= _MAX_DIMENSION:
                return None
            space.grow(len(space.basis))
        velocities = np.array([self._velocity(row) for row in space.basis])
        with np.errstate(all="ignore"):
            values = space.start_norm * self._integrals(length * NODES) @ velocities
        return interpolate(self._covariance, self._sets.moving, self._neg_grad, values, stiffness)

    def _integrals(self, times: Floats) -> Floats:
        """t φ₁(−Mt) η(0) in the Krylov basis, for unit η(0): a column of a larger exponential."""
        bordered = np.pad(self._space.hessenberg, (0, 1)) * times[:, None, None]
        bordered[:, 0, -1] = 1.0
        with np.errstate(all="ignore"):
            return np.asarray(times[:, None] * expm(bordered)[:, :-1, -1])

    def _velocity(self, eta: Floats) -> Floats:
        """β′ of the moving variables."""
        sets, alpha = self._sets, self._alpha
        of_max = self._sign[sets.max_index] * eta[np.searchsorted(self._free, sets.max_index)]
        full_speed = alpha * of_max + (1 - alpha) * eta[-1]
        speed = self._per_free @ eta[:-1] + self._per_full * full_speed
        return np.append(eta[:-1], self._sign[self._coupled] * speed)

    def _rate(self, eta: Floats) -> Floats:
        """−Mη."""
        product = times_moving(self._covariance, self._sets.moving, self._velocity(eta))
        return np.append(-(1 - self._alpha) * product[self._free], 0.0)


@kernel
def _sum_series(
    sigma_fields: Fields,
    sets_fields: Fields,
    alpha: float,
    horizon: float,
    series: _Series,
    change: Floats,
    neg_grad: Floats,
    speeds: Floats,
    budget: Floats,
) -> int:
    """Fill a Piece's three arrays, given r in `neg_grad[0]`. Returns how many terms, or `PAUSED`.

    The piece is shorter than `horizon` if `_MAX_TERMS` terms do not reach that far.
    """
    sigma, sets = Sigma(*sigma_fields), ChosenSets(*sets_fields)
    p, moving, n_free = neg_grad.shape[1], sets.moving, sets.n_free
    everything = np.empty(p, dtype=np.intp)
    for d in range(p):
        everything[d] = d
    for j in range(len(moving)):
        change[0, j] = 0.0
    rows, solved_signs, max_row = _sherman_morrison(sigma, neg_grad[0], sets, alpha)
    max_sign = math.copysign(1.0, neg_grad[0, sets.max_index])
    total, from_free = np.empty(total_size(sigma)), np.empty(len(rows))

    n_terms, first_size, size = max(series.n_terms, 1), series.first_size, np.inf
    while n_terms < _MAX_TERMS and (n_terms == 1 or size > _NEGLIGIBLE * first_size):
        if budget[0] <= 0:
            series.n_terms, series.first_size = n_terms, first_size
            return PAUSED
        charge(sigma, p, budget)
        cholesky.charge_solve(len(solved_signs), budget)
        k, term, size = n_terms, change[n_terms], 0.0
        for j in range(n_free):
            before = neg_grad[k - 1, moving[j]]
            eta = (1 - alpha) * before + (math.copysign(alpha, before) if k == 1 else 0.0)
            term[j] = horizon * eta / k
            size += abs(term[j])
        for i in range(len(total)):
            total[i] = 0.0
        add_columns(sigma, moving[:n_free], term, total)
        read_rows(sigma, total, rows, from_free)
        if len(sets.response):
            full = alpha * ((1 - alpha) * max_sign * neg_grad[k - 1, sets.max_index] + (k == 1))
            _apply_response(from_free, horizon * full / k, sets.response, term[n_free:])
        else:
            _solve_coupled(from_free, sets.factor, solved_signs, max_row, term)
        add_columns(sigma, moving[n_free:], term[n_free:], total)
        for i in range(len(total)):
            total[i] = -total[i]
        read_rows(sigma, total, everything, neg_grad[k])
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
                neg_grad[k, d] *= power
    _fill_speeds(change[:n_terms], neg_grad, sets, alpha, length, speeds)
    series.n_terms, series.length = 0, length
    return n_terms


@jitable
def _fill_speeds(
    change: Floats, neg_grad: Floats, sets: ChosenSets, alpha: float, length: float, speeds: Floats
) -> None:
    """Write the polynomials of |β′| for the coupled variables, and last of their common |η|."""
    coupled, max_index = sets.moving[sets.n_free :], sets.max_index
    per_gradient = math.copysign(alpha * (1 - alpha), neg_grad[0, max_index])
    for k in range(len(change)):
        speeds[k, -1] = per_gradient * neg_grad[k, max_index]
    speeds[0, -1] += alpha
    for i in range(len(coupled)):
        per_time = math.copysign(1 / length, neg_grad[0, coupled[i]])
        for k in range(1, len(change)):
            speeds[k - 1, i] = k * per_time * change[k, sets.n_free + i]
        speeds[len(change) - 1, i] = 0.0


_fill_speeds_kernel = kernel(_fill_speeds)


@jitable(allocates=True)
def _sherman_morrison(
    sigma: Sigma, neg_grad: Floats, sets: ChosenSets, alpha: float
) -> tuple[Indices, Floats, Floats]:
    """What `_solve_coupled` needs beside the factor.

    The coupling matrix Σ[C,C] − α s_m s_C Σ[m,C] is a rank-one update of the factored one. Returns
    the rows C and m; u = α s_m Σ[C,C]⁻¹ s_C; and (Σ[m,C], 1) / (1 − Σ[m,C] u).
    """
    coupled, max_index = sets.moving[sets.n_free :], sets.max_index
    size = len(coupled)
    rows, solved_signs = np.empty(size + 1, dtype=np.intp), np.empty(size)
    for i, d in enumerate(coupled):
        same_sign = (neg_grad[max_index] > 0) == (neg_grad[d] > 0)
        rows[i], solved_signs[i] = d, alpha if same_sign else -alpha
    rows[size] = max_index
    if len(sets.response):
        return rows, solved_signs, solved_signs
    cholesky.solve(sets.factor, solved_signs)

    max_row, denominator = np.empty(size + 1), 1.0
    read_column(sigma, rows[size], rows, max_row, np.empty(sigma.n_rows))
    for i in range(size):
        denominator -= max_row[i] * solved_signs[i]
    max_row[size] = 1.0
    for i in range(size + 1):
        max_row[i] /= denominator
    return rows, solved_signs, max_row


@jitable
def _solve_coupled(
    from_free: Floats, factor: Floats, solved_signs: Floats, max_row: Floats, term: Floats
) -> None:
    """Fill the end of `term` with the coupled change. `from_free` is overwritten.

    It holds Σ[C ∪ m, F] times the change of the free coefficients.
    """
    size = len(solved_signs)
    cholesky.solve(factor, from_free[:size])
    of_max = max_row[size] * from_free[size]
    for i in range(size):
        of_max -= max_row[i] * from_free[i]
    coupled_term = term[len(term) - size :]
    for i in range(size):
        coupled_term[i] = of_max * solved_signs[i] - from_free[i]


@jitable
def _apply_response(from_free: Floats, full: float, response: Floats, coupled_term: Floats) -> None:
    """The same where the switches are dependent, and the change at weight 1 is `full`."""
    for i in range(len(response)):
        total = response[i, -1] * full
        for j in range(len(from_free)):
            total += response[i, j] * from_free[j]
        coupled_term[i] = total
