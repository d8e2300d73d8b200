"""Coordinate flow: the times of the events, and of the end.

An inactive d joins when its gradient meets the active ones. The paper's two times lack the factor
for momentum. The last segment ends at convergence, as the paper says; here is that time too.

Assumptions: m is active, and β moves at the constant velocity Ws/(1−γ). r = c − Σβ and a = ΣWs.
"""

from itertools import pairwise, product
from typing import Any

import numpy as np
from sympy import symbols

from egflow import LeastSquares, coordinate_flow
from egflow.derivations._steps import (
    Agrees,
    Counterexample,
    Equal,
    Steps,
)
from egflow.derivations._symbols import gamma, half, t

r_d, r_m, a_d, a_m = symbols("r_d r_m a_d a_m", real=True)

inactive, active = r_d - t * a_d / (1 - gamma), r_m - t * a_m / (1 - gamma)
same = (1 - gamma) * (r_d - r_m) / (a_d - a_m)
opposite = (1 - gamma) * (r_d + r_m) / (a_d + a_m)
end = (1 - gamma) * r_m / a_m


def steps() -> Steps:
    yield Equal(
        "An inactive gradient meets the active ones with the same sign,",
        inactive,
        active,
        where={t: same},
        claim=True,
    )
    yield Equal("or with opposite signs.", inactive, -active, where={t: opposite}, claim=True)
    yield Equal("At the end the active gradients vanish.", active, 0, where={t: end}, claim=True)
    point = {r_m: 2, r_d: 1, a_m: 1, a_d: 0, gamma: half}
    yield Counterexample(
        "With momentum, two uncorrelated gradients do not meet at the printed time.",
        inactive,
        "==",
        active,
        where={t: same.subs(gamma, 0)} | point,
        values=(1, 0),
    )

    cases: dict[Any, list[Any]] = {same: [], opposite: [], end: []}
    for (formula, second), momentum in product([(same, 1.5), (opposite, -0.5)], (0, 0.5)):
        problem = LeastSquares.from_moments([[1, 0.25], [0.25, 2]], [2, second])
        path = coordinate_flow(problem, momentum)
        for (time, later), which in zip(pairwise(path.times), (formula, end), strict=True):
            r = -path.gradient(time)
            a = problem.cov @ (path.weights(time) * np.sign(r))
            values = {r_m: r[0], r_d: r[1], a_m: a[0], a_d: a[1], gamma: momentum}
            cases[which].append((values, later - time))
    for formula, found in cases.items():
        yield Agrees("A segment of `coordinate_flow` lasts this long.", formula, found)
