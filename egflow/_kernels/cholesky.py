"""A Cholesky factor L that gains and loses a variable in O(size²).

The rows of L lie one after another in a flat array, with 1 / L_ii in place of L_ii. The updates
are those of Golub and Van Loan, Matrix Computations (4th edition), section 6.5.
"""

import numpy as np

from egflow._kernels.jit import jitable, spend
from egflow._kernels.tolerances import SINGULAR_PIVOT
from egflow._support.arrays import Floats

# So many passes of the innermost loops here take as long as one iteration that `spend` counts.
_PRODUCTS_PER_ITERATION = 25


@jitable
def solve(factor: Floats, vector: Floats) -> None:
    """Overwrite `vector` with (L Lᵀ)⁻¹ · vector."""
    _solve_lower(factor, vector)
    for i in range(len(vector) - 1, -1, -1):
        row = factor[i * (i + 1) // 2 :]
        value = vector[i] * row[i]
        vector[i] = value
        for j in range(i):
            vector[j] -= value * row[j]


@jitable
def append(factor: Floats, column: Floats, diagonal: float) -> bool:
    """Border the matrix with `column` and `diagonal`, unless that would make it singular.

    Overwrites `column`.
    """
    size = len(column)
    _solve_lower(factor, column)
    row, unexplained = factor[size * (size + 1) // 2 :], diagonal
    for j in range(size):
        row[j] = column[j]
        unexplained -= column[j] * column[j]
    if not unexplained > SINGULAR_PIVOT * diagonal:
        return False
    row[size] = 1 / np.sqrt(unexplained)
    return True


@jitable
def pivot(factor: Floats, position: int) -> float:
    """L_ii², the variance of a column that those before it leave unexplained."""
    inverse: float = factor[position * (position + 3) // 2]
    return 1 / (inverse * inverse)


@jitable
def remove(factor: Floats, size: int, position: int, rotations: Floats) -> None:
    """Delete a row and its column from the matrix. `rotations` is workspace of length 2·size."""
    for i in range(position + 1, size):
        old, new = factor[i * (i + 1) // 2 :], factor[(i - 1) * i // 2 :]
        for j in range(position):
            new[j] = old[j]
        # Givens rotations sweep the deleted column's entry along the row to the diagonal.
        carried = old[position]
        for j in range(position + 1, i):
            cos, sin = rotations[2 * j], rotations[2 * j + 1]
            new[j - 1], carried = cos * carried + sin * old[j], cos * old[j] - sin * carried
        last = 1 / old[i]
        inverse = 1 / np.sqrt(carried * carried + last * last)
        rotations[2 * i], rotations[2 * i + 1] = carried * inverse, last * inverse
        new[i - 1] = inverse


@jitable(inline=True)
def charge_solve(size: int, budget: Floats) -> None:
    """Take the work of a solve or an update from `budget[0]`."""
    spend(budget, size * size / _PRODUCTS_PER_ITERATION, 0.0)


@jitable
def _solve_lower(factor: Floats, vector: Floats) -> None:
    for i in range(len(vector)):
        row, known = factor[i * (i + 1) // 2 :], 0.0
        for j in range(i):
            known += row[j] * vector[j]
        vector[i] = (vector[i] - known) * row[i]
