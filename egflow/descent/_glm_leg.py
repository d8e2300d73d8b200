"""One leg of a path: the implicit steps of least squares, on a quadratic model of a few variables.

A leg takes over the last step of the one before, so that its steps are as long, and as quickly
solved, as if the model had not changed.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from egflow._kernels.covariance import sigma_of
from egflow._kernels.jit import kernel
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import Bounds
from egflow.descent._descent_path import Knots
from egflow.descent._implicit import _iterate, _Plan
from egflow.descent._implicit_rule import Step, new_step
from egflow.descent._prepared import find_copies
from egflow.descent._recorder import Log, Recorder, note_step
from egflow.descent._screening import UNSCREENED
from egflow.descent._settings import Settings
from egflow.problem import Covariance


class Way(NamedTuple):
    """Knots at which only `variables` change. `values` has a row for each knot."""

    times: Floats
    tops: Floats
    variables: Indices
    values: Floats


class WayRecorder(Recorder):
    def add_way(self, way: Way) -> None:
        done = 0
        while (done := _note_way(self._log, way, done)) >= 0:
            self._turn_page()


class Stand(NamedTuple):
    """Where the variables of a leg start. `coefs` and `gone` set the length of the steps."""

    coefs: Floats
    pull: Floats
    top: float
    gone: float  # by how much the loss has fallen on the way there


class Leg(Recorder):
    """The steps of the `chosen` variables. While these stay the same, it serves leg after leg."""

    def __init__(
        self, chosen: Indices, pull: Floats, hessian: Covariance, before: "Leg | None"
    ) -> None:
        super().__init__(len(chosen), 0.0)
        ranking = np.argsort(np.abs(pull)).astype(np.uint32)
        self.chosen, self._copies = chosen, find_copies(hessian, pull, ranking)
        self._step: Step = new_step(pull, ranking, sigma_of(hessian).n_rows)
        self._plan: _Plan = _Plan.zeros() if before is None else before._plan
        if before is None:
            self._plan.yy = 1.0
        else:
            self._step = self._step._replace(control=before._step.control)
            places = np.searchsorted(before.chosen, chosen) % len(before.chosen)
            self._step.move[:] = before._step.move[places] * (before.chosen[places] == chosen)
        self._is_first = before is None

    def take(self, stand: Stand, hessian: Covariance, settings: Settings, bounds: Bounds) -> Way:
        """The knots, from time 0, with the change in each variable since then."""
        sigma, step, plan = sigma_of(hessian), self._step, self._plan
        self._begin(stand.top)
        self._log.coefs[:] = self._log.kept[:] = stand.coefs
        self._tally["explained"] = 2 * stand.gone
        step.origin[:], step.previous[:] = stand.pull, step.move
        if not self._is_first:
            plan.magnified = inf  # the effect of the last step must be worked out anew
        self._is_first = False
        arguments = sigma, self._copies, settings, bounds, step, plan, UNSCREENED
        self.reason = self.fill(_iterate, *arguments)
        knots = self.knots()
        changes = np.zeros((len(knots.times), len(self.chosen)))
        _fill_changes(knots, stand.coefs, changes)
        return Way(knots.times, knots.largest_gradients, self.chosen, changes)

    @property
    def last_pull(self) -> Floats:
        return self._step.origin


@kernel
def _fill_changes(knots: Knots, start: Floats, changes: Floats) -> None:
    entry = 0
    for k in range(1, len(changes)):
        for d in range(len(start)):
            changes[k, d] = changes[k - 1, d]
        for i in range(entry, entry + int(knots.counts[k])):
            changes[k, knots.variables[i]] = knots.values[i] - start[knots.variables[i]]
        entry += int(knots.counts[k])


@kernel
def _note_way(log: Log, way: Way, first: int) -> int:
    """Note the knots from `first` on. Returns −1, or where to go on once the page is turned."""
    for k in range(first, len(way.times)):
        for j in range(len(way.variables)):
            log.coefs[way.variables[j]] = way.values[k, j]
        if not note_step(log, way.times[k], way.tops[k]):
            return k + 1
    return -1
