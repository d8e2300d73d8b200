"""Proposition 3: the scaling of the steepest-descent step.

The step times c_α has the elastic size h_α of one.

Assumptions: 0 ≤ α < 1. The selected gradient has ℓ₂ norm n and ℓ₁ norm n√q, and the scaled step
is k times it.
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
from egflow.derivations._symbols import ALPHAS, alpha

n, q, k, c = symbols("n q k c_alpha", positive=True)

root = sqrt(alpha**2 * q + 4 * (1 - alpha))
scaling = (sqrt(q) * root - alpha * q) / (2 * (1 - alpha) * (sqrt(q) * (1 - alpha) + alpha))
stable = 2 * sqrt(q) / ((root + alpha * sqrt(q)) * (sqrt(q) * (1 - alpha) + alpha))
multiple = c * (alpha / (n * sqrt(q)) + (1 - alpha) / n)


def steps() -> Steps:
    yield AtMost(
        "c_α has a form without cancellation, which shows that it is positive.",
        0,
        scaling,
        gap=stable,
        given=[1 - alpha],
    )
    yield Equal(
        "The scaled step has unit size.",
        alpha * k * n * sqrt(q) + (1 - alpha) * (k * n) ** 2,
        1,
        where={k: multiple, c: scaling},
        claim=True,
    )
    yield Equal(
        "Without the ℓ₂ part the printed form is undefined, and this is its limit.",
        stable,
        1,
        where={alpha: 1},
    )
    yield Agrees(
        "`steepest_scaling`, which descent runs, is the printed c_α.",
        scaling,
        tabulate(theory.steepest_scaling, (alpha, q), product((0, *ALPHAS), (1, 2.5, 1e4))),
    )
