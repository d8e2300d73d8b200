"""Products with parts of Σ, for compiled code.

Σ[rows, columns] · values is found in two stages, `add_columns` and `read_rows`. Between them
lies an image: the whole product if Σ is stored, and the fitted values if only a factor is.
"""

from typing import NamedTuple

import numpy as np

from egflow._compiled.jit import inner, subroutine
from egflow._support.arrays import Floats, Indices
from egflow.problem import Covariance, FactorCovariance, GramCovariance, SparseCovariance

_GRAM, _FACTOR, _SPARSE = 0, 1, 2


class Sigma(NamedTuple):
    """Every form of Σ in one type, so that each kernel is compiled once."""

    form: int
    image_size: int
    norms: Floats  # √Σ_dd
    entries: Floats  # row by row, a row for each variable
    starts: Indices  # if sparse, where each row starts in `entries`
    places: Indices  # if sparse, where each entry belongs in the image


def sigma_of(covariance: Covariance) -> Sigma:
    norms, unused = np.sqrt(np.abs(covariance.diagonal)), np.empty(0, dtype=np.intp)
    if isinstance(covariance, GramCovariance):
        return Sigma(_GRAM, len(norms), norms, covariance.matrix.ravel(), unused, unused)
    if isinstance(covariance, FactorCovariance):
        factor = covariance.factor
        return Sigma(_FACTOR, factor.shape[1], norms, factor.ravel(), unused, unused)
    assert isinstance(covariance, SparseCovariance)
    # The shift becomes a last sample, which `read_rows` counts negatively.
    rows, n = covariance.factor, covariance.factor.shape[1]
    entries = np.insert(rows.data, rows.indptr[1:], covariance.shift)
    places = np.insert(rows.indices.astype(np.intp), rows.indptr[1:], n)
    return Sigma(_SPARSE, n + 1, norms, entries, rows.indptr + np.arange(len(norms) + 1), places)


@inner
def add_columns(sigma: Sigma, image: Floats, columns: Indices, values: Floats) -> None:
    entries, size = sigma.entries, sigma.image_size
    if sigma.form == _SPARSE:
        for j, d in enumerate(columns):
            for at in range(sigma.starts[d], sigma.starts[d + 1]):
                image[sigma.places[at]] += values[j] * entries[at]
        return
    # Four at a time, or the loop would spend its time loading and storing the image.
    in_fours = len(columns) - len(columns) % 4
    for j in range(0, in_fours, 4):
        a, b = entries[columns[j] * size :], entries[columns[j + 1] * size :]
        c, e = entries[columns[j + 2] * size :], entries[columns[j + 3] * size :]
        va, vb, vc, ve = values[j], values[j + 1], values[j + 2], values[j + 3]
        for i in range(size):
            image[i] += va * a[i] + vb * b[i] + vc * c[i] + ve * e[i]
    for j in range(in_fours, len(columns)):
        a, va = entries[columns[j] * size :], values[j]
        for i in range(size):
            image[i] += va * a[i]


@subroutine
def read_rows(sigma: Sigma, image: Floats, rows: Indices) -> Floats:
    entries, size = sigma.entries, sigma.image_size
    product = np.empty(len(rows))
    if sigma.form == _GRAM:
        for j, d in enumerate(rows):
            product[j] = image[d]
    elif sigma.form == _FACTOR:
        for j, d in enumerate(rows):
            row, total = entries[d * size :], 0.0
            for i in range(size):
                total += row[i] * image[i]
            product[j] = total
    else:
        for j, d in enumerate(rows):
            last = sigma.starts[d + 1] - 1
            total = -entries[last] * image[size - 1]
            for at in range(sigma.starts[d], last):
                total += entries[at] * image[sigma.places[at]]
            product[j] = total
    return product


@subroutine
def multiply(sigma: Sigma, rows: Indices, columns: Indices, values: Floats) -> Floats:
    """Σ[rows, columns] · values."""
    if sigma.form == _GRAM and 8 * len(rows) < sigma.image_size:  # too few rows to need the image
        product = np.empty(len(rows))
        for i in range(len(rows)):
            row, total = sigma.entries[rows[i] * sigma.image_size :], 0.0
            for j in range(len(columns)):
                total += row[columns[j]] * values[j]
            product[i] = total
        return product
    image = np.zeros(sigma.image_size)
    add_columns(sigma, image, columns, values)
    return read_rows(sigma, image, rows)
