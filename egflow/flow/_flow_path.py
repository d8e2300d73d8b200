"""What a flow returns: a path that also knows its events, weights and sets."""

from abc import abstractmethod
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats, Indices
from egflow.path import Path


class EventKind(StrEnum):
    """What happens at an event. Each member equals its name in lower case.

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_flow
    >>> flow = elastic_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1]), 0.5)
    >>> flow.events[0].kind == "leaves_inactive"
    True
    """

    LEAVES_INACTIVE = "leaves_inactive"
    LEAVES_FREE = "leaves_free"
    LEAVES_COUPLED = "leaves_coupled"
    NEW_MAXIMUM = "new_maximum"  # the variable's gradient becomes the largest


class Event(NamedTuple):
    """A change in one variable's part. Several can share a time.

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_flow
    >>> flow = elastic_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1]), 0.5)
    >>> event = flow.events[0]
    >>> event.variable, event.before, event.after
    (1, 'inactive', 'coupled')
    """

    time: float
    kind: EventKind
    variable: int
    before: str  # "free", "coupled" or "inactive"
    after: str


class Sets(NamedTuple):
    """The variables, by index, with weight 1, between 0 and 1, and 0.

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_flow
    >>> flow = elastic_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1]), 0.5)
    >>> flow.sets(1.5)
    Sets(free=array([0]), coupled=array([1]), inactive=array([], dtype=int64))
    """

    free: Indices
    coupled: Indices
    inactive: Indices


class FlowPath(Path):
    """A path in continuous time. Its `times` are 0, the times of its events, and its end.

    At a knot, weights, sets and velocity are those that hold just after it. At and past the end
    they are those that held just before.

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_flow
    >>> flow = elastic_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1]), 0.5)
    >>> flow.weights(0.5)
    array([1., 0.])
    """

    @property
    @abstractmethod
    def events(self) -> tuple[Event, ...]:
        """Every change of set or of the largest gradient after t = 0, in order of time."""

    @property
    def branch_points(self) -> Floats:
        """The knots after which the definition allows other fitted values than this path's.

        Up to the first, every flow and the limit of descent have the same fitted values. Gradient
        flow and coordinate flow have none. They are looked for when first asked for.
        """
        return np.empty(0)

    def weights(self, t: ArrayLike) -> Floats:
        """The diagonal of the paper's I_egf, in the shape of ``path(t)``."""
        return self._at(t, self._weights_at)

    def velocity(self, t: ArrayLike) -> Floats:
        """β′(t), in the shape of ``path(t)``."""
        return self._at(t, self._velocity_at)

    def sets(self, t: float) -> Sets:
        """The free, coupled and inactive variables at one time."""
        time = self._check_times(t)
        if time.ndim:
            raise ValueError(f"t must be one number, but has shape {time.shape}")
        return self._sets_at(float(time))

    @abstractmethod
    def _weights_at(self, times: Floats) -> Floats: ...

    @abstractmethod
    def _velocity_at(self, times: Floats) -> Floats: ...

    @abstractmethod
    def _sets_at(self, time: float) -> Sets: ...
