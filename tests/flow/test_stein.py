"""The mean of the degrees of freedom against their definition, Σᵢ cov(ŷᵢ, yᵢ)/σ²."""

import numpy as np
import pytest
from scipy.optimize import brentq

from egflow import LeastSquares, coordinate_flow, elastic_flow

N_DRAWS = 200
TALL, WIDE = (20, 5), (8, 10)


def time_at_level(path, level):
    """When max|g| is `level`. The definition needs a continuous fit, so there must be one time."""

    def excess(time):
        return np.abs(path.gradient(time)).max(axis=-1) - level

    times = np.linspace(0, path.times[-1], 50)
    (index,) = np.flatnonzero(np.diff(excess(times) > 0))
    return brentq(excess, *times[index : index + 2], xtol=1e-6)


@pytest.mark.parametrize(
    ("shape", "alpha"), [(TALL, 0.2), (TALL, 0.5), (TALL, 0.9), (TALL, 1), (WIDE, 0.5), (WIDE, 1)]
)
def test_the_mean_is_the_covariance_of_the_fit_with_the_data(shape, alpha):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    mean = X[:, :3] @ [2.0, -1.5, 1.0]

    def fit(y):
        problem = LeastSquares.from_moments(X.T @ X / len(X), X.T @ y / len(X))
        path = coordinate_flow(problem) if alpha == 1 else elastic_flow(problem, alpha)
        return path, {"time": 2.0 if alpha == 1 else 1.0, "gradient": time_at_level(path, 0.4)}

    centre, centre_times = fit(mean)
    noises = rng.standard_normal((N_DRAWS, len(X)))
    draws = [fit(mean + noise) for noise in noises]
    for fixed, centre_time in centre_times.items():
        traces = np.array([path.degrees_of_freedom(at[fixed], fixed=fixed) for path, at in draws])
        fits = np.array([X @ (path(at[fixed]) - centre(centre_time)) for path, at in draws])
        # A control variate: for any fixed matrix H, noise · H noise has the mean trace(H).
        H = X @ centre.jacobian(centre_time, fixed=fixed) @ X.T / len(X)
        errors = traces - np.sum(noises * (fits - noises @ H.T), axis=1) - H.trace()
        standard_error = errors.std(ddof=1) / np.sqrt(N_DRAWS)
        assert abs(errors.mean()) < 3.5 * standard_error < 0.2 * traces.mean(), fixed
