"""Lemma 3: the derivatives of |f/g|.

|f/g|⁽ᵏ⁾ is sign(f/g) (f⁽ᵏ⁾g − fg⁽ᵏ⁾)/g², plus multiples of the derivatives of f/g of orders 1
to k − 1. So a ratio stays constant exactly when f⁽ᵏ⁾g = fg⁽ᵏ⁾ for every k.

Assumptions: neither f nor g is zero, so that nearby |f/g| is a fixed sign times q = f/g. The
identity is Leibniz's rule for f = qg.
"""

from sympy import Derivative, Function, binomial, symbols

from derivations import _example as example
from derivations._steps import Agrees, Equal, Steps
from derivations._symbols import t
from egflow import elastic_flow

q, g = Function("q")(t), Function("g")(t)
f = q * g


def steps() -> Steps:
    for k in range(1, 7):
        lower = sum(binomial(k, i) * q.diff(t, k - i) * g.diff(t, i) / g for i in range(1, k))
        yield Equal(
            f"Order {k}.",
            q.diff(t, k),
            (Derivative(f, (t, k)) * g - f * g.diff(t, k)) / g**2 - lower,
            only="k ≤ 6",
        )

    coupled, largest, largest_k = symbols("g_c g_m g^{(k)}_m")
    path = elastic_flow(example.PROBLEM, example.ALPHA, method="magnus", taylor_order=8)
    derivatives = [example.derivative_at_start(path.gradient, k) for k in (1, 2)]
    yield Agrees(
        "Along the Magnus method's path, this is the k-th derivative of a coupled gradient.",
        coupled * largest_k / largest,
        [
            ({coupled: -example.XY[c], largest: -example.XY[0], largest_k: row[0]}, row[c])
            for row in derivatives
            for c in (2, 3)
        ],
        tol=1e-4,
    )
