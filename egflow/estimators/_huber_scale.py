"""The spread of the noise in y, from a robust pilot fit: what Huber's threshold is measured in.

It depends on the data alone, so every α, t and fold of one data set has the same loss.

As in Huber's proposal 2 (Huber 1964), the coefficients and the scale are estimated together; the
scale is here the median absolute residual. On wide data the columns come from forward selection
by the extended BIC with γ = 1 (Chen and Chen 2008): 2n·log σ + k·(log n + 2·log p).
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.estimators._data import Rows
from egflow.losses import family_of
from egflow.problem import pseudo_inverse, scale_sparse_rows, standardize

_DEVIATIONS_PER_MAD = 1.4826  # 1/Φ⁻¹(3/4), for a normal distribution
# Without noise the threshold would vanish, and with it the curvature that sets descent's steps.
_MIN_FRACTION = 1e-4  # of the spread of y
_FAR_OUT = 20  # times the median; an exponential distribution has a millionth of its mass beyond
_MAX_COLUMNS = 500  # bounds the cost of the pilot, which is cubic in its columns
_MAX_ITERATIONS = 100
_RTOL = 1e-3  # a change in the fit, as a fraction of the deviation
_PATIENCE = 8  # rounds of selection without a better model
_PAST_A_TIE = 1e-9  # so that rounding in the weights cannot choose between two order statistics


def residual_deviation(rows: Rows) -> float:
    """A standard deviation of the residuals that outliers do not inflate.

    The pilot takes all the columns if there are two rows for each. Otherwise it would leave no
    residuals to speak of, so it selects columns, forwards, by the extended BIC.
    """
    rows = rows.counted()
    weights = rows.normalized_weights
    centred = rows.response - rows.median(rows.response)
    if not rows.median(np.abs(centred)):  # most of y is one value, which is no sign of low noise
        return _mean_distance(np.abs(centred), weights)
    pilot = _Pilot(rows, centred)
    if (p := len(pilot.shift)) <= min(pilot.n_rows / 2, _MAX_COLUMNS):
        return pilot.fit(np.arange(p))
    return pilot.select()


def _mean_distance(distances: Floats, weights: Floats) -> float:
    """Their mean, held within a factor of the median of those that are not zero.

    So an outlier cannot inflate it, nor one very heavy row make it vanish.
    """
    if not (others := distances > 0).any():
        return 1.0
    median = np.quantile(distances[others], 0.5, weights=weights[others], method="inverted_cdf")
    mean = float(weights @ np.minimum(distances, _FAR_OUT * median))
    return max(mean, float(median) / _FAR_OUT)


class _Pilot:
    """Huber regression by modified residuals, with a threshold that follows their scale."""

    def __init__(self, rows: Rows, residuals: Floats) -> None:
        self.weights, self.residuals = rows.normalized_weights, residuals
        design, shift, _, _ = standardize(rows.X, self.weights)
        varying = np.flatnonzero(self.weights @ abs(design))
        self.design, self.shift = design[:, varying], shift[varying]
        # Copies of a row count once, so that they act as a weight does.
        mixture = self.design @ np.random.default_rng(0).standard_normal(len(varying))
        mixture -= self.weights @ mixture
        self.n_rows = len(np.unique(residuals + 1j * mixture.astype(np.float32)))
        self.floor = 0.0
        self.floor = _MIN_FRACTION * self._deviation(0)

    def select(self) -> float:
        """The deviation of the best model that forward selection meets."""
        n, p = self.n_rows, len(self.shift)
        chosen = np.empty(0, dtype=np.intp)
        best = deviation = self._deviation(0)
        least_criterion, waited = 2 * n * math.log(best), 0
        while waited < _PATIENCE and len(chosen) < min(n // 3, p, _MAX_COLUMNS):
            neg_grad = np.abs(self._neg_grad(self.design, self.shift, self._clipped(deviation)))
            neg_grad[chosen] = -1.0
            entering = np.argsort(-neg_grad, kind="stable")[: 1 + len(chosen) // 8]
            chosen = np.union1d(chosen, entering)
            deviation, waited = self.fit(chosen), waited + 1
            criterion = 2 * n * math.log(deviation) + len(chosen) * math.log(n * p * p)
            if criterion < least_criterion:
                best, least_criterion, waited = deviation, criterion, 0
        return best

    def fit(self, columns: Indices) -> float:
        """Regress the clipped residuals on `columns` until convergence; return their deviation."""
        design, shift = self.design[:, columns], self.shift[columns]
        if sparse.issparse(design):
            gram = (scale_sparse_rows(design, self.weights).T @ design).toarray()
        else:
            gram = (design.T * self.weights) @ design
        inverse = pseudo_inverse(gram - np.outer(shift, shift))
        for _ in range(_MAX_ITERATIONS):
            checkpoint()
            deviation = self._deviation(len(columns))
            clipped = self._clipped(deviation)
            step = inverse @ self._neg_grad(design, shift, clipped)
            change = design @ step + (self.weights @ clipped - shift @ step)
            self.residuals = self.residuals - change
            if self.weights @ np.abs(change) <= _RTOL * deviation:
                break
        return self._deviation(len(columns))

    def _deviation(self, n_fitted: int) -> float:
        """From the median size of the residuals, less the few that the fit can make zero."""
        quantile = min((1 + n_fitted / self.n_rows) / 2 + _PAST_A_TIE, 1.0)
        size = np.quantile(
            np.abs(self.residuals), quantile, weights=self.weights, method="inverted_cdf"
        )
        return max(_DEVIATIONS_PER_MAD * float(size), self.floor)

    def _clipped(self, deviation: float) -> Floats:
        loss = family_of("huber").make(lambda: deviation)
        return loss.gradient(np.zeros(1), self.residuals)

    def _neg_grad(self, design: Any, shift: Floats, clipped: Floats) -> Floats:
        return np.asarray((self.weights * clipped) @ design - (self.weights @ clipped) * shift)
