"""What the parts of a flow solver hand to each other, and when two gradients count as equal.

Throughout, r = c − Σβ is the negative gradient, s its sign, and m the variable with the largest
|r|. The solvers work without momentum, which only rescales time.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.covariance import Sigma, multiply_block, total_size
from egflow._kernels.jit import jitable
from egflow._kernels.tolerances import EPS
from egflow._support.arrays import Floats, Indices, Mask
from egflow.problem import LeastSquares

INACTIVE, COUPLED, FREE = 0, 1, 2
# What else an event can make of a variable: the largest gradient, or the end of the flow.
MAXIMUM, DONE = 3, 4

# The rounding error of a sum, relative to the sum of its terms' magnitudes.
ROUNDING = 9 * EPS
# Terms of a series below this fraction of the largest, 1e-17, do not change its sum even together.
NEGLIGIBLE_TERM = 0.045 * EPS
# Gradients are tied within this relative difference, about 4500ε. It is ten times the slack of an
# event function, so that a variable is tied after its event.
TIE = 1e-12
# Columns that Σ = XᵀX/n cannot tell apart differ by some √ε, and so do their gradients. Within
# this relative difference, about 7√ε, they are nearly tied.
_NEAR_TIE = 1e-7
# For α near 0 or 1, neither may exceed this fraction of the inactive or the free gradients' range.
_MAX_TIE, _MAX_NEAR_TIE = 1e-4, 1e-3

# A NamedTuple as a plain tuple. Kernels that are called at every event take these, and name the
# fields again. Numba needs half a microsecond longer to find a NamedTuple's type, and for ten of
# them at each event that slows a flow on 200 variables by about a tenth.
Fields = tuple[Any, ...]


class FlowSettings(NamedTuple):
    alpha: float
    initial_grad_max: float  # max|r| at the start
    final_grad_max: float  # and at the end
    exact: bool  # whether the pieces keep the coupled gradients on the threshold to rounding


class State(NamedTuple):
    """The flow at one moment, with an entry for each variable. Updated in place."""

    coefs: Floats
    # r is updated along with β, because near the end c − Σβ would be mere rounding error.
    neg_grad: Floats
    role: NDArray[np.int8]
    speed: Floats  # |β′|, the warm start of the next choice of sets
    # Weakly active: on the threshold or at the maximum only through its dependence on other
    # columns. Such a variable has `ExtraEvents` in place of the usual event functions.
    degenerate: Mask


class ChosenSets(NamedTuple):
    """The sets that hold from an event to the next."""

    moving: Indices  # the free variables, then the coupled ones
    n_free: int
    max_index: int  # the paper's m
    factor: Floats  # Cholesky factor of Σ on the coupled set, valid until the next choice
    # If the switches are dependent there is no factor, but these two. A row of `weight_map` gives
    # the speed of one of the last coupled variables from those of the first ones and from |η|.
    weight_map: Floats
    # The coupled β′, as a linear map of Σ[C ∪ m, F] β′_F and |η|.
    response: Floats


class ExtraEvents(NamedTuple):
    """The event functions of degenerate variables: polynomials of size about 1, one to a column."""

    polynomials: Floats
    variables: Indices
    becomes: Indices


class Piece(NamedTuple):
    """A proposed step: the solution over the next `length` of time, if no event comes.

    Each array is a polynomial in x = elapsed / length, with the coefficients of xᵏ in row k.
    """

    length: float
    change: Floats  # of the moving coefficients
    neg_grad: Floats  # of every variable
    speeds: Floats  # of the coupled variables, and last the full speed |η|, which has weight 1


class FlowStep(NamedTuple):
    """An accepted step with its dense output: a piece up to its event. x = elapsed / duration."""

    duration: float
    moving: Indices
    n_free: int
    max_index: int
    change: Floats
    weights: Floats | None = None  # of the coupled variables, unless `change` implies them
    assumes_exact_tie: bool = False  # between maxima, which descent need not keep


def initial_state(xy: Floats) -> State:
    p = len(xy)
    role, degenerate = np.zeros(p, dtype=np.int8), np.zeros(p, dtype=bool)
    return State(np.zeros(p), xy.copy(), role, np.zeros(p), degenerate)


def explained_fraction(problem: LeastSquares, state: State) -> float:
    """βᵀ(2c − Σβ) / yy."""
    return float(state.coefs @ (problem.xy + state.neg_grad)) / problem.yy


@jitable(allocates=True)
def product_of(sigma: Sigma, rows: Indices, chosen: Indices, amounts: Floats) -> Floats:
    """Σ[rows, chosen] · amounts, in a new array."""
    numbers = np.empty(len(rows) + total_size(sigma))
    multiply_block(sigma, rows, chosen, amounts, numbers[: len(rows)], numbers[len(rows) :])
    return numbers[: len(rows)]


@jitable(allocates=True)
def tie_width(grad_max: float, alpha: float, initial_grad_max: float) -> float:
    """How close two gradients must be to count as equal."""
    # The rounding error that r carries from its start must not separate duplicate columns.
    width = TIE * grad_max + 2 * ROUNDING * initial_grad_max
    return min(width, _MAX_TIE * _narrowest_range(alpha) * grad_max)


@jitable(allocates=True)
def near_tie_width(grad_max: float, settings: FlowSettings) -> float:
    """How close two gradients must be to count as equal where columns are dependent."""
    widest = _MAX_NEAR_TIE * _narrowest_range(settings.alpha)
    floor = min(100 * ROUNDING * settings.initial_grad_max, widest * settings.final_grad_max)
    return min(_NEAR_TIE, widest) * grad_max + floor


def drift_width(errors: Floats, alpha: float, grad_max: float) -> float:
    """What to add to `near_tie_width`, if gradients known to be on the threshold have `errors`."""
    widest = _MAX_NEAR_TIE * _narrowest_range(alpha) * grad_max
    return min(10 * np.abs(errors).max(initial=0.0), widest)


@jitable(allocates=True)
def _narrowest_range(alpha: float) -> float:
    """Of |r| / |r_m|, which lies in [0, α] for inactive variables and in [α, 1] for free ones."""
    return 1.0 if alpha == 1 else min(alpha, 1 - alpha)
