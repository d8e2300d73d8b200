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

# The symbols that statements share. Each statement defines any others in its `symbols`.
NOTATION = {
    "Σ, c": "XᵀX/n and Xᵀy/n, for the n rows of the data X and the target y",
    "β, t": "the coefficients, and time; a prime is a derivative in t",
    "g, r, s": "the gradient Σβ − c, its negative, and the signs of r",
    "d, m, g_max": "any variable, the one with the largest |g_d|, and that largest size",
    "α, γ, Δt": "the mixing weight, the momentum and the step size",
    "η": "αs + (1−α)r, the elastic direction",
    "W": "the diagonal matrix of weights in the flow (1−γ)β′ = Wη; the paper's I_egf or I_cf",
    "‖·‖₁, ‖·‖₂": "the ℓ₁ norm and the Euclidean norm",
    "h_α": "α‖v‖₁ + (1−α)‖v‖₂², the size of a step v",
    "threshold": "α·g_max; a variable is free above it, coupled on it and inactive below it",
    "knot": "a time at which those sets change; a segment lies between two knots",
}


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
    aside: bool = False  # an error in a remark on which nothing in the paper rests
    symbols: str = ""
    data_cases: str = "cases"  # what the trials on the user's data are, in the plural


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
