"""Splitting data into folds, as moments where that is cheaper than rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import accumulate
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv

from egflow._support.arrays import Indices
from egflow.estimators._sample import Moments, Rows, Sample, moments_suit, summarize
from egflow.estimators._threads import map_in_threads
from egflow.estimators._warnings import warn_of_folds
from egflow.losses import Loss, Squared

Split = tuple[Indices | None, Indices]  # None stands for all the rows that do not validate

# A lone validation set is scored in this many parts, whose spread gives the standard error.
_PARTS = 10
# The folds' moments are kept, and pooled, if they take no more numbers than X or than this.
_KEPT_MOMENTS = 2**25
# A copy of X with up to this many numbers is no burden.
_SPARE_COPY = 2**24
# Up to this many cells, the sparse matrices of Newton's method take longer to make than to use.
_BETTER_DENSE = 2**14
# Below this many products, starting threads takes longer than the moments do.
_WORTH_THREADS = 10**7


class Fold(NamedTuple):
    training: Sample
    validation: list[Sample]


class Folds(NamedTuple):
    whole: Sample
    n_folds: int
    make: Callable[[int], Fold]  # on demand, since each fold may be as large as the data


def split_rows(cv: Any, rows: Rows, labels: Any, groups: Any) -> list[Split]:
    """The splits of scikit-learn's `cv`; an integer respects any `labels` and `groups`."""
    n = len(rows.y)
    if groups is not None:
        if np.shape(groups) not in [(n,), (n, 1)]:
            raise ValueError(f"groups has shape {np.shape(groups)}, but X has {n} rows")
        groups = np.ravel(groups)
        if cv is None or isinstance(cv, Integral):
            grouped = GroupKFold if labels is None else StratifiedGroupKFold
            cv = grouped(check_cv(cv).n_splits)
            if (n_groups := len(np.unique(groups))) < cv.n_splits:
                raise ValueError(f"{n_groups} groups cannot fill the {cv.n_splits} folds of cv")
    if isinstance(cv, Integral) and labels is None and 2 <= int(cv) <= n:
        return [(None, part) for part in np.array_split(np.arange(n), int(cv))]  # as KFold
    splitter = check_cv(cv, labels, classifier=labels is not None)
    pairs = splitter.split(rows.X, rows.y if labels is None else labels, groups)
    splits = [_as_split(train, test, n) for train, test in pairs]
    if not splits:
        raise ValueError("cv gave no splits; a generator of splits can be used only once")
    if groups is not None and _divides_a_group(splits, groups):
        warn_of_folds(
            "cv ignores groups: it trains and validates on rows of the same group, so the "
            "validation loss may be far too low. Use an integer cv, or GroupKFold."
        )
    return splits


def cross_folds(rows: Rows, loss: Loss, splits: list[Split], n_threads: int) -> Folds:
    n, p = rows.X.shape
    by_moments = moments_suit(rows, loss)
    if by_moments and len(splits) * p * p <= max(n * p, _KEPT_MOMENTS) and _is_partition(splits, n):
        tests = [(rows, test) for _, test in splits]
        threads = n_threads if n * p * p > _WORTH_THREADS else 1
        folds = moment_folds(map_in_threads(Moments.of, tests, threads))
        if n >= p * len(splits):
            return folds

        def scored_by_rows(k: int) -> Fold:
            return Fold(folds.make(k).training, [_validation(rows, loss, splits[k][1])])

        return folds._replace(make=scored_by_rows)

    if sparse.issparse(rows.X) and n * p <= _BETTER_DENSE and type(loss) is not Squared:
        rows = replace(rows, X=rows.X.toarray())
    if not by_moments and isinstance(rows.X, np.ndarray) and rows.size <= _SPARE_COPY:
        # The solvers read X by column. Transposing it once spares every fold that.
        rows = replace(rows, X=np.asfortranarray(rows.X))

    def fold(train: Indices | None, test: Indices) -> Fold:
        train = np.delete(np.arange(n), test) if train is None else train
        parts = _in_parts(test) if len(splits) == 1 else [test]
        training = Moments.of(rows, train) if by_moments else rows.take(train)
        return Fold(training.settled(), [_validation(rows, loss, part) for part in parts])

    return Folds(summarize(rows, loss), len(splits), lambda k: fold(*splits[k]))


def held_out_folds(rows: Rows, loss: Loss, validation: Rows) -> Folds:
    whole, parts = summarize(rows, loss), _in_parts(np.arange(len(validation.y)))
    fold = Fold(whole, [_validation(validation, loss, part) for part in parts])
    return Folds(whole, 1, lambda _: fold)


def moment_folds(parts: Sequence[Moments]) -> Folds:
    """Each part validates the sum of the others.

    That sum is pooled from both ends. Subtracting the part from the whole would cost the same,
    but cancels where the part holds an outlier or a column's only variation.
    """
    nothing = Moments.empty(parts[0].n_features)
    before = list(accumulate(parts, initial=nothing))
    after = list(accumulate(parts[:0:-1], initial=nothing))[::-1]

    def fold(k: int) -> Fold:
        return Fold((before[k] + after[k]).settled(), [parts[k]])

    return Folds(before[-1].settled(), len(parts), fold)


def _validation(rows: Rows, loss: Loss, chosen: Indices) -> Sample:
    by_moments = moments_suit(rows, loss) and rows.n_features <= len(chosen)
    return Moments.of(rows, chosen) if by_moments else rows.take(chosen).counted()


def _in_parts(chosen: Indices) -> list[Indices]:
    return [chosen[k::_PARTS] for k in range(min(_PARTS, len(chosen)))]


def _as_split(train: Any, test: Any, n_rows: int) -> Split:
    try:
        train, test = (np.arange(n_rows)[np.asarray(part)] for part in (train, test))
    except IndexError as error:
        raise ValueError(f"cv gave a split that is empty or does not fit X: {error}") from None
    if not (len(train) and len(test)):
        raise ValueError("cv gave a split without training rows or without validation rows")
    covered = np.zeros(n_rows, dtype=bool)
    covered[train] = covered[test] = True
    return None if len(train) + len(test) == n_rows and covered.all() else train, test


def _divides_a_group(splits: list[Split], groups: Any) -> bool:
    codes = np.unique(groups, return_inverse=True)[1]
    return any(
        np.isin(codes[test], np.delete(codes, test) if train is None else codes[train]).any()
        for train, test in splits
    )


def _is_partition(splits: list[Split], n_rows: int) -> bool:
    if any(train is not None for train, _ in splits):
        return False
    tests = np.concatenate([test for _, test in splits])
    return len(tests) == n_rows and bool(np.bincount(tests, minlength=n_rows).all())
