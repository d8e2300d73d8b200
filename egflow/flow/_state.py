"""What the parts of a flow solver hand to each other.

They all work without momentum, which only rescales time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._compile import subroutine
from egflow._typing import Floats, Indices

INACTIVE, COUPLED, FREE = 0, 1, 2

# Rounding error of a sum, as a share of the sum of its terms' sizes.
ROUNDING = 2e-15


class Rules(NamedTuple):
    alpha: float
    first_level: float  # max|r| at the start
    last_level: float  # and at the end
    exact: bool  # whether the pieces keep the coupled gradients on the threshold to rounding


class State(NamedTuple):
    """The flow at one moment, with an entry for each variable. Updated in place."""

    coefs: Floats
    # r = c − Σβ. Carried along, because computed afresh it would be mere noise near the end.
    residual: Floats
    role: NDArray[np.int8]
    speed: Floats  # |β′|, from which the next choice of sets starts


class Choice(NamedTuple):
    """The sets that hold from an event to the next."""

    moving: Indices  # the free variables, then the coupled ones
    n_free: int
    leader: int  # the paper's m, whose gradient is the largest
    factor: Floats  # Cholesky factor of Σ on the coupled set
    regular: bool  # if not, the coupling conditions are singular and there is no factor


class Piece(NamedTuple):
    """A method's account of the next `length` of time, supposing that no event comes.

    Each array is a polynomial in x = elapsed / length, with the coefficients of xᵏ in row k.
    """

    length: float
    change: Floats  # of the moving coefficients
    residual: Floats  # of every variable
    pace: Floats  # of the coupled variables, and last the pace that would be weight 1


class Stretch(NamedTuple):
    """The part of a piece that the flow really covered, with x = elapsed / duration."""

    duration: float
    moving: Indices
    n_free: int
    leader: int
    change: Floats
    weights: Floats | None = None  # of the coupled variables, unless `change` implies them


def initial_state(xy: Floats) -> State:
    p = len(xy)
    return State(np.zeros(p), xy.copy(), np.zeros(p, dtype=np.int8), np.zeros(p))


@subroutine
def tie_width(level: float, alpha: float, first_level: float) -> float:
    """How close two gradients must be to count as equal, when the largest is `level`."""
    # The rounding that r carries from its start must not part the copies of a column.
    narrowest_band = level if alpha == 1 else min(alpha, 1 - alpha) * level
    return min(1e-12 * level + 4e-15 * first_level, 1e-4 * narrowest_band)
