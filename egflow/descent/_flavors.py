"""The five flavours of the step. They select the same variables and differ in how far these go."""

from math import sqrt

from egflow._compiled.jit import kernel
from egflow.descent import _formulas

FLAVORS = ("standard", "steepest", "steepest_scaled", "stagewise", "stagewise_scaled")
STANDARD, STEEPEST, STEEPEST_SCALED, STAGEWISE, STAGEWISE_SCALED = range(len(FLAVORS))

_steepest_scaling = kernel(_formulas.steepest_scaling)
_stagewise_scaling = kernel(_formulas.stagewise_scaling)


@kernel
def step_factors(
    flavor: int, alpha: float, step: float, norm1: float, norm2: float
) -> tuple[float, float]:
    """(a, b) such that a selected variable moves by a·sign(r) + b·r, where r = −gradient.

    `norm1` and `norm2` are the norms of the selected part of the gradient.
    """
    if flavor == STANDARD:
        return step * alpha, step * (1 - alpha)
    q = (norm1 / norm2) ** 2
    if flavor == STEEPEST_SCALED:
        step *= _steepest_scaling(alpha, q)
    elif flavor == STAGEWISE_SCALED:
        step *= _stagewise_scaling(alpha, q, step)
    euclidean = step if flavor in (STEEPEST, STEEPEST_SCALED) else sqrt(step)
    return 0.0, alpha * step / norm1 + (1 - alpha) * euclidean / norm2


step_weights = step_factors
