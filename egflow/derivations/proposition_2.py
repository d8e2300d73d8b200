"""Proposition 2: the penalty λ_d that matches the flow at time t.

For Σ = I the flow has moved a coefficient by v since the knot t_i, the elastic net has that
coefficient at λ_d, and λ_d falls as t grows.

Assumptions: by symmetry b ≥ β_i ≥ 0; 0 ≤ α < 1; the flow has not ended. E is the integral of
the variable's weight since t_i, so dE/dt is that weight, which is not negative.
"""

from itertools import product

from sympy import Derivative, Limit, exp, symbols

from egflow import theory
from egflow.derivations._steps import Agrees, Equal, NonNegative, Steps, tabulate
from egflow.derivations._symbols import ALPHAS, alpha, gamma

b, start, E, x = symbols("b beta_i E x", nonnegative=True)

decay = exp(-(1 - alpha) / (1 - gamma) * E)
full_speed = alpha + (1 - alpha) * (b - start)
v = (1 - decay) / (1 - alpha) * full_speed
matching = (b - x) / (alpha + (1 - alpha) * x)
penalty = matching.subs(x, start + v)


def steps() -> Steps:
    yield Equal(
        "β = β_i + v solves the flow's equation.",
        (1 - gamma) * Derivative(v, E),
        alpha + (1 - alpha) * (b - start - v),
    )
    yield Equal(
        "The elastic net has the coefficient x at the matching penalty.",
        (b - alpha * matching) / (1 + (1 - alpha) * matching),
        x,
    )
    yield NonNegative(
        "The coefficient grows with E,",
        Derivative(v, E),
        full_speed * decay / (1 - gamma),
        given=[1 - alpha, 1 - gamma, b - start],
    )
    yield NonNegative(
        "and the matching penalty falls as the coefficient grows.",
        -Derivative(matching, x),
        (alpha + (1 - alpha) * b) / (alpha + (1 - alpha) * x) ** 2,
        given=[1 - alpha],
    )
    yield Equal(
        "As α → 1, λ_d falls linearly.",
        matching.subs(alpha, 1).subs(x, start + Limit(v, alpha, 1, "-")),
        b - start - E / (1 - gamma),
    )
    yield Agrees(
        "`isotropic_penalty` is λ_d.",
        penalty,
        tabulate(
            lambda a, g, b, start, E: theory.isotropic_penalty(b, start, E, a, momentum=g),
            (alpha, gamma, b, start, E),
            product((0, *ALPHAS), (0, 0.5), (3,), (0, 1), (1e-9, 0.4)),
        ),
    )
    yield Agrees(
        "`matching_penalty` is the same, from the coefficient.",
        matching,
        tabulate(theory.matching_penalty, (b, x, alpha), product((3,), (0.5, 2), (0, *ALPHAS, 1))),
    )
