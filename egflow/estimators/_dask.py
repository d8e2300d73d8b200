"""Fold moments of Dask collections: a task for each block of rows, then a tree of merges."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

_MERGED_AT_ONCE = 8


def is_dask(X: Any) -> bool:
    return hasattr(X, "compute") and hasattr(X, "npartitions")


def gather(X: Any, y: Any, sample_weight: Any, new: Callable[[], Any]) -> Any:
    """`new` makes an empty `FoldMoments`."""
    from dask.delayed import delayed

    if not is_dask(X) or X.ndim != 2:
        raise ValueError("X must be a two-dimensional Dask array or a Dask data frame")
    columns, of_block = {"y": y}, partial(_of_block, new=new)
    if np.isscalar(sample_weight):
        of_block = partial(of_block, sample_weight=sample_weight)
    elif sample_weight is not None:
        columns["sample_weight"] = sample_weight
    parts = (_of_frame if hasattr(X, "columns") else _of_array)(X, columns, of_block)
    while True:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [delayed(_merged)(new, *parts[start : start + _MERGED_AT_ONCE]) for start in starts]
        if len(parts) == 1:
            return parts[0].compute()[0]


def predict(X: Any, predict_block: Callable[[Any], Any]) -> Any:
    """A lazy Dask array of `predict_block` on each block of rows."""

    def on_block(block: Any) -> Any:
        return predict_block(block) if block.shape[0] else np.empty(0)

    if hasattr(X, "columns"):
        return X.map_partitions(on_block, meta=np.empty(0))
    return X.rechunk({1: -1}).map_blocks(on_block, drop_axis=1, meta=np.empty(0))


def _of_array(X: Any, columns: dict[str, Any], of_block: Callable[..., Any]) -> list[Any]:
    import dask.array as da
    from dask.delayed import delayed

    arrays = [X.rechunk({1: -1})]
    for name, values in columns.items():
        column = values.to_dask_array() if hasattr(values, "to_dask_array") else da.asarray(values)
        if column.shape[1:] not in [(), (1,)] or not column.ndim:
            raise ValueError(f"{name} must be one-dimensional, but has shape {column.shape}")
        if not np.isnan(X.shape[0] + column.shape[0]):
            if len(column) != len(X):
                raise ValueError(f"{name} has length {len(column)}, but X has {len(X)} rows")
            column = column.rechunk({0: X.chunks[0]})
        if column.numblocks[0] != X.numblocks[0]:
            raise ValueError(f"{name} must be chunked like the rows of X, as a length is unknown")
        arrays.append(column)
    # Optimised one by one, the graphs would each read a shared source again.
    blocks = zip(*(array.to_delayed(optimize_graph=False).ravel() for array in arrays), strict=True)
    return [delayed(of_block)(*block) for block in blocks]


def _of_frame(X: Any, columns: dict[str, Any], of_block: Callable[..., Any]) -> list[Any]:
    for name, column in columns.items():
        if not hasattr(column, "map_partitions") or column.npartitions != X.npartitions:
            raise ValueError(f"{name} must be a Dask series that is partitioned like X")
    # As one collection, so that a source that X and y share is read once.
    parts = X.map_partitions(of_block, *columns.values(), meta=(None, object))
    return list(parts.to_delayed())


def _of_block(X: Any, y: Any, sample_weight: Any = None, *, new: Callable[[], Any]) -> Any:
    """The moments, alone in a series: that is what a partition has to be."""
    import pandas as pd

    return pd.Series([new().add(X, y, sample_weight)])


def _merged(new: Callable[[], Any], *parts: Any) -> list[Any]:
    merged = new()  # a task must leave its inputs as they are
    for (moments,) in parts:
        merged.merge(moments)
    return [merged]
