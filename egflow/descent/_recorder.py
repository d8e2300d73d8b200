"""Recording a descent in bounded memory.

Compiled code writes knots on a page of fixed size and returns to Python when that is full.
Every step is kept at first. Later the gaps grow in proportion to the number of steps, so that the
record grows only with its logarithm.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from egflow._kernels.covariance import Variables
from egflow._kernels.jit import jitable, kernel
from egflow._kernels.limits import CONVERGED, REASONS, UNFINISHED, limit_reached
from egflow._kernels.records import Record
from egflow._support.arrays import Floats
from egflow.descent._bounds import UNBOUNDED, Bounds
from egflow.descent._descent_path import DescentPath, Knots
from egflow.descent._settings import Settings
from egflow.path import StopReason
from egflow.problem import Problem

# Every step is kept while that takes no more than these entries, and for these steps at least.
_UNTHINNED_ENTRIES = 2**22
_UNTHINNED_STEPS = 256
# After that a knot is due every so many steps, times the ratio of all steps to the unthinned.
_THINNING = 8
_LEAST_ADVANCE = 4e-16
_PAGE_KNOTS = 2**10
_PAGE_ENTRIES = 2**17


class Tally(Record):
    time: float
    top: float  # max|projected pull|
    first_top: float
    explained: float  # the share of the first loss that is gone
    milestone: float  # `top` when it last halved ...
    milestone_steps: int  # ... and `steps` then
    steps: int
    kept_steps: int  # the value of `steps` at the last knot
    knots: int  # on the current page
    entries: int  # on the current page


_BLANK_TALLY = Tally.zeros()


class Log(NamedTuple):
    """Where a descent stands. Compiled code changes it in place."""

    coefs: Floats  # after the latest step
    kept: Floats  # at the latest knot
    page: Knots
    tally: Tally


# A descent under way. It goes on to the `tol` of the settings, which must otherwise stay the same,
# and returns the path so far. It may be called again if that has ended by `tol`.
Run = Callable[[Settings], DescentPath]


class Recorder:
    """Collects the steps of one descent, and makes a path of them. `top` is max|pull|.

    The log holds only the coefficients of the `members`, if they are given.
    """

    def __init__(self, n_features: int, top: float, members: Variables | None = None) -> None:
        self._members, self._all_coefs = members, np.zeros(0 if members is None else n_features)
        entries = min(_PAGE_KNOTS * n_features, _PAGE_ENTRIES + 2 * n_features)
        page = Knots(
            np.empty(_PAGE_KNOTS),
            np.empty(_PAGE_KNOTS),
            np.empty(_PAGE_KNOTS, np.uint32),
            np.empty(entries, np.uint32),
            np.empty(entries),
        )
        # Python reads a field of this array many times faster than an attribute of its record.
        tally = self._tally = np.zeros(1, Tally.dtype)
        width = n_features if members is None else len(members)
        self._log = Log(np.zeros(width), np.zeros(width), page, tally[0])
        self._begin(top)

    def _begin(self, top: float) -> None:
        """Forget all knots, and note one at time 0."""
        page, tally = self._log.page, self._tally
        page.times[0], page.largest_gradients[0], page.counts[0] = 0.0, top, 0
        tally[0] = _BLANK_TALLY
        tally["top"] = tally["first_top"] = tally["milestone"] = top
        tally["knots"] = 1
        self._full_pages: list[Knots] = []

    def all_coefs(self) -> Floats:
        """The coefficients after the latest step, of members and others alike."""
        if self._members is None:
            return self._log.coefs
        self._all_coefs[self._members] = self._log.coefs
        return self._all_coefs

    def change_members(self, members: Variables | None) -> None:
        """From now on the log holds the coefficients of these `members`, or of all."""
        self._turn_page()
        if self._tally["kept_steps"].item() < self._tally["steps"].item():
            self._full_pages.append(self._last_knot())
            self._tally["kept_steps"] = self._tally["steps"]
        self._all_coefs, self._members = self.all_coefs(), members
        coefs = self._all_coefs if members is None else self._all_coefs[members]
        self._log = self._log._replace(coefs=coefs, kept=coefs.copy())

    def add(self, time: float, coefs: Floats, top: float) -> None:
        """Note that one more step has led to `coefs` at `time`."""
        self._log.coefs[:] = coefs
        if not _note_step(self._log, float(time), float(top)):
            self._turn_page()

    def fill(self, iterate: Callable[..., int], *arguments: Any) -> StopReason:
        """Call `iterate(log, *arguments)` until it gives a reason to stop."""
        while (reason := iterate(self._log, *arguments)) == UNFINISHED:
            self._turn_page()
        return REASONS[reason]

    def path(
        self, problem: Problem, settings: Settings, reason: StopReason, bounds: Bounds = UNBOUNDED
    ) -> DescentPath:
        """The path up to and including the latest step."""
        steps = self._tally["steps"].item()
        return DescentPath(problem, settings, reason, self.knots(), steps, bounds)

    def knots(self) -> Knots:
        pages = [*self._full_pages, self._written()]
        if self._tally["kept_steps"].item() < self._tally["steps"].item():
            pages.append(self._last_knot())
        if len(pages) == 1:
            return pages[0]
        return Knots._make(map(np.concatenate, zip(*pages, strict=True)))

    def _last_knot(self) -> Knots:
        """It stays off the page, since the descent may go on."""
        coefs, kept = self._log.coefs, self._log.kept
        changed = np.flatnonzero(coefs != kept).astype(np.uint32)
        count = np.array([len(changed)], np.uint32)
        time, top = self._tally["time"].copy(), self._tally["top"].copy()
        return Knots(time, top, count, self._in_problem(changed), coefs[changed])

    def _in_problem(self, variables: Variables) -> Variables:
        return variables if self._members is None else self._members[variables]

    def _written(self) -> Knots:
        """A copy of what is on the page."""
        knots, entries = self._tally["knots"].item(), self._tally["entries"].item()
        times, tops, counts, variables, values = self._log.page
        variables = self._in_problem(variables[:entries])
        parts = times[:knots], tops[:knots], counts[:knots], variables, values[:entries]
        return Knots._make([part.copy() for part in parts])

    def _turn_page(self) -> None:
        if self._tally["knots"].item():
            self._full_pages.append(self._written())
            self._tally["knots"] = self._tally["entries"] = 0


@jitable(inline=True)
def later(time: float, duration: float) -> float:
    """The time of the next knot, which must be later even if rounding swallows `duration`."""
    return max(time + duration, time * (1 + _LEAST_ADVANCE))


@jitable(inline=True)
def reason_to_stop(settings: Settings, tally: Tally) -> int:
    """The reason to take no further step, or `UNFINISHED`."""
    if tally.top <= settings.tol * tally.first_top:
        return CONVERGED
    return limit_reached(settings.limits, tally.time, tally.explained, tally.steps)


@jitable
def note_step(log: Log, time: float, top: float) -> bool:
    """Count a step, and keep it if a knot is due. False if the page must now be turned."""
    tally, page, p = log.tally, log.page, len(log.coefs)
    tally.steps += 1
    tally.time, tally.top = time, top
    if top <= tally.milestone / 2:
        tally.milestone, tally.milestone_steps = top, tally.steps
    unthinned = max(_UNTHINNED_ENTRIES // p, _UNTHINNED_STEPS)
    gap = 1 if tally.steps <= unthinned else _THINNING * tally.steps // unthinned
    if tally.steps >= tally.kept_steps + gap:
        _write_knot(log)
    return bool(tally.knots < len(page.times) and tally.entries + p <= len(page.values))


_note_step = kernel(note_step)


@jitable
def _write_knot(log: Log) -> None:
    coefs, kept, page, tally = log
    end = np.uint64(tally.entries)
    for d in range(len(coefs)):
        value = coefs[d]
        page.variables[end], page.values[end] = d, value
        end += np.uint64(value != kept[d])
        kept[d] = value
    page.times[tally.knots], page.largest_gradients[tally.knots] = tally.time, tally.top
    page.counts[tally.knots] = end - np.uint64(tally.entries)
    tally.knots += 1
    tally.entries, tally.kept_steps = int(end), tally.steps
