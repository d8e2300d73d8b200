"""The systems A x = b(k) for the derivatives of the coupled weights.

By Lemma 3 the coupled gradients keep their ratio to g_m if g_C⁽ᵏ⁺¹⁾ g_m = g_C g_m⁽ᵏ⁺¹⁾ for every
k. By Lemma 4 that is a linear system for x = (W⁽ᵏ⁾ζ)_C. Its vector c is −(1−γ)EΣu, where E is
the (k+1)-th derivative of exp Ω; the paper prints the factors as ΣEu.

Assumptions: A is invertible, which an invertible Σ does not ensure. The blocks have any size;
y = (W⁽ᵏ⁾ζ)_F is ζ_F for k = 0 and zero afterwards.
"""

from typing import Any

import numpy as np
from sympy import Matrix, Rational, diag, ones, symbols

from egflow.derivations import _example as example
from egflow.derivations import lemma_4
from egflow.derivations._algebra import evaluate, matrices
from egflow.derivations._example import COUPLED, COV, FREE, LARGEST
from egflow.derivations._steps import Agrees, Counterexample, Equal, Steps
from egflow.derivations._symbols import alpha, gamma, half

S_CC, S_CF, S_mC, S_mF = matrices("Sigma_CC Sigma_CF Sigma_mC Sigma_mF")
g_C, c_C, x, y = matrices("g_C c_C x y")
g_m, c_m = symbols("g_m c_m", real=True)

A = g_C * S_mC - g_m * S_CC
b = c_m * g_C - g_m * c_C - (g_C * S_mF - g_m * S_CF) * y


def steps() -> Steps:
    coupled = (-S_CC * x - S_CF * y + c_C) / (1 - gamma)
    largest = (-S_mC * x - S_mF * y + c_m) / (1 - gamma)
    yield Equal(
        "The condition on the ratio is Ax = b.",
        (1 - gamma) * (coupled * g_m - g_C * largest),
        A * x - b,
    )
    S, E, u, beta = matrices("Sigma E u beta^{(k+1)}")
    yield Equal(
        "g⁽ᵏ⁺¹⁾ is Σ times the derivative of the paper's β(t), in which η = (1−α)Σu.",
        S * beta,
        -E * S * u,
        where={beta: -(((1 - alpha) * S) ** -1) * E * (1 - alpha) * S * u},
    )

    cov, eta = Matrix([[1, half / 2], [half / 2, 1]]), Matrix([3 * half, 1])
    generator = -cov * diag(1, Rational(3, 7)) / 2
    yield Counterexample(
        "The order matters. Take Σ₁₂ = ¼, c = (2, 1) and α = ½, so that W₂₂ = 3/7, and k = 1.",
        (cov * generator**2 * cov.inv() * eta)[1],
        "==",
        (generator**2 * eta)[1],
    )
    tied = Matrix([[10, 1, 1], [1, 10, -9], [1, -9, 10]]) / 10
    yield Counterexample(
        "With Σ₁₂ = Σ₁₃ = 0.1, Σ₂₃ = −0.9 and c = (2, 1, 1), det A vanishes; det Σ is 0.152.",
        (-ones(2, 1) * tied[0, 1:] + 2 * tied[1:, 1:]).det(),
        "!=",
        0,
    )
    yield Agrees(
        "The Magnus method's derivatives of orders 0 to 3 solve these systems.",
        A**-1 * b,
        [
            (_blocks(k), -(derivative @ example.ETA)[COUPLED])
            for k, derivative in enumerate(example.weight_derivatives(3))
        ],
    )


def _blocks(k: int) -> dict[Any, Any]:
    without_highest = lemma_4.values(k) | {lemma_4.W[k]: np.zeros_like(COV)}
    c, g = evaluate(lemma_4.gradient_derivative(k + 1), without_highest), -example.XY[:, None]
    return {
        S_CC: COV[COUPLED, COUPLED],
        S_CF: COV[COUPLED, FREE],
        S_mC: COV[LARGEST, COUPLED],
        S_mF: COV[LARGEST, FREE],
        g_C: g[COUPLED],
        g_m: g[0, 0],
        c_C: c[COUPLED],
        c_m: c[0, 0],
        y: -example.ETA[FREE] * (k == 0),
    }
