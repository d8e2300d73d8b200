"""Splitting data into folds, as moments where that is cheaper than rows.

If a fold has no row of some class to train on, or an always-included column separates some of its
rows, an unpenalised coefficient is infinite. A validation row that contradicts it has an infinite
loss all along the path, and would drown the others. Such rows are left out, as are degenerate
folds, which have only one outcome to train on.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, check_cv

from egflow._support.arrays import Floats, Indices
from egflow._support.messages import Message, warn
from egflow.estimators._data import Rows, is_least_squares
from egflow.estimators._diagnostics import FoldWarning
from egflow.estimators._moments import Moments, Sample, moments_suit, summarize
from egflow.estimators._parallel import map_in_threads
from egflow.estimators._params import Params
from egflow.estimators._standardize import Mask, standardized_problem
from egflow.losses import Logistic, Loss, family_of

Split = tuple[Indices | None, Indices]  # None stands for all the rows that do not validate

# A lone validation set is scored in this many parts, whose spread gives the standard error.
_PARTS = 10
# The folds' moments are kept, and pooled, if they take no more numbers than X or than this.
_MAX_MOMENTS = 2**25  # 256 MiB
_MAX_COPY = 2**24  # numbers in a copy of X that only saves time: 128 MiB
# Up to this many cells, the sparse matrices of Newton's method take longer to make than to use.
_BETTER_DENSE = 2**14
# Below this many products (about a millisecond), starting threads takes longer than the moments.
_WORTH_THREADS = 10**7
# An outcome counts as impossible if the model at t = 0 expects less than this fraction of it.
_IMPOSSIBLE = 1e-6


class Fold(NamedTuple):
    training: Sample
    parts: list[Sample]  # of the validation rows; all of one kind, and none without weight
    rows: Callable[[], Rows] | None = None  # the validation rows, unless only moments were kept


class Folds(NamedTuple):
    whole: Sample
    n_folds: int
    make: Callable[[int], Fold]  # on demand, since each fold may be as large as the data

    def each(self) -> Iterator[Fold]:
        """The folds whose validation rows have weight."""
        return (fold for fold in map(self.make, range(self.n_folds)) if fold.parts)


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
        warn(
            "cv ignores groups: it trains and validates on rows of the same group, so the "
            "validation loss may be far too low. Use an integer cv, or GroupKFold.",
            FoldWarning,
        )
    return splits


def cross_folds(
    rows: Rows, params: Params, splits: list[Split], by_moments: bool, n_threads: int
) -> Folds:
    """The folds of `splits`. `by_moments` says whether the metric can be had from moments."""
    (n, p), loss = rows.X.shape, params.loss
    if not _trains_on_every_outcome(rows, params, splits):
        splits = [(_training_rows(split, n), split[1]) for split in splits]
        pairs = ((rows.take(_training_rows(split, n)), rows.take(split[1])) for split in splits)
        splits = [(splits[k][0], splits[k][1][mask]) for k, mask in _usable(pairs, params).items()]

    summarized, pooled = moments_suit(rows, loss), None
    if summarized and len(splits) * p * p <= max(n * p, _MAX_MOMENTS) and _is_partition(splits, n):
        threads = n_threads if n * p * p > _WORTH_THREADS else 1
        tests = (test for _, test in splits)
        pooled = moment_folds(map_in_threads(partial(Moments.of, rows), tests, threads))
    if sparse.issparse(rows.X) and n * p <= _BETTER_DENSE and not is_least_squares(loss):
        rows = replace(rows, X=rows.X.toarray())
    if not summarized and isinstance(rows.X, np.ndarray) and rows.size <= _MAX_COPY:
        # The solvers read X by column. Transposing it once spares every fold that.
        rows = replace(rows, X=np.asfortranarray(rows.X))

    def make(k: int) -> Fold:
        test = splits[k][1]
        validation = partial(rows.take, test)
        if pooled is not None:
            fold = pooled.make(k)
            if by_moments and n >= p * len(splits):
                return fold._replace(rows=validation)
            training = fold.training
        else:
            train = _training_rows(splits[k], n)
            training = (Moments.of(rows, train) if summarized else rows.take(train)).denoised()
        n_parts = _PARTS if len(splits) == 1 else 1
        return Fold(training, _parts(rows, test, n_parts, by_moments), validation)

    return Folds(summarize(rows, loss) if pooled is None else pooled.whole, len(splits), make)


def held_out_folds(rows: Rows, params: Params, validation: Rows, by_moments: bool) -> Folds:
    """The one fold of a validation set."""
    if not _trains_on_every_outcome(rows, params, [(None, np.empty(0, dtype=np.intp))]):
        validation = validation.take(np.flatnonzero(_usable([(rows, validation)], params)[0]))
    whole = summarize(rows, params.loss)
    parts = _parts(validation, np.arange(len(validation.y)), _PARTS, by_moments)
    return Folds(whole, 1, lambda _: Fold(whole, parts, lambda: validation))


def moment_folds(parts: Sequence[Moments]) -> Folds:
    """Each part validates the sum of the others.

    That sum is pooled from both ends. Subtracting the part from the whole would cost the same,
    but cancels where the part holds an outlier or a column's only variation.
    """
    nothing = Moments.empty(parts[0].n_features)
    before = list(accumulate(parts, initial=nothing))
    after = list(accumulate(parts[:0:-1], initial=nothing))[::-1]

    def make(k: int) -> Fold:
        return Fold((before[k] + after[k]).denoised(), [parts[k]] if parts[k].weight else [])

    return Folds(before[-1].denoised(), len(parts), make)


def _parts(rows: Rows, test: Indices, n_parts: int, by_moments: bool) -> list[Sample]:
    """The rows `test`, dealt in turn; as moments if those serve and are the smaller."""
    as_moments = by_moments and not sparse.issparse(rows.X)
    as_moments = as_moments and rows.n_features * n_parts <= len(test)
    dealt = (test[k::n_parts] for k in range(min(n_parts, len(test))))
    parts = (Moments.of(rows, part) if as_moments else rows.take(part).counted() for part in dealt)
    return [part for part in parts if part.weight]


def _training_rows(split: Split, n_rows: int) -> Indices:
    train, test = split
    return np.delete(np.arange(n_rows), test) if train is None else train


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


def _trains_on_every_outcome(rows: Rows, params: Params, splits: list[Split]) -> bool:
    """Whether `_usable` would certainly keep everything. This needs no copy of X."""
    loss = params.loss
    if family_of(loss).target == "numbers" or _is_degenerate(rows, loss):  # no fault of the folds
        return True
    if len(params.included):
        return False
    present = rows.normalized_weights[:, None] * _outcomes(rows.y, loss) > 0
    return all(present[_training_rows(split, len(present))].any(axis=0).all() for split in splits)


def _usable(pairs: Iterable[tuple[Rows, Rows]], params: Params) -> dict[int, Mask]:
    """For each fold that is not degenerate, which validation rows have a possible outcome.

    `pairs` holds each fold's training and validation rows. Warns of what is left out.
    """
    masks, degenerate = {}, []
    for k, (training, validation) in enumerate(pairs):
        if training.weight and _is_degenerate(training, params.loss):
            degenerate.append(k)
        else:
            masks[k] = _is_possible(training, validation, params)

    classifies = family_of(params.loss).classifies
    lack = "only one class" if classifies else "only counts of zero"
    advice = "Shuffle or stratify the folds, or merge what is rare."
    if not masks:
        raise ValueError(f"every fold of cv has {lack} to train on. {advice}")
    if degenerate:
        warn(f"Left out {_named(degenerate)} of cv, with {lack} to train on. {advice}", FoldWarning)
    if affected := [k for k, mask in masks.items() if not mask.all()]:
        causes = ["have no row of their class"] * classifies
        causes += ["are separated by {always_include}"] * bool(len(params.included))
        message = Message(
            "Left out {count} of the validation rows in {folds}, whose outcome is impossible to "
            "training rows that {causes}. cv_loss_ does not count them.",
            count=sum(np.count_nonzero(~mask) for mask in masks.values()),
            folds=_named(affected),
            causes=Message(", or ".join(causes)),
        )
        warn(message, FoldWarning)
    return masks


def _is_possible(training: Rows, validation: Rows, params: Params) -> Mask:
    """Which validation rows have an outcome that the model of `training` at t = 0 allows."""
    loss = params.loss
    if not len(params.included) and (not training.weight or _seen(training, loss).all()):
        return np.ones(len(validation.y), dtype=bool)
    start = standardized_problem(training.denoised(), params)
    model = start.models(np.zeros((1, start.problem.n_features)))
    with np.errstate(over="ignore"):
        expected = _outcomes(loss.mean(validation.predictions(model)[0].T), loss)
    return np.asarray((expected >= _IMPOSSIBLE * _outcomes(validation.y, loss)).all(axis=1))


def _is_degenerate(rows: Rows, loss: Loss) -> bool:
    return int(_seen(rows, loss).sum()) < (2 if family_of(loss).classifies else 1)


def _seen(rows: Rows, loss: Loss) -> Mask:
    return np.asarray(rows.normalized_weights @ _outcomes(rows.y, loss) > 0)


def _outcomes(y: Floats, loss: Loss) -> Floats:
    """A column for each class, or one of counts."""
    return np.column_stack([1 - y, y] if isinstance(loss, Logistic) else [y])


def _named(folds: list[int]) -> str:
    return f"fold{'s' * (len(folds) > 1)} {', '.join(map(str, folds))} (counting from 0)"
