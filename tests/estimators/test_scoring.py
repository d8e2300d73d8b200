"""Choosing by a scikit-learn scorer."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.model_selection import KFold, LeaveOneOut

from egflow.estimators import FoldMoments
from tests.estimators.data import chosen, fit, fixed, make_data


@pytest.mark.parametrize(
    ("family", "scoring"),
    [
        ("logistic", "roc_auc"),
        ("logistic", "accuracy"),
        ("multinomial", "accuracy"),
        ("multinomial", "neg_log_loss"),
        ("squared", "neg_mean_absolute_error"),
        ("poisson", "neg_mean_absolute_error"),
        ("squared", "r2"),
    ],
)
def test_the_curves_are_scikit_learns_scores_of_single_fits(family, scoring):
    X, y = make_data(family)
    X = pd.DataFrame(np.round(X / X.std(axis=0)), columns=list("abcdef"))  # with ties
    y = np.array(list("pqr"))[y] if y.dtype == int else y
    weights = np.arange(90) % 4
    model = chosen(family, alphas=[0.9], cv=KFold(2), tol=0.5, scoring=scoring, relax=True)
    curves = fit(model, X, y, weights).cv_curves_
    train, test = np.arange(45), np.arange(45, 90)
    for blend, level in [(0, 0), (0, 2), (2, 2), (4, 9)]:
        single = fixed(family, alpha=0.9, t=curves.times[0, level, 1], relax=blend / 4)
        single.fit(X.iloc[train], y[train], weights[train])
        score = metrics.get_scorer(scoring)(
            single, X.iloc[test], y[test], sample_weight=weights[test]
        )
        assert curves.blend_losses[blend, 0, level, 1] == pytest.approx(-score, abs=1e-4)
    assert model.cv_score_ == -model.cv_loss_


@pytest.mark.parametrize(
    ("family", "scoring"), [("logistic", "roc_auc"), ("squared", "neg_mean_absolute_error")]
)
def test_a_validation_set_is_scored_as_a_whole(family, scoring):
    X, y = make_data(family, n=190)
    model = fit(chosen(family, scoring=scoring), X[:90], y[:90], X_val=X[90:], y_val=y[90:])
    assert model.cv_score_ == pytest.approx(metrics.get_scorer(scoring)(model, X[90:], y[90:]))
    assert model.cv_loss_ == model.cv_curves_.mean.min()
    assert 0.01 < model.cv_loss_se_ < 0.2


def test_a_callable_agrees_with_the_name_and_sees_the_offset():
    X, y = make_data("poisson")

    def minus_error(estimator, X, y):
        return -np.abs(estimator.predict(X) - y).mean()

    called, named = (
        fit(chosen("poisson", scoring=scoring, tol=0.3), X, y, offset=np.linspace(-1, 1, 90))
        for scoring in (minus_error, "neg_mean_absolute_error")
    )
    np.testing.assert_allclose(called.cv_curves_.losses, named.cv_curves_.losses)
    with pytest.raises(ValueError, match=r"scoring=.*sample_weight"):
        chosen("poisson", scoring=minus_error).fit(X, y, 1 + np.arange(90) % 2)


@pytest.mark.parametrize(
    ("family", "options", "message"),
    [
        ("squared", {"scoring": "auc"}, "get_scorer_names"),
        ("squared", {"scoring": ["r2"]}, "scoring must be"),
        ("squared", {"scoring": metrics.r2_score}, "make_scorer"),
        ("squared", {"scoring": "accuracy"}, 'scoring="accuracy" failed'),
        ("logistic", {"scoring": "roc_auc", "cv": LeaveOneOut()}, "both classes"),
    ],
)
def test_a_scorer_that_cannot_serve_is_refused(family, options, message):
    with pytest.raises(ValueError, match=message):
        chosen(family, **options).fit(*make_data(family, n=30))


def test_moments_serve_the_squared_error_alone():
    moments = FoldMoments().add(*make_data())
    model = chosen("squared", scoring="neg_mean_squared_error").fit_moments(moments)
    assert model.cv_score_ == -chosen("squared").fit_moments(moments).cv_loss_
    with pytest.raises(ValueError, match='scoring="neg_mean_absolute_error" needs the rows'):
        chosen("squared", scoring="neg_mean_absolute_error").fit_moments(moments)
