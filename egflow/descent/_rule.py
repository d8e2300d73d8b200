"""A user's own rule for the direction of a step."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats

# rule(gradient, alpha) gives d, and β ← β − step·d.
RuleFunction = Callable[[Floats, float], ArrayLike]


class Rule:
    """It calls the function once for each step, in order, so that the function may keep a state."""

    def __init__(self, function: RuleFunction, alpha: float) -> None:
        named = function.func if isinstance(function, partial) else function
        name = getattr(named, "__name__", type(named).__name__)
        self.name = "own rule" if name == "<lambda>" else str(name)
        self._function, self._alpha, self._quoted = function, alpha, repr(name)
        self._first: Floats | None = None

    def direction(self, neg_grad: Floats, time: float) -> Floats:
        """−d, checked."""
        if time > 0:
            return self._call(neg_grad, time)
        if self._first is None:  # the check of the step's size asks for it too
            self._first = self._call(neg_grad, time)
        return self._first

    def _call(self, neg_grad: Floats, time: float) -> Floats:
        try:
            result = self._function(0.0 - neg_grad, self._alpha)  # a copy, with no −0
        except Exception as error:
            error.add_note(f"Raised by the rule {self._quoted} at t = {time:g}.")
            raise
        try:
            d = np.asarray(result)
        except ValueError:  # rows of unequal length
            d = np.asarray(None)
        if d.dtype.kind not in "biuf":
            fault = f"{result!r:.60} in place of real numbers"
        elif d.shape != neg_grad.shape:
            fault = f"shape {d.shape} for a gradient of shape {neg_grad.shape}"
        elif not (is_finite := np.isfinite(d)).all():
            index = int(is_finite.argmin())
            fault = f"{'NaN' if np.isnan(d[index]) else d[index]} at index {index}"
        else:
            return np.asarray(-d.astype(np.float64))
        raise ValueError(f"the rule {self._quoted} returned {fault}, at t = {time:g}")
