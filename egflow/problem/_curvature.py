"""The Hessian in some coefficients, with the unpenalised terms minimised out.

For one prediction a row it is Xᵀ W X after the weighted regression of X on those terms, as in
iteratively reweighted least squares. `columns` is the transposed design, dense or CSR, and `chosen`
counts coefficients class by class.
"""

from typing import Any

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow.problem._covariance import (
    Covariance,
    FactorCovariance,
    GramCovariance,
    SparseCovariance,
    covariance_of,
)
from egflow.problem._newton import RowLoss, pseudo_inverse, side_by_side

# Limits for multinomial problems and for sparse ones with covariates, whose Hessians could dwarf
# the data: 8 MB for the matrix, and 32 MB for a factor.
LARGEST_HESSIAN = 1024  # coefficients
_LARGEST_FACTOR = 2**22  # entries
# Row i is left out of the multinomial Hessian if 1 − p(y_i) is below these fractions of both its
# mean and the level. Its curvature is then negligible. The second condition is for classes that are
# separable in part, where such rows hold all the gradient that is left.
_OF_MEAN, _OF_LEVEL = 0.02, 0.2


def weighted_dense(
    columns: Floats, weights: Floats, base: Floats, only_ones: bool, largest_gram: int
) -> Covariance:
    """It takes over `columns`, the chosen ones. `only_ones` says that `base` is an intercept."""
    roots = np.sqrt(weights)
    if only_ones:  # a third of the passes over memory that `_without` makes
        if base.shape[1] and (total := weights.sum()):
            columns -= (columns @ weights / total)[:, None]
        columns *= roots
    else:
        columns *= roots
        _without(base.T * roots, columns)
    if len(columns) > largest_gram:
        return FactorCovariance(columns)
    return GramCovariance(columns @ columns.T)


def weighted_sparse(columns: Any, weights: Floats, term: Floats) -> Covariance:
    """It takes over `columns`. `term` is the only unpenalised one, or zero: a shift of rank one."""
    roots = np.sqrt(weights)
    columns.data *= roots[columns.indices]
    term = term * roots
    squares = np.add.reduceat(np.append(columns.data**2, 0.0), columns.indptr[:-1])
    squares[columns.indptr[:-1] == columns.indptr[1:]] = 0.0  # `reduceat` gives these one entry
    return SparseCovariance(columns, columns @ term / (np.linalg.norm(term) or 1.0), squares)


def by_blocks(
    rows: RowLoss,
    prediction: Floats,
    columns: Any,
    base: Floats,
    chosen: Indices,
    unit: float,
    level: float,
) -> Covariance | None:
    """For several classes, or sparse columns with covariates. None if it would be too large.

    `unit` is as in `RowLoss.curvatures`, and `level` is g_max over its first value.
    """
    is_sparse, depth = sparse.issparse(columns), rows.y.size
    classes, variables = np.divmod(chosen, columns.shape[0])
    if not is_sparse and depth < len(chosen) <= _LARGEST_FACTOR / depth:
        root = rows.class_root(prediction)
        terms = (root[..., None] * base[:, None]).reshape(depth, -1)
        factor = (root[..., classes] * columns[variables].T).reshape(depth, -1)
        return covariance_of(_without(terms.T, factor.T).T)
    if len(chosen) > LARGEST_HESSIAN:
        return None
    if rows.y.ndim == 2:
        p_wrong = ((1 - rows.y) * rows.loss.mean(prediction)).sum(axis=1)  # 1 − p(y_i)
        kept = np.flatnonzero(p_wrong >= min(_OF_MEAN * rows.weights @ p_wrong, _OF_LEVEL * level))
        rows = rows._replace(y=rows.y[kept], weights=rows.weights[kept])
        used, variables = np.unique(variables, return_inverse=True)
        prediction, base = np.asfortranarray(prediction[kept]), base[kept]
        columns = columns[used][:, kept] if is_sparse else columns[used].take(kept, axis=1)
    groups = [variables[classes == k] for k in range(rows.y[0].size)]
    blocks = [side_by_side([base, columns[group].T]) for group in groups]
    m = base.shape[1]
    in_base = np.concatenate([np.arange(m + len(group)) < m for group in groups])
    return GramCovariance(_schur_complement(rows.hessian(prediction, blocks, unit), in_base))


def _without(terms: Floats, factor: Floats) -> Floats:
    """Take from each row of `factor`, in place, its regression on the rows of `terms`."""
    factor -= np.dot(factor @ terms.T @ pseudo_inverse(terms @ terms.T), terms)
    return factor


def _schur_complement(hessian: Floats, in_base: Any) -> Floats:
    """The Hessian of the other variables, when those `in_base` follow them."""
    others = np.flatnonzero(~in_base)
    across = hessian[in_base]
    taken = across[:, others].T @ pseudo_inverse(across[:, in_base]) @ across[:, others]
    left: Floats = hessian[others].take(others, axis=1) - (taken + taken.T) / 2
    np.fill_diagonal(left, np.maximum(left.diagonal(), 0.0))
    return left
