"""The flow for Σ = I.

The largest gradient x decays exponentially and vanishes at a finite time. A free or an inactive
variable meets the threshold at most once, and stays coupled from then on.

Assumptions: 0 < α < 1; by symmetry 0 < b ≤ m, where m is the largest entry of c and b another.
D = exp(−(1−α)t/(1−γ)), so that (1−γ) d/dt is −(1−α)D d/dD.
"""

from typing import Any

from sympy import Derivative, Matrix, Rational, log, symbols

from egflow import LeastSquares, elastic_flow, theory
from egflow.derivations._steps import (
    Agrees,
    AtMost,
    Equal,
    Steps,
)
from egflow.derivations._symbols import alpha, gamma, speed

b, m, x, D = symbols("b m x D", positive=True)

offset = alpha / (1 - alpha)
free, largest = (b + offset) * D - offset, (m + offset) * D - offset
free_joins = alpha / (alpha + b - alpha * m)
inactive_joins = (b / alpha + offset) / (m + offset)
ends = offset / (m + offset)
weight = alpha * speed(x) / speed(alpha * x)
time_at = -(1 - gamma) / (1 - alpha) * log(D)


def steps() -> Steps:
    yield Equal(
        "This gradient of a free variable solves the flow's equation.",
        (1 - alpha) * D * Derivative(free, D),
        speed(free),
        claim=True,
    )
    yield Equal(
        "It meets the threshold at one value of D.",
        free,
        alpha * largest,
        where={D: free_joins},
        claim=True,
    )
    yield Equal(
        "So does an inactive one.", alpha * largest, b, where={D: inactive_joins}, claim=True
    )
    yield Equal(
        "At the end the largest vanishes.",
        largest,
        0,
        where={D: ends},
        claim=True,
    )
    yield AtMost(
        "To keep pace with the threshold takes a weight below one, so coupling lasts.",
        weight,
        1,
        gap=(1 - alpha) / (1 + (1 - alpha) * x),
        given=[1 - alpha],
        claim=True,
    )

    for kind, joins, other in [("free", free_joins, 3), ("inactive", inactive_joins, 1)]:
        values = {alpha: Rational(2, 5), gamma: Rational(1, 4), m: 4, b: other}
        yield Agrees(
            f"`isotropic_flow` and `elastic_flow` have these knots if the second starts {kind}.",
            Matrix([0, time_at.subs(D, joins), time_at.subs(D, ends)]),
            [(values, knots) for knots in _knots([4, other], alpha=0.4, momentum=0.25)],
            tol=1e-9,
        )


def _knots(ols: list[int], alpha: float, momentum: float) -> list[Any]:
    problem = LeastSquares.from_moments([[1, 0], [0, 1]], ols)
    symbolic = theory.isotropic_flow(ols, alpha, momentum=momentum)
    return [
        list(map(float, symbolic.knots)),
        elastic_flow(problem, alpha, momentum, tol=1e-11).times,
    ]
