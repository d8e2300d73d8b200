"""Bounds through the estimators, in the user's units."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from scipy.optimize import lsq_linear, minimize

from egflow import ElasticGradientRegressor, ElasticGradientRegressorCV
from tests.estimators.test_options import data, estimator

close = np.testing.assert_allclose

# The last two intervals exclude zero.
LOWER = np.array([-np.inf, -0.03, -np.inf, 0.21, -0.7])
UPPER = np.array([0.07, np.inf, np.inf, 0.9, -0.11])
BOUNDS = {"lower_bounds": LOWER, "upper_bounds": UPPER}


def bounded_least_squares(X, y, weights, intercept=True):
    A, root = np.column_stack([X, np.ones((len(y), int(intercept)))]), np.sqrt(weights)
    ends = [np.append(b, [e] * intercept) for b, e in [(LOWER, -np.inf), (UPPER, np.inf)]]
    return lsq_linear(A * root[:, None], y * root, ends, "bvls").x[:5]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, da.from_array])
@pytest.mark.parametrize(
    "more",
    [
        {"alpha": 0.0},
        {"alpha": 1.0, "always_include": [2]},
        {"fit_intercept": False},
        {"standardize": False, "penalty_factors": [3, 1, 1, 0.5, 2]},
        {"unpenalized_refit": True, "t": 5.0},
        {"relax": 1.0, "t": 5.0},
    ],
)
def test_the_path_ends_at_bounded_least_squares(form, more):
    (X, y), weights = data(), np.arange(80) % 3.0
    model = ElasticGradientRegressor(**BOUNDS, **more).fit(form(X), y, weights)
    right = bounded_least_squares(X, y, weights, more.get("fit_intercept", True))
    close(model.coef_, right, atol=1e-6)
    at_bound = np.isclose(right, LOWER) | np.isclose(right, UPPER)
    assert at_bound.any()
    assert np.isin(model.coef_[at_bound], [LOWER, UPPER]).all()
    assert ((model.path_.coefs >= LOWER) & (model.path_.coefs <= UPPER)).all()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("family", ["poisson", "logistic", "multinomial"])
def test_other_losses_end_at_their_bounded_minimum(family, form):
    X, y = data(family)
    k, offset = 3 if family == "multinomial" else 1, np.linspace(0, family == "poisson", 80)

    def loss(flat):
        linear = X @ flat[: 5 * k].reshape(k, 5).T + flat[5 * k :] + offset[:, None]
        if k > 1:
            return np.mean(special.logsumexp(linear, axis=1) - linear[np.arange(80), y])
        total = np.exp(linear) if family == "poisson" else np.logaddexp(0, linear)
        return np.mean(total[:, 0] - y * linear[:, 0])

    box = [*zip(np.tile(LOWER, k), np.tile(UPPER, k), strict=True), *[(None, None)] * k]
    best = minimize(loss, np.zeros(6 * k), method="SLSQP", bounds=box, tol=1e-13)
    extra = {"offset": offset} if family == "poisson" else {}
    model = estimator(family, **BOUNDS).fit(form(X), y, **extra)
    assert ((model.coef_ >= LOWER) & (model.coef_ <= UPPER)).all()
    assert loss(np.append(model.coef_, model.intercept_)) == pytest.approx(best.fun, abs=1e-7)


def test_the_path_starts_at_the_allowed_point_nearest_zero():
    X, y = data()
    model = ElasticGradientRegressor(t=0, **BOUNDS).fit(X, y)
    assert model.coef_.tolist() == [0, 0, 0, 0.21, -0.11]
    assert model.predict(X).mean() == pytest.approx(y.mean())


@pytest.mark.parametrize("limit", [2, 3])
def test_variables_kept_from_zero_count_towards_the_limit(limit):
    model = ElasticGradientRegressor(0.0, max_features=limit, **BOUNDS).fit(*data())
    assert np.count_nonzero(model.coef_) == limit


def test_cross_validation_with_bounds_by_name():
    X, y = data()
    frame, upper = pd.DataFrame(X, columns=list("abcde")), pd.Series({"c": 0.01, "a": 0.02})
    model = ElasticGradientRegressorCV([0.5], positive=True, upper_bounds=upper).fit(frame, y)
    plain = ElasticGradientRegressor(
        t=model.t_, lower_bounds=0, upper_bounds=[0.02, None, 0.01, None, None]
    )
    close(model.coef_, plain.fit(X, y).coef_, atol=1e-9)
    assert (model.coef_[0], model.path_.coefs.min()) == (0.02, 0)


def test_the_score_counts_what_the_start_explains():
    X, y = data()
    # The least loss lies on the curve's flat end, where the error of a step decides on a warning.
    free = ElasticGradientRegressorCV([0.5], rule="1se").fit(X, y)
    bounded = ElasticGradientRegressorCV([0.5], rule="1se", lower_bounds={0: 0.9 * free.coef_[0]})
    null_losses = [model.cv_loss_ / (1 - model.cv_score_) for model in (free, bounded.fit(X, y))]
    close(*null_losses)
