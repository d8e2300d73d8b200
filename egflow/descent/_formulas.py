"""The paper's scalings and step bounds, in forms that neither cancel nor divide by zero.

Both scalings rest on one fact. A step of Euclidean length L along the selected gradient has
ℓ₁ norm L√q, so it meets the constraint α‖v‖₁ + (1−α)‖v‖₂² = budget when L is the positive root of
a quadratic. The roots are written with the square root in the denominator.
"""

from math import sqrt


def steepest_scaling(alpha: float, q: float) -> float:
    """c_α of Proposition 3, where q = (‖Ig‖₁ / ‖Ig‖₂)² for the selected gradient Ig."""
    length = 2 / (alpha * sqrt(q) + sqrt(alpha**2 * q + 4 * (1 - alpha)))
    return length / (alpha / sqrt(q) + (1 - alpha))


def stagewise_scaling(alpha: float, q: float, step: float) -> float:
    """c_{α,Δt} of Proposition 5, with q as in `steepest_scaling`."""
    length = 2 * step / (alpha * sqrt(q) + sqrt(alpha**2 * q + 4 * (1 - alpha) * step))
    root = 2 * length / ((1 - alpha) + sqrt((1 - alpha) ** 2 + 4 * alpha * length / sqrt(q)))
    return root / step * root


def step_bound(alpha: float, curvature: float, g_max: float) -> float:
    """The first bound of Proposition 1: any shorter step lowers the loss. `curvature` is M."""
    if alpha == 0:
        return 2 / curvature
    speed = 1 + (1 - alpha) * g_max
    return 2 / curvature * (g_max / speed) * ((alpha + (1 - alpha) * g_max) / speed)


def sharp_step_bound(alpha: float, curvature: float, g_max: float, g_min: float) -> float:
    """The second bound of Proposition 1; `g_min` is the least non-zero |g_d| ≥ α·g_max."""
    if alpha == 0:
        return 2 / curvature
    share = g_min / (alpha + (1 - alpha) * g_min)
    return 2 / curvature * share * (share * (alpha + (1 - alpha) * g_max) / g_max)
