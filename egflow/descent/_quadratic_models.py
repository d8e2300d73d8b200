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
from egflow.descent._bounds import UNBOUNDED, Bounds, advanced, is_bounded, projected, room_towards
from egflow.descent._descent_path import DescentPath
from egflow.descent._flavors import STANDARD
from egflow.descent._implicit import descend_implicitly
from egflow.descent._landscape import Landscape, Place
from egflow.descent._settings import Settings
from egflow.path import StopReason
from egflow.problem import LeastSquares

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
    place: Place  # at the last knot


class AutomaticSteps:
    def __init__(self, landscape: Landscape, settings: Settings) -> None:
        self.landscape, self.settings = landscape, settings
        self.start, self.bounds = landscape.start, landscape.bounds
        self.clock = 1 - settings.momentum
        self.step = 1.0
        self.boldness = 1  # an index into _FALLS
        self.horizon = math.inf

    def take(self, place: Place, time: float) -> Move | StopReason:
        move = self._follow_model(place, time) or self._plain_step(place, time)
        return move or StopReason.LOSS_STALLED

    def _plain_step(self, place: Place, time: float) -> Move | None:
        for _ in range(_STEP_HALVINGS):
            push = self.landscape.push(place, self.settings, self.step)
            if np.abs(push).max() <= _NO_MOVE * np.abs(place.coefs).max():
                break
            share = self._share_until_leader_arrives(place, push)
            reached = self._try(place, advanced(place.coefs, share * push, self.bounds))
            before, after = -place.point.gradient, -reached.point.gradient
            counted = (place.pull != 0) | (reached.pull != 0)
            change = np.abs(after - before)[counted].max() / place.top
            move = reached.coefs - place.coefs if is_bounded(self.bounds) else push
            if change <= _STEP_CHANGE and after @ move > 0 and self._falls(place, reached):
                knot = Knot(time + self.clock * share * self.step, reached.coefs, reached.top)
                self.step *= 2 if change < _SMALL_CHANGE and share == 1 else 1
                return Move([knot], reached)
            self.step /= 2
        return None

    def _share_until_leader_arrives(self, place: Place, push: Floats) -> float:
        """The threshold drops when it does, so a step must end there."""
        if not is_bounded(self.bounds):
            return 1.0
        d = np.abs(place.pull).argmax()
        room = room_towards(push[d], place.coefs[d], self.bounds.lower[d], self.bounds.upper[d])
        return float(min(room, abs(push[d])) / abs(push[d]))

    def _follow_model(self, place: Place, time: float) -> Move | None:
        if self.settings.flavor != STANDARD:
            return None
        fall = _FALLS[self.boldness]
        # The others would have to rise by more than the largest falls to reach the threshold.
        least = (self.settings.alpha * fall - (1 - fall)) * place.top
        chosen, room = self._choose(place, least)
        hessian = self.landscape.objective.hessian(place.point, chosen)
        if hessian is None or not 0 < hessian.diagonal.max() < math.inf:
            self.boldness = 0
            return None
        size = place.top**2 / hessian.diagonal.max()  # a loss has no yy, but the model needs one
        model = LeastSquares.from_covariance(hessian, -place.point.gradient[chosen], size)
        path = uninterrupted(descend_implicitly, model, self._model_settings(fall), room)
        duration = float(path.times[-1])
        for halvings in range(_MODEL_HALVINGS if duration else 0):
            reached, error = self._test_model(place, chosen, path, duration)
            if error <= _MODEL_ERROR and self._falls(place, reached):
                self._adapt(duration, halvings > 0, error)
                return Move(self._knots(place, time, chosen, path, duration, reached), reached)
            duration /= 2
        return None

    def _choose(self, place: Place, least: float) -> tuple[Indices, Bounds]:
        """The variables pulled by at least `least` in a direction that is open, and their room."""
        if not is_bounded(self.bounds):
            return np.flatnonzero(np.abs(place.pull) >= least), UNBOUNDED
        below, above = self.bounds.lower - place.coefs, self.bounds.upper - place.coefs
        pull = -place.point.gradient
        chosen = np.flatnonzero((above > 0) & (pull >= least) | (below < 0) & (-pull >= least))
        return chosen, Bounds(below[chosen], above[chosen])

    def _model_settings(self, fall: float) -> Settings:
        limits = Limits(t_max=self.horizon, max_steps=_STEPS_PER_MODEL)
        return self.settings._replace(momentum=0.0, tol=fall, watch_gradient=False, limits=limits)

    def _test_model(
        self, place: Place, chosen: Indices, path: DescentPath, duration: float
    ) -> tuple[Place, float]:
        """Where the model leads, and by what share of max|gradient| it is wrong there."""
        change = path(duration)
        coefs = self._shifted(place, chosen, change)
        if np.abs(change).max() <= _NO_MOVE * np.abs(coefs).max():
            return place, math.inf
        reached, expected = self._try(place, coefs), np.zeros_like(coefs)
        expected[chosen] = -path.problem.gradient(change)
        expected = projected(expected, coefs, self.bounds)
        top = np.abs(expected).max()
        if is_bounded(self.bounds):  # what it was before the leader arrived, at the very end
            top = max(top, _FALLS[self.boldness] * place.top)
        errors = np.abs(reached.pull) - self.settings.alpha * top  # should these have moved?
        errors[chosen] = np.abs(reached.pull - expected)[chosen]
        return reached, float(errors.max() / max(top, _FALLS[-1] * place.top))

    def _shifted(self, place: Place, chosen: Indices, changes: Floats) -> Floats:
        """The coefficients after a change in the `chosen`, or after each row of changes."""
        moves = np.zeros((*changes.shape[:-1], len(place.coefs)))
        moves[..., chosen] = changes
        return advanced(place.coefs, moves, self.bounds)

    def _adapt(self, duration: float, shortened: bool, error: float) -> None:
        self.horizon = 2 * duration if shortened else 4 * self.horizon
        if shortened:
            self.boldness = max(self.boldness - 1, 0)
        elif error < _SMALL_ERROR:
            self.boldness = min(self.boldness + 1, len(_FALLS) - 1)

    def _knots(
        self,
        place: Place,
        time: float,
        chosen: Indices,
        path: DescentPath,
        duration: float,
        reached: Place,
    ) -> list[Knot]:
        count = int(np.searchsorted(path.times, duration * (1 - _NO_TIME)))
        stride = -(-count // _KNOTS_PER_MODEL)
        inner = slice(stride, count, stride)
        coefs = self._shifted(place, chosen, path(path.times[inner]))
        knots = map(
            Knot, time + self.clock * path.times[inner], coefs, path.largest_gradients[inner]
        )
        return [*knots, Knot(time + self.clock * duration, reached.coefs, reached.top)]

    def _try(self, place: Place, coefs: Floats) -> Place:
        return self.landscape.visit(coefs, place, _TERMS_ACCURACY * place.top / self.start.top)

    def _falls(self, place: Place, reached: Place) -> bool:
        return reached.loss <= place.loss + _NO_RISE * abs(self.start.loss)
