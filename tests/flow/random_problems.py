"""Seeded families of small problems on which path solvers go wrong."""

import numpy as np

from egflow import LeastSquares


def generic(rng):
    n, p = rng.integers(2, 25), rng.integers(1, 15)
    X = rng.standard_normal((n, p)) + rng.uniform(0, 3) * rng.standard_normal((n, 1))
    return LeastSquares(X, rng.standard_normal(n) * 10 ** rng.uniform(-2, 2))


def nearly_singular(rng):
    p = rng.integers(3, 9)
    left, _, right = np.linalg.svd(rng.standard_normal((p + 2, p)), full_matrices=False)
    X = left * np.geomspace(1, 10 ** -rng.uniform(1, 5), p) @ right
    return LeastSquares.standardized(X, rng.standard_normal(p + 2))


def tied(rng):
    """Small integers tie exactly, again and again, and are often dependent."""
    n, p = rng.integers(2, 9), rng.integers(2, 9)
    return LeastSquares(rng.integers(-1, 2, (n, p)), rng.integers(-2, 3, n))


def dependent(rng):
    X = rng.standard_normal((rng.integers(4, 15), rng.integers(3, 7)))
    extra = [X[:, 0], -X[:, 1], X[:, 0] + X[:, 2], (X[:, 1] + X[:, 2]) / 2, 0 * X[:, 0]]
    return LeastSquares(np.column_stack([X, *extra]), 5 * rng.standard_normal(len(X)))


def badly_scaled(rng):
    n, p = rng.integers(10, 25), rng.integers(2, 8)
    X = (rng.standard_normal((n, p)) + 1) * 10 ** rng.uniform(-2, 2, p)
    return LeastSquares(X, rng.standard_normal(n) * 10 ** rng.uniform(-3, 6))


FAMILIES = [generic, nearly_singular, tied, dependent, badly_scaled]
