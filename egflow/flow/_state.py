"""What the parts of a flow solver hand to each other.

They all work without momentum, which only rescales time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._compiled.jit import subroutine
from egflow._support.arrays import Floats, Indices, Mask

INACTIVE, COUPLED, FREE = 0, 1, 2
# What else a variable can become at an event.
LEADER, DONE = 3, 4

# Rounding error of a sum, as a share of the sum of its terms' sizes.
ROUNDING = 2e-15


class Limits(NamedTuple):
    time: float  # on the clock without momentum
    max_features: int | None
    explained: float  # how much of `yy`
    max_steps: int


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
    # On the threshold or at the maximum through other variables, and so only as exactly as it
    # depends on them. A `Watch` takes the place of its usual guards.
    loose: Mask


class Choice(NamedTuple):
    """The sets that hold from an event to the next."""

    moving: Indices  # the free variables, then the coupled ones
    n_free: int
    leader: int  # the paper's m, whose gradient is the largest
    factor: Floats  # Cholesky factor of Σ on the coupled set
    # If the switches are dependent there is no factor, but these two. The coupled variables that
    # come last have their speeds from the first ones' and |η|, by a row of `ramps` each.
    ramps: Floats
    # The coupled β′, from what the free ones do to r on the coupled set and the leader, and |η|.
    response: Floats


class Watch(NamedTuple):
    """The guards of loose variables: polynomials of size about 1, one to a column."""

    polynomials: Floats
    variables: Indices
    becomes: Indices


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
    role, loose = np.zeros(p, dtype=np.int8), np.zeros(p, dtype=bool)
    return State(np.zeros(p), xy.copy(), role, np.zeros(p), loose)


@subroutine
def tie_width(level: float, alpha: float, first_level: float) -> float:
    """How close two gradients must be to count as equal, when the largest is `level`."""
    # The rounding that r carries from its start must not part the copies of a column.
    narrowest_band = level if alpha == 1 else min(alpha, 1 - alpha) * level
    return min(1e-12 * level + 4e-15 * first_level, 1e-4 * narrowest_band)


@subroutine
def near_width(level: float, rules: Rules) -> float:
    """How close to a tie gradients must be to count as tied, where columns are dependent.

    Columns that Σ cannot tell apart still differ in their gradients, by about this much.
    """
    narrowest_share = 1e-3 * (1.0 if rules.alpha == 1 else min(rules.alpha, 1 - rules.alpha))
    floor = min(2e-13 * rules.first_level, narrowest_share * rules.last_level)
    return min(1e-7, narrowest_share) * level + floor
