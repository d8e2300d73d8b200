"""Each loss, run to the end, against the unpenalised fit of another library."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize, sparse

from egflow import ElasticGradientClassifier, ElasticGradientRegressor, PathWarning, losses
from tests.estimators.data import assert_close, make_data

ALPHAS = [0.0, 0.5, 1.0]


def terms(model):
    return np.append(model.intercept_, model.coef_)


@pytest.mark.parametrize("solver", ["descent", "flow"])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_squared(alpha, solver):
    X, y = make_data()
    model = ElasticGradientRegressor(alpha, solver=solver).fit(X, y)
    assert model.stop_reason_ == "converged"
    assert_close(terms(model), sm.OLS(y, sm.add_constant(X)).fit().params, 1e-6)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_logistic(alpha):
    X, y = make_data("logistic")
    expected = sm.Logit(y, sm.add_constant(X)).fit(disp=0, tol=1e-12).params
    assert_close(terms(ElasticGradientClassifier(alpha).fit(X, y)), expected, 1e-6)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_multinomial(alpha):
    X, y = make_data("multinomial")
    expected = sm.MNLogit(y, sm.add_constant(X)).fit(disp=0, tol=1e-12).params
    model = ElasticGradientClassifier(alpha).fit(X, y)
    by_class = np.column_stack([model.intercept_, model.coef_])
    assert_close((by_class[1:] - by_class[0]).T, expected, 1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_poisson_with_an_offset_and_weights(alpha, form):
    X, y = make_data("poisson")
    offset, weights = np.random.default_rng(1).uniform(0.1, 2, (2, len(y)))
    family = sm.families.Poisson()
    expected = sm.GLM(y, sm.add_constant(X), family, offset=offset, var_weights=weights).fit()
    model = ElasticGradientRegressor(alpha, loss="poisson").fit(form(X), y, weights, offset=offset)
    assert_close(terms(model), expected.params, 1e-6)
    assert_close(model.predict(X, offset=offset), expected.mu, 1e-6)
    with pytest.warns(UserWarning, match="fitted with an offset"):
        assert model.score(X, y, offset=offset) != model.score(X, y)


@pytest.mark.parametrize("loss", ["huber", losses.Huber(0.05)])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_huber(alpha, loss):
    X, y = make_data("huber")
    model, design = ElasticGradientRegressor(alpha, loss=loss).fit(X, y), sm.add_constant(X)
    expected = optimize.least_squares(
        lambda b: design @ b - y,
        np.zeros(7),
        lambda b: design.copy(),  # older SciPy scales it in place
        loss="huber",
        f_scale=model.loss_.delta,
        ftol=1e-15,
        xtol=1e-15,
        gtol=1e-15,
        max_nfev=10**4,
    )
    assert_close(terms(model), expected.x, 1e-6)


def test_the_default_huber_fit_ignores_how_far_out_an_outlier_is():
    X, y = make_data()
    is_outlier = y == y.max()
    near, far = (
        ElasticGradientRegressor(loss="huber").fit(X, y + size * is_outlier) for size in (10, 1e6)
    )
    assert far.loss_ == near.loss_
    assert_close(far.coef_, near.coef_, 1e-6)
    assert_close(far.coef_, ElasticGradientRegressor(loss="huber").fit(X, y).coef_, 0.1)


GAMMA = losses.Custom(lambda y, z: y * np.exp(-z) + z, lambda y, z: 1 - y * np.exp(-z))


@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("alpha", ALPHAS)
def test_a_loss_of_ones_own(alpha, unit):
    X, counts = make_data("poisson")
    y = unit * (counts + 0.5)
    family = sm.families.Gamma(sm.families.links.Log())
    expected = sm.GLM(y, sm.add_constant(X), family).fit(tol=1e-13).params
    model = ElasticGradientRegressor(alpha, loss=GAMMA).fit(X, y)
    assert_close(model.coef_, expected[1:], 1e-6)
    assert model.intercept_ == pytest.approx(expected[0], rel=1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_the_squared_loss_written_by_hand_has_the_same_clock(unit):
    X, y = make_data()
    by_hand = losses.Custom(lambda y, z: (y - z) ** 2, lambda y, z: 2 * (z - y))
    model = ElasticGradientRegressor(t=0.5, loss=by_hand).fit(X, unit * y)
    assert_close(
        model.coef_, ElasticGradientRegressor(t=0.5, solver="flow").fit(X, unit * y).coef_, 0.05
    )


@pytest.mark.parametrize(
    ("loss", "family"),
    [
        (losses.Squared(), "squared"),
        (losses.Huber(4.0), "huber"),
        (losses.Poisson(), "poisson"),
        (losses.Logistic(), "logistic"),
        (losses.Multinomial(), "multinomial"),
    ],
)
def test_value_gradient_and_curvature_agree(loss, family):
    y = loss.check_target(make_data(family)[1].astype(float))
    at, direction = np.random.default_rng(0).standard_normal((2, *y.shape))
    ahead, behind = at + 1e-6 * direction, at - 1e-6 * direction
    slopes = (loss.gradient(y, at) * direction).reshape(len(y), -1).sum(axis=1)
    assert_close((loss.value(y, ahead) - loss.value(y, behind)) / 2e-6, slopes, 1e-6)
    assert_close(
        loss.curvature(y, at, direction), losses.Loss.curvature(loss, y, at, direction), 1e-3
    )


@pytest.mark.parametrize(
    ("loss", "message"),
    [
        (
            losses.Custom(lambda y, z: np.mean((y - z) ** 2), lambda y, z: z - y),
            "value for each row",
        ),
        (losses.Custom(lambda y, z: z - y * np.log(z), lambda y, z: 1 - y / z), "not finite"),
        (losses.Custom(lambda y, z: (y - z) ** 2, lambda y, z: 2 * (y - z)), "not the derivative"),
        (losses.Custom(lambda y, z: (y - z) ** 2, lambda y, z: z - y), "not the derivative"),
        (losses.Multinomial(), "labels"),
        (losses.Logistic(), r"\[0, 1\]"),
        (losses.Poisson, "loss must be"),
    ],
)
def test_a_faulty_loss_is_refused(loss, message):
    with pytest.raises(ValueError, match=message):
        ElasticGradientRegressor(loss=loss).fit(*make_data())


def test_the_multinomial_gradient_keeps_its_digits_where_a_class_is_nearly_certain():
    gradient = losses.Multinomial().gradient(np.eye(3)[:1], np.array([[40.0, 0.0, 0.0]]))
    np.testing.assert_allclose(gradient, np.exp(-40) * np.array([[-2, 1, 1]]))


def test_a_loss_with_a_kink_stops_and_says_so():
    absolute = losses.Custom(lambda y, z: np.abs(y - z), lambda y, z: np.sign(z - y))
    with pytest.warns(PathWarning, match="differentiable"):
        model = ElasticGradientRegressor(loss=absolute).fit(*make_data(n=30))
    assert model.stop_reason_ == "loss_stalled"
