import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_diabetes

from egflow import LeastSquares, elastic_descent
from egflow.descent import FLAVORS
from egflow.problem import Covariance
from tests.descent.reference import FORMS, in_form, relative_gap
from tests.support import block_data, shared_data

both_steps = pytest.mark.parametrize("step", ["auto", 0.003])


@both_steps
@pytest.mark.parametrize("alpha", [0.5, 1])
def test_tied_variables_move_together(step, alpha):
    xy = [1, 1, 0.5, -0.5]
    coefs = elastic_descent(LeastSquares.from_moments(np.eye(4), xy), alpha, step, t_max=5).coefs
    assert_allclose(coefs[:, [0, 2]], coefs[:, [1, 3]] * [1, -1], atol=1e-12)
    assert_allclose(coefs[-1], xy, atol=1e-7 if step == "auto" else step)


@both_steps
@pytest.mark.parametrize("alpha", [0.3, 0.9, 1])
@pytest.mark.parametrize("form", FORMS)
def test_copies_share_equally(step, alpha, form):
    X, y = load_diabetes(return_X_y=True)
    X, y = X / X.std(axis=0), y - y.mean()
    wider = np.column_stack([X, X[:, 2], -X[:, 6], X[:, 0] + X[:, 3]])
    coefs = elastic_descent(in_form(form, wider, y), alpha, step).coefs
    assert_allclose(coefs[:, [2, 6]], coefs[:, [10, 11]] * [1, -1], atol=1e-9)
    if step == "auto":
        assert_allclose(wider @ coefs[-1], X @ np.linalg.lstsq(X, y)[0], atol=1e-3)


@both_steps
@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("flavor", FLAVORS)
def test_a_constant_column_stays_at_zero(step, alpha, flavor):
    X, y = block_data(30, 4)
    problem = LeastSquares.standardized(np.insert(X, 2, 1.0, axis=1), y)
    path = elastic_descent(problem, alpha, step, flavor=flavor)
    assert path.moved.tolist() == [0, 1, 3, 4]
    assert np.isfinite(path.coefs).all()


@pytest.mark.parametrize("unit", [1e-40, 1e-8, 1e8, 1e40])
def test_units_of_y(unit):
    X, y = block_data(40, 8)
    plain, scaled = LeastSquares(X, y), LeastSquares(X, unit * y)
    assert_allclose(
        elastic_descent(scaled, 1).coefs / unit, elastic_descent(plain, 1).coefs, atol=1e-8
    )
    assert_allclose(elastic_descent(scaled, 1).times / unit, elastic_descent(plain, 1).times)
    for flavor in FLAVORS:
        end = elastic_descent(scaled, 0.5, flavor=flavor)(np.inf)
        assert_allclose(end / unit, np.linalg.lstsq(X, y)[0], atol=1e-5)


def test_a_large_offset_changes_nothing():
    X, y = block_data(40, 5)
    X = np.round(X * 1024) / 1024
    shifted = elastic_descent(LeastSquares.standardized(X + np.eye(5)[0] * 1e9, y), 0.5)
    assert_allclose(
        shifted.coefs, elastic_descent(LeastSquares.standardized(X, y), 0.5).coefs, atol=1e-8
    )


@pytest.mark.parametrize("alpha", [0.1, 0.5, 0.9])
def test_riboflavin_is_fitted_exactly_without_a_p_by_p_matrix(alpha, monkeypatch):
    monkeypatch.delattr(Covariance, "dense")
    path = elastic_descent(LeastSquares.standardized(*shared_data("riboflavin")), alpha)
    assert path.stop_reason == "converged"
    assert path.loss(np.inf) < 1e-12 * path.loss(0)


@both_steps
def test_wide_sparse_data_gives_the_dense_path(step):
    rng = np.random.default_rng(0)
    X = sparse.random_array((60, 400), density=0.15, random_state=rng)
    y = rng.standard_normal(60)
    path, dense = (
        elastic_descent(LeastSquares.standardized(design, y), 0.7, step, max_explained=0.9)
        for design in (X, X.toarray())
    )
    assert_allclose(path.coefs, dense.coefs, atol=1e-9)


@both_steps
@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize(
    ("X", "y"), [([[1, 2], [3, 5]], [7, 7]), ([[1], [-1], [0]], [1, 1, -2]), ([[1, 2]], [3])]
)
def test_nothing_to_fit_gives_the_trivial_path(step, flavor, X, y):
    path = elastic_descent(LeastSquares.standardized(X, y), 0.5, step, flavor=flavor)
    assert (path.stop_reason, path.times.tolist()) == ("converged", [0])
    assert not path([0, 3]).any()
    assert path.moved_coefs([0, 3]).shape == (2, 0)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("X", [[[2.0]], [[2.0, -1.0, 0.5]]])
def test_one_row_or_one_column(alpha, X):
    assert X @ elastic_descent(LeastSquares(X, [3]), alpha)(np.inf) == pytest.approx(3)


@both_steps
@pytest.mark.parametrize(
    "convert",
    [np.float32, np.int64, np.asfortranarray, lambda X: np.repeat(X, 2, axis=1)[:, ::2], np.copy],
)
def test_array_forms(step, convert):
    X, y = (np.round(2 * part) for part in block_data(30, 6))
    other = convert(X)
    other.flags.writeable = False
    path = elastic_descent(LeastSquares(other, y[:, None]), 0.5, step)
    assert_allclose(path.coefs, elastic_descent(LeastSquares(X, y), 0.5, step).coefs, atol=1e-9)
    assert_array_equal(other, X)


@both_steps
def test_integer_weights_repeat_rows(step):
    X, y = block_data(30, 6)
    counts = np.arange(30) % 4
    weighted = elastic_descent(LeastSquares(X, y, counts), 0.5, step)
    repeated = elastic_descent(LeastSquares(X.repeat(counts, axis=0), y.repeat(counts)), 0.5, step)
    assert_allclose(weighted.coefs, repeated.coefs, atol=1e-9)


@pytest.mark.parametrize(
    ("cov", "xy", "alpha"),
    [
        ([[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]], [1, -12, 4, 10], 1),
        ([[1, 0.3, 0], [0.3, 1, -0.9], [0, -0.9, 1]], [2, 1, 1], 0.5),
        ([[1, 0.1, 0.1], [0.1, 1, -0.9], [0.1, -0.9, 1]], [2, 1, 1], 0.5),
    ],
)
def test_automatic_steps_through_simultaneous_events(cov, xy, alpha):
    problem = LeastSquares.from_moments(cov, xy)
    assert (
        relative_gap(elastic_descent(problem, alpha), elastic_descent(problem, alpha, 1e-4)) < 0.01
    )


def test_weights_where_the_printed_removal_rule_fails():
    cov = [[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]]
    path = elastic_descent(LeastSquares.from_moments(cov, [1, -12, 4, 10]), 1, 1e-5, t_max=3.2)
    speeds = np.abs(path(95 / 31 + 0.03) - path(95 / 31 + 0.01)) / 0.02
    assert_allclose(speeds, np.array([32, 25, 2, 0]) / 59, atol=5e-3)

    cov = [[1, 0.3, 0], [0.3, 1, -0.9], [0, -0.9, 1]]
    path = elastic_descent(LeastSquares.from_moments(cov, [2, 1, 1]), 0.5, 1e-5, t_max=0.01)
    assert_allclose(path(0.01) / 0.01 / [1.5, 1, 1], 1, atol=0.02)
