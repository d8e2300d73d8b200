"""The elastic net for Σ = I.

The minimiser of (x − b)²/2 + λ(α|x| + (1−α)x²/2) is sign(b) max(|b| − αλ, 0) / (1 + (1−α)λ).
The paper's objective lacks the last ½, and has another minimiser.

Assumptions: λ ≥ 0 and 0 ≤ α ≤ 1; by symmetry b ≥ 0. The symbol a stands for |x|.
"""

from itertools import product

from sympy import Max, symbols

from egflow.derivations._steps import Agrees, Counterexample, NonNegative, Steps, tabulate
from egflow.derivations._symbols import ALPHAS, alpha, half
from egflow.elastic_net import isotropic_elastic_net

a, b, penalty = symbols("a b lambda", nonnegative=True)
x = symbols("x", real=True)

objective = (x - b) ** 2 / 2 + penalty * (alpha * a + (1 - alpha) * x**2 / 2)
curvature = 1 + (1 - alpha) * penalty
shrunk = (b - alpha * penalty) / curvature


def steps() -> Steps:
    yield NonNegative(
        "If b ≥ αλ, no x does better than the shrunk value.",
        objective - objective.subs({x: shrunk, a: shrunk}),
        curvature * (x - shrunk) ** 2 / 2 + alpha * penalty * (a - x),
        given=[1 - alpha, a - x],
    )
    yield NonNegative(
        "If b ≤ αλ, no x does better than zero.",
        objective - objective.subs({x: 0, a: 0}),
        curvature * x**2 / 2 + (alpha * penalty - b) * a + b * (a - x),
        given=[1 - alpha, a - x, alpha * penalty - b],
    )
    printed = (x - b) ** 2 / 2 + penalty * (alpha * x + (1 - alpha) * x**2)
    point = {b: 2, penalty: 1, alpha: half}
    yield Counterexample(
        "As printed, with b = 2, λ = 1 and α = ½, the closed form 1 does worse than ¾.",
        printed.subs(x, shrunk).subs(point),
        "<=",
        printed.subs(x, 3 * half / 2).subs(point),
    )
    yield Agrees(
        "`isotropic_elastic_net` is this closed form.",
        Max(shrunk, 0),
        tabulate(
            lambda alpha, b, penalty: isotropic_elastic_net([b], alpha, penalty),
            (alpha, b, penalty),
            product((0, *ALPHAS, 1), (0.2, 7), (0, 1.5)),
        ),
    )
