"""Σ as compiled code sees it: one type for the Gram matrix, a dense factor and a sparse one.

With a factor, Σ = F Fᵀ, and Σv is computed as F (Fᵀv). Fᵀv is Xv up to scale, and is called `X_v`.
For a sparse factor, Σ = F Fᵀ − shift shiftᵀ, and `X_v` has one more entry, shift · v.

An *accumulator* collects a sum of columns: `X_v`, or with a Gram matrix Σv itself.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.jit import jitable, spend
from egflow._support.arrays import Floats, Indices
from egflow.problem import Covariance, FactorCovariance, GramCovariance, SparseCovariance

GRAM, FACTOR, SPARSE = range(3)
# Picking out entries of Σ beats reading whole rows if fewer than one in so many is wanted:
# a cache line holds eight.
_FEW_ROWS = 8

# Unsigned, because Numba tests every signed index for a negative value.
Variables = NDArray[np.uint32]


class Sigma(NamedTuple):
    """The fields that a form does not use are empty."""

    form: int
    n_rows: int
    variances: Floats  # the diagonal of Σ
    dense: Floats  # Σ, or its factor with a row for each variable
    indptr: NDArray[np.uint64] = np.empty(0, np.uint64)  # the sparse factor, as compressed rows
    indices: NDArray[np.uint32] = np.empty(0, np.uint32)
    data: Floats = np.empty(0)
    shift: Floats = np.empty(0)


def sigma_of(covariance: Covariance) -> Sigma:
    if isinstance(covariance, GramCovariance):
        return Sigma(GRAM, 0, covariance.diagonal, covariance.matrix)
    if isinstance(covariance, FactorCovariance):
        return Sigma(FACTOR, covariance.factor.shape[1], covariance.diagonal, covariance.factor)
    assert isinstance(covariance, SparseCovariance)
    factor = covariance.factor
    return Sigma(
        SPARSE,
        int(factor.shape[1]) + 1,
        covariance.diagonal,
        np.empty((0, 0)),
        factor.indptr.astype(np.uint64),
        factor.indices.astype(np.uint32),
        np.ascontiguousarray(factor.data),
        np.ascontiguousarray(covariance.shift),
    )


def _add_column_in_numpy(sigma: Sigma, d: np.uint32, amount: float, total: Floats) -> None:
    if sigma.form == SPARSE:
        row = slice(sigma.indptr[d], sigma.indptr[d + 1])
        total[-1] += amount * sigma.shift[d]
        np.add.at(total, sigma.indices[row], amount * sigma.data[row])
    elif len(total):
        total += amount * sigma.dense[d]


@jitable(inline=True, interpreted=_add_column_in_numpy)
def add_column(sigma: Sigma, d: np.uint32, amount: float, total: Floats) -> None:
    """Add `amount` of variable d to the accumulator `total`."""
    if sigma.form == SPARSE:
        total[-1] += amount * sigma.shift[d]
        for k in range(sigma.indptr[d], sigma.indptr[d + 1]):
            total[sigma.indices[k]] += amount * sigma.data[k]
    else:
        for i in range(len(total)):
            total[i] += amount * sigma.dense[d, i]


def _product_entry_in_numpy(sigma: Sigma, d: np.uint32, X_v: Floats) -> Any:
    if sigma.form == SPARSE:
        row = slice(sigma.indptr[d], sigma.indptr[d + 1])
        return X_v[sigma.indices[row]] @ sigma.data[row] - X_v[-1] * sigma.shift[d]
    return X_v @ sigma.dense[d, : len(X_v)]


@jitable(inline=True, interpreted=_product_entry_in_numpy)
def product_entry(sigma: Sigma, d: np.uint32, X_v: Floats) -> float:
    """(Σv)[d], given Fᵀv."""
    total = 0.0
    if sigma.form == SPARSE:
        total -= X_v[-1] * sigma.shift[d]
        for k in range(sigma.indptr[d], sigma.indptr[d + 1]):
            total += X_v[sigma.indices[k]] * sigma.data[k]
    else:
        for i in range(len(X_v)):
            total += X_v[i] * sigma.dense[d, i]
    return total


@jitable
def multiply(sigma: Sigma, chosen: Variables, vector: Floats, product: Floats, X_v: Floats) -> None:
    """product[chosen] = Σ[chosen, chosen] · vector[chosen], with `X_v` as workspace.

    Zeros in `vector` cost nothing. With a Gram matrix, all of `product` is overwritten.
    """
    total = product if sigma.form == GRAM else X_v
    for i in range(len(total)):
        total[i] = 0.0
    for d in chosen:
        if vector[d] != 0:
            add_column(sigma, d, vector[d], total)
    if sigma.form != GRAM:
        for d in chosen:
            product[d] = product_entry(sigma, d, X_v)


@jitable(inline=True)
def total_size(sigma: Sigma) -> int:
    """The length of an accumulator."""
    return len(sigma.variances) if sigma.form == GRAM else sigma.n_rows


def _add_columns_in_numpy(sigma: Sigma, chosen: Indices, amounts: Floats, total: Floats) -> None:
    if sigma.form == SPARSE:
        for d, amount in zip(chosen, amounts, strict=False):
            add_column(sigma, d, amount, total)
    elif len(total):
        total += amounts[: len(chosen)] @ sigma.dense[chosen]


@jitable(interpreted=_add_columns_in_numpy)
def add_columns(sigma: Sigma, chosen: Indices, amounts: Floats, total: Floats) -> None:
    """`add_column` for each of the `chosen`, whose `amounts` are in that order."""
    # Four at a time, or the loop would spend its time loading and storing the total.
    in_fours, rows = 0 if sigma.form == SPARSE else len(chosen) - len(chosen) % 4, sigma.dense
    for j in range(0, in_fours, 4):
        a, b, c, e = rows[chosen[j]], rows[chosen[j + 1]], rows[chosen[j + 2]], rows[chosen[j + 3]]
        of_a, of_b, of_c, of_e = amounts[j], amounts[j + 1], amounts[j + 2], amounts[j + 3]
        for i in range(len(total)):
            total[i] += of_a * a[i] + of_b * b[i] + of_c * c[i] + of_e * e[i]
    for j in range(in_fours, len(chosen)):
        add_column(sigma, chosen[j], amounts[j], total)


@jitable
def read_rows(sigma: Sigma, total: Floats, rows: Indices, product: Floats) -> None:
    """product = (Σv)[rows], given the accumulator `total` of v."""
    if sigma.form == GRAM:
        for i in range(len(rows)):
            product[i] = total[rows[i]]
    else:
        for i in range(len(rows)):
            product[i] = product_entry(sigma, rows[i], total)


@jitable
def multiply_block(
    sigma: Sigma, rows: Indices, chosen: Indices, amounts: Floats, product: Floats, total: Floats
) -> None:
    """product = Σ[rows, chosen] · amounts, with the accumulator `total` as workspace."""
    if sigma.form == GRAM and _FEW_ROWS * len(rows) < len(total):
        for i in range(len(rows)):
            row, entry = sigma.dense[rows[i]], 0.0
            for j in range(len(chosen)):
                entry += row[np.uint32(chosen[j])] * amounts[j]
            product[i] = entry
        return
    for i in range(len(total)):
        total[i] = 0.0
    add_columns(sigma, chosen, amounts, total)
    read_rows(sigma, total, rows, product)


@jitable
def load_image(sigma: Sigma, d: np.uint32, X_v: Floats) -> None:
    """X_v = Fᵀe_d, for variable d alone. With a Gram matrix it is empty."""
    for i in range(len(X_v)):
        X_v[i] = 0.0
    add_column(sigma, d, 1.0, X_v)


@jitable(inline=True)
def covariance_entry(sigma: Sigma, d: np.uint32, other: np.uint32, X_v: Floats) -> float:
    """Σ[other, d], given Fᵀe_other."""
    if sigma.form == GRAM:
        entry: float = sigma.dense[other, d]
        return entry
    return product_entry(sigma, d, X_v)


@jitable
def read_column(
    sigma: Sigma, d: np.uint32, rows: Indices | Variables, column: Floats, X_v: Floats
) -> None:
    """column = Σ[rows, d], with `X_v` as workspace."""
    load_image(sigma, d, X_v)
    for i in range(len(rows)):
        column[i] = covariance_entry(sigma, rows[i], d, X_v)


@jitable
def fill_block(sigma: Sigma, chosen: Variables, block: Floats, X_v: Floats) -> None:
    """Write Σ[chosen, chosen] in the top left corner of `block`. `X_v` is workspace."""
    for i in range(len(chosen)):
        load_image(sigma, chosen[i], X_v)
        for j in range(i + 1):
            block[i, j] = block[j, i] = covariance_entry(sigma, chosen[j], chosen[i], X_v)


@jitable(inline=True)
def charge(sigma: Sigma, n_variables: int, budget: Floats) -> None:
    """Take a pass over so many variables from `budget[0]`, which may turn negative."""
    per_variable = (sigma.dense.size + sigma.data.size) / len(sigma.variances)
    spend(budget, n_variables + 1, (n_variables + 1) * per_variable)


def _largest_in_numpy(vector: Floats, other: Floats) -> tuple[float, float]:
    return abs(vector).max(initial=0.0), abs(vector - other).max(initial=0.0)


@jitable(interpreted=_largest_in_numpy)
def largest(vector: Floats, other: Floats) -> tuple[float, float]:
    """max|vector| and max|vector − other|."""
    # Magnitudes are ordered as their bits are, and LLVM vectorises only a maximum of integers.
    size = gap = np.int64(0)
    for d in range(len(vector)):
        size = max(size, np.float64(abs(vector[d])).view(np.int64))
        gap = max(gap, np.float64(abs(vector[d] - other[d])).view(np.int64))
    return np.int64(size).view(np.float64), np.int64(gap).view(np.float64)
