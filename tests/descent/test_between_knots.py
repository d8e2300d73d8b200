import numpy as np
import pytest

from egflow import elastic_descent
from egflow.descent import _descent_path
from tests.support import block_problem


@pytest.mark.parametrize(("alpha", "t_max"), [(0.0, 0.5), (0.7, 0.5), (1.0, 0.105)])
def test_an_uncompiled_path_is_linear_between_its_knots(alpha, t_max, monkeypatch):
    path = elastic_descent(block_problem(40, 6), alpha, 0.01, t_max=t_max)
    times = np.random.default_rng(0).permutation(np.append(path.times, np.linspace(0, 0.6, 77)))
    expected = np.transpose([np.interp(times, path.times, column) for column in path.coefs.T])
    body = _descent_path._interpolate.__wrapped__
    monkeypatch.setattr(_descent_path, "_interpolate", body)
    np.testing.assert_allclose(path(times), expected, atol=1e-14)
    np.testing.assert_allclose(path.moved_coefs(times), expected[:, path.moved], atol=1e-14)
