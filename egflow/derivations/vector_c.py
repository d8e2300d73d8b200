"""The vector c of the paper's systems.

The paper's own formula for the coefficients puts Σ to the right of E, the derivative of the
exponential. Its formula for c has Σ on the left, which changes the derivatives of the weights.

Assumptions: Σ is invertible, and u is the vector in the paper's brackets. The example has one
free and one coupled variable, and no momentum; W′ is the slope of the coupled weight at the start.
"""

from typing import Any

import numpy as np
from sympy import (
    Derivative,
    Matrix,
    Rational,
    Subs,
    Symbol,
    diag,
)

from egflow.derivations import taylor_system as system
from egflow.derivations._algebra import matrices, substitute
from egflow.derivations._steps import Agrees, Counterexample, Equal, Example, Steps
from egflow.derivations._symbols import alpha, gamma, half, speed, t
from egflow.derivations.taylor_expands_closed_form import pair, r, rho, weight
from egflow.flow import weight_series

S, E, u, beta = matrices("Sigma E u beta^{(k+1)}")
right, printed = (-(1 - gamma) * factors * u for factors in (E * S, S * E))
xy = Matrix([r, alpha * r])
point = {rho: Rational(1, 4), r: 2, alpha: half, gamma: 0}


def slope(formula: Any) -> Any:
    """The system's solution at the first order, with this formula for c."""
    eta = xy.applyfunc(speed)
    generator = (-(1 - alpha) * pair * diag(1, weight.subs(t, 0))).subs(point)
    c = substitute(formula, {S: pair, E: generator**2, u: pair.inv() * eta / (1 - alpha)} | point)
    blocks = {system.g_m: -xy[0], system.g_C: -xy[1], system.c_m: c[0], system.c_C: c[1]}
    blocks |= {system.S_mC: pair[0, 1], system.S_CC: pair[1, 1], system.y: 0}
    return (system.b.subs(blocks) / system.A.subs(blocks) / -eta[1]).subs(point)


def steps() -> Steps:
    yield Equal(
        "c is a multiple of Σ times a derivative of the paper's coefficients, which is this.",
        (1 - gamma) * S * beta,
        right,
        where={beta: -(((1 - alpha) * S) ** -1) * E * (1 - alpha) * S * u},
        claim=True,
    )
    true, found = Subs(Derivative(weight, t), t, 0), Symbol("W'")
    exact = Rational(-45, 784)
    yield Example(
        "With it, the system gives the slope of the closed-form weight.",
        found,
        "==",
        true,
        where={matrices("c"): right, found: slope(right)} | point,
        values=(exact, exact),
    )
    yield Counterexample(
        "With c as printed, the system misses the slope of the closed-form weight.",
        found,
        "==",
        true,
        where={matrices("c"): printed, found: slope(printed)} | point,
        values=(Rational(1615, 16464), exact),
        claim=True,
    )
    cov, sizes = (np.array(part.subs(point), dtype=float) for part in (pair, xy))
    yield Agrees(
        "The Magnus method has the true slope.",
        exact,
        [({}, weight_series(cov, sizes.ravel(), 1, 0, 0.5, 1)[1, 1])],
    )
