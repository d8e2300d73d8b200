"""Σ in the form that suits the data: the matrix itself, or a factor of it when p ≫ n."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices

# Up to this many variables the matrix fits in a core's cache, whatever the shape of X.
_ALWAYS_GRAM = 256
# Up to this many, finding all the eigenvalues is quicker than iterating for one.
_DENSE_SPECTRUM = 64


class Covariance(ABC):
    """A symmetric positive semi-definite p × p matrix, known by what it does to vectors."""

    diagonal: Floats

    @abstractmethod
    def times(self, vectors: Floats) -> Floats:
        """Σ times a vector (p,), or times each row of (k, p)."""

    @abstractmethod
    def block(self, rows: Indices, columns: Indices) -> Floats:
        """The dense submatrix Σ[rows, columns]."""

    def dense(self) -> Floats:
        everything = np.arange(len(self.diagonal))
        return self.block(everything, everything)

    @cached_property
    def largest_eigenvalue(self) -> float:
        from scipy.sparse.linalg import LinearOperator, eigsh

        p = len(self.diagonal)
        if not self.diagonal.any():
            return 0.0
        if p <= _DENSE_SPECTRUM:
            return float(np.linalg.eigvalsh(self.dense())[-1])
        operator = LinearOperator((p, p), matvec=lambda v: self.times(v.ravel()), dtype=float)
        start = np.random.default_rng(0).standard_normal(p)
        return float(eigsh(operator, k=1, v0=start, tol=1e-10, return_eigenvectors=False)[0])


class GramCovariance(Covariance):
    """Σ = matrix."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix = np.ascontiguousarray(matrix)
        self.diagonal = self.matrix.diagonal().copy()

    def times(self, vectors: Floats) -> Floats:
        return vectors @ self.matrix

    def block(self, rows: Indices, columns: Indices) -> Floats:
        return self.matrix[np.ix_(rows, columns)]


class FactorCovariance(Covariance):
    """Σ = factor · factorᵀ, with a contiguous row of the factor for each variable."""

    def __init__(self, factor: Floats) -> None:
        self.factor = np.ascontiguousarray(factor)
        self.diagonal = np.vecdot(self.factor, self.factor)

    def times(self, vectors: Floats) -> Floats:
        return (vectors @ self.factor) @ self.factor.T

    def block(self, rows: Indices, columns: Indices) -> Floats:
        return self.factor[rows] @ self.factor[columns].T


class SparseCovariance(Covariance):
    """Σ = factor · factorᵀ − shift · shiftᵀ, which centres a CSR factor without filling it."""

    def __init__(self, factor: Any, shift: Floats, squares: Floats | None = None) -> None:
        """`squares`, if they are known, are the sums of squares of the factor's rows."""
        self.factor = sparse.csr_array(factor)
        self.shift = shift
        squares = self.factor.power(2).sum(axis=1) if squares is None else squares
        self.diagonal = np.maximum(squares - shift**2, 0.0)

    def times(self, vectors: Floats) -> Floats:
        product = (self.factor @ (self.factor.T @ vectors.T)).T
        return np.asarray(product - np.multiply.outer(vectors @ self.shift, self.shift))

    def block(self, rows: Indices, columns: Indices) -> Floats:
        product = (self.factor[rows] @ self.factor[columns].T).toarray()
        return np.asarray(product - np.outer(self.shift[rows], self.shift[columns]))


def covariance_of(design: Any, shift: Floats | None = None) -> Covariance:
    """Σ = designᵀ · design, less shift · shiftᵀ if the design is sparse. Keeps `design`."""
    n, p = design.shape
    if sparse.issparse(design):
        covariance = SparseCovariance(design.T, np.zeros(p) if shift is None else shift)
        small = p <= _ALWAYS_GRAM or p * p <= 4 * design.nnz
        return GramCovariance(covariance.dense()) if small else covariance
    if p <= max(_ALWAYS_GRAM, 2 * n):
        return GramCovariance(design.T @ design)
    return FactorCovariance(design.T)
