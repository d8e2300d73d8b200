"""The path of a descent: straight lines between knots, stored as what changed at each."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from egflow._kernels.jit import jitable, kernel
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import UNBOUNDED, Bounds, is_bounded
from egflow.descent._flavors import FLAVORS, STANDARD
from egflow.descent._settings import Settings
from egflow.path import Path, StopReason
from egflow.problem import Problem


class Knots(NamedTuple):
    """At `times[k]`, the next `counts[k]` of `variables` have reached their `values`."""

    times: Floats
    largest_gradients: Floats
    counts: NDArray[np.uint32]
    variables: NDArray[np.uint32]
    values: Floats


class DescentPath(Path):
    """What `elastic_descent` returns. Between two knots the coefficients are interpolated linearly.

    Attributes
    ----------
    step : float or "auto"
    flavor : str
    n_steps : int
        The number of steps taken. A long run keeps only some of them as knots.
    largest_gradients : array
        max|gradient| at each of `times`, among the variables that no bound holds.

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_descent
    >>> problem = LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [0.5, 2.0])
    >>> path = elastic_descent(problem, 1.0, step=0.25, max_steps=3)
    >>> path.largest_gradients
    array([2.  , 1.75, 1.5 , 1.25])
    >>> path.moved, path.moved_coefs(0.6)
    (array([1]), array([0.6]))
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        reason: StopReason,
        knots: Knots,
        n_steps: int,
        bounds: Bounds = UNBOUNDED,
    ) -> None:
        super().__init__(
            problem,
            knots.times,
            reason,
            alpha=settings.alpha,
            momentum=settings.momentum,
            label=_label(settings),
        )
        self.step: float | str = "auto" if settings.automatic else settings.step
        self.flavor = FLAVORS[settings.flavor]
        self.n_steps = n_steps
        self.largest_gradients = knots.largest_gradients
        self._knots, self._bounds = knots, bounds

    @cached_property
    def moved(self) -> Indices:
        """The variables that leave zero somewhere along the path, in increasing order."""
        seen = np.zeros(self.problem.n_features, dtype=bool)
        seen[self._knots.variables] = True
        return np.flatnonzero(seen)

    def moved_coefs(self, t: ArrayLike) -> Floats:
        """``path(t)[..., path.moved]``, without building the columns that are always zero."""
        return self._at(t, lambda times: self._interpolate(times, self.moved))

    def _own_facts(self) -> dict[str, object]:
        return {"step": self.step, "steps": self.n_steps}

    def _coefs_at(self, times: Floats) -> Floats:
        return self._interpolate(times, slice(None))

    def _interpolate(self, times: Floats, shown: Indices | slice) -> Floats:
        columns = np.zeros(self.problem.n_features, dtype=np.uint32)
        width = len(columns[shown])
        columns[shown] = np.arange(width, dtype=np.uint32)
        coefs = np.empty((len(times), width))
        _interpolate(self._knots, columns, times, np.argsort(times), np.zeros(width), coefs)
        if is_bounded(self._bounds):  # rounding may carry a point between two knots past both
            np.clip(coefs, self._bounds.lower[shown], self._bounds.upper[shown], out=coefs)
        return coefs


def _label(settings: Settings) -> str:
    name = {0.0: "gradient descent", 1.0: "coordinate descent"}.get(
        settings.alpha, "elastic gradient descent"
    )
    if settings.flavor == STANDARD:
        return name
    return f"{name} ({FLAVORS[settings.flavor].replace('_', ', ')})"


@kernel
def _interpolate(
    knots: Knots,
    columns: NDArray[np.uint32],
    times: Floats,
    order: Indices,
    current: Floats,
    coefs: Floats,
) -> None:
    _fill_rows(knots, columns, times, order, current, coefs)


@jitable(interpreted=lambda *arguments: _fill_rows_in_numpy(*arguments))
def _fill_rows(
    knots: Knots,
    columns: NDArray[np.uint32],
    times: Floats,
    order: Indices,
    current: Floats,
    coefs: Floats,
) -> None:
    """Fill a row of `coefs` for each of `times`, in one pass over the knots."""
    knot_times, _, counts, variables, values = knots
    ahead, entry = 1, 0
    for row in order:
        while ahead < len(knot_times) and knot_times[ahead] <= times[row]:
            for i in range(entry, entry + counts[ahead]):
                current[columns[variables[i]]] = values[i]
            entry += counts[ahead]
            ahead += 1
        for column in range(len(current)):
            coefs[row, column] = current[column]
        elapsed = times[row] - knot_times[ahead - 1]
        if elapsed > 0:
            share = elapsed / (knot_times[ahead] - knot_times[ahead - 1])
            for i in range(entry, entry + counts[ahead]):
                column = columns[variables[i]]
                coefs[row, column] += share * (values[i] - current[column])


def _fill_rows_in_numpy(
    knots: Knots,
    columns: NDArray[np.uint32],
    times: Floats,
    order: Indices,
    current: Floats,
    coefs: Floats,
) -> None:
    """Uncompiled, the passes over thousands of fixed steps would take longer than the steps."""
    n_knots, width = len(knots.times), len(current)
    # Each change gets a key that sorts by column and then by knot. Every column starts at zero.
    origins = n_knots * np.arange(width)
    keys = origins[columns[knots.variables]] + np.repeat(np.arange(n_knots), knots.counts)
    keys, values = np.append(origins, keys), np.append(np.zeros(width), knots.values)
    ranks = np.argsort(keys, kind="stable")
    behind = np.searchsorted(knots.times, times, side="right") - 1
    ahead = np.minimum(behind + 1, n_knots - 1)
    first, second = (
        values[ranks[np.searchsorted(keys[ranks], origins + knot[:, None], side="right") - 1]]
        for knot in (behind, ahead)
    )
    durations = np.where(ahead > behind, knots.times[ahead] - knots.times[behind], 1.0)
    coefs[:] = first + ((times - knots.times[behind]) / durations)[:, None] * (second - first)
