"""Lemma 4: the derivatives of the gradient at a knot.

The highest derivative of the weights W enters a derivative of the gradient through one term.

Assumptions: ζ = α sign(g) + (1−α)g with the signs fixed, so (1−γ)g′ = −ΣWζ and ζ′ = (1−α)g′.
The matrices have any size, and W_k is the k-th derivative of W at the knot. For every k the
lemma is Leibniz's rule (see Lemma 3) for Wζ; the steps check it against the power series.
"""

from typing import Any

from sympy import factorial

from egflow import elastic_flow
from egflow.derivations import _example as example
from egflow.derivations._algebra import matrices
from egflow.derivations._series import propagator
from egflow.derivations._steps import (
    Agrees,
    Equal,
    Steps,
)
from egflow.derivations._symbols import alpha, gamma, t

S, zeta, R, *W = matrices("Sigma zeta R W_0:4")
weights = sum(W[k] * t**k / factorial(k) for k in range(4))


def gradient_derivative(k: int) -> Any:
    """From the power series of ζ(t) = Y(t)ζ, where Y′ = −rate·ΣWY."""
    series = propagator(-S * weights, k) * zeta
    coefficient = series.diff(t, k).subs(t, 0).expand()
    return coefficient.subs(S, (1 - alpha) / (1 - gamma) * S) / (1 - alpha)


def values(order: int) -> dict[Any, Any]:
    known = dict(zip(W, example.weight_derivatives(order), strict=False))
    return known | {S: example.COV, zeta: -example.ETA, alpha: example.ALPHA, gamma: 0}


def steps() -> Steps:
    for k in range(1, 5):
        derivative = gradient_derivative(k)
        yield Equal(
            f"The gradient's derivative of order {k}; R has only lower derivatives of W.",
            derivative,
            -S * W[k - 1] * zeta / (1 - gamma) + R,
            where={R: derivative.subs(W[k - 1], 0)},
            only="k ≤ 4",
            claim=k == 2,
        )
    path = elastic_flow(example.PROBLEM, example.ALPHA)
    for k in range(1, 4):
        yield Agrees(
            f"With the Magnus method's W_k, this is the exact flow's derivative of order {k}.",
            gradient_derivative(k),
            [(values(k), example.derivative_at_start(path.gradient, k))],
            tol=1e-6,
        )
