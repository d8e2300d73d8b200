"""The systems A x = b(k) for the derivatives of the coupled weights.

By Lemma 3 the coupled gradients keep their ratio to g_m if one condition holds at every order. By
Lemma 4 that condition is the paper's linear system.

Assumptions: A is invertible, which an invertible Σ does not ensure. The blocks have any size.
The unknown x is (W⁽ᵏ⁾ζ)_C, and y = (W⁽ᵏ⁾ζ)_F is ζ_F for k = 0 and zero afterwards.
"""

from typing import Any

import numpy as np
from sympy import symbols

from egflow.derivations import _example as example
from egflow.derivations import lemma_4
from egflow.derivations._algebra import evaluate, matrices
from egflow.derivations._example import COUPLED, COV, FREE, LARGEST
from egflow.derivations._steps import (
    Agrees,
    Equal,
    Steps,
)
from egflow.derivations._symbols import gamma

S_CC, S_CF, S_mC, S_mF = matrices("Sigma_CC Sigma_CF Sigma_mC Sigma_mF")
g_C, c_C, x, y = matrices("g_C c_C x y")
g_m, c_m = symbols("g_m c_m", real=True)

A = g_C * S_mC - g_m * S_CC
b = c_m * g_C - g_m * c_C - (g_C * S_mF - g_m * S_CF) * y


def steps() -> Steps:
    coupled = (-S_CC * x - S_CF * y + c_C) / (1 - gamma)
    largest = (-S_mC * x - S_mF * y + c_m) / (1 - gamma)
    matrix, vector = matrices("A b")
    yield Equal(
        "The condition on the ratio is that this vanishes.",
        (1 - gamma) * (coupled * g_m - g_C * largest),
        matrix * x - vector,
        where={matrix: A, vector: b},
        claim=True,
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
