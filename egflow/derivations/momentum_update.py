"""The update with momentum.

Section 3 prints the update with the gradient in place of the elastic direction d, and appendix C
has it right. With d held fixed, momentum lengthens the steps by a constant factor.

Assumptions: 0 ≤ γ < 1. v_k is the k-th move. That the whole path is only retimed as the step
shrinks is not derived here.
"""

from sympy import (
    Matrix,
    symbols,
)

from egflow.derivations._algebra import matrices
from egflow.derivations._exact import elastic_direction
from egflow.derivations._steps import Counterexample, Equal, Steps
from egflow.derivations._symbols import alpha, dt, gamma, half

k = symbols("k", integer=True, nonnegative=True)
v, d = symbols("v_k d", real=True)
g, direction = matrices("g d")

update = gamma * v - dt * d
move = -dt * d * (1 - gamma**k) / (1 - gamma)


def steps() -> Steps:
    gradient = Matrix([4, -1])
    yield Counterexample(
        "Without momentum the printed update should be the elastic step, and is not.",
        -dt * g,
        "==",
        -dt * direction,
        where={g: gradient, direction: elastic_direction(gradient, half), alpha: half, dt: 1},
        values=(Matrix([-4, 1]), Matrix([-5 * half, 0])),
        claim=True,
    )
    yield Equal(
        "For a fixed direction, these moves obey the right update,",
        move.subs(k, k + 1),
        update,
        where={v: move},
        claim=True,
    )
    yield Equal("and the first of them is the step without momentum.", move, -dt * d, where={k: 1})
