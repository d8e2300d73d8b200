"""A sample in the user's units: its rows, or the moments that are all least squares needs."""

from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import as_row_shares
from egflow._support.interrupt import checkpoint
from egflow.losses import FAMILIES, Loss, Squared, family_of
from egflow.problem import (
    center,
    check_variances,
    only_rounding,
    resolution_of,
    scale_sparse_rows,
    standardize,
)

# Rows are centred in blocks of about this many numbers, which stay in a core's cache.
_BLOCK_SIZE = 2**16
# With fewer rows, a block's product would not outweigh the cost of pooling it.
_LEAST_BLOCK_ROWS = 2048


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
    def size(self) -> int:
        """How many numbers are stored."""
        return int(self.X.size)

    @property
    def shares(self) -> Floats:
        return as_row_shares(self.weights, len(self.y))

    @property
    def response(self) -> Floats:
        """What least squares fits."""
        return self.y if self.offset is None else self.y - self.offset

    def median(self, values: Floats) -> float:
        return float(np.quantile(values, 0.5, weights=self.weights, method="inverted_cdf"))

    def settled(self, resolution: float = 0.0) -> "Rows":
        """With a y that is constant up to rounding made constant. `standardize` sees to X."""
        if self.y.ndim > 1 or not self.weight:
            return self
        shares = self.shares
        centred, mean = center(self.y, shares)
        with np.errstate(all="ignore"):  # relative to the mean, so that no square underflows
            variance = shares @ (centred / mean) ** 2
        if not only_rounding(variance, 1.0, max(resolution, resolution_of(self.y))):
            return self
        return replace(self, y=np.where(shares > 0, self.y[shares.argmax()], self.y))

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

    def mean_losses(self, loss: Loss, models: Models) -> Floats:
        with np.errstate(over="ignore"):  # an infinite loss is simply never the best
            return row_losses(loss, self.y, self.predictions(models)) @ self.shares


@dataclass(frozen=True, eq=False)
class Moments:
    """Weighted moments of the columns of X and, last, of y. Adding two pools their rows.

    The mean is kept in two parts, an observed row and the distance from it, so that a large
    offset costs no digits and a constant column has a scatter of exactly zero.
    """

    weight: float
    origin: Floats
    distance: Floats
    scatter: Floats  # the weighted sum of outer products about the mean
    resolution: float = 0.0  # of the numbers in X

    @classmethod
    def empty(cls, n_features: int) -> "Moments":
        size = n_features + 1
        return cls(0.0, np.zeros(size), np.zeros(size), np.zeros((size, size)))

    @classmethod
    def of(cls, rows: Rows, chosen: Indices | None = None) -> "Moments":
        """The moments of the `chosen` rows, or of all, without a copy of a dense X."""
        chosen = np.arange(len(rows.y)) if chosen is None else chosen
        if rows.weights is not None:
            chosen = chosen[rows.weights[chosen] > 0]
        if not len(chosen):
            return cls.empty(rows.n_features)
        if sparse.issparse(rows.X):
            return replace(_of_sparse(rows.take(chosen)), resolution=resolution_of(rows.X))
        length = max(_BLOCK_SIZE // (rows.n_features + 2), _LEAST_BLOCK_ROWS)
        blocks = (chosen[start : start + length] for start in range(0, len(chosen), length))
        with np.errstate(over="ignore", invalid="ignore"):
            moments = reduce(add, (_of_block(rows.take(block)) for block in blocks))
        # Small weights make the scatter underflow before the variance does.
        variances = moments.scatter.diagonal() / max(moments.weight, 1.0)
        check_variances("X", variances[:-1], moments.distance[:-1])
        check_variances("y", variances[-1:], moments.distance[-1:])
        return replace(moments, resolution=resolution_of(rows.X))

    @property
    def n_features(self) -> int:
        return len(self.origin) - 1

    @property
    def size(self) -> int:
        return self.scatter.size

    @property
    def mean(self) -> Floats:
        return self.origin + self.distance

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight = self.weight + other.weight
        share = other.weight / weight
        gap = (other.origin - self.origin) + (other.distance - self.distance)
        scatter = np.multiply.outer(gap, self.weight * share * gap)
        scatter += self.scatter
        scatter += other.scatter
        resolution = max(self.resolution, other.resolution)
        return Moments(weight, self.origin, self.distance + share * gap, scatter, resolution)

    def settled(self) -> "Moments":
        """With the columns that are constant up to rounding made constant; pool first."""
        variances = self.scatter.diagonal() / (self.weight or 1.0)
        resolutions = np.append(np.full(self.n_features, self.resolution), resolution_of(variances))
        noise = only_rounding(variances, self.mean, resolutions) & (variances != 0)
        if not noise.any():
            return self
        return replace(self, scatter=self.scatter * np.outer(~noise, ~noise))

    def select(self, columns: Indices) -> "Moments":
        kept = np.append(columns, self.n_features)
        scatter = self.scatter[np.ix_(kept, kept)]
        return replace(
            self, origin=self.origin[kept], distance=self.distance[kept], scatter=scatter
        )

    def mean_losses(self, loss: Loss, models: Models) -> Floats:
        """As `Rows.mean_losses`, for the squared loss: the only one that moments can serve."""
        coefs, scatter, mean = models.coefs, self.scatter, self.mean
        explained = np.einsum("ij,ij->i", 2 * scatter[-1, :-1] - coefs @ scatter[:-1, :-1], coefs)
        bias = coefs @ mean[:-1] + (models.intercepts - mean[-1])
        return np.asarray(
            (np.maximum(scatter[-1, -1] - explained, 0.0) / self.weight + bias**2) / 2
        )


Sample = Rows | Moments


def summarize(rows: Rows, loss: Loss) -> Sample:
    return Moments.of(rows).settled() if moments_suit(rows, loss) else rows


def moments_suit(rows: Rows, loss: Loss) -> bool:
    """Whether the moments of `rows` suffice, and are the smaller."""
    return type(loss) is Squared and not sparse.issparse(rows.X) and rows.n_features <= len(rows.y)


def row_losses(loss: Loss, y: Floats, predictions: Floats) -> Floats:
    """The loss of each row under each model, shape (m, n), from `Rows.predictions`."""
    if family_of(loss) not in FAMILIES:  # a user's own is promised one model at a time
        return np.array([loss.value(y, each.T) for each in predictions])
    y, length = np.ascontiguousarray(y.T)[None], max(_BLOCK_SIZE // (4 * y.size), 1)
    blocks = (predictions[start : start + length] for start in range(0, len(predictions), length))
    return np.concatenate([loss.value(y, block) for block in blocks])


def _of_block(rows: Rows) -> Moments:
    checkpoint()
    n, p = rows.X.shape
    response = rows.response
    anchor = 0 if rows.weights is None else np.argmax(rows.weights)
    origin = np.append(rows.X[anchor], response[anchor])
    block = np.empty((n, p + 2), order="F" if rows.X.strides[0] < rows.X.strides[1] else "C")
    np.subtract(rows.X, origin[:p], out=block[:, :p])
    block[:, p] = response - origin[p]
    block[:, p + 1] = 1.0  # so that one product also gives the sums and the weight
    if rows.weights is not None:
        block *= np.sqrt(rows.weights)[:, None]
    products = block.T @ block
    weight, sums = products[-1, -1], products[-1, :-1]
    distance = sums / weight
    return Moments(weight, origin, distance, products[:-1, :-1] - np.multiply.outer(sums, distance))


def _of_sparse(rows: Rows) -> Moments:
    both = sparse.hstack([rows.X, sparse.csc_array(rows.response[:, None])], format="csc")
    values, shift, mean, scale = standardize(both, rows.shares)
    correlation = (scale_sparse_rows(values, rows.shares).T @ values).toarray()
    scatter = (correlation - np.outer(shift, shift)) * np.outer(scale, rows.weight * scale)
    return Moments(rows.weight, mean, np.zeros_like(mean), scatter)


def _ascends(indices: Indices) -> bool:
    return bool((indices[1:] > indices[:-1]).all())
