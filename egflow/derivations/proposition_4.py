"""Proposition 4: bounds on h_α for the unscaled steepest-descent step.

Without its scaling, the step's elastic size h_α still lies between two bounds near one.

Assumptions: 0 ≤ α ≤ 1. ρ is the ratio of the selected gradient's ℓ₁ and ℓ₂ norms, and P = √p₁.
The first two steps show 1 ≤ ρ ≤ P by induction on the number k of entries: they add an entry x
to a vector with ℓ₁ norm S₁ and squared ℓ₂ norm S₂.
"""

from itertools import product

from sympy import Matrix, Rational, floor, sqrt, symbols

from egflow import theory
from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Example,
    Steps,
    tabulate,
)
from egflow.derivations._symbols import ALPHAS, alpha, half

k, x, S1, S2, rho, P, h = symbols("k x S_1 S_2 rho P h_alpha", positive=True)
GIVEN = [1 - alpha, rho - 1, P - rho]

mix = alpha * (1 - alpha)
size = alpha * (alpha + (1 - alpha) * rho) + (1 - alpha) * (alpha / rho + 1 - alpha) ** 2
lower = 1 - mix * (2 - alpha) * (1 - 1 / P**2)
upper = 1 + mix * (P - 1)


def steps() -> Steps:
    yield AtMost(
        "The lower limit on ρ survives a new entry.",
        S2 + x**2,
        (S1 + x) ** 2,
        gap=x * (2 * S1 + (S1**2 - S2) / x),
        given=[S1**2 - S2],
    )
    yield AtMost(
        "So does the upper.",
        (S1 + x) ** 2,
        (k + 1) * (S2 + x**2),
        gap=(k + 1) * (k * S2 - S1**2) / k + (S1 - k * x) ** 2 / k,
        given=[k * S2 - S1**2],
    )
    yield AtMost(
        "h_α is at most the upper bound,",
        h,
        upper,
        where={h: size},
        gap=mix * (P - rho)
        + mix * (rho - 1) * (alpha * (rho + 1) / rho**2 + (1 - alpha) / rho * 2),
        given=GIVEN,
        claim=True,
    )
    yield AtMost(
        "and at least the lower.",
        lower,
        h,
        where={h: size},
        gap=mix * (rho - 1)
        + mix * alpha * (P - rho) * (P + rho) / (rho * P) ** 2
        + 2 * mix * (1 - alpha) * (P * (P - rho) + rho * (P - 1)) / (rho * P**2),
        given=GIVEN,
        claim=True,
    )
    yield AtMost(
        "The upper bound is at most this for every α,",
        upper,
        1 + (P - 1) / 4,
        gap=(alpha - half) ** 2 * (P - 1),
        given=GIVEN,
        claim=True,
    )
    square, least = (alpha - 1 + 1 / sqrt(3)) ** 2, 1 - 2 * sqrt(3) / 9
    yield AtMost(
        "and the lower bound is at least this constant,",
        least,
        lower,
        gap=square * (1 - alpha) + square * 2 / sqrt(3) + mix * (2 - alpha) / P**2,
        given=[1 - alpha],
        claim=True,
    )
    yield Example(
        "which the paper rounds down.",
        floor(100 * least) / 100,
        "<",
        least,
        values=(Rational(61, 100), least),
        claim=True,
    )
    yield Agrees(
        "`steepest_bounds` gives these two bounds.",
        Matrix([lower, upper]),
        tabulate(
            lambda a, root: theory.steepest_bounds(a, root**2),
            (alpha, P),
            product((0, *ALPHAS, 1), (1, 2, 30)),
        ),
    )
