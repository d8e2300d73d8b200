"""The path of a descent: straight lines between knots, stored as what changed at each."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from egflow._kernels.jit import jitable, kernel
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import UNBOUNDED, Bounds, is_bounded
from egflow.descent._flavors import FLAVORS, STANDARD
from egflow.descent._path_buffer import Knots
from egflow.descent._state import Settings
from egflow.path import Path, StopReason
from egflow.problem import Problem


class DescentPath(Path):
    """What `elastic_descent` returns. Between two knots the coefficients are interpolated linearly.

    Attributes
    ----------
    step : float or "auto"
    flavor : str
        For a rule of your own, its name.
    n_steps : int
        The number of steps taken. A long run keeps only some of them as knots.
    largest_gradients : array
        max|gradient| at each of `times`, among the variables that are not at an active bound.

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
        bounds: Bounds = UNBOUNDED,
        rule_name: str | None = None,
    ) -> None:
        super().__init__(
            problem,
            knots.times,
            reason,
            alpha=settings.alpha,
            momentum=settings.momentum,
            label=rule_name or _label(settings),
        )
        self.step: float | str = "auto" if settings.automatic else settings.step
        self.flavor = rule_name or FLAVORS[settings.flavor]
        self.n_steps = int(knots.steps[-1])
        self.largest_gradients = knots.grad_max
        self._knots, self._bounds = knots, bounds

    @cached_property
    def moved(self) -> Indices:
        """The variables that leave zero somewhere along the path, in increasing order."""
        seen = np.zeros(self.problem.n_features, dtype=bool)
        seen[self._knots.variables[self._knots.values != 0]] = True
        return np.flatnonzero(seen)

    def moved_coefs(self, t: ArrayLike) -> Floats:
        """``path(t)[..., path.moved]``, without building the columns that are always zero."""
        return self._at(t, lambda times: self._interpolate(times, self.moved))

    def _own_facts(self) -> dict[str, object]:
        return {"step": self.step, "steps": self.n_steps}

    def _coefs_at(self, times: Floats) -> Floats:
        return self._interpolate(times, slice(None))

    def _interpolate(self, times: Floats, shown: Indices | slice) -> Floats:
        # A variable that is not shown gets a spare column, past the last.
        width = len(np.arange(self.problem.n_features)[shown])
        columns = np.full(self.problem.n_features, width, dtype=np.uint32)
        columns[shown] = np.arange(width, dtype=np.uint32)
        coefs = np.empty((len(times), width))
        _interpolate(self._knots, columns, times, np.argsort(times), np.zeros(width + 1), coefs)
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


def _interpolate_in_numpy(
    knots: Knots,
    columns: NDArray[np.uint32],
    times: Floats,
    order: Indices,
    current: Floats,
    coefs: Floats,
) -> None:
    n_knots, width = len(knots.times), coefs.shape[1]
    # Each change gets a key that sorts by column and then by knot. Every column starts at zero.
    origins = n_knots * np.arange(width + 1)
    counts = np.diff(knots.ends, prepend=0)
    keys = origins[columns[knots.variables]] + np.repeat(np.arange(n_knots), counts)
    keys, values = np.append(origins, keys), np.append(np.zeros(width + 1), knots.values)
    ranks = np.argsort(keys, kind="stable")
    behind = np.searchsorted(knots.times, times, side="right") - 1
    ahead = np.minimum(behind + 1, n_knots - 1)
    first, second = (
        values[ranks[np.searchsorted(keys[ranks], origins[:-1] + knot[:, None], side="right") - 1]]
        for knot in (behind, ahead)
    )
    durations = np.where(ahead > behind, knots.times[ahead] - knots.times[behind], 1.0)
    coefs[:] = first + ((times - knots.times[behind]) / durations)[:, None] * (second - first)


@kernel
@jitable(interpreted=_interpolate_in_numpy)
def _interpolate(
    knots: Knots,
    columns: NDArray[np.uint32],
    times: Floats,
    order: Indices,
    current: Floats,
    coefs: Floats,
) -> None:
    """Fill a row of `coefs` for each of `times`, which `order` sorts, in one pass."""
    knot_times, _, _, ends, variables, values = knots
    ahead, width = 1, coefs.shape[1]
    for row in order:
        while ahead < len(knot_times) and knot_times[ahead] <= times[row]:
            for i in range(ends[ahead - 1], ends[ahead]):
                current[columns[variables[i]]] = values[i]
            ahead += 1
        for column in range(width):
            coefs[row, column] = current[column]
        elapsed = times[row] - knot_times[ahead - 1]
        if elapsed > 0:
            fraction = elapsed / (knot_times[ahead] - knot_times[ahead - 1])
            for i in range(ends[ahead - 1], ends[ahead]):
                column = columns[variables[i]]
                if column < width:
                    coefs[row, column] += fraction * (values[i] - current[column])
