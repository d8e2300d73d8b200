"""Coordinate flow: the B matrix.

The paper's weights, the first column of the inverse of B times the signs, make all active
gradients fall at one rate and sum to one. They are the weights that egflow solves for with T.

Assumptions: T = diag(s) Σ diag(s) is positive definite on the active set. Σ is general, and
changing the sign of a variable only renames its entries, so one pattern of signs stands for all.
"""

import numpy as np
from sympy import Matrix, Rational, diag, ones, symbols

from egflow import coordinate_flow, theory
from egflow.derivations._exact import as_problem, coordinate_segment
from egflow.derivations._steps import Agrees, Equal, Prose, Steps

cov = Matrix([[symbols(f"Sigma_{min(i, j)}{max(i, j)}") for j in "123"] for i in "123"])
entries = sorted(cov.free_symbols, key=str)
signs = Matrix([1, -1, 1])
T = diag(*signs) * cov * diag(*signs)
w = Matrix(symbols("w_1:4"))
SIZE = "3 active variables"


def steps() -> Steps:
    segment = coordinate_segment(cov, signs)
    weights = Matrix(segment.coordinate_weights)
    printed = dict(zip(w, weights, strict=True))
    solved = T.adjugate() * ones(3, 1)
    rates = diag(*signs) * cov * diag(*w) * signs
    yield Equal(
        "With the paper's weights, the active gradients all fall at one rate,",
        rates,
        ones(3, 1) * T.det(method="berkowitz") / sum(solved),
        where=printed,
        only=SIZE,
        claim=True,
    )
    yield Equal("and the weights sum to one.", sum(w), 1, where=printed, only=SIZE, claim=True)
    yield Equal(
        "They are the inverse of T applied to the ones, rescaled.",
        weights,
        solved / sum(solved),
        only=SIZE,
    )
    yield Equal(
        "No others do both: up to sign, the determinant of B is a positive quadratic form.",
        Matrix(segment.matrix_b).det(method="berkowitz") * diag(*signs).det(),
        sum(solved),
        only=SIZE,
    )
    yield Prose(
        "For any number of variables, B's first row sums the weights and each later row is the "
        "difference of two neighbouring rates. So B restates the two conditions, and the inverse "
        "of T applied to the ones meets them once it is rescaled."
    )

    values = dict(zip(entries, [Rational(n, 10) for n in (10, 2, 1, 12, -1, 9)], strict=True))
    path = coordinate_flow(as_problem(cov.subs(values), signs), momentum=0.5)
    exact = theory.rational_coordinate_flow(cov.subs(values).tolist(), list(signs)).weights[0]
    yield Agrees(
        "`coordinate_flow` and `rational_coordinate_flow` have these weights.",
        weights,
        [(values, path.weights(0.0)), (values, np.array(exact, dtype=float))],
    )
