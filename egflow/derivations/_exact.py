"""The flows at one point of a path, as SymPy matrices.

The matrices and weights of appendix C are those of `theory.construction`. What is written here is
the definition that they must meet. For the elastic flow the gradients are given by their sizes, the
first being the largest, and `cov` has their signs multiplied in.
"""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
from sympy import Matrix, diag, ones, sign

from egflow import LeastSquares, theory
from egflow.derivations._symbols import alpha, speed


def coordinate_segment(cov: Any, signs: Any) -> Any:
    """Coordinate flow where all gradients tie, and −g has these signs."""
    return theory.construction.Segment(cov, signs, 1, coupled=range(cov.rows))


def coordinate_weights(cov: Any, signs: Any) -> Any:
    return Matrix(coordinate_segment(cov, signs).coordinate_weights)


def elastic_segment(cov: Any, sizes: Any, fixed: Mapping[int, int], mixing: Any = alpha) -> Any:
    """The elastic flow with the `fixed` weights, each 0 or 1, and the other variables coupled."""
    return theory.construction.Segment(
        cov,
        sizes,
        mixing,
        free=[d for d, weight in fixed.items() if weight == 1],
        coupled=[d for d in range(cov.rows) if d not in fixed],
        signs=ones(cov.rows, 1),
        leader=0,
    )


def elastic_weights(cov: Any, sizes: Any, fixed: Mapping[int, int], mixing: Any = alpha) -> Any:
    return Matrix(elastic_segment(cov, sizes, fixed, mixing).weight_derivatives(0)[0])


def drift(cov: Any, sizes: Any, weights: Any) -> Any:
    """The derivative of |g_d| − α|g_m| for each d, without momentum."""
    rates = cov * diag(*weights) * sizes.applyfunc(speed)
    return alpha * rates[0] * ones(cov.rows, 1) - rates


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
        segment = elastic_segment(cov, sizes, decided | fixed, mixing)
        if Matrix(segment.matrix_a).det() == 0:
            continue
        weights = Matrix(segment.weight_derivatives(0)[0])
        rises = drift(cov, sizes, weights).subs(alpha, mixing)
        inside = all(0 < weights[d] < 1 for d in tied if d not in fixed)
        if inside and all(rises[d] >= 0 if free else rises[d] <= 0 for d, free in fixed.items()):
            found.append(weights)
    return found


def elastic_direction(gradient: Any, mixing: Any) -> Any:
    """Minus the step of Definition 1, for a unit step size."""
    threshold = mixing * max(map(abs, gradient))
    moves = [sign(g) * speed(abs(g)) if abs(g) >= threshold else 0 for g in gradient]
    return Matrix(moves).subs(alpha, mixing)


def as_problem(cov: Any, xy: Any) -> LeastSquares:
    return LeastSquares.from_moments(np.array(cov, dtype=float), np.array(xy, dtype=float).ravel())
