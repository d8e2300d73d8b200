"""Proposition 4: bounds on h_α for the unscaled steepest-descent step.

0.61 < 1 − α(1−α)(2−α)(1 − 1/p₁) ≤ h_α ≤ 1 + α(1−α)(√p₁ − 1) ≤ 1 + (√p₁ − 1)/4.

Assumptions: 0 ≤ α ≤ 1. ρ is the ratio of the selected gradient's ℓ₁ and ℓ₂ norms, and P = √p₁.
The first two steps show 1 ≤ ρ ≤ P by induction on the number k of entries: they add an entry x
to a vector with ℓ₁ norm S₁ and squared ℓ₂ norm S₂.
"""

from itertools import product

from sympy import Matrix, Rational, sqrt, symbols

from egflow import theory
from egflow.derivations._steps import Agrees, NonNegative, Steps, tabulate
from egflow.derivations._symbols import ALPHAS, alpha, half

k, x, S1, S2, rho, P = symbols("k x S_1 S_2 rho P", positive=True)
GIVEN = [1 - alpha, rho - 1, P - rho]

mix = alpha * (1 - alpha)
size = alpha * (alpha + (1 - alpha) * rho) + (1 - alpha) * (alpha / rho + 1 - alpha) ** 2
lower = 1 - mix * (2 - alpha) * (1 - 1 / P**2)
upper = 1 + mix * (P - 1)


def steps() -> Steps:
    yield NonNegative(
        "ρ ≥ 1 survives a new entry.",
        (S1 + x) ** 2 - (S2 + x**2),
        x * (2 * S1 + (S1**2 - S2) / x),
        given=[S1**2 - S2],
    )
    yield NonNegative(
        "So does ρ² ≤ k.",
        (k + 1) * (S2 + x**2) - (S1 + x) ** 2,
        (k + 1) * (k * S2 - S1**2) / k + (S1 - k * x) ** 2 / k,
        given=[k * S2 - S1**2],
    )
    yield NonNegative(
        "h_α is at most the upper bound,",
        upper - size,
        mix * (P - rho) + mix * (rho - 1) * (alpha * (rho + 1) / rho**2 + (1 - alpha) / rho * 2),
        given=GIVEN,
    )
    yield NonNegative(
        "and at least the lower.",
        size - lower,
        mix * (rho - 1)
        + mix * alpha * (P - rho) * (P + rho) / (rho * P) ** 2
        + 2 * mix * (1 - alpha) * (P * (P - rho) + rho * (P - 1)) / (rho * P**2),
        given=GIVEN,
    )
    yield NonNegative(
        "The upper bound is largest at α = ½.",
        1 + (P - 1) / 4 - upper,
        (alpha - half) ** 2 * (P - 1),
        given=GIVEN,
    )
    square, least = (alpha - 1 + 1 / sqrt(3)) ** 2, 1 - 2 * sqrt(3) / 9
    yield NonNegative(
        "The lower bound is at least 1 − 2√3/9,",
        lower - least,
        square * (1 - alpha) + square * 2 / sqrt(3) + mix * (2 - alpha) / P**2,
        given=[1 - alpha],
    )
    yield NonNegative(
        "which is 0.6151 to four places, and so above 0.61.",
        least - Rational(61, 100),
        (351 - 200 * sqrt(3)) / 900,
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
