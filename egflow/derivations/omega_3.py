"""The third order of the Magnus series.

The printed term, ¼∫∫∫[A₁, [A₂, A₃]], is one of two of its order. The other, which the paper's
dots hide, is (1/12)∫[[A, Ω₁], Ω₁]. egflow stops at Ω₂, whose error is therefore of order t⁵.

Assumptions: the matrices have any size, and A(t) = A₀ + A₁t + A₂t² + …
"""

import numpy as np
from sympy import Matrix

from egflow import elastic_flow
from egflow.derivations import _example as example
from egflow.derivations._algebra import commutator, matrices
from egflow.derivations._series import cut, exponential, integral, propagator
from egflow.derivations._steps import Agrees, Counterexample, Equal, Steps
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
        "With both, and the start of Ω₄, the exponential solves Y′ = AY up to t⁵.",
        exponential(first + second + printed + companion + fourth, 5),
        propagator(generator, 5),
        only="powers up to t⁵",
    )
    yield Equal(
        "Their parts in t⁴ cancel.", cut(printed, 4), -cut(companion, 4), only="powers up to t⁵"
    )
    yield Equal(
        "Alone, the printed term leaves this,",
        cut(printed, 4),
        t**4 * commutator(A[0], commutator(A[1], A[0])) / 96,
        only="powers up to t⁵",
    )
    constant, slope = Matrix([[0, 1], [0, 0]]), Matrix([[0, 0], [1, 0]])
    yield Counterexample(
        "which for A = [0, 1; t, 0] is t⁴/48 in entry (1, 2).",
        commutator(constant, commutator(slope, constant))[0, 1] / 96,
        "==",
        0,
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
