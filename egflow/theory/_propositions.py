"""Lemma 1 and Propositions 1 to 6 in the paper's order, then the time at which a flow ends."""

import math

import numpy as np
from numpy.typing import ArrayLike

from egflow import descent
from egflow._support.arrays import Floats
from egflow._support.checks import (
    as_floats,
    check_alpha,
    check_momentum,
    check_number,
    check_positive,
)
from egflow.problem import LeastSquares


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
    return descent.step_bound(check_alpha(alpha), curvature, float(_sizes(gradient).max()))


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
    return descent.sharp_step_bound(alpha, curvature, float(moved.max()), float(moved.min()))


def ridge_estimate(problem: LeastSquares, penalty: float) -> Floats:
    """Ridge regression in the form of Lemma 1: (I − (I + Σ/λ)⁻¹) times the least-squares fit.

    The filter is applied to each eigenvalue σ as σ/(σ + λ), which does not cancel for large λ.
    `penalty` is λ; at 0 the result is the least-squares fit of least norm.

    Examples
    --------
    >>> ridge_estimate(LeastSquares.from_moments([[1, 0], [0, 3]], [2, 2]), penalty=1)
    array([1. , 0.5])
    """
    if not check_number("penalty", penalty) >= 0:
        raise ValueError(f"penalty must not be negative, not {penalty:g}")
    eigenvalues, vectors = _spectrum(problem)
    ols = (problem.xy @ vectors) / eigenvalues
    return vectors @ (eigenvalues / (eigenvalues + penalty) * ols)


def isotropic_penalty(
    ols: ArrayLike, start: ArrayLike, exposure: ArrayLike, alpha: float, *, momentum: float = 0.0
) -> Floats:
    """λ_d(t) as Proposition 2 gives it, from the weight that a variable has had since a knot.

    Parameters
    ----------
    ols : array
        The least-squares coefficient, which for Σ = I is c_d.
    start : array
        The coefficient at the knot t_i.
    exposure : array
        The integral of the variable's weight from t_i to t.
    alpha : float
        At 1, where the printed form is 0/0, the limit is returned.
    momentum : float

    Examples
    --------
    >>> isotropic_penalty(2.0, start=0.0, exposure=[0.0, 0.5, 3.0], alpha=1)
    array([2. , 1.5, 0. ])
    """
    alpha, reached = check_alpha(alpha), np.abs(as_floats("start", start))
    time = as_floats("exposure", exposure) / (1 - check_momentum(momentum))
    if (time < 0).any():
        raise ValueError("exposure is the integral of a weight, so it cannot be negative")
    rest = np.abs(as_floats("ols", ols)) - reached
    damped_time = time if alpha == 1 else -np.expm1(-(1 - alpha) * time) / (1 - alpha)
    moved = damped_time * (alpha + (1 - alpha) * rest)  # the paper's v
    remaining = rest * np.exp(-(1 - alpha) * time) - alpha * damped_time  # rest − v
    return _penalty(remaining, reached + moved, alpha)


def matching_penalty(ols: ArrayLike, coefs: ArrayLike, alpha: float) -> Floats:
    """The λ_d at which the elastic net with Σ = I has the coefficient β_d.

    It is (|b| − |β|) / (α + (1−α)|β|), where b is `ols`. While β_d = 0 every larger λ matches
    too, and this is the least; for ridge it is infinite. The arguments broadcast, so
    ``matching_penalty(problem.xy, path(times), path.alpha)`` is λ_d(t) of Proposition 2.

    Examples
    --------
    >>> matching_penalty([2.0, 0.25], [1.0, 0.0], alpha=0.5)
    array([1. , 0.5])
    """
    target, reached = np.abs(as_floats("ols", ols)), np.abs(as_floats("coefs", coefs))
    return _penalty(target - reached, reached, check_alpha(alpha))


def whiten(problem: LeastSquares) -> LeastSquares:
    """The same fit in uncorrelated variables of unit variance, so that Σ = I.

    X becomes XΣ^(−1/2), the whitening that stays closest to the columns, and keeps their
    names. If Σ is singular, X becomes its principal components pc1, pc2, …, rescaled.

    Examples
    --------
    >>> white = whiten(LeastSquares.from_moments([[4, 0], [0, 9]], [2, 6]))
    >>> white.cov.tolist(), white.xy.tolist()
    ([[1.0, 0.0], [0.0, 1.0]], [1.0, 2.0])
    """
    eigenvalues, vectors = _spectrum(problem)
    if not eigenvalues.size:
        raise ValueError("problem cannot be whitened: every column of X is zero")
    xy = (problem.xy @ vectors) / np.sqrt(eigenvalues)
    if len(xy) == problem.n_features:
        xy, names = vectors @ xy, problem.names
    else:
        xy, names = xy[::-1], tuple(f"pc{d + 1}" for d in range(len(xy)))
    total = max(problem.yy, float(xy @ xy))
    return LeastSquares.from_moments(np.eye(len(xy)), xy, yy=total, names=names)


def elastic_size(steps: ArrayLike, alpha: float) -> Floats:
    """The paper's h_α(v) = α‖v‖₁ + (1−α)‖v‖₂², for a vector or for each row of a matrix.

    Examples
    --------
    >>> float(elastic_size([3, -4], alpha=0.5))
    16.0
    """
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
    return descent.steepest_scaling(check_alpha(alpha), _check_ratio(q1))


def steepest_bounds(alpha: float, p1: ArrayLike) -> tuple[Floats, Floats]:
    """Proposition 4: the least and the most that h_α can be for the unscaled steepest step.

    `p1` is the number of variables that move, or an array of such numbers.

    Examples
    --------
    >>> [float(bound) for bound in steepest_bounds(0.5, p1=4)]
    [0.71875, 1.25]
    """
    return stagewise_bounds(alpha, p1, 1.0)


def stagewise_scaling(alpha: float, q1: float, step: float) -> float:
    """c_{α,Δt} of Proposition 5, which scales the general stagewise step to h_α = Δt.

    `q1` is as in `steepest_scaling`, and `step` is Δt. At α = 0 and α = 1, where the printed
    form is 0/0, the limits are returned.

    Examples
    --------
    >>> round(stagewise_scaling(alpha=0.5, q1=1, step=1), 12)
    1.0
    """
    step = check_positive("step", step)
    return descent.stagewise_scaling(check_alpha(alpha), _check_ratio(q1), step)


def stagewise_bounds(alpha: float, p1: ArrayLike, step: float) -> tuple[Floats, Floats]:
    """Proposition 6: the least and the most that h_α can be for the unscaled stagewise step.

    `p1` is as in `steepest_bounds`. `step` is Δt, and must not exceed 1: the paper's proof
    assumes that, though its statement does not say so.

    Examples
    --------
    >>> [float(bound) for bound in stagewise_bounds(0.5, p1=4, step=0.25)]
    [0.162109375, 0.4375]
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


def end_time_bound(problem: LeastSquares, alpha: float, *, momentum: float = 0.0) -> float:
    """A time by which the flow has reached a least-squares fit; infinite for gradient flow.

    With σ the least positive eigenvalue of Σ and u = √(σ cᵀΣ⁺c / p), it is
    (1−γ) p / (σ(1−α)) · log(1 + (1−α)u/α). For one variable this is the end time itself.

    Examples
    --------
    >>> end_time_bound(LeastSquares.from_moments([[1.0]], [3.0]), alpha=1)
    3.0
    """
    alpha, momentum = check_alpha(alpha), check_momentum(momentum)
    if not problem.xy.any():
        return 0.0
    if alpha == 0:
        return math.inf
    eigenvalues, vectors = _spectrum(problem)
    rate = float(eigenvalues[0]) / problem.n_features
    reach = math.sqrt(rate * np.sum((problem.xy @ vectors) ** 2 / eigenvalues))
    clock = reach if alpha == 1 else math.log1p((1 - alpha) * reach / alpha) / (1 - alpha)
    return (1 - momentum) * clock / rate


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


def _spectrum(problem: LeastSquares) -> tuple[Floats, Floats]:
    """The eigenvalues of Σ that stand out from rounding, in rising order, and their vectors."""
    eigenvalues, vectors = np.linalg.eigh(problem.cov)
    kept = eigenvalues > problem.n_features * np.finfo(float).eps * eigenvalues[-1]
    return eigenvalues[kept], vectors[:, kept]


def _penalty(remaining: Floats, reached: Floats, alpha: float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(remaining > 0, remaining / (alpha + (1 - alpha) * reached), 0.0)
