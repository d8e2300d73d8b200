"""A statement is a function that yields trials; a trial is one case and its margins.

A margin is relative, and negative where the claim is violated. For an identity it is minus the
error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from egflow.theory._statements.cases import Cases


class Trial(NamedTuple):
    """A margin is None where that form of the statement says nothing of the case."""

    case: dict[str, Any]
    printed: float | None
    corrected: float | None = None


Trials = Iterator[Trial]
Check = Callable[[Cases], Trials]


@dataclass(frozen=True)
class Statement:
    name: str
    claim: str
    check: Check
    correction: str
    tolerance: float
    whitened: bool


def statement(
    name: str, claim: str, *, correction: str = "", tolerance: float = 1e-9, whitened: bool = False
) -> Callable[[Check], Statement]:
    return lambda check: Statement(name, claim, check, correction, tolerance, whitened)


def agreement(found: ArrayLike, expected: ArrayLike, scale: float | None = None) -> float:
    """Minus the largest difference, relative to `scale` or else to the largest expected value."""
    error = float(np.abs(np.subtract(found, expected)).max())
    size = float(np.abs(expected).max()) if scale is None else scale
    return -error / size if size else -error


def ordering(*values: Any) -> float:
    """The least relative gap in a chain of values that should not fall."""
    lower, upper = np.array(values[:-1], dtype=float), np.array(values[1:], dtype=float)
    return float(np.min((upper - lower) / np.maximum(np.abs(lower), np.abs(upper))))
