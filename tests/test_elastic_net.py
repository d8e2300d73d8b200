import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import ElasticNet, Ridge, lars_path

import egflow
from egflow import LeastSquares, PathWarning
from egflow._net import working_set
from egflow.elastic_net import elastic_net, isotropic_elastic_net
from egflow.problem import Covariance
from tests.support import block_data, diabetes, shared_data


def standardized_diabetes():
    from sklearn.datasets import load_diabetes

    X, y = load_diabetes(return_X_y=True)
    return X / X.std(axis=0), y - y.mean()


def violation(X, y, net):
    """The optimality conditions, from the rows and not from egflow's moments."""
    lambdas, coefs = net.lambdas[:, None], net.coefs
    neg_grad = (y - coefs @ X.T) @ X / len(y) - (1 - net.alpha) * lambdas * coefs
    bound = net.alpha * lambdas
    errors = np.where(
        coefs == 0, np.abs(neg_grad) - bound, np.abs(neg_grad - bound * np.sign(coefs))
    )
    return errors.max() / np.abs(y @ X / len(y)).max()


@pytest.mark.parametrize("alpha", [0.1, 0.5, 1.0])
def test_lambda_means_what_it_does_in_scikit_learn(alpha):
    X, y = block_data(60, 12)
    net = elastic_net(LeastSquares(X, y), alpha, [0.05, 3.0, 0.7])
    for strength, coefs in zip([0.05, 3.0, 0.7], net.coefs, strict=True):
        peer = ElasticNet(strength, l1_ratio=alpha, fit_intercept=False, tol=1e-14, max_iter=10**5)
        np.testing.assert_allclose(coefs, peer.fit(X, y).coef_, atol=1e-8)


def test_lasso_matches_the_knots_of_lars():
    X, y = standardized_diabetes()
    knots, _, coefs = lars_path(X, y, method="lasso")
    np.testing.assert_allclose(elastic_net(LeastSquares(X, y), 1, knots).coefs, coefs.T, atol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("p", [10, 400])
def test_ridge(p, form):
    X, y = block_data(30, p)
    net = elastic_net(LeastSquares(form(X), y), 0, [2.0, 0.1])
    expected = [Ridge(30 * s, fit_intercept=False).fit(X, y).coef_ for s in (2.0, 0.1)]
    np.testing.assert_allclose(net.coefs, expected, atol=1e-5)


@pytest.mark.parametrize("alpha", [0.0, 0.3, 1.0])
def test_the_closed_form_agrees_with_the_general_solver(alpha):
    xy, lambdas = np.array([1.0, 1.0, 0.5, -0.5]), [3.0, 0.7, 0.2, 0.0]
    closed = isotropic_elastic_net(xy, alpha, lambdas)
    for correlation in (0.0, 1e-10):
        problem = LeastSquares.from_moments(np.eye(4) + correlation * (1 - np.eye(4)), xy)
        np.testing.assert_allclose(elastic_net(problem, alpha, lambdas).coefs, closed, atol=1e-8)
    np.testing.assert_array_equal(closed[-1], xy)


def test_uncorrelated_variables_of_unequal_variance():
    X, y = np.diag([1.0, 4.0, 0.0]), np.array([3.0, -2.0, 1.0])
    assert violation(X, y, elastic_net(LeastSquares(X, y), 0.5)) < 1e-14


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
def test_the_default_runs_from_nothing_to_least_squares_in_any_units(alpha, unit):
    X, y = standardized_diabetes()
    net = elastic_net(LeastSquares(X, unit * y), alpha)
    fit = np.linalg.lstsq(X, unit * y)[0]
    assert violation(X, unit * y, net) < 1e-8
    assert np.abs(net.coefs[0]).max() <= (0 if alpha else 1e-3) * np.abs(fit).max()
    assert np.abs(net.coefs[-1] - fit).max() < 0.05 * np.abs(fit).max()


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
def test_dependent_and_constant_columns(alpha):
    X, y = standardized_diabetes()
    wider = np.column_stack([X, X[:, 2], -X[:, 6], X[:, 0] + X[:, 1], np.ones(len(y))])
    coefs = elastic_net(LeastSquares.standardized(wider, y), alpha, [10.0, 1.0, 0.01, 0.0]).coefs
    np.testing.assert_allclose(coefs[:, 10], coefs[:, 2], atol=1e-6)
    np.testing.assert_allclose(coefs[:, 11], -coefs[:, 6], atol=1e-6)
    assert not coefs[:, 13].any()
    fitted = (wider[:, :13] / wider[:, :13].std(axis=0)) @ coefs[-1, :13]
    np.testing.assert_allclose(fitted, X @ np.linalg.lstsq(X, y)[0], atol=1e-6)


@pytest.mark.parametrize("alpha", [0.05, 1.0])
@pytest.mark.parametrize("largest_block", [1000, 10])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_wide_data_never_build_the_matrix(form, largest_block, alpha, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 600)) * (rng.random((30, 600)) < 0.4)
    y = X[:, :3].sum(axis=1) + rng.standard_normal(30)
    problem = LeastSquares.standardized(form(X), y)
    monkeypatch.setattr(Covariance, "dense", lambda self: pytest.fail("built all of Σ"))
    monkeypatch.setattr(working_set, "_LARGEST_BLOCK", largest_block)
    net = elastic_net(problem, alpha, n_lambdas=6)
    assert violation((X - X.mean(axis=0)) / X.std(axis=0), y - y.mean(), net) < 2e-8


def test_the_residual_vanishes_when_p_exceeds_n():
    X, y = block_data(20, 50)
    for alpha in (0.5, 1.0):
        net = elastic_net(LeastSquares(X, y), alpha, [1e-6, 0.0])
        np.testing.assert_allclose(net.coefs @ X.T, [y, y], atol=1e-3)


def test_riboflavin():
    X, y = shared_data("riboflavin")
    net = elastic_net(LeastSquares.standardized(X, y), 0.1, n_lambdas=20)
    assert violation((X - X.mean(axis=0)) / X.std(axis=0), y - y.mean(), net) < 1e-8


def test_integer_weights_repeat_rows():
    X, y = block_data(20, 5)
    counts = np.arange(20) % 3
    weighted = elastic_net(LeastSquares(X, y, counts), 0.5)
    repeated = elastic_net(LeastSquares(X.repeat(counts, axis=0), y.repeat(counts)), 0.5)
    np.testing.assert_allclose(weighted.coefs, repeated.coefs, atol=1e-9)


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
def test_nothing_to_fit(alpha):
    X, _ = block_data(10, 3)
    for problem in (
        LeastSquares.standardized(X, np.ones(10)),
        LeastSquares.standardized(X[:1], [1.0]),
    ):
        assert not elastic_net(problem, alpha).coefs.any()
    assert elastic_net(LeastSquares([[2.0]], [4.0]), alpha, 0).coefs.tolist() == [[2.0]]


def test_a_missed_tolerance_is_reported():
    with pytest.warns(PathWarning, match="missed tol=1e-30"):
        elastic_net(diabetes(), 0.5, [1.0], tol=1e-30)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"alpha": 1.5}, "alpha must lie in"),
        ({"lambdas": [1.0, -1.0]}, "lambdas must not be negative"),
        ({"lambdas": [np.nan]}, "lambdas contains NaN"),
        ({"lambdas": []}, "lambdas must be a number or a list"),
        ({"n_lambdas": 0}, "n_lambdas must be an integer"),
        ({"problem": np.eye(2)}, "problem must be a LeastSquares"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        elastic_net(**{"problem": diabetes(), "alpha": 0.5, **arguments})


@pytest.mark.parametrize("alpha", [0.05, 0.9, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_small_problems_are_solved_from_afar_however_correlated(seed, alpha):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((20 + 10 * seed, 32)) + 10**seed * rng.standard_normal((1, 32))
    y = X[:, :5] @ [3, -3, 2, -2, 1] + rng.standard_normal(len(X))
    assert violation(X, y, elastic_net(LeastSquares(X, y), alpha, [1e-3])) < 2e-8


def test_a_small_problem_waits_for_no_heavy_library():
    code = (
        "import sys, egflow; problem = egflow.LeastSquares([[1, 2], [3, 5]], [1, 2]); "
        "egflow.elastic_net(problem, 0.5); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "egflow._net.working_set" in loaded
    assert {"sklearn", "numba", "scipy.optimize", "scipy.stats"}.isdisjoint(loaded)


def test_the_closed_form_is_in_reach_though_the_function_hides_its_module():
    assert callable(egflow.elastic_net)
    assert egflow.theory.isotropic_elastic_net is isotropic_elastic_net
