"""`elastic_descent` on problems other than least squares."""

import re

import numpy as np
import pytest
from scipy import sparse, special

import egflow
from egflow import elastic_descent, losses
from egflow.descent import FLAVORS
from egflow.problem import GeneralizedLinear, Problem
from tests.descent.reference import WithoutHessian
from tests.estimators.data import assert_close, make_data


def standard_data(family, **size):
    X, y = make_data(family, **size)
    return (X - X.mean(axis=0)) / X.std(axis=0), y


def logistic_by_hand(X, y, alpha, step, n_steps, momentum=0.0):
    coefs, move, history = np.zeros(X.shape[1]), 0.0, []
    for _ in range(n_steps):
        gradient = X.T @ (special.expit(X @ coefs) - y) / len(y)
        large = np.abs(gradient) >= alpha * np.abs(gradient).max()
        move = momentum * move - step * large * (alpha * np.sign(gradient) + (1 - alpha) * gradient)
        coefs = coefs + move
        history.append(coefs)
    return np.array(history)


@pytest.mark.parametrize("momentum", [0.0, 0.5])
def test_a_fixed_step_is_the_papers_iteration(momentum):
    X, y = standard_data("logistic")
    problem = GeneralizedLinear(X, y, losses.Logistic(), intercept=False)
    path = elastic_descent(problem, 0.6, 0.02, momentum, t_max=1.0)
    assert path.stop_reason == "t_max"
    assert_close(path.coefs[1:], logistic_by_hand(X, y, 0.6, 0.02, 50, momentum), 1e-12)


@pytest.mark.parametrize("stop", ["loss", "gradient"])
@pytest.mark.parametrize("flavor", FLAVORS)
def test_the_squared_loss_repeats_least_squares(flavor, stop):
    X, y = standard_data("squared")
    options = {"step": 0.03, "flavor": flavor, "stop": stop}
    path = elastic_descent(GeneralizedLinear(X, y, losses.Squared()), 0.5, **options)
    expected = elastic_descent(egflow.LeastSquares(X, y - y.mean()), 0.5, **options)
    assert path.stop_reason == expected.stop_reason
    assert_close(path.coefs, expected.coefs, 1e-10)


@pytest.mark.parametrize("with_models", [True, False])
@pytest.mark.parametrize("alpha", [0.0, 0.5, 0.9])
def test_automatic_steps_stay_near_tiny_ones(alpha, with_models):
    X, y = standard_data("logistic")
    problem = GeneralizedLinear(sparse.csr_array(X), y, losses.Logistic(), intercept=False)
    if not with_models:
        problem = WithoutHessian(problem)
    expected = logistic_by_hand(X, y, alpha, 1e-3, 3000)[99::100]
    path = elastic_descent(problem, alpha, t_max=3.0)
    assert_close(path(np.linspace(0.1, 3, 30)), expected, 0.05)


@pytest.mark.parametrize(
    ("family", "loss"),
    [
        ("poisson", losses.Poisson()),
        ("huber", losses.Huber(0.5)),
        ("multinomial", losses.Multinomial()),
    ],
)
def test_the_loss_falls_and_the_recorded_gradients_are_true(family, loss):
    X, y = standard_data(family)
    path = elastic_descent(GeneralizedLinear(X[:, 1:], y, loss, covariates=X[:, 0]), 0.7, tol=1e-3)
    times = path.times[:: 1 + len(path.times) // 40]
    assert path.stop_reason == "converged"
    assert (np.diff(path.loss(times)) < 0).all()
    recorded = np.interp(times, path.times, path.largest_gradients)
    np.testing.assert_allclose(recorded, np.abs(path.gradient(times)).max(axis=1), rtol=0.1)


def test_momentum_only_rescales_the_time_of_automatic_steps():
    problem = GeneralizedLinear(*standard_data("logistic"), losses.Logistic())
    whole = elastic_descent(problem, 0.8, tol=1e-3)
    assert_close(elastic_descent(problem, 0.8, momentum=0.5, t_max=0.2)(0.2), whole(0.4), 1e-12)


class Bowl(Problem):
    n_features = 2

    def loss(self, coefs):
        return np.cosh(np.subtract(coefs, [1.0, -2.0])).sum(axis=-1)

    def gradient(self, coefs):
        return np.sinh(np.subtract(coefs, [1.0, -2.0]))


def test_any_problem_will_do():
    assert_close(elastic_descent(Bowl(), 0.5).coefs[-1], [1.0, -2.0])


def test_classes_are_named_and_have_an_intercept_each():
    X, y = standard_data("multinomial", p=2)
    problem = GeneralizedLinear(X, y, losses.Multinomial(), names=["a", "b"])
    assert problem.names == ("a[0]", "b[0]", "a[1]", "b[1]", "a[2]", "b[2]")
    assert_close(special.softmax(problem.unpenalized(np.zeros(6))[:, 0]), np.bincount(y) / len(y))


@pytest.mark.parametrize(("gap", "moves"), [(4e-13, False), (1e-14, True)])
def test_ties_do_not_depend_on_the_class_of_the_problem(gap, moves):
    X, y = np.eye(2), [2, 1 - gap]
    general = GeneralizedLinear(X, y, losses.Squared(), intercept=False)
    for problem in (egflow.LeastSquares(X, y), general):
        assert_close(elastic_descent(problem, 0.5, step=0.1)(0.1), [0.1, 0.075 * moves])


def named_step(problem, step, flavor):
    with pytest.warns(egflow.PathWarning, match='unstable.*step="auto"') as caught:
        assert elastic_descent(problem, 0.5, step, flavor=flavor).stop_reason == "unstable_step"
    assert caught[0].filename == __file__
    return float(re.search(r"Use step=(\S+)", str(caught[0].message))[1])


@pytest.mark.parametrize("flavor", FLAVORS)
def test_the_squared_loss_is_told_the_safe_step_of_least_squares(flavor):
    X, y = standard_data("squared")
    general = GeneralizedLinear(X, y, losses.Squared(), intercept=False)
    assert named_step(general, 1e3, flavor) == named_step(egflow.LeastSquares(X, y), 1e3, flavor)


@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize("family", ["poisson", "huber", "multinomial", "bowl"])
def test_an_unstable_step_warns_and_names_a_safe_one(family, flavor):
    loss = {"poisson": losses.Poisson(), "huber": losses.Huber(1e-3)}.get(family)
    problem = Bowl()
    if family != "bowl":
        problem = GeneralizedLinear(*standard_data(family), loss or losses.Multinomial())
    safe = named_step(problem, 1e4, flavor)
    path = elastic_descent(problem, 0.5, safe, flavor=flavor, max_steps=1)
    assert path.loss(safe) < path.loss(0)
    assert named_step(problem, 1000 * safe, flavor) > 0  # so it is not needlessly short
