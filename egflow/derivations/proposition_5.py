"""Proposition 5: the scaling of the general stagewise step.

With the printed scaling c, the step's elastic size h_α is the step size.

Assumptions: 0 < α < 1. Write y = √(cΔt), and q for the squared ratio of the selected gradient's
ℓ₁ and ℓ₂ norms. N is the ℓ₁ norm of the step, and its ℓ₂ norm is that over √q.
"""

from itertools import product

from sympy import sqrt, symbols

from egflow import theory
from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Equal,
    Steps,
    tabulate,
)
from egflow.derivations._symbols import ALPHAS, alpha, dt

q, Y, N = symbols("q y N", positive=True)

inner = sqrt(q) * sqrt(alpha**2 * q + 4 * dt * (1 - alpha))
outer = sqrt(2 * alpha * inner + q * ((1 - alpha) ** 3 - 2 * alpha**2))
offset = (1 - alpha) * sqrt(q) * sqrt(1 - alpha)
y = (outer - offset) / (2 * alpha * sqrt(1 - alpha))
norm = 2 * dt * q / (inner + alpha * q)


def steps() -> Steps:
    yield AtMost(
        "The outer root is real and exceeds what is taken from it, so y is positive.",
        offset**2,
        outer**2,
        gap=4 * alpha * (1 - alpha) * norm,
        given=[1 - alpha],
    )
    yield Equal(
        "The ℓ₁ norm of the step has a simple form.",
        alpha * Y**2 + (1 - alpha) * sqrt(q) * Y,
        N,
        where={N: norm, Y: y},
        claim=True,
    )
    yield Equal(
        "With that norm, the size is the step size.",
        alpha * N + (1 - alpha) * N**2 / q,
        dt,
        where={N: norm},
        claim=True,
    )
    yield Agrees(
        "`stagewise_scaling`, which descent runs, is the printed c.",
        y**2 / dt,
        tabulate(
            theory.stagewise_scaling, (alpha, q, dt), product(ALPHAS, (1, 1e4), (1e-8, 0.01, 4))
        ),
    )
