from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

from egflow import LeastSquares, elastic_descent, elastic_flow
from egflow.derivations.precision import conditioned_problem, errors
from egflow.theory import isotropic_flow, precise_flow
from tests.support import block_problem, diabetes, shared_data, shared_reference


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_double_precision_is_right_on_diabetes(alpha):
    found = errors(diabetes(), alpha)
    assert found.extra_knots == 0
    assert max(found.knots, found.coefs) < 1e-10


@pytest.mark.parametrize("condition", [1e4, 1e8, 1e12])
def test_the_error_grows_no_faster_than_the_condition_number(condition):
    found = errors(conditioned_problem(condition, seed=0), 0.5)
    assert found.extra_knots == 0
    assert max(found.knots, found.coefs) < 1e-15 * condition


def test_it_matches_the_stored_diabetes_flow():
    reference = shared_reference("diabetes_flow")
    stored = next(path for path in reference["paths"] if path["alpha"] == 0.7)
    flow = precise_flow(LeastSquares.standardized(*shared_data("diabetes")), 0.7, digits=10)
    assert np.array(flow.times[:-1], dtype=float) == pytest.approx(stored["knot_times"], abs=1e-8)
    coefs = np.array([flow(t) for t in reference["t"]], dtype=float)
    assert coefs == pytest.approx(np.array(stored["coefs"]), abs=1e-8)


@pytest.mark.parametrize("alpha", [0, Fraction(3, 10), 1])
def test_it_has_the_digits_asked_for(alpha):
    ols, momentum = [4, -3, 1, 0], Fraction(1, 3)
    problem = LeastSquares.from_moments(np.eye(4), ols)
    flow = precise_flow(problem, alpha, digits=80, momentum=momentum)
    exact = isotropic_flow(ols, alpha, momentum=momentum)
    pairs = list(zip(flow.times[:-1], exact.knots[:-1], strict=True))
    values = [coef.subs(exact.t, sympy.Rational(5, 4)) for coef in exact.coefs]
    for found, expected in [*pairs, *zip(flow(Fraction(5, 4)), values, strict=True)]:
        assert abs(sympy.Float(found, 100) - expected).evalf(100) < 1e-80
    assert mpmath.mp.dps == 15


@pytest.mark.parametrize("alpha", [Fraction(1, 2), 1])
def test_fractions_among_the_moments_are_not_rounded(alpha):
    third = Fraction(1, 3)
    problem = LeastSquares.from_moments([[1, third], [third, 1]], [1, Fraction(1, 7)])
    flow = precise_flow(problem, alpha, digits=40, tol=2e-40)
    assert abs(flow.coefs[-1][0] * 14 - 15) < 1e-38


def test_more_digits_change_nothing_before_them():
    problem = block_problem(6, 4)
    coarse, fine = (precise_flow(problem, 0.6, digits=digits) for digits in (20, 50))
    assert coarse.sets == fine.sets
    assert np.abs(fine.coefs - coarse.coefs).max() < 1e-20


@pytest.mark.parametrize(
    ("cov", "xy", "alpha", "sets"),
    [
        (np.eye(4), [1, 1, 0.5, -0.5], 0.5, "FFCC"),
        ([[1, 1, 0.2], [1, 1, 0.2], [0.2, 0.2, 1]], [1, 1, 3], 0.5, "IIF"),
        ([[1, 0], [0, 0]], [1, 0], 0.5, "FI"),
        ([[1, 0.3, 0], [0.3, 1, -0.9], [0, -0.9, 1]], [2, 1, 1], 0.5, "FFF"),
        ([[1, 0.1, 0.1], [0.1, 1, -0.9], [0.1, -0.9, 1]], [2, 1, 1], 0.5, "FFF"),
        ([[1, 0.3, -0.8], [0.3, 0.2, -0.1], [-0.8, -0.1, 1]], [8, 6, 7], 0.75, "FFF"),
    ],
    ids=["ties", "duplicates", "zero column", "removal rule", "singular A", "repelling threshold"],
)
def test_hard_starts_follow_descent(cov, xy, alpha, sets):
    problem = LeastSquares.from_moments(cov, xy)
    flow = precise_flow(problem, alpha, digits=10)
    times, coefs = np.array(flow.times, dtype=float), flow.coefs.astype(float)
    descent = elastic_descent(problem, alpha, times[-1] / 2e5, t_max=times[-1])
    assert flow.sets[0] == sets
    assert descent(times) == pytest.approx(coefs, abs=1e-3 * np.abs(coefs).max())


@pytest.mark.parametrize("reach", [1e-9, -1e-9])
def test_a_brief_crossing_is_found(reach):
    # The third gradient is 6(x − 0.7)² − reach below the threshold, where x = exp(−t/2).
    cov = [[1, 0, 0.9], [0, 2, -0.6], [0.9, -0.6, 2]]
    problem = LeastSquares.from_moments(cov, [20, 19, 9.46 + reach])
    flow = precise_flow(problem, 0.5, digits=10)
    near = [float(t) for t in flow.times if abs(t + 2 * np.log(0.7)) < 1e-3]
    expected = [0.7 + np.sqrt(reach / 6), 0.7] if reach > 0 else []
    assert near == pytest.approx(list(-2 * np.log(expected)), abs=1e-9)
    assert elastic_flow(problem, 0.5).times == pytest.approx(np.array(flow.times, dtype=float))


def test_nothing_to_fit():
    flow = precise_flow(LeastSquares.from_moments([[1]], [0]), 0.5)
    assert (flow.times, flow.sets, list(flow(3))) == ([0], [], [0])


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"digits": 0}, "digits"), ({"digits": 5}, "tol"), ({"momentum": 1}, "momentum")],
)
def test_bad_input_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        precise_flow(block_problem(6, 4), 0.5, **options)


def test_a_large_problem_is_refused():
    with pytest.raises(ValueError, match="at most 30"):
        precise_flow(block_problem(50, 40), 0.5)
