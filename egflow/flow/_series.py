"""The closed form of a segment, summed as the power series of its exponential.

The coupling conditions are linear, so each term of the free coefficients' series fixes that of
the coupled ones. Terms are added until they vanish in rounding.
"""

import math

import numpy as np

from egflow._compiled import cholesky
from egflow._compiled.jit import inner, kernel, subroutine
from egflow._support.arrays import Floats, Indices
from egflow.flow._sigma import Sigma, add_columns, multiply, read_rows
from egflow.flow._state import Choice

# Enough for a piece about twice as long as the fastest mode takes to fall by a factor e.
_MAX_TERMS = 24
_NEGLIGIBLE = 1e-16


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
