"""The paper's constructions at one point of a path, in exact arithmetic.

For the elastic flow the gradients are given by their sizes, the first being the largest, and `cov`
has their signs multiplied in.
"""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from sympy import Dummy, Matrix, diag, factor, ones, sign

from egflow import LeastSquares
from egflow.derivations._symbols import alpha, speed


def matrix_b(cov: Any, signs: Any) -> Any:
    rows = diag(*signs) * cov
    return Matrix([signs.T, *(rows[d, :] - rows[d + 1, :] for d in range(cov.rows - 1))])


def coordinate_weights(cov: Any, signs: Any) -> Any:
    """The first column of B⁻¹, times the signs."""
    B = matrix_b(cov, signs)
    return diag(*signs) * B.adjugate()[:, 0] / B.det(method="berkowitz")


def drift(cov: Any, sizes: Any, weights: Any) -> Any:
    """The rate at which each gradient rises above the threshold, without momentum."""
    falls = cov * diag(*weights) * sizes.applyfunc(speed)
    return alpha * falls[0] * ones(cov.rows, 1) - falls


def elastic_weights(cov: Any, sizes: Any, fixed: Mapping[int, int]) -> Any:
    """All weights, if those not `fixed` keep their gradients on the threshold."""
    weights = Matrix([fixed.get(d, Dummy()) for d in range(cov.rows)])
    coupled = [d for d in range(cov.rows) if d not in fixed]
    return weights.subs(_solved(drift(cov, sizes, weights)[coupled, :], weights[coupled, :]))


def taylor_recursion(cov: Any, sizes: Any, n_free: int, order: int) -> tuple[Any, Any]:
    """The Taylor coefficients of the weights and of η, a column for each order.

    The first `n_free` variables are free and the others coupled. Each order of the weights is
    solved from the condition on the ratios, as in the paper.
    """
    unknown = [Dummy() for _ in range(n_free, cov.rows)]
    eta, weights = [sizes.applyfunc(speed)], []
    for k in range(order + 1):
        weights.append(Matrix([*[int(k == 0)] * n_free, *unknown]))
        moves = sum((diag(*w) * eta[k - i] for i, w in enumerate(weights)), 0 * sizes)
        change = -(1 - alpha) * cov * moves
        solution = _solved(Matrix([row - alpha * change[0] for row in change[n_free:]]), unknown)
        weights[k] = weights[k].subs(solution)
        eta.append((change.subs(solution) / (k + 1)).applyfunc(factor))
    return Matrix.hstack(*weights), Matrix.hstack(*eta[:-1])


def _solved(linear: Any, unknown: Sequence[Any]) -> dict[Any, Any]:
    """The values at which these linear expressions vanish."""
    if not len(unknown):
        return {}
    slopes, constant = linear.jacobian(list(unknown)), linear.subs(dict.fromkeys(unknown, 0))
    solution = -slopes.adjugate() * constant / slopes.det(method="berkowitz")
    return dict(zip(unknown, map(factor, solution), strict=True))


def as_problem(cov: Any, xy: Any) -> LeastSquares:
    return LeastSquares.from_moments(np.array(cov, dtype=float), np.array(xy, dtype=float).ravel())


def consistent_weights(cov: Any, sizes: Any, mixing: Any) -> list[Any]:
    """Every choice of weights that the flow's definition allows, by trying all sets.

    Sets whose system is singular are passed over.
    """
    threshold = mixing * sizes[0]
    tied = [d for d, size in enumerate(sizes) if size == threshold]
    decided = {d: int(bool(size > threshold)) for d, size in enumerate(sizes) if d not in tied}
    found = []
    for choice in product((0, None, 1), repeat=len(tied)):
        fixed = {d: weight for d, weight in zip(tied, choice, strict=True) if weight is not None}
        weights = elastic_weights(cov, sizes, decided | fixed).subs(alpha, mixing)
        rises = drift(cov, sizes, weights).subs(alpha, mixing)
        inside = all(weights[d].is_finite and 0 < weights[d] < 1 for d in tied if d not in fixed)
        if inside and all(rises[d] >= 0 if free else rises[d] <= 0 for d, free in fixed.items()):
            found.append(weights)
    return found


def elastic_direction(gradient: Any, mixing: Any) -> Any:
    """Minus the step of Definition 1, for a unit step size."""
    threshold = mixing * max(map(abs, gradient))
    moves = [sign(g) * speed(abs(g)) if abs(g) >= threshold else 0 for g in gradient]
    return Matrix(moves).subs(alpha, mixing)
