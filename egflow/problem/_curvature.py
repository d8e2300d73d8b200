"""The Hessian in some coefficients, with the unpenalised terms minimised out.

`columns` is the transposed design, dense or CSR, and `chosen` counts coefficients class by class.
"""

from typing import Any

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow.problem._covariance import Covariance, GramCovariance, covariance_of
from egflow.problem._newton import RowLoss, pseudo_inverse, side_by_side

# Limits for multinomial problems and for sparse ones with covariates, whose Hessians could dwarf
# the data.
LARGEST_HESSIAN = 1024  # coefficients
_LARGEST_FACTOR = 2**22  # entries
# A row adds nothing if its own class lacks less than these shares of the mean lack of probability,
# and of the level. Where only some rows are separable, they hold all the gradient that is left.
_OF_MEAN_LACK, _OF_LEVEL = 0.02, 0.2


def curvature_of(
    rows: RowLoss,
    prediction: Floats,
    columns: Any,
    base: Floats,
    chosen: Indices,
    unit: float,
    level: float,
) -> Covariance | None:
    """None if it would be too large.

    `unit` is as in `RowLoss.root`, and `level` is the share that is left of the first gradient.
    """
    is_sparse, depth = sparse.issparse(columns), rows.y.size
    if rows.y.ndim == 1 and not (is_sparse and base.shape[1] > 1):
        root, factor = rows.root(prediction, unit).ravel(), columns[chosen]
        if not is_sparse:
            factor *= root
            return covariance_of(_without(base.T * root, factor).T)
        factor.data *= root[factor.indices]
        term = base.sum(axis=1) * root  # the only one, or zero
        return covariance_of(factor.T, factor @ term / (np.linalg.norm(term) or 1.0))
    classes, variables = np.divmod(chosen, columns.shape[0])
    if not is_sparse and depth < len(chosen) <= _LARGEST_FACTOR / depth:
        root = rows.root(prediction, unit)
        terms = (root[..., None] * base[:, None]).reshape(depth, -1)
        factor = (root[..., classes] * columns[variables].T).reshape(depth, -1)
        return covariance_of(_without(terms.T, factor.T).T)
    if len(chosen) > LARGEST_HESSIAN:
        return None
    if rows.y.ndim == 2:
        lack = ((1 - rows.y) * rows.loss.mean(prediction)).sum(axis=1)
        kept = np.flatnonzero(lack >= min(_OF_MEAN_LACK * rows.shares @ lack, _OF_LEVEL * level))
        rows = rows._replace(y=rows.y[kept], shares=rows.shares[kept])
        used, variables = np.unique(variables, return_inverse=True)
        prediction, base = np.asfortranarray(prediction[kept]), base[kept]
        columns = columns[used][:, kept] if is_sparse else columns[used].take(kept, axis=1)
    groups = [variables[classes == k] for k in range(rows.y[0].size)]
    blocks = [side_by_side([base, columns[group].T]) for group in groups]
    m = base.shape[1]
    in_base = np.concatenate([np.arange(m + len(group)) < m for group in groups])
    return GramCovariance(_complement(rows.hessian(prediction, blocks, unit), in_base))


def _without(terms: Floats, factor: Floats) -> Floats:
    """Take from each row of `factor`, in place, its regression on the rows of `terms`."""
    factor -= np.dot(factor @ terms.T @ pseudo_inverse(terms @ terms.T), terms)
    return factor


def _complement(hessian: Floats, in_base: Any) -> Floats:
    """The Hessian of the other variables, when those `in_base` follow them."""
    others = np.flatnonzero(~in_base)
    across = hessian[in_base]
    taken = across[:, others].T @ pseudo_inverse(across[:, in_base]) @ across[:, others]
    left: Floats = hessian[others].take(others, axis=1) - (taken + taken.T) / 2
    np.fill_diagonal(left, np.maximum(left.diagonal(), 0.0))
    return left
