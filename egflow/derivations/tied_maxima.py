"""Definition 1 at α = 1 moves every variable that ties.

Coordinate descent moves one variable by the step size. Without its ℓ₂ part, elastic descent does
the same unless several gradients tie for the largest; then its step is longer.

Assumptions: unit step size. L is the ℓ₁ length of the step that Definition 1 gives at the
gradient g.
"""

from typing import Any

from sympy import (
    Matrix,
    Symbol,
)

from egflow.derivations._algebra import matrices
from egflow.derivations._exact import elastic_direction
from egflow.derivations._steps import Example, Steps
from egflow.derivations._symbols import half

g, length = matrices("g"), Symbol("L")


def at(*gradient: Any) -> dict[Any, Any]:
    return {g: Matrix(gradient), length: elastic_direction(gradient, 1).norm(1)}


def steps() -> Steps:
    yield Example(
        "With one largest gradient, the step is that of coordinate descent.",
        length,
        "==",
        1,
        where=at(1, -half),
        values=(1, 1),
    )
    yield Example(
        "With a tie, the step is longer than that of coordinate descent.",
        length,
        "!=",
        1,
        where=at(1, -1),
        values=(2, 1),
        claim=True,
    )
