import re
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from egflow import (
    GeneralizedLinear,
    LeastSquares,
    PathWarning,
    elastic_descent,
    elastic_flow,
    losses,
)
from egflow.descent import FLAVORS
from tests.descent.reference import FORMS, in_form, printed_descent, relative_gap
from tests.support import block_data, block_problem, diabetes, shared_data


@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize("momentum", [0.0, 0.6])
@pytest.mark.parametrize("form", FORMS)
def test_is_the_printed_iteration(flavor, momentum, form):
    problem = in_form(form, *block_data(15, 24))
    path = elastic_descent(problem, 0.4, 0.004, momentum, flavor, t_max=0.6)
    assert (path.stop_reason, path.n_steps, path.flavor) == ("t_max", 150, flavor)
    assert_allclose(path.times, 0.004 * np.arange(151), rtol=1e-14)
    assert_allclose(
        path.coefs, printed_descent(problem, 0.4, 0.004, 150, momentum, flavor), atol=1e-10
    )
    assert_allclose(path.largest_gradients, np.abs(path.gradient(path.times)).max(axis=1))


def test_alpha_zero_is_gradient_descent():
    problem = diabetes()
    path = elastic_descent(problem, 0, 0.1, t_max=5)
    decay = np.linalg.matrix_power(np.eye(10) - 0.1 * problem.cov, 50)
    assert_allclose(path(5), (np.eye(10) - decay) @ np.linalg.solve(problem.cov, problem.xy))


@pytest.mark.parametrize("flavor", FLAVORS)
def test_alpha_one_is_coordinate_descent(flavor):
    moves = np.abs(np.diff(elastic_descent(diabetes(), 1, 0.25, flavor=flavor).coefs, axis=0))
    assert_array_equal(np.count_nonzero(moves, axis=1), 1)
    assert_allclose(moves.sum(axis=1), 0.25)


@pytest.mark.parametrize("alpha", [0, 1e-12, 0.3, 1 - 1e-12, 1])
@pytest.mark.parametrize(
    ("flavor", "unit", "budget"), [("steepest_scaled", 0.01, 1), ("stagewise_scaled", 1, 0.01)]
)
def test_scaled_flavors_meet_their_constraint(alpha, flavor, unit, budget):
    path = elastic_descent(diabetes(), alpha, 0.01, flavor=flavor, t_max=1)
    moves = np.diff(path.coefs, axis=0) / unit
    size = alpha * np.abs(moves).sum(axis=1) + (1 - alpha) * (moves**2).sum(axis=1)
    assert_allclose(size, budget, rtol=1e-10)


@pytest.mark.parametrize("momentum", [0.0, 0.5])
@pytest.mark.parametrize("shape", [(100, 20), (20, 50)])
def test_converges_to_the_flow_at_first_order(shape, momentum):
    problem = block_problem(*shape)
    flow = elastic_flow(problem, 0.5, momentum, max_explained=0.95)
    steps = np.geomspace(3e-4, 3e-6, 5)
    paths = [elastic_descent(problem, 0.5, step, momentum, t_max=flow.times[-1]) for step in steps]
    gaps = [relative_gap(path, flow) for path in paths]
    assert np.polyfit(np.log(steps), np.log(gaps), 1)[0] == pytest.approx(1, abs=0.15)
    assert gaps[-1] < 1e-3


@pytest.mark.parametrize(
    ("stop", "reason"), [("loss", "loss_stalled"), ("gradient", "gradient_rose")]
)
def test_stops_before_the_first_step_that_makes_things_worse(stop, reason):
    problem = diabetes()
    path = elastic_descent(problem, 0.5, 0.05, stop=stop)
    coefs = printed_descent(problem, 0.5, 0.05, path.n_steps + 1)
    norms = np.linalg.norm(problem.gradient(coefs), axis=1)
    changes = np.diff(problem.loss(coefs) if stop == "loss" else norms)
    assert path.stop_reason == reason
    assert (changes[:-1] < 0).all()
    assert changes[-1] > 0


def test_runs_past_the_stall_to_t_max_and_cuts_the_last_step():
    problem = diabetes()
    path = elastic_descent(problem, 0.5, 0.5, t_max=100.2)
    assert elastic_descent(problem, 0.5, 0.5).times[-1] < 100
    assert (path.stop_reason, path.times[-1]) == ("t_max", 100.2)
    assert_allclose(path(100.2), [0.6, 0.4] @ printed_descent(problem, 0.5, 0.5, 201)[-2:])


@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize("t_max", [None, 100])
def test_an_unstable_step_warns_and_names_a_safe_one(flavor, t_max):
    problem = LeastSquares.standardized(*shared_data("riboflavin"))
    step = 0.01 if flavor == "standard" else 1.0
    with pytest.warns(PathWarning, match="unstable") as caught:
        path = elastic_descent(problem, 0.1, step, flavor=flavor, t_max=t_max)
    assert (path.stop_reason, path.n_steps) == ("unstable_step", 0)
    safe = float(re.search(r"Use step=(\S+)", str(caught[0].message))[1])
    path = elastic_descent(problem, 0.1, safe, flavor=flavor, max_steps=3)
    assert path.stop_reason == "max_steps"
    assert (np.diff(path.loss(path.times)) < 0).all()


@pytest.mark.parametrize("t_max", [None, 1e4])
def test_an_instability_that_shows_only_later_warns_too(t_max):
    problem = LeastSquares.from_moments(np.diag([1.0, 30.0]), [1.0, 1e-4])
    with pytest.warns(PathWarning, match="unstable"):
        path = elastic_descent(problem, 0, 0.1, t_max=t_max)
    assert path.n_steps > 5
    assert path.loss(np.inf) < path.loss(0)


@pytest.mark.parametrize("step", [0.1, 0.01, 0.001, 1e-4])
@pytest.mark.parametrize("unit", [1.0, 0.3, 7e5])
def test_a_tie_that_rounding_decides_is_warned_of_or_has_no_effect(step, unit):
    """In exact arithmetic the gradients meet at t = 1. The flow has β(1.5) = (1.25, 0.25)."""
    X, y = np.sqrt(2) * np.eye(2), np.sqrt(2) * unit * np.array([2.0, 1.0])
    problems = [LeastSquares(X, y)]
    if step >= 0.001:
        problems.append(GeneralizedLinear(X, y, losses.Squared(), intercept=False))
    for problem in problems:
        with warnings.catch_warnings(record=True, action="always") as caught:
            end = elastic_descent(problem, 1.0, unit * step, t_max=unit * 1.5).coefs[-1] / unit
        assert all("tie for the largest" in str(warning.message) for warning in caught)
        assert bool(caught) == (np.abs(end - [1.25, 0.25]).max() > 1.01 * step)


def test_the_warning_of_a_tie_gives_its_time():
    with pytest.warns(PathWarning, match="tie for the largest from t = 1 on"):
        elastic_descent(LeastSquares.from_moments(np.eye(2), [2, 1]), 1, 0.01, t_max=2)


@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize("options", [{}, {"t_max": 1.0}, {"max_explained": 0.5}], ids=str)
def test_a_step_too_short_ever_to_arrive_is_refused(flavor, options):
    X, y = np.eye(3), np.array([1.0, 0.0, 4.0])
    for problem in LeastSquares(X, y), GeneralizedLinear(X, y, losses.Poisson()):
        for step in (1e-300, 1e-25):
            with pytest.raises(ValueError, match=f"step={step:g} is too short"):
                elastic_descent(problem, 0.5, step, flavor=flavor, **options)


@pytest.mark.parametrize("end", [{"max_steps": 5}, {"t_max": 5e-30}], ids=str)
def test_a_tiny_step_is_taken_if_it_has_an_end_within_reach(end):
    assert elastic_descent(LeastSquares(np.eye(2), [2, 1]), 0.5, 1e-30, **end).n_steps == 5
