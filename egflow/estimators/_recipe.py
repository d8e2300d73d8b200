"""Running a solver on training data, and reading its path by level.

The *level* of a point on a path is max|gradient| there, as a share of its value at t = 0.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.descent import DescentPath, elastic_descent
from egflow.estimators._fold_moments import Moments
from egflow.estimators._sample import Models, Rows
from egflow.estimators._units import Training, prepare
from egflow.losses import Loss
from egflow.path import Path, StopReason
from egflow.problem import LeastSquares

# Coefficients or predictions held at once, while a path is read.
_BATCH_SIZE = 2**21
_READING_TOL = 1e-5
_REFIT_TOL = 1e-10


class Recipe(NamedTuple):
    """The checked parameters that every path of one fit shares."""

    loss: Loss
    solver: str
    included: Indices
    max_features: int | None  # not counting those always included
    tol: float

    def prepare(self, sample: Rows | Moments) -> Training:
        return prepare(sample, self.loss, self.included)

    def trace(self, training: Training, alpha: float, t_max: float | None = None) -> Path:
        problem, limit = training.problem, self.max_features
        if limit == 0:
            path = self._replace(max_features=None).trace(training, alpha, 0.0)
            path.stop_reason = StopReason.MAX_FEATURES
            return path
        if self.solver == "descent":
            return elastic_descent(problem, alpha, t_max=t_max, tol=self.tol, max_features=limit)
        if not isinstance(problem, LeastSquares):
            raise ValueError(
                'solver="flow" cannot take always_include on wide sparse X; use solver="descent"'
            )
        from egflow.flow import elastic_flow

        return elastic_flow(problem, alpha, t_max=t_max, tol=self.tol, max_features=limit)

    def refit(self, sample: Rows | Moments, model: Models) -> tuple[Models, Path | None]:
        """The unpenalised fit of the variables in `model`; of least norm, if there are many."""
        used = np.flatnonzero(model.coefs.reshape(-1, sample.n_features).any(axis=0))
        columns = np.union1d(used, self.included)
        if len(columns) == len(self.included):
            return model, None
        included = np.searchsorted(columns, self.included)
        training = prepare(sample.select(columns), self.loss, included)
        path = elastic_descent(training.problem, 0.0, tol=_REFIT_TOL)
        fitted = training.models(path(path.times[-1:]))
        coefs = np.zeros_like(model.coefs)
        coefs[..., columns] = fitted.coefs
        return Models(coefs, fitted.intercepts), path


def times_at(path: Path, levels: Floats) -> Floats:
    """When the path first falls to each of `levels`, the first being 1; its end, if never."""
    if isinstance(path, DescentPath):
        times, tops = path.times, path.largest_gradients
    else:
        times, tops = _sampled_gradients(path)
    found: Floats = np.interp(-tops[0] * levels, -np.minimum.accumulate(tops), times)
    found[0] = 0.0
    return found


def models_at(training: Training, path: Path, times: Floats, n_rows: int = 0) -> Iterator[Models]:
    """The models at `times`, in batches small enough to predict `n_rows` rows with."""
    size = path.problem.n_features
    for batch in _batches(times, max(size, n_rows * size // len(training.scale))):
        yield training.models(path(batch), _READING_TOL)


def _sampled_gradients(flow: Path) -> tuple[Floats, Floats]:
    """A flow bends between its knots, and gradient flow does so on every scale of time."""
    end = flow.times[-1]
    shares = np.concatenate([np.linspace(0, 1, 100), np.geomspace(1e-9, 1, 200)])
    times = np.union1d(flow.times, end * shares)
    batches = _batches(times, flow.problem.n_features)
    return times, np.concatenate([np.abs(flow.gradient(batch)).max(axis=1) for batch in batches])


def _batches(times: Floats, width: int) -> Iterator[Floats]:
    length = max(_BATCH_SIZE // width, 1)
    for start in range(0, len(times), length):
        checkpoint()
        yield times[start : start + length]
