"""A statement is a function that yields trials; a trial is one case and its margins.

A margin is relative, and negative where the claim is violated. For an identity it is minus the
error.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from egflow.theory._statements.cases import Cases

Kind = Literal["holds", "misprint", "omission", "error"]
Origin = Literal["paper", "egflow"]


class Trial(NamedTuple):
    """A margin is None where that form of the statement says nothing of the case.

    Any mistyped formula would be refuted. So `diagnosis` is the margin of an identity that says
    how the printed form is off, and that only the form really printed meets.
    """

    case: dict[str, Any]
    printed: float | None
    corrected: float | None = None
    diagnosis: float | None = None


Trials = Iterator[Trial]
Check = Callable[[Cases], Trials]


@dataclass(frozen=True)
class Statement:
    """`kind` is judged from the paper's text; the trials have to bear it out."""

    check: Check
    name: str
    claim: str
    location: str
    kind: Kind = "holds"
    correction: str = ""
    origin: Origin = "paper"
    same_slip_as: str | None = None
    tolerance: float = 1e-9
    whitened: bool = False


def statement(name: str, claim: str, location: str, **more: Any) -> Callable[[Check], Statement]:
    return lambda check: Statement(check, name, claim, location, **more)


def agreement(found: ArrayLike, expected: ArrayLike, scale: float | None = None) -> float:
    """Minus the largest difference, relative to `scale` or else to the largest expected value."""
    error = float(np.abs(np.subtract(found, expected)).max())
    size = float(np.abs(expected).max()) if scale is None else scale
    return -error / size if size else -error


def ordering(*values: Any) -> float:
    """The least relative gap in a chain of values that should not fall."""
    lower, upper = np.array(values[:-1], dtype=float), np.array(values[1:], dtype=float)
    return float(np.min((upper - lower) / np.maximum(np.abs(lower), np.abs(upper))))
