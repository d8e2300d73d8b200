"""The ℓ₁ norm of the coefficients is no clock for coordinate flow.

In a passing remark, the paper infers that the norm is linear in time on a segment, as the
coefficients are. That is so unless a coefficient crosses zero, where the norm bends. What time
measures is the ℓ₁ length of the path.

Assumptions: no momentum. The last segment starts at β, as `rational_coordinate_flow` finds.
N is the ℓ₁ norm of the coefficients at its start, middle and end.
"""

import numpy as np
from sympy import Matrix, Min, Rational, diag, sign, symbols

from egflow import coordinate_flow, theory
from egflow.derivations._algebra import matrices
from egflow.derivations._exact import as_problem, coordinate_weights
from egflow.derivations._steps import Agrees, Counterexample, Equal, Example, Steps
from egflow.derivations._symbols import half, t

cov = Matrix([[2, 0, -1], [0, 3, 2], [-1, 2, 2]])
xy = Matrix([5, 4, 2])
S, c, beta, v = matrices("Sigma c beta v")
N_start, N_middle, N_end = symbols("N_start N_middle N_end")


def steps() -> Steps:
    flow = theory.rational_coordinate_flow(cov.tolist(), list(xy))
    start, duration = Matrix(flow.coefs[-2]), Rational(flow.times[-1] - flow.times[-2])
    signs = (xy - cov * start).applyfunc(sign)
    weights = coordinate_weights(cov, signs)
    velocity = diag(*signs) * weights
    data = {S: cov, c: xy, beta: start, v: velocity}
    yield Equal(
        "At the velocity v that B gives, the three gradients tie until they vanish together.",
        c - S * beta - t * S * v,
        Rational(11, 15) * (1 - t / duration) * signs,
        where=data,
        only="one example",
        claim=True,
    )
    yield Example(
        "No weight is negative, so this is a segment of the flow.",
        Min(*weights),
        ">",
        0,
        values=(Rational(7, 29), 0),
    )
    yield Equal("Its ℓ₁ length grows at unit speed.", velocity.norm(1), 1, only="one example")
    norms = [(start + fraction * duration * velocity).norm(1) for fraction in (0, half, 1)]
    yield Counterexample(
        "But the norm is not linear along it.",
        N_middle,
        "==",
        (N_start + N_end) / 2,
        where=dict(zip((N_start, N_middle, N_end), norms, strict=True)),
        values=(Rational(431, 30), Rational(449, 30)),
        claim=True,
    )
    path = coordinate_flow(as_problem(cov, xy))
    yield Agrees(
        "`coordinate_flow` has that norm in the middle.",
        norms[1],
        [({}, np.abs(path(path.times[-2:].mean())).sum())],
    )
