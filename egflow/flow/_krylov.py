"""A linear map, reduced to the subspace that it spans from one vector (Arnoldi's method)."""

from collections.abc import Callable

import numpy as np

from egflow._support.arrays import Floats


class KrylovSpace:
    """Orthonormal rows `basis`, and the map's matrix `reduced` in them. Grows on demand."""

    def __init__(self, apply: Callable[[Floats], Floats], start: Floats) -> None:
        self._apply = apply
        self.start_norm = float(np.linalg.norm(start / np.abs(start).max()) * np.abs(start).max())
        self._next = start / self.start_norm
        self.basis = np.empty((0, len(start)))
        self.reduced = np.empty((0, 0))
        self.leak = np.inf  # how much of the last row's image lies outside the space

    def grow(self, extra: int) -> None:
        size = len(self.basis)
        limit = min(size + extra, len(self._next))
        basis = np.pad(self.basis, ((0, limit - size), (0, 0)))
        reduced = np.pad(self.reduced, (0, limit - size))
        while size < limit and self.leak > 0:
            basis[size] = self._next
            if size:
                reduced[size, size - 1] = self.leak
            image = self._apply(self._next)
            size += 1
            for _ in range(2):  # once leaves too much rounding when the image is nearly inside
                overlap = basis[:size] @ image
                image = image - overlap @ basis[:size]
                reduced[:size, size - 1] += overlap
            self.leak = float(np.linalg.norm(image))
            if size == len(image) or self.leak <= 1e-16 * np.abs(reduced[:size, :size]).max():
                self.leak = 0.0
            else:
                self._next = image / self.leak
        self.basis, self.reduced = basis[:size], reduced[:size, :size]
