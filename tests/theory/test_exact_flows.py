from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Rational

from egflow import LeastSquares, coordinate_flow, elastic_flow
from egflow.elastic_net import isotropic_elastic_net
from egflow.theory import isotropic_flow, rational_coordinate_flow


def test_four_tied_gradients():
    cov = [[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]]
    flow = rational_coordinate_flow(cov, [1, -12, 4, 10])
    assert flow.times[3] == Rational(95, 31)
    assert [59 * weight for weight in flow.weights[3]] == [32, 25, 2, 0]
    assert flow.coefs[-1] == (2, -3, -1, 0)


@pytest.mark.parametrize("seed", range(12))
def test_the_solver_matches_exact_arithmetic(seed):
    table = np.random.default_rng(seed).integers(-3, 4, (7, 6))
    cov, xy = table[:, 1:].T @ table[:, 1:], table[:, 1:].T @ table[:, 0]
    exact = rational_coordinate_flow(cov, xy, momentum="1/4")
    path = coordinate_flow(LeastSquares.from_moments(cov, xy), 0.25)
    assert path.times == pytest.approx(np.array(exact.times, dtype=float), rel=1e-11)
    assert path.coefs == pytest.approx(np.array(exact.coefs, dtype=float), abs=1e-11)


def test_duplicates_share_equally_and_numbers_may_take_any_form():
    flow = rational_coordinate_flow(
        [[1, 1, 0.2], [1, 1, "1/5"], [0.2, Fraction(1, 5), 1]], [1, 1, 3]
    )
    assert flow.coefs[-1] == (Rational(5, 24), Rational(5, 24), Rational(35, 12))


@pytest.mark.parametrize(
    ("cov", "xy", "cause"),
    [
        ([[1, 2], [2, 1]], [1, 1], "positive semi-definite"),
        ([[1, 1], [1, 1 - Fraction(1, 10**20)]], [1, 1], "exactly symmetric and positive"),
        ([[1, 1], [1, 1]], [1, 1 + Fraction(1, 10**20)], "range"),
        ([[1]], ["pi"], "xy must be rational"),
        ([[1]], [1, 2], "length"),
    ],
)
def test_bad_moments_are_named(cov, xy, cause):
    with pytest.raises(ValueError, match=cause):
        rational_coordinate_flow(cov, xy)


@pytest.mark.parametrize("alpha", [0, 0.25, 0.5, 0.9, 1])
def test_the_isotropic_expressions_are_the_flow_and_the_net(alpha):
    ols = [4, -4, 3, -2, 0.5, 0]
    exact = isotropic_flow(ols, alpha, momentum=0.2)
    path = elastic_flow(LeastSquares.from_moments(np.eye(6), ols), alpha, 0.2, tol=1e-12)
    assert [float(knot) for knot in exact.knots[:-1]] == pytest.approx(path.times[:-1])

    at = sympy.lambdify(exact.t, [exact.coefs, exact.penalties], "math")
    net = sympy.lambdify(exact.penalty, exact.net, "math")
    for time in np.linspace(0.01, 1.1, 12) * path.times[-1]:
        coefs, penalties = at(time)
        assert coefs == pytest.approx(path(time), abs=1e-10)
        assert [net(penalties[d])[d] for d in range(6)] == pytest.approx(coefs, abs=1e-12)
    assert net(0.7) == pytest.approx(isotropic_elastic_net(ols, alpha, 0.7)[0])


def test_an_empty_isotropic_flow_is_refused():
    with pytest.raises(ValueError, match="no path"):
        isotropic_flow([0, 0], 0.5)
