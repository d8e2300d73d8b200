"""Lemma 3: the derivatives of |f/g|.

A derivative of a ratio is one term in the highest derivatives of f and g, plus multiples of the
ratio's own lower derivatives. So the ratio stays constant exactly when that term vanishes at
every order.

Assumptions: neither f nor g is zero, so that nearby |f/g| is a fixed sign times q = f/g. The
identity is Leibniz's rule for f = qg.
"""

from typing import Any

from sympy import Derivative, Function, factorial, symbols

from egflow import elastic_flow
from egflow.derivations import _example as example
from egflow.derivations._steps import (
    Agrees,
    Equal,
    Steps,
)
from egflow.derivations._symbols import t

q, g = Function("q")(t), Function("g")(t)
f = q * g


def steps() -> Steps:
    U, V = (Function(name, commutative=False)(t) for name in "UV")
    yield Equal(
        "Leibniz's rule holds for every k, and for matrices too, by induction: each term splits,",
        Derivative(U * V, t),
        Derivative(U, t) * V + U * Derivative(V, t),
    )
    i, j = symbols("i j", integer=True, positive=True)
    yield Equal(
        "and neighbouring terms merge by Pascal's rule.",
        _choose(i + j, i - 1) + _choose(i + j, i),
        _choose(i + j + 1, i),
    )
    f_k, g_k, q_k, rest = symbols("f^{(k)} g^{(k)} q^{(k)} R")
    yield Equal(
        "Take out the first and last of Leibniz's terms. The rest, R, has q's lower derivatives.",
        q_k,
        (f_k * g - f * g_k) / g**2 - rest / g,
        where={f_k: q_k * g + rest + q * g_k},
        claim=True,
    )
    for k in range(2, 5):
        lower = sum(_choose(k, n) * q.diff(t, k - n) * g.diff(t, n) / g for n in range(1, k))
        yield Equal(
            f"Written out for order {k}.",
            q.diff(t, k),
            (Derivative(f, (t, k)) * g - f * g.diff(t, k)) / g**2 - lower,
            only="k ≤ 4",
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


def _choose(k: Any, i: Any) -> Any:
    return factorial(k) / (factorial(i) * factorial(k - i))
