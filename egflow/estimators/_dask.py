"""Fold moments of Dask collections: a task for each block of rows, then a tree of merges."""

from typing import Any

import numpy as np

from egflow.estimators._moments import FoldMoments

_MERGED_AT_ONCE = 8


def is_dask(X: Any) -> bool:
    return hasattr(X, "__dask_graph__")


def gather(X: Any, y: Any, sample_weight: Any, n_folds: int) -> FoldMoments:
    import dask

    if not is_dask(X) or X.ndim != 2:
        raise ValueError("X must be a two-dimensional Dask array or a Dask data frame")
    columns = {"y": y} if sample_weight is None else {"y": y, "sample_weight": sample_weight}
    blocks = _frame_blocks(X, columns) if hasattr(X, "columns") else _array_blocks(X, columns)
    parts = [dask.delayed(_of_block)(n_folds, *block) for block in blocks]  # type: ignore[attr-defined]
    while len(parts) > 1:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [dask.delayed(_merged)(*parts[i : i + _MERGED_AT_ONCE]) for i in starts]  # type: ignore[attr-defined]
    moments: FoldMoments = parts[0].compute()
    return moments


def predict(X: Any, predict_block: Any) -> Any:
    """A lazy Dask array of `predict_block` on each block of rows."""
    array = X.to_dask_array() if hasattr(X, "columns") else X.rechunk({1: -1})
    return array.map_blocks(predict_block, drop_axis=1, meta=np.empty(0))


def _array_blocks(X: Any, columns: dict[str, Any]) -> list[tuple[Any, ...]]:
    import dask.array as da

    arrays = [X.rechunk({1: -1})]
    for name, values in columns.items():
        column = values.to_dask_array() if hasattr(values, "to_dask_array") else da.asarray(values)
        if column.shape[1:] not in [(), (1,)] or not column.ndim:
            raise ValueError(f"{name} must be one-dimensional, but has shape {column.shape}")
        if not np.isnan(X.shape[0] + column.shape[0]):
            if len(column) != len(X):
                raise ValueError(f"{name} has length {len(column)}, but X has {len(X)} rows")
            column = column.rechunk({0: X.chunks[0]})
        _check_blocks(name, column, X)
        arrays.append(column)
    # Optimised one by one, the graphs would each read a shared source again.
    return list(zip(*(a.to_delayed(optimize_graph=False).ravel() for a in arrays), strict=True))


def _frame_blocks(X: Any, columns: dict[str, Any]) -> list[tuple[Any, ...]]:
    for name, column in columns.items():
        _check_blocks(name, column, X)
    parts = [
        np.ravel(np.array(c.to_delayed(optimize_graph=False), dtype=object))
        for c in (X, *columns.values())
    ]
    return list(zip(*parts, strict=True))


def _check_blocks(name: str, column: Any, X: Any) -> None:
    if not is_dask(column) or column.npartitions != getattr(X, "numblocks", [X.npartitions])[0]:
        raise ValueError(f"{name} must be a Dask collection whose rows are partitioned like X's")


def _of_block(n_folds: int, X: Any, y: Any, sample_weight: Any = None) -> FoldMoments:
    return FoldMoments(n_folds).add(X, y, sample_weight)


def _merged(*parts: FoldMoments) -> FoldMoments:
    merged = FoldMoments(parts[0].n_folds)  # a task must leave its inputs as they are
    for part in parts:
        merged.merge(part)
    return merged
