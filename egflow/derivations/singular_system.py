"""The matrix A can be singular.

The paper does not say that A is invertible, and an invertible Σ does not make it so. Choosing the
sets jointly still gives one answer here.

Assumptions: no momentum. At the start the first variable is free, and the other two lie on the
threshold.
"""

from sympy import (
    Determinant,
    Matrix,
    MatrixSymbol,
    Rational,
    ones,
    symbols,
)

from egflow import elastic_flow
from egflow.derivations._algebra import matrices, substitute
from egflow.derivations._exact import as_problem, consistent_weights, drift
from egflow.derivations._steps import Agrees, Equal, Example, Steps
from egflow.derivations._symbols import alpha, half
from egflow.derivations.taylor_system import S_CC, A, S_mC, g_C, g_m

cov = Matrix([[10, 1, 1], [1, 10, -9], [1, -9, 10]]) / 10
xy = Matrix([2, 1, 1])


def steps() -> Steps:
    S, named = MatrixSymbol("Sigma", *cov.shape), MatrixSymbol("A", 2, 2)
    matrix = substitute(A, {g_C: -xy[1:, :], g_m: -xy[0], S_mC: cov[0, 1:], S_CC: cov[1:, 1:]})
    data = {S: cov, matrices("c"): xy, named: matrix}
    yield Example(
        "A is singular, though Σ is not.",
        Determinant(named),
        "<",
        Determinant(S),
        where=data,
        values=(0, Rational(19, 125)),
        claim=True,
    )
    yield Equal(
        "Its system has no solution: whatever the weights, one gradient leaves the threshold.",
        sum(drift(cov, xy, Matrix([1, *symbols("w_2 w_3")]))[1:]),
        Rational(6, 5),
        where={alpha: half},
        only="one example",
    )
    allowed = Matrix.hstack(*consistent_weights(cov, xy, half))
    yield Equal(
        "Of the other ways to place the two, only that with both free is consistent.",
        allowed,
        ones(3, 1),
        only="one example",
        claim=True,
    )
    yield Agrees(
        "`elastic_flow` takes it.",
        allowed,
        [({}, elastic_flow(as_problem(cov, xy), 0.5).weights(0.0))],
    )
