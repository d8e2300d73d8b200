"""The Jacobian and the degrees of freedom, against central differences and closed forms."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, sparse

from egflow import LeastSquares, PathWarning, coordinate_flow, elastic_flow, gradient_flow


def data(kind, seed=0):
    rng = np.random.default_rng(seed)
    n, p = (8, 14) if kind == "wide" else (25, 7)
    X = rng.standard_normal((n, p)) + 0.7 * rng.standard_normal((n, 1))
    if kind == "duplicates":
        X = np.column_stack([X, X[:, 0], -X[:, 3], X[:, 3]])
    return X, X[:, :4] @ [2, -1.5, 1, 0.5] + rng.standard_normal(n), rng.standard_normal(n)


def between_knots(flow, count=6):
    """The middles of the longest segments."""
    longest = np.argsort(-np.diff(flow.times))[:count]
    return (flow.times[longest] + flow.times[longest + 1]) / 2


def time_of(flow, grad_max, near):
    return optimize.newton(lambda t: np.abs(flow.gradient(t)).max() - grad_max, near, tol=1e-13)


@pytest.mark.parametrize("fixed", ["time", "gradient"])
@pytest.mark.parametrize("momentum", [0.0, 0.4])
@pytest.mark.parametrize("alpha", [0.0, 0.3, 0.7, 0.95, 1.0])
@pytest.mark.parametrize("kind", ["tall", "wide", "duplicates"])
def test_the_jacobian_is_that_of_central_differences(kind, alpha, momentum, fixed):
    X, y, direction = data(kind)
    flow, *nudged = (
        elastic_flow(LeastSquares(X, y + h * direction), alpha, momentum, tol=1e-3)
        for h in (0, 1e-6, -1e-6)
    )
    times = between_knots(flow)
    jacobians = flow.jacobian(times, fixed)
    for t, jacobian in zip(times, jacobians, strict=True):
        grad_max = np.abs(flow.gradient(t)).max()
        up, down = (f(t if fixed == "time" else time_of(f, grad_max, t)) for f in nudged)
        expected = (up - down) / 2e-6
        found = jacobian @ X.T @ direction / len(y)
        assert_allclose(found, expected, rtol=0, atol=1e-6 * max(np.abs(expected).max(), 1))
    traces = np.trace(flow.problem.cov @ jacobians, axis1=1, axis2=2)
    assert_allclose(flow.degrees_of_freedom(times, fixed), traces, atol=1e-9)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("shape", [(30, 6), (5, 300)])
def test_gradient_flow_has_the_closed_form(shape, form):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape) * (rng.random(shape) < 0.5)
    flow = gradient_flow(LeastSquares(form(X), rng.standard_normal(shape[0])), 0.5)
    t, cov = flow.times[-1] / 20, X.T @ X / len(X)
    expected = np.trace(np.eye(len(cov)) - linalg.expm(-2 * t * cov))
    assert flow.degrees_of_freedom(t) == pytest.approx(expected, rel=1e-10)
    assert flow.degrees_of_freedom(np.inf) == pytest.approx(min(shape), abs=1e-5)


def test_the_identity_has_the_closed_forms():
    problem = LeastSquares.from_moments(np.eye(4), [5, -3.3, 2, 0.9])
    # Coordinate flow is soft thresholding, and its time takes one degree of freedom away.
    flow = coordinate_flow(problem)
    times = np.sort(between_knots(flow))
    assert_allclose(flow.degrees_of_freedom(times, "gradient"), [1, 2, 3, 4], atol=1e-12)
    assert_allclose(flow.degrees_of_freedom(times), [0, 1, 2, 3], atol=1e-12)
    assert_allclose(flow.jacobian(np.inf), np.eye(4), atol=1e-7)
    # A free gradient decays as exp(−(1−α)t); a coupled one depends on c_m alone.
    flow = elastic_flow(problem, 0.5)
    for t in between_knots(flow):
        sets = flow.sets(t)
        expected = len(sets.free) * -np.expm1(-0.5 * t) + len(sets.coupled)
        assert flow.degrees_of_freedom(t) == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("alpha", [0.0, 0.6, 1.0])
def test_past_the_end_it_is_the_derivative_of_the_last_value(alpha):
    tol = 0.1 if alpha < 1 else 1e-8  # coordinate flow ends at a knot, and warns unless that fits
    X, y, direction = data("tall")
    flow, up, down = (
        elastic_flow(LeastSquares(X, y + h * direction), alpha, tol=tol) for h in (0, 1e-6, -1e-6)
    )
    expected = (up(np.inf) - down(np.inf)) / 2e-6
    assert_allclose(flow.jacobian(np.inf) @ X.T @ direction / len(y), expected, atol=1e-6)
    with pytest.warns(PathWarning, match=r"has ended \(max_explained\)"):
        elastic_flow(flow.problem, alpha, max_explained=0.5).degrees_of_freedom(np.inf)


@pytest.mark.parametrize(
    ("alpha", "xy", "start"), [(0.5, [4, 2, 1], 0), (1, [2, 2, 1], 0), (1, [3, 2, 2], 1)]
)
def test_a_tie_is_warned_of_from_when_it_comes(alpha, xy, start):
    flow = elastic_flow(LeastSquares.from_moments(np.eye(3), xy), alpha)
    if start:
        assert flow.degrees_of_freedom(start / 2) == 0
    with pytest.warns(PathWarning, match=f"from t = {start} on: several events coincide"):
        assert np.isfinite(flow.jacobian(start + 0.1)).all()


def test_a_branch_point_is_warned_of():
    X = np.linalg.qr(np.random.default_rng(0).standard_normal((6, 2)))[0] * np.sqrt(6)
    flow = elastic_flow(LeastSquares(np.column_stack([X, X.sum(axis=1)]), X @ [1, 1.2]), 0.5)
    with warnings.catch_warnings(record=True, action="always") as caught:
        flow.degrees_of_freedom(flow.branch_points[0] + 0.01)
    assert any("branch point" in str(warning.message) for warning in caught)


def test_shapes_and_bad_arguments():
    flow = elastic_flow(LeastSquares(*data("tall")[:2]), 0.5)
    assert flow.jacobian(0.0).shape == (7, 7)
    assert (flow.degrees_of_freedom(0.0), flow.degrees_of_freedom([]).shape) == (0, (0,))
    assert_allclose(flow.degrees_of_freedom([2, 1])[::-1], [*map(flow.degrees_of_freedom, (1, 2))])
    with pytest.raises(ValueError, match='fixed must be "time" or "gradient"'):
        flow.jacobian(1.0, "level")
    with pytest.raises(ValueError, match="negative"):
        flow.degrees_of_freedom(-1.0)
