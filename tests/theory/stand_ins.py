"""Paths that no solver made, with as much of a FlowPath as the certificate asks for."""

import json
from itertools import pairwise

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.linalg import expm

from egflow import LeastSquares
from egflow.flow import Event


class Recorded:
    """The start of a path, stored as a Chebyshev series for each segment and variable."""

    momentum = 0.0

    def __init__(self, file):
        record = json.loads(file.read_text())
        self.problem = LeastSquares.from_moments(record["cov"], record["xy"])
        self.alpha, self.times = record["alpha"], np.array(record["times"])
        self.events = [Event(*event) for event in record["events"]]
        self.sets = lambda t: record["sets"]
        self._series = [
            [Chebyshev(terms, span) for terms in segment]
            for segment, span in zip(record["chebyshev"], pairwise(self.times), strict=True)
        ]

    def __call__(self, times):
        return self._derivative(times, 0) * (times > 0)[:, None]

    def velocity(self, times):
        return self._derivative(times, 1)

    def _derivative(self, times, order):
        segments = np.searchsorted(self.times[1:-1], times, "right")
        pairs = zip(segments, times, strict=True)
        return np.array([[f.deriv(order)(t) for f in self._series[k]] for k, t in pairs])


class OneSegment:
    """β′ = mixing · η from zero. Constant weights are a diagonal mixing matrix."""

    momentum, events = 0.0, ()

    def __init__(self, cov, xy, alpha, mixing, end=0.01):
        self.problem = LeastSquares.from_moments(cov, xy)
        self.alpha, self.times = alpha, np.array([0, end])
        full_velocity = np.c_[
            -(1 - alpha) * np.array(cov), alpha * np.sign(xy) + (1 - alpha) * np.array(xy)
        ]
        self._generator = np.vstack([mixing @ full_velocity, np.zeros(len(xy) + 1)])
        weights = self._generator[:-1, -1] / full_velocity[:, -1]
        masks = weights == 1, (weights > 0) & (weights < 1), weights == 0
        self.sets = lambda t: [np.flatnonzero(chosen) for chosen in masks]

    def __call__(self, times):
        return self._states(times)[:, :-1]

    def velocity(self, times):
        return self._states(times) @ self._generator[:-1].T

    def _states(self, times):
        return expm(self._generator * times[:, None, None])[:, :, -1]
