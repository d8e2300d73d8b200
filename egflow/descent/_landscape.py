"""Any loss within its bounds, as the loops in Python see it."""

from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow.descent._algorithm_1 import push_for
from egflow.descent._bounds import Bounds, is_bounded, projected
from egflow.descent._settings import Settings
from egflow.problem import Objective, Point

# A projected gradient below this share of the whole gradient is its rounding error.
_ROUNDING = 1e-13


class Place(NamedTuple):
    """A point, and what the bounds leave of its gradient."""

    point: Point
    pull: Floats  # projected
    top: float  # max|pull|

    @property
    def coefs(self) -> Floats:
        return self.point.coefs

    @property
    def loss(self) -> float:
        return self.point.loss


class Landscape:
    def __init__(self, objective: Objective, bounds: Bounds) -> None:
        self.objective, self.bounds = objective, bounds
        self.start = self._place(objective.start)
        if self.start.top < _ROUNDING * objective.start.top:
            self.start = Place(objective.start, np.zeros_like(self.start.pull), 0.0)

    def visit(self, coefs: Floats, near: Place, tol: float = 0.0) -> Place:
        return self._place(self.objective.evaluate(coefs, near.point, tol))

    def push(self, place: Place, settings: Settings, step: float) -> Floats:
        """The step of Algorithm 1, or of another flavour, without momentum and not yet clipped."""
        return push_for(place.pull, self.start.top, settings.flavor, settings.alpha, step)

    def separates(self, place: Place) -> bool:
        """Whether the coefficients that may grow for ever show that the loss has no minimum."""
        if is_bounded(self.bounds):
            ahead = np.where(place.coefs > 0, self.bounds.upper, self.bounds.lower)
            endless = np.where(np.isinf(ahead), place.coefs, 0.0)
            if (endless != place.coefs).any():
                place = self.visit(endless, place if endless.any() else self.start)
        return self.objective.separates(place.point)

    def _place(self, point: Point) -> Place:
        pull = projected(np.negative(point.gradient, dtype=np.float64), point.coefs, self.bounds)
        return Place(point, pull, float(np.abs(pull).max()))
