"""Descent on any differentiable loss: the loop, its limits and its record."""

import math
import warnings

import numpy as np

from egflow.descent._descent_path import DescentPath
from egflow.descent._quadratic_models import AutomaticSteps, FixedSteps, Knot
from egflow.descent._recorder import Recorder
from egflow.descent._settings import Settings
from egflow.errors import PathWarning
from egflow.path import StopReason
from egflow.problem import Objective, Point, Problem, objective_of

# With separable classes, the path ends once the loss is this share of its first value.
_SEPARATED = 1e-3
# Automatic steps that have not converged by now never will, in a time that anyone would wait.
_MAX_AUTOMATIC_MOVES = 100_000


def descend_general(problem: Problem, settings: Settings) -> DescentPath:
    objective = objective_of(problem)
    start = objective.start
    if not (math.isfinite(start.loss) and math.isfinite(start.top)):
        raise ValueError("the loss or its gradient is not finite at the start, β = 0")
    descent = _Descent(objective, settings)
    reason = descent.run()
    path = descent.recorder.path(problem, settings, reason)
    if trouble := _trouble(path, settings):
        warnings.warn(trouble, PathWarning, stacklevel=3)
    return path


class _Descent:
    def __init__(self, objective: Objective, settings: Settings) -> None:
        start = objective.start
        self.objective, self.settings, self.start = objective, settings, start
        self.recorder = Recorder(len(start.coefs), start.top)
        self.latest = Knot(0.0, start.coefs, start.top)
        self.n_steps = 0
        self.moved = np.zeros(objective.n_variables, dtype=bool)

    def run(self) -> StopReason:
        automatic = self.settings.automatic
        steps = (AutomaticSteps if automatic else FixedSteps)(self.objective, self.settings)
        point, n_moves = self.start, 0
        while not (reason := self._limit_at(point)):
            if automatic and n_moves == _MAX_AUTOMATIC_MOVES:
                return StopReason.MAX_STEPS
            move = steps.take(point, self.latest.time)
            if isinstance(move, StopReason):
                return move
            for knot in move.knots:
                if reason := self._record(knot):
                    return reason
            point, n_moves = move.point, n_moves + 1
        return reason

    def _limit_at(self, point: Point) -> StopReason | None:
        settings, start = self.settings, self.start
        converged = point.top <= settings.tol * start.top
        # At the start it is the covariates that may separate the classes, on their own.
        final = converged or point is start or point.loss <= _SEPARATED * start.loss
        if final and self.objective.separates(point):
            return StopReason.SEPARABLE
        if converged:
            return StopReason.CONVERGED
        if start.loss > 0 and start.loss - point.loss >= settings.limits.max_explained * start.loss:
            return StopReason.MAX_EXPLAINED
        return StopReason.T_MAX if self.latest.time >= settings.limits.t_max else None

    def _record(self, knot: Knot) -> StopReason | None:
        """Add as much of the way to `knot` as the limits allow; if not all, say why."""
        latest, t_max = self.latest, self.settings.limits.t_max
        if latest.time >= t_max:
            return StopReason.T_MAX
        if self.n_steps >= self.settings.limits.max_steps:
            return StopReason.MAX_STEPS
        self.moved |= knot.coefs.reshape(-1, len(self.moved)).any(axis=0)
        if np.count_nonzero(self.moved) > self.settings.limits.max_features:
            return StopReason.MAX_FEATURES
        cut = knot.time >= t_max * (1 - 1e-14)
        if cut:
            share = (t_max - latest.time) / (knot.time - latest.time)
            coefs = latest.coefs + share * (knot.coefs - latest.coefs)
            knot = Knot(t_max, coefs, latest.top + share * (knot.top - latest.top))
        self.latest = knot._replace(time=max(knot.time, math.nextafter(latest.time, math.inf)))
        self.recorder.add(*self.latest)
        self.n_steps += 1
        return StopReason.T_MAX if cut else None


def _trouble(path: DescentPath, settings: Settings) -> str | None:
    level = path.largest_gradients[-1] / (path.largest_gradients[0] or 1.0)
    where = f"at t={path.times[-1]:g}, with the gradient at {level:.1e} of its first value"
    if path.stop_reason == StopReason.UNSTABLE_STEP:
        return f'step={settings.step:g} raises the loss {where}. Use a smaller one, or step="auto".'
    if path.stop_reason == StopReason.LOSS_STALLED and settings.automatic:
        return (
            f"descent could not go on {where}. The loss must be differentiable, its gradient "
            "must match its value, and tol must lie above the rounding error of the data."
        )
    if path.stop_reason == StopReason.MAX_STEPS and path.n_steps < settings.limits.max_steps:
        return f"descent gave up after {path.n_steps} steps {where}; raise tol"
    return None
