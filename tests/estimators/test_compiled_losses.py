"""The compiled work on the built-in losses, against NumPy, tiny steps and statsmodels."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import sparse, special

from egflow import GeneralizedLinear, elastic_descent, losses
from egflow._kernels import row_losses
from egflow._kernels.jit import kernel
from egflow.descent import (
    _any_loss,
    _glm,
    _glm_hessians,
    _quadratic_models,
    loss_share,
    terms_along,
)
from egflow.problem import LinearObjective, objective_of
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


def elementary(exponents, fractions):
    for i in range(len(exponents)):
        exponents[i], fractions[i] = row_losses.exp(exponents[i]), row_losses.log1p(fractions[i])


def test_the_series_are_exact_to_rounding(monkeypatch):
    monkeypatch.setitem(globals(), "__package__", None)  # so that the kernel is not cached
    x, fractions = np.linspace(-700, 700, 4001) + 0.01, np.geomspace(1e-30, 1, 4001)
    exponentials, logarithms = x.copy(), fractions.copy()
    kernel(elementary)(exponentials, logarithms)
    assert (np.abs(exponentials / np.exp(x) - 1) <= 4e-16 * (2 + np.abs(x))).all()
    np.testing.assert_allclose(logarithms, np.log1p(fractions), rtol=1e-15)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", LOSSES)
def test_points_and_hessians_are_those_of_numpy(family, form, intercept, monkeypatch):
    general = objective_of(weighted_problem(family, form, intercept, density=0.5))
    coefs = np.random.default_rng(5).standard_normal(len(general.start.coefs)) / 3
    expected, chosen = general.evaluate(coefs, general.start), np.array([0, 2, 3, 7])
    along = np.linspace(0, 2, 5)[:, None] * coefs
    terms = general.terms_along(along)
    nudges = 1e-6 * np.eye(len(coefs))[chosen]
    moved = np.array([general.evaluate(coefs + nudge, expected).gradient for nudge in nudges])
    quotients = (moved - expected.gradient)[:, chosen] / 1e-6

    monkeypatch.delattr(LinearObjective, "_best_terms")  # falling back would prove nothing
    fast = _glm.compiled(general)
    point = fast.evaluate(coefs, fast.start)
    assert point.loss == pytest.approx(expected.loss, rel=1e-12)
    assert_close(point.gradient, expected.gradient, 1e-10)
    hessian = fast.hessian(point, chosen)
    assert_close(hessian.dense(), quotients, 0.01 if general.classes else 1e-4)
    assert_close(hessian.diagonal, hessian.dense().diagonal(), 1e-12)
    if intercept:
        found = terms_along(general, along, 0.0)
        if general.classes:
            found, terms = found - found[:, :1], terms - terms[:, :1]
        assert_close(found, terms, 1e-10)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", LOSSES)
def test_the_path_is_that_of_numpy_and_of_uncompiled_kernels(family, form, monkeypatch):
    problem = weighted_problem(family, form, p=5)
    path = elastic_descent(problem, 0.5, tol=0.1)
    times = np.linspace(0, path.times[-1], 20)
    for module in _glm, _glm_hessians:
        for name, part in list(vars(module).items()):
            if hasattr(part, "_function"):
                monkeypatch.setattr(module, name, part._function)
    assert_close(elastic_descent(problem, 0.5, tol=0.1)(times), path(times), 1e-8)
    monkeypatch.setattr(_any_loss, "compiled", lambda objective, alpha: objective)
    assert_close(elastic_descent(problem, 0.5, tol=0.1)(times), path(times), 0.01)


def tiny_steps(X, y, loss, alpha, level):
    """Algorithm 1, with steps that change the gradient by about half a per cent."""
    y = np.asfortranarray(loss.check_target(y))
    coefs, time, step, knots = np.zeros(y.shape[1:] + X.shape[1:]), 0.0, 1e-4, []
    gradient = loss.gradient(y, (coefs @ X.T).T).T @ X / len(X)
    end = level * np.abs(gradient).max()
    while (top := np.abs(gradient).max()) > end:
        push = alpha * np.sign(gradient) + (1 - alpha) * gradient
        coefs, time = coefs - step * (np.abs(gradient) >= alpha * top) * push, time + step
        before, gradient = gradient, loss.gradient(y, (coefs @ X.T).T).T @ X / len(X)
        step *= 1.01 if np.abs(gradient - before).max() < 0.005 * top else 0.97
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
def test_a_kept_hessian_leaves_the_path_and_its_end(family, model, alpha, monkeypatch):
    X, y = data(family, n=1500, p=20)
    problem = GeneralizedLinear(X, y, LOSSES[family])
    fresh, verdicts = elastic_descent(problem, alpha), []
    update = _glm_hessians.Hessians._update
    monkeypatch.setattr(_glm_hessians, "_COSTLY", 0)
    monkeypatch.setattr(
        _glm_hessians.Hessians, "_update", lambda *a: verdicts.append(update(*a)) or verdicts[-1]
    )
    path = elastic_descent(problem, alpha)
    assert any(verdicts)
    assert gap(X, path(fresh.times), fresh.coefs) < 0.02
    fit = sm.GLM(y, sm.add_constant(X), model()).fit(tol=1e-12).params
    assert_close(np.append(problem.unpenalized(path.coefs[-1]), path.coefs[-1]), fit, 1e-6)


@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_no_variable_is_left_above_the_threshold(alpha):
    path = elastic_descent(weighted_problem("logistic", n=80, p=1200), alpha, tol=0.1)
    pulls = np.abs(path.gradient(path.times[:-1]))
    resting = np.where(path.coefs[1:] == 0, pulls, 0.0).max(axis=1)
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
def test_choosing_variables_gives_the_path_of_all(family, alpha, monkeypatch):
    problem = weighted_problem(family, p=20)
    path = elastic_descent(problem, alpha, tol=0.01)
    times = np.linspace(0, path.times[-1], 20)
    monkeypatch.setattr(_quadratic_models, "_FEW_VARIABLES", 0)
    assert_close(elastic_descent(problem, alpha, tol=0.01)(times), path(times), 0.02)


@pytest.mark.parametrize("family", LOSSES)
def test_the_share_of_the_loss_is_that_of_numpy(family):
    problem = weighted_problem(family)
    coefs = np.linspace(-0.3, 0.3, problem.n_features)
    expected = problem.loss(coefs) / problem.loss(0 * coefs)
    assert loss_share(problem, coefs) == pytest.approx(expected, rel=1e-10)


def test_predictions_from_a_few_sparse_columns_are_those_of_all():
    X, y = data("logistic", n=400, p=300, density=0.2)
    slopes = np.zeros((4, 300))
    slopes[:, [3, 250]] = np.arange(8).reshape(4, 2)
    objective = objective_of(GeneralizedLinear(sparse.csc_array(X), y, LOSSES["logistic"]))
    assert_close(objective.predict(slopes), slopes @ X.T, 1e-12)
