"""A descent that is paused and continued gives the path of one that is not."""

import numpy as np
import pytest

from egflow import GeneralizedLinear, LeastSquares, PathWarning, elastic_descent
from egflow.descent import Descent
from egflow.losses import Logistic


def make(loss="squared", n=40, p=12):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    y = X[:, :3].sum(axis=1) + 2 * rng.standard_normal(n)
    return LeastSquares(X, y) if loss == "squared" else GeneralizedLinear(X, y > 0, Logistic())


def assert_same(path, other):
    assert (path.stop_reason, path.n_steps) == (other.stop_reason, other.n_steps)
    np.testing.assert_array_equal(path.times, other.times)
    np.testing.assert_array_equal(path(path.times[-50:]), other(path.times[-50:]))


@pytest.mark.parametrize("loss", ["squared", "logistic"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"step": 0.01, "momentum": 0.5},
        {"flavor": "stagewise"},
        {"upper_bounds": 0.3},
        {"max_features": 6},
        {"t_max": 1.0},
    ],
    ids=str,
)
def test_each_pause_gives_the_path_of_that_tol(loss, options):
    problem = make(loss)
    descent = Descent(problem, 0.7, tol=0.05, **options)
    for level in (0.8, 0.79, 0.3, 0.1, 0.0):
        expected = elastic_descent(problem, 0.7, tol=max(level, 0.05), **options)
        assert_same(descent.until(level), expected)
    assert descent.finished


def test_a_pause_leaves_no_knot_in_a_thinned_record():
    problem = make(n=5, p=20_000)
    descent = Descent(problem, 1.0, step=1e-3)
    paused = descent.until(0.6)
    assert paused.n_steps >= len(paused.times)
    assert not descent.finished
    assert_same(descent.until(0.5), elastic_descent(problem, 1.0, step=1e-3, tol=0.5))


def test_an_early_end_is_final_and_warns_once():
    descent = Descent(make(), 0.0, step=10.0)
    with pytest.warns(PathWarning):
        path = descent.until(0.5)
    assert descent.finished
    assert descent.until(0.1) is path
