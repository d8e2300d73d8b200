"""What the solvers return."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import StrEnum
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow.problem import Problem


class StopReason(StrEnum):
    """Why a path ends where it does. Each member equals its name in lower case."""

    CONVERGED = "converged"  # max|gradient| fell to tol times its first value
    T_MAX = "t_max"
    LOSS_STALLED = "loss_stalled"  # the next step would not have lowered the loss
    GRADIENT_ROSE = "gradient_rose"
    UNSTABLE_STEP = "unstable_step"
    MAX_STEPS = "max_steps"
    MAX_FEATURES = "max_features"
    MAX_EXPLAINED = "max_explained"
    ROUNDING = "rounding"  # double precision cannot resolve what comes next
    SEPARABLE = "separable"  # the loss has no minimum


class Path(ABC):
    """Coefficients as a function of training time, from β(0) = 0.

    Attributes
    ----------
    problem : Problem
    alpha : float
        The mixing weight, which scikit-learn calls ``l1_ratio``.
    momentum : float
        The paper's γ.
    times : array
        Strictly increasing knots, from 0 to the end of the path.
    stop_reason : StopReason
    label : str
        The method's name, as a legend shows it.
    """

    def __init__(
        self,
        problem: Problem,
        times: Floats,
        stop_reason: StopReason,
        *,
        alpha: float,
        momentum: float,
        label: str,
    ) -> None:
        self.problem = problem
        self.times = times
        self.stop_reason = stop_reason
        self.alpha = alpha
        self.momentum = momentum
        self.label = label

    def __call__(self, t: ArrayLike) -> Floats:
        """β(t): shape (p,) for a number, (k, p) for k times. Past the end, the last value."""
        return self._at(t, self._coefs_at)

    @cached_property
    def coefs(self) -> Floats:
        """β at each of `times`, as a dense array that is built when first asked for."""
        return self(self.times)

    def gradient(self, t: ArrayLike) -> Floats:
        """The gradient of the loss at β(t), the paper's g."""
        return self.problem.gradient(self(t))

    def loss(self, t: ArrayLike) -> Floats:
        """The training loss at β(t)."""
        return self.problem.loss(self(t))

    def __repr__(self) -> str:
        return (
            f"<{self.label}: alpha={self.alpha:g}, {len(self.times)} knots "
            f"to t={self.times[-1]:.6g}, {self.stop_reason}>"
        )

    @abstractmethod
    def _coefs_at(self, times: Floats) -> Floats:
        """β at k times between 0 and the end, in any order, as (k, p)."""

    def _at(self, t: ArrayLike, evaluate: Callable[[Floats], Floats]) -> Floats:
        times = self._check_times(t)
        values = evaluate(np.atleast_1d(times))
        return values if times.ndim else values[0]

    def _check_times(self, t: ArrayLike) -> Floats:
        try:
            times = np.asarray(t, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError(f"t must be a number or a list of numbers, not {t!r}") from None
        if times.ndim > 1:
            raise ValueError(f"t must be a number or one-dimensional, but has shape {times.shape}")
        if not (times >= 0).all():
            raise ValueError("t must not be negative or NaN")
        return np.asarray(np.minimum(times, self.times[-1]))
