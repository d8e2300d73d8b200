"""The bias of `degrees_of_freedom` near a branch point, where the fit jumps as y changes."""

import warnings

import numpy as np
from scipy.stats import norm

from egflow import LeastSquares, elastic_flow
from egflow.errors import PathWarning

# The example of the derivation `repelling_threshold`. The fit jumps where SWITCH · c is zero.
ALPHA, TIME, N_ROWS = 0.75, 0.5, 3
COV = np.array([[10, 3, -8], [3, 2, -1], [-8, -1, 10]]) / 10
XY = np.array([8.0, 6.0, 7.0])
SWITCH = np.array([-ALPHA, 1.0, 0.0])
X = np.sqrt(N_ROWS) * np.linalg.cholesky(COV).T
# The noise's standard deviation, and the mean's distance from the jump in standard deviations.
SETTINGS = [(0.1, 0), (0.03, 0), (0.01, 0), (0.01, 1), (0.01, 2), (0.01, 4)]
N_PAIRS = 1000


def flow_of(xy):
    return elastic_flow(LeastSquares.from_moments(COV, xy), ALPHA, t_max=2 * TIME)


def simulate(mean_xy, sigma, rng):
    """For each pair of draws, the means of trace(ΣJ) and of noise · ŷ / σ².

    A pair shares the noise's component across the jump, and has opposite ones along it. That
    cancels the part of the jump which adds variance and no covariance.
    """
    across = X @ SWITCH / np.linalg.norm(X @ SWITCH)
    centre = flow_of(mean_xy)(TIME)  # any constant leaves the covariance as it is
    results = []
    for first in sigma * rng.standard_normal((N_PAIRS, N_ROWS)):
        for noise in first, 2 * (first @ across) * across - first:
            path = flow_of(mean_xy + X.T @ noise / N_ROWS)
            covariance = noise @ X @ (path(TIME) - centre) / sigma**2
            results.append((path.degrees_of_freedom(TIME), covariance))
    return np.reshape(results, (N_PAIRS, 2, 2)).mean(axis=1).T


def run(report, options):
    report.header("σ", "Distance", "Mean of `degrees_of_freedom`", "Bias", "Predicted")
    jump = flow_of(XY + 1e-6 * SWITCH)(TIME) - flow_of(XY - 1e-6 * SWITCH)(TIME)
    rng = np.random.default_rng(0)
    for sigma, distance in SETTINGS:
        deviation = sigma * np.sqrt(SWITCH @ COV @ SWITCH / N_ROWS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PathWarning)  # the branch point is the subject
            traces, covariances = simulate(XY + distance * deviation * np.eye(3)[1], sigma, rng)
        errors = traces - covariances
        bias, error = errors.mean(), errors.std(ddof=1) / np.sqrt(N_PAIRS)
        predicted = -SWITCH @ COV @ jump * norm.pdf(distance) / deviation
        cells = f"{traces.mean():.2f}", f"{bias:.2f} ± {error:.2f}", f"{predicted:.2f}"
        report.row(sigma, distance, *cells)
        report.require(
            abs(bias - predicted) <= 4 * error,
            f"the jump does not explain the bias at σ = {sigma}, distance {distance}",
        )
