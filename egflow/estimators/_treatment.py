"""What the user asks of each column: to be included, bounded, or harder to move."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow._support.messages import Column, Message
from egflow.estimators._warnings import warn_of


class Treatment(NamedTuple):
    """How the columns become the variables of a problem. None stands for the default."""

    bounds: tuple[Floats, Floats] | None = None  # lower and upper, in the user's units
    factors: Floats | None = None  # positive; infinite for a column that is excluded
    fit_intercept: bool = True
    standardize: bool = True

    @property
    def start(self) -> Floats | None:
        """The coefficients at t = 0, if the bounds keep any from being zero."""
        nearest = None if self.bounds is None else np.clip(0.0, *self.bounds)
        return nearest if nearest is not None and nearest.any() else None

    @property
    def anchored(self) -> Indices:
        """The columns whose bounds exclude zero, and which are therefore in every model."""
        return np.flatnonzero([] if self.start is None else self.start)

    def for_refit(self, columns: Indices) -> "Treatment":
        """What still applies to the unpenalised fit of `columns`."""
        bounds = self.bounds and (self.bounds[0][columns], self.bounds[1][columns])
        return Treatment(bounds, fit_intercept=self.fit_intercept)


class _Columns(NamedTuple):
    size: int
    names: list[str] | None

    def find(self, argument: str, item: Any) -> int:
        if isinstance(item, str) and self.names and item in self.names:
            return self.names.index(item)
        if isinstance(item, Integral) and -self.size <= int(item) < self.size:
            return int(item) % self.size
        known = "a column's name or an index" if self.names else "an index (X has no column names)"
        raise ValueError(f"{argument} has {item!r}, which is not {known} below {self.size}")

    def refuse(self, faulty: Any, message: str) -> None:
        """Raise `message` if any column is `faulty`, with the first of them as its {column}."""
        if np.any(faulty):
            at = int(np.argmax(faulty))
            raise ValueError(
                Message(message, column=Column(at, self.names[at] if self.names else None))
            )


def check_treatment(estimator: Any, names: list[str] | None) -> tuple[Indices, Treatment]:
    """The columns that are always included, and the treatment of the others."""
    columns = _Columns(estimator.n_features_in_, names)
    factors = _by_column("penalty_factors", estimator.penalty_factors, 1.0, columns)
    columns.refuse(factors < 0, "{penalty_factors} must not be negative, but is for {column}")
    included, excluded = factors == 0, factors == np.inf
    included[_included_columns(estimator.always_include, columns)] = True
    columns.refuse(
        included & excluded, "{column} is in {always_include}, but {penalty_factors} excludes it"
    )
    factors[included] = 1.0

    lower, upper = _check_bounds(estimator, columns)
    bounded = np.isfinite(lower) | np.isfinite(upper)
    columns.refuse(
        included & bounded,
        "{column} is unpenalised (by {always_include}, or a 0 in {penalty_factors}), so "
        "{positive}, {lower_bounds} and {upper_bounds} cannot apply to it. "
        "Give bounds for the other columns alone",
    )
    columns.refuse(
        excluded & ((lower > 0) | (upper < 0)),
        "{penalty_factors} excludes {column}, but {lower_bounds} or {upper_bounds} keeps it from 0",
    )
    return np.flatnonzero(included), Treatment(
        (lower, upper) if bounded.any() else None,
        factors if (factors != 1).any() else None,
        check_flag(estimator, "fit_intercept"),
        check_flag(estimator, "standardize"),
    )


def check_flag(estimator: Any, name: str) -> bool:
    value = getattr(estimator, name)
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be a bool, not {value!r}")
    return bool(value)


def _check_bounds(estimator: Any, columns: _Columns) -> tuple[Floats, Floats]:
    lower = _by_column("lower_bounds", estimator.lower_bounds, -np.inf, columns)
    upper = _by_column("upper_bounds", estimator.upper_bounds, np.inf, columns)
    columns.refuse(lower > upper, "{lower_bounds} is above {upper_bounds} for {column}")
    columns.refuse(
        lower == np.inf, "{lower_bounds} is +inf for {column}, which no coefficient can meet"
    )
    columns.refuse(
        upper == -np.inf, "{upper_bounds} is -inf for {column}, which no coefficient can meet"
    )
    if check_flag(estimator, "positive"):
        columns.refuse(upper < 0, "{upper_bounds} is below 0 for {column}, but {positive} is set")
        lower = np.maximum(lower, 0.0)
    return lower, upper


def _by_column(argument: str, given: Any, default: float, columns: _Columns) -> Floats:
    """A number for each column, from a number, a sequence, or a mapping by name or index."""
    values = np.full(columns.size, default)
    if given is None:
        return values
    # The labels of a pandas series count if they are names, whatever their order.
    named = hasattr(given, "keys") and all(isinstance(key, str) for key, _ in given.items())
    places: Any = slice(None)
    if named or isinstance(given, Mapping):
        places = [columns.find(argument, key) for key, _ in given.items()]
        given = [value for _, value in given.items()]
    numbers = np.array(given, dtype=object)
    if not all(item is None or isinstance(item, Real) for item in numbers.flat):
        raise ValueError(f"{argument} must be a number, one for each column, or a dict of numbers")
    if numbers.ndim and numbers.shape != values[places].shape:
        raise ValueError(f"{argument} has shape {numbers.shape}, for {columns.size} columns")
    values[places] = [default if item is None else item for item in numbers.flat]
    columns.refuse(np.isnan(values), "{" + argument + "} is NaN for {column}")
    return values


def _included_columns(always_include: Any, columns: _Columns) -> list[int]:
    if always_include is None:
        return []
    items: list[Any] = [always_include] if np.isscalar(always_include) else list(always_include)
    if not _is_mask(items, columns.size):
        return [columns.find("always_include", item) for item in items]
    if len(items) != columns.size:
        raise ValueError(f"always_include is a mask of {len(items)}, for {columns.size} columns")
    return [at for at, item in enumerate(items) if item]


def _is_mask(items: list[Any], n_columns: int) -> bool:
    """Booleans are a mask. So are zeros and ones, one a column, that make no sense as indices."""
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return True
    if not all(isinstance(item, Real) and item in (0, 1) for item in items):
        return False
    fits, repeats = len(items) == n_columns, len(set(items)) < len(items)
    if fits and (repeats or not all(isinstance(i, Integral) and i < n_columns for i in items)):
        return True
    if repeats or (fits and n_columns == 2):
        warn_of(
            f"always_include holds only zeros and ones, and is read as the indices "
            f"{sorted(set(map(int, items)))}. For a mask, give True or False for each of the "
            f"{n_columns} columns."
        )
    return False
