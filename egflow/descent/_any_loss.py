"""Descent on any differentiable loss, in a Python loop."""

import decimal
import math

import numpy as np

from egflow._kernels.limits import REASONS, UNLIMITED, limit_reached, too_many_features
from egflow._support.interrupt import checkpoint
from egflow.descent._algorithm_1 import cut_at
from egflow.descent._bounds import Bounds, advanced, is_bounded
from egflow.descent._descent_path import DescentPath
from egflow.descent._flavors import cautious_step
from egflow.descent._glm import compiled
from egflow.descent._glm_leg import Way, WayRecorder
from egflow.descent._landscape import Landscape, Place
from egflow.descent._quadratic_models import AutomaticSteps, Knot, Move
from egflow.descent._recorder import Run
from egflow.descent._settings import Settings
from egflow.path import StopReason
from egflow.problem import Covariance, LeastSquares, Problem, objective_of

# With separable classes, the path ends once the loss is this share of its first value.
_SEPARATED = 1e-3
# Automatic steps that have not converged by now never will, in a time that anyone would wait.
_MAX_AUTOMATIC_MOVES = 100_000
# A safe step lowers the loss by this share of what its slope promises. On a parabola, the step to
# the lowest point gives a half.
_SAFE_FALL = 0.25
_SAFE_HALVINGS = 200
_ONE_DIGIT = decimal.Context(prec=1, rounding=decimal.ROUND_DOWN)


def start_on_any_loss(problem: Problem, settings: Settings, bounds: Bounds) -> Run:
    objective = objective_of(problem)
    if not (math.isfinite(objective.start.loss) and math.isfinite(objective.start.top)):
        raise ValueError("the loss or its gradient is not finite at the start, β = 0")
    fastest = compiled(objective, settings.alpha)
    descent = _Descent(Landscape(fastest, bounds), settings)

    def run(settings: Settings) -> DescentPath:
        descent.settings = settings
        # Holding Ctrl-C once is cheaper than for each kernel, but a user's code must not wait.
        reason = descent.run()
        return descent.recorder.path(problem, settings, reason, bounds)

    return run


def safe_step(problem: Problem, settings: Settings, bounds: Bounds) -> float | None:
    """A step of one digit, shorter than the one in `settings`, that lowers the loss at the start.

    Proposition 1 gives it for least squares. Other losses may curve more further on, so there it
    is only the first to be tried.
    """
    landscape = Landscape(objective_of(problem), bounds)
    start, step = landscape.start, settings.step / 2
    if isinstance(problem, LeastSquares):
        hessian: Covariance | None = problem.covariance
    else:
        hessian = landscape.objective.hessian(start.point, np.arange(problem.n_features))
    if hessian is not None and (curvature := hessian.largest_eigenvalue) > 0:
        step = min(step, cautious_step(settings.flavor, settings.alpha, curvature, start.top))
    for _ in range(_SAFE_HALVINGS):
        step = float(_ONE_DIGIT.create_decimal(f"{step:.12g}"))
        push = advanced(start.coefs, landscape.push(start, settings, step), bounds)
        fall = start.loss - landscape.visit(push, start).loss
        if fall >= _SAFE_FALL * (start.pull @ push) > 0:
            return step
        step /= 2
    return None


class _FixedSteps:
    """The paper's iteration."""

    def __init__(self, landscape: Landscape, settings: Settings) -> None:
        self.landscape, self.settings = landscape, settings
        self.move = np.zeros_like(landscape.start.coefs)
        self.count = 0

    def take(self, place: Place, time: float) -> Move | StopReason:
        settings, landscape = self.settings, self.landscape
        self.move = settings.momentum * self.move + landscape.push(place, settings, settings.step)
        reached = landscape.visit(advanced(place.coefs, self.move, landscape.bounds), place)
        if is_bounded(landscape.bounds):  # a bound takes away the momentum of what it stops
            self.move = reached.coefs - place.coefs
        self.count += 1
        if not reached.loss < landscape.start.loss:
            return StopReason.UNSTABLE_STEP
        if settings.limits.t_max == math.inf:
            if settings.watch_gradient:
                if np.linalg.norm(reached.pull) > np.linalg.norm(place.pull):
                    return StopReason.GRADIENT_ROSE
            elif reached.loss >= place.loss:
                return StopReason.LOSS_STALLED
        return Move(Knot(self.count * settings.step, reached.coefs, reached.top), reached)


class _Descent:
    def __init__(self, landscape: Landscape, settings: Settings) -> None:
        start = landscape.start
        self.landscape, self.settings = landscape, settings
        self.recorder = WayRecorder(len(start.coefs), start.top)
        self.latest = Knot(0.0, start.coefs, start.top)
        self.n_steps = 0
        self.moved = np.zeros(landscape.objective.n_variables, dtype=bool)
        self.steps = (AutomaticSteps if settings.automatic else _FixedSteps)(landscape, settings)
        self.place, self.n_moves = start, 0

    def run(self) -> StopReason:
        while not (reason := self._reason_to_stop(self.place)):
            if self.settings.automatic and self.n_moves == _MAX_AUTOMATIC_MOVES:
                return StopReason.MAX_STEPS
            checkpoint()
            move = self.steps.take(self.place, self.latest.time)
            if isinstance(move, StopReason):
                return move
            if reason := self._record_way(move.way) or self._record(move.last):
                return reason
            self.place, self.n_moves = move.place, self.n_moves + 1
        return reason

    def _reason_to_stop(self, place: Place) -> StopReason | None:
        start = self.landscape.start
        converged = place.top <= self.settings.tol * start.top
        # At the start it is the covariates that may separate the classes, on their own.
        final = converged or place is start or place.loss <= _SEPARATED * start.loss
        if final and self.landscape.separates(place):
            return StopReason.SEPARABLE
        if converged:
            return StopReason.CONVERGED
        return self._limit(explained=1 - place.loss / start.loss if start.loss > 0 else 0.0)

    def _limit(self, explained: float = 0.0) -> StopReason | None:
        code = limit_reached(self.settings.limits, self.latest.time, explained, self.n_steps)
        return REASONS.get(code)

    def _record_way(self, way: Way | None) -> StopReason | None:
        """As `_record` for each knot, but all at once where no limit can be in the way."""
        if way is None:
            return None
        limits, times = self.settings.limits, way.times
        n_steps = self.n_steps + len(times)
        limited = limits.max_features < UNLIMITED or limit_reached(limits, times[-1], 0.0, n_steps)
        if limited or not (self.latest.time < times[0] and (times[:-1] < times[1:]).all()):
            for k in range(len(times)):
                if reason := self._record(self._knot_of(way, k)):
                    return reason
            return None
        self.recorder.add_way(way)
        self.latest, self.n_steps = self._knot_of(way, -1), n_steps
        return None

    def _knot_of(self, way: Way, k: int) -> Knot:
        coefs = self.latest.coefs.copy()
        coefs[way.variables] = way.values[k]
        return Knot(float(way.times[k]), coefs, float(way.tops[k]))

    def _record(self, knot: Knot) -> StopReason | None:
        """Add as much of the way to `knot` as the limits allow; if not all, say why."""
        latest, limits = self.latest, self.settings.limits
        if reason := self._limit():
            return reason
        if limits.max_features < UNLIMITED:
            self.moved |= knot.coefs.reshape(-1, len(self.moved)).any(axis=0)
            if too_many_features(limits, int(np.count_nonzero(self.moved))):
                return StopReason.MAX_FEATURES
        share, time = cut_at(limits.t_max, latest.time, knot.time)
        coefs, top = knot.coefs, knot.top
        if share < 1:
            coefs = latest.coefs + share * (coefs - latest.coefs)
            top = latest.top + share * (top - latest.top)
        self.latest = Knot(max(time, math.nextafter(latest.time, math.inf)), coefs, top)
        self.recorder.add(*self.latest)
        self.n_steps += 1
        return StopReason.T_MAX if time >= limits.t_max else None
