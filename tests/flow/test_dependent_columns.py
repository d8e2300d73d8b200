"""Columns that depend on each other, exactly or nearly, judged by plain descent."""

from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import _degenerate as families
from benchmarks._small_steps import fit_gap, small_step_descent
from benchmarks.stress import judge
from egflow import (
    ElasticGradientRegressor,
    LeastSquares,
    PathWarning,
    coordinate_flow,
    elastic_flow,
    gradient_flow,
)
from egflow.theory import certify
from tests.support import block_data, branching_data, diabetes

both_methods = pytest.mark.parametrize("method", ["exact", "magnus"])


def drawn(family, seed):
    return family(np.random.default_rng(seed))


def parts_and_total():
    """The parts have unequal variances, and both end up on the threshold."""
    parts = np.array([[1, 0], [0, 1.2], [0.2, -0.2]])
    return np.column_stack([parts, parts.sum(axis=1)]), parts @ [3.0, 2.5]


@both_methods
def test_exactly_one_part_of_the_leading_total_is_on(method):
    X, y = parts_and_total()
    path = elastic_flow(LeastSquares(X, y), 0.5, method=method)
    times = np.linspace(0, path.times[-1], 20)
    assert path.sets(times[-2]).coupled.tolist() == [0, 1]
    assert path.weights(times[-2])[:2].sum() == pytest.approx(1, abs=1e-7)
    assert_allclose(path(times), small_step_descent(X, y, 0.5, times, 200_000), atol=1e-3)
    assert len(path.branch_points) == 0


@both_methods
@pytest.mark.parametrize(
    ("family", "seed", "alpha"),
    [
        (families.total_of_two, 3, 0.5),
        (families.total_of_three, 1, 1 / 3),
        (families.total_of_four, 2, 1 / 4),
        (families.one_factor, 5, 0.5),
        (families.other_units, 7, 0.5),
        (families.wide_with_copies, 1, 1 / 4),
        (families.few_integers, 1995, 0.5),  # switches that consist only of two maxima's difference
    ],
)
def test_the_flow_follows_descent(family, seed, alpha, method):
    assert judge(*drawn(family, seed), alpha, method).kind == "right"


@both_methods
@pytest.mark.parametrize("seed", [6415, 26825, 34131, 79735, 90473])
def test_half_of_a_tied_maximum_is_on_while_that_one_leads(seed, method):
    X, y = drawn(families.few_integers, seed)
    assert judge(X, y, 0.5, method, beside_descent=False).kind == "certified"
    path = elastic_flow(LeastSquares(X, y), 0.5, method=method)
    # One of these takes another branch from t = 1.01 on, after the tie has ended.
    times = np.linspace(0, 1 if seed == 79735 else path.times[-1], 40)
    assert fit_gap(X, path(times), small_step_descent(X, y, 0.5, times, 200_000)).max() < 2e-4


@pytest.mark.parametrize(
    "seed", [214972, 218977, 230384], ids=["half of each", "half of an average", "three maxima"]
)
def test_the_flow_warns_where_a_weight_rests_on_an_exact_tie_of_maxima(seed):
    with pytest.warns(PathWarning, match="tie for the largest"):
        elastic_flow(LeastSquares(*drawn(families.few_integers, seed)), 0.5)


def test_the_estimator_follows_descent_with_the_flow_as_its_solver():
    X, y = drawn(families.one_factor, 5)
    by_flow = ElasticGradientRegressor(0.5, t=0.5, solver="flow").fit(X, y)
    scaled = X / X.std(axis=0)
    coefs = small_step_descent(scaled, y / y.std(), 0.5, [0.5], 200_000)[0]
    assert_allclose(by_flow.predict(X), y.std() * scaled @ coefs, atol=1e-3 * y.std())


def test_coordinate_flow_never_moves_an_average_of_tied_columns():
    parts = np.array([[1.0, 0.0], [0.0, 2.0], [0.0, 0.0]])
    X, y = np.column_stack([parts, parts.mean(axis=1)]), np.array([4.0, 1.0, 0.0])
    path = coordinate_flow(LeastSquares(X, y))
    assert_allclose(path.coefs[-1], [4, 0.5, 0], atol=1e-12)


@pytest.mark.parametrize("alpha", [0.2, 0.5, 0.7, 1.0])
@pytest.mark.parametrize("digits", range(5, 13))
def test_a_rounded_copy_passes_the_certificate(digits, alpha):
    X, y = block_data(40, 5, seed=digits)
    problem = LeastSquares.standardized(np.column_stack([X, X[:, 0].round(digits)]), y)
    # Here Σ cannot tell the copies apart, but their gradients differ by more than `tol`.
    stops_short = digits == 7 or (digits, alpha) == (6, 1.0)
    with pytest.warns(PathWarning, match="nearly dependent") if stops_short else nullcontext():
        path = elastic_flow(problem, alpha)
    certificate = certify(problem, path)
    assert certificate.passed, str(certificate)
    assert path.stop_reason == ("rounding" if stops_short else "converged")
    assert certificate.residual < 1e-5


@pytest.mark.parametrize(
    ("family", "seed", "alpha", "method"),
    [
        (families.float32_copy, 35, 0.7, "exact"),  # the lead passes between the copies
        (families.float32_total, 9, 0.5, "exact"),
        (families.rounded_copy, 20, 0.2, "exact"),
        (families.rounded_copy, 17, 1.0, "exact"),  # their gradients end with opposite signs
        (families.rounded_copy, 22798, 0.99, "exact"),  # only Xᵀy tells the copies apart
        (families.rounded_copy, 7198, 0.2, "magnus"),
    ],
)
def test_near_ties_leave_no_error_behind(family, seed, alpha, method):
    assert judge(*drawn(family, seed), alpha, method, beside_descent=False).kind == "certified"


@pytest.mark.parametrize("alpha", [0.0, 0.2, 0.5, 0.9, 1.0])
def test_diabetes_has_no_branch_point(alpha):
    assert elastic_flow(diabetes(), alpha).branch_points.shape == (0,)


@pytest.mark.parametrize("alpha", [1 - 1e-9, 1 - 1e-12])
@pytest.mark.parametrize("degree", [6, 8])
def test_branch_points_where_rounding_hides_which_gradient_is_largest(degree, alpha):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 30)
    y = np.sin(3 * x) + 0.1 * rng.normal(size=30)
    path = elastic_flow(LeastSquares.standardized(np.vander(x, degree + 1)[:, :-1], y), alpha)
    assert np.isin(path.branch_points, path.times).all()


def test_copies_leave_the_coefficients_open_but_not_the_fit():
    X, y = block_data(30, 4)
    problem = LeastSquares.standardized(np.column_stack([X, X, -X[:, 0]]), y)
    for path in (elastic_flow(problem, 0.5), coordinate_flow(problem), gradient_flow(problem)):
        assert len(path.branch_points) == 0


@pytest.mark.parametrize(("first_variance", "n_ways"), [(12, 2), (14, 1)])
def test_two_stable_roots_make_a_branch_point_on_independent_columns(first_variance, n_ways):
    cov = np.array([[first_variance, -8, 3], [-8, 23, 0], [3, 0, 1]])
    # The last variable starts on the threshold. These are its rates of rise when still and free.
    still, free = (cov[0] / 2 - cov[2]) @ [[2.5, 2.5], [2, 2], [0, 1.5]]
    assert int(still < 0) + int(free > 0) == n_ways
    path = elastic_flow(LeastSquares.from_moments(cov, [4, 3, 2]), 0.5)
    assert (0 in path.branch_points) == (n_ways == 2)


def test_branch_points_are_knots_on_the_paths_own_clock():
    problem = LeastSquares.standardized(*branching_data())
    path, quick = elastic_flow(problem, 0.5), elastic_flow(problem, 0.5, momentum=0.75)
    (time,) = path.branch_points
    assert time in path.times
    assert_allclose(quick.branch_points, [time / 4])
    assert len(elastic_flow(problem, 0.5, t_max=0.99 * time).branch_points) == 0


@pytest.mark.parametrize(("seed", "alpha"), [(700, 0.5), (1272, 1 / 4), (4600, 0.5)])
def test_a_branch_point_is_reported_where_the_last_digits_of_a_total_decide(seed, alpha):
    X, y = drawn(families.float32_total, seed)
    path = elastic_flow(LeastSquares(X, y), alpha)
    times = np.linspace(0, path.times[-1], 40)
    gaps = fit_gap(X, path(times), small_step_descent(X, y, alpha, times, 4_100_000))
    assert gaps[times <= path.branch_points[0]].max() < 1e-4 < 1e-3 < gaps.max()


@pytest.mark.parametrize(("seed", "alpha"), [(349, 0.9), (484, 0.5), (542, 0.9)])
def test_a_spiral_of_events_is_followed_to_its_limit(seed, alpha):
    problem = LeastSquares(*drawn(families.nearly_singular, seed))
    path = elastic_flow(problem, alpha, max_steps=500)
    assert path.stop_reason == "converged"
    assert np.diff(path.times).min() < 1e-12 * path.times[-1]
    assert certify(problem, path).passed


def test_a_cycle_too_long_for_max_steps_stops_early_and_says_why():
    problem = LeastSquares(*drawn(families.nearly_singular, 550))
    with pytest.warns(PathWarning, match="cycle of events.*more pieces"):
        stopped = elastic_flow(problem, 0.5, max_steps=800)
    assert stopped.stop_reason == "max_steps"
    assert len(stopped.times) < 250
    whole = elastic_flow(problem, 0.5)
    assert whole.stop_reason == "converged"
    assert len(whole.times) > 800
    assert elastic_flow(problem, 0.5, t_max=whole.times[400], max_steps=800).stop_reason == "t_max"


def test_magnus_gives_up_early_on_a_segment_that_is_too_stiff():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 1)) + 1e-4 * rng.standard_normal((30, 4))
    problem = LeastSquares.standardized(X, rng.standard_normal(30))
    with pytest.warns(PathWarning, match="nearly singular.*more pieces"):
        path = elastic_flow(problem, 0.5, method="magnus", max_steps=3000)
    assert path.stop_reason == "max_steps"
    # It stopped long before the limit, since twice the limit ends it at the same time.
    with pytest.warns(PathWarning, match="nearly singular.*more pieces"):
        doubled = elastic_flow(problem, 0.5, method="magnus", max_steps=6000)
    assert doubled.times[-1] == path.times[-1]


@pytest.mark.parametrize(
    ("family", "seed", "alpha"),
    [
        (families.float32_total, 26440, 0.5),  # a near tie was rounded into the carried gradient
        (families.float32_total, 52388, 0.25),  # the same, when the lead passes
        (families.float32_copy, 91855, 0.2),
        (families.rounded_copy, 30910, 1.0),  # both copies drift from the top together
        (families.interactions, 49438, 1.0),  # a corner of the tied columns is not an average
        (families.few_binary, 92840, 0.7),  # two variables lead from the start, and then part
    ],
)
def test_near_ties_leave_no_trace_at_the_end(family, seed, alpha):
    problem = LeastSquares(*family(np.random.default_rng(seed)))
    path = elastic_flow(problem, alpha)
    assert path.stop_reason == "converged"
    assert certify(problem, path).passed


def test_the_flow_does_not_wander_off_along_the_difference_of_two_copies():
    problem = LeastSquares(*families.float32_copy(np.random.default_rng(70743)))
    with pytest.warns(PathWarning, match="nearly dependent"):
        path = elastic_flow(problem, 0.99)
    assert certify(problem, path).residual < 1e-7
