"""The choice under a robust loss does not depend on how far out the outliers lie."""

import numpy as np
import pytest

from egflow import ElasticGradientRegressorCV, losses
from tests.estimators.data import assert_close, fit, make_data

PSEUDO_HUBER = losses.Custom(
    lambda y, prediction: np.hypot(1, prediction - y) - 1,
    lambda y, prediction: (prediction - y) / np.hypot(1, prediction - y),
)


def search(fill, rows, held_out, **options):
    X, y = make_data(n=120, p=20)
    y[rows] = fill
    model = ElasticGradientRegressorCV(**{"alphas": [0.3, 0.9], "cv": 3, "loss": "huber"} | options)
    if held_out:
        return fit(model, X[:80], y[:80], X_val=X[80:], y_val=y[80:])
    return fit(model, X, y)


@pytest.mark.parametrize(
    ("rows", "held_out"), [([85, 86, 99], True), ([0, 1, 2], False), ([5, 45, 85], False)]
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rule": "1se"},
        {"relax": True},
        {"relax": True, "rule": "1se"},
        {"scoring": "neg_mean_absolute_error"},
        {"loss": PSEUDO_HUBER, "rule": "1se"},
    ],
    ids=lambda options: "-".join(options),
)
def test_the_choice_is_that_with_near_outliers(options, rows, held_out):
    near = search(1e3, rows, held_out, tol=0.01, **options)
    assert near.coef_.any()
    for fill in (1e13, 9.97e36):
        far = search(fill, rows, held_out, tol=0.01, **options)
        assert (far.alpha_, far.level_, far.relax_) == (near.alpha_, near.level_, near.relax_)
        assert_close(far.coef_, near.coef_, 1e-4)


@pytest.mark.parametrize("fill", [1e6, 1e30])
def test_the_reported_loss_counts_the_outliers_in_full(fill):
    model = search(fill, [85], True, tol=0.01)
    X, y = make_data(n=120, p=20)
    y[85] = fill
    expected = model.loss_.value(y[80:], model.predict(X[80:])).mean()
    assert model.cv_loss_ == pytest.approx(expected, rel=1e-9)
    assert model.cv_curves_.mean[model.cv_curves_.choose()] == model.cv_loss_
