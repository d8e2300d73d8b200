"""Reading a path by level and by time, and the path that stays on a fitted estimator.

The *level* of a point on a path is max|gradient| there, as a fraction of its value at t = 0.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from egflow._support.arrays import Floats
from egflow._support.display import html_path
from egflow._support.interrupt import checkpoint
from egflow.descent import DescentPath
from egflow.estimators._solver import stop_reason
from egflow.estimators._standardize import StandardizedProblem
from egflow.path import Path

_BATCH_SIZE = 2**21  # coefficients in memory at once, while a path is read: 16 MiB
READING_TOL = 1e-5  # of the unpenalised terms along a path; the fitted model's are exact
# A fitted path keeps its models at evenly spaced log-levels, and at evenly spaced times.
_KEPT_LEVELS = 100
_KEPT_TIMES = 50
# A flow bends between its knots, and gradient flow does so on every scale of time.
_FLOW_SAMPLES = np.concatenate([np.linspace(0, 1, 100), np.geomspace(1e-9, 1, 200)])


class FittedPath:
    """An estimator's ``path_``: its models in the user's units, at some 100 to 150 times.

    It holds none of the training data, and only the coefficients that are not zero.

    Attributes
    ----------
    times : array of shape (k,)
        Strictly increasing from 0. The estimator's ``t_`` is among them.
    coefs : array of shape (k, p), or (k, n_classes, p) for more than two classes
    sparse_coefs : sparse array of shape (k, p), or (k, n_classes · p)
        The same, as they are kept.
    intercepts : array of shape (k,) or (k, n_classes)
    scale : array of shape (p,)
        The standard deviation of each column: ``coefs * scale`` compares the variables.
    names : tuple of str
    alpha : float
    stop_reason : StopReason

    Examples
    --------
    >>> from egflow import ElasticGradientRegressor
    >>> X = np.array([[1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]])
    >>> path = ElasticGradientRegressor(alpha=1.0).fit(X, X @ [3.0, 1.0]).path_
    >>> path(0.3) != 0, path.coefs[-1].round(4)
    (array([ True, False]), array([3., 1.]))
    """

    def __init__(
        self,
        training: StandardizedProblem,
        path: Path,
        times: Floats,
        names: Sequence[str] | None,
    ) -> None:
        self.times, self.scale = times, training.scale
        self.alpha, self.stop_reason = path.alpha, stop_reason(training, path)
        self._names = names
        intercepts, blocks = [], []
        for coefs in coefs_at(path, times):
            models = training.models(coefs, READING_TOL)
            intercepts.append(models.intercepts)
            blocks.append(_compress(models.coefs.reshape(len(models.coefs), -1)))
        self.intercepts: Floats = np.concatenate(intercepts)
        self.sparse_coefs = sparse.vstack(blocks, format="csr") if blocks[1:] else blocks[0]

    @property
    def names(self) -> tuple[str, ...]:
        if self._names is None:
            return tuple(f"x{d}" for d in range(len(self.scale)))
        return tuple(self._names)

    @property
    def coefs(self) -> Floats:
        return self._shaped(self.sparse_coefs.toarray())

    def __call__(self, t: ArrayLike) -> Floats:
        """The coefficients at a time or times, linear in between; past the end, the last."""
        times = np.asarray(t, dtype=np.float64)
        if times.ndim > 1 or not (times >= 0).all():
            raise ValueError("t must be a number or a list of numbers, neither negative nor NaN")
        positions = np.interp(np.atleast_1d(times), self.times, np.arange(len(self.times)))
        below, above = np.floor(positions).astype(int), np.ceil(positions).astype(int)
        first, second = self.sparse_coefs[below].toarray(), self.sparse_coefs[above].toarray()
        values = self._shaped(first + (positions - below)[:, None] * (second - first))
        return values if times.ndim else values[0]

    def __repr__(self) -> str:
        return f"<FittedPath: alpha={self.alpha:g}, to t={self.times[-1]:.6g}, {self.stop_reason}>"

    def _repr_html_(self) -> str:
        facts: dict[str, object] = {"α": self.alpha, "models": len(self.times)}
        facts |= {"ends at t": self.times[-1], "stop reason": self.stop_reason}
        end, names = self(self.times[-1]), self.names
        if end.ndim > 1:
            names = tuple(f"{name}, class {k}" for k in range(len(end)) for name in names)
        return html_path("fitted path", facts, names, end.ravel())

    def _shaped(self, flat: Floats) -> Floats:
        return flat.reshape(len(flat), *self.intercepts.shape[1:], len(self.scale))


def kept_times(path: Path, t: float, tol: float) -> Floats:
    """The times of a `FittedPath`, for a path that ran to level `tol` and a model at `t`."""
    by_level = times_at(path, tol ** np.linspace(0, 1, _KEPT_LEVELS))
    return np.unique(np.concatenate([by_level, np.linspace(0, path.times[-1], _KEPT_TIMES), [t]]))


def times_at(path: Path, levels: Floats) -> Floats:
    """When the path first falls to each of `levels`, the first being 1; its end, if never."""
    if isinstance(path, DescentPath):
        times, grad_max = path.times, path.largest_gradients
    else:
        times, grad_max = _sampled_grad_max(path)
    found: Floats = np.interp(-grad_max[0] * levels, -np.minimum.accumulate(grad_max), times)
    found[0] = 0.0
    return found


def coefs_at(path: Path, times: Floats) -> Iterator[Floats]:
    """The path's coefficients at `times`, in batches of bounded size."""
    return map(path, _batches(times, path.problem.n_features))


def _sampled_grad_max(flow: Path) -> tuple[Floats, Floats]:
    times = np.union1d(flow.times, flow.times[-1] * _FLOW_SAMPLES)
    batches = _batches(times, flow.problem.n_features)
    return times, np.concatenate([np.abs(flow.gradient(batch)).max(axis=1) for batch in batches])


def _batches(times: Floats, width: int) -> Iterator[Floats]:
    length = max(_BATCH_SIZE // width, 1)
    for start in range(0, len(times), length):
        checkpoint()
        yield times[start : start + length]


def _compress(dense: Floats) -> sparse.csr_array:
    """As ``csr_array(dense)``, which takes a detour that small fits would notice."""
    positions, width = np.flatnonzero(dense != 0), dense.shape[1]
    starts = np.searchsorted(positions, width * np.arange(len(dense) + 1))
    return sparse.csr_array(
        (dense.ravel()[positions], positions % width, starts), shape=dense.shape
    )
