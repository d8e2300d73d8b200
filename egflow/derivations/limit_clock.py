"""The clock of the limit α → 1.

In the limit the elastic weights are those of coordinate flow, rescaled so that the largest is one
rather than the sum. So the direction is that of coordinate flow, and the pace is faster. The
paper's Remark 4 has the same clock for both. That whole paths converge is only compared here.

Assumptions: the sets do not cycle; the first variable is free and the other moving ones are
coupled; T = diag(s) Σ diag(s) is positive definite on them. x is the size of the largest gradient.
"""

import numpy as np
from sympy import Limit, Matrix, Symbol, cancel, ones

from egflow import LeastSquares, coordinate_flow, elastic_flow
from egflow.derivations import event_times, isotropic_flow
from egflow.derivations._algebra import matrices
from egflow.derivations._exact import coordinate_weights, elastic_weights
from egflow.derivations._steps import Agrees, Counterexample, Equal, Prose, Steps
from egflow.derivations._symbols import alpha, gamma, half
from egflow.derivations.coordinate_weights import cov
from egflow.derivations.event_times import a_d, a_m, r_d, r_m
from egflow.derivations.isotropic_flow import D, b, m


def steps() -> Steps:
    elastic = elastic_weights(cov, Symbol("x", positive=True) * Matrix([1, alpha, alpha]), {0: 1})
    weights = coordinate_weights(cov, ones(3, 1))
    yield Equal(
        "The elastic weights are rational in α, and end at those of coordinate flow, rescaled.",
        elastic,
        (weights / weights[0]).applyfunc(cancel),
        where={alpha: 1},
        only="3 moving variables",
        claim=True,
    )
    yield Prose(
        "No elastic weight exceeds that of the free variable. So a segment of coordinate flow is "
        "run through in its duration times its largest weight, if the paths converge."
    )

    elastic_end = Limit(isotropic_flow.time_at.subs(D, isotropic_flow.ends), alpha, 1, "-")
    alone = event_times.same.subs({r_m: m, r_d: b, a_m: 1, a_d: 0})
    together = event_times.end.subs({r_m: b, a_m: half})
    yield Equal(
        "For uncorrelated variables, the elastic flow's end tends to this.",
        elastic_end,
        (1 - gamma) * m,
    )
    yield Equal(
        "Coordinate flow on two of them ends after two segments.",
        alone + together,
        (1 - gamma) * (m + b),
        only="p = 2",
    )
    yield Counterexample(
        "So the limit is not coordinate flow on its own clock.",
        elastic_end,
        "==",
        alone + together,
        where={m: 2, b: 1, gamma: 0},
        values=(2, 3),
        claim=True,
    )

    problem = LeastSquares.from_moments([[10, 2, 1], [2, 12, -1], [1, -1, 9]], [4, -3, 2])
    slow = coordinate_flow(problem)
    durations, largest = matrices(r"{\Delta} w_max")
    values = {
        durations: np.diff(slow.times),
        largest: slow.weights(slow.times[:-1]).max(1)[:, None],
    }
    yield Agrees(
        "Near the limit, `elastic_flow` ends at this sum over the segments of `coordinate_flow`.",
        durations * largest,
        [(values, elastic_flow(problem, 1 - 1e-7).times[-1])],
        tol=1e-5,
    )
