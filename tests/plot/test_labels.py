import numpy as np
from scipy.optimize import isotonic_regression

from egflow.plot._style import _nearest_increasing


def test_labels_are_spread_as_by_scipys_isotonic_regression():
    for values in np.random.default_rng(0).normal(size=(50, 10)):
        np.testing.assert_allclose(_nearest_increasing(values), isotonic_regression(values).x)
