"""Automatic steps for any loss.

The flow depends on β only through the gradient. So the compiled least-squares descent can follow it
on a quadratic model of the loss, for as long as the true gradient agrees. Where there is no such
model, plain steps are taken. All sizes change by fixed factors, so that rounding errors in the data
do not grow into a different path.
"""

import math
from typing import NamedTuple

import numpy as np

from egflow._kernels.limits import Limits
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import UNBOUNDED, Bounds, advanced, is_bounded, projected, room_towards
from egflow.descent._flavors import STANDARD
from egflow.descent._glm_leg import Leg, Stand, Way
from egflow.descent._landscape import Landscape, Place
from egflow.descent._settings import Settings
from egflow.path import StopReason
from egflow.problem import Point

# Shares of max|gradient|: how much a plain step may change the gradient, and how far a
# quadratic model may be wrong about it.
_STEP_CHANGE = 0.05
_MODEL_ERROR = 0.025
# Below these, the next plain step is twice as long, and the next model is followed further.
_SMALL_CHANGE = 0.4 * _STEP_CHANGE
_SMALL_ERROR = _MODEL_ERROR / 3
# A model is followed until max|gradient| has fallen to one of these shares.
_FALLS = (0.9, 0.86, 0.8, 0.73, 0.65, 0.55, 0.4, 0.27, 0.15)
# It takes in the variables that will be near the threshold then, to this share of its fall.
_MARGIN = 0.25
# Up to these sizes it takes in all, which costs less than choosing them.
_FEW_VARIABLES, _FEW_NUMBERS = 64, 2**16
# The changes under one model are guessed to go on under the next, at most this many times as far.
_MOST_ONWARD = 1.5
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
    last: Knot
    place: Place  # at the last knot
    way: Way | None = None  # the knots before it


class AutomaticSteps:
    def __init__(self, landscape: Landscape, settings: Settings) -> None:
        self.landscape, self.settings = landscape, settings
        self.start, self.bounds = landscape.start, landscape.bounds
        self.clock = 1 - settings.momentum
        self.step = 1.0
        self.boldness = 2  # an index into _FALLS
        self.horizon = math.inf
        self.behind: Place | None = None  # where the latest model began
        self.leg: Leg | None = None  # the latest, if it was followed to its end
        p, n = len(self.start.coefs), len(self.start.point.prediction)
        small = p <= _FEW_VARIABLES and n * p <= _FEW_NUMBERS and not is_bounded(self.bounds)
        self.always_chosen = np.arange(p) if small else None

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
                return Move(knot, reached)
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
        before, self.leg = self.leg, None
        fall = _FALLS[self.boldness]
        chosen, halfway = self._foresee(place, fall)
        hessian = self.landscape.objective.hessian(halfway, chosen)
        if hessian is None or not 0 < hessian.diagonal.max() < math.inf:
            self.boldness = 0
            return None
        pull, coefs, room = -place.point.gradient[chosen], place.coefs[chosen], UNBOUNDED
        if is_bounded(self.bounds):  # the steps must be in proportion to the room that is left
            room = Bounds(self.bounds.lower[chosen] - coefs, self.bounds.upper[chosen] - coefs)
            stand, before = Stand(np.zeros(len(chosen)), pull, place.top, 0.0), None
        else:
            stand = Stand(coefs, pull, place.top, max(self.start.loss - place.loss, 0.0))
        leg = before if before and before.chosen is chosen else Leg(chosen, pull, hessian, before)
        way = leg.take(stand, hessian, self._model_settings(fall), room)
        expected = leg.last_pull
        for halvings in range(_MODEL_HALVINGS if way.times[-1] else 0):
            if halvings:
                way = _first_half(way)
                expected = pull - hessian.times(way.values[-1])
            reached, error = self._test_model(place, way, expected)
            if error <= _MODEL_ERROR and self._falls(place, reached):
                self._adapt(float(way.times[-1]), halvings > 0, error)
                if not halvings and leg.reason != StopReason.LOSS_STALLED:
                    self.leg = leg
                return self._move(place, time, way, reached)
        return None

    def _foresee(self, place: Place, fall: float) -> tuple[Indices, Point]:
        """The variables of the next leg, and a guess at the point halfway along it.

        With the curvature of that point, a model serves for twice as far.
        """
        behind, self.behind, point = self.behind, place, place.point
        if behind is None or not behind.top > place.top:
            behind, onward = place, 0.0
        else:
            onward = min(math.log(fall) / math.log(place.top / behind.top), _MOST_ONWARD)
        prediction = point.prediction + onward / 2 * (point.prediction - behind.point.prediction)
        chosen = self.always_chosen
        if chosen is None:
            ahead = point.gradient + onward * (point.gradient - behind.point.gradient)
            least = self.settings.alpha * (fall - _MARGIN * (1 - fall)) * place.top
            chosen = self._choose(place, ahead, least)
        return chosen, point._replace(prediction=prediction)

    def _choose(self, place: Place, ahead: Floats, least: float) -> Indices:
        """The variables pulled by at least `least`, now or `ahead`, in a direction that is open."""
        rising = np.minimum(place.point.gradient, ahead) <= -least
        falling = np.maximum(place.point.gradient, ahead) >= least
        if is_bounded(self.bounds):
            rising &= place.coefs < self.bounds.upper
            falling &= place.coefs > self.bounds.lower
        return np.flatnonzero(rising | falling)

    def _model_settings(self, fall: float) -> Settings:
        limits = Limits(t_max=self.horizon, max_steps=_STEPS_PER_MODEL)
        return self.settings._replace(momentum=0.0, tol=fall, watch_gradient=False, limits=limits)

    def _test_model(self, place: Place, way: Way, expected: Floats) -> tuple[Place, float]:
        """Where the model leads, and by what share of max|gradient| it is wrong there."""
        chosen, change, coefs = way.variables, way.values[-1], place.coefs.copy()
        bounds = self._bounds_of(chosen)
        coefs[chosen] = advanced(coefs[chosen], change, bounds)
        if np.abs(change).max() <= _NO_MOVE * np.abs(coefs).max():
            return place, math.inf
        reached, expected = self._try(place, coefs), projected(expected, coefs[chosen], bounds)
        top = np.abs(expected).max()
        if is_bounded(self.bounds):  # what it was before the leader arrived, at the very end
            top = max(top, _FALLS[self.boldness] * place.top)
        errors = np.abs(reached.pull) - self.settings.alpha * top  # should these have moved?
        errors[chosen] = np.abs(reached.pull[chosen] - expected)
        at_end = float(errors.max() / max(top, _FALLS[-1] * place.top))
        return reached, max(at_end, self._error_halfway(place, reached))

    def _error_halfway(self, place: Place, reached: Place) -> float:
        """The share by which the slope there is off its straight line, if the loss is a cubic."""
        move = reached.coefs - place.coefs
        slope = float((place.point.gradient + reached.point.gradient) @ move) / 2
        skew = abs(reached.loss - place.loss - slope) - _NO_RISE * abs(self.start.loss)
        return 1.5 * skew / abs(slope) if slope else 0.0

    def _bounds_of(self, chosen: Indices) -> Bounds:
        if not is_bounded(self.bounds):
            return UNBOUNDED
        return Bounds(self.bounds.lower[chosen], self.bounds.upper[chosen])

    def _adapt(self, duration: float, shortened: bool, error: float) -> None:
        self.horizon = 2 * duration if shortened else 4 * self.horizon
        if shortened:
            self.boldness = max(self.boldness - 1, 0)
        elif error < _SMALL_ERROR:
            self.boldness = min(self.boldness + 1, len(_FALLS) - 1)

    def _move(self, place: Place, time: float, way: Way, reached: Place) -> Move:
        times, tops, chosen, changes = way
        last = Knot(time + self.clock * float(times[-1]), reached.coefs, reached.top)
        count = int(times.searchsorted(times[-1] * (1 - _NO_TIME)))
        stride = -(-count // _KNOTS_PER_MODEL)
        if stride >= count:
            return Move(last, reached)
        inner = slice(stride, count, stride)
        values = advanced(place.coefs[chosen], changes[inner], self._bounds_of(chosen))
        times = time + self.clock * times[inner]
        return Move(last, reached, Way(times, tops[inner].copy(), chosen, values))

    def _try(self, place: Place, coefs: Floats) -> Place:
        return self.landscape.visit(coefs, place, _TERMS_ACCURACY * place.top / self.start.top)

    def _falls(self, place: Place, reached: Place) -> bool:
        return reached.loss <= place.loss + _NO_RISE * abs(self.start.loss)


def _first_half(way: Way) -> Way:
    times, tops, chosen, values = way
    half = times[-1] / 2
    k = int(times.searchsorted(half))
    share = (half - times[k - 1]) / (times[k] - times[k - 1])
    times, tops, values = (part[: k + 1].copy() for part in (times, tops, values))
    for part in times, tops, values:
        part[k] = part[k - 1] + share * (part[k] - part[k - 1])
    return Way(times, tops, chosen, values)
