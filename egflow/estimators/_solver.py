"""Running descent or the flow with an estimator's parameters.

Where many variables enter together (at a small α, or among duplicate columns), `max_features`
would end a path before it has fitted anything. The path is then traced again on a fixed set of
that many variables, which forward selection chooses.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow._support.messages import Message, Parameter, warn
from egflow.descent import Descent, DescentPath
from egflow.errors import PathWarning
from egflow.estimators._params import Params, refused_by_flow
from egflow.estimators._refit import refit
from egflow.estimators._standardize import StandardizedProblem
from egflow.path import Path, StopReason
from egflow.problem import LeastSquares, Problem

# On orthogonal columns the excess loss goes as level², so above this level over half is left.
_HARDLY_BEGUN = 0.75
# Forward selection fills the free places in this many rounds. Each costs an unpenalised refit.
_ROUNDS = 5
_NEGLIGIBLE_LEVEL = 1e-8  # about √ε: a refit leaves gradients of this size
_TIE_DIGITS = 9  # gradients that agree to this many digits are taken for duplicate columns
# Fixed steps end by oscillating about the fit. Above this level, with 1/16 of the excess loss left,
# that is far from the fit.
_COARSE_LEVEL = 0.25
_LAST_KNOTS = 4  # two periods of such an oscillation


class Solver:
    """The path of one α, down to the level `tol`. It can be paused at any level above that.

    With `detect_separation`, descent tests at `tol` whether some of the rows are separable.
    `max_moved` ends the path where `params` has no `max_features`, with no forward selection.
    """

    def __init__(
        self,
        params: Params,
        training: StandardizedProblem,
        alpha: float,
        tol: float,
        t_max: float | None = None,
        *,
        detect_separation: bool = False,
        max_moved: int | None = None,
    ) -> None:
        self._params, self._training = params, training
        self._alpha, self._tol, self._t_max = alpha, tol, t_max
        self._detect_separation = detect_separation
        if params.max_features == 0:
            self._run = self._start(training.restricted(params.constraints.forced), None)
        else:
            self._run = self._start(training.problem, params.max_features or max_moved)

    def until(self, level: float = 0.0) -> Path:
        """The path so far, continued down to `level` or `tol`, whichever is higher."""
        path = self._run(level)
        is_limited = self._params.max_features is not None
        if is_limited and path.stop_reason == StopReason.MAX_FEATURES and _hardly_begun(path):
            training, forced = self._training, self._params.constraints.forced
            moved = np.flatnonzero(training.support(path.coefs).any(axis=0))
            limit = (self._params.max_features or 0) + len(forced)
            columns = _forward_selection(training, np.union1d(moved, forced), limit)
            # The other columns had not moved, so without them the path begins as it did.
            self._run = self._start(training.restricted(columns), None)
            path = self._run(level)
        if self._params.step and isinstance(path, DescentPath) and _oscillates_early(path):
            warn(
                Message(
                    "{step} is too long for these data: the loss stops falling while the model is "
                    "still far from the fit. Use a shorter step, or less momentum.",
                    step=Parameter("step", self._params.step),
                ),
                PathWarning,
            )
        return path

    def _start(self, problem: Problem, max_features: int | None) -> Callable[[float], Path]:
        params, alpha, tol = self._params, self._alpha, self._tol
        options: dict[str, Any] = {
            "momentum": params.momentum,
            "t_max": self._t_max,
            "max_features": max_features,
        }
        if params.solver == "descent":
            lower, upper = self._training.bounds or (None, None)
            options |= {"tol": tol, "lower_bounds": lower, "upper_bounds": upper}
            options["detect_partial_separation"] = self._detect_separation
            return Descent(problem, alpha, params.step or "auto", **options).until
        if not isinstance(problem, LeastSquares):
            raise refused_by_flow("cannot take {always_include} on wide sparse X")
        from egflow.flow import elastic_flow

        # The flow cannot be continued, so each call starts again.
        return lambda level: elastic_flow(problem, alpha, tol=max(level, tol), **options)


def stop_reason(training: StandardizedProblem, path: Path) -> StopReason:
    """Why the path of an estimator ends. On a fixed set of variables, the cause is the limit."""
    if path.problem is not training.problem and path.stop_reason == StopReason.CONVERGED:
        return StopReason.MAX_FEATURES
    return path.stop_reason


def _oscillates_early(path: DescentPath) -> bool:
    """Whether fixed steps overshoot far from the fit. Descent itself reports only unstable ones."""
    grad_max, coarse = path.largest_gradients, _COARSE_LEVEL * path.largest_gradients[0]
    if path.stop_reason == StopReason.T_MAX and grad_max[-_LAST_KNOTS:].max() > coarse:
        return bool((np.diff(path.loss(path.times[-_LAST_KNOTS:])) > 0).any())
    return bool(path.stop_reason == StopReason.LOSS_STALLED and grad_max[-1] > coarse)


def _hardly_begun(path: Path) -> bool:
    if isinstance(path, DescentPath):
        first, last = path.largest_gradients[[0, -1]]
    else:
        first, last = np.abs(path.gradient(path.times[[0, -1]])).max(axis=1)
    return bool(last > _HARDLY_BEGUN * first)


def _forward_selection(training: StandardizedProblem, columns: Indices, limit: int) -> Indices:
    """Extend `columns` to `limit` by those with the largest gradient at the unpenalised refit.

    This is orthogonal matching pursuit, with several columns in a round.
    """
    key = (limit, *columns.tolist())
    if key in training.selections:  # the paths of most α stop with the same variables
        return training.selections[key]
    per_round = math.ceil((limit - len(columns)) / _ROUNDS)
    noise = _NEGLIGIBLE_LEVEL * _gradient_after_refit(training, columns[:0]).max()
    while len(columns) < limit:
        sizes = _gradient_after_refit(training, columns)
        # A duplicate of a selected column has as small a gradient as that, and adds nothing.
        candidates = np.flatnonzero(sizes > 2 * sizes[columns].max(initial=noise))
        if not len(candidates):
            break
        rounded = np.round(sizes[candidates] / sizes.max(), _TIE_DIGITS)
        ranked = candidates[np.unique(-rounded, return_index=True)[1]]
        columns = np.union1d(columns, ranked[: min(per_round, limit - len(columns))])
    training.selections[key] = columns
    return columns


def _gradient_after_refit(training: StandardizedProblem, columns: Indices) -> Floats:
    """|projected gradient| of each variable, in its largest class, at the refit of `columns`."""
    coefs = np.zeros(training.problem.n_features)
    if len(columns):
        coefs = refit(training, np.isin(np.arange(len(training.scale)), columns)).coefs
    sizes = np.abs(training.projected(coefs, training.problem.gradient(coefs)))
    return np.asarray(sizes.reshape(-1, len(training.scale)).max(axis=0))
