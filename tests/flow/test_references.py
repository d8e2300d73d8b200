"""The flows against stored results, closed forms and other libraries."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import expm

from egflow import LeastSquares, coordinate_flow, elastic_flow, gradient_flow
from tests.flow.conditions import plain_descent
from tests.support import block_data, diabetes, shared_data, shared_reference


@pytest.mark.parametrize("index", range(3))
def test_exact_flow_matches_the_stored_diabetes_paths(index):
    reference = shared_reference("diabetes_flow")
    expected = reference["paths"][index]
    path = elastic_flow(LeastSquares.standardized(*shared_data("diabetes")), expected["alpha"])
    assert_allclose(path.times[:-1], expected["knot_times"], rtol=0, atol=1e-6)
    assert_allclose(path(reference["t"]), expected["coefs"], rtol=0, atol=1e-6)
    assert path.times[-1] == pytest.approx(expected["end_time"], rel=1e-5)  # stored to 5 digits


def test_coordinate_flow_matches_forward_stagewise_in_lars():
    reference = shared_reference("lars_stagewise_diabetes")
    X, y = shared_data("diabetes")
    path = coordinate_flow(LeastSquares(X, y - y.mean()))
    assert len(path.times) == 14
    assert_allclose(path.coefs, reference["beta"], rtol=0, atol=1e-7)
    for time, actions in zip(path.times[1:-1], reference["actions"][1:], strict=True):
        events = [event for event in path.events if event.time == time]
        entered = {event.variable + 1 for event in events if event.before == "inactive"}
        dropped = {-event.variable - 1 for event in events if event.after == "inactive"}
        assert entered | dropped == set(actions)


def test_tch_rests_where_the_paper_shows():
    path = elastic_flow(diabetes(), 0.5)
    rests, resumes = [event for event in path.events if event.variable == 7][:2]
    assert (rests.before, rests.after, resumes.after) == ("free", "inactive", "coupled")
    assert np.abs(path([rests.time, resumes.time])).sum(axis=1) == pytest.approx([40, 120], abs=4)


@pytest.mark.parametrize("shape", [(30, 8), (8, 30), (12, 400)])
@pytest.mark.parametrize("momentum", [0.0, 0.6])
def test_gradient_flow_is_the_matrix_exponential(shape, momentum):
    X, y = block_data(*shape)
    problem, least_norm = LeastSquares(X, y), np.linalg.lstsq(X, y)[0]
    path = gradient_flow(problem, momentum)
    for t in (0.01, 0.2):
        expected = least_norm - expm(-problem.cov * t / (1 - momentum)) @ least_norm
        assert_allclose(path(t), expected, atol=1e-10 * np.abs(least_norm).max())
        assert_allclose((1 - momentum) * path.velocity(t), -path.gradient(t), atol=1e-9)
    assert_allclose(path(np.inf), least_norm, atol=1e-5 * np.abs(least_norm).max())


def test_a_coupled_weight_follows_its_logistic_curve_past_the_radius_of_its_series():
    path = elastic_flow(LeastSquares.from_moments(np.eye(2), [10, 1]), 0.1)
    t = np.linspace(0, 5, 11)
    assert_allclose(path.weights(t)[:, 1], 1 / (1 + 9 / 91 * np.exp(0.9 * t)), rtol=1e-12)


def test_a_stiff_segment_equals_the_closed_form():
    # Both variables stay free while modes a million times apart decay.
    cov = np.array([[1, 1 - 2e-6], [1 - 2e-6, 1]])
    xy = np.array([1.0, -0.9])
    path = elastic_flow(LeastSquares.from_moments(cov, xy), 0.2)
    t = np.geomspace(1e-3, path.times[1], 30)
    rates, modes = np.linalg.eigh(0.8 * cov)
    eta = (0.2 * np.sign(xy) + 0.8 * xy) @ modes
    expected = (-np.expm1(-np.outer(t, rates)) / rates * eta) @ modes.T
    assert path.times[1] > 1e5
    assert_allclose(path(t), expected, rtol=1e-8)


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
def test_every_form_of_the_covariance_gives_the_same_path(alpha):
    X, y = block_data(10, 300)
    X[np.abs(X) < 0.8] = 0
    wide = LeastSquares.standardized(X, y)
    stored = elastic_flow(LeastSquares.from_moments(wide.cov, wide.xy), alpha, tol=1e-4)
    for problem in (wide, LeastSquares.standardized(sparse.csr_array(X), y)):
        path = elastic_flow(problem, alpha, tol=1e-4)
        assert_allclose(path.times, stored.times, rtol=1e-7)
        assert_allclose(path.coefs, stored.coefs, atol=1e-8 * np.abs(stored.coefs).max())


def test_flow_is_the_limit_of_algorithm_one_written_out():
    problem, times = diabetes(), [0.5, 2.0, 6.0]
    descent, _ = plain_descent(problem, 0.5, 2e-4, times)
    assert_allclose(elastic_flow(problem, 0.5)(times), descent, atol=0.01)
