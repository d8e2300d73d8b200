"""Descent on any other loss: a proximal Newton loop around the step loop.

The flow depends on β only through the gradient, so the steps of least squares can follow it on a
quadratic model for as long as the true gradient agrees. As in glmnet's outer loop (Friedman, Hastie
and Tibshirani 2010), with a trust region in place of a line search, each iteration does this:

1. Choose the working set, and form its Hessian.
2. Advance until g_max has fallen by the trust factor.
3. Evaluate the true gradient of every variable. While the model is too far off, roll back by half.
4. Cut the accepted stretch at `t_max`, or where the true loss reaches `max_explained`.

Explicit steps need no Hessian: an iteration is then one step, whose trials are each evaluated.
"""

import math
from typing import NamedTuple

import numpy as np

from egflow._kernels import limits as stopping
from egflow._kernels.covariance import sigma_of
from egflow._kernels.limits import REASONS, UNFINISHED
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import Bounds, is_bounded, projected, restrict
from egflow.descent._duplicates import find_duplicates
from egflow.descent._explicit import NEGLIGIBLE_RISE, NEGLIGIBLE_STEP
from egflow.descent._glm_objective import fastest_form
from egflow.descent._loop import (
    NEEDS_GRADIENT,
    PAST_THE_LIMIT,
    cut_at,
    reason_to_refuse,
    reason_to_stop,
)
from egflow.descent._state import NO_HESSIAN, NO_STOP_RULE, STOP_ON_GRADIENT, Model, Settings
from egflow.descent._stepper import Position, Stepper
from egflow.descent._working_set import largest_gram, priorities
from egflow.path import StopReason
from egflow.problem import Covariance, Point, Problem, objective_of

# A model may be wrong about the gradient by this fraction of g_max. The path errs by about half of
# that, which is the error of the steps themselves.
_MODEL_RTOL = 0.025
# A model is followed until g_max has fallen by the factor exp(−radius). The radius shrinks by √2
# after a rollback. The error grows with its square, so it may grow by √2 after a third of the
# tolerance.
_FIRST_RADIUS, _MIN_RADIUS, _MAX_RADIUS, _RADIUS_FACTOR = 0.22, 0.11, 1.8, math.sqrt(2)
# As in the step-size control of an ODE solver (Hairer, Nørsett and Wanner, II.4).
_SAFETY, _MAX_GROWTH = 0.9, 4.0
# After a rollback the error is mostly that of a Hessian taken too far ahead, and so overstated.
_MIN_GROWTH = 1.5
# As stiff ODE solvers filter their error estimate (Hairer and Wanner, IV.8): an error e_d is
# harmless if the move that corrects it, e_d/√Σ_dd in the fit, is below this times the tolerance
# of the stretch's own move. Without that, one cell of 1e6 in X costs fifteen times the iterations.
_STIFF = 0.1
_SMALL_ERROR = _MODEL_RTOL / 3
# The working set reaches below the expected threshold by this fraction of its fall.
_MARGIN = 0.25
# Up to these sizes it holds all variables, which costs less than choosing them: a quarter less on
# the breast cancer data.
_FEW_VARIABLES, _FEW_NUMBERS = 64, 2**16
# The changes under one model are extrapolated under the next, by at most this factor.
_MAX_EXTRAPOLATION = 1.5
# Limits that only end a hopeless run: halvings of one stretch, down to 1e-12, and iterations, of
# which a path has some tens.
_MAX_HALVINGS, _MAX_ITERATIONS = 40, 100_000
# The unpenalised terms are found to this fraction of g_max, far below the model's error.
_TERMS_RTOL = 1e-4
# A projected gradient below this fraction of the whole gradient is its rounding error.
_ROUNDING = 1e-13
# Separable classes are reported once the loss is this fraction of its first value, which is where
# glmnet ends a path too.
_SEPARATED = 1e-3


class _Iterate(NamedTuple):
    """The true loss at a point of the path."""

    point: Point
    neg_grad: Floats
    projected: Floats
    grad_max: float
    smooth_max: float  # `grad_max` without the model's error, which stiff variables soon undo


class ProximalNewtonDescent:
    def __init__(
        self, problem: Problem, settings: Settings, bounds: Bounds, detect_partial_separation: bool
    ) -> None:
        self._objective = objective = fastest_form(objective_of(problem))
        self._bounds, self._tol = bounds, settings.tol
        self._detects_partial_separation = detect_partial_separation
        start = self._iterate_at(objective.start)
        if not (math.isfinite(start.point.loss) and np.isfinite(start.neg_grad).all()):
            raise ValueError("the loss or its gradient is not finite at the start, β = 0")
        if start.grad_max < _ROUNDING * np.abs(start.neg_grad).max():
            start = start._replace(grad_max=0.0)
        self._start = self._current = start
        self._duration = math.inf  # of the latest stretch
        self._previous: _Iterate | None = None  # where the latest model began
        self._radius, self._horizon, self._n_iterations = _FIRST_RADIUS, math.inf, 0

        p, n = problem.n_features, len(start.point.prediction)
        self._everything = np.arange(p) if p <= _FEW_VARIABLES and n * p <= _FEW_NUMBERS else None
        everything = np.arange(p, dtype=np.uint32)
        self._gradient_only = Model(NO_HESSIAN, everything, everything, bounds)
        self._whole: Model | None = None
        self.stepper = Stepper(settings, p, objective.n_variables, start.point.loss, start.grad_max)
        self.stepper.state.loss_scale = objective.loss_scale
        self.stepper.set_model(self._gradient_only, start.neg_grad)

    def run(self, settings: Settings) -> StopReason:
        while True:
            reason = reason_to_stop(settings, self.stepper.state)
            if self._has_no_minimum(reason == stopping.CONVERGED):
                return StopReason.SEPARABLE
            if reason == UNFINISHED:
                reason = self._take_iteration(settings)
            if reason != UNFINISHED:
                return REASONS[reason]

    def _take_iteration(self, settings: Settings) -> int:
        """Returns the reason for which a step was refused, or `UNFINISHED`."""
        self._n_iterations += 1
        if settings.automatic and self._n_iterations > _MAX_ITERATIONS:
            return stopping.MAX_STEPS
        start = Position(self.stepper.state.time, self._current.point.coefs)
        reason = self._follow_model(settings, start) if settings.follows_flow else None
        return self._take_explicit_step(settings, start) if reason is None else reason

    def _take_explicit_step(self, settings: Settings, start: Position) -> int:
        stepper, state, current = self.stepper, self.stepper.state, self._current
        if stepper.model.cov is not NO_HESSIAN:
            stepper.set_model(self._gradient_only, current.neg_grad)
            stepper.restart()
        step, n_steps, trial = stepper.step, state.n_steps, current
        one_step = _with_limits(settings, 0.0, math.inf, n_steps + 1, settings.stop)
        while (status := stepper.advance(one_step)) == NEEDS_GRADIENT:
            trial = self._evaluate(stepper.trial_coefs(), settings.automatic)
            step.new_neg_grad[:] = trial.neg_grad
            state.trial_decrease = trial.point.decrease - current.point.decrease
        if state.n_steps == n_steps:
            return status
        step.neg_grad[:] = trial.neg_grad
        self._accept(settings, start, trial)
        return UNFINISHED

    def _follow_model(self, settings: Settings, start: Position) -> int | None:
        """As `_take_iteration`, but None if there is no model or it leads nowhere."""
        stepper, state, current = self.stepper, self.stepper.state, self._current
        fall = math.exp(-self._radius)
        chosen, halfway, width = self._extrapolate(settings.alpha, fall)
        hessian = self._objective.hessian(
            halfway, chosen, largest_gram(settings.alpha, len(halfway.prediction)), width
        )
        if hessian is None or not 0 < hessian.diagonal.max() < math.inf:
            self._radius = _MIN_RADIUS
            return None
        stepper.flush()
        stepper.set_model(self._model(hessian, chosen), current.neg_grad)
        n_steps = state.progress_steps = state.n_steps
        state.has_previous = False

        # The gradient's norm must be the true one, so each step is then evaluated.
        max_steps = n_steps + 1 if settings.stop == STOP_ON_GRADIENT else settings.limits.max_steps
        level, t_max = fall * current.smooth_max / self._start.grad_max, start.time + self._horizon
        status = stepper.advance(_with_limits(settings, level, t_max, max_steps, NO_STOP_RULE))
        refusal = status if status == stopping.MAX_FEATURES else UNFINISHED
        if state.n_steps == n_steps:
            return refusal or None

        expected, reached = stepper.step.neg_grad, None
        for n_halvings in range(_MAX_HALVINGS):
            coefs = stepper.coefs()
            change = coefs - start.coefs
            if np.abs(change).max() <= NEGLIGIBLE_STEP * np.abs(coefs).max():
                break
            if n_halvings:
                expected = current.neg_grad[chosen] - hessian.times(change[chosen])
            trial = self._evaluate(coefs, True)
            error = self._model_error(settings.alpha, fall, chosen, expected, trial, change)
            if error <= _MODEL_RTOL:
                self._adapt(state.time - start.time, n_halvings > 0, error)
                expected_max = (1 + _MODEL_RTOL) * np.abs(expected).max()
                reached = trial._replace(smooth_max=min(trial.grad_max, expected_max or math.inf))
                break
            time, refusal = (start.time + state.time) / 2, UNFINISHED
            stepper.roll_back(Position(time, stepper.interpolate(start, time)))

        if reached is not None and settings.stop == STOP_ON_GRADIENT:
            before, after = current.projected, reached.projected
            norm_change = float((after - before) @ (after + before))
            if rose := reason_to_refuse(settings, state, 0.0, norm_change, 0):
                refusal, reached = rose, None
        if reached is None:
            stepper.roll_back(start)
            stepper.correct(current.grad_max, current.point.decrease)
            return refusal or None
        if status == stopping.LOSS_STALLED:
            stepper.restart()
        return refusal if self._accept(settings, start, reached) else UNFINISHED

    def _extrapolate(self, alpha: float, fall: float) -> tuple[Indices, Point, float]:
        """The next working set; a guess at the point halfway along the next stretch; and the root
        mean square distance of the predictions to there.

        With the Hessian of that point the model is a midpoint rule, and serves for twice as far.
        """
        previous, current, self._previous = self._previous, self._current, self._current
        previous, point, factor = previous or current, current.point, _MAX_EXTRAPOLATION
        if previous.grad_max > current.grad_max > 0:
            factor = min(math.log(fall) / math.log(current.grad_max / previous.grad_max), factor)
        if self._horizon < factor * self._duration:
            factor = self._horizon / self._duration
        change = point.prediction - previous.point.prediction
        width = factor / 2 * self._objective.root_mean_square(change)
        chosen = self._everything
        if chosen is None:
            ahead = current.neg_grad + factor * (current.neg_grad - previous.neg_grad)
            lowest = alpha * (fall - _MARGIN * (1 - fall)) * current.grad_max
            sizes = priorities(current.neg_grad, ahead, point.coefs, self._bounds)
            chosen = np.flatnonzero(sizes >= lowest)
        return chosen, point._replace(prediction=point.prediction + factor / 2 * change), width

    def _model(self, hessian: Covariance, chosen: Indices) -> Model:
        if chosen is self._everything and self._whole is not None:
            return self._whole._replace(cov=sigma_of(hessian))
        neg_grad = self._current.neg_grad[chosen]
        order = np.argsort(np.abs(neg_grad)).astype(np.uint32)
        bounds, duplicates = (
            restrict(self._bounds, chosen),
            find_duplicates(hessian, neg_grad, order),
        )
        model = Model(sigma_of(hessian), chosen.astype(np.uint32), order, bounds, duplicates)
        if chosen is self._everything:
            self._whole = model
        return model

    def _model_error(
        self,
        alpha: float,
        fall: float,
        chosen: Indices,
        expected: Floats,
        trial: _Iterate,
        change: Floats,
    ) -> float:
        """By what fraction of g_max the model is wrong, at the end of the stretch or halfway.

        `expected` is its negative gradient at `trial`, and `change` is that of β on the way there.
        """
        current, noise = self._current, NEGLIGIBLE_RISE * self._objective.loss_scale
        decrease = trial.point.decrease - current.point.decrease
        if not decrease >= -noise:
            return math.inf
        bounds = self.stepper.model.bounds
        curvature = float((current.neg_grad[chosen] - expected) @ change[chosen])
        expected = projected(expected, trial.point.coefs[chosen], bounds)
        grad_max = np.abs(expected).max()
        if is_bounded(bounds):  # what it was before the maximal variable arrived, at the very end
            grad_max = max(grad_max, fall * current.grad_max)
        errors = np.abs(trial.projected) - alpha * grad_max  # should the others have moved?
        errors[chosen] = np.abs(trial.projected[chosen] - expected)
        scales = np.full(len(errors), max(grad_max, math.exp(-_MAX_RADIUS) * current.grad_max))
        stiff = _STIFF * np.sqrt(self.stepper.model.cov.variances * max(curvature, 0.0))
        scales[chosen] = np.maximum(scales[chosen], stiff)
        at_end = (errors / scales).max()

        # By Simpson's rule, the slope halfway is off its straight line by 3/2 of the amount by
        # which the trapezoid rule misses the decrease.
        trapezoid = (current.neg_grad + trial.neg_grad) @ change / 2
        halfway = 1.5 * (abs(decrease - trapezoid) - noise) / abs(trapezoid) if trapezoid else 0.0
        return float(max(at_end, halfway))

    def _adapt(self, duration: float, was_shortened: bool, error: float) -> None:
        # The horizon limits a stretch in time, where the fall of g_max does not. The model's error
        # grows with its square.
        growth = _SAFETY * math.sqrt(_MODEL_RTOL / max(error, _MODEL_RTOL / _MAX_GROWTH**2))
        if was_shortened or duration >= _SAFETY * self._horizon:
            self._horizon = duration * max(growth, _MIN_GROWTH if was_shortened else 1.0)
        else:
            self._horizon *= _MAX_GROWTH
        self._duration = duration
        if was_shortened:
            self._radius = max(self._radius / _RADIUS_FACTOR, _MIN_RADIUS)
        elif error < _SMALL_ERROR:
            self._radius = min(self._radius * _RADIUS_FACTOR, _MAX_RADIUS)

    def _accept(self, settings: Settings, start: Position, reached: _Iterate) -> bool:
        """Go on from `reached`, or from where a limit cuts the way there. True if none does."""
        stepper, limits, first_loss = self.stepper, settings.limits, self._start.point.loss
        end = stepper.state.time
        time = cut_at(limits.t_max, start.time, end)[1]
        if time < end:
            reached = self._evaluate(stepper.interpolate(start, time), False)
        most = (limits.max_explained + PAST_THE_LIMIT) * first_loss
        if settings.automatic and first_loss > 0 and reached.point.decrease > most:
            time = self._time_of_decrease(most, start, time, reached.point.decrease)
            reached = self._evaluate(stepper.interpolate(start, time), False)
        if time != end:
            stepper.roll_back(Position(time, reached.point.coefs))
        self._current = reached
        stepper.correct(reached.grad_max, reached.point.decrease)
        return time == end

    def _time_of_decrease(self, wanted: float, start: Position, end: float, at_end: float) -> float:
        from scipy.optimize import brentq

        known = {start.time: self._current.point.decrease, end: at_end}

        def excess(time: float) -> float:
            if time not in known:
                coefs = self.stepper.interpolate(start, time)
                known[time] = self._evaluate(coefs, False).point.decrease
            return known[time] - wanted

        root = brentq(excess, start.time, end, xtol=math.ulp(end), disp=False)
        return max(float(root), math.nextafter(start.time, end))

    def _evaluate(self, coefs: Floats, roughly: bool) -> _Iterate:
        current = self._current
        tol = _TERMS_RTOL * current.grad_max / self._start.grad_max if roughly else 0.0
        return self._iterate_at(self._objective.evaluate(coefs, current.point, tol))

    def _iterate_at(self, point: Point) -> _Iterate:
        neg_grad = np.negative(point.gradient, dtype=np.float64)
        visible = projected(neg_grad, point.coefs, self._bounds)
        grad_max = float(np.abs(visible).max())
        return _Iterate(point, neg_grad, visible, grad_max, grad_max)

    def _has_no_minimum(self, has_converged: bool) -> bool:
        """Whether the classes, or the counts of zero, are separable. The only such test of a path.

        The coefficients themselves prove complete separation. Partial separation takes Newton's
        method to find, and is looked for once, at the very end.
        """
        current, objective = self._current, self._objective
        # At the start it is the covariates that may separate the classes, on their own.
        is_due = current is self._start or current.point.loss <= _SEPARATED * self._start.point.loss
        if not (has_converged or is_due):
            return False
        point = current.point
        if is_bounded(self._bounds):  # only coefficients that may grow for ever count
            ahead = np.where(point.coefs > 0, self._bounds.upper, self._bounds.lower)
            unbounded = np.where(np.isinf(ahead), point.coefs, 0.0)
            if (unbounded != point.coefs).any():
                near = point if unbounded.any() else self._start.point
                point = objective.evaluate(unbounded, near)
        if objective.separates(point):
            return True
        is_final = has_converged and current.grad_max <= self._tol * self._start.grad_max
        if not (is_final and self._detects_partial_separation):
            return False
        return objective.recedes(
            np.flatnonzero(point.coefs.reshape(-1, objective.n_variables).any(axis=0))
        )


def _with_limits(
    settings: Settings, tol: float, t_max: float, max_steps: int, stop: int
) -> Settings:
    """For one iteration. The user's `t_max` and `max_explained` wait for the true loss."""
    alpha, step, momentum, flavor, _, _, limits = settings
    limits = stopping.Limits(t_max, limits.max_features, math.inf, int(max_steps))
    return Settings(alpha, step, momentum, flavor, tol, stop, limits)
