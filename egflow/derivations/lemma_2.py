"""Lemma 2: ‖v‖₂²/‖v‖₁ does not rise as more of the gradient is selected.

The paper says "decreasing"; the ratio stays level while the entries tie.

Assumptions: entries are selected in falling order of size. Those so far have ℓ₁ norm S₁ and
squared ℓ₂ norm S₂, y is any one of them, and x ≤ y is the next.
"""

from math import sqrt

from sympy import symbols

from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Steps,
    tabulate,
)
from egflow.descent import STEEPEST, step_factors

S1, S2, x, y = symbols("S_1 S_2 x y", positive=True)


def steps() -> Steps:
    yield AtMost(
        "The fact given in the next step is a sum of this over the entries so far.",
        x * y,
        y**2,
        gap=y * (y - x),
        given=[y - x],
    )
    yield AtMost(
        "The next entry does not raise the ratio.",
        (S2 + x**2) / (S1 + x),
        S2 / S1,
        gap=x * (S2 - x * S1) / (S1 * (S1 + x)),
        given=[S2 - x * S1],
        claim=True,
    )
    yield Agrees(
        "The ratio is the gain of the ℓ₁ part of the steepest step that descent takes.",
        S2 / S1,
        tabulate(
            lambda s1, s2: s2 * step_factors(STEEPEST, 1.0, 1.0, s1, sqrt(s2))[1],
            (S1, S2),
            [(3.0, 9.0), (5.0, 13.0), (6.0, 14.0)],
        ),
    )
