"""What the solvers return, and the words that explain where it ends."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import StrEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow._support.checks import as_floats, check_alpha
from egflow._support.display import html_path
from egflow._support.messages import Message
from egflow._support.sampling import sample_times
from egflow.problem import Problem

__all__ = ["Path", "StopReason"]


class StopReason(StrEnum):
    """Why a path ends where it does. Each member equals its name in lower case.

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_descent
    >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 0.5])
    >>> reason = elastic_descent(problem, 0.5, max_features=1).stop_reason
    >>> reason is StopReason.MAX_FEATURES, reason == "max_features"
    (True, True)
    """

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


# The reasons that a solver warns of. The others are what the caller asked for.
_CAUSES = {
    StopReason.LOSS_STALLED: "it has stalled",
    StopReason.UNSTABLE_STEP: "the step is unstable, and raises the loss",
    StopReason.MAX_STEPS: "it needs too many steps",
    StopReason.ROUNDING: "rounding or truncation errors keep it from going lower",
}
_IF_BEST_AT_END = {
    StopReason.CONVERGED: (
        "early stopping did not help, and the model is close to the unpenalised fit."
    ),
    StopReason.MAX_FEATURES: Message(
        "it stops at {max_features}, and more variables may predict better."
    ),
    StopReason.SEPARABLE: "some or all of the rows are separable, so the loss has no minimum.",
}


def explain_early_stop(
    solver: str, reason: StopReason, time: float, level: float, *, cause: str = "", advice: str = ""
) -> str:
    """The warning for a path that ends at `time` and `level`, short of what was asked.

    `cause` replaces the usual words for `reason`, where the solver knows better.
    """
    what = (
        f"{solver} stops at t = {time:.6g}, with the gradient at {level:.1g} of its first value "
        f"and not at tol: {cause or _CAUSES[reason]}."
    )
    return Message("{what} {advice}", what=what, advice=advice) if advice else what


def explain_best_at_end(reason: StopReason) -> str:
    """What it means that the chosen model lies at the end of a path that stopped for `reason`."""
    return _IF_BEST_AT_END.get(reason, f"it stopped early ({reason}).")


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

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_descent
    >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 0.5])
    >>> path = elastic_descent(problem, 1.0, step=0.25, t_max=1.0)
    >>> path.times
    array([0.  , 0.25, 0.5 , 0.75, 1.  ])
    >>> path(0.6), path.gradient(0.6)
    (array([0.6, 0. ]), array([-1.4, -0.5]))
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

    @staticmethod
    def from_iterates(
        problem: Problem,
        coefs: ArrayLike,
        times: ArrayLike,
        *,
        alpha: float | None = None,
        label: str = "iterates",
    ) -> "Path":
        """A path that was computed elsewhere, and is straight between its iterates.

        Parameters
        ----------
        problem : Problem
        coefs : array of shape (k, p)
            A row for each time.
        times : array of shape (k,)
            Strictly increasing. If the first is after 0, the path begins with β(0) = 0.
        alpha : float, optional
            Only for titles. Without it, the path's `alpha` is NaN.
        label : str
            The name in legends.

        Examples
        --------
        >>> from egflow import LeastSquares
        >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 0.5])
        >>> Path.from_iterates(problem, [[0, 0], [1, 0], [2, 0.5]], [0, 1, 3])(2.0)
        array([1.5 , 0.25])
        """
        if not isinstance(problem, Problem):
            raise ValueError(
                f"problem must be an egflow problem such as LeastSquares(X, y), "
                f"not {type(problem).__name__}"
            )
        rows, knots = np.array(as_floats("coefs", coefs)), np.array(as_floats("times", times))
        if knots.ndim != 1 or not len(knots):
            raise ValueError(f"times must be a list of numbers, but has shape {knots.shape}")
        if rows.shape != (shape := (len(knots), problem.n_features)):
            raise ValueError(
                f"coefs must have a row for each time and a column for each variable, {shape}, "
                f"but has shape {rows.shape}"
            )
        if knots[0] < 0 or (np.diff(knots) <= 0).any():
            raise ValueError("times must increase strictly, from 0 or later")
        if knots[0] > 0:
            rows, knots = np.vstack([np.zeros(shape[1]), rows]), np.append(0.0, knots)
        mixing = np.nan if alpha is None else check_alpha(alpha)
        return _Iterates(problem, knots, rows, mixing, str(label))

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

    def to_frame(self, times: ArrayLike | None = None) -> Any:
        """β as a data frame, with a row for each time and a column for each variable.

        By default the times are the knots and more wherever the path bends, at most 2000 in all.

        Examples
        --------
        >>> from egflow import LeastSquares, coordinate_flow
        >>> problem = LeastSquares.from_moments([[1, 0], [0, 1]], [2, 1], names=["a", "b"])
        >>> coordinate_flow(problem).to_frame([1, 2]).round(3).to_dict("index")
        {1.0: {'a': 1.0, 'b': 0.0}, 2.0: {'a': 1.5, 'b': 0.5}}
        """
        import pandas as pd

        times = sample_times(self) if times is None else times
        coefs = np.atleast_2d(self(times))  # which checks the times
        index = pd.Index(np.atleast_1d(np.asarray(times, dtype=np.float64)), name="time")
        return pd.DataFrame(coefs, index=index, columns=list(self.problem.names))

    def __repr__(self) -> str:
        alpha = "" if np.isnan(self.alpha) else f"alpha={self.alpha:g}, "
        return (
            f"<{self.label}: {alpha}{len(self.times)} knots "
            f"to t={self.times[-1]:.6g}, {self.stop_reason}>"
        )

    def _repr_html_(self) -> str:
        end = self.times[-1]
        facts = {"α": self.alpha, "momentum": self.momentum, **self._own_facts()}
        facts |= {"knots": len(self.times), "ends at t": end, "stop reason": self.stop_reason}
        return html_path(self.label, facts, self.problem.names, self(end))

    def _own_facts(self) -> dict[str, object]:
        """What a notebook shows of this kind of path, beyond what it shows of all."""
        return {}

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


class _Iterates(Path):
    def __init__(
        self, problem: Problem, times: Floats, coefs: Floats, alpha: float, label: str
    ) -> None:
        # Nothing says that it has converged, so comparisons end where it does.
        super().__init__(problem, times, StopReason.T_MAX, alpha=alpha, momentum=0.0, label=label)
        self._rows = coefs

    def _coefs_at(self, times: Floats) -> Floats:
        before = np.searchsorted(self.times, times, side="right") - 1
        after = np.minimum(before + 1, len(self.times) - 1)
        durations = np.where(after > before, self.times[after] - self.times[before], 1.0)
        fractions = ((times - self.times[before]) / durations)[:, None]
        return np.asarray(self._rows[before] + fractions * (self._rows[after] - self._rows[before]))
