"""Automatic steps for any loss.

The flow depends on β only through the gradient. So the compiled least-squares descent can follow it
on a quadratic model of the loss, for as long as the true gradient agrees. Where there is no such
model, plain steps are taken. All sizes change by fixed factors, so that rounding errors in the data
do not grow into a different path.
"""

import math
from typing import NamedTuple

import numpy as np

from egflow._compiled.limits import Limits
from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import uninterrupted
from egflow.descent._algorithm_1 import push_for
from egflow.descent._descent_path import DescentPath
from egflow.descent._flavors import STANDARD
from egflow.descent._implicit import descend_implicitly
from egflow.descent._settings import Settings
from egflow.path import StopReason
from egflow.problem import LeastSquares, Objective, Point

# Shares of max|gradient|: how much a plain step may change the gradient, and how far a
# quadratic model may be wrong about it.
_STEP_CHANGE = 0.05
_MODEL_ERROR = 0.02
# Below these, the next plain step is twice as long, and the next model is followed further.
_SMALL_CHANGE = 0.4 * _STEP_CHANGE
_SMALL_ERROR = _MODEL_ERROR / 4
# A model is followed until max|gradient| has fallen to one of these shares.
_FALLS = (0.9, 0.8, 0.65, 0.4, 0.15)
_KNOTS_PER_MODEL = 12
_STEPS_PER_MODEL = 10**5
# How often a plain step, or the time spent on a model, is halved before it is given up.
_STEP_HALVINGS = 200
_MODEL_HALVINGS = 40
# The unpenalised terms are found to this share of the present level.
_TERMS_ACCURACY = 1e-4
# Shares that are lost in rounding: of max|β|, of the first loss, and of a model's duration.
_NO_MOVE = 1e-14
_NO_RISE = 1e-10
_NO_TIME = 1e-9


class Knot(NamedTuple):
    time: float
    coefs: Floats
    top: float


class Move(NamedTuple):
    knots: list[Knot]
    point: Point  # at the last knot


def push_at(point: Point, start: Point, settings: Settings, step: float) -> Floats:
    """The step of Algorithm 1, or of another flavour, without momentum."""
    pull = np.negative(point.gradient, dtype=np.float64)
    return push_for(pull, start.top, settings.flavor, settings.alpha, step)


class AutomaticSteps:
    def __init__(self, objective: Objective, settings: Settings) -> None:
        self.objective, self.settings, self.start = objective, settings, objective.start
        self.clock = 1 - settings.momentum
        self.step = 1.0
        self.boldness = 1  # an index into _FALLS
        self.horizon = math.inf

    def take(self, point: Point, time: float) -> Move | StopReason:
        move = self._follow_model(point, time) or self._plain_step(point, time)
        return move or StopReason.LOSS_STALLED

    def _plain_step(self, point: Point, time: float) -> Move | None:
        for _ in range(_STEP_HALVINGS):
            push = push_at(point, self.start, self.settings, self.step)
            if np.abs(push).max() <= _NO_MOVE * np.abs(point.coefs).max():
                break
            reached = self._try(point, point.coefs + push)
            change = np.abs(reached.gradient - point.gradient).max() / point.top
            if (
                change <= _STEP_CHANGE
                and reached.gradient @ push < 0
                and self._falls(point, reached)
            ):
                knot = Knot(time + self.clock * self.step, reached.coefs, reached.top)
                self.step *= 2 if change < _SMALL_CHANGE else 1
                return Move([knot], reached)
            self.step /= 2
        return None

    def _follow_model(self, point: Point, time: float) -> Move | None:
        if self.settings.flavor != STANDARD:
            return None
        fall = _FALLS[self.boldness]
        # The others would have to rise by more than the largest falls to reach the threshold.
        least = (self.settings.alpha * fall - (1 - fall)) * point.top
        chosen = np.flatnonzero(np.abs(point.gradient) >= least)
        hessian = self.objective.hessian(point, chosen)
        if hessian is None or not 0 < hessian.diagonal.max() < math.inf:
            self.boldness = 0
            return None
        size = point.top**2 / hessian.diagonal.max()  # a loss has no yy, but the model needs one
        model = LeastSquares.from_covariance(hessian, -point.gradient[chosen], size)
        path = uninterrupted(descend_implicitly, model, self._model_settings(fall))
        duration = float(path.times[-1])
        for halvings in range(_MODEL_HALVINGS if duration else 0):
            reached, error = self._test_model(point, chosen, path, duration)
            if error <= _MODEL_ERROR and self._falls(point, reached):
                self._adapt(duration, halvings > 0, error)
                return Move(self._knots(point, time, chosen, path, duration, reached), reached)
            duration /= 2
        return None

    def _model_settings(self, fall: float) -> Settings:
        limits = Limits(t_max=self.horizon, max_steps=_STEPS_PER_MODEL)
        return self.settings._replace(momentum=0.0, tol=fall, watch_gradient=False, limits=limits)

    def _test_model(
        self, point: Point, chosen: Indices, path: DescentPath, duration: float
    ) -> tuple[Point, float]:
        """Where the model leads, and by what share of max|gradient| it is wrong there."""
        change, coefs = path(duration), point.coefs.copy()
        coefs[chosen] += change
        if np.abs(change).max() <= _NO_MOVE * np.abs(coefs).max():
            return point, math.inf
        reached, expected = self._try(point, coefs), path.problem.gradient(change)
        top = np.abs(expected).max()
        errors = np.abs(reached.gradient) - self.settings.alpha * top  # should these have moved?
        errors[chosen] = np.abs(reached.gradient[chosen] - expected)
        return reached, float(errors.max() / max(top, _FALLS[-1] * point.top))

    def _adapt(self, duration: float, shortened: bool, error: float) -> None:
        self.horizon = 2 * duration if shortened else 4 * self.horizon
        if shortened:
            self.boldness = max(self.boldness - 1, 0)
        elif error < _SMALL_ERROR:
            self.boldness = min(self.boldness + 1, len(_FALLS) - 1)

    def _knots(
        self,
        point: Point,
        time: float,
        chosen: Indices,
        path: DescentPath,
        duration: float,
        reached: Point,
    ) -> list[Knot]:
        count = int(np.searchsorted(path.times, duration * (1 - _NO_TIME)))
        stride = -(-count // _KNOTS_PER_MODEL)
        inner = slice(stride, count, stride)
        coefs = np.tile(point.coefs, (len(path.times[inner]), 1))
        coefs[:, chosen] += path(path.times[inner])
        knots = map(
            Knot, time + self.clock * path.times[inner], coefs, path.largest_gradients[inner]
        )
        return [*knots, Knot(time + self.clock * duration, reached.coefs, reached.top)]

    def _try(self, point: Point, coefs: Floats) -> Point:
        return self.objective.evaluate(coefs, point, _TERMS_ACCURACY * point.top / self.start.top)

    def _falls(self, point: Point, reached: Point) -> bool:
        return reached.loss <= point.loss + _NO_RISE * abs(self.start.loss)
