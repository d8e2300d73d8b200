"""The first Magnus term and its derivatives.

Ω₁ is the integral of the generator A, term by term in the Taylor series of the weights. The
paper's section on the Magnus expansion opens with the factors of A in the wrong order, but
rightly goes on with this A.

Assumptions: t counts from the knot, where W has the derivatives W_l.
"""

from typing import Any

import numpy as np
from sympy import Derivative, Integral, Matrix, Rational, Subs, diag, factorial, symbols

from egflow.derivations import _example as example
from egflow.derivations._algebra import matrices
from egflow.derivations._steps import (
    Agrees,
    Counterexample,
    Equal,
    Steps,
)
from egflow.derivations._symbols import alpha, gamma, half, speed, t
from egflow.flow import magnus_factor

j, n = symbols("j l", integer=True, nonnegative=True)
kappa, tau = symbols("kappa tau", positive=True)
S, eta, *W = matrices("Sigma eta W_0:4")

weights = sum(W[k] * t**k / factorial(k) for k in range(4))
omega = -kappa * S * sum(W[k] * t ** (k + 1) / factorial(k + 1) for k in range(4))
VALUES = {S: example.COV, kappa: 1 - example.ALPHA}


def steps() -> Steps:
    velocity = W[0] * eta / (1 - gamma)
    yield Equal(
        "η changes by Σ times the velocity, so Σ stands on the left in A.",
        -(1 - alpha) * S * velocity,
        -kappa * S * W[0] * eta,
        where={kappa: (1 - alpha) / (1 - gamma)},
        claim=True,
    )
    xy = Matrix([1, Rational(1, 5)])
    yield Counterexample(
        "The order matters, here for one free and one inactive variable.",
        -(1 - alpha) * W[0] * S * eta,
        "==",
        -(1 - alpha) * S * velocity,
        where={
            S: Matrix([[1, half], [half, 1]]),
            W[0]: diag(1, 0),
            eta: xy.applyfunc(speed),
            alpha: half,
            gamma: 0,
        },
        values=(Matrix([-13, 0]) / 20, Matrix([-2, -1]) / 4),
    )
    yield Equal(
        "Integrate one term of W's Taylor series.",
        Integral(tau**n / factorial(n), (tau, 0, t)),
        t ** (n + 1) / factorial(n + 1),
        claim=True,
    )
    yield Equal(
        "Each derivative lowers the power and the factorial together, until the constant is left.",
        Derivative(t ** (j + 1) / factorial(j + 1), t),
        t**j / factorial(j),
    )
    for k in range(1, 5):
        yield Equal(
            f"The derivative of order {k} at the knot.",
            Subs(Derivative(omega, (t, k)), t, 0),
            -kappa * S * W[k - 1],
            only="k ≤ 4",
            claim=True,
        )
    yield Agrees("The Magnus method of order 1 uses this Ω₁.", omega, computed(magnus_order=1))


def computed(magnus_order: int) -> list[tuple[dict[Any, Any], Any]]:
    """The symbols' values at two times, and the Ω that the Magnus method has there."""
    times, rows = np.array([0.1, 2.0]), example.taylor_rows(3)
    values = VALUES | dict(zip(W, example.weight_derivatives(3), strict=True))
    factors = magnus_factor(example.COV, rows, example.ALPHA, magnus_order, times)
    omegas = -(1 - example.ALPHA) * example.COV @ factors
    return [(values | {t: time}, found) for time, found in zip(times, omegas, strict=True)]
