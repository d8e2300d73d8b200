"""Results on whole paths: Lemma 1, Proposition 2, and the time at which a flow ends."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import exprel

from egflow._support.arrays import Floats
from egflow._support.checks import as_floats, check_alpha, check_momentum, check_number
from egflow.problem import LeastSquares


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
    damped_time = time * exprel(-(1 - alpha) * time)
    moved = damped_time * (alpha + (1 - alpha) * rest)  # the paper's v
    remaining = rest * np.exp(-(1 - alpha) * time) - alpha * damped_time  # rest − v
    return _penalty(remaining, reached + moved, alpha)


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


def whiten(problem: LeastSquares) -> LeastSquares:
    """The same fit in uncorrelated variables of unit variance, so that Σ = I.

    X becomes XΣ^(−1/2), the whitening that stays closest to the columns, and keeps their
    names. If Σ is singular, X becomes its principal components pc1, pc2, …, rescaled.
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


def _spectrum(problem: LeastSquares) -> tuple[Floats, Floats]:
    """The eigenvalues of Σ that stand out from rounding, in rising order, and their vectors."""
    eigenvalues, vectors = np.linalg.eigh(problem.cov)
    kept = eigenvalues > problem.n_features * np.finfo(float).eps * eigenvalues[-1]
    return eigenvalues[kept], vectors[:, kept]


def _penalty(remaining: Floats, reached: Floats, alpha: float) -> Floats:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(remaining > 0, remaining / (alpha + (1 - alpha) * reached), 0.0)
