"""A coupled state can be unstable.

A weight from the paper's system can lie in its range while the threshold repels, so that the
weights zero and one are consistent too. The paper offers its flow as a definition, and does not
claim that it is unique. Which weight descent takes is not derived here.

Assumptions: no momentum. T is Σ with the gradients' signs multiplied in. One variable, of weight
w and gradient x, lies on the threshold, and h′ is the rate at which it rises above it.
The index m marks the largest gradient.
"""

from sympy import (
    Derivative,
    Function,
    Matrix,
    Rational,
    symbols,
)

from egflow import elastic_flow
from egflow.derivations._algebra import matrices
from egflow.derivations._exact import as_problem, consistent_weights, drift
from egflow.derivations._steps import Agrees, Equal, Example, Steps
from egflow.derivations._symbols import alpha, speed

cov = Matrix([[10, 3, -8], [3, 2, -1], [-8, -1, 10]]) / 10
xy = Matrix([8, 6, 7])
mixing = Rational(3, 4)
S, c = matrices("Sigma c")
T_mm, T_mc, T_cc, w, x, w_m, x_m = symbols("T_mm T_mc T_cc w x w_m x_m", real=True)


def steps() -> Steps:
    rise = Function("h'")(w)
    general = drift(Matrix([[T_mm, T_mc], [T_mc, T_cc]]), Matrix([x_m, x]), Matrix([w_m, w]))
    yield Equal(
        "The threshold repels if more weight lifts the gradient, that is, if this is positive.",
        Derivative(rise, w),
        (alpha * T_mc - T_cc) * speed(x),
        where={rise: general[1]},
        claim=True,
    )
    data = {S: cov, c: xy, alpha: mixing}
    yield Example(
        "It repels the second variable here,",
        alpha * T_mc,
        ">",
        T_cc,
        where=data | {T_mc: cov[0, 1], T_cc: cov[1, 1]},
        values=(Rational(9, 40), Rational(1, 5)),
        claim=True,
    )
    allowed = Matrix.hstack(*consistent_weights(cov, xy, mixing))
    yield Equal(
        "and three choices of weights, the columns, are consistent.",
        allowed,
        Matrix([[1, 1, 1], [0, Rational(2, 9), 1], [1, 1, 1]]),
        only="one example",
        claim=True,
    )
    yield Agrees(
        "`elastic_flow` takes the last.",
        allowed[:, -1],
        [({}, elastic_flow(as_problem(cov, xy), float(mixing)).weights(0.0))],
    )
