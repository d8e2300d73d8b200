"""Proposition 2: the penalty λ_d that matches the flow at time t.

For uncorrelated variables the flow has moved a coefficient by v since the knot t_i. The elastic
net has that coefficient at the penalty λ_d, which falls as t grows.

Assumptions: by symmetry b ≥ β_i ≥ 0; 0 ≤ α < 1; the flow has not ended. E is the integral of
the variable's weight since t_i, so dE/dt is that weight, which is not negative.
"""

from itertools import product

from sympy import Derivative, Function, Limit, exp, symbols

from egflow import theory
from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Equal,
    Steps,
    tabulate,
)
from egflow.derivations._symbols import ALPHAS, alpha, gamma

b, start, E, x, lambda_d = symbols("b beta_i E x lambda_d", nonnegative=True)
move = Function("v")(E)

decay = exp(-(1 - alpha) / (1 - gamma) * E)
full_speed = alpha + (1 - alpha) * (b - start)
v = (1 - decay) / (1 - alpha) * full_speed
matching = (b - x) / (alpha + (1 - alpha) * x)
penalty = matching.subs(x, start + v)


def steps() -> Steps:
    yield Equal(
        "This move solves the flow's equation,",
        (1 - gamma) * Derivative(move, E),
        alpha + (1 - alpha) * (b - start - move),
        where={move: v},
        claim=True,
    )
    yield Equal("and is nothing at the knot.", v, 0, where={E: 0})
    yield Equal(
        "The elastic net has the coefficient x at the matching penalty.",
        (b - alpha * lambda_d) / (1 + (1 - alpha) * lambda_d),
        x,
        where={lambda_d: matching},
        claim=True,
    )
    yield AtMost(
        "The coefficient grows with E,",
        0,
        Derivative(v, E),
        gap=full_speed * decay / (1 - gamma),
        given=[1 - alpha, 1 - gamma, b - start],
        claim=True,
    )
    yield AtMost(
        "and the matching penalty falls as the coefficient grows.",
        Derivative(matching, x),
        0,
        gap=(alpha + (1 - alpha) * b) / (alpha + (1 - alpha) * x) ** 2,
        given=[1 - alpha],
        claim=True,
    )
    yield Equal(
        "As α tends to one, λ_d falls linearly.",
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
