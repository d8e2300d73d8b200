"""Lemma 1: ridge regression as a filter on the least-squares fit.

The ridge estimate is the least-squares fit b, filtered.

Assumptions: λ > 0, so R is invertible, even if Σ is not. b solves the normal equations, c = Σb.
"""

import numpy as np
from sympy import symbols

from egflow import LeastSquares, theory
from egflow.derivations._algebra import matrices
from egflow.derivations._steps import (
    Agrees,
    Equal,
    Steps,
)

penalty = symbols("lambda", positive=True)
R, S, b = matrices("R Sigma b")

filtered = (1 - (1 + S / penalty) ** -1) * b


def steps() -> Steps:
    shift = {S: R - penalty}
    yield Equal(
        "The matrix in the filter has this inverse.",
        (1 + S / penalty) * penalty * R**-1,
        1,
        where=shift,
    )
    yield Equal("So the filter gives ridge.", filtered, R**-1 * S * b, where=shift, claim=True)

    cases = []
    for rows in (3, 9):
        table = np.random.default_rng(rows).standard_normal((rows, 6))
        X, y = table[:, 1:], table[:, :1]
        problem = LeastSquares(X, y)
        for strength in (0.01, 1, 100):
            values = {S: problem.cov, b: np.linalg.pinv(X) @ y, penalty: strength}
            cases.append((values, theory.ridge_estimate(problem, strength)))
    yield Agrees("`ridge_estimate` is this filter, for singular Σ too.", filtered, cases, tol=1e-10)
