"""The flow ends in finite time.

For α > 0 the gradient vanishes no later than (1−γ) p/(σ(1−α)) · log(1 + (1−α)u₀/α).

Assumptions: σ is the least positive eigenvalue of Σ, and E = rᵀΣ⁺r/2 the loss above its minimum.
Define u by E = pu²/(2σ); u₀ is its value at the start. x = max|r|. The largest gradient has
weight 1 (for α = 1, those that tie for it have weights that sum to 1), and no variable moves
uphill, so (1−γ)E′ = −x(α + (1−α)x) − w for some w ≥ 0.
"""

from itertools import product

import numpy as np
from sympy import Derivative, Limit, log, symbols

from egflow import LeastSquares, elastic_flow, theory
from egflow.derivations._steps import Agrees, Equal, NonNegative, Steps, tabulate
from egflow.derivations._symbols import ALPHAS, alpha, gamma

p, sigma, eigenvalue, u, x, w, z = symbols("p sigma s u x w z", positive=True)

excess = p * u**2 / (2 * sigma)
time_left = (1 - gamma) * p / (sigma * (1 - alpha)) * log(1 + (1 - alpha) * u / alpha)
loss_rate = -(x * (alpha + (1 - alpha) * x) + w) / (1 - gamma)


def steps() -> Steps:
    yield NonNegative(
        "Sum this over the parts z of r along eigenvalues s > 0: 2σE ≤ ‖r‖² ≤ px², so u ≤ x.",
        z**2 - sigma * z**2 / eigenvalue,
        z**2 * (eigenvalue - sigma) / eigenvalue,
        given=[eigenvalue - sigma],
    )
    yield NonNegative(
        "The bound, taken at the present u, falls at least as fast as time passes.",
        -Derivative(time_left, u) / Derivative(excess, u) * loss_rate - 1,
        ((x - u) * (alpha + (1 - alpha) * (x + u)) + w) / (u * (alpha + (1 - alpha) * u)),
        given=[1 - alpha, x - u],
    )
    yield Equal(
        "For α = 1 the bound is the limit.",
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
