"""Small seeded data sets, and the estimators that suit each."""

import warnings
from functools import partial

import numpy as np
from scipy import special

from egflow import (
    ElasticGradientClassifier,
    ElasticGradientClassifierCV,
    ElasticGradientRegressor,
    ElasticGradientRegressorCV,
)

FAMILIES = ("squared", "huber", "poisson", "logistic", "multinomial")


def make_data(family="squared", n=90, p=6, seed=0):
    """Correlated columns in different units, of which the first three matter."""
    rng = np.random.default_rng(seed)
    Z = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    X = Z * rng.uniform(0.5, 20, p) + rng.uniform(-3, 3, p)
    signal = Z[:, :3] @ [1.0, -0.7, 0.4][:p]
    if family == "poisson":
        return X, rng.poisson(np.exp(1 + signal / 2)).astype(float)
    if family == "logistic":
        return X, (rng.random(n) < special.expit(1.5 * signal)).astype(int)
    if family == "multinomial":
        scores = np.column_stack([signal, -signal, Z[:, 1]])
        return X, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    noise = rng.standard_t(2, n) if family == "huber" else rng.standard_normal(n)
    return X, 5 + signal + noise


def fixed(family, **parameters):
    classes = family in ("logistic", "multinomial")
    make = ElasticGradientClassifier if classes else partial(ElasticGradientRegressor, loss=family)
    return make(**parameters)


def chosen(family, **parameters):
    """A CV estimator with a small search."""
    parameters = {
        "alphas": (0.3, 0.8),
        "cv": 3,
        "tol": 0.01 if family == "squared" else 0.05,
    } | parameters
    if family in ("logistic", "multinomial"):
        return ElasticGradientClassifierCV(**parameters)
    return ElasticGradientRegressorCV(loss=family, **parameters)


def fit(model, *data, **arguments):
    """`model.fit`, asserting that a search warns exactly if it chooses the end of its path.

    On small data that can go either way. Any other warning is passed on.
    """
    with warnings.catch_warnings(record=True, action="always") as caught:
        model.fit(*data, **arguments)
    at_end = False
    if hasattr(model, "cv_curves_") and model.t_ > 0:
        alpha, level = model.cv_curves_.choose(model.rule)
        times = model.cv_curves_.times[alpha]
        at_end = model.t_ == model.path_.times[-1] or np.array_equal(times[level], times[-1])
    others = [w for w in caught if not str(w.message).startswith("The best point is at the end")]
    assert len(caught) - len(others) == at_end
    for warning in others:
        warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
    return model


def output(model, X):
    return model.predict_proba(X) if hasattr(model, "predict_proba") else model.predict(X)


def assert_close(actual, expected, tol=1e-7):
    """Relative to the largest expected value."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tol * np.abs(expected).max())
