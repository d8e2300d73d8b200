"""The flow ends in finite time.

For positive α the time left is at most a bound T that depends on the present loss.

Assumptions: σ is the least positive eigenvalue of Σ. The loss above its minimum, rᵀΣ⁺r/2, is E,
which defines u; and x = max|r|. The largest gradient has weight 1 (for α = 1, those that tie for
it have weights that sum to 1), and no variable moves uphill. So E′ is the fraction of the largest
gradient, less some w ≥ 0.
"""

from itertools import product

import numpy as np
from sympy import Derivative, Function, Limit, log, symbols

from egflow import LeastSquares, elastic_flow, theory
from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Equal,
    Steps,
    tabulate,
)
from egflow.derivations._symbols import ALPHAS, alpha, gamma

p, sigma, eigenvalue, u, x, w, z = symbols("p sigma s u x w z", positive=True)

excess = p * u**2 / (2 * sigma)
time_left = (1 - gamma) * p / (sigma * (1 - alpha)) * log(1 + (1 - alpha) * u / alpha)
loss_rate = -(x * (alpha + (1 - alpha) * x) + w) / (1 - gamma)


def steps() -> Steps:
    yield AtMost(
        "Summed over the parts z of r along positive eigenvalues s, this makes u at most x.",
        sigma * z**2 / eigenvalue,
        z**2,
        gap=z**2 * (eigenvalue - sigma) / eigenvalue,
        given=[eigenvalue - sigma],
    )
    bound_at, loss_at = Function("T")(u), Function("E")(u)
    yield AtMost(
        "The bound, taken at the present u, falls at least as fast as time passes.",
        1,
        -Derivative(bound_at, u) / Derivative(loss_at, u) * loss_rate,
        gap=((x - u) * (alpha + (1 - alpha) * (x + u)) + w) / (u * (alpha + (1 - alpha) * u)),
        given=[1 - alpha, x - u],
        where={bound_at: time_left, loss_at: excess},
        claim=True,
    )
    yield Equal(
        "Without the ℓ₂ part, the bound is the limit.",
        Limit(time_left, alpha, 1, "-"),
        (1 - gamma) * p * u / sigma,
    )

    def bound(alpha: float, gamma: float, p: int, sigma: float, u: float) -> float:
        variances = sigma * np.arange(1, p + 1)
        problem = LeastSquares.from_moments(np.diag(variances), u * np.sqrt(variances / sigma))
        return theory.end_time_bound(problem, alpha, momentum=gamma)

    def end(alpha: float, gamma: float, p: int, sigma: float, u: float) -> float:
        problem = LeastSquares.from_moments([[sigma]], [u])
        return float(elastic_flow(problem, alpha, gamma, tol=1e-11).times[-1])

    arguments = (alpha, gamma, p, sigma, u)
    yield Agrees(
        "`end_time_bound` is this bound.",
        time_left,
        tabulate(bound, arguments, product(ALPHAS, (0, 0.5), (1, 4), (0.3,), (2,))),
    )
    yield Agrees(
        "For one variable `elastic_flow` attains it.",
        time_left,
        tabulate(end, arguments, product((0.1, 0.5, 0.9), (0, 0.5), (1,), (0.3,), (2,))),
        tol=1e-9,
    )
