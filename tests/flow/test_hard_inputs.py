"""Inputs on which path solvers are known to fail."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes

from egflow import LeastSquares, PathWarning, coordinate_flow, elastic_flow
from tests.flow.conditions import assert_is_a_flow, plain_descent
from tests.flow.random_problems import tied
from tests.support import block_data, diabetes, shared_data

FLOWS = [(0.0, "exact"), (0.5, "exact"), (0.5, "magnus"), (1.0, "exact")]
every_flow = pytest.mark.parametrize(("alpha", "method"), FLOWS)
both_methods = pytest.mark.parametrize("method", ["exact", "magnus"])


def unit_diagonal(s12, s13, s23):
    return np.array([[1, s12, s13], [s12, 1, s23], [s13, s23, 1]])


@every_flow
def test_tied_variables_move_together(alpha, method):
    xy = np.array([1, 1, 0.5, -0.5])
    path = elastic_flow(LeastSquares.from_moments(np.eye(4), xy), alpha, method=method)
    coefs = path(np.linspace(0, path.times[-1], 20))
    assert_allclose(coefs[:, [0, 2]], coefs[:, [1, 3]] * [1, -1], atol=1e-13)
    assert_allclose(coefs[-1], xy, atol=2e-8)


@every_flow
def test_copies_of_a_column_share_equally(alpha, method):
    X, y = load_diabetes(return_X_y=True)
    X = X / X.std(axis=0)
    X = np.column_stack([X, X[:, 2], -X[:, 6], X[:, 3] + X[:, 8]])
    path = elastic_flow(LeastSquares(X, y - y.mean()), alpha, method=method)
    fitted = X @ np.linalg.lstsq(X, y - y.mean())[0]
    assert_allclose(X @ path(np.inf), fitted, atol=1e-6 * np.abs(fitted).max())
    assert_allclose(path.coefs[:, [10, 11]], path.coefs[:, [2, 6]] * [1, -1], atol=1e-8)


def test_copies_stay_together_when_their_weight_touches_zero():
    problem = tied(np.random.default_rng(426932))
    coefs = elastic_flow(problem, 0.7).coefs
    assert_array_equal(problem.cov[1], -problem.cov[4])
    assert_allclose(coefs[:, 1], -coefs[:, 4], atol=1e-12)


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
def test_near_copies_stop_the_flow_late_and_with_a_warning(alpha):
    X, y = block_data(30, 6)
    near_copies = X[:, :2] + 6e-8 * np.random.default_rng(5).standard_normal((30, 2))
    problem = LeastSquares.standardized(np.column_stack([X, near_copies]), y)
    with pytest.warns(PathWarning, match="not at tol"):
        path = elastic_flow(problem, alpha, tol=1e-11)
    assert path.stop_reason == "rounding"
    assert np.abs(path.gradient(np.inf)).max() < 1e-6 * np.abs(problem.xy).max()


def test_two_columns_whose_sum_leads_take_turns_as_in_descent():
    X = np.array([[1, 0.3], [0.3, 1], [0.2, -0.2]])
    problem = LeastSquares(np.column_stack([X, X.sum(axis=1)]), X @ [3.0, 2.5])
    path = elastic_flow(problem, 0.5)
    t = 0.9 * path.times[-1]
    descent, _ = plain_descent(problem, 0.5, 1e-3, [t])
    assert path.sets(t).coupled.tolist() == [0, 1]
    assert_allclose(path(t), descent[0], atol=1e-3)


@every_flow
def test_a_constant_column_stays_at_zero(alpha, method):
    X, y = block_data(30, 4)
    path = elastic_flow(LeastSquares.standardized(np.insert(X, 2, 0.1, 1), y), alpha, method=method)
    without = elastic_flow(LeastSquares.standardized(X, y), alpha, method=method)
    assert_array_equal(path.coefs[:, 2], 0)
    assert_allclose(np.delete(path.coefs, 2, axis=1), without.coefs, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_of_y(unit):
    problem = diabetes()
    scaled = LeastSquares.from_moments(problem.cov, unit * problem.xy)
    path, other = coordinate_flow(problem), coordinate_flow(scaled)
    assert_allclose(other.times / unit, path.times, rtol=1e-10)
    assert_allclose(other.coefs / unit, path.coefs, atol=1e-9)
    assert_is_a_flow(elastic_flow(scaled, 0.5))


def test_a_large_offset_is_standardised_away():
    X, y = block_data(40, 5)
    X[:, 0] += 1e9
    path = elastic_flow(LeastSquares.standardized(X, y), 0.5)
    X[:, 0] -= 1e9
    assert_allclose(path.coefs, elastic_flow(LeastSquares.standardized(X, y), 0.5).coefs, atol=1e-9)


@every_flow
def test_more_variables_than_samples(alpha, method):
    X, y = block_data(20, 50)
    path = elastic_flow(LeastSquares(X, y), alpha, method=method)
    assert np.abs(X @ path(np.inf) - y).max() < 1e-5 * np.abs(y).max()


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
def test_riboflavin_is_fitted_without_its_covariance_matrix(alpha, monkeypatch):
    problem = LeastSquares.standardized(*shared_data("riboflavin"))
    monkeypatch.setattr(type(problem.covariance), "dense", None)
    path = elastic_flow(problem, alpha, tol=1e-4)
    assert path.loss(np.inf) < 1e-6 * path.loss(0)


@both_methods
def test_a_gradient_that_crosses_and_returns_within_one_piece(method):
    # Only x0 and x1 move, at rates 1 and 9, so the gradient of x2 swings up and back.
    cov, xy, alpha = np.array([[1, 0, 0.5], [0, 9, -1], [0.5, -1, 1]]), np.array([10, 9, 0.0]), 0.2
    t = np.linspace(0, 0.2, 200_001)
    rates = (1 - alpha) * np.array([1, 9])
    coefs = -np.expm1(-np.outer(t, rates)) / rates * (alpha + (1 - alpha) * xy[:2])
    residual = xy - coefs @ cov[:2]
    lead = residual[:, 2] - alpha * residual[:, 0]
    xy[2] = 1e-8 - lead.max()  # now it peaks 1e-8 above the threshold
    crossing = t[np.argmax(lead + xy[2] > 0)]

    path = elastic_flow(LeastSquares.from_moments(cov, xy), alpha, method=method)
    enters, leaves = [event for event in path.events if event.variable == 2][:2]
    assert (enters.after, leaves.after) == ("coupled", "inactive")
    assert enters.time == pytest.approx(crossing, abs=2e-6)
    assert 0 < leaves.time - enters.time < 1e-4


@every_flow
def test_events_at_one_time_make_one_knot(alpha, method):
    problem = LeastSquares.from_moments(np.eye(4), [4, 1, -1, 1])
    path = elastic_flow(problem, alpha, method=method)
    entries = [event for event in path.events if event.kind == "leaves_inactive"]
    assert len(path.times) == (3 if alpha else 2)
    assert [event.variable for event in entries] == ([1, 2, 3] if alpha else [])
    assert all(event.time == path.times[1] for event in entries)


def test_coordinate_flow_keeps_the_variable_that_the_printed_rule_drops():
    cov = [[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]]
    path = coordinate_flow(LeastSquares.from_moments(cov, [1, -12, 4, 10]))
    assert np.abs(path.times - 95 / 31).min() < 1e-13
    assert_allclose(path.weights(95 / 31 + 1e-9), np.array([32, 25, 2, 0]) / 59, atol=1e-13)


@both_methods
@pytest.mark.parametrize("cov", [unit_diagonal(0.3, 0, -0.9), unit_diagonal(0.1, 0.1, -0.9)])
def test_threshold_weights_are_those_of_descent(cov, method):
    problem = LeastSquares.from_moments(cov, [2, 1, 1])
    path = elastic_flow(problem, 0.5, method=method)
    assert_allclose(path.weights(0), plain_descent(problem, 0.5, 1e-5, [0.01])[1], atol=0.02)
    assert_allclose(path(3), plain_descent(problem, 0.5, 2e-4, [3])[0][0], atol=2e-3)


@every_flow
@pytest.mark.parametrize("y", [[0.1, 0.1, 0.1], [1.0]])
def test_nothing_to_fit_gives_the_path_that_stays_at_zero(y, alpha, method):
    problem = LeastSquares.standardized(block_data(len(y), 2)[0], y)
    path = elastic_flow(problem, alpha, method=method)
    assert (path.times.tolist(), path.events, path.stop_reason) == ([0], (), "converged")
    assert_array_equal(path([0, 5]), np.zeros((2, 2)))
    assert path.weights(1).shape == (2,)
    assert len(path.sets(1).coupled) == 0


@every_flow
@pytest.mark.parametrize("X", [[[2.0]], [[1.0], [3.0]], [[1.0, 2.0, -0.5]]])
def test_one_variable_or_one_sample(X, alpha, method):
    y = np.sum(X, axis=1)
    assert_allclose(X @ elastic_flow(LeastSquares(X, y), alpha, method=method)(np.inf), y, 1e-7)


@pytest.mark.parametrize("alpha", [1e-300, 1e-15, 1e-9])
def test_a_tiny_alpha_is_all_but_gradient_flow(alpha):
    problem, t = diabetes(), [0.1, 1, 30]
    assert_allclose(elastic_flow(problem, alpha)(t), elastic_flow(problem, 0)(t), atol=1e-5)


def test_an_alpha_near_one_traces_coordinate_flow():
    near, limit = elastic_flow(diabetes(), 1 - 1e-9), coordinate_flow(diabetes())
    distance = np.abs(near.coefs[:, None] - limit.coefs).max(axis=2).min(axis=0)
    assert distance.max() < 1e-3


def test_a_flow_that_runs_out_of_steps_says_so_and_is_right_so_far():
    with pytest.warns(PathWarning, match="max_steps"):
        path = elastic_flow(diabetes(), 0.5, max_steps=9)
    assert path.stop_reason == "max_steps"
    assert_is_a_flow(path, ends=False)
