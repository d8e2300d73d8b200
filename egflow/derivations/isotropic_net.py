"""The elastic net for Σ = I.

The minimiser is the least-squares coefficient b, soft-thresholded and then shrunk. The paper's
objective lacks the half in the ridge term that its closed form has.

Assumptions: λ ≥ 0 and 0 ≤ α ≤ 1; by symmetry b ≥ 0. The symbol a stands for |x|.
"""

from itertools import product

from sympy import Max, Rational, symbols

from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Counterexample,
    Steps,
    tabulate,
)
from egflow.derivations._symbols import ALPHAS, alpha, half
from egflow.elastic_net import isotropic_elastic_net

a, b, penalty = symbols("a b lambda", nonnegative=True)
x, z = symbols("x z", real=True)

objective = (x - b) ** 2 / 2 + penalty * (alpha * a + (1 - alpha) * x**2 / 2)
curvature = 1 + (1 - alpha) * penalty
shrunk = (b - alpha * penalty) / curvature


def steps() -> Steps:
    yield AtMost(
        "If the shrunk value z is not negative, no x does better.",
        objective.subs({x: z, a: z}),
        objective,
        gap=curvature * (x - z) ** 2 / 2 + alpha * penalty * (a - x),
        given=[1 - alpha, a - x],
        where={z: shrunk},
        claim=True,
    )
    yield AtMost(
        "Otherwise no x does better than zero.",
        objective.subs({x: 0, a: 0}),
        objective,
        gap=curvature * x**2 / 2 + (alpha * penalty - b) * a + b * (a - x),
        given=[1 - alpha, a - x, alpha * penalty - b],
        claim=True,
    )
    printed = (x - b) ** 2 / 2 + penalty * (alpha * x + (1 - alpha) * x**2)
    yield Counterexample(
        "With the objective as printed, the closed form z is not the minimiser.",
        printed.subs(x, z),
        "<=",
        printed,
        where={z: shrunk, b: 2, penalty: 1, alpha: half, x: Rational(3, 4)},
        values=(Rational(3, 2), Rational(23, 16)),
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
