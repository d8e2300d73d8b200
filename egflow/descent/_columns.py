"""Σ as compiled code sees it: one type for the Gram matrix, a dense factor and a sparse one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._compile import kernel
from egflow._covariance import Covariance, FactorCovariance, GramCovariance, SparseCovariance
from egflow._typing import Floats

GRAM, FACTOR, SPARSE = range(3)


class Columns(NamedTuple):
    """The fields that a form does not use are empty."""

    form: int
    depth: int  # the number of columns of a factor
    diagonal: Floats
    dense: Floats  # Σ, or its factor with a row for each variable
    starts: NDArray[np.uint64] = np.empty(0, np.uint64)  # the sparse factor, as compressed rows
    places: NDArray[np.uint32] = np.empty(0, np.uint32)
    entries: Floats = np.empty(0)
    shift: Floats = np.empty(0)


def columns_of(covariance: Covariance) -> Columns:
    if isinstance(covariance, GramCovariance):
        return Columns(GRAM, 0, covariance.diagonal, covariance.matrix)
    if isinstance(covariance, FactorCovariance):
        return Columns(FACTOR, covariance.factor.shape[1], covariance.diagonal, covariance.factor)
    assert isinstance(covariance, SparseCovariance)
    factor = covariance.factor
    return Columns(
        SPARSE,
        int(factor.shape[1]),
        covariance.diagonal,
        np.empty((0, 0)),
        factor.indptr.astype(np.uint64),
        factor.indices.astype(np.uint32),
        np.ascontiguousarray(factor.data),
        np.ascontiguousarray(covariance.shift),
    )


@kernel
def multiply(columns: Columns, vector: Floats, product: Floats, image: Floats) -> None:
    """product = Σ · vector, reading only the columns where `vector` is not zero.

    `image` is scratch space of length `columns.depth`.
    """
    form, _, _, dense, starts, places, entries, shift = columns
    total = product if form == GRAM else image
    for i in range(len(total)):
        total[i] = 0.0
    shifted = 0.0
    for d in range(len(vector)):
        amount = vector[d]
        if amount != 0 and form == SPARSE:
            shifted += amount * shift[d]
            for k in range(starts[d], starts[d + 1]):
                total[places[k]] += amount * entries[k]
        elif amount != 0:
            for i in range(len(total)):
                total[i] += amount * dense[d, i]
    if form == GRAM:
        return
    for d in range(len(vector)):
        dot = 0.0
        if form == SPARSE:
            dot = -shifted * shift[d]
            for k in range(starts[d], starts[d + 1]):
                dot += image[places[k]] * entries[k]
        else:
            for i in range(len(image)):
                dot += image[i] * dense[d, i]
        product[d] = dot
