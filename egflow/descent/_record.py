"""Recording a descent in bounded memory.

Compiled code writes knots on a page of fixed size and returns to Python when that is full, which
also lets Ctrl-C through. Every step is kept at first. Later the gaps grow in proportion to the
number of steps, so that the record grows only with its logarithm.
"""

from typing import Any

import numpy as np

from egflow._compile import kernel
from egflow._typing import Floats
from egflow.descent._path import DescentPath, Knots
from egflow.descent._settings import Settings
from egflow.path import StopReason
from egflow.problem import Problem

_UNTHINNED_ENTRIES = 2**22
_PAGE_KNOTS = 2**10
_PAGE_ENTRIES = 2**17

# Where a descent stands. Compiled code changes a record of this type in place.
_TALLY = np.dtype(
    [
        ("time", float),
        ("top", float),  # max|gradient|
        ("first_top", float),
        ("steps", np.int64),
        ("kept_steps", np.int64),  # the value of `steps` at the last knot
        ("knots", np.int64),  # on the current page
        ("entries", np.int64),  # on the current page
    ]
)


class Recorder:
    """Collects the steps of one descent, and makes a path of them. `top` is max|gradient|."""

    def __init__(self, n_features: int, top: float) -> None:
        entries = min(_PAGE_KNOTS * n_features, _PAGE_ENTRIES + 2 * n_features)
        self.page = Knots(
            np.empty(_PAGE_KNOTS),
            np.empty(_PAGE_KNOTS),
            np.empty(_PAGE_KNOTS, dtype=np.uint32),
            np.empty(entries, dtype=np.uint32),
            np.empty(entries),
        )
        self.tally: Any = np.zeros(1, _TALLY)[0]
        self.coefs = np.zeros(n_features)  # after the latest step
        self.kept = np.zeros(n_features)  # at the latest knot
        self._full_pages: list[Knots] = []
        self.tally["top"] = self.tally["first_top"] = top
        _write_knot(self.page, self.tally, self.kept, self.coefs)

    def add(self, time: float, coefs: Floats, top: float) -> None:
        """Note that one more step has led to `coefs` at `time`."""
        self.coefs[:] = coefs
        if not note_step(self.page, self.tally, self.kept, self.coefs, float(time), float(top)):
            self.turn_page()

    def turn_page(self) -> None:
        knots, entries = self.tally["knots"], self.tally["entries"]
        times, tops, counts, variables, values = self.page
        used = times[:knots], tops[:knots], counts[:knots], variables[:entries], values[:entries]
        self._full_pages.append(Knots(*(part.copy() for part in used)))
        self.tally["knots"] = self.tally["entries"] = 0

    def path(self, problem: Problem, settings: Settings, reason: StopReason) -> DescentPath:
        """The path up to and including the latest step."""
        if self.tally["kept_steps"] < self.tally["steps"]:
            _write_knot(self.page, self.tally, self.kept, self.coefs)
        self.turn_page()
        pages = self._full_pages
        knots = Knots(*map(np.concatenate, zip(*pages, strict=True))) if pages[1:] else pages[0]
        return DescentPath(problem, settings, reason, knots, int(self.tally["steps"]))


@kernel
def note_step(
    page: Knots, tally: Any, kept: Floats, coefs: Floats, time: float, top: float
) -> bool:
    """Count a step, and keep it if a knot is due. False if the page must now be turned."""
    tally.steps += 1
    unthinned = max(_UNTHINNED_ENTRIES // len(coefs), 256)
    gap = 1 if tally.steps <= unthinned else 8 * tally.steps // unthinned
    tally.time, tally.top = time, top
    if tally.steps >= tally.kept_steps + gap:
        _write_knot(page, tally, kept, coefs)
    return bool(tally.knots < len(page.times) and tally.entries + len(coefs) <= len(page.values))


@kernel
def _write_knot(page: Knots, tally: Any, kept: Floats, coefs: Floats) -> None:
    times, tops, counts, variables, values = page
    end = tally.entries
    for d in range(len(coefs)):
        variables[end], values[end] = d, coefs[d]
        end += coefs[d] != kept[d]
        kept[d] = coefs[d]
    times[tally.knots], tops[tally.knots] = tally.time, tally.top
    counts[tally.knots] = end - tally.entries
    tally.knots += 1
    tally.entries, tally.kept_steps = end, tally.steps
