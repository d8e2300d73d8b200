"""The symbols that most derivations share, and values at which to compare with the code."""

from typing import Any

from sympy import Rational, Symbol, symbols

alpha, gamma, t = symbols("alpha gamma t", nonnegative=True)
dt = Symbol(r"{\Delta t}", positive=True)
half = Rational(1, 2)

# Near its ends, the printed forms lose every digit in double precision.
ALPHAS = (1e-12, 1e-6, 0.3, 0.5, 0.9, 1 - 1e-6, 1 - 1e-12)


def speed(size: Any) -> Any:
    """Of a free variable whose gradient has this size, without momentum."""
    return alpha + (1 - alpha) * size
