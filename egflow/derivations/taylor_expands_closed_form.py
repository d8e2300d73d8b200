"""The paper's Taylor recursion expands the closed form.

At every order, the paper's system makes the coupled variables follow the free ones as they do in
the closed form. So the two constructions have the same Taylor series.

Assumptions: those of the closed form. u is the k-th derivative of Wζ, for any k. The blocks of K
define those of Σ, as S is its own inverse.
"""

from typing import Any

import numpy as np
from sympy import Matrix, exp, eye, factor, factorial, ones, symbols

from egflow.derivations._algebra import matrices, substitute
from egflow.derivations._exact import elastic_segment
from egflow.derivations._steps import Agrees, Equal, Prose, Steps
from egflow.derivations._symbols import alpha, gamma, speed, t
from egflow.derivations.closed_form import BLOCKS, K_C, K_F, S_FC, S_FF, M, P, S, e, s
from egflow.derivations.taylor_system import S_CC, S_CF, A, S_mC, S_mF, g_C, g_m
from egflow.flow import weight_series

u_C, u_F = matrices("u_C u_F")
rho, r, x = symbols("rho r x", real=True)

on_threshold = {
    g_C: alpha * s * g_m * S * e,
    S_CC: S * (K_C + alpha * s * e * S_mC),
    S_CF: S * (K_F + alpha * s * e * S_mF),
}

# The closed form for two variables with correlation ρ and c = (r, αr), without momentum.
pair = Matrix([[1, rho], [rho, 1]])
follows = (alpha - rho) / (1 - alpha * rho)
rate = (1 - alpha) * (1 + rho * follows)
weight_at_speed = follows * x / (alpha * (x + 1 - alpha))
weight = weight_at_speed.subs(x, speed(r) * exp(-rate * t))


def weight_coefficients(count: int) -> Any:
    """Of its Taylor series. The free variable's speed x decays exponentially."""
    terms = [weight_at_speed]
    for k in range(1, count):
        terms.append(factor(-x * terms[-1].diff(x) / k))
    return Matrix([rate**k * term.subs(x, speed(r)) for k, term in enumerate(terms)])


def steps() -> Steps:
    yield Equal(
        "On the threshold, the paper's A is K_C, rescaled.",
        A,
        -g_m * S * K_C,
        where=on_threshold,
        claim=True,
    )
    condition = g_C * (S_mC * u_C + S_mF * u_F) - g_m * (S_CC * u_C + S_CF * u_F)
    yield Equal(
        "At any order, the condition on the ratio is that the coupled part of u follows by P.",
        condition,
        -g_m * S * K_C * (u_C - P * u_F),
        where=on_threshold,
        claim=True,
    )
    yield Prose(
        "The free weights are constant, so u_F is the k-th derivative of ζ_F. By the definition of "
        "M, the next derivative is then that of the closed form, and induction gives every order. "
        "The next two steps run the recursion itself, and use none of this argument."
    )
    series = weight_coefficients(5)
    derivatives = elastic_segment(pair, Matrix([r, alpha * r]), {0: 1}).weight_derivatives(2)
    yield Equal(
        "For two variables, the recursion gives the series of the closed-form weight.",
        Matrix([derivatives[k, 1] / factorial(k) for k in range(3)]),
        series[:3, :].applyfunc(factor),
        only="p = 2, k ≤ 2",
    )

    cov = Matrix([[3, 1, 0], [1, 2, 1], [0, 1, 2]])
    segment = elastic_segment(cov, Matrix([2, 1, 2 * alpha]), {0: 1, 1: 1})
    eta_derivatives = -(1 - alpha) * segment.gradient_derivatives(2)[1:]
    eta = Matrix(np.vstack([segment.eta, eta_derivatives])).T[:2, :]
    blocks = {S_FF: cov[:2, :2], S_FC: cov[:2, 2], S_CF: cov[2, :2], S_CC: cov[2, 2] * eye(1)}
    blocks |= {S_mF: cov[0, :2], S_mC: cov[0, 2] * eye(1), S: eye(1), e: ones(1), s: 1}
    blocks |= {name: substitute(block, blocks) for name, block in BLOCKS.items()}
    yield Equal(
        "With two free variables and any α, each derivative of η_F is minus M times the last.",
        eta[:, 1:],
        -substitute(M, blocks | {gamma: 0}) * eta[:, :-1],
        only="one Σ with p = 3, k ≤ 2",
    )

    cases = []
    for a, c in [(0.5, 0.25), (0.75, 0.0), (0.25, -0.125)]:
        rows = weight_series(np.array(pair.subs(rho, c), float), np.array([3, 3 * a]), 1, 0, a, 4)
        cases.append(({alpha: a, rho: c, r: 3}, rows[:, 1]))
    yield Agrees("The Magnus method computes the series for two variables.", series, cases)
