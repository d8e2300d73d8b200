"""Dropping c_α can change which selection is best.

Appendix A maximises the gain of the scaled step over the selection, and drops the scaling c_α
because it is not negative. But c_α depends on the selection. The paper goes on to choose its
selection by a heuristic, so the algorithm itself is not affected.

Assumptions: the selected gradient v has ℓ₁ norm S₁ and squared ℓ₂ norm S₂. The step and c_α are
those of Proposition 3. G₁ is the gain if the first variable moves, and G₂ if both do.
"""

from typing import Any

from sympy import (
    Matrix,
    Rational,
    sqrt,
    symbols,
)

from egflow import theory
from egflow.derivations._algebra import matrices
from egflow.derivations._steps import Agrees, Counterexample, Equal, Example, Steps
from egflow.derivations._symbols import alpha, half
from egflow.derivations.proposition_3 import c, multiple, n, q, scaling

S1, S2, G, G1, G2, c1, c2 = symbols("S_1 S_2 G G_1 G_2 c_1 c_2", positive=True)
gain = alpha * S2 / S1 + (1 - alpha) * sqrt(S2)
scaled = c * G
gradient = Matrix([1, Rational(11, 20)])


def selecting(count: int, formula: Any) -> Any:
    selected = gradient[:count, :]
    norms = {S1: sum(selected), S2: selected.dot(selected)}
    return formula.subs(q, S1**2 / S2).subs(norms)


def steps() -> Steps:
    yield Equal(
        "The scaled step gains c_α times what the paper goes on to maximise.",
        multiple * n**2,
        scaled,
        where={G: gain, q: S1**2 / S2, n: sqrt(S2)},
        claim=True,
    )
    gains = {matrices("g"): gradient, G1: selecting(1, gain), G2: selecting(2, gain)}
    yield Example(
        "Without c_α, moving one variable is better here.",
        G2,
        "<",
        G1,
        where=gains | {alpha: half},
        values=(Rational(521, 1240) + sqrt(521) / 40, 1),
        claim=True,
    )
    scalings = {c1: selecting(1, scaling), c2: selecting(2, scaling)}
    yield Counterexample(
        "With it, the same selection should be best, and is not.",
        scaled.subs({c: c2, G: G2}),
        "<=",
        scaled.subs({c: c1, G: G1}),
        where=gains | scalings | {alpha: half},
        values=((sqrt(5129) - 31) / 40, 1),
        claim=True,
    )
    ratio = float(selecting(2, q))
    yield Agrees(
        "`steepest_scaling` is the scaling for both.",
        scalings[c2],
        [({alpha: 0.5}, theory.steepest_scaling(0.5, ratio))],
    )
