"""Where two flows cannot part.

The algebra of three proofs: for coordinate flow, for uncorrelated variables, and at a point where
the coupled sets are stable. The mathematics page has the arguments that join these steps.

Assumptions: two flows of one problem, without momentum; a tilde marks the second. u is the size of
a gradient, U that of the largest, and w a weight. T is Σ with the signs multiplied in, on a set of
variables, and τ is its row for the largest gradient.
"""

from collections.abc import Iterator
from itertools import combinations
from typing import Any

from sympy import Derivative, Function, Matrix, diag, ones, prod, symbols

from egflow.derivations._steps import AtMost, Equal, Prose, Steps
from egflow.derivations._symbols import alpha, speed, t

SIZE = 3
ONLY = f"{SIZE} variables"
INDICES = range(SIZE)


def steps() -> Steps:
    yield from _coordinate_flow()
    yield from _uncorrelated()
    yield from _stable_sets()


def _symmetric(name: str) -> Any:
    return Matrix(SIZE, SIZE, lambda i, j: symbols(f"{name}_{min(i, j)}{max(i, j)}"))


def _coordinate_flow() -> Steps:
    cov, xy = _symmetric("Sigma"), Matrix(symbols(f"c_:{SIZE}"))
    first, second = (
        Matrix([Function(f"{b}_{d}")(t) for d in INDICES]) for b in ("beta", "betatilde")
    )
    apart, neg_grads_apart = first - second, (xy - cov * first) - (xy - cov * second)
    yield Equal(
        "The fitted values of two flows approach each other if the velocity is monotone in the "
        "negative gradient.",
        Derivative(apart.dot(cov * apart), t),
        -2 * apart.diff(t).dot(neg_grads_apart),
        only=ONLY,
        claim=True,
    )
    yield Prose("It is in coordinate flow, where it is a subgradient of the maximum norm.")


def _uncorrelated() -> Steps:
    u, u2, u_max, u_max2, w, w2 = symbols("u utilde U Utilde w wtilde", nonnegative=True)
    yield AtMost(
        "Where the gradients of two flows differ most, so do the switches, in the same direction.",
        (1 - alpha) * (u - u2),
        (u - alpha * u_max) - (u2 - alpha * u_max2),
        gap=alpha * (u - u2 - u_max + u_max2),
        given=[u - u2 - u_max + u_max2],
        claim=True,
    )
    yield Prose("So the flow with the larger gradient has at least the other's weight,")
    yield AtMost(
        "and moves at least as fast. For uncorrelated variables the difference cannot grow.",
        w2 * speed(u2),
        w * speed(u),
        gap=(w - w2) * (alpha + (1 - alpha) * u) + w2 * (1 - alpha) * (u - u2),
        given=[w - w2, u - u2, 1 - alpha],
        claim=True,
    )


def _stable_sets() -> Steps:
    T, tau, one = _symmetric("T"), Matrix([symbols(f"tau_:{SIZE}")]), ones(SIZE, 1)
    yield Equal(
        "The determinant of the coupled system is positive just if the set is stable.",
        (T - alpha * one * tau).det(),
        T.det() * (1 - alpha * (tau * T.adjugate() * one)[0] / T.det()),
        only=ONLY,
        claim=True,
    )
    K, added = Matrix(SIZE, SIZE, symbols(f"K_:{SIZE}:{SIZE}")), symbols(f"D_:{SIZE}")
    yield Equal(
        "Adding to its diagonal adds multiples of the determinants of smaller sets.",
        (K + diag(*added)).det(),
        sum(
            K[kept, kept].det() * prod(added[d] for d in INDICES if d not in kept)
            for kept in _subsets()
        ),
        only=ONLY,
    )
    yield Prose("If all those sets are stable, the first term in which two flows differ is zero.")


def _subsets() -> Iterator[list[int]]:
    for size in range(SIZE + 1):
        yield from map(list, combinations(INDICES, size))
