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


def two_folds(family):
    """Rows, and two splits of which the second has no row of class 0 to validate."""
    X, y = make_data(family)
    train, test = np.arange(45), np.arange(45, 90)
    return X, y, [(train, test), (train, test[y[test] > 0])]


BINARY = ["f1", "precision", "recall", "jaccard"]
ANY_CLASSES = [
    *["f1_macro", "precision_weighted", "recall_micro", "balanced_accuracy", "neg_log_loss"],
    *["average_precision", "neg_brier_score", "d2_brier_score", "d2_log_loss_score"],
]
MANY_CLASSES = ["top_k_accuracy", "roc_auc_ovo", "roc_auc_ovr", "roc_auc_ovr_weighted"]


@pytest.mark.parametrize(
    ("family", "scoring"),
    [("logistic", name) for name in BINARY + ANY_CLASSES]
    + [("multinomial", name) for name in ANY_CLASSES + MANY_CLASSES],
)
def test_named_scorers_take_words_and_a_fold_that_lacks_a_class(family, scoring):
    if scoring.startswith(("d2", "neg_brier")) and not hasattr(metrics, "d2_brier_score"):
        pytest.skip("needs a newer scikit-learn")
    X, y, splits = two_folds(family)
    if family == "logistic" and scoring in ("balanced_accuracy", *ANY_CLASSES[-2:]):
        splits[1] = splits[0]  # not defined for one class
    model = chosen(family, alphas=[0.9], cv=splits, tol=0.5, scoring=scoring)
    curves = fit(model, X, np.array(["low", "mid", "top"])[y]).cv_curves_
    assert np.isfinite(curves.losses).all()
    single = fixed(family, alpha=0.9, t=curves.times[0, -1, 0]).fit(X[:45], y[:45])
    score = metrics.get_scorer(scoring)(single, X[45:], y[45:])
    assert curves.losses[0, -1, 0] == pytest.approx(-score, abs=1e-4)


def test_the_log_loss_of_a_fold_that_lacks_a_class_is_the_default_loss():
    X, y, splits = two_folds("multinomial")
    named, default = (
        fit(chosen("multinomial", cv=splits, tol=0.5, scoring=scoring), X, y).cv_curves_.losses
        for scoring in ("neg_log_loss", None)
    )
    np.testing.assert_allclose(named, default)


def test_the_label_one_stays_the_positive_class():
    X, y = make_data("logistic")
    first, second = (
        fit(chosen("logistic", tol=0.5, scoring="f1"), X, labels).cv_score_ for labels in (2 - y, y)
    )
    assert first == pytest.approx(second)


def test_a_callable_may_call_score_on_a_fit_with_an_offset():
    X, y = make_data("poisson")
    called, named = (
        fit(chosen("poisson", scoring=scoring, tol=0.5), X, y, offset=np.linspace(-0.2, 0.2, 90))
        for scoring in (lambda estimator, X, y: estimator.score(X, y), "r2")
    )
    np.testing.assert_allclose(called.cv_curves_.losses, named.cv_curves_.losses)
