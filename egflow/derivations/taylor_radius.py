"""The Taylor series of a weight can diverge before its segment ends.

Definition 4 gives a coupled weight by one Taylor series for the whole segment. Already for two
uncorrelated variables the weight is a logistic function, whose complex poles limit the series.

Assumptions: Σ = I, 0 < α < 1, no momentum, and c = (m, αm). So the second variable is coupled
from the start to the end, as in `isotropic_flow`, and there is one segment.
"""

import numpy as np
from sympy import I, Matrix, Rational, exp, eye, factorial, log, pi, sqrt, symbols

from egflow import elastic_flow
from egflow.derivations import isotropic_flow
from egflow.derivations._exact import as_problem
from egflow.derivations._steps import Agrees, Counterexample, Equal, Prose, Steps
from egflow.derivations._symbols import alpha, gamma, speed, t
from egflow.derivations.isotropic_flow import D, m, x
from egflow.flow import weight_series

q = symbols("q", positive=True)

odds = (1 - alpha) / speed(m)
denominator = 1 + q * exp((1 - alpha) * t)
pole = (-log(q) + I * pi) / (1 - alpha)
radius = sqrt(log(q) ** 2 + pi**2) / (1 - alpha)
end = isotropic_flow.time_at.subs({D: isotropic_flow.ends, gamma: 0})


def steps() -> Steps:
    weight = isotropic_flow.weight.subs(x, isotropic_flow.largest).subs(D, exp(-(1 - alpha) * t))
    yield Equal(
        "The coupled weight is logistic in time.",
        weight,
        1 / denominator,
        where={q: odds},
        claim=True,
    )
    yield Equal("It has a pole at this complex time,", denominator, 0, where={t: pole})
    yield Equal("whose squared distance from the knot is this.", pole * pole.subs(I, -I), radius**2)
    yield Prose("A power series diverges further from its centre than a pole of its function.")
    yield Counterexample(
        "The series would have to reach the end of the segment, and does not.",
        end,
        "<=",
        radius,
        where={q: odds, m: 10, alpha: Rational(1, 10)},
        values=(10 * log(91) / 9, 10 * sqrt(log(Rational(9, 91)) ** 2 + pi**2) / 9),
        claim=True,
    )

    values, xy = {m: 10, alpha: 0.1}, np.array([10.0, 1.0])
    series = Matrix([(1 / denominator).diff(t, k).subs(t, 0) / factorial(k) for k in range(5)])
    yield Agrees(
        "The paper's recursion computes the series of this function.",
        series,
        [(values, weight_series(np.eye(2), xy, 1, 0, 0.1, 4)[:, 1])],
        where={q: odds},
    )
    path = elastic_flow(as_problem(eye(2), xy), 0.1, tol=1e-11)
    yield Agrees(
        "`elastic_flow` has these knots.", Matrix([0, end]), [(values, path.times)], tol=1e-9
    )
