"""Cells and class weights so extreme that a fit cannot resolve the rest of the data."""

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow._support.messages import Column, Message, warn
from egflow.estimators._data import Rows
from egflow.problem import resolution_of

# A column is extreme if its standard deviation is this many times the typical distance of its cells
# from their median. Its other cells then start with that much less of a gradient, which is beyond
# the default level of a search.
_EXTREME = 1e3
# So many rows are looked at first, and only a column that is extreme among them is read in full.
_SAMPLED_ROWS = 31
# The gradient of a class with less than this fraction of the weight of the second heaviest is
# within a hundred times the default `tol`.
_NEGLIGIBLE_CLASS = 1e-6


def extreme_columns(rows: Rows, scale: Floats) -> dict[int, float]:
    """The columns whose `scale` comes from a few far cells, each with its median."""
    rows, found = rows.counted(), {}
    X = sparse.csc_array(rows.X) if sparse.issparse(rows.X) else rows.X
    for d in _suspects(X, scale):
        column = X[:, [d]].toarray().ravel() if sparse.issparse(X) else X[:, d].astype(np.float64)
        median = rows.median(column)
        if (others := np.abs(column - median) > resolution_of(X) * abs(median)).any():
            weights = None if rows.weights is None else rows.weights[others]
            distances = np.abs(column[others] - median)
            typical = np.quantile(distances, 0.5, weights=weights, method="inverted_cdf")
            if scale[d] > _EXTREME * typical and distances.max() > _EXTREME * typical:
                found[int(d)] = median
    return found


def _suspects(X: Floats, scale: Floats) -> Indices:
    """The columns in which most of a sample lies close together, without being all the same."""
    if sparse.issparse(X):
        filled = np.flatnonzero(np.diff(X.indptr))  # type: ignore[attr-defined]
        least = np.minimum.reduceat(np.abs(X.data), X.indptr[filled])  # type: ignore[attr-defined]
        return np.asarray(filled[_EXTREME * least < scale[filled]])
    sample = np.sort(X[:: max(len(X) // _SAMPLED_ROWS, 1)], axis=0).astype(np.float64)
    spread = sample[3 * (len(sample) - 1) // 4] - sample[len(sample) // 4]
    close = np.flatnonzero(_EXTREME / 10 * spread < scale)
    # Indicators are close together too, but no distance within them is small.
    gaps = np.diff(sample[:, close], axis=0)
    is_small = (gaps > 0) & (_EXTREME / 10 * gaps < scale[close])
    return np.asarray(close[is_small.any(axis=0) | ~gaps.any(axis=0)])


def warn_of_extreme_cells(rows: Rows, scale: Floats, names: list[str] | None) -> None:
    for d, median in list(extreme_columns(rows, scale).items())[:3]:
        column = rows.counted().X[:, [d]]
        values = (column.toarray() if sparse.issparse(column) else column).ravel()
        message = Message(
            "A cell of {value:g} in {column} is so far from the others that it sets the scale, and "
            "the model may miss that column's effect. If it is a code for a missing value, remove "
            "it; else transform the column.",
            value=values[np.abs(values - median).argmax()],
            column=Column(d, names[d] if names else None),
        )
        warn(message)


def warn_of_light_classes(classes: list[object], totals: Floats) -> None:
    """`totals` are the weights of the classes. Of two, the lighter sets the gradient's scale."""
    for k in np.flatnonzero((totals > 0) & (totals < _NEGLIGIBLE_CLASS * np.sort(totals)[-2])):
        message = Message(
            "Class {label!r} has only {fraction:.1g} of the weight, too little for the fit to "
            "find its coefficients. Give it more, through {class_weight} or {sample_weight}.",
            label=classes[k],
            fraction=totals[k] / totals.sum(),
        )
        warn(message)
