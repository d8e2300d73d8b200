"""Penalty factors, scaling, the intercept, fixed steps and the limit on variables."""

from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_diabetes, load_wine

from egflow import (
    ElasticGradientClassifier,
    ElasticGradientClassifierCV,
    ElasticGradientRegressor,
    ElasticGradientRegressorCV,
    LeastSquares,
    PathWarning,
    elastic_descent,
)
from egflow.estimators import EmptyModelWarning, EndOfPathWarning
from tests.estimators.data import fit

close = np.testing.assert_allclose


def data(family="squared", n=80, p=5):
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    signal = Z[:, :4] @ [0.8, -0.6, 0.4, 0.3]
    noisy = signal + rng.logistic(size=n)
    targets = {"poisson": rng.poisson(np.exp(signal)), "logistic": noisy > 0}
    targets["multinomial"] = np.digitize(noisy, [-0.7, 0.7])
    return (Z + 0.5) * rng.uniform(0.5, 4, p), targets.get(family, noisy + 2)


def estimator(family, **settings):
    if family in ("logistic", "multinomial"):
        return ElasticGradientClassifier(**settings)
    return ElasticGradientRegressor(loss=family, **settings)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", ["squared", "poisson", "multinomial"])
def test_penalty_factors_divide_the_standardised_columns(family, form):
    (X, y), factors = data(family), np.array([4, 1, 0.5, 2, 1])
    divisors = X.std(axis=0) * factors
    weighted = estimator(family, t=0.8, penalty_factors=factors).fit(form(X), y)
    rescaled = estimator(family, t=0.8, standardize=False).fit(form(X / divisors), y)
    close(weighted.coef_, rescaled.coef_ / divisors, atol=1e-6)
    assert np.abs(weighted.coef_ - estimator(family, t=0.8).fit(X, y).coef_).max() > 0.01


@pytest.mark.parametrize("shape", [(80, 5), (20, 300)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("intercept", [True, False])
def test_unstandardised_fixed_steps_are_the_papers_iteration(shape, form, intercept):
    X, y = data("squared", *shape)
    settings = {"fit_intercept": intercept, "standardize": False, "step": 0.01, "momentum": 0.5}
    model = ElasticGradientRegressor(0.9, t=0.1, **settings).fit(form(X), y)
    A, b = (X - X.mean(axis=0), y - y.mean()) if intercept else (X, y)
    x_unit, y_unit = np.sqrt(np.mean(A**2, axis=0).max()), np.sqrt(np.mean(b**2))
    coefs = move = np.zeros(shape[1])
    for _ in range(10):
        pull = (b / y_unit - A @ coefs / x_unit) @ A / x_unit / len(b)
        moving = np.abs(pull) >= 0.9 * np.abs(pull).max()
        move = 0.5 * move + 0.01 * moving * (0.9 * np.sign(pull) + 0.1 * pull)
        coefs = coefs + move
    close(model.coef_, coefs * y_unit / x_unit, atol=1e-10)


@pytest.mark.parametrize("family", ["squared", "logistic"])
def test_factors_of_zero_and_infinity_include_and_exclude(family):
    X, y = data(family)
    frame = pd.DataFrame(X, columns=list("abcde"))
    model = estimator(family, t=0.2, penalty_factors={"e": 0, "a": np.inf}).fit(frame, y)
    right = estimator(family, t=0.2, always_include=[-1]).fit(X[:, 1:], y)
    close(np.ravel(model.coef_), np.append(0, right.coef_), atol=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("family", ["squared", "poisson", "logistic"])
@pytest.mark.parametrize("more", [{}, {"always_include": [1]}, {"unpenalized_refit": True}])
def test_the_path_without_an_intercept_ends_at_that_fit(family, form, more):
    X, y = data(family)
    X[:, 4], weights = 2.0, np.arange(len(y)) % 3 + 1.0
    X = X if more else X[:, :4]
    glm = {"poisson": sm.families.Poisson(), "logistic": sm.families.Binomial()}.get(family)
    model = estimator(family, fit_intercept=False, **more).fit(form(X), y, weights)
    close(np.ravel(model.coef_), sm.GLM(1.0 * y, X, glm, freq_weights=weights).fit().params, 1e-4)
    assert model.intercept_ == 0


def test_columns_of_small_scale_are_fitted_to_the_end():
    X, y = data()
    X *= [1e3, 1, 1, 1e-3, 1]
    model = ElasticGradientRegressor(standardize=False).fit(X, y)
    close(model.coef_, sm.OLS(y, sm.add_constant(X)).fit().params[1:], 1e-4)


def test_momentum_gives_smaller_models_when_columns_outnumber_rows():
    """The paper's step and γ, and its two correlated blocks, of which the first bears on y.

    On these data the paper's step oscillates at some α, and that is reported.
    """
    sizes, scores = np.zeros((2, 2))

    def search(seed):
        rng = np.random.default_rng(seed)
        X = 0.55 * rng.normal(size=(100, 200)) + 0.55 * rng.normal(size=(100, 1))
        X += 0.63 * np.repeat(rng.normal(size=(100, 2)), 100, axis=1)
        y = X[:, :100] @ rng.normal(2, 1, 100) + 10 * rng.normal(size=100)
        for at, momentum in enumerate([0.0, 0.5]):
            model = fit(ElasticGradientRegressorCV(step=0.01, momentum=momentum, tol=1e-3), X, y)
            sizes[at] += np.count_nonzero(model.coef_) / 8
            scores[at] += model.cv_score_ / 8

    for seed in range(8):
        with pytest.warns(PathWarning, match="step=0.01 is too long"):
            search(seed)
    assert sizes[1] < 0.8 * sizes[0]
    assert scores.min() > 0.95


@pytest.mark.parametrize("family", ["squared", "logistic"])
@pytest.mark.parametrize(("step", "t"), [(50.0, None), (0.5, None), (0.5, 20.0)])
def test_a_step_that_is_too_long_is_reported(family, step, t):
    empty = pytest.warns(EmptyModelWarning, match="first step") if step == 50 else nullcontext()
    with pytest.warns(PathWarning, match="step"), empty:
        estimator(family, alpha=0.9, step=step, t=t).fit(*data(family))


def test_a_search_that_cannot_reach_most_columns_is_reported():
    with pytest.warns(UserWarning, match="thousand times weaker"):
        ElasticGradientRegressorCV([0.5], penalty_factors={0: 1e-7}).fit(*data())


def test_momentum_without_a_fixed_step_is_reported():
    with pytest.warns(UserWarning, match="Give step as well"):
        ElasticGradientRegressor(momentum=0.5).fit(*data())


@pytest.mark.parametrize("solver", ["descent", "flow"])
@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("limit", [1, 3])
def test_variables_that_enter_together_fill_the_limit(solver, alpha, limit):
    X, y = load_diabetes(return_X_y=True)
    X = np.column_stack([X, X[:, 2], -X[:, 2], 3 * X[:, 2]])  # copies of the strongest
    model = ElasticGradientRegressor(alpha, solver=solver, max_features=limit).fit(X, y)
    used = np.flatnonzero(model.coef_)
    assert np.linalg.matrix_rank(X[:, used]) == len(used) == limit
    close(model.coef_[used], sm.OLS(y, sm.add_constant(X[:, used])).fit().params[1:], 1e-5)
    assert model.score(X, y) > {1: 0.34, 3: 0.47}[limit]
    assert model.stop_reason_ == "max_features"


def test_a_path_that_got_far_enough_ends_at_the_limit():
    X, y = load_diabetes(return_X_y=True)
    path = elastic_descent(LeastSquares.standardized(X, y / y.std()), 0.9, max_features=3)
    model = ElasticGradientRegressor(0.9, max_features=3).fit(X, y)
    close(model.coef_ * X.std(axis=0) / y.std(), path.coefs[-1], atol=1e-6)


@pytest.mark.parametrize("load", [load_breast_cancer, load_wine])
def test_a_limited_classifier_is_useful_and_can_be_fitted_again(load):
    X, y = load(return_X_y=True)
    with pytest.warns(EndOfPathWarning, match="max_features"):
        model = ElasticGradientClassifierCV([0.2], cv=3, max_features=3, tol=0.01).fit(X, y)
    assert model.coef_.any(axis=0).sum() == 3
    assert model.score(X, y) > 0.9
    again = ElasticGradientClassifier(0.2, t=model.t_, max_features=3).fit(X, y)
    close(again.coef_, model.coef_, 1e-6)


@pytest.mark.parametrize("mask", [[0, 0, 0, 1, 0], np.eye(5)[3], np.eye(5, dtype=np.uint8)[3]])
def test_zeros_and_ones_for_every_column_are_a_mask(mask):
    model = ElasticGradientRegressor(t=0, always_include=mask).fit(*data())
    assert np.flatnonzero(model.coef_).tolist() == [3]


@pytest.mark.parametrize(("items", "p"), [([0, 1], 2), ([0, 0, 1], 5)])
def test_zeros_and_ones_that_are_read_as_indices_are_reported(items, p):
    X, y = data()
    with pytest.warns(UserWarning, match=r"always_include .* indices \[0, 1\]"):
        ElasticGradientRegressor(always_include=items).fit(X[:, :p], y)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"solver": "flow", "positive": True}, "flow.* cannot take positive"),
        ({"solver": "flow", "step": 0.01}, "flow.* cannot take a fixed step"),
        ({"positive": True, "always_include": [1]}, "column 1 is unpenalised"),
        ({"lower_bounds": 1, "upper_bounds": {2: 0}}, "above upper_bounds for column 2"),
        ({"positive": True, "upper_bounds": -1}, "but positive"),
        ({"lower_bounds": np.inf}, "lower_bounds is .inf"),
        ({"lower_bounds": [0, 1]}, r"lower_bounds has shape \(2,\), for 5"),
        ({"upper_bounds": {"a": 1}}, "upper_bounds has 'a'"),
        ({"upper_bounds": "1"}, "upper_bounds must be a number"),
        ({"lower_bounds": 1, "max_features": 2}, "5 variables are in every model"),
        ({"lower_bounds": 1, "penalty_factors": {0: np.inf}}, "keeps it from 0"),
        ({"penalty_factors": -1}, "must not be negative"),
        ({"penalty_factors": np.nan}, "penalty_factors is NaN"),
        ({"penalty_factors": np.inf, "always_include": 0}, "excludes it"),
        ({"fit_intercept": "no"}, "fit_intercept must be a bool"),
        ({"step": 0}, "step must be positive"),
        ({"momentum": 1}, "momentum must lie"),
    ],
)
def test_refusals_name_their_cause(settings, message):
    with pytest.raises(ValueError, match=message):
        ElasticGradientRegressor(**settings).fit(*data())
