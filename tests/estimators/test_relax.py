"""Blending with the unpenalised refit, and choosing the blend."""

import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import optimize, sparse
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold

from egflow import ElasticGradientRegressor, ElasticGradientRegressorCV, losses, plot
from egflow.estimators import EndOfPathWarning, FoldMoments
from tests.estimators.data import FAMILIES, assert_close, chosen, fit, fixed, make_data, output

GLM = {"squared": "Gaussian", "poisson": "Poisson", "logistic": "Binomial"}


def terms(model):
    return np.append(model.intercept_, model.coef_)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", GLM)
def test_a_blend_lies_between_the_path_and_the_refit(family, form):
    X, y = make_data(family, p=12)
    weights, options = 1 + np.arange(90) % 3, {"alpha": 0.9, "t": 0.4, "always_include": [7]}
    shrunk = terms(fixed(family, **options).fit(form(X), y, weights))
    used, refitted = shrunk != 0, np.zeros(13)
    kind = getattr(sm.families, GLM[family])()
    refitted[used] = sm.GLM(y, sm.add_constant(X)[:, used], kind, freq_weights=weights).fit().params
    assert 2 < used.sum() < 13
    for share in (0.25, 1):
        model = fixed(family, relax=share, **options).fit(form(X), y, weights)
        assert_close(terms(model), (1 - share) * shrunk + share * refitted, 1e-6)


def test_a_relaxed_variable_serves_every_class():
    X, y = make_data("multinomial", p=12)
    model = fixed("multinomial", alpha=0.9, t=0.4, relax=1).fit(X, y)
    used = model.coef_.any(axis=0)
    expected = LogisticRegression(C=np.inf, tol=1e-12, solver="newton-cg").fit(X[:, used], y)
    assert 0 < used.sum() < 12
    assert_close(model.coef_[:, used], expected.coef_, 1e-5)


def test_huber_relaxes_to_its_minimum():
    X, y = make_data("huber", p=12)
    model = ElasticGradientRegressor(0.9, t=0.4, loss=losses.Huber(0.3), relax=1).fit(X, y)
    gradient = np.abs(np.clip(y - model.predict(X), -0.3, 0.3) @ (X / X.std(axis=0))) / 90
    assert gradient[model.coef_ != 0].max() < 1e-6 < 1e-3 < gradient.max()


@pytest.mark.parametrize("option", ["relax", "unpenalized_refit"])
@pytest.mark.parametrize("shape", [(40, 12), (12, 40), (200, 150), (140, 300), (30, 2100)])
def test_a_refit_has_least_norm_despite_dependent_columns(shape, option):
    """The last shape has too many columns for a Cholesky factor."""
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal(shape), rng.standard_normal(shape[0])
    X[:, 2], X[:, 5] = X[:, 0], X[:, 1] - X[:, 4]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    X[:, 8] = 0.0
    model = ElasticGradientRegressor(0.0, t=1e-3, **{option: True}).fit(X, y)
    assert_close(model.coef_, np.linalg.lstsq(X, y - y.mean(), rcond=1e-10)[0])


@pytest.mark.parametrize("option", ["relax", "unpenalized_refit"])
@pytest.mark.parametrize(("family", "link"), [("huber", np.asarray), ("poisson", np.log)])
def test_other_losses_interpolate_wide_data_with_least_norm(family, link, option):
    X, y = make_data(family, 25, 40)
    X, y = (X - X.mean(axis=0)) / X.std(axis=0), y + 1
    model = fixed(family, alpha=0.0, t=0.05, **{option: True}).fit(X, y)
    assert_close(model.coef_, np.linalg.lstsq(X, link(y) - link(y).mean(), rcond=1e-10)[0], 1e-5)


@pytest.mark.parametrize("loss", [losses.Squared(), losses.Huber(1e6)])
def test_refits_along_a_path_are_bounded_least_squares(loss):
    X, y = make_data(n=120, p=10)
    X /= X.std(axis=0)
    options = {"lower_bounds": -0.1, "upper_bounds": 0.4}
    model = chosen(loss, relax=True, alphas=[0.5], tol=1e-3, scoring="neg_mean_squared_error")
    curves = fit(model.set_params(**options), X[:60], y[:60], X_val=X[60:], y_val=y[60:]).cv_curves_
    mean_X, mean_y = X[:60].mean(axis=0), y[:60].mean()
    for level in range(2, 60, 6):
        shrunk = fixed(loss, t=curves.times[0, level, 0], **options).fit(X[:60], y[:60])
        centred = (X - mean_X)[:, shrunk.coef_ != 0]
        right = optimize.lsq_linear(centred[:60], y[:60] - mean_y, (-0.1, 0.4), "trf", tol=1e-14).x
        expected = metrics.mean_squared_error(y[60:], mean_y + centred[60:] @ right)
        assert curves.blend_losses[-1, 0, level].mean() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("intercept", [False, True])
def test_the_refit_obeys_the_estimators_constraints(intercept):
    X, y = make_data(p=12)
    options = {"alpha": 0.3, "t": 0.6, "positive": True, "fit_intercept": intercept}
    used = fixed("squared", **options).fit(X, y).coef_ != 0
    expected = LinearRegression(positive=True, fit_intercept=intercept).fit(X[:, used], y)
    model = fixed("squared", relax=1, **options).fit(X, y)
    assert_close(np.append(model.intercept_, model.coef_[used]), terms(expected))


def test_the_rules_keep_the_smallest_model_within_their_margin():
    X, y = make_data(p=30)
    model = ElasticGradientRegressorCV(relax=True).fit(X, y)
    curves = model.cv_curves_
    means = curves.blend_losses.mean(axis=3)
    close = (means - means.min() <= curves.paired_errors).any(axis=0)
    least = np.unravel_index(means.argmin(), means.shape)[1:]
    sizes = [curves.sizes[point] for point in (curves.choose("1se"), curves.choose("min"), least)]
    assert sizes[0] <= sizes[1] == curves.sizes[close].min() < sizes[2]


@pytest.mark.parametrize("family", FAMILIES)
def test_the_chosen_blend_gives_the_model_again(family):
    X, y = make_data(family, p=12)
    model = fit(chosen(family, relax=True, alphas=[0.9], tol=0.1), X, y)
    again = fixed(family, alpha=model.alpha_, t=model.t_, relax=model.relax_).fit(X, y)
    curves = model.cv_curves_
    assert_close(terms(again), terms(model))
    assert curves.losses.shape == curves.blend_losses.shape[1:] == (1, 34, 3)
    assert np.array_equal(curves.losses, curves.blend_losses[round(4 * model.relax_)])
    assert curves.mean[curves.choose()] == model.cv_loss_


@pytest.mark.parametrize(
    ("family", "shape", "options"),
    [
        ("squared", (90, 8), {}),
        ("squared", (90, 8), {"solver": "flow", "max_features": 5}),
        ("squared", (60, 300), {"always_include": [9]}),
        ("poisson", (90, 8), {}),
        ("multinomial", (90, 8), {}),
    ],
)
def test_losses_and_paired_errors_are_those_of_single_fits(family, shape, options):
    X, y = make_data(family, *shape)
    model = fit(chosen(family, relax=True, alphas=[0.9], cv=KFold(3), tol=0.2, **options), X, y)
    curves = model.cv_curves_

    def row_losses(blend, level):
        for k, (train, test) in enumerate(KFold(3).split(X)):
            t = curves.times[0, level, k]
            single = fixed(family, alpha=0.9, t=t, relax=blend / 4, **options)
            predicted = output(single.fit(X[train], y[train]), X[test])
            if family == "multinomial":
                yield from -np.log(predicted[np.arange(len(test)), y[test]])
            elif family == "poisson":
                yield from sm.families.Poisson().resid_dev(y[test], predicted) ** 2
            else:
                yield from (predicted - y[test]) ** 2

    means = curves.blend_losses.mean(axis=3)[:, 0]
    best = np.fromiter(row_losses(*np.unravel_index(means.argmin(), means.shape)), float)
    other = np.fromiter(row_losses(1, 3), float)
    assert (best.mean(), other.mean()) == pytest.approx((means.min(), means[1, 3]), rel=1e-4)
    expected = (other - best).std(ddof=1) / np.sqrt(len(y))
    assert curves.paired_errors[1, 0, 3] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_paired_errors_of_many_weighted_rows_are_estimated_well(form):
    X, y = make_data(n=7000)
    weights = 1.0 + np.arange(5000) % 4
    model = fit(
        chosen("squared", relax=True, alphas=[0.9]),
        form(X[:2000]),
        y[:2000],
        X_val=form(X[2000:]),
        y_val=y[2000:],
        sample_weight_val=weights,
    )
    gaps = (y[2000:] - y[:2000].mean()) ** 2 - (y[2000:] - model.predict(X[2000:])) ** 2
    shares = weights / weights.sum()
    expected = np.linalg.norm(shares * (gaps - shares @ gaps))
    assert model.cv_curves_.paired_errors[0, 0, 0] == pytest.approx(expected, rel=0.2)
    error = metrics.mean_squared_error(y[2000:], model.predict(X[2000:]), sample_weight=weights)
    assert model.cv_loss_ == pytest.approx(error)


def test_relaxing_finds_the_true_variables_from_rows_and_from_moments():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 60))
    y = X[:, :4].sum(axis=1) + rng.standard_normal(200)
    plain, model = (ElasticGradientRegressorCV(relax=relax).fit(X, y) for relax in (False, True))
    moments = FoldMoments().add(X, y, folds=np.arange(200) // 40)
    streamed = ElasticGradientRegressorCV(relax=True, n_jobs=2).fit_moments(moments)
    assert np.flatnonzero(model.coef_).tolist() == [0, 1, 2, 3]
    assert streamed.coef_[:4].all()
    assert np.count_nonzero(streamed.coef_) < np.count_nonzero(plain.coef_)
    assert_close(streamed.cv_curves_.blend_losses, model.cv_curves_.blend_losses, 1e-3)
    assert (plain.relax_, plain.cv_curves_.alphas[-1], model.cv_curves_.alphas[-1]) == (0, 0.9, 1)


@pytest.mark.parametrize("family", ["squared", "logistic"])
def test_blends_that_interpolate_or_separate_a_fold_are_not_tried(family):
    X, y = make_data(family, 30, 80)
    X[:, 3] = y + 0.7 * y.std() * np.cos(np.arange(30))  # so that the model is not empty
    model = fit(chosen(family, relax=True, alphas=[0.5], tol=0.01, full_paths=True), X, y)
    assert np.isfinite(model.cv_curves_.blend_losses[0]).all()
    assert np.isinf(model.cv_curves_.blend_losses[1:, 0, -1]).all()
    assert np.isfinite(model.cv_loss_)


def test_a_separating_support_warns():
    X, _ = make_data(p=4)
    y = X[:, 0] > np.median(X[:, 0])
    with pytest.warns(EndOfPathWarning, match="separate the classes"):
        model = fixed("logistic", alpha=0.9, t=0.2, relax=0.5).fit(X, y)
    assert model.score(X, y) > 0.95


@pytest.mark.parametrize(
    ("make", "relax"), [(fixed, 1.5), (fixed, "yes"), (fixed, np.nan), (chosen, 0.5)]
)
def test_a_faulty_relax_is_refused(make, relax):
    with pytest.raises(ValueError, match="relax"):
        make("squared", relax=relax).fit(*make_data())


def test_the_pictures_show_the_blend():
    X, y = make_data(n=40, p=60)
    model = fit(chosen("squared", relax=True, alphas=[0.9, 1.0]), X, y)
    dots = plot.fitted_path(model, ax=Figure().subplots()).collections[-1].get_offsets()
    assert model.relax_ > 0
    assert_close(np.asarray(dots)[:, 1], (model.coef_ * X.std(axis=0))[model.coef_ != 0])
    ax = plot.validation_curves(model, ax=Figure().subplots())
    assert "not relaxed" in ax.get_legend_handles_labels()[1]
    assert ax.get_ylim()[0] < model.cv_loss_ < ax.get_ylim()[1] < np.inf
