"""The path that stays on a fitted estimator."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from egflow._support.arrays import Floats
from egflow.estimators._recipe import models_at
from egflow.estimators._units import Training
from egflow.path import Path


class FittedPath:
    """An estimator's ``path_``: its models in the user's units, at some 100 to 150 times.

    It holds none of the training data, and only the coefficients that are not zero.

    Attributes
    ----------
    times : array of shape (k,)
        Strictly increasing from 0. The estimator's ``t_`` is among them.
    coefs : array of shape (k, p), or (k, n_classes, p) for more than two classes
    intercepts : array of shape (k,) or (k, n_classes)
    scale : array of shape (p,)
        The standard deviation of each column: ``coefs * scale`` compares the variables.
    names : tuple of str
    alpha : float
    stop_reason : StopReason
    """

    def __init__(
        self, training: Training, path: Path, times: Floats, names: Sequence[str] | None
    ) -> None:
        self.times, self.scale = times, training.scale
        self.alpha, self.stop_reason = path.alpha, path.stop_reason
        self._names = names
        intercepts, blocks = [], []
        for models in models_at(training, path, times):
            intercepts.append(models.intercepts)
            blocks.append(_compress(models.coefs.reshape(len(models.coefs), -1)))
        self.intercepts: Floats = np.concatenate(intercepts)
        self._coefs = sparse.vstack(blocks, format="csr") if blocks[1:] else blocks[0]

    @property
    def names(self) -> tuple[str, ...]:
        if self._names is None:
            return tuple(f"x{d}" for d in range(len(self.scale)))
        return tuple(self._names)

    @property
    def coefs(self) -> Floats:
        return self._shaped(self._coefs.toarray())

    def __call__(self, t: ArrayLike) -> Floats:
        """The coefficients at a time or times, linear in between; past the end, the last."""
        times = np.asarray(t, dtype=np.float64)
        if times.ndim > 1 or not (times >= 0).all():
            raise ValueError("t must be a number or a list of numbers, neither negative nor NaN")
        places = np.interp(np.atleast_1d(times), self.times, np.arange(len(self.times)))
        below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
        first, second = self._coefs[below].toarray(), self._coefs[above].toarray()
        values = self._shaped(first + (places - below)[:, None] * (second - first))
        return values if times.ndim else values[0]

    def __repr__(self) -> str:
        return f"<FittedPath: alpha={self.alpha:g}, to t={self.times[-1]:.6g}, {self.stop_reason}>"

    def _shaped(self, flat: Floats) -> Floats:
        return flat.reshape(len(flat), *self.intercepts.shape[1:], len(self.scale))


def _compress(dense: Floats) -> sparse.csr_array:
    """As ``csr_array(dense)``, which takes a detour that small fits would notice."""
    stored = dense != 0
    starts = np.append(0, np.cumsum(stored.sum(axis=1)))
    return sparse.csr_array((dense[stored], stored.nonzero()[1], starts), shape=dense.shape)
