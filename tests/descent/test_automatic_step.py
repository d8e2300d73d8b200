from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes

from egflow import LeastSquares, PathWarning, elastic_descent, elastic_flow
from egflow.descent import FLAVORS
from tests.descent.reference import FORMS, in_form, relative_gap
from tests.support import block_data, block_problem, diabetes

ALPHAS = [0, 0.1, 0.5, 0.9, 0.99, 1 - 1e-9, 1]


def assert_descends_to_the_end(path, tol=1e-8):
    assert path.stop_reason == "converged"
    assert (np.diff(path.times) > 0).all()
    assert np.diff(path.loss(path.times)).max() <= 1e-10 * path.loss(0)
    tops = np.abs(path.gradient(path.times)).max(axis=1)
    assert tops[-1] <= 1.01 * tol * tops[0]
    assert_allclose(path.largest_gradients, tops, atol=1e-10 * tops[0])


@pytest.mark.parametrize("alpha", ALPHAS)
@pytest.mark.parametrize("momentum", [0.0, 0.8])
def test_follows_the_flow_on_its_clock(alpha, momentum):
    path = elastic_descent(diabetes(), alpha, momentum=momentum)
    assert_descends_to_the_end(path)
    assert path.n_steps < 200
    assert (
        relative_gap(
            path, elastic_flow(diabetes(), min(alpha, 1 - 1e-6) if alpha < 1 else 1, momentum)
        )
        < 0.015
    )


@pytest.mark.parametrize("alpha", [0, 0.3, 0.9, 1])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("shape", "gap"), [((100, 30), 0.02), ((20, 50), 0.05)])
def test_follows_the_flow_in_every_form(alpha, form, shape, gap):
    X, y = block_data(*shape)
    X[np.abs(X) < 0.5] = 0
    path = elastic_descent(in_form(form, X, y), alpha)
    assert_descends_to_the_end(path)
    assert relative_gap(path, elastic_flow(in_form("gram", X, y), alpha)) < gap


@pytest.mark.parametrize("alpha", [0, 0.5, 0.9, 1])
@pytest.mark.parametrize("condition", [1e4, 1e8])
@pytest.mark.parametrize("seed", range(3))
def test_follows_the_flow_when_ill_conditioned(alpha, condition, seed):
    rng = np.random.default_rng(seed)
    X = np.linalg.qr(rng.standard_normal((9, 6)))[0] * np.geomspace(1, condition**-0.5, 6)
    problem = LeastSquares(X @ np.linalg.qr(rng.standard_normal((6, 6)))[0], rng.standard_normal(9))
    path = elastic_descent(problem, alpha)
    assert_descends_to_the_end(path)
    assert relative_gap(path, elastic_flow(problem, alpha)) < 0.03


@pytest.mark.parametrize("alpha", ALPHAS)
def test_converges_on_columns_of_very_different_scales(alpha):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    assert_descends_to_the_end(elastic_descent(LeastSquares(X, y), alpha))


@pytest.mark.parametrize("seed", range(4))
def test_converges_when_the_scales_of_columns_span_six_decades(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((40, 24)) * 10 ** rng.uniform(-3, 3, 24)
    assert_descends_to_the_end(elastic_descent(LeastSquares(X, rng.standard_normal(40)), 0.9))


@pytest.mark.parametrize("seed", range(40))
def test_converges_on_small_random_problems_with_ties(seed):
    rng = np.random.default_rng(seed)
    p = rng.integers(2, 9)
    X = rng.integers(-2, 3, (p + rng.integers(-1, 3), p))
    problem = LeastSquares(X, X @ rng.integers(1, 3, p) + rng.integers(-1, 2, len(X)))
    for alpha in ALPHAS:
        assert_descends_to_the_end(elastic_descent(problem, alpha))


@pytest.mark.parametrize("flavor", FLAVORS[1:])
@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_the_other_flavors_converge_along_their_small_step_curve(flavor, alpha):
    path = elastic_descent(diabetes(), alpha, flavor=flavor)
    assert_descends_to_the_end(path)
    fine = elastic_descent(
        diabetes(), alpha, 1e-3 if alpha else 1e-2, flavor=flavor, max_explained=0.5
    )
    at_the_same_loss = elastic_descent(diabetes(), alpha, flavor=flavor, max_explained=0.5)
    assert_allclose(at_the_same_loss(np.inf), fine(np.inf), atol=0.02 * np.abs(fine(np.inf)).max())


@pytest.mark.parametrize("alpha", [0.2, 0.9, 1])
def test_permuting_and_negating_columns_does_the_same_to_the_path(alpha):
    X, y = block_data(60, 20)
    rng = np.random.default_rng(1)
    order, signs = rng.permutation(20), rng.choice([-1, 1], 20)
    path = elastic_descent(LeastSquares(X, y), alpha, tol=1e-4)
    other = elastic_descent(LeastSquares(X[:, order] * signs, y), alpha, tol=1e-4)
    assert_allclose(other(path.times), path.coefs[:, order] * signs, atol=1e-8)


@pytest.mark.parametrize("limit", [{"tol": 0.01}, {"t_max": 3.3}, {"max_explained": 0.4}])
def test_a_limit_only_shortens_the_path(limit):
    whole, part = elastic_descent(diabetes(), 0.7), elastic_descent(diabetes(), 0.7, **limit)
    assert part.times[-1] < whole.times[-1]
    assert_allclose(part.coefs, whole(part.times), atol=1e-12)


def test_threads_that_share_a_problem_get_the_same_paths():
    problem, alphas = block_problem(40, 300), np.linspace(0.1, 0.9, 9)
    with ThreadPoolExecutor(2) as pool:
        paths = list(pool.map(lambda alpha: elastic_descent(problem, alpha, tol=1e-3), alphas))
    for alpha, path in zip(alphas, paths, strict=True):
        assert_array_equal(path.coefs, elastic_descent(problem, alpha, tol=1e-3).coefs)


@pytest.mark.parametrize("flavor", ["standard", "steepest"])
def test_says_so_when_tol_is_out_of_reach(flavor):
    # Rounding has left a part of c that no β can explain.
    problem = LeastSquares.from_moments(np.ones((2, 2)) * [1, 2] * [[1], [2]], [1 + 1e-7, 2], yy=2)
    with pytest.warns(PathWarning, match="stalled"):
        path = elastic_descent(problem, 0.5, flavor=flavor, tol=1e-12)
    assert path.stop_reason == "loss_stalled"
    assert path.loss(np.inf) == pytest.approx(0.5, rel=1e-4)
