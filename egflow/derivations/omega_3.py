"""The third order of the Magnus series.

The paper prints one term of the third order, rightly, and ends the series in dots. The dots hold
a second term of the same order, which matters to anyone who would go beyond Ω₂. egflow stops at
Ω₂, as the paper does.

Assumptions: the matrices have any size, and A(t) = A₀ + A₁t + A₂t² + …
"""

import numpy as np
from sympy import Matrix, zeros

from egflow import elastic_flow
from egflow.derivations import _example as example
from egflow.derivations._algebra import commutator, matrices
from egflow.derivations._series import cut, exponential, integral, propagator
from egflow.derivations._steps import (
    Agrees,
    Equal,
    Example,
    Steps,
)
from egflow.derivations._symbols import t
from egflow.flow import magnus_change

eta, *A = matrices("eta A_0:5")
generator = sum(A[k] * t**k for k in range(5))

first = integral(generator)
second = cut(integral(commutator(generator, first)) / 2, 5)
printed = cut(integral(commutator(generator, second)) / 2, 5)
companion = cut(integral(commutator(cut(commutator(generator, first), 3), first)) / 12, 5)
fourth = t**5 * commutator(A[0], commutator(A[0], commutator(A[0], A[1]))) / 720


def steps() -> Steps:
    yield Equal(
        "With both terms, and the start of Ω₄, the exponential matches the solution.",
        exponential(first + second + printed + companion + fourth, 5),
        propagator(generator, 5),
        only="powers up to t⁵",
    )
    yield Equal(
        "The leading parts of the printed term and of its companion cancel.",
        cut(printed, 4),
        -cut(companion, 4),
        only="powers up to t⁵",
        claim=True,
    )
    yield Equal(
        "Without its companion, the printed term would leave this,",
        cut(printed, 4),
        t**4 * commutator(A[0], commutator(A[1], A[0])) / 96,
        only="powers up to t⁵",
        claim=True,
    )
    constant, slope = Matrix([[0, 1], [0, 0]]), Matrix([[0, 0], [1, 0]])
    yield Example(
        "which need not vanish.",
        cut(printed, 4),
        "!=",
        zeros(2),
        where={A[0]: constant, A[1]: slope, t: 1},
        values=(constant / 48, zeros(2)),
    )

    time, rate = 0.02, 1 - example.ALPHA
    rows = example.taylor_rows(8)
    moved = magnus_change(example.COV, example.XY, rows, example.ALPHA, 2, np.array([time]))[0]
    error = elastic_flow(example.PROBLEM, example.ALPHA)(time) - moved
    values = dict(zip(A, -rate * example.COV * rows[:5, None, :], strict=True))
    yield Agrees(
        "To leading order, these terms are the error in η of the Magnus method of order 2.",
        (printed + companion + fourth).expand() * eta,
        [(values | {eta: example.ETA, t: time}, -rate * example.COV @ error)],
        tol=0.05,
    )
