"""Proposition 6: bounds on h_α for the unscaled general stagewise step.

Without its scaling, the step's elastic size h_α lies between two bounds near the step size,
provided that the step size is at most one. The paper's proof uses that condition, and its
statement omits it.

Assumptions: 0 ≤ α ≤ 1 and d = √Δt ≤ 1. ρ and P are as in Proposition 4, so 1 ≤ ρ ≤ P.
"""

from itertools import product

from sympy import Matrix, Rational, symbols

from egflow import theory
from egflow.derivations import proposition_4
from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Counterexample,
    Equal,
    Steps,
    tabulate,
)
from egflow.derivations._symbols import ALPHAS, alpha, half
from egflow.derivations.proposition_4 import P, h, mix, rho

d = symbols("d", positive=True)
GIVEN = [1 - alpha, 1 - d, rho - 1, P - rho]

norm = alpha * d**2 + (1 - alpha) * d * rho
size = alpha * norm + (1 - alpha) * (norm / rho) ** 2
lower = d**2 * (1 - mix * (2 - alpha) * (1 - d**2 / P**2))
upper = d**2 * (1 + mix * (P / d - 1))


def steps() -> Steps:
    yield AtMost(
        "h_α is at most the upper bound,",
        h,
        upper,
        where={h: size},
        gap=mix * d * (P - rho)
        + mix * d**2 * (rho - d) * (alpha * (rho + d) / rho**2 + (1 - alpha) / rho * 2),
        given=GIVEN,
        claim=True,
    )
    yield AtMost(
        "and at least the lower.",
        lower,
        h,
        where={h: size},
        gap=mix * d * (rho - d)
        + mix * alpha * d**4 * (P - rho) * (P + rho) / (rho * P) ** 2
        + 2
        * mix
        * (1 - alpha)
        * d**3
        * (P * (P - rho) + rho * (P - 1) + rho * (1 - d))
        / (rho * P**2),
        given=GIVEN,
        claim=True,
    )
    yield Equal(
        "Rescaled, the bounds are those of Proposition 4 at a larger P, so its outer bounds apply.",
        Matrix([lower, upper]) / d**2,
        Matrix([proposition_4.lower, proposition_4.upper]).subs(P, P / d),
    )
    point = {h: size, alpha: half, d: 2, rho: 1, P: 1}
    yield Counterexample(
        "Without the condition, h_α can be below the lower bound",
        lower,
        "<=",
        h,
        where=point,
        values=(Rational(17, 2), 6),
    )
    yield Counterexample(
        "and above the upper.", h, "<=", upper, where=point, values=(6, Rational(7, 2))
    )
    yield Agrees(
        "`stagewise_bounds` gives these two bounds.",
        Matrix([lower, upper]),
        tabulate(
            lambda a, root, d: theory.stagewise_bounds(a, root**2, d**2),
            (alpha, P, d),
            product((0, *ALPHAS, 1), (1, 30), (1e-4, 0.1, 1)),
        ),
    )
