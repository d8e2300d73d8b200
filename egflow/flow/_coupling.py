"""The linear conditions that keep the coupled gradients on the threshold, singular or not."""

import numpy as np

from egflow._typing import Floats

_SINGULAR = 1e-13


class CouplingSystem:
    """Solves K v = b for the coupled speeds; K is the paper's A or B, up to signs and scale.

    Where K is singular the conditions leave a choice. We take the speeds that an evenly smoothed
    version of descent's on/off rule would settle on: repeated columns then share equally.
    """

    def __init__(self, matrix: Floats, norms: Floats, regular: bool) -> None:
        self._norms = norms
        scaled = matrix / np.outer(norms, norms)
        self._undecided = np.zeros((len(matrix), 0))
        if not regular and len(matrix):
            left, values, _ = np.linalg.svd(scaled)
            self._undecided = left[:, values <= _SINGULAR * max(values[0], 1.0)]
        self._matrix = scaled + self._undecided @ self._undecided.T

    def solve(self, target: Floats, middle: Floats) -> Floats:
        """`middle` is the value of v at weight ½."""
        neutral = self._undecided @ ((middle * self._norms) @ self._undecided)
        return np.linalg.solve(self._matrix, target / self._norms + neutral) / self._norms
