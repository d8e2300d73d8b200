"""The clock of the limit α → 1.

As α → 1 the elastic flow follows the curve of coordinate flow, but faster: its weights tend to
w/max(w), where w are the weights of coordinate flow and sum to 1. So a segment of coordinate
flow is run through in max(w) times its duration. The paper's Remark 4 has the same clock for both.

Assumptions: the sets settle rather than cycle, and T = diag(s) Σ diag(s) is invertible on the
moving variables. Their gradients lie within the factor α of the largest, so in the limit all
fall at one rate, μ for the elastic flow and ν for coordinate flow; e is the vector of ones. The
largest gradient has weight 1, and no weight is greater.
"""

import numpy as np
from sympy import Limit, Matrix, log, symbols

from egflow import LeastSquares, coordinate_flow, elastic_flow
from egflow.derivations._algebra import matrices
from egflow.derivations._steps import Agrees, Counterexample, Equal, Steps
from egflow.derivations._symbols import alpha

mu, nu, m, a, b, c = symbols("mu nu m Sigma_11 Sigma_12 Sigma_22", positive=True)
T, e, v, w = matrices("T e v w")


def steps() -> Steps:
    yield Equal(
        "The limit's weights solve Tv = μe, as does a multiple of those of coordinate flow.",
        T * v,
        mu * e,
        where={v: mu / nu * w, w: nu * T**-1 * e},
    )
    pair = Matrix([[a, b], [b, c]]).adjugate() * Matrix([1, 1])
    yield Equal(
        "For two variables, the coupled one's speed relative to the free one tends to w₂/w₁.",
        Limit((alpha * a - b) / (c - alpha * b), alpha, 1, "-"),
        pair[1] / pair[0],
        only="p = 2",
    )
    end = log(1 + (1 - alpha) * m / alpha) / (1 - alpha)
    yield Equal("For Σ = I the end time tends to m = max|c|.", Limit(end, alpha, 1, "-"), m)
    yield Counterexample(
        "Coordinate flow ends at ‖c‖₁, which differs for c = (2, 1).",
        Limit(end, alpha, 1, "-").doit().subs(m, 2),
        "==",
        2 + 1,
    )

    problem = LeastSquares.from_moments([[10, 2, 1], [2, 12, -1], [1, -1, 9]], [4, -3, 2])
    slow = coordinate_flow(problem)
    durations, largest = matrices(r"{\Delta} w_max")
    values = {
        durations: np.diff(slow.times),
        largest: slow.weights(slow.times[:-1]).max(1)[:, None],
    }
    yield Agrees(
        "`elastic_flow` at α = 1 − 10⁻⁷ ends at this sum over the segments of `coordinate_flow`.",
        durations * largest,
        [(values, elastic_flow(problem, 1 - 1e-7).times[-1])],
        tol=1e-5,
    )
