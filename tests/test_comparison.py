from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import sqrtm
from scipy.spatial.distance import directed_hausdorff

import egflow
from egflow import LeastSquares
from egflow._support import sampling
from egflow.comparison import (
    compare,
    convergence,
    count_models,
    curve_distance,
    largest_gap,
    model_sequence,
)
from egflow.elastic_net import ElasticNetPath
from tests.support import block_data, block_problem, branching_data, diabetes

ISOTROPIC = LeastSquares.from_moments(np.eye(2), [2.0, 1.0])


def broken_line(*corners):
    return ElasticNetPath(
        ISOTROPIC, 0.5, np.arange(len(corners), 0.0, -1), np.array(corners, float)
    )


def test_a_gap_between_knots_is_found():
    # 2(exp(−t) − exp(−2t)) has its maximum 1/2 at t = log 2, which is no knot of either.
    gap = largest_gap(egflow.gradient_flow(ISOTROPIC), egflow.gradient_flow(ISOTROPIC, 0.5))
    assert gap.size == pytest.approx(0.5, rel=1e-9)
    assert gap.time == pytest.approx(np.log(2), rel=1e-4)
    assert gap.variable == 0


def test_the_gap_to_descent_is_at_least_that_at_any_step(monkeypatch):
    monkeypatch.setattr(sampling, "_CHUNK", 5000)
    flow = egflow.elastic_flow(diabetes(), 0.5, t_max=10)
    descent = egflow.elastic_descent(flow.problem, 0.5, 0.001, t_max=10)
    at_steps = np.abs(flow(descent.times) - descent.coefs).max()
    assert at_steps <= largest_gap(flow, descent).size < 1.02 * at_steps


def test_a_path_that_was_stopped_is_compared_only_that_far():
    whole, part = (egflow.elastic_flow(ISOTROPIC, 0.5, t_max=t) for t in (None, 0.3))
    assert largest_gap(whole, part).size < 1e-12
    assert curve_distance(whole, part) == pytest.approx(np.linalg.norm(whole(9) - part(9)))


def test_distance_ignores_the_clock():
    slow, fast = (egflow.elastic_flow(diabetes(), 0.5, momentum) for momentum in (0.0, 0.7))
    assert largest_gap(slow, fast).size > 5
    assert curve_distance(slow, fast) < 1e-3


def test_distance_is_to_the_line_and_not_to_its_corners():
    straight, bent = broken_line((0, 0), (4, 0)), broken_line((0, 0), (1, 0.5), (4, 0))
    assert curve_distance(straight, bent) == curve_distance(bent, straight) == 0.5


def test_distance_agrees_with_scipy_on_dense_samples():
    problem = LeastSquares.from_moments([[1.0, 0.6], [0.6, 1.0]], [2.0, 0.5])
    flows = egflow.gradient_flow(problem), egflow.elastic_flow(problem, 0.6)
    a, b = (flow(np.geomspace(1e-4, 50, 20000)) for flow in flows)
    expected = max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0])
    assert curve_distance(*flows) == pytest.approx(expected, rel=1e-3)


def test_a_model_that_returns_is_listed_again_but_counted_once():
    line = broken_line((0, 0), (1, 0), (1, 1), (2, 1), (2, 0))
    assert model_sequence(line) == [(4.0, (0,)), (3.0, (0, 1)), (1.0, (0,))]
    assert count_models(line) == 2


@pytest.mark.parametrize(("alpha", "count"), [(0.3, 3), (0.7, 7)])
def test_flow_and_descent_pass_through_the_papers_models(alpha, count, monkeypatch):
    monkeypatch.setattr(sampling, "_CHUNK", 1000)
    flow = model_sequence(egflow.elastic_flow(diabetes(), alpha))
    descent = model_sequence(egflow.elastic_descent(diabetes(), alpha, 0.001))
    assert len(flow) == count
    assert [model.variables for model in flow] == [model.variables for model in descent]
    np.testing.assert_allclose([m.start for m in flow], [m.start for m in descent], atol=0.02)


def test_convergence_is_of_first_order():
    flow = egflow.elastic_flow(diabetes(), 0.5, momentum=0.5, t_max=2)
    result = convergence(flow, [1e-4, 1e-2, 1e-3])
    assert result.steps.tolist() == [1e-2, 1e-3, 1e-4]
    assert result.order == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(
    "steps",
    [[1 / 8, 1 / 64, 1 / 512], [1 / 64, 0.003], [0.3, 1 / 32, 0.003]],
    ids=["constant", "jump", "outlier"],
)
def test_gaps_that_follow_no_order_are_given_none(steps):
    # A step that divides 1 meets the tie at t = 1 exactly, and both variables go on at full speed.
    with pytest.warns(egflow.PathWarning, match="follow no order"):
        result = convergence(egflow.coordinate_flow(ISOTROPIC), steps)
    assert np.isnan(result.order)
    assert result.gaps.max() == pytest.approx(0.5, abs=0.13)
    assert "no order" in result._repr_html_()


def test_steps_that_miss_the_tie_converge():
    result = convergence(egflow.coordinate_flow(ISOTROPIC), [0.03, 0.003, 0.0003])
    assert result.order == pytest.approx(1, abs=0.1)


def test_rounding_error_has_no_order():
    result = convergence(egflow.coordinate_flow(ISOTROPIC, t_max=0.5), [0.01, 0.001])
    assert result.gaps.max() < 1e-12
    assert np.isnan(result.order)


def test_compare_cuts_the_curves_where_the_shortest_ends():
    result = compare(block_problem(40, 6), 0.5, step=1e-4, max_explained=0.3)
    assert result.distances["descent", "flow"] < 0.01
    assert result.distances["net", "flow"] < curve_distance(result.net, result.flow) / 2


@pytest.mark.parametrize(("alpha", "momentum"), [(0, 0), (0.5, 0), (0.5, 0.8), (1, 0.3)])
@pytest.mark.parametrize("units", [1e-3, 1e4])
def test_the_fixed_step_is_safe_and_follows_the_flow(alpha, momentum, units):
    X, y = block_data(40, 4)
    problem = LeastSquares.standardized(X, units * y)
    result = compare(problem, alpha, step="fixed", momentum=momentum)
    step = result.descent.step
    assert step < egflow.theory.step_bound(problem.xy, alpha, problem.largest_eigenvalue)
    times = np.linspace(0, result.flow.times[-1], 1000)
    own = egflow.elastic_descent(problem, alpha, step, momentum)
    np.testing.assert_array_equal(result.descent.coefs, own.coefs)
    assert np.abs(own(times) - result.flow(times)).max() < 0.025 * np.abs(own.coefs[-1]).max()


def test_the_step_shrinks_until_chatter_no_longer_holds_descent_back():
    result = compare(diabetes(), 0.5, step="fixed")
    flow, end = result.flow, result.flow.times[-1]
    first_trial = egflow.elastic_descent(flow.problem, 0.5, 0.05)
    gaps = [np.abs(d(end) - flow(end)).max() / 37.7 for d in (result.descent, first_trial)]
    assert gaps[0] < 0.02 < gaps[1]


def test_a_branch_point_does_not_rule_out_a_fixed_step():
    result = compare(LeastSquares.standardized(*branching_data()), 0.5, step="fixed")
    assert len(result.flow.branch_points)
    assert result.descent.step != "auto"


def test_too_much_work_is_seen_before_it_is_done(monkeypatch):
    descend = Mock(wraps=egflow.elastic_descent)
    monkeypatch.setattr(egflow, "elastic_descent", descend)
    problem = LeastSquares.from_moments(np.diag([1, 1e-9]), [1, 1e-3])
    result = compare(problem, 0, step="fixed")
    assert (result.descent.step, descend.call_count) == ("auto", 1)
    assert "automatic steps" in result.notes[0]


@pytest.mark.parametrize("flavor", egflow.descent.FLAVORS[1:])
def test_other_flavors_reach_the_fit_on_their_own_clock(flavor):
    problem = block_problem(40, 4)
    result = compare(problem, step="fixed", flavor=flavor)
    fit = np.linalg.solve(problem.cov, problem.xy)
    assert (result.descent.flavor, result.same_clock) == (flavor, False)
    np.testing.assert_allclose(result.descent.coefs[-1], fit, atol=0.02 * np.abs(fit).max())
    with pytest.warns(egflow.PathWarning, match="another clock"):
        assert result.gap.size > 0


@pytest.mark.parametrize(("n", "p"), [(40, 4), (5, 12), (5, 600)])
def test_whitening_keeps_the_fit(n, p):
    X, y = block_data(n, p)
    result = compare(LeastSquares(X, y), whiten=True)
    white, fitted = result.net.problem, X @ np.linalg.lstsq(X, y)[0]
    np.testing.assert_array_equal(white.cov, np.eye(min(n, p)))
    assert np.sum(result.flow.coefs[-1] ** 2) == pytest.approx(np.mean(fitted**2))
    assert bool(result.notes) == (p > n)
    if p < n:
        np.testing.assert_allclose(white.xy, np.linalg.solve(sqrtm(X.T @ X / n), X.T @ y / n))


@pytest.mark.parametrize("X", [np.zeros((3, 2)), sparse.eye_array(3, 6000, format="csr")])
def test_what_cannot_be_whitened(X):
    with pytest.raises(ValueError, match="cannot be whitened"):
        compare(LeastSquares(X, [1.0, 2.0, 3.0]), whiten=True)


@pytest.mark.parametrize("step", ["auto", "fixed"])
def test_nothing_to_fit(step):
    result = compare(LeastSquares.from_moments(np.eye(2), [0.0, 0.0]), step=step)
    assert result.gap.size == 0
    assert set(result.distances.values()) == {0.0}
    assert model_sequence(result.flow) == model_sequence(result.net) == []


def test_bad_arguments():
    flow = egflow.coordinate_flow(ISOTROPIC)
    with pytest.raises(ValueError, match="use curve_distance"):
        largest_gap(flow, egflow.elastic_net(ISOTROPIC, 0.5))
    with pytest.raises(ValueError, match="different numbers of variables"):
        curve_distance(flow, egflow.coordinate_flow(diabetes()))
    with pytest.raises(ValueError, match="at least two different"):
        convergence(flow, [0.1, 0.1])
    with pytest.raises(ValueError, match="expected a path"):
        model_sequence(np.eye(2))
