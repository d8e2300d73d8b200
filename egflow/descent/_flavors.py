"""Appendix A: the five flavours of the step, their scalings, and the bounds on a step's size.

The flavours select the same variables and differ in how far these go. To add one, name it in
`FLAVORS` and the line below it, and give it a case in `step_factors`.

Both scalings rest on one fact. A step of Euclidean length L along the selected gradient has
ℓ₁ norm L√q, so it meets the constraint α‖v‖₁ + (1−α)‖v‖₂² = budget when L is the positive root of
a quadratic. The formulas are arranged so that they neither cancel nor divide by zero.
"""

from math import sqrt

from egflow._kernels.jit import jitable

FLAVORS = ("standard", "steepest", "steepest_scaled", "stagewise", "stagewise_scaled")
STANDARD, STEEPEST, STEEPEST_SCALED, STAGEWISE, STAGEWISE_SCALED = range(len(FLAVORS))
OWN_RULE = len(FLAVORS)  # a user's function in place of a flavour


@jitable
def step_factors(
    flavor: int, alpha: float, step: float, norm1: float, norm2: float
) -> tuple[float, float]:
    """(a, b) such that a selected variable with negative gradient r moves by a·sign(r) + b·r.

    `norm1` and `norm2` are the norms of the selected gradient. The standard flavour ignores them.
    """
    if flavor == STANDARD:
        return step * alpha, step * (1 - alpha)
    q = (norm1 / norm2) * (norm1 / norm2)
    if flavor == STEEPEST_SCALED:
        step *= steepest_scaling(alpha, q)
    elif flavor == STAGEWISE_SCALED:
        step *= stagewise_scaling(alpha, q, step)
    euclidean = step if flavor in (STEEPEST, STEEPEST_SCALED) else sqrt(step)
    return 0.0, alpha * step / norm1 + (1 - alpha) * euclidean / norm2


@jitable
def steepest_scaling(alpha: float, q: float) -> float:
    """c_α of Proposition 3, where q = (‖Ig‖₁ / ‖Ig‖₂)² for the selected gradient Ig."""
    length = 2 / (alpha * sqrt(q) + sqrt(alpha * alpha * q + 4 * (1 - alpha)))
    return length / (alpha / sqrt(q) + (1 - alpha))


@jitable
def stagewise_scaling(alpha: float, q: float, step: float) -> float:
    """c_{α,Δt} of Proposition 5, with q as in `steepest_scaling`."""
    length = 2 * step / (alpha * sqrt(q) + sqrt(alpha * alpha * q + 4 * (1 - alpha) * step))
    root = (
        2 * length / ((1 - alpha) + sqrt((1 - alpha) * (1 - alpha) + 4 * alpha * length / sqrt(q)))
    )
    return root / step * root


def step_bound(alpha: float, curvature: float, grad_max: float) -> float:
    """The first bound of Proposition 1: any shorter step lowers the loss.

    `curvature` is M, and `grad_max` is max|g|.
    """
    if alpha == 0:
        return 2 / curvature
    speed = 1 + (1 - alpha) * grad_max
    return 2 / curvature * (grad_max / speed) * ((alpha + (1 - alpha) * grad_max) / speed)


def sharp_step_bound(alpha: float, curvature: float, grad_max: float, least: float) -> float:
    """The second bound of Proposition 1; `least` is the least non-zero |g_d| ≥ α·grad_max."""
    if alpha == 0:
        return 2 / curvature
    ratio = least / (alpha + (1 - alpha) * least)
    return 2 / curvature * ratio * (ratio * (alpha + (1 - alpha) * grad_max) / grad_max)


def cautious_step(flavor: int, alpha: float, curvature: float, grad_max: float) -> float:
    """Half of a step that is sure to lower a loss whose curvature is at most `curvature`."""
    if flavor == STANDARD:
        return step_bound(alpha, curvature, grad_max) / 2
    length = grad_max / curvature
    return min(length, length**2) if flavor in (STAGEWISE, STAGEWISE_SCALED) else length
