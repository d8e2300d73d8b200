"""The moments of each fold, gathered in one pass over data of any length."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow._support.checks import as_design, as_vector, as_weights, check_count
from egflow.estimators._dask import gather
from egflow.estimators._sample import Moments, Rows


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
