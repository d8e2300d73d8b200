"""Lemma 5: the derivatives of a matrix exponential.

A derivative of exp X is its series, differentiated term by term with Leibniz's rule. The paper
uses this for true derivatives only; at order zero the sum would lack the identity matrix.

Assumptions: X(t) is smooth, so the series may be differentiated term by term. The matrices have
any size, and X_k is the k-th derivative of X at the point in question. For every k and n the
lemma is Leibniz's rule (see Lemma 3) for X·Xⁿ⁻¹; the steps check it against the power series.
"""

from typing import Any

import numpy as np
from sympy import E, Sum, binomial, exp, factorial, oo, symbols

from egflow.derivations import _example as example
from egflow.derivations._algebra import matrices
from egflow.derivations._series import cut
from egflow.derivations._steps import (
    Agrees,
    Equal,
    Example,
    Steps,
)
from egflow.derivations._symbols import t
from egflow.flow import magnus_change

DEGREE = 4
eta, *X = matrices("eta X_0:4")
curve = sum(X[k] * t**k / factorial(k) for k in range(4))


def power_derivative(n: int, k: int) -> Any:
    return cut(curve**n, k).diff(t, k).subs(t, 0)


def printed_term(n: int, k: int) -> Any:
    return sum(binomial(k, i) * X[i] * power_derivative(n - 1, k - i) for i in range(k + 1))


def steps() -> Steps:
    for k in range(1, 4):
        yield Equal(
            f"Order {k}, for the start of the series; terms of different degree cannot cancel.",
            sum(power_derivative(n, k) / factorial(n) for n in range(DEGREE + 1)),
            sum(printed_term(n, k) / factorial(n) for n in range(1, DEGREE + 1)),
            only=f"k ≤ 3, n ≤ {DEGREE}",
            claim=k == 1,
        )
    x, n = symbols("x"), symbols("n", integer=True)
    series = Sum(x**n / factorial(n), (n, 1, oo))
    yield Equal(
        "At order zero the printed sum is this series,",
        sum(printed_term(n, 0) / factorial(n) for n in range(1, DEGREE + 1)).subs(X[0], x),
        series.subs(oo, DEGREE),
        only=f"n ≤ {DEGREE}",
    )
    yield Example(
        "which is not the exponential.", series, "!=", exp(x), where={x: 1}, values=(E - 1, E)
    )

    def eta_change(times: Any) -> Any:
        rows = example.taylor_rows(2)
        moved = magnus_change(example.COV, example.XY, rows, example.ALPHA, 1, times)
        return -(1 - example.ALPHA) * moved @ example.COV

    omega = [-(1 - example.ALPHA) * example.COV @ w for w in example.weight_derivatives(2)]
    values = dict(zip(X, [np.zeros((4, 4)), *omega], strict=True)) | {eta: example.ETA}
    yield Agrees(
        "With Ω₁ for X, this is the third derivative of η in the Magnus method of order 1.",
        sum(printed_term(n, 3).subs(X[0], 0) / factorial(n) for n in range(1, 4)) * eta,
        [(values, example.derivative_at_start(eta_change, 3))],
        tol=1e-6,
    )
