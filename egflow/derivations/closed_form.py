"""The closed form of a segment.

The coupled variables follow the free ones linearly. The free ones then obey a linear equation
with constant coefficients, whose solution is an exponential series. That series needs no inverse
of Σ or of M.

Assumptions: the sets, the signs and the largest gradient m are fixed, and K_C is invertible. The
blocks have any size. S = diag(s_C), s = s_m, and e is the vector of ones. δ_F and δ_C are the moves
since the knot, where minus the gradient is r and the free speeds are η_F. V is M^k η_F.
"""

from itertools import product
from typing import Any

import numpy as np
from sympy import Derivative, exp, factorial, symbols

from egflow import elastic_flow
from egflow.derivations import _example as example
from egflow.derivations._algebra import matrices
from egflow.derivations._example import COUPLED, COV, FREE, LARGEST
from egflow.derivations._steps import (
    Agrees,
    Equal,
    Prose,
    Steps,
)
from egflow.derivations._symbols import alpha, gamma, speed, t
from egflow.derivations.taylor_system import S_CC, S_CF, S_mC, S_mF

K_C, K_F, S_FF, S_FC, eta, G = matrices("K_C K_F Sigma_FF Sigma_FC eta_F M")
S, e, r_C, d_C, d_F, V, follow = matrices("S e r_C delta_C delta_F V P")
k = symbols("k", integer=True, nonnegative=True)
s, r_m, rho = symbols("s r_m rho", real=True)

BLOCKS = {K_C: S * S_CC - alpha * s * e * S_mC, K_F: S * S_CF - alpha * s * e * S_mF}
P = -(K_C**-1) * K_F
M = (1 - alpha) / (1 - gamma) * (S_FF + S_FC * P)
moved = M**-1 * (1 - exp(-M * t)) * eta / (1 - gamma)


def term(k: Any, vector: Any) -> Any:
    """The term of order k + 1 in the free variables' move, if `vector` is M^k η_F."""
    return t * (-t) ** k / factorial(k + 1) * vector / (1 - gamma)


def above_threshold(coupled: Any, free: Any) -> Any:
    """By how much the coupled gradients exceed the threshold after these moves."""
    largest = r_m - S_mC * coupled - S_mF * free
    return S * (r_C - S_CC * coupled - S_CF * free) - alpha * s * e * largest


def steps() -> Steps:
    yield Equal(
        "The coupled gradients' distance from the threshold is linear in the moves.",
        above_threshold(d_C, d_F),
        above_threshold(0, 0) - K_C * d_C - K_F * d_F,
        where=BLOCKS,
        claim=True,
    )
    yield Equal(
        "So they stay on it if the coupled variables follow, and only then.",
        K_C * d_C,
        -K_F * d_F,
        where={d_C: follow * d_F, follow: P},
        claim=True,
    )
    yield Equal(
        "The first term of the free variables' move supplies their speed at the knot.",
        (1 - gamma) * Derivative(term(0, eta), t),
        eta,
    )
    yield Equal(
        "Each later term supplies the change in speed that the term before it causes.",
        (1 - gamma) * Derivative(term(k + 1, G * V), t),
        -(1 - alpha) * (S_FF * term(k, V) + S_FC * P * term(k, V)),
        where={G: M},
        claim=True,
    )
    yield Prose(
        "The series converges for every t, so its sum solves the flow's equation. That equation is "
        "linear on the segment, and so has no other solution."
    )

    pair = {S: 1, e: 1, s: 1, S_CC: 1, S_FF: 1, S_mF: 1, S_CF: rho, S_FC: rho, S_mC: rho}
    first, second = (
        part.subs(BLOCKS).subs(pair).subs(eta, speed(r_m)) for part in (moved, P * moved)
    )
    largest = r_m - first - rho * second
    yield Equal(
        "Summed for two variables with correlation ρ, it solves the flow's equation",
        (1 - gamma) * Derivative(first, t),
        speed(largest),
        only="p = 2",
    )
    yield Equal(
        "and keeps the second gradient on the threshold.",
        alpha * r_m - rho * first - second,
        alpha * largest,
        only="p = 2",
    )

    signed = np.sign(example.XY)[:, None] * COV
    K = signed[COUPLED] - example.ALPHA * signed[LARGEST]
    blocks = {K_C: K[:, COUPLED], K_F: K[:, FREE], S_FF: COV[FREE, FREE], S_FC: COV[FREE, COUPLED]}
    blocks |= {eta: example.ETA[FREE], alpha: example.ALPHA}
    points = [
        (blocks | {gamma: momentum, t: time}, elastic_flow(example.PROBLEM, 0.5, momentum)(time))
        for momentum, time in product((0, 0.5), (0.05, 0.25))
    ]
    for name, formula, part in [("free", moved, FREE), ("coupled", P * moved, COUPLED)]:
        yield Agrees(
            f"`elastic_flow` moves the {name} variables so; here M happens to be invertible.",
            formula,
            [(values, coefs[part]) for values, coefs in points],
        )
