"""Level-1 BLAS for kernels. Compiled, these loops vectorise; interpreted, NumPy does the work."""

from typing import Any

import numpy as np

from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats


@jitable(interpreted=np.dot)
def dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


def _axpby_in_numpy(a: float, x: Floats, b: float, y: Floats) -> None:
    y *= b
    y += a * x


@jitable(interpreted=_axpby_in_numpy)
def axpby(a: float, x: Floats, b: float, y: Floats) -> None:
    """y ← a·x + b·y."""
    for i in range(len(y)):
        y[i] = a * x[i] + b * y[i]


@jitable(interpreted=lambda a, x: np.multiply(a, x, x))
def scale(a: float, x: Floats) -> None:
    """x ← a·x."""
    for i in range(len(x)):
        x[i] *= a


@jitable(interpreted=np.positive)
def copy(x: Floats, out: Floats) -> None:
    """out ← x."""
    for i in range(len(out)):
        out[i] = x[i]


@jitable(interpreted=np.subtract)
def subtract(x: Floats, y: Floats, out: Floats) -> None:
    """out ← x − y."""
    for i in range(len(out)):
        out[i] = x[i] - y[i]


def _max_abs_in_numpy(x: Floats) -> Any:
    return np.abs(x).max(initial=0.0)


@jitable(interpreted=_max_abs_in_numpy)
def max_abs(x: Floats) -> float:
    """‖x‖∞, or NaN if an entry is NaN."""
    # Magnitudes are ordered as their bits are, and LLVM vectorises only a maximum of integers.
    bits = np.int64(0)
    for i in range(len(x)):
        bits = max(bits, np.float64(abs(x[i])).view(np.int64))
    largest: float = np.int64(bits).view(np.float64)
    return largest
