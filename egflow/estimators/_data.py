"""Checked rows in the user's units, and linear models of them."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import as_normalized_weights
from egflow.losses import Loss, Squared
from egflow.problem import center, only_rounding, resolution_of


class Models(NamedTuple):
    """m linear models: shapes (m, p) and (m,), or (m, K, p) and (m, K) for K classes."""

    coefs: Floats
    intercepts: Floats

    def take(self, chosen: slice | Indices) -> "Models":
        return Models(self.coefs[chosen], self.intercepts[chosen])

    def towards(self, other: "Models", weight: float) -> "Models":
        """(1 − weight) · self + weight · other."""
        # In this form a coefficient that both have at a bound stays exactly there.
        mixed = (a + weight * (b - a) for a, b in zip(self, other, strict=True))
        return other if weight == 1 else Models(*mixed)


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked data. X is the user's own array or sparse matrix, and is never written to."""

    X: Any
    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None

    @classmethod
    def concatenate(cls, parts: list["Rows"]) -> "Rows":
        if len(parts) == 1:
            return parts[0]
        stack = sparse.vstack if sparse.issparse(parts[0].X) else np.vstack
        vectors: Any = zip(*((part.y, part.weights, part.offset) for part in parts), strict=True)
        joined: Any = (None if each[0] is None else np.concatenate(each) for each in vectors)
        return cls(stack([part.X for part in parts]), *joined)

    @property
    def n_features(self) -> int:
        return int(self.X.shape[1])

    @property
    def weight(self) -> float:
        return float(len(self.y) if self.weights is None else self.weights.sum())

    @property
    def size(self) -> int:
        """How many numbers are stored."""
        return int(self.X.size)

    @property
    def normalized_weights(self) -> Floats:
        """The sample weights, scaled to sum to one."""
        return as_normalized_weights(self.weights, len(self.y))

    @property
    def response(self) -> Floats:
        """What least squares fits."""
        return self.y if self.offset is None else self.y - self.offset

    def median(self, values: Floats) -> float:
        return float(np.quantile(values, 0.5, weights=self.weights, method="inverted_cdf"))

    def denoised(self, resolution: float = 0.0) -> "Rows":
        """With a y that is constant up to rounding made constant. `standardize` sees to X."""
        if self.y.ndim > 1 or not self.weight:
            return self
        weights = self.normalized_weights
        centred, mean = center(self.y, weights)
        with np.errstate(all="ignore"):  # relative to the mean, so that no square underflows
            variance = weights @ (centred / mean) ** 2
        if not only_rounding(variance, 1.0, max(resolution, resolution_of(self.y))):
            return self
        return replace(self, y=np.where(weights > 0, self.y[weights.argmax()], self.y))

    def take(self, chosen: Indices) -> "Rows":
        """The chosen rows: a view if they are consecutive, and otherwise laid out as X is."""
        rows: Any = chosen
        if len(chosen) and chosen[-1] - chosen[0] == len(chosen) - 1 and _ascends(chosen):
            rows = slice(chosen[0], chosen[-1] + 1)
        extras = (None if part is None else part[rows] for part in (self.weights, self.offset))
        by_column = rows is chosen and isinstance(self.X, np.ndarray) and np.isfortran(self.X)
        X = self.X.T.take(chosen, axis=1).T if by_column else self.X[rows]
        return Rows(X, self.y[rows], *extras)

    def select(self, columns: Indices) -> "Rows":
        return replace(self, X=self.X[:, columns])

    def counted(self) -> "Rows":
        """Without the rows of weight zero."""
        if self.weights is None or self.weights.all():
            return self
        return self.take(np.flatnonzero(self.weights))

    def predictions(self, models: Models) -> Floats:
        """Linear predictions, of shape (m, n) or (m, K, n)."""
        coefs, X = models.coefs.reshape(-1, self.n_features), self.X
        products = (X @ coefs.T).T if sparse.issparse(X) else coefs @ X.T
        predictions = np.ascontiguousarray(products).reshape(*models.intercepts.shape, -1)
        predictions += models.intercepts[..., None]
        if self.offset is not None:
            predictions += self.offset
        return predictions


def is_least_squares(loss: Loss) -> bool:
    """A subclass of `Squared` may have changed the loss, and so is not."""
    return type(loss) is Squared


def _ascends(indices: Indices) -> bool:
    return bool((indices[1:] > indices[:-1]).all())
