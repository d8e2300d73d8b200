"""The estimators as citizens of scikit-learn."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler
from sklearn.utils.estimator_checks import (
    check_dataframe_column_names_consistency,
    parametrize_with_checks,
)

import egflow
from egflow.estimators import EmptyModelWarning, EndOfPathWarning, FoldWarning
from tests.estimators.data import assert_close, chosen, fit, fixed, make_data, output

# The default search of the classifier would take too long; `python -m benchmarks checks` runs it.
ESTIMATORS = [
    egflow.ElasticGradientRegressor(),
    egflow.ElasticGradientRegressorCV(),
    egflow.ElasticGradientRegressorIC(),
    egflow.ElasticGradientClassifier(),
    egflow.ElasticGradientClassifierCV(alphas=[0.5]),
]
# Most of the checks' data are noise, or separable, and some have classes too rare for five folds.
OF_THE_DATA = (EmptyModelWarning, EndOfPathWarning, FoldWarning)


def assert_only_the_data_are_blamed(check, *arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        check(*arguments)
    others = [str(w.message) for w in caught if not issubclass(w.category, OF_THE_DATA)]
    assert [text for text in others if not text.startswith("The least populated class")] == []


@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    assert_only_the_data_are_blamed(check, estimator)


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=lambda e: type(e).__name__)
def test_column_names_are_checked(estimator):
    check = check_dataframe_column_names_consistency
    assert_only_the_data_are_blamed(check, type(estimator).__name__, estimator)


@pytest.mark.parametrize("family", ["squared", "logistic"])
def test_grid_search_over_a_pipeline_prefers_training_to_none(family):
    X, y = make_data(family)
    pipeline = make_pipeline(MinMaxScaler(), fixed(family))
    name = pipeline.steps[-1][0]
    search = GridSearchCV(pipeline, {f"{name}__t": [0.0, 0.8]}, cv=3).fit(X, y)
    assert search.best_params_ == {f"{name}__t": 0.8}
    assert_close(output(search, X), output(fixed(family, t=0.8).fit(X, y), X))


@pytest.mark.parametrize("family", ["squared", "multinomial"])
def test_a_pickle_keeps_the_path_and_the_curves_but_not_the_data(family):
    X, y = make_data(family, n=3000)
    frame = pd.DataFrame(X, columns=list("abcdef"))
    model = fit(chosen(family), frame, y)
    stored = pickle.dumps(model)
    assert len(stored) < X.nbytes / 2
    copy = pickle.loads(stored)
    assert np.array_equal(output(copy, frame), output(model, frame))
    assert np.array_equal(copy.path_.coefs, model.path_.coefs)
    assert np.array_equal(copy.cv_curves_.mean, model.cv_curves_.mean)
    assert copy.path_.names == tuple("abcdef")


def test_labels_may_be_text():
    X, y = make_data("multinomial")
    labels = np.array(["pear", "apple", "fig"])
    model = fixed("multinomial", t=1.0).fit(X, labels[y])
    assert np.array_equal(
        model.predict(X), labels[fixed("multinomial", t=1.0).fit(X, y).predict(X)]
    )
