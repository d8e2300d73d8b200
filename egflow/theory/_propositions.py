"""The paper's results on one step of descent: Propositions 1 and 3 to 6."""

import math

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow._support.checks import as_floats, check_alpha, check_number, check_positive
from egflow.descent import _formulas


def step_bound(gradient: ArrayLike, alpha: float, largest_eigenvalue: float) -> float:
    """The first bound of Proposition 1: any shorter step of descent lowers the loss.

    It is (2/M) g (α + (1−α)g) / (1 + (1−α)g)² for g = max|gradient|, and 2/M at α = 0.

    Parameters
    ----------
    gradient : array of shape (p,)
    alpha : float
    largest_eigenvalue : float
        The paper's M, a bound on the Hessian; for least squares, ``problem.largest_eigenvalue``.

    Examples
    --------
    >>> step_bound([0.5, 0.25], alpha=1, largest_eigenvalue=1)
    1.0
    """
    curvature = check_positive("largest_eigenvalue", largest_eigenvalue)
    return _formulas.step_bound(check_alpha(alpha), curvature, float(_sizes(gradient).max()))


def sharp_step_bound(gradient: ArrayLike, alpha: float, largest_eigenvalue: float) -> float:
    """The second bound of Proposition 1, which is never below `step_bound`.

    It also uses g_min, the least non-zero |g_d| that the step moves: |g_d| ≥ α·max|g|. The
    paper prints |g_d| ≥ α there, with which the bound fails. The parameters are those of
    `step_bound`.

    Examples
    --------
    >>> round(sharp_step_bound([0.5, 0.25], alpha=0.5, largest_eigenvalue=1), 12)
    0.48
    """
    alpha, sizes = check_alpha(alpha), _sizes(gradient)
    if not sizes.any():
        return step_bound(sizes, alpha, largest_eigenvalue)
    curvature = check_positive("largest_eigenvalue", largest_eigenvalue)
    moved = sizes[(sizes >= alpha * sizes.max()) & (sizes > 0)]
    return _formulas.sharp_step_bound(alpha, curvature, float(moved.max()), float(moved.min()))


def elastic_size(steps: ArrayLike, alpha: float) -> Floats:
    """The paper's h_α(v) = α‖v‖₁ + (1−α)‖v‖₂², for a vector or for each row of a matrix."""
    alpha, sizes = check_alpha(alpha), np.abs(np.atleast_1d(as_floats("steps", steps)))
    return np.sum(sizes * (alpha + (1 - alpha) * sizes), axis=-1)  # type: ignore[no-any-return]


def steepest_scaling(alpha: float, q1: float) -> float:
    """c_α of Proposition 3, which scales the steepest-descent step to h_α = 1.

    Parameters
    ----------
    alpha : float
        At 1, where the printed form is 0/0, the limit is returned.
    q1 : float
        (‖v‖₁ / ‖v‖₂)² for the selected part v of the gradient; between 1 and p₁.

    Examples
    --------
    >>> steepest_scaling(alpha=1, q1=4)
    1.0
    """
    return _formulas.steepest_scaling(check_alpha(alpha), _check_ratio(q1))


def stagewise_scaling(alpha: float, q1: float, step: float) -> float:
    """c_{α,Δt} of Proposition 5, which scales the general stagewise step to h_α = Δt.

    `q1` is as in `steepest_scaling`, and `step` is Δt. At α = 0 and α = 1, where the printed
    form is 0/0, the limits are returned.
    """
    step = check_positive("step", step)
    return _formulas.stagewise_scaling(check_alpha(alpha), _check_ratio(q1), step)


def steepest_bounds(alpha: float, p1: ArrayLike) -> tuple[Floats, Floats]:
    """Proposition 4: the least and the most that h_α can be for the unscaled steepest step.

    `p1` is the number of variables that move, or an array of such numbers.

    Examples
    --------
    >>> [float(bound) for bound in steepest_bounds(0.5, p1=4)]
    [0.71875, 1.25]
    """
    return stagewise_bounds(alpha, p1, 1.0)


def stagewise_bounds(alpha: float, p1: ArrayLike, step: float) -> tuple[Floats, Floats]:
    """Proposition 6: the least and the most that h_α can be for the unscaled stagewise step.

    `p1` is as in `steepest_bounds`. `step` is Δt, and must not exceed 1: the paper's proof
    assumes that, though its statement does not say so.
    """
    alpha, step, counts = check_alpha(alpha), check_positive("step", step), as_floats("p1", p1)
    if step > 1:
        raise ValueError(f"step must be at most 1 for Proposition 6 to hold, not {step:g}")
    if (counts < 1).any():
        raise ValueError(f"p1 counts the variables that move, so it cannot be {counts.min():g}")
    mix = alpha * (1 - alpha)
    lower = step * (1 - mix * (2 - alpha) * (1 - step / counts))
    upper = step * (1 - mix) + mix * np.sqrt(counts * step)
    return lower, upper


def _sizes(gradient: ArrayLike) -> Floats:
    values = as_floats("gradient", gradient)
    if values.ndim != 1 or not values.size:
        raise ValueError(f"gradient must be a vector, but has shape {values.shape}")
    return np.abs(values)


def _check_ratio(q1: object) -> float:
    ratio = check_number("q1", q1)
    if not 1 - 1e-12 <= ratio < math.inf:  # a computed ratio may round to just below 1
        raise ValueError(f"q1 is (‖v‖₁/‖v‖₂)², so it is finite and at least 1, not {ratio:g}")
    return ratio
