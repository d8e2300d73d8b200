"""The bounds on descent's gap to the flow, and that `verify` notices a descent outside them."""

import numpy as np
import pytest

from egflow import LeastSquares, elastic_descent, elastic_flow
from egflow.theory import verify
from egflow.theory._statements import rate

PROBLEM = LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])


def finding(problem=PROBLEM):
    (one,) = verify(problem, only="descent-rate").findings
    return one


@pytest.mark.parametrize(
    "problem",
    [
        PROBLEM,
        LeastSquares.from_moments(np.eye(2), [1.0, 1.0]),
        LeastSquares.from_moments(np.ones((2, 2)), [1.0, 1.0]),
        LeastSquares.from_moments(np.diag([1e3, 1e-3, 0]), [1e-6, 2e-6, 0]),
        LeastSquares.from_moments([[1.0]], [1e6]),
    ],
    ids=["plain", "tied", "copies", "unlike scales", "one variable"],
)
def test_the_bounds_hold(problem):
    found = finding(problem)
    assert found.verdict == "holds"
    assert found.n_data_cases >= 3


@pytest.mark.parametrize("spoilt", [lambda a: a == 0, lambda a: a == 1, lambda a: 0 < a < 1])
def test_each_bound_refutes_a_descent_that_is_too_fast(monkeypatch, spoilt):
    def hasty(problem, alpha, step, t_max):
        return elastic_descent(problem, alpha, step, 0.2 * spoilt(alpha), t_max=t_max)

    monkeypatch.setattr(rate, "elastic_descent", hasty)
    assert finding().verdict == "fails"


def test_at_an_exact_tie_the_gap_of_coordinate_descent_does_not_vanish():
    problem = LeastSquares.from_moments(np.eye(2), [1.0, 1.0])
    gap = elastic_descent(problem, 1.0, 1e-3, t_max=0.5)(0.5) - elastic_flow(problem, 1.0)(0.5)
    np.testing.assert_allclose(gap, [0.25, 0.25])
