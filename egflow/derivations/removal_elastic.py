"""The elastic flow: the removal rule can choose the wrong sets.

The paper moves the weight that lies furthest outside its range to the nearer end, and solves
again. Here that leaves a variable at rest although its gradient rises above the threshold.

Assumptions: no momentum. At the start the first variable is free, and the other two lie on the
threshold. h′ is the rate at which the second gradient rises above the threshold.
"""

from typing import Any

from sympy import (
    Matrix,
    Rational,
    Symbol,
    ones,
)

from egflow import elastic_flow
from egflow.derivations._algebra import matrices
from egflow.derivations._exact import as_problem, consistent_weights, drift, elastic_weights
from egflow.derivations._steps import Agrees, Counterexample, Equal, Steps
from egflow.derivations._symbols import alpha, half

cov = Matrix([[10, 3, 0], [3, 10, -9], [0, -9, 10]]) / 10
xy = Matrix([2, 1, 1])
S, c, w = matrices("Sigma c w")
rise = Symbol("h'")


def removal_rule() -> Any:
    fixed = {0: 1}
    while True:
        weights = elastic_weights(cov, xy, fixed, half)
        worst = max(range(cov.rows), key=lambda d: abs(weights[d] - half))
        if abs(weights[worst] - half) <= half:
            return weights
        fixed[worst] = int(bool(weights[worst] > 1))


def steps() -> Steps:
    data = {S: cov, c: xy, alpha: half}
    yield Equal(
        "With both coupled, the paper's system gives weights out of range.",
        elastic_weights(cov, xy, {0: 1}, half),
        Matrix([38, -390, -381]) / 38,
        where=data,
        only="one example",
    )
    chosen = removal_rule()
    yield Equal(
        "The rule ends with these.", chosen, Matrix([1, 0, Rational(3, 4)]), only="one example"
    )
    yield Counterexample(
        "A variable at rest must not rise above the threshold, but the second does.",
        rise,
        "<=",
        0,
        where={w: chosen, rise: drift(cov, xy, chosen)[1]} | data,
        values=(Rational(39, 40), 0),
        claim=True,
    )
    allowed = Matrix.hstack(*consistent_weights(cov, xy, half))
    yield Equal(
        "Of all nine ways to place the two, only that with both free is consistent.",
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
