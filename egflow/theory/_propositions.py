"""Lemma 1 and Propositions 1 to 6 in the paper's order, then the time at which a flow ends.

Each formula also takes fractions, mpmath numbers and SymPy expressions, and answers in kind. A
float beside a fraction makes the result a float, and so does a `LeastSquares`, which holds floats.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from egflow import descent
from egflow._support.arithmetic import FLOATS, Arithmetic, Number, Numbers, arithmetic_of
from egflow._support.arrays import Floats
from egflow._support.checks import (
    check_alpha,
    check_momentum,
    check_number,
    check_positive,
)
from egflow.comparison import whiten as whiten
from egflow.problem import LeastSquares
from egflow.theory._knot_state import read_indices


def step_bound(gradient: Any, alpha: Number, largest_eigenvalue: Number) -> float | Number:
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
    >>> import sympy
    >>> g, M = sympy.symbols("g M", positive=True)
    >>> step_bound([g, -g / 2], alpha=1, largest_eigenvalue=M)
    2*g/M
    """
    kind = arithmetic_of(gradient, alpha, largest_eigenvalue)
    curvature = _positive(kind, "largest_eigenvalue", largest_eigenvalue)
    return descent.step_bound(_alpha(kind, alpha), curvature, kind.largest(_sizes(kind, gradient)))


def sharp_step_bound(
    gradient: Any, alpha: Number, largest_eigenvalue: Number, *, moved: Any = None
) -> float | Number:
    """The second bound of Proposition 1, which is never below `step_bound`.

    It also uses g_min, the least non-zero |g_d| that the step moves: |g_d| ≥ α·max|g|. The
    paper prints |g_d| ≥ α there, with which the bound fails. The parameters are those of
    `step_bound`. Where symbols leave open which variables move, pass their indices as `moved`.

    Examples
    --------
    >>> round(sharp_step_bound([0.5, 0.25], alpha=0.5, largest_eigenvalue=1), 12)
    0.48
    """
    kind = arithmetic_of(gradient, alpha, largest_eigenvalue)
    alpha, sizes = _alpha(kind, alpha), _sizes(kind, gradient)
    if alpha == 0 or np.all(sizes == 0):
        return step_bound(sizes, alpha, largest_eigenvalue)
    curvature = _positive(kind, "largest_eigenvalue", largest_eigenvalue)
    chosen = sizes[_moved(kind, sizes, alpha, moved)]
    return descent.sharp_step_bound(alpha, curvature, kind.largest(chosen), kind.least(chosen))


def ridge_estimate(problem: LeastSquares, penalty: Number) -> Floats | Numbers:
    """Ridge regression in the form of Lemma 1: (I − (I + Σ/λ)⁻¹) times the least-squares fit.

    The filter is applied to each eigenvalue σ as σ/(σ + λ), which does not cancel for large λ.
    `penalty` is λ; at 0 the result is the least-squares fit of least norm. For a symbol or an
    mpmath number, the moments of `problem` are taken as exact.

    Examples
    --------
    >>> ridge_estimate(LeastSquares.from_moments([[1, 0], [0, 3]], [2, 2]), penalty=1)
    array([1. , 0.5])
    """
    kind = arithmetic_of(problem.xy, penalty)
    penalty = kind.number(penalty, _check_penalty, "penalty")
    if kind is not FLOATS:
        cov, xy = kind.array("cov", problem.cov), kind.array("xy", problem.xy)
        coefs = kind.solve_shifted(cov, penalty, xy)
        if coefs is None:
            raise ValueError("Σ + λI is singular: a float penalty gives the fit of least norm")
        return kind.result(coefs)
    eigenvalues, vectors = _spectrum(problem)
    ols = (problem.xy @ vectors) / eigenvalues
    return vectors @ (eigenvalues / (eigenvalues + penalty) * ols)


def isotropic_penalty(
    ols: Any, start: Any, exposure: Any, alpha: Number, *, momentum: Number = 0
) -> Floats | Numbers:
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
    kind = arithmetic_of(ols, start, exposure, alpha, momentum)
    alpha, reached = _alpha(kind, alpha), abs(kind.array("start", start))
    time = kind.array("exposure", exposure) / (1 - _momentum(kind, momentum))
    if kind.any_negative(time):
        raise ValueError("exposure is the integral of a weight, so it cannot be negative")
    rest, exponent = abs(kind.array("ols", ols)) - reached, -(1 - alpha) * time
    damped_time = time if alpha == 1 else -kind.function("expm1", exponent) / (1 - alpha)
    moved = damped_time * (alpha + (1 - alpha) * rest)  # the paper's v
    remaining = rest * kind.function("exp", exponent) - alpha * damped_time  # rest − v
    return _penalty(kind, remaining, reached + moved, alpha)


def matching_penalty(ols: Any, coefs: Any, alpha: Number) -> Floats | Numbers:
    """The λ_d at which the elastic net with Σ = I has the coefficient β_d.

    It is (|b| − |β|) / (α + (1−α)|β|), where b is `ols`. While β_d = 0 every larger λ matches
    too, and this is the least; for ridge it is infinite. The arguments broadcast, so
    ``matching_penalty(problem.xy, path(times), path.alpha)`` is λ_d(t) of Proposition 2.

    Examples
    --------
    >>> matching_penalty([2.0, 0.25], [1.0, 0.0], alpha=0.5)
    array([1. , 0.5])
    """
    kind = arithmetic_of(ols, coefs, alpha)
    target, reached = abs(kind.array("ols", ols)), abs(kind.array("coefs", coefs))
    return _penalty(kind, target - reached, reached, _alpha(kind, alpha))


def elastic_size(steps: Any, alpha: Number) -> Floats | Numbers:
    """The paper's h_α(v) = α‖v‖₁ + (1−α)‖v‖₂², for a vector or for each row of a matrix.

    Examples
    --------
    >>> float(elastic_size([3, -4], alpha=0.5))
    16.0
    """
    kind = arithmetic_of(steps, alpha)
    alpha, sizes = _alpha(kind, alpha), abs(np.atleast_1d(kind.array("steps", steps)))
    return kind.result(np.sum(sizes * (alpha + (1 - alpha) * sizes), axis=-1))


def steepest_scaling(alpha: Number, q1: Number) -> float | Number:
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
    kind = arithmetic_of(alpha, q1)
    alpha, q1 = _alpha(kind, alpha), kind.number(q1, _check_ratio, "q1")
    if kind is FLOATS:  # the very number that descent uses, from code that compiles
        return descent.steepest_scaling(alpha, q1)
    root = kind.function("sqrt", q1)
    return _positive_root(kind, 1 - alpha, alpha * root, 1) / (alpha / root + 1 - alpha)


def steepest_bounds(alpha: Number, p1: Any) -> tuple[Numbers, Numbers]:
    """Proposition 4: the least and the most that h_α can be for the unscaled steepest step.

    `p1` is the number of variables that move, or an array of such numbers.

    Examples
    --------
    >>> [float(bound) for bound in steepest_bounds(0.5, p1=4)]
    [0.71875, 1.25]
    """
    return stagewise_bounds(alpha, p1, 1)


def stagewise_scaling(alpha: Number, q1: Number, step: Number) -> float | Number:
    """c_{α,Δt} of Proposition 5, which scales the general stagewise step to h_α = Δt.

    `q1` is as in `steepest_scaling`, and `step` is Δt. At α = 0 and α = 1, where the printed
    form is 0/0, the limits are returned.

    Examples
    --------
    >>> round(stagewise_scaling(alpha=0.5, q1=1, step=1), 12)
    1.0
    """
    kind = arithmetic_of(alpha, q1, step)
    step, alpha = _positive(kind, "step", step), _alpha(kind, alpha)
    q1 = kind.number(q1, _check_ratio, "q1")
    if kind is FLOATS:
        return descent.stagewise_scaling(alpha, q1, step)
    root = kind.function("sqrt", q1)
    length = _positive_root(kind, 1 - alpha, alpha * root, step)  # Euclidean, of the scaled step
    return _positive_root(kind, alpha / root, 1 - alpha, length) ** 2 / step


def stagewise_bounds(alpha: Number, p1: Any, step: Number) -> tuple[Numbers, Numbers]:
    """Proposition 6: the least and the most that h_α can be for the unscaled stagewise step.

    `p1` is as in `steepest_bounds`. `step` is Δt, and must not exceed 1: the paper's proof
    assumes that, though its statement does not say so.

    Examples
    --------
    >>> [float(bound) for bound in stagewise_bounds(0.5, p1=4, step=0.25)]
    [0.162109375, 0.4375]
    """
    kind = arithmetic_of(alpha, p1, step)
    alpha, step, counts = _alpha(kind, alpha), _positive(kind, "step", step), kind.array("p1", p1)
    if kind.any_negative(1 - step):
        raise ValueError(f"step must be at most 1 for Proposition 6 to hold, not {step}")
    if kind.any_negative(counts - 1):
        least = kind.least(counts.ravel())
        raise ValueError(f"p1 counts the variables that move, so it cannot be {least}")
    mix = alpha * (1 - alpha)
    lower = step * (1 - mix * (2 - alpha) * (1 - step / counts))
    upper = step * (1 - mix) + mix * kind.function("sqrt", counts * step)
    return kind.result(lower), kind.result(upper)


def end_time_bound(
    problem: LeastSquares, alpha: Number, *, momentum: Number = 0.0
) -> float | Number:
    """A time by which the flow has reached a least-squares fit; infinite for gradient flow.

    With σ the least positive eigenvalue of Σ and u = √(σ cᵀΣ⁺c / p), it is
    (1−γ) p / (σ(1−α)) · log(1 + (1−α)u/α). For one variable this is the end time itself.
    σ and u are found in floats, whatever α and γ are.

    Examples
    --------
    >>> end_time_bound(LeastSquares.from_moments([[1.0]], [3.0]), alpha=1)
    3.0
    """
    kind = arithmetic_of(problem.xy, alpha, momentum)
    alpha, momentum = _alpha(kind, alpha), _momentum(kind, momentum)
    if not problem.xy.any():
        return 0.0
    if alpha == 0:
        return math.inf
    eigenvalues, vectors = _spectrum(problem)
    rate = float(eigenvalues[0]) / problem.n_features
    reach = math.sqrt(rate * np.sum((problem.xy @ vectors) ** 2 / eigenvalues))
    log1p = math.log1p if kind is FLOATS else partial(kind.function, "log1p")
    clock = reach if alpha == 1 else log1p((1 - alpha) * reach / alpha) / (1 - alpha)
    return (1 - momentum) * clock / rate


def _alpha(kind: Arithmetic, alpha: Number) -> Number:
    return kind.number(alpha, check_alpha, "alpha")


def _momentum(kind: Arithmetic, momentum: Number) -> Number:
    return kind.number(momentum, check_momentum, "momentum")


def _positive(kind: Arithmetic, name: str, value: Number) -> Number:
    return kind.number(value, partial(check_positive, name), name)


def _positive_root(kind: Arithmetic, a: Number, b: Number, c: Number) -> Number:
    """The x > 0 with a x² + b x = c, in a form that holds at a = 0 too."""
    return 2 * c / (b + kind.function("sqrt", b**2 + 4 * a * c))


def _moved(kind: Arithmetic, sizes: Numbers, alpha: Number, given: Any) -> list[int]:
    if given is not None:
        indices = read_indices("moved", given, len(sizes))
        if not indices or np.any(sizes[indices] == 0):
            raise ValueError("moved must name at least one variable, and none without a gradient")
        return indices
    grad_max = kind.largest(sizes)
    sides = [
        -1 if size == 0 else 1 if size == grad_max else kind.sign(size - alpha * grad_max)
        for size in sizes
    ]
    if None in sides:
        raise ValueError(
            f"whether the step moves variable {sides.index(None)} cannot be decided for these "
            "symbols: pass the indices of those with |g_d| ≥ α·max|g| as moved"
        )
    return [d for d, side in enumerate(sides) if side != -1]


def _check_penalty(penalty: object) -> float:
    number = check_number("penalty", penalty)
    if number < 0:
        raise ValueError(f"penalty must not be negative, not {number:g}")
    return number


def _sizes(kind: Arithmetic, gradient: Any) -> Numbers:
    values = kind.array("gradient", gradient)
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


def _penalty(kind: Arithmetic, remaining: Numbers, reached: Numbers, alpha: Number) -> Numbers:
    """max(remaining, 0) / (α + (1−α) reached), where 0/0 is 0 and 1/0 is infinite."""
    rate = alpha + (1 - alpha) * reached
    if kind is FLOATS:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(remaining > 0, remaining / rate, 0.0)

    def quotient(numerator: Number, denominator: Number) -> Number:
        if numerator == 0:
            return numerator
        return math.inf if denominator == 0 else numerator / denominator

    return kind.result(np.frompyfunc(quotient, 2, 1)(kind.positive_part(remaining), rate))
