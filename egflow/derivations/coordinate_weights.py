"""Coordinate flow: the B matrix.

The weights on the active set are the first column of B⁻¹, times the signs s. They equal
T⁻¹1 / (1ᵀT⁻¹1), where T = diag(s) Σ diag(s).

Assumptions: T is invertible on the active set. B's first row is sᵀ, and each later row is the
difference of two neighbouring rows of diag(s)Σ. So B diag(s) has the rows 1ᵀ and DT, where D
takes differences and D1 = 0. Below, e is the vector of ones.
"""

import numpy as np
from sympy import Matrix, Rational, diag, ones, symbols

from egflow import LeastSquares, coordinate_flow, theory
from egflow.derivations._algebra import matrices
from egflow.derivations._steps import Agrees, Counterexample, Equal, Steps

T, e, w = matrices("T e w")
mu = symbols("mu", positive=True)

entries = symbols("Sigma_11 Sigma_12 Sigma_13 Sigma_22 Sigma_23 Sigma_33")
cov = Matrix(3, 3, [entries[i] for i in (0, 1, 2, 1, 3, 4, 2, 4, 5)])
signs = diag(1, -1, 1)
rows = signs * cov
B = Matrix([ones(1, 3) * signs, rows[0, :] - rows[1, :], rows[1, :] - rows[2, :]])


def steps() -> Steps:
    yield Equal(
        "With w = μT⁻¹e every active gradient falls at the rate μ, so the later rows give 0. "
        "The first row then sets μ.",
        T * w,
        mu * e,
        where={w: mu * T**-1 * e},
    )
    weights = signs * B.adjugate()[:, 0] / B.det(method="berkowitz")
    solved = (signs * cov * signs).adjugate() * ones(3, 1)
    yield Equal(
        "B as printed gives these weights.",
        weights,
        solved / sum(solved),
        only="3 active variables",
    )

    tied = Matrix([[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]])
    rates = diag(1, -1, 1, 1) * tied * Matrix([5, -4, 0, 0]) / 9
    yield Counterexample(
        "Dropping the most negative weight and solving again can leave w = (5, 4, 0, 0)/9 for "
        "four tied gradients. The third, though dropped, then falls more slowly than the first.",
        rates[2],
        ">=",
        rates[0],
    )

    numbers = [Rational(n, 10) for n in (10, 2, 1, 12, -1, 9)]
    values = dict(zip(entries, numbers, strict=True))
    matrix, xy = cov.subs(values).tolist(), [1, -1, 1]
    path = coordinate_flow(LeastSquares.from_moments(matrix, xy), momentum=0.5)
    exact = theory.rational_coordinate_flow(matrix, xy).weights[0]
    yield Agrees(
        "`coordinate_flow` and `rational_coordinate_flow` have these weights.",
        weights,
        [(values, path.weights(0.0)), (values, np.array(exact, dtype=float))],
    )
