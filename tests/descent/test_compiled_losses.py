"""The compiled work on the built-in losses, against NumPy, tiny steps and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse, special

from egflow import GeneralizedLinear, elastic_descent, losses
from egflow.descent import loss_fraction, terms_along
from egflow.problem import objective_of
from tests.estimators.data import assert_close

LOSSES = {
    "logistic": losses.Logistic(),
    "poisson": losses.Poisson(),
    "huber": losses.Huber(0.7),
    "multinomial": losses.Multinomial(),
}


def data(family, n=120, p=8, density=1.0):
    rng = np.random.default_rng(3)
    X = 0.5 * rng.standard_normal((n, 1)) + rng.standard_normal((n, p))
    X *= (rng.random((n, p)) < density) / np.sqrt(density)
    signal = X[:, :4] @ [1.0, -1.0, 0.7, 0.4]
    y = {
        "logistic": rng.random(n) < special.expit(signal),
        "poisson": rng.poisson(np.exp(signal / 2)),
        "huber": signal + rng.standard_t(3, n),
        "multinomial": np.digitize(signal + rng.standard_normal(n), [-1, 1]),
    }[family]
    return X, y.astype(float)


def weighted_problem(family, form=np.asarray, intercept=True, **size):
    X, y = data(family, **size)
    weights, offset = np.random.default_rng(4).uniform(0.2, 2, (2, len(y)))
    loss = LOSSES[family]
    return GeneralizedLinear(form(X), y, loss, weights, offset=offset / 3, intercept=intercept)


def in_numpy(loss):
    """The same loss as a subclass, for which there are no kernels."""
    subclass = type("InNumPy", (type(loss),), {})
    return subclass(loss.delta) if isinstance(loss, losses.Huber) else subclass()


@pytest.mark.parametrize("family", ["logistic", "poisson"])
def test_the_compiled_loss_is_exact_to_rounding_far_from_zero(family):
    problem = GeneralizedLinear([[1.0], [-0.5]], [0.0, 1.0], LOSSES[family], intercept=False)
    for coef in np.geomspace(1e-3, 700, 60):
        for coefs in np.array([[coef], [-coef]]):
            expected = problem.loss(coefs) / problem.loss([0.0])
            assert loss_fraction(problem, coefs) == pytest.approx(expected, rel=1e-12, abs=1e-15)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", LOSSES)
def test_the_hessian_is_the_derivative_of_the_gradient(family, form, intercept):
    problem = weighted_problem(family, form, intercept, density=0.5)
    objective, chosen = objective_of(problem), np.array([0, 2, 3, 7])
    coefs = np.random.default_rng(5).standard_normal(problem.n_features) / 3
    nudged = problem.gradient(coefs + 1e-6 * np.eye(len(coefs))[chosen])
    quotients = (nudged - problem.gradient(coefs))[:, chosen] / 1e-6
    hessian = objective.hessian(objective.evaluate(coefs, objective.start), chosen)
    assert_close(hessian.dense(), quotients, 0.01 if family == "multinomial" else 1e-4)
    assert_close(hessian.diagonal, hessian.dense().diagonal(), 1e-12)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", LOSSES)
def test_the_intercepts_are_those_of_numpy(family, form):
    problem = weighted_problem(family, form, density=0.5)
    coefs = np.random.default_rng(5).standard_normal(problem.n_features) / 3
    along = np.linspace(0, 2, 5)[:, None] * coefs
    found, expected = terms_along(objective_of(problem), along, 0.0), problem.unpenalized(along)
    if family == "multinomial":
        found, expected = found - found[:, :1], expected - expected[:, :1]
    assert_close(found, expected, 1e-10)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", LOSSES)
def test_the_path_is_that_of_numpy(family, form):
    X, y = data(family, p=5)
    path, expected = (
        elastic_descent(GeneralizedLinear(form(X), y, loss), 0.5, tol=0.1)
        for loss in (LOSSES[family], in_numpy(LOSSES[family]))
    )
    times = np.linspace(0, path.times[-1], 20)
    assert_close(path(times), expected(times), 0.01)


def tiny_steps(X, y, loss, alpha, level):
    """Algorithm 1, with steps that change the gradient by about half a per cent."""
    y = np.asfortranarray(loss.check_target(y))
    coefs, time, step, knots = np.zeros(y.shape[1:] + X.shape[1:]), 0.0, 1e-4, []
    gradient = loss.gradient(y, (coefs @ X.T).T).T @ X / len(X)
    end = level * np.abs(gradient).max()
    while (grad_max := np.abs(gradient).max()) > end:
        direction = alpha * np.sign(gradient) + (1 - alpha) * gradient
        coefs, time = coefs - step * (np.abs(gradient) >= alpha * grad_max) * direction, time + step
        before, gradient = gradient, loss.gradient(y, (coefs @ X.T).T).T @ X / len(X)
        step *= 1.01 if np.abs(gradient - before).max() < 0.005 * grad_max else 0.97
        knots.append((time, coefs))
    return map(np.array, zip(*knots[::20], strict=True))


def gap(X, coefs, expected):
    """In the linear predictions, less what is common to all classes, as a share of the last."""
    fits = np.array([coefs.reshape(expected.shape) - expected, expected]) @ X.T
    if expected.ndim == 3:
        fits -= fits.mean(axis=2, keepdims=True)
    sizes = np.linalg.norm(fits.reshape(2, len(expected), -1), axis=2)
    return sizes[0].max() / sizes[1, -1]


@pytest.mark.parametrize("alpha", [0.5, 1.0])
@pytest.mark.parametrize(
    ("family", "form", "size", "level"),
    [
        *((family, np.asarray, {}, 0.03) for family in LOSSES),
        ("logistic", np.asarray, {"n": 60, "p": 300}, 0.2),
        ("logistic", sparse.csc_array, {"n": 100, "p": 200, "density": 0.1}, 0.25),
    ],
)
def test_predictions_stay_within_two_per_cent_of_tiny_steps(family, form, size, level, alpha):
    X, y = data(family, **size)
    times, expected = tiny_steps(X, y, LOSSES[family], alpha, level)
    problem = GeneralizedLinear(form(X), y, LOSSES[family], intercept=False)
    assert gap(X, elastic_descent(problem, alpha, t_max=times[-1])(times), expected) < 0.02


@pytest.mark.parametrize("alpha", [0.5, 1.0])
@pytest.mark.parametrize(
    ("family", "model"), [("logistic", sm.families.Binomial), ("poisson", sm.families.Poisson)]
)
def test_a_kept_hessian_leaves_the_path_and_its_end(family, model, alpha):
    """The data are tall enough for one. A loss in NumPy forms every Hessian afresh."""
    X, y = data(family, n=4500, p=50)
    problem = GeneralizedLinear(X, y, LOSSES[family])
    path = elastic_descent(problem, alpha)
    fresh = elastic_descent(GeneralizedLinear(X, y, in_numpy(LOSSES[family])), alpha, tol=1e-3)
    assert gap(X, path(fresh.times), fresh.coefs) < 0.02
    fit = sm.GLM(y, sm.add_constant(X), model()).fit(tol=1e-12).params
    assert_close(np.append(problem.unpenalized(path.coefs[-1]), path.coefs[-1]), fit, 1e-6)


@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_no_variable_is_left_above_the_threshold(alpha):
    path = elastic_descent(weighted_problem("logistic", n=80, p=1200), alpha, tol=0.1)
    sizes = np.abs(path.gradient(path.times[:-1]))
    resting = np.where(path.coefs[1:] == 0, sizes, 0.0).max(axis=1)
    assert (resting <= (alpha + 0.03) * path.largest_gradients[:-1]).all()


def test_a_subclass_is_followed_and_not_its_parent():
    class Doubled(losses.Poisson):
        def value(self, y, prediction):
            return super().value(2 * y, prediction)

        def gradient(self, y, prediction):
            return super().gradient(2 * y, prediction)

    X, y = data("poisson")
    path = elastic_descent(GeneralizedLinear(X, y, Doubled(), intercept=False), 0.5)
    assert_close(path.coefs[-1], sm.GLM(2 * y, X, sm.families.Poisson()).fit().params, 1e-6)


@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_rows_of_a_separable_class_keep_their_curvature(alpha):
    X, y = data("logistic", p=4)
    y[X[:, 3] > 1] = 2
    path = elastic_descent(GeneralizedLinear(X, y, losses.Multinomial()), alpha, tol=1e-6)
    assert path.stop_reason == "converged"
    assert path.n_steps < 600


@pytest.mark.parametrize("alpha", [0.3, 1.0])
@pytest.mark.parametrize("family", LOSSES)
def test_a_working_set_gives_the_path_of_all_variables(family, alpha):
    """Columns of zeros change nothing, but make the problem too wide to be solved whole."""
    X, y = data(family, p=20)
    path, padded = (
        elastic_descent(GeneralizedLinear(design, y, LOSSES[family]), alpha, tol=0.01)
        for design in (X, np.pad(X, [(0, 0), (0, 80)]))
    )
    times = np.linspace(0, min(path.times[-1], padded.times[-1]), 20)
    assert_close(padded(times).reshape(20, -1, 100)[..., :20].reshape(20, -1), path(times), 0.02)


@pytest.mark.parametrize("family", LOSSES)
def test_the_fraction_of_the_loss_is_that_of_numpy(family):
    problem = weighted_problem(family)
    coefs = np.linspace(-0.3, 0.3, problem.n_features)
    expected = problem.loss(coefs) / problem.loss(0 * coefs)
    assert loss_fraction(problem, coefs) == pytest.approx(expected, rel=1e-10)


def test_predictions_from_a_few_sparse_columns_are_those_of_all():
    X, y = data("logistic", n=400, p=300, density=0.2)
    slopes = np.zeros((4, 300))
    slopes[:, [3, 250]] = np.arange(8).reshape(4, 2)
    objective = objective_of(GeneralizedLinear(sparse.csc_array(X), y, LOSSES["logistic"]))
    assert_close(objective.predict(slopes), slopes @ X.T, 1e-12)
