"""The first Magnus term and its derivatives.

For A(t) = −κΣW(t) with κ = (1−α)/(1−γ), Ω₁ = −κΣ Σ_l W_l t^(l+1)/(l+1)!. Its k-th derivative
sums over l ≥ k − 1 only, and at the knot is −κΣW_{k−1}.

Assumptions: t counts from the knot, where W has the derivatives W_l. The paper's section on the
Magnus expansion opens with A = −(1−α)WΣ, but rightly goes on with this A.
"""

from typing import Any

import numpy as np
from sympy import Derivative, Integral, Subs, factorial, symbols

from egflow.derivations import _example as example
from egflow.derivations._algebra import matrices
from egflow.derivations._steps import Agrees, Equal, Steps
from egflow.derivations._symbols import alpha, gamma, t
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
        "η′ = −(1−α)Σβ′ and (1−γ)β′ = Wη, so Σ stands on the left in A.",
        -(1 - alpha) * S * velocity,
        (-kappa * S * W[0]).subs(kappa, (1 - alpha) / (1 - gamma)) * eta,
    )
    yield Equal(
        "Integrate one term of W's Taylor series.",
        Integral(tau**n / factorial(n), (tau, 0, t)),
        t ** (n + 1) / factorial(n + 1),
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
        )
    yield Agrees("The Magnus method of order 1 uses this Ω₁.", omega, computed(magnus_order=1))


def computed(magnus_order: int) -> list[tuple[dict[Any, Any], Any]]:
    """The symbols' values at two times, and the Ω that the Magnus method has there."""
    times, rows = np.array([0.1, 2.0]), example.taylor_rows(3)
    values = VALUES | dict(zip(W, example.weight_derivatives(3), strict=True))
    factors = magnus_factor(example.COV, rows, example.ALPHA, magnus_order, times)
    omegas = -(1 - example.ALPHA) * example.COV @ factors
    return [(values | {t: time}, found) for time, found in zip(times, omegas, strict=True)]
