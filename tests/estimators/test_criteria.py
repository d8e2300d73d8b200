"""The choice of α and t by an information criterion."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.linear_model import LassoLarsIC

from egflow import ElasticGradientRegressor, ElasticGradientRegressorIC, PathWarning, plot
from egflow.estimators import EmptyModelWarning, EndOfPathWarning, FoldMoments


def data(n=40, p=8):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(n, p)) + 0.5 * rng.normal(size=(n, 1))
    return X, 7 + X[:, :2] @ [3.0, -2.0] + 2 * rng.normal(size=n)


def fit(X, y, *weights, alphas=(0.5, 0.9), **options):
    return ElasticGradientRegressorIC(alphas, **options).fit(X, y, *weights)


@pytest.mark.parametrize("shape", [(40, 8), (20, 30)])
def test_aicc_is_that_of_the_predictions(shape):
    (X, y), n = data(*shape), shape[0]
    model = fit(X, y)
    error, k = np.mean((y - model.predict(X)) ** 2), model.df_ + 1
    aicc = n * np.log(2 * np.pi * error) + n + 2 * k + 2 * k * (k + 1) / (n - k - 1)
    assert model.criterion_value_ == pytest.approx(aicc)
    assert model.criterion_value_ == np.nanmin(model.criterion_curves_.values)
    plain = ElasticGradientRegressor(model.alpha_, t=model.t_, solver="flow").fit(X, y)
    assert model.coef_ == pytest.approx(plain.coef_, abs=1e-7)


@pytest.mark.parametrize(("criterion", "cost"), [("aic", 2), ("bic", np.log(40))])
def test_on_orthogonal_columns_coordinate_flow_has_the_criterion_of_the_lasso(criterion, cost):
    X, y = data()
    X = np.linalg.qr(X - X.mean(axis=0))[0]
    model = fit(X, y, alphas=[1.0], criterion=criterion)
    lasso = LassoLarsIC(criterion).fit(X, y)
    assert model.noise_variance_ == pytest.approx(lasso.noise_variance_)
    assert model.df_ == pytest.approx(1 + np.count_nonzero(model.coef_))
    # The lasso's ends are ours, but it does not count the intercept.
    ends = model.criterion_curves_.values[0, [0, -1]]
    assert ends == pytest.approx(lasso.criterion_[[0, -1]] + cost)


def test_weights_copies_sparse_rows_and_moments_agree():
    (X, y), weights = data(), np.arange(40) % 3
    copies = fit(X.repeat(weights, axis=0), y.repeat(weights))
    moments = FoldMoments().add(X, y, weights)
    streamed = ElasticGradientRegressorIC((0.5, 0.9)).fit_moments(moments)
    for model in fit(X, y, weights), fit(sparse.csr_array(X), y, weights), streamed:
        assert model.coef_ == pytest.approx(copies.coef_)
        assert model.criterion_value_ == pytest.approx(copies.criterion_value_)


def test_unpenalised_terms_count_by_their_rank():
    X, y = data()
    model = fit(np.column_stack([X, X[:, 7]]), y, always_include=[6, 7, 8])
    assert model.criterion_curves_.df[0, [0, -1]] == pytest.approx([3, 9], abs=0.01)
    assert fit(X, y - 7, fit_intercept=False).criterion_curves_.df[0, 0] == 0


def test_wide_paths_stop_after_their_minimum():
    curves = fit(*data(20, 30)).criterion_curves_
    assert np.isnan(curves.values[:, curves.levels < 1e-3]).all()
    assert (np.nanargmin(curves.values, axis=1) < np.isnan(curves.values).argmax(axis=1) - 2).all()


def test_an_alpha_that_moves_too_many_variables_is_reported():
    X, y = data(20, 600)
    with pytest.warns(UserWarning, match="alpha = 0.01 the search ends early: over 300"):
        model = fit(X, y + 20 * X[:, 0], alphas=[0.01, 1.0])
    assert model.alpha_ == 1


def test_wide_data_need_the_noise_for_bic():
    X, y = data(20, 30)
    with pytest.raises(ValueError, match=r"too few rows\. Give noise_variance"):
        fit(X, y, criterion="bic")
    model = fit(X, y, criterion="bic", noise_variance=4.0)
    deviance = 20 * np.log(8 * np.pi) + np.sum((y - model.predict(X)) ** 2) / 4
    assert model.criterion_value_ == pytest.approx(deviance + np.log(20) * model.df_)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"loss": "huber"}, "squared loss, not 'huber'"),
        ({"positive": True}, "cannot take positive"),
        ({"lower_bounds": -1}, "cannot take lower_bounds"),
        ({"upper_bounds": np.ones(8)}, "cannot take upper_bounds"),
        ({"step": 0.01}, "cannot take step"),
        ({"criterion": "gcv"}, "criterion must be"),
        ({"criterion": "aic", "noise_variance": 0}, "noise_variance must be positive"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        fit(*data(), **options)


def test_weights_that_sum_to_one_are_too_few_rows():
    with pytest.raises(ValueError, match="as often as its weight"):
        fit(*data(), np.full(40, 1 / 40))


def test_degenerate_targets_are_reported():
    X, y = data()
    with pytest.warns(EmptyModelWarning, match="y is constant"):
        assert fit(X, 0 * y + 3).intercept_ == 3
    with pytest.warns(EndOfPathWarning):
        assert fit(X, X @ np.arange(8)).coef_ == pytest.approx(np.arange(8), abs=0.01)
    with pytest.raises(ValueError, match="fits y exactly"):
        fit(X, X @ np.arange(8), criterion="aic")
    with pytest.warns(EndOfPathWarning, match="max_features"):
        assert np.count_nonzero(fit(X, y, alphas=[0.9], max_features=1).coef_) == 1


def test_a_tie_before_the_chosen_point_is_reported():
    X, _ = data()
    basis = np.linalg.qr(X - X.mean(axis=0))[0]
    with pytest.warns(PathWarning, match="in doubt"):
        fit(basis[:, :5], basis @ [9, 3, 3, 0.2, 0.1, 1, 1, 1], alphas=[0.5])


def test_the_plot_shows_each_curve_and_the_choice():
    from matplotlib.figure import Figure

    model = fit(*data())
    *curves, dot = plot.criterion_curves(model, ax=Figure().subplots()).lines
    np.testing.assert_array_equal([c.get_ydata() for c in curves], model.criterion_curves_.values)
    assert dot.get_xydata().tolist() == [[model.level_, model.criterion_value_]]
