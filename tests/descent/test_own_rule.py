"""A user's own rule, and a path from iterates that were computed elsewhere."""

import pickle
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from egflow import (
    GeneralizedLinear,
    LeastSquares,
    Path,
    PathWarning,
    comparison,
    elastic_descent,
    elastic_flow,
    losses,
)
from tests.support import block_data, diabetes

SMALL = LeastSquares.from_moments([[1, 0.25], [0.25, 1]], [4, 1.5], names=["a", "b"])


def algorithm_1(gradient, alpha):
    large = np.abs(gradient) >= alpha * np.abs(gradient).max()
    return large * (alpha * np.sign(gradient) + (1 - alpha) * gradient)


def logistic():
    X, y = block_data(40, 6)
    return X, y > np.median(y)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"momentum": 0.5},
        {"stop": "gradient"},
        {"t_max": 0.333},
        {"max_features": 4},
        {"max_explained": 0.2},
        {"max_steps": 9},
        {"upper_bounds": 0.1},
    ],
    ids=str,
)
@pytest.mark.parametrize("loss", ["squared", "logistic"])
def test_algorithm_1_as_a_rule_is_the_standard_flavor(loss, options):
    problem = diabetes() if loss == "squared" else GeneralizedLinear(*logistic(), losses.Logistic())
    run = partial(elastic_descent, problem, 0.8, 0.03, tol=0.05, **options)
    path, expected = run(flavor=algorithm_1), run()
    assert (path.stop_reason, path.flavor) == (expected.stop_reason, "algorithm_1")
    assert_allclose(path.coefs, expected.coefs, atol=1e-10)


def test_a_rule_with_a_state_sees_each_true_gradient_once():
    X, y = logistic()
    seen = []

    def adagrad(gradient, alpha):
        seen.append(gradient)
        return gradient / np.sqrt(np.sum(np.square(seen), axis=0))

    problem = GeneralizedLinear(X, y, losses.Logistic(), intercept=False)
    path = elastic_descent(problem, 0.5, 0.05, flavor=adagrad, t_max=1)
    coefs, squares = np.zeros(6), 0.0
    for _ in range(20):
        gradient = X.T @ (special.expit(X @ coefs) - y) / len(y)
        squares += gradient**2
        coefs -= 0.05 * gradient / np.sqrt(squares)
    assert len(seen) == 20
    assert_allclose(path.coefs[-1], coefs, atol=1e-12)


def test_automatic_steps_of_a_rule_follow_its_flow():
    path = elastic_descent(SMALL, 0.5, flavor=algorithm_1, tol=1e-3)
    assert comparison.largest_gap(path, elastic_flow(SMALL, 0.5, tol=1e-3)).size < 0.05 * 4
    assert pickle.loads(pickle.dumps(path)).label == "algorithm_1"


def test_a_rule_that_climbs_is_warned_of():
    with pytest.warns(PathWarning, match="No step along the direction of 'own rule'"):
        elastic_descent(SMALL, 0.5, flavor=lambda gradient, alpha: -gradient)
    with pytest.warns(PathWarning, match="unstable.*a shorter step"):
        elastic_descent(SMALL, 0.5, 0.1, flavor=lambda gradient, alpha: -gradient)


def test_a_step_too_short_for_a_rule_is_refused():
    with pytest.raises(ValueError, match="too short"):
        elastic_descent(SMALL, 0.5, 1e-300, flavor=algorithm_1)


@pytest.mark.parametrize(
    ("result", "fault"),
    [
        ([1.0, 2.0, 3.0], r"shape \(3,\) for a gradient of shape \(2,\)"),
        (1.0, r"shape \(\)"),
        ([1.0, np.nan], "NaN at index 1"),
        ([np.inf, 0.0], "inf at index 0"),
        (None, "None in place of real numbers"),
        ([1j, 0], "in place of real numbers"),
    ],
)
def test_a_bad_result_names_the_rule_and_the_time(result, fault):
    def faulty(gradient, alpha):
        return gradient if gradient[0] < -3.5 else result

    with pytest.raises(ValueError, match=rf"the rule 'faulty' returned .*{fault}.*, at t = 0\.2$"):
        elastic_descent(SMALL, 0.5, 0.1, flavor=faulty)


def test_an_error_within_a_rule_keeps_its_type():
    with pytest.raises(IndexError) as caught:
        elastic_descent(SMALL, 0.5, 0.1, flavor=lambda gradient, alpha: gradient[5])
    assert caught.value.__notes__ == ["Raised by the rule '<lambda>' at t = 0."]


def test_convergence_and_compare_take_a_rule():
    flow = elastic_flow(SMALL, 0.5, t_max=2)
    own, standard = (
        comparison.convergence(flow, [0.01, 0.001], f) for f in (algorithm_1, "standard")
    )
    assert_allclose(own.gaps, standard.gaps, rtol=1e-6)
    with pytest.warns(PathWarning, match="no order"):
        comparison.convergence(flow, [0.01, 0.001], lambda gradient, alpha: gradient)
    assert comparison.compare(SMALL, 0.5, step=0.01, flavor=algorithm_1).gap.size < 0.05


def test_a_path_from_iterates_is_straight_between_them_and_keeps_its_own_copy():
    descent = elastic_descent(SMALL, 0.5, 0.1, t_max=2)
    coefs = descent.coefs[1:].copy()
    path = Path.from_iterates(SMALL, coefs, descent.times[1:], alpha=0.5)
    coefs[:] = 0
    times = np.random.default_rng(0).uniform(0, 2.5, 50)
    assert_allclose(path(times), descent(times), atol=1e-14)
    assert comparison.largest_gap(path, descent).size < 1e-14
    assert comparison.model_sequence(path) == comparison.model_sequence(descent)
    assert comparison.curve_distance(path, descent) < 1e-14
    assert "alpha" not in repr(Path.from_iterates(SMALL, [[0, 0]], [0]))


@pytest.mark.parametrize(
    ("coefs", "times", "fault"),
    [
        ([[0, 0], [1, 1]], [0, 0], "increase strictly"),
        ([[0, 0], [1, 1]], [-1, 0], "from 0"),
        ([[0, 0, 0]], [0], r"\(1, 2\)"),
        ([[0, np.nan]], [0], "coefs"),
        ([], [], "times"),
    ],
)
def test_bad_iterates_are_refused(coefs, times, fault):
    with pytest.raises(ValueError, match=fault):
        Path.from_iterates(SMALL, coefs, times)


def test_a_frame_has_enough_rows_to_draw_a_flow():
    flow = elastic_flow(SMALL, 0.5)
    frame = flow.to_frame()
    assert (frame.index.name, list(frame.columns)) == ("time", ["a", "b"])
    times = np.linspace(0, flow.times[-1], 5000)
    assert_allclose(np.interp(times, frame.index, frame["a"]), flow(times)[:, 0], atol=1e-4)
    assert_array_equal(flow.to_frame([2.0, 1.0]).to_numpy(), flow([2.0, 1.0]))
    assert flow.to_frame(1.0).shape == (1, 2)
