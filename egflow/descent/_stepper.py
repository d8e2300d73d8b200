"""The step loop's state from Python: its model can be replaced, and its path rolled back."""

from math import inf
from typing import NamedTuple

import numpy as np

from egflow._kernels.covariance import Variables
from egflow._kernels.jit import run_kernel
from egflow._kernels.limits import UNLIMITED
from egflow._support.arrays import Floats
from egflow.descent._bounds import Bounds, added, projected
from egflow.descent._explicit import RULE_DIRECTION
from egflow.descent._loop import NEEDS_CAPACITY, NEEDS_DIRECTION, NEEDS_SUBSTEPS, advance
from egflow.descent._path_buffer import Knots, copied, enlarged, is_full, new_buffer, write_knot
from egflow.descent._rule import Rule
from egflow.descent._screening import Screen
from egflow.descent._state import Model, Settings, State, Step, Subproblem
from egflow.descent._substeps import GAIN_WORKSPACE, take_substeps


class Position(NamedTuple):
    """A point of the path."""

    time: float
    coefs: Floats


class Stepper:
    """One descent from β = 0. It needs a model before it can advance.

    Of the `n_coefs` coefficients, number k belongs to variable k mod `n_variables`.
    """

    model: Model
    step: Step
    rule: Rule | None = None

    def __init__(
        self, settings: Settings, n_coefs: int, n_variables: int, loss: float, grad_max: float
    ) -> None:
        state = self.state = State.zeros()
        state.grad_max = state.first_grad_max = state.progress_grad_max = grad_max
        state.first_loss, state.loss_scale = loss, abs(loss)
        state.step_size, state.n_knots = settings.step or 1.0, 1
        self._buffer = new_buffer(grad_max, n_coefs)
        self._n_coefs, self._n_variables = n_coefs, n_variables
        self._counts_features = settings.limits.max_features < UNLIMITED
        self._coefs: Floats | None = None  # of all variables, when the working set was chosen

    def set_model(self, model: Model, neg_grad: Floats) -> None:
        """Go on under another model, with this negative gradient of all variables.

        The latest step, as far as it lies in the new working set, remains the guess at the next.
        """
        state, indices = self.state, model.indices
        if self._coefs is None:
            self._coefs = np.zeros(self._n_coefs)
            self.step = _new_step(model, self._coefs, neg_grad, Subproblem.zeros())
        elif indices is self.model.indices and model.cov.n_rows == self.model.cov.n_rows:
            self.step.neg_grad[:] = neg_grad[indices]
        else:
            self.flush()
            old, self._coefs = self.step, self.coefs()
            self.step = _new_step(model, self._coefs, neg_grad, old.subproblem)
            scattered = np.zeros(self._n_coefs)
            for before, after in (old.delta, self.step.delta), (old.previous, self.step.previous):
                scattered[self.model.indices] = before
                scattered.take(indices, out=after)
            outside = np.abs(self._coefs)
            outside[indices] = 0.0
            state.max_outside_coef = outside.max()
        if self._counts_features:
            model = model._replace(features=self._number_features(indices))
        self.model, state.magnification = model, inf

    def advance(self, settings: Settings, screen: Screen | None = None) -> int:
        """Take steps until there is a stop reason, or a need that only the problem can meet."""
        model, step, state = self.model, self.step, self.state
        while True:
            status = run_kernel(advance, settings, model, step, state, self._buffer, screen)
            if status == NEEDS_CAPACITY:
                self._buffer = enlarged(self._buffer, state.n_knots, len(step.coefs))
            elif status == NEEDS_SUBSTEPS:
                take_substeps(model, step, state.first_grad_max)
            elif status == NEEDS_DIRECTION:
                assert self.rule is not None
                neg_grad = projected(step.neg_grad, step.coefs, model.bounds)
                step.workspace[RULE_DIRECTION] = self.rule.direction(neg_grad, state.time)
                state.has_direction = True
            else:
                return status

    def coefs(self) -> Floats:
        """All coefficients, after the latest step."""
        assert self._coefs is not None
        coefs = self._coefs.copy()
        coefs[self.model.indices] = self.step.coefs
        return coefs

    def trial_coefs(self) -> Floats:
        """The coefficients of the working set, if the proposed step were taken."""
        coefs, delta, bounds = self.step.coefs, self.step.delta, self.model.bounds
        return added(coefs, delta, bounds)

    def knots(self) -> Knots:
        """The path so far. A step that the buffer has thinned out is its last knot all the same."""
        state, step, n_knots = self.state, self.step, self.state.n_knots
        if self._buffer.steps[n_knots - 1] == state.n_steps:
            return copied(self._buffer, n_knots)
        knots = copied(self._buffer, n_knots, 1, int(np.count_nonzero(step.coefs != step.stored)))
        write_knot(knots, state, self.model.indices, step.coefs, step.stored.copy())
        return knots

    def flush(self) -> None:
        """Make the latest step a knot, if it is none."""
        state, step, n_knots = self.state, self.step, self.state.n_knots
        if self._buffer.steps[n_knots - 1] < state.n_steps:
            if is_full(self._buffer, n_knots, len(step.coefs)):
                self._buffer = enlarged(self._buffer, n_knots, len(step.coefs))
            write_knot(self._buffer, state, self.model.indices, step.coefs, step.stored)
            state.n_knots += 1

    def correct(self, grad_max: float, loss_decrease: float) -> None:
        """Replace the model's values at the latest step with the true ones."""
        state, last = self.state, self.state.n_knots - 1
        state.grad_max, state.loss_decrease = grad_max, loss_decrease
        if self._buffer.steps[last] == state.n_steps:
            self._buffer.grad_max[last] = grad_max

    def interpolate(self, start: Position, time: float) -> Floats:
        """β at `time`, which lies between `start` and the latest step.

        If there is more than one step between these two, `start` must be a knot.
        """
        buffer, n_knots = self._buffer, self.state.n_knots
        times = buffer.times[:n_knots]
        before, after = start, Position(self.state.time, self.coefs())
        for k in range(times.searchsorted(start.time, "right"), times.searchsorted(after.time)):
            knot = Position(times[k], before.coefs.copy())
            entries = slice(buffer.ends[k - 1], buffer.ends[k])
            knot.coefs[buffer.variables[entries]] = buffer.values[entries]
            if knot.time >= time:
                after = knot
                break
            before = knot
        if time >= after.time:
            return after.coefs
        fraction = (time - before.time) / (after.time - before.time)
        # Rounding must not carry a coefficient past both ends, one of which may be its bound.
        ends = np.minimum(before.coefs, after.coefs), np.maximum(before.coefs, after.coefs)
        return np.clip(before.coefs + fraction * (after.coefs - before.coefs), *ends)

    def roll_back(self, position: Position) -> None:
        """End the path at an earlier `position` under the present model. `correct` must follow."""
        state, buffer = self.state, self._buffer
        k = int(buffer.times[: state.n_knots].searchsorted(position.time))
        if k < state.n_knots:
            state.n_steps = buffer.steps[k]
        state.time = position.time
        self.step.coefs[:] = position.coefs[self.model.indices]
        if k < state.n_knots and buffer.times[k] == position.time:
            state.n_knots, self.step.stored[:] = k + 1, self.step.coefs
        else:
            state.n_knots, self.step.stored[:] = k, np.nan  # so that every entry is written
            self.flush()
        self.restart()

    def restart(self) -> None:
        """Forget the latest step, and how the next was to follow from it."""
        state = self.state
        state.has_guess, state.n_rejections, state.n_bisections = False, 0, 0
        self.step.previous[:] = 0.0

    def _number_features(self, indices: Variables) -> Variables:
        """`Model.features` for this working set. Sets `n_outside_features`."""
        assert self._coefs is not None
        is_outside = self._coefs != 0
        is_outside[indices] = False
        is_counted = is_outside.reshape(-1, self._n_variables).any(axis=0)
        self.state.n_outside_features = int(np.count_nonzero(is_counted))
        variables = indices % self._n_variables
        numbers = 1 + np.unique(variables, return_inverse=True)[1]
        return np.where(is_counted[variables], 0, numbers).astype(np.uint32)


def _new_step(model: Model, coefs: Floats, neg_grad: Floats, subproblem: Subproblem) -> Step:
    """`coefs` and `neg_grad` are those of all variables."""
    p, n_rows = len(model.indices), model.cov.n_rows
    coefs = coefs.take(model.indices)
    return Step(
        coefs=coefs,
        neg_grad=neg_grad.take(model.indices),
        delta=np.zeros(p),
        grad_change=np.zeros(p),
        new_neg_grad=np.zeros(p),
        previous=np.zeros(p),
        delta_bounds=Bounds(np.full(p, -inf), np.full(p, inf)),
        X_delta=np.zeros(n_rows),
        everything=np.arange(p, dtype=np.uint32),
        candidates=np.empty(p, np.uint32),
        near_max=np.empty(p, np.uint32),
        marks=np.empty(p + 1, np.uint8),  # one more, for `Model.features`
        workspace=np.empty((6, p)),
        gain_workspace=np.empty(GAIN_WORKSPACE + n_rows),
        stored=coefs.copy(),
        subproblem=subproblem,
    )
