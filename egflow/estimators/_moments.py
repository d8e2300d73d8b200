"""The moments that are all least squares needs: of a set of rows, and of each fold of a stream."""

from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import as_design, as_vector, as_weights, check_count
from egflow._support.interrupt import checkpoint
from egflow.estimators._dask import gather
from egflow.estimators._data import Models, Rows, is_least_squares
from egflow.losses import Loss
from egflow.problem import (
    check_variances,
    only_rounding,
    resolution_of,
    scale_sparse_rows,
    standardize,
)

# Rows are centred in blocks of about this many numbers, which stay in a core's cache.
_BLOCK_SIZE = 2**16
# With fewer rows, a block's product would not outweigh the cost of pooling it.
_MIN_BLOCK_ROWS = 2048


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
        length = max(_BLOCK_SIZE // (rows.n_features + 2), _MIN_BLOCK_ROWS)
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
        """The pairwise update of Chan, Golub and LeVeque (1979)."""
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight = self.weight + other.weight
        fraction = other.weight / weight
        gap = (other.origin - self.origin) + (other.distance - self.distance)
        scatter = np.multiply.outer(gap, self.weight * fraction * gap)
        scatter += self.scatter
        scatter += other.scatter
        resolution = max(self.resolution, other.resolution)
        return Moments(weight, self.origin, self.distance + fraction * gap, scatter, resolution)

    def denoised(self) -> "Moments":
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

    def mean_squared_errors(self, models: Models) -> Floats:
        """Of each model: the variance of its residuals, plus the square of their mean."""
        coefs, scatter, mean = models.coefs, self.scatter, self.mean
        explained = np.einsum("ij,ij->i", 2 * scatter[-1, :-1] - coefs @ scatter[:-1, :-1], coefs)
        bias = coefs @ mean[:-1] + (models.intercepts - mean[-1])
        return np.asarray(np.maximum(scatter[-1, -1] - explained, 0.0) / self.weight + bias**2)


Sample = Rows | Moments


def summarize(rows: Rows, loss: Loss) -> Sample:
    return Moments.of(rows).denoised() if moments_suit(rows, loss) else rows


def moments_suit(rows: Rows, loss: Loss) -> bool:
    """Whether the moments of `rows` suffice, and are the smaller."""
    return is_least_squares(loss) and not sparse.issparse(rows.X) and rows.n_features <= len(rows.y)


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
    values, shift, mean, scale = standardize(both, rows.normalized_weights)
    correlation = (scale_sparse_rows(values, rows.normalized_weights).T @ values).toarray()
    scatter = (correlation - np.outer(shift, shift)) * np.outer(scale, rows.weight * scale)
    return Moments(rows.weight, mean, np.zeros_like(mean), scatter)


class FoldMoments:
    """The moments of each cross-validation fold, gathered chunk by chunk.

    They take ``n_folds × (p + 1)²`` numbers however many rows pass, and are all that
    ``fit_moments`` of the regressors needs.

    Parameters
    ----------
    n_folds : int, default=5

    Attributes
    ----------
    n_rows : int
        The number of rows added so far.
    names : tuple of str, or None
        The columns of the chunks, if those were data frames.

    Examples
    --------
    >>> from egflow import ElasticGradientRegressorCV
    >>> rng, moments = np.random.default_rng(0), FoldMoments()
    >>> for _ in range(10):
    ...     X = rng.standard_normal((1000, 20))
    ...     moments = moments.add(X, 3 * X[:, 0] + rng.standard_normal(1000))
    >>> ElasticGradientRegressorCV().fit_moments(moments).coef_[:2].round(1) + 0
    array([3., 0.])
    """

    def __init__(self, n_folds: int = 5) -> None:
        self.n_folds = check_count("n_folds", n_folds)
        self.n_rows = 0
        self.names: tuple[str, ...] | None = None
        self._folds: list[Moments] = []
        self._in_turn = True

    def add(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        *,
        folds: ArrayLike | None = None,
    ) -> Self:
        """Add a chunk of rows, and return self. A chunk that is refused changes nothing.

        Parameters
        ----------
        X : array, data frame or sparse matrix of shape (n, p)
        y, sample_weight : arrays of shape (n,)
        folds : array of shape (n,), optional
            The fold of each row, from 0. By default the rows are dealt in turn: row i of the
            whole stream goes to fold ``i % n_folds``, wherever the chunks were cut.
        """
        if np.shape(X)[:1] == np.shape(y)[:1] == (0,):
            return self
        design = as_design(X, keep_single=True)
        n = design.shape[0]
        rows = Rows(design, as_vector("y", y, n, "rows in X"), as_weights(sample_weight, n))
        labels = np.arange(n) % self.n_folds if folds is None else self._check_folds(folds, n)

        chunk = FoldMoments(self.n_folds)
        chunk.n_rows, chunk._in_turn = n, folds is None
        chunk._folds = [Moments.of(rows, np.flatnonzero(labels == k)) for k in range(self.n_folds)]
        if hasattr(X, "columns") and all(isinstance(name, str) for name in X.columns):
            chunk.names = tuple(X.columns)
        return self.merge(chunk)

    def merge(self, later: "FoldMoments") -> Self:
        """Add the rows of `later`, as if they had followed these, and return self."""
        if later.n_folds != self.n_folds:
            raise ValueError(f"cannot merge {later.n_folds} folds into {self.n_folds}")
        if not later.n_rows:
            return self
        if not self.n_rows:
            self._folds, self.names = later._folds, later.names
        else:
            self._check_columns(later)
            turn = self.n_rows % self.n_folds if later._in_turn else 0
            self._folds = [fold + later._folds[k - turn] for k, fold in enumerate(self._folds)]
        self.n_rows += later.n_rows
        self._in_turn &= later._in_turn
        return self

    @classmethod
    def from_dask(
        cls, X: Any, y: Any, sample_weight: Any = None, *, n_folds: int = 5
    ) -> "FoldMoments":
        """The moments of a Dask array or data frame, on the current scheduler, in one pass."""
        new = partial(cls, check_count("n_folds", n_folds))
        moments: FoldMoments = gather(X, y, sample_weight, new)
        return moments

    def __repr__(self) -> str:
        return f"<FoldMoments of {self.n_rows} rows in {self.n_folds} folds>"

    def _check_folds(self, folds: ArrayLike, n_rows: int) -> Floats:
        labels = as_vector("folds", folds, n_rows, "rows in X")
        if not np.isin(labels, np.arange(self.n_folds)).all():
            raise ValueError(f"folds must hold integers from 0 to {self.n_folds - 1}")
        return labels

    def _check_columns(self, later: "FoldMoments") -> None:
        before, now = self._folds[0].n_features, later._folds[0].n_features
        if before != now:
            raise ValueError(f"X has {now} columns, but earlier chunks had {before}")
        for expected, found in zip(self.names or (), later.names or (), strict=False):
            if expected != found:
                raise ValueError(
                    f"X has the column {found!r} where earlier chunks had {expected!r}"
                )
