"""Coordinate flow: the removal rule can drop a variable that is needed.

The paper drops the most negative weight and solves again, until none is negative. Here that
leaves out a variable whose gradient would at once become the only largest.

Assumptions: no momentum. T is Σ with the gradients' signs multiplied in, so the weights w make
the gradients' sizes fall at the rates μ = Tw. The path up to the tie is that of
`rational_coordinate_flow`; the same tie arises at the start if c is that gradient.
"""

from typing import Any

from sympy import (
    Matrix,
    Min,
    Rational,
    diag,
    eye,
    ones,
    sign,
    symbols,
)

from egflow import coordinate_flow, theory
from egflow.derivations._algebra import matrices
from egflow.derivations._exact import as_problem, coordinate_weights
from egflow.derivations._steps import Agrees, Counterexample, Equal, Example, Prose, Steps
from egflow.derivations._symbols import t

cov = Matrix([[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]])
xy = Matrix([1, -12, 4, 10])
S, c, beta, T, w = matrices("Sigma c beta T w")


def removal_rule(signed: Any) -> Any:
    active = list(range(signed.rows))
    while min(found := list(coordinate_weights(signed[active, active], ones(len(active), 1)))) < 0:
        del active[found.index(min(found))]
    return eye(signed.rows)[:, active] * Matrix(found)


def steps() -> Steps:
    flow = theory.rational_coordinate_flow(cov.tolist(), list(xy))
    knot = 3
    time, coefs = flow.times[knot], Matrix(flow.coefs[knot])
    signs = (xy - cov * coefs).applyfunc(sign)
    tied = Rational(16, 31) * signs
    yield Example(
        "At a knot of this problem, all four gradients tie.",
        c - S * beta,
        "==",
        tied,
        where={S: cov, c: xy, t: Rational(time), beta: coefs},
        values=(tied, tied),
        claim=True,
    )

    signed = diag(*signs) * cov * diag(*signs)
    kept = removal_rule(signed)
    yield Equal(
        "The rule, run on these four, keeps two.",
        kept,
        Matrix([5, 4, 0, 0]) / 9,
        only="one example",
    )
    rates = Matrix(symbols("mu_1:5"))
    yield Counterexample(
        "A dropped gradient must fall at least as fast as the active ones. The third does not.",
        rates[2],
        ">=",
        rates[0],
        where={T: signed, w: kept} | dict(zip(rates, signed * kept, strict=True)),
        values=(Rational(12, 9), Rational(13, 9)),
        claim=True,
    )

    right = Matrix([32, 25, 2, 0]) / 59
    right_rates = Matrix([85, 85, 85, 124]) / 59
    yield Example(
        "The right weights keep the third variable. The fourth gradient falls behind.",
        T * w,
        "==",
        right_rates,
        where={T: signed, w: right},
        values=(right_rates, right_rates),
        claim=True,
    )
    yield Equal("They sum to one.", sum(right), 1, only="one example")
    minors = [signed[: d + 1, : d + 1].det() for d in range(signed.rows)]
    yield Example("T's least leading minor is positive.", Min(*minors), ">", 0, values=(5, 0))
    yield Prose(
        "Equal rates where a weight is positive, and no lower rate where it is zero, are the "
        "conditions for the least wᵀTw among weights that sum to one. T is positive definite, so "
        "no other weights meet them."
    )
    path = coordinate_flow(as_problem(cov, xy))
    yield Agrees(
        "`coordinate_flow` takes them.",
        right,
        [({}, path.weights(float(time + flow.times[knot + 1]) / 2))],
    )
