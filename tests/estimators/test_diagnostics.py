"""The one-standard-error rule among outliers, the score, and the warnings of a choice."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.model_selection import KFold

from egflow.estimators import EmptyModelWarning, EndOfPathWarning
from tests.estimators.data import FAMILIES, chosen, fit, make_data


@pytest.mark.parametrize("relax", [False, True])
@pytest.mark.parametrize("size", [500, 1e6])
def test_outliers_do_not_widen_the_one_standard_error_rule(size, relax):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, 8))
    signal = X[:, :3] @ [3, -2, 1.5]
    y = signal + rng.normal(size=200)
    y[rng.choice(200, 10, replace=False)] += rng.choice([-size, size], 10)
    model = fit(chosen("huber", alphas=[0.5], cv=5, rule="1se", relax=relax), X, y)
    assert model.score(X, signal) > 0.85


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", ["squared", "poisson", "logistic", "multinomial"])
def test_the_score_is_measured_from_the_intercept_whatever_is_included(family, form):
    X, y = make_data(family)
    options, weights = {"alphas": [0.8], "cv": KFold(3), "tol": 0.3}, 1 + np.arange(90) % 2
    null = fit(chosen(family, **options), form(X), y, weights).cv_curves_.mean[0, 0]
    model = fit(chosen(family, always_include=[0], **options), form(X), y, weights)
    assert model.cv_score_ == pytest.approx(1 - model.cv_loss_ / null, abs=1e-4)
    assert model.cv_curves_.mean[0, 0] < 0.99 * null


@pytest.mark.parametrize("family", ["squared", "poisson"])
def test_a_loss_that_still_falls_at_the_end_blames_tol(family):
    with pytest.warns(EndOfPathWarning, match="still falling.* tol "):
        chosen(family, tol=0.3).fit(*make_data(family))


@pytest.mark.parametrize("family", FAMILIES)
def test_an_empty_model_says_why(family):
    X, y = make_data(family)
    with pytest.warns(EmptyModelWarning, match="validates better than the intercept"):
        model = fit(chosen(family, tol=0.3), X, y, X_val=2 * X.mean(axis=0) - X, y_val=y)
    assert not model.coef_.any()


def test_a_path_that_cannot_move_says_why():
    with pytest.warns(EmptyModelWarning, match="y is constant"):
        fit(chosen("squared", relax=True), make_data()[0], np.ones(90))


def test_a_rule_that_empties_the_model_is_named():
    X, y = make_data()
    null, noise = np.tile(X.mean(axis=0), (20, 1)), np.linspace(-1, 1, 20)
    null[:2, 0] += 0.05 * X[:, 0].std()
    noise[:2] = 3, -1  # one row is for the first variable, and one against
    with pytest.warns(EmptyModelWarning, match='rule="1se"'):
        fit(chosen("squared", rule="1se", tol=0.7), X, y, X_val=null, y_val=y.mean() + noise)


def test_the_score_is_measured_from_the_intercept_where_bounds_exclude_zero():
    X, y = make_data()
    null = fit(chosen("squared"), X, y).cv_curves_.mean[0, 0]
    model = fit(chosen("squared", lower_bounds=[0.05] + [-np.inf] * 5), X, y)
    assert model.cv_score_ == pytest.approx(1 - model.cv_loss_ / null)
    assert model.cv_curves_.mean[0, 0] < 0.9 * null


def test_a_high_tol_is_never_called_close_to_the_unpenalised_fit():
    with pytest.warns(EndOfPathWarning, match="is least at level 0.02. A lower tol"):
        chosen("squared", tol=0.02).fit(*make_data(n=5000, p=3))
