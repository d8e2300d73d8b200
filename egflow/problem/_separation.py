"""Whether classes, or counts of zero, are separable wholly or in part.

They are if some direction d lowers the loss of some rows and raises that of none (Albert and
Anderson 1984). That depends only on the signs of the products xᵢ·d, and so not on the weights, the
offset, the size of the counts, the units of a column or the length of a row. The test removes all
of these first, so that no extreme value can pass for separation.
"""

from typing import Any

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats
from egflow._support.interrupt import checkpoint
from egflow.losses import Loss, family_of
from egflow.problem._newton import RowLoss, newton_direction, search_line

# Along a separating direction the curvature falls by 1/e in each step, so some 25 steps reach this.
# With a minimum it stays near the fraction of the rows that overlap, which is at least 1/n.
_FLAT = 1e-10
_MAX_ITERATIONS = 100


def is_separable(loss: Loss, y: Floats, columns: Any, has_intercept: bool) -> bool:
    """Whether the loss has no minimum in the coefficients of `columns`, an intercept first.

    Newton's step balances the rows' linearised gradients. If it moves no prediction by as much as
    one, each of those keeps its sign, and then no direction helps every row: there is a minimum.
    Without one, the steps stay that long while the curvature along them dies away.
    """
    if y.ndim == 2:  # a class without rows is absent, not separated
        y = np.asfortranarray(y[:, y.any(axis=0)])
    elif family_of(loss).target == "counts":
        if y.all() or not y.any():
            return False
        y = np.sign(y)
    else:  # a row with both outcomes
        y = np.where((y > 0) & (y < 1), 0.5, y)
    rows, columns = RowLoss(loss, y, np.full(len(y), 1 / len(y))), _balanced(columns, has_intercept)
    prediction = np.zeros_like(y)
    with np.errstate(all="ignore"):  # trial steps may overflow
        gradient = rows.gradient(prediction)
        for _ in range(_MAX_ITERATIONS):
            checkpoint()
            direction = newton_direction(rows, columns, prediction, gradient.T @ columns)
            change = columns @ direction.T
            longest = np.ptp(change, axis=1).max() if y.ndim == 2 else np.abs(change).max()
            if not longest >= 0.5:
                break
            if -np.vdot(gradient, change) <= _FLAT * longest**2:
                return True
            step, gradient = search_line(rows, prediction, change, gradient)
            prediction = prediction + step * change
    return False


def _balanced(columns: Any, has_intercept: bool) -> Any:
    """Columns whose typical non-zero entry is 1, in rows whose largest entry is 1."""
    if sparse.issparse(columns):
        columns = sparse.csc_array(columns)
        entries = np.split(columns.data, columns.indptr[1:-1])
        columns = columns @ sparse.diags_array([1 / _typical_size(part) for part in entries])
        largest = abs(columns).max(axis=1).toarray().ravel()
        return sparse.csc_array(sparse.diags_array(1 / np.where(largest, largest, 1.0)) @ columns)
    if has_intercept:
        medians = np.quantile(columns[:, 1:], 0.5, axis=0, method="lower")
        columns = columns - np.append(0.0, medians)
    columns = columns / [_typical_size(column) for column in columns.T]
    largest = np.abs(columns).max(axis=1, keepdims=True)
    return columns / np.where(largest, largest, 1.0)


def _typical_size(entries: Floats) -> float:
    sizes = np.abs(entries[entries != 0])
    return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 1.0
