"""The second Magnus term and its derivatives.

Ω₂ is a sum of commutators, one for each pair of derivatives of the weights. This final series
and its derivatives at the knot are right as printed; two steps on the way are misprinted.

Assumptions: those of Ω₁. The indices l and j are the paper's l₁ and l₂; x and y are τ₁ and τ₂,
counted from the knot. U and V stand for ΣW_l and ΣW_j.
"""

from itertools import combinations
from typing import Any

from sympy import Integral, Rational, factorial, symbols

from egflow.derivations import omega_1
from egflow.derivations._algebra import commutator, matrices
from egflow.derivations._series import exponential, propagator
from egflow.derivations._steps import (
    Agrees,
    Counterexample,
    Equal,
    Steps,
)
from egflow.derivations._symbols import t
from egflow.derivations.omega_1 import S, W, j, kappa, n, weights

x, y = symbols("x y", positive=True)
k, b = symbols("k b", integer=True, positive=True)


def coefficient(a: Any, b: Any) -> Any:
    return (a - b) / (factorial(a) * factorial(b) * (a + b))


integrand = x**n * y**j - x**j * y**n
integrated = (n - j) * t ** (n + j + 2) / ((n + 1) * (j + 1) * (n + j + 2))
omega = (kappa**2 / 2) * sum(
    coefficient(a, b) * t ** (a + b) * commutator(S * W[a - 1], S * W[b - 1])
    for b, a in combinations(range(1, 5), 2)
)


def steps() -> Steps:
    U, V = matrices("U V")
    yield Equal(
        "The terms pair up. The paper misprints the scalar factor as a term minus itself.",
        commutator(x**n * U, y**j * V) + commutator(x**j * V, y**n * U),
        integrand * commutator(U, V),
        claim=True,
    )
    yield Equal("Integrate it.", Integral(integrand, (y, 0, x), (x, 0, t)), integrated, claim=True)
    yield Counterexample(
        "The paper prints factorials in this integral.",
        integrated / (factorial(n) * factorial(j)),
        "==",
        integrated,
        where={n: 2, j: 0, t: 1},
        values=(Rational(1, 12), Rational(1, 6)),
    )
    yield Equal(
        "With the factorials of the two Taylor series, the printed coefficient follows.",
        integrated / (factorial(n) * factorial(j)),
        coefficient(n + 1, j + 1) * t ** (n + j + 2),
        claim=True,
    )
    yield Equal(
        "The k-th derivative at the knot keeps the terms of degree k.",
        factorial(k) * coefficient(k - b, b),
        (k - 2 * b) * factorial(k - 1) / (factorial(b) * factorial(k - b)),
        claim=True,
    )
    yield Equal(
        "The exponential of the first two terms matches the solution, which confirms Ω₂'s sign.",
        exponential(omega_1.omega + omega, 4),
        propagator(-kappa * S * weights, 4),
        only="powers up to t⁴",
    )
    first, both = omega_1.computed(magnus_order=1), omega_1.computed(magnus_order=2)
    yield Agrees(
        "The Magnus method of order 2 adds this Ω₂.",
        omega,
        [(values, two - one) for (values, one), (_, two) in zip(first, both, strict=True)],
        tol=1e-9,
    )
