"""Fill values, far cells and extreme weights: the right fit, or a warning that names the cause."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, sparse

from egflow import (
    ElasticGradientClassifier,
    ElasticGradientClassifierCV,
    ElasticGradientRegressor,
    GeneralizedLinear,
    elastic_descent,
    losses,
)
from egflow.estimators import EndOfPathWarning

PSEUDO_HUBER = losses.Custom(
    lambda y, f: np.hypot(1, f - y) - 1, lambda y, f: (f - y) / np.hypot(1, f - y)
)


def sample():
    rng = np.random.default_rng(4)
    X = rng.normal(size=(150, 4))
    signal = X @ [1, -1, 0.5, 0]
    return X, signal, signal + rng.normal(size=150), signal + rng.logistic(size=150)


@pytest.mark.parametrize("options", [{}, {"t": 0.5}, {"t": 0.5, "step": 0.01}], ids=str)
@pytest.mark.parametrize("loss", ["huber", PSEUDO_HUBER], ids=["huber", "own"])
@pytest.mark.parametrize("fill", [1e13, 1e30, -9.97e36])
def test_a_robust_fit_does_not_depend_on_how_far_out_an_outlier_lies(fill, loss, options):
    X, _, y, _ = sample()
    near, far = (
        ElasticGradientRegressor(loss=loss, **options).fit(X, np.append([value] * 3, y[3:]))
        for value in (np.sign(fill) * 1e5, fill)
    )
    assert_allclose(far.coef_, near.coef_, atol=1e-6)
    assert far.intercept_ == pytest.approx(near.intercept_, abs=1e-6)


def test_a_fill_value_among_mostly_equal_targets_leaves_the_threshold():
    X, _, y, _ = sample()
    near, far = (
        ElasticGradientRegressor(loss="huber").fit(X, np.append(value, np.maximum(y[1:] - 0.5, 0)))
        for value in (1e3, 1e30)
    )
    assert far.loss_.delta == near.loss_.delta < 2
    assert_allclose(far.coef_, near.coef_, atol=1e-6)


def test_the_path_of_a_problem_does_not_depend_on_a_fill_value():
    X, _, y, _ = sample()
    near, far = (
        elastic_descent(GeneralizedLinear(X, np.append(value, y[1:]), losses.Huber(1.0)), 0.5)
        for value in (1e3, 1e30)
    )
    assert_allclose(far(near.times), near.coefs, atol=1e-6)


@pytest.mark.parametrize("case", ["plain", "exact", "heavy row", "heavier row"])
def test_huber_ends_at_the_minimum_in_a_few_hundred_steps(case):
    X, signal, y, _ = sample()
    weights = np.ones(150)
    weights[5] = {"heavy row": 1e8, "heavier row": 1e15}.get(case, 1.0)
    if case == "exact":
        y = signal + 10 * (np.arange(150) < 8)
    model = ElasticGradientRegressor(loss="huber").fit(X, y, sample_weight=weights)
    residuals = np.clip(y - model.predict(X), -model.loss_.delta, model.loss_.delta)
    # The intercept fits the heavy row, so the others are regressed through that point.
    assert np.abs((X - X[5]).T @ residuals).max() < 1e-3 * model.loss_.delta
    problem = GeneralizedLinear(X - X[5], y - y[5], model.loss_, weights)
    assert elastic_descent(problem, 0.5, tol=1e-6).n_steps < 500


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize("cell", [1e6, 1e12, 1e30])
def test_a_far_cell_is_named_and_is_not_taken_for_separation(cell, form):
    X, _, _, latent = sample()
    labels = latent > 0
    row = np.flatnonzero(labels)[0]
    right = sm.Logit(np.delete(labels, row), sm.add_constant(np.delete(X, row, 0))).fit(disp=0)
    X[row, 0] = cell
    design = pd.DataFrame(X, columns=list("abcd")) if form is pd.DataFrame else form(X)
    with pytest.warns(UserWarning, match=r"A cell of 1e\+\d+ in column (0|'a')") as caught:
        model = ElasticGradientClassifier().fit(design, labels)
    assert (len(caught), model.stop_reason_) == (1, "converged")
    if cell == 1e6:
        assert_allclose(model.coef_[0], right.params[1:], atol=0.02)


def test_a_search_and_least_squares_name_a_far_cell_too():
    X, _, y, latent = sample()
    X[7, 2] = -1e12
    fits = (ElasticGradientClassifierCV([0.5]), latent > 0), (ElasticGradientRegressor(), y)
    for model, target in fits:
        with warnings.catch_warnings(record=True, action="always") as caught:
            model.fit(X, target)
        assert sum("A cell of -1e+12 in column 2" in str(w.message) for w in caught) == 1


def test_indicators_counts_and_large_units_are_not_extreme():
    X, _, y, _ = sample()
    rare, counts = np.arange(150) == 3, np.round(np.exp(2 * X[:, 0]))
    design = np.column_stack([rare, 1e9 * rare, counts, 1e9 + X[:, 1], 1e-9 * X[:, 2]])
    for form in (np.asarray, sparse.csc_array):
        assert ElasticGradientRegressor().fit(form(design), y).stop_reason_ == "converged"


@pytest.mark.parametrize("weight", [1e7, 1e12])
def test_very_unequal_classes_get_their_minimum(weight):
    X, _, _, latent = sample()
    labels, design = latent > 0, sm.add_constant(X)
    model = ElasticGradientClassifier(class_weight={False: weight, True: 1}).fit(X, labels)
    signs, weights = 2.0 * labels - 1, np.where(labels, 1.0, weight)
    best = optimize.minimize(
        lambda b: weights @ np.logaddexp(0, -signs * (design @ b)), [-np.log(weight), 0, 0, 0, 0]
    )
    assert_allclose(model.coef_[0], best.x[1:], atol=1e-4)


def test_a_class_with_next_to_no_weight_is_named_and_is_not_separable():
    X, _, _, latent = sample()
    model = ElasticGradientClassifier(class_weight={"a": 1e-12})
    with pytest.warns(UserWarning, match="Class 'a' has only") as caught:
        model.fit(X, np.array(list("abc"))[np.digitize(latent, [-1, 1])])
    assert (len(caught), model.stop_reason_) == (1, "converged")


@pytest.mark.parametrize("weight", [1e-9, 1.0, 1e9])
def test_true_separation_is_found_whatever_the_weights(weight):
    X, _, _, latent = sample()
    labels = latent > 0
    X[:, 3] = labels & (np.arange(150) < 20)
    with pytest.warns(EndOfPathWarning, match="separable"):
        ElasticGradientClassifier(class_weight={True: weight}).fit(X, labels)
