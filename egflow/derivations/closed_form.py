"""The closed form of a segment.

The coupled variables follow the free ones, β′_C = Pβ′_F with P = −K_C⁻¹K_F. Then η_F decays as
exp(−Mt) with M = (1−α)/(1−γ) · (Σ_FF + Σ_FC P), and β_F moves by t φ₁(−Mt) η_F(0)/(1−γ), where
φ₁(z) = (eᶻ − 1)/z is summed as a series. No inverse of Σ or of M is needed.

Assumptions: K_C is invertible; the blocks have any size. K = diag(s_C) Σ[C,:] − α s_m 1 Σ[m,:],
so the coupled gradients stay on the threshold exactly when Kβ′ = 0.
"""

from itertools import product

import numpy as np
from sympy import Derivative, exp, factorial, symbols

from egflow import elastic_flow
from egflow.derivations import _example as example
from egflow.derivations._algebra import matrices
from egflow.derivations._example import COUPLED, COV, FREE, LARGEST
from egflow.derivations._steps import Agrees, Equal, Steps
from egflow.derivations._symbols import alpha, gamma, t

K_C, K_F, S_FF, S_FC, eta, G = matrices("K_C K_F Sigma_FF Sigma_FC eta_F M")
k = symbols("k", integer=True, nonnegative=True)

P = -(K_C**-1) * K_F
M = (1 - alpha) / (1 - gamma) * (S_FF + S_FC * P)
velocity = eta / (1 - gamma)


def steps() -> Steps:
    follow = matrices("P")
    yield Equal(
        "β′_C = Pβ′_F keeps Kβ′ = 0.", K_C * follow * velocity, -K_F * velocity, where={follow: P}
    )
    yield Equal(
        "So η′_F = −(1−α)(Σβ′)_F is −Mη_F,",
        -(1 - alpha) * (S_FF * velocity + S_FC * follow * velocity),
        -G * eta,
        where={G: M, follow: P},
    )
    term = (-t) ** k / factorial(k) * G**k * eta
    following = (-t) ** (k + 1) / factorial(k + 1) * G * G**k * eta
    yield Equal(
        "which the series of exp(−Mt)η_F(0) solves, term by term.",
        Derivative(following, t),
        -G * term,
    )
    yield Equal(
        "Each term of t φ₁(−Mt) η_F(0) integrates the matching term of that series.",
        Derivative(t * (-t) ** k / factorial(k + 1) * G**k * eta, t),
        term,
    )

    signed = np.sign(example.XY)[:, None] * COV
    K = signed[COUPLED] - example.ALPHA * signed[LARGEST]
    blocks = {K_C: K[:, COUPLED], K_F: K[:, FREE], S_FF: COV[FREE, FREE], S_FC: COV[FREE, COUPLED]}
    blocks |= {eta: example.ETA[FREE], alpha: example.ALPHA}
    points = [
        (blocks | {gamma: momentum, t: time}, elastic_flow(example.PROBLEM, 0.5, momentum)(time))
        for momentum, time in product((0, 0.5), (0.05, 0.25))
    ]
    moved = M**-1 * (1 - exp(-M * t)) * velocity
    for name, formula, part in [("free", moved, FREE), ("coupled", P * moved, COUPLED)]:
        yield Agrees(
            f"`elastic_flow` moves the {name} variables so; here M happens to be invertible.",
            formula,
            [(values, coefs[part]) for values, coefs in points],
        )
