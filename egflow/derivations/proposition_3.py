"""Proposition 3: the scaling of the steepest-descent step.

The step times c_α has h_α = α‖·‖₁ + (1−α)‖·‖₂² = 1.

Assumptions: 0 ≤ α < 1. The selected gradient has ℓ₂ norm n and ℓ₁ norm n√q, and the step is a
multiple of it.
"""

from itertools import product

from sympy import sqrt, symbols

from egflow import theory
from egflow.derivations._steps import Agrees, Equal, NonNegative, Steps, tabulate
from egflow.derivations._symbols import ALPHAS, alpha

n, q = symbols("n q", positive=True)

root = sqrt(alpha**2 * q + 4 * (1 - alpha))
scaling = (sqrt(q) * root - alpha * q) / (2 * (1 - alpha) * (sqrt(q) * (1 - alpha) + alpha))
stable = 2 * sqrt(q) / ((root + alpha * sqrt(q)) * (sqrt(q) * (1 - alpha) + alpha))
multiple = scaling * (alpha / (n * sqrt(q)) + (1 - alpha) / n)


def steps() -> Steps:
    yield NonNegative(
        "c_α has a form without cancellation, which shows that it is positive.",
        scaling,
        stable,
        given=[1 - alpha],
    )
    yield Equal(
        "The scaled step has h_α = 1.",
        alpha * multiple * n * sqrt(q) + (1 - alpha) * (multiple * n) ** 2,
        1,
    )
    yield Equal(
        "At α = 1, where the printed form is 0/0, the limit is 1.", stable, 1, where={alpha: 1}
    )
    yield Agrees(
        "`steepest_scaling`, which descent runs, is the printed c_α.",
        scaling,
        tabulate(theory.steepest_scaling, (alpha, q), product((0, *ALPHAS), (1, 2.5, 1e4))),
    )
