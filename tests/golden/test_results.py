"""The public solvers and estimators give the results of the last release."""

import json

import numpy as np
import pytest

from tests.golden import cases

STORED = json.loads(cases.RESULTS.read_text())


def computed_and_stored(path, stored):
    """The coefficients at the stored times and at the end of the path, one row for each."""
    computed = np.vstack([path(stored["times"]), path.coefs[-1]])
    return computed, np.vstack([stored["coefs"], stored["last"]])


def prediction_gap(predictions, stored):
    """The distance between two sets of predictions, relative to the spread of the stored one."""
    expected = np.array(stored["predictions"])
    return np.linalg.norm(predictions - expected) / np.linalg.norm(expected - expected.mean(axis=0))


@pytest.mark.parametrize("name", cases.EXACT_PATHS)
def test_fixed_steps_and_flows_agree_to_rounding(name):
    _, path = cases.EXACT_PATHS[name]()
    computed, expected = computed_and_stored(path, STORED[name])
    assert path.stop_reason == STORED[name]["stop_reason"]
    np.testing.assert_allclose(computed, expected, rtol=0, atol=1e-9 * np.abs(expected).max())


@pytest.mark.parametrize("name", cases.AUTOMATIC_PATHS)
def test_automatic_steps_agree_to_two_per_cent_of_the_fit(name):
    X, path = cases.AUTOMATIC_PATHS[name]()
    computed, expected = computed_and_stored(path, STORED[name])

    def size_of_fit(coefs):
        return np.linalg.norm(X @ coefs.reshape(X.shape[1], -1))

    assert path.stop_reason == STORED[name]["stop_reason"]
    assert max(map(size_of_fit, computed - expected)) <= 0.02 * size_of_fit(expected[-1])


@pytest.mark.parametrize("name", cases.MODELS)
def test_a_model_at_a_given_time_predicts_alike(name):
    predictions, _ = cases.MODELS[name]()
    assert prediction_gap(predictions, STORED[name]) <= 0.02


@pytest.mark.parametrize("name", cases.SEARCHES)
def test_cross_validation_chooses_as_good_a_model(name):
    """Validation curves are flat at their minimum, so a neighbouring level may be chosen."""
    predictions, model = cases.SEARCHES[name]()
    assert model.cv_score_ == pytest.approx(STORED[name]["cv_score"], abs=0.005)
    assert prediction_gap(predictions, STORED[name]) <= 0.05
