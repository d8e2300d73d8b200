"""Gradient flow.

Gradient flow approaches the least-squares fit b exponentially along each eigenvector. It is the
limit of gradient descent with momentum γ as the step goes to zero.

Assumptions: 0 ≤ γ < 1. Σ is symmetric, so it is enough to follow each eigenvector; σ ≥ 0 is its
eigenvalue and x the part of b along it.
"""

from itertools import product

import numpy as np
from sympy import Derivative, Function, Subs, exp, symbols

from egflow import LeastSquares, gradient_flow
from egflow.derivations._algebra import matrices
from egflow.derivations._steps import (
    Agrees,
    Equal,
    Steps,
)
from egflow.derivations._symbols import dt, gamma, t

sigma, x = symbols("sigma x", real=True)
S, b = matrices("Sigma b")

along = (1 - exp(-t * sigma / (1 - gamma))) * x


def steps() -> Steps:
    beta = Function("beta")
    move = beta(t + dt) - beta(t) - gamma * (beta(t) - beta(t - dt))
    yield Equal(
        "To first order in the step, this is the move less its momentum.",
        Subs(move, dt, 0) + dt * Subs(Derivative(move, dt), dt, 0),
        (1 - gamma) * Derivative(beta(t), t) * dt,
    )
    yield Equal(
        "This solves the flow's equation, for a vanishing eigenvalue too,",
        (1 - gamma) * Derivative(along, t),
        sigma * (x - along),
        claim=True,
    )
    yield Equal("and starts at zero.", along, 0, where={t: 0}, claim=True)

    cases = []
    for rows, momentum, time in product((3, 9), (0, 0.5), (0.1, 2)):
        table = np.random.default_rng(rows).standard_normal((rows, 6))
        problem = LeastSquares(table[:, 1:], table[:, 0])
        ols = np.linalg.pinv(table[:, 1:]) @ table[:, :1]
        values = {S: problem.cov, b: ols, gamma: momentum, t: time}
        cases.append((values, gradient_flow(problem, momentum)(time)))
    yield Agrees(
        "`gradient_flow` is this solution, for singular Σ too.",
        (1 - exp(-t * S / (1 - gamma))) * b,
        cases,
        tol=1e-10,
    )
