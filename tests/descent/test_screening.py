"""Automatic steps on a working set miss no variable, and give the path that all variables give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from egflow import LeastSquares, elastic_descent
from egflow.descent import Descent

P = 1500
BOUNDS = [{}, {"lower_bounds": 0.0}, {"lower_bounds": -0.05, "upper_bounds": 0.1}]


def data(kind, seed=0):
    rng = np.random.default_rng(seed)
    if kind == "sparse":
        X = sparse.random_array((400, P), density=0.03, format="csc", random_state=rng)
    else:
        X = rng.standard_normal((60, P)) + 0.5 * rng.standard_normal((60, 1))
    y = X[:, :8] @ rng.choice([-1.0, 1.0], 8)
    return X, y / y.std() + 0.3 * rng.standard_normal(len(y))


def unscreened(problem, *arguments, **options):
    """With a Gram matrix, every step is solved for all variables."""
    whole = LeastSquares.from_moments(problem.covariance.dense(), problem.xy, yy=problem.yy)
    return elastic_descent(whole, *arguments, **options)


@pytest.mark.parametrize("bounds", BOUNDS, ids=["free", "positive", "box"])
@pytest.mark.parametrize("alpha", [0.5, 0.9, 1.0])
@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_no_variable_is_missed(kind, alpha, bounds):
    problem = LeastSquares.standardized(*data(kind))
    path = elastic_descent(problem, alpha, tol=0.03, **bounds)

    neg_grad, coefs = -problem.gradient(path.coefs), path.coefs
    neg_grad[(coefs <= bounds.get("lower_bounds", -np.inf)) & (neg_grad < 0)] = 0
    neg_grad[(coefs >= bounds.get("upper_bounds", np.inf)) & (neg_grad > 0)] = 0
    assert_allclose(path.largest_gradients, np.abs(neg_grad).max(axis=1), rtol=1e-9)
    # A variable that a step leaves at rest ends it below the threshold, but for the error allowed
    # in solving it. Where the maximal variable reaches a bound, the threshold is the one before.
    resting = np.where(coefs[1:] == coefs[:-1], np.abs(neg_grad[1:]), 0.0).max(axis=1)
    largest = path.largest_gradients[slice(-1) if bounds else slice(1, None)]
    changes = np.abs(np.diff(problem.gradient(coefs), axis=0)).max(axis=1)
    assert (resting <= alpha * largest + 0.3 * changes).all()

    other = unscreened(problem, alpha, tol=0.03, **bounds)
    times = np.minimum(path.times, other.times[-1])
    gaps, end = path(times) - other(times), other.coefs[-1]
    squares = np.sum(gaps * problem.covariance.times(gaps), axis=1)
    assert squares.max() < 0.01**2 * (end @ problem.covariance.times(end))


@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_sets_that_shrink_and_sets_with_a_gram_matrix(alpha):
    """A common factor moves hundreds of variables at first, which then come to rest."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, P)) + 0.5 * rng.standard_normal((300, 1))
    y = X[:, :20] @ rng.choice([-1.0, 1.0], 20, p=[0.3, 0.7]) / 5 + rng.standard_normal(300) / 2
    problem = LeastSquares.standardized(X, y)
    path = elastic_descent(problem, alpha, tol=0.03)
    grad_max = np.abs(problem.gradient(path.coefs)).max(axis=1)
    assert_allclose(path.largest_gradients, grad_max, rtol=1e-9)
    other = unscreened(problem, alpha, tol=0.03)
    assert_allclose(path(path.times[:-2]) @ X.T, other(path.times[:-2]) @ X.T, atol=0.02 * y.max())
    limit = len(path.moved) - 20  # those that have left the set count too
    assert limit - 5 <= len(elastic_descent(problem, alpha, max_features=limit).moved) <= limit


@pytest.mark.parametrize("alpha", [0.7, 1.0])
def test_a_variable_that_starts_with_no_gradient_is_found(alpha):
    """It has nothing in common with y, but cancels the noise in the variable that has."""
    rng = np.random.default_rng(0)
    y, noise, *others = np.linalg.qr(rng.standard_normal((50, 50)))[0]
    X = np.transpose(others) @ rng.standard_normal((48, P)) / 7 + 0.01 * y[:, None]
    X[:, 0], X[:, 1] = y + noise, noise
    path = elastic_descent(LeastSquares(X, y), alpha, tol=1e-4)
    assert_allclose(path.coefs[-1, :2], [1, -1], atol=0.01)


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_duplicates_move_equally_and_the_order_of_columns_does_not_matter(kind):
    X, y = data(kind)
    columns = np.tile(np.arange(P), 2)
    path = elastic_descent(LeastSquares.standardized(X[:, columns], y), 0.9, tol=0.05)
    assert_allclose(path.coefs[:, :P], path.coefs[:, P:], atol=1e-12)
    order = np.random.default_rng(1).permutation(P)
    paths = [
        elastic_descent(LeastSquares.standardized(design, y), 0.9, tol=0.05)
        for design in (X, X[:, order])
    ]
    assert_allclose(paths[0].coefs[:, order], paths[1].coefs, atol=1e-8)


def test_pauses_and_limits_do_not_change_the_path():
    problem = LeastSquares.standardized(*data("dense"))
    whole, descent = elastic_descent(problem, 0.8, tol=0.01), Descent(problem, 0.8, tol=0.01)
    for level in np.geomspace(0.9, 0.01, 20):
        path = descent.until(level)
        assert_array_equal(path.coefs, whole.coefs[: len(path.times)])
    assert len(elastic_descent(problem, 0.8, max_features=90).moved) in range(85, 91)
