"""Σ as compiled code sees it: one type for the Gram matrix, a dense factor and a sparse one.

With a factor F, a product Σv goes by way of the short *image* Fᵀv. For a sparse factor the image
has one more entry, shift · v.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.jit import jitable, plainly_instead_of
from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.problem import Covariance, FactorCovariance, GramCovariance, SparseCovariance

GRAM, FACTOR, SPARSE = range(3)
# In multiplications: a few hundredths of a second.
_WORK_BETWEEN_CHECKPOINTS = 5 * 10**7
_OVERHEAD_PER_VARIABLE = 30
# Picking out entries of Σ beats reading whole rows if fewer than one in so many is wanted.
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


@jitable(inline=True)
def add_column(sigma: Sigma, d: np.uint32, amount: float, total: Floats) -> None:
    """Add `amount` of variable d to an image, or with a Gram matrix to the product itself."""
    if sigma.form == SPARSE:
        total[-1] += amount * sigma.shift[d]
        for k in range(sigma.indptr[d], sigma.indptr[d + 1]):
            total[sigma.indices[k]] += amount * sigma.data[k]
    else:
        for i in range(len(total)):
            total[i] += amount * sigma.dense[d, i]


@jitable(inline=True)
def product_entry(sigma: Sigma, d: np.uint32, image: Floats) -> float:
    """(Σv)[d], given the image of v."""
    total = 0.0
    if sigma.form == SPARSE:
        total -= image[-1] * sigma.shift[d]
        for k in range(sigma.indptr[d], sigma.indptr[d + 1]):
            total += image[sigma.indices[k]] * sigma.data[k]
    else:
        for i in range(len(image)):
            total += image[i] * sigma.dense[d, i]
    return total


@jitable
def multiply(
    sigma: Sigma, chosen: Variables, vector: Floats, product: Floats, image: Floats
) -> None:
    """product[chosen] = Σ[chosen, chosen] · vector[chosen]. Zeros in `vector` cost nothing."""
    total = product if sigma.form == GRAM else image
    for i in range(len(total)):
        total[i] = 0.0
    for d in chosen:
        if vector[d] != 0:
            add_column(sigma, d, vector[d], total)
    if sigma.form != GRAM:
        for d in chosen:
            product[d] = product_entry(sigma, d, image)


@jitable(inline=True)
def total_size(sigma: Sigma) -> int:
    """The length of what `add_column` adds to."""
    return len(sigma.variances) if sigma.form == GRAM else sigma.n_rows


@jitable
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
    """Write these rows of the product that `total` stands for, in their order."""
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
    """product = Σ[rows, chosen] · amounts, with `total` as room to work in."""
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
def load_image(sigma: Sigma, d: np.uint32, image: Floats) -> None:
    """Make `image` that of variable d alone. With a Gram matrix it is empty."""
    for i in range(len(image)):
        image[i] = 0.0
    add_column(sigma, d, 1.0, image)


@jitable(inline=True)
def covariance_entry(sigma: Sigma, d: np.uint32, other: np.uint32, image: Floats) -> float:
    """Σ[other, d], given the image of `other`."""
    if sigma.form == GRAM:
        return float(sigma.dense[other, d])
    return product_entry(sigma, d, image)


@jitable
def read_column(sigma: Sigma, d: np.uint32, rows: Indices, column: Floats, image: Floats) -> None:
    """column = Σ[rows, d], with `image` as room to work in."""
    load_image(sigma, d, image)
    for i in range(len(rows)):
        column[i] = covariance_entry(sigma, rows[i], d, image)


@jitable
def fill_block(sigma: Sigma, chosen: Variables, block: Floats, image: Floats) -> None:
    """Write Σ[chosen, chosen] in the top left corner of `block`."""
    for i in range(len(chosen)):
        load_image(sigma, chosen[i], image)
        for j in range(i + 1):
            block[i, j] = block[j, i] = covariance_entry(sigma, chosen[j], chosen[i], image)


@jitable(inline=True)
def charge(sigma: Sigma, n_variables: int, budget: Floats) -> None:
    """Take a pass over so many variables from `budget[0]`, which may turn negative."""
    per_variable = (sigma.dense.size + sigma.data.size) / len(sigma.variances)
    budget[0] -= (n_variables + 1) * (per_variable + _OVERHEAD_PER_VARIABLE)


@jitable(inline=True)
def count_work(sigma: Sigma, n_variables: int, counter: Any) -> None:
    """Add a pass over so many variables to `counter.work`, and let Ctrl-C through when due."""
    per_variable = (sigma.dense.size + sigma.data.size) / len(sigma.variances)
    counter.work += (n_variables + 1) * (per_variable + _OVERHEAD_PER_VARIABLE)
    if counter.work > _WORK_BETWEEN_CHECKPOINTS:
        counter.work = 0
        checkpoint()


@jitable
def largest(vector: Floats, other: Floats) -> tuple[float, float]:
    """max|vector| and max|vector − other|."""
    # Magnitudes are ordered as their bits are, and LLVM vectorises only a maximum of integers.
    size = gap = np.int64(0)
    for d in range(len(vector)):
        size = max(size, np.float64(abs(vector[d])).view(np.int64))
        gap = max(gap, np.float64(abs(vector[d] - other[d])).view(np.int64))
    return np.int64(size).view(np.float64), np.int64(gap).view(np.float64)


# Uncompiled, these three loops would take most of the time.


@plainly_instead_of(add_column)
def _add_column_in_numpy(sigma: Sigma, d: np.uint32, amount: float, total: Floats) -> None:
    if sigma.form == SPARSE:
        row = slice(sigma.indptr[d], sigma.indptr[d + 1])
        total[-1] += amount * sigma.shift[d]
        np.add.at(total, sigma.indices[row], amount * sigma.data[row])
    elif len(total):
        total += amount * sigma.dense[d]


@plainly_instead_of(product_entry)
def _product_entry_in_numpy(sigma: Sigma, d: np.uint32, image: Floats) -> float:
    if sigma.form == SPARSE:
        row = slice(sigma.indptr[d], sigma.indptr[d + 1])
        return float(image[sigma.indices[row]] @ sigma.data[row] - image[-1] * sigma.shift[d])
    return float(image @ sigma.dense[d, : len(image)])


@plainly_instead_of(largest)
def _largest_in_numpy(vector: Floats, other: Floats) -> tuple[float, float]:
    return abs(vector).max(initial=0.0), abs(vector - other).max(initial=0.0)
