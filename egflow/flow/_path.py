"""What a flow returns: a path that also knows its events, weights and sets."""

import warnings
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from enum import StrEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from egflow._kernels.tolerances import SQRT_EPS
from egflow._support.arrays import Floats, Indices
from egflow._support.display import html_table
from egflow.errors import PathWarning
from egflow.path import Path, StopReason

if TYPE_CHECKING:
    import pandas as pd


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


class Events(tuple[Event, ...]):
    """A flow's events: a tuple that also knows the names of the variables.

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_flow
    >>> problem = LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1], names=["dose", "age"])
    >>> elastic_flow(problem, 0.5).events.to_frame()
           time             kind variable    before    after
    0  1.021651  leaves_inactive      age  inactive  coupled
    """

    _names: Sequence[str]

    def __new__(cls, events: Iterable[Event] = (), names: Sequence[str] = ()) -> Self:
        self = super().__new__(cls, events)
        self._names = names
        return self

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        return Events(found, self._names) if isinstance(index, slice) else found

    def to_frame(self) -> "pd.DataFrame":
        """A row for each event, with the variable by name."""
        import pandas as pd

        return pd.DataFrame(self._rows(), columns=Event._fields).astype({"time": float})

    def _repr_html_(self) -> str:
        return html_table(f"Events: {len(self)}", Event._fields if self else (), self._rows())

    def _rows(self) -> list[tuple[object, ...]]:
        return [
            (time, str(kind), self._names[d] if self._names else d, before, after)
            for time, kind, d, before, after in self
        ]


class _Members(NamedTuple):
    free: Indices
    coupled: Indices
    inactive: Indices


class Sets(_Members):
    """The variables, by index, with weight 1, between 0 and 1, and 0.

    Examples
    --------
    >>> from egflow import LeastSquares, elastic_flow
    >>> flow = elastic_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1]), 0.5)
    >>> flow.sets(1.5)
    Sets(free=array([0]), coupled=array([1]), inactive=array([], dtype=int64))
    >>> flow.sets(1.5).to_frame()
      variable      set
    0       x0     free
    1       x1  coupled
    """

    _names: Sequence[str] | None = None  # `FlowPath.sets` gives them

    def to_frame(self) -> "pd.DataFrame":
        """A row for each variable, in their order, with its name and its set."""
        import pandas as pd

        codes = self._codes()
        sets = pd.Categorical.from_codes(codes, self._fields)
        return pd.DataFrame({"variable": self._names or range(len(codes)), "set": sets})

    def _codes(self) -> NDArray[np.int8]:
        """For each variable, the position of its set."""
        codes = np.empty(sum(map(len, self)), dtype=np.int8)
        for code, members in enumerate(self):
            codes[members] = code
        return codes


class Derivative(NamedTuple):
    """Of β by c at a fixed time. It is zero outside the rows and columns of `moved`."""

    moved: Indices
    jacobian: Floats | None  # that block, if it was asked for
    degrees_of_freedom: float
    max_index: int
    max_sign: float
    max_response: Floats  # ∂r_m/∂c, in the variables `moved`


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
    def events(self) -> Events:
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

    def jacobian(self, t: ArrayLike, fixed: Literal["time", "gradient"] = "time") -> Floats:
        """∂β/∂c, where c = Xᵀy/n: shape (p, p) for a number, (k, p, p) for k times.

        Parameters
        ----------
        t : float or array
            At a knot the derivative is that just after it.
        fixed : {"time", "gradient"}
            What stays as it is at `t` while c changes: the time, or max|gradient|.

        Warns
        -----
        PathWarning
            If `t` lies after a tie or a branch point, where the fit need have no derivative, or if
            it cannot be computed. The result is then that of the sets which this path follows.

        Notes
        -----
        If Σ is singular, data change c only within its range, and only J·Σ is unique.
        Among more than 16 independent variables on the threshold, a branch point leaves this path's
        derivative intact and is not looked for; `branch_points` lists all.

        Examples
        --------
        >>> from egflow import LeastSquares, coordinate_flow
        >>> flow = coordinate_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1]))
        >>> flow.jacobian(4.0).round(6)
        array([[ 0.5, -0.5],
               [-0.5,  0.5]])
        """
        times, p = self._check_times(t), self.problem.n_features
        jacobians = np.zeros((times.size, p, p))
        for k, derivative in self._derivatives(t, fixed, True):
            jacobians[k][np.ix_(derivative.moved, derivative.moved)] = derivative.jacobian
        return jacobians if times.ndim else jacobians[0]

    def degrees_of_freedom(
        self, t: ArrayLike, fixed: Literal["time", "gradient"] = "time"
    ) -> Floats:
        """trace(Σ · `jacobian`), Stein's estimate of Σᵢ cov(ŷᵢ, yᵢ)/σ², in the shape of `t`.

        An intercept adds one. All times share one pass along the path. It warns as `jacobian` does.

        Examples
        --------
        >>> from egflow import LeastSquares, coordinate_flow
        >>> flow = coordinate_flow(LeastSquares.from_moments([[1, 0], [0, 1]], [4, 1]))
        >>> flow.degrees_of_freedom([1.0, 4.0], fixed="gradient").round(6)
        array([1., 2.])
        """
        times = self._check_times(t)
        values = np.zeros(times.size)
        for k, derivative in self._derivatives(t, fixed, False):
            values[k] = derivative.degrees_of_freedom
        return values if times.ndim else values[0]

    def _derivatives(
        self, t: ArrayLike, fixed: str, with_jacobian: bool
    ) -> Iterator[tuple[int, Derivative]]:
        """Each time's index and its derivative, which is valid until the next is asked for."""
        if not isinstance(fixed, str) or fixed not in ("time", "gradient"):
            raise ValueError(f'fixed must be "time" or "gradient", not {fixed!r}')
        times, end = np.atleast_1d(self._check_times(t)), self.times[-1]
        is_past = np.atleast_1d(np.asarray(t, dtype=np.float64)) > end
        order, doubts = np.argsort(times), dict[str, float]()
        # Coordinate flow goes on to the first knot past `tol`, unless that is the fit itself.
        ends_at_level = self.stop_reason == StopReason.CONVERGED and (
            self.alpha < 1 or self._is_fitted()
        )
        if is_past.any() and not (ends_at_level or self.stop_reason == StopReason.T_MAX):
            doubts[f"the path has ended ({self.stop_reason}), at a time that is held fixed"] = end
        if not end:
            if is_past.any() and self.stop_reason == StopReason.CONVERGED:
                doubts["the gradient is zero, so all variables tie"] = 0.0
        elif len(times):
            derivatives = self._derivatives_at(times[order], with_jacobian, doubts)
            for k, derivative in zip(order.tolist(), derivatives, strict=True):
                # Past its end, a converged path stays where max|g| was tol times its first value.
                has_converged = is_past[k] and ends_at_level
                if fixed == "gradient" or has_converged:
                    derivative = self._at_fixed_gradient(
                        derivative, times[k], has_converged, doubts
                    )
                yield k, derivative
        for doubt, time in doubts.items():
            message = f"the derivative of the flow is in doubt from t = {time:.6g} on: {doubt}"
            warnings.warn(message, PathWarning, stacklevel=3)

    def _is_fitted(self) -> bool:
        first, last = np.abs(self.gradient(self.times[[0, -1]])).max(axis=1)
        return bool(last <= SQRT_EPS * first)

    def _at_fixed_gradient(
        self, derivative: Derivative, time: float, is_relative: bool, doubts: dict[str, float]
    ) -> Derivative:
        """J + v·∂t/∂c, where t moves so that |r_m| stays; or its ratio to max|c|."""
        moved, jacobian, degrees, m, sign, response = derivative
        problem: Any = self.problem
        velocity, neg_grad = self.velocity(time), -self.gradient(time)
        effect = problem.covariance.times(velocity)
        rate, response = sign * effect[m], sign * response  # of |r_m|, in time and in c
        if not abs(rate) > SQRT_EPS * np.abs(effect).max():
            doubts.setdefault("max|gradient| stands still, and so fixes no time", time)
            rate = np.nan
        if is_relative:
            first = np.abs(problem.xy[moved]).argmax()
            response[first] -= abs(neg_grad[m]) / problem.xy[moved[first]]
        delay = response / rate
        if jacobian is not None:
            jacobian = jacobian + np.outer(velocity[moved], delay)
        return derivative._replace(
            jacobian=jacobian, degrees_of_freedom=degrees + float(delay @ effect[moved])
        )

    def sets(self, t: float) -> Sets:
        """The free, coupled and inactive variables at one time."""
        time = self._check_times(t)
        if time.ndim:
            raise ValueError(f"t must be one number, but has shape {time.shape}")
        sets = self._sets_at(float(time))
        sets._names = self._names
        return sets

    def sets_frame(self) -> "pd.DataFrame":
        """The set of each variable, a column, on each segment, a row indexed by start and end."""
        import pandas as pd

        starts, ends = self.times[:-1], self.times[1:]
        codes = np.array([self.sets(start)._codes() for start in starts], dtype=np.int8)
        return pd.DataFrame(
            np.array(Sets._fields, dtype=object)[codes.reshape(-1, self.problem.n_features)],
            index=pd.MultiIndex.from_arrays([starts, ends], names=["start", "end"]),
            columns=self.problem.names,
        )

    @cached_property
    def _names(self) -> tuple[str, ...]:
        return self.problem.names  # which makes them up at each call, if none were given

    def _repr_html_(self) -> str:
        return super()._repr_html_() + self.events._repr_html_()

    @abstractmethod
    def _derivatives_at(
        self, times: Floats, with_jacobian: bool, doubts: dict[str, float]
    ) -> Iterator[Derivative]:
        """At increasing times. Adds to `doubts` what makes them unreliable, and from when."""

    @abstractmethod
    def _weights_at(self, times: Floats) -> Floats: ...

    @abstractmethod
    def _velocity_at(self, times: Floats) -> Floats: ...

    @abstractmethod
    def _sets_at(self, time: float) -> Sets: ...
