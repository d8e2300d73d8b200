"""The paper's Taylor recursion expands the closed form.

At every order k the system Ax = b(k) says that u = (Wζ)⁽ᵏ⁾ has Ku = 0, so u_C = Pu_F. The
derivatives of ζ_F then obey the recursion of exp(−Mt), and by induction the two constructions
have the same Taylor series.

Assumptions: those of the closed form. S = diag(s_C) is invertible, e is the vector of ones, and
s = s_m. The blocks of K define those of Σ: Σ[C,:] = S(K + αs e Σ[m,:]), as S² = I.
"""

from typing import Any

import numpy as np
from sympy import Matrix, diag, exp, factorial, symbols

from egflow.derivations._algebra import matrices
from egflow.derivations._steps import Agrees, Equal, Steps
from egflow.derivations._symbols import alpha, gamma, t
from egflow.derivations.closed_form import K_C, K_F, S_FC, S_FF, M, P
from egflow.derivations.taylor_system import S_CC, S_CF, A, S_mC, S_mF, g_C, g_m
from egflow.flow import weight_series

S, e, u_C, u_F = matrices("S e u_C u_F")
s, rho, r = symbols("s rho r", real=True)

on_threshold = {
    g_C: alpha * s * g_m * S * e,
    S_CC: S * (K_C + alpha * s * e * S_mC),
    S_CF: S * (K_F + alpha * s * e * S_mF),
}

# Two variables with correlation ρ and c = (r, αr), without momentum.
follows, full_speed = (alpha - rho) / (1 - alpha * rho), alpha + (1 - alpha) * r
decay = full_speed * exp(-(1 - alpha) * (1 + rho * follows) * t)
weight = follows * decay / (alpha * (decay + 1 - alpha))


def steps() -> Steps:
    yield Equal("A is K_C, rescaled.", A.subs(on_threshold), -g_m * S * K_C)
    condition = g_C * (S_mC * u_C + S_mF * u_F) - g_m * (S_CC * u_C + S_CF * u_F)
    yield Equal(
        "(1−γ)g⁽ᵏ⁺¹⁾ = −Σu, so for any k the condition on the ratio is Ku = 0.",
        condition.subs(on_threshold),
        -g_m * S * (K_C * u_C + K_F * u_F),
    )
    yield Equal(
        "The free weights are 1, so u_F = ζ_F⁽ᵏ⁾, and the next derivative is −M times it.",
        -(1 - alpha) / (1 - gamma) * (S_FF * u_F + S_FC * P * u_F),
        -M * u_F,
    )
    series = Matrix([weight.diff(t, k).subs(t, 0) / factorial(k) for k in range(5)])
    yield Equal(
        "Written out for two variables, the recursion gives the series of the closed-form weight.",
        Matrix(_recursion(order=2)),
        series[:3, :],
        only="p = 2, k ≤ 2",
    )
    yield Agrees(
        "The Magnus method computes that series, here to order 4.",
        series,
        [
            (
                {alpha: a, rho: c, r: 3},
                weight_series(_cov(c), np.array([3, 3 * a]), 1, 0, a, 4)[:, 1],
            )
            for a, c in [(0.5, 0.25), (0.75, 0.0), (0.25, -0.125)]
        ],
    )


def _cov(correlation: Any) -> Any:
    return np.array([[1, correlation], [correlation, 1]])


def _recursion(order: int) -> list[Any]:
    """Taylor coefficients of W₂₂, each solved from the condition on the ratio."""
    cov, x = Matrix(_cov(rho)), symbols("x")
    eta, weights = [Matrix([full_speed, alpha + (1 - alpha) * alpha * r])], []
    for k in range(order + 1):
        weights.append(diag(int(k == 0), x))
        change = (
            -(1 - alpha) * cov * sum((w * eta[k - i] for i, w in enumerate(weights)), 0 * eta[0])
        )
        condition = change[1] - alpha * change[0]
        solution = (-condition.subs(x, 0) / condition.diff(x)).factor()
        weights[k] = weights[k].subs(x, solution)
        eta.append((change.subs(x, solution) / (k + 1)).applyfunc(lambda entry: entry.factor()))
    return [w[1, 1] for w in weights]
