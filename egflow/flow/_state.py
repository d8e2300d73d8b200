"""What the parts of a flow solver hand to each other.

They all work without momentum, which only rescales time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import Sigma, multiply_block, total_size
from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats, Indices, Mask
from egflow.problem import LeastSquares

INACTIVE, COUPLED, FREE = 0, 1, 2
# What else a variable can become at an event.
LEADER, DONE = 3, 4

# Rounding error of a sum, as a share of the sum of its terms' sizes.
ROUNDING = 2e-15
# Relative differences below these are a tie, and nearly one ...
TIE, _NEAR = 1e-12, 1e-7
# ... but never more than these shares of the band of inactive or of free gradients.
_WIDEST_TIE, _WIDEST_NEAR = 1e-4, 1e-3


class Rules(NamedTuple):
    alpha: float
    first_top: float  # max|r| at the start
    last_top: float  # and at the end
    exact: bool  # whether the pieces keep the coupled gradients on the threshold to rounding


class State(NamedTuple):
    """The flow at one moment, with an entry for each variable. Updated in place."""

    coefs: Floats
    # r = c − Σβ. Carried along, because computed afresh it would be mere noise near the end.
    pull: Floats
    role: NDArray[np.int8]
    speed: Floats  # |β′|, from which the next choice of sets starts
    # On the threshold or at the maximum through other variables, and so only as exactly as it
    # depends on them. A `Watch` takes the place of its usual guards.
    loose: Mask


class ChosenSets(NamedTuple):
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
    pull: Floats  # of every variable
    speeds: Floats  # of the coupled variables, and last the full speed, which would be weight 1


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


def explained_share(problem: LeastSquares, state: State) -> float:
    return float(state.coefs @ (problem.xy + state.pull)) / problem.yy


@jitable(allocates=True)
def product_of(sigma: Sigma, rows: Indices, chosen: Indices, amounts: Floats) -> Floats:
    """Σ[rows, chosen] · amounts, in a new array."""
    room = np.empty(len(rows) + total_size(sigma))
    multiply_block(sigma, rows, chosen, amounts, room[: len(rows)], room[len(rows) :])
    return room[: len(rows)]


@jitable(allocates=True)
def tie_width(top: float, alpha: float, first_top: float) -> float:
    """How close two gradients must be to count as equal, when the largest is `top`."""
    # The rounding that r carries from its start must not part the copies of a column.
    return min(TIE * top + 2 * ROUNDING * first_top, _WIDEST_TIE * _narrowest_band(alpha) * top)


@jitable(allocates=True)
def near_width(top: float, rules: Rules) -> float:
    """How close to a tie gradients must be to count as tied, where columns are dependent.

    Columns that Σ cannot tell apart still differ in their gradients, by about this much.
    """
    widest = _WIDEST_NEAR * _narrowest_band(rules.alpha)
    return min(_NEAR, widest) * top + min(100 * ROUNDING * rules.first_top, widest * rules.last_top)


def stray_width(misses: Floats, alpha: float, top: float) -> float:
    """What to add to `near_width`, if gradients known to be on the threshold miss it by so much."""
    return min(10 * np.abs(misses).max(initial=0.0), _WIDEST_NEAR * _narrowest_band(alpha) * top)


@jitable(allocates=True)
def _narrowest_band(alpha: float) -> float:
    """Of the inactive and the free gradients, as a share of the top."""
    return 1.0 if alpha == 1 else min(alpha, 1 - alpha)
