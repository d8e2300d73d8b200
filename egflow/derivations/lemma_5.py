"""Lemma 5: the derivatives of a matrix exponential.

A derivative of exp X is its series, differentiated term by term with Leibniz's rule. The paper
uses this for true derivatives only; at order zero the sum would lack the identity matrix.

Assumptions: X(t) is smooth, so the series may be differentiated term by term. The matrices have
any size. D(n, k) is the k-th derivative of Xⁿ, and X_k that of X. For every k and n the
lemma is Leibniz's rule (see Lemma 3) for X·Xⁿ⁻¹; the steps check it against the power series.
"""

from typing import Any

import numpy as np
from sympy import E, Function, Sum, binomial, exp, factorial, oo, symbols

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

n, k, i, N = symbols("n k i N", integer=True)
eta, *X = matrices("eta X_0:4")
curve = sum(X[k] * t**k / factorial(k) for k in range(4))


class D(Function):  # type: ignore[misc]
    """The k-th derivative of Xⁿ, worked out once n and k are numbers."""

    is_commutative = False

    @classmethod
    def eval(cls, n: Any, k: Any) -> Any:
        return cut(curve**n, k).diff(t, k).subs(t, 0) if n.is_Integer and k.is_Integer else None


leibniz = Sum(binomial(k, i) * D(1, i) * D(n - 1, k - i), (i, 0, k))
printed = Sum(leibniz / factorial(n), (n, 1, N))


def steps() -> Steps:
    for order in range(1, 4):
        yield Equal(
            f"Order {order}, for the start of the series; terms of different degree cannot cancel.",
            Sum(D(n, k) / factorial(n), (n, 0, N)),
            printed,
            where={k: order, N: 4},
            only="k ≤ 3, n ≤ 4",
            claim=order == 1,
        )
    x = symbols("x")
    series = Sum(x**n / factorial(n), (n, 1, N))
    yield Equal(
        "At order zero the printed sum is this series,",
        printed,
        series,
        where={k: 0, N: 4, x: X[0]},
        only="n ≤ 4",
    )
    yield Example(
        "which does not tend to the exponential.",
        series.subs(N, oo),
        "!=",
        exp(x),
        where={x: 1},
        values=(E - 1, E),
    )

    def eta_change(times: Any) -> Any:
        rows = example.taylor_rows(2)
        moved = magnus_change(example.COV, example.XY, rows, example.ALPHA, 1, times)
        return -(1 - example.ALPHA) * moved @ example.COV

    omega = [-(1 - example.ALPHA) * example.COV @ w for w in example.weight_derivatives(2)]
    values = dict(zip(X, [np.zeros((4, 4)), *omega], strict=True)) | {eta: example.ETA}
    yield Agrees(
        "With Ω₁ for X, this is the third derivative of η in the Magnus method of order 1.",
        printed.subs({k: 3, N: 3}).doit().subs(X[0], 0) * eta,
        [(values, example.derivative_at_start(eta_change, 3))],
        tol=1e-6,
    )
