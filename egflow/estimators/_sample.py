"""Rows of data and linear models, both in the user's units."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import as_row_shares, as_vector
from egflow.losses import Loss, Squared


class Models(NamedTuple):
    """m linear models: shapes (m, p) and (m,), or (m, K, p) and (m, K) for K classes."""

    coefs: Floats
    intercepts: Floats


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked data. X is the user's own array or sparse matrix, and is never written to."""

    X: Any
    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None

    @property
    def n_features(self) -> int:
        return int(self.X.shape[1])

    @property
    def weight(self) -> float:
        return float(len(self.y) if self.weights is None else self.weights.sum())

    @property
    def shares(self) -> Floats:
        return as_row_shares(self.weights, len(self.y))

    @property
    def response(self) -> Floats:
        """What least squares fits."""
        return self.y if self.offset is None else self.y - self.offset

    def median(self, values: Floats) -> float:
        return float(np.quantile(values, 0.5, weights=self.weights, method="inverted_cdf"))

    def take(self, chosen: Indices) -> "Rows":
        """The chosen rows: a view if they are consecutive."""
        rows: Any = chosen
        if len(chosen) and chosen[-1] - chosen[0] == len(chosen) - 1 and _ascends(chosen):
            rows = slice(chosen[0], chosen[-1] + 1)
        extras = (None if part is None else part[rows] for part in (self.weights, self.offset))
        return Rows(self.X[rows], self.y[rows], *extras)

    def select(self, columns: Indices) -> "Rows":
        return replace(self, X=self.X[:, columns])

    def counted(self) -> "Rows":
        """Without the rows of weight zero."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    def mean_losses(self, loss: Loss, models: Models) -> Floats:
        products = models.coefs.reshape(-1, self.n_features) @ self.X.T
        predictions = np.ascontiguousarray(products).reshape(*models.intercepts.shape, -1)
        predictions += models.intercepts[..., None]
        if self.offset is not None:
            predictions += self.offset
        shares, y = self.shares, np.asfortranarray(self.y)
        with np.errstate(over="ignore"):  # an infinite loss is simply never the best
            if type(loss) is Squared:  # all at once, since wide paths are fast enough to notice
                return np.asarray(loss.value(y, predictions) @ shares)
            return np.array([shares @ loss.value(y, each.T) for each in predictions])


def as_weights(sample_weight: Any, n_rows: int, name: str = "sample_weight") -> Floats | None:
    if sample_weight is None:
        return None
    weights = as_vector(name, np.asarray(sample_weight), n_rows, "rows in X")
    if weights.min() < 0:
        raise ValueError(f"{name} must not be negative, but has {weights.min():g}")
    return weights


def _ascends(indices: Indices) -> bool:
    return bool((indices[1:] > indices[:-1]).all())
