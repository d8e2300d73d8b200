"""An estimator's parameters, validated."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs
from sklearn.metrics import get_scorer_names

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import (
    check_alpha,
    check_count,
    check_momentum,
    check_number,
    check_step,
    check_tol,
    invalid,
)
from egflow._support.messages import Column, Message, Parameter, warn
from egflow.estimators._data import is_least_squares
from egflow.losses import Loss

DEFAULT_ALPHAS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)
SQUARED_ERROR = "neg_mean_squared_error"  # the one scorer that moments can serve


class Constraints(NamedTuple):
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
    def forced(self) -> Indices:
        """The columns whose bounds exclude zero, and which are therefore in every model."""
        return np.flatnonzero([] if self.start is None else self.start)

    def for_refit(self, columns: Indices) -> "Constraints":
        """What still applies to the unpenalised fit of `columns`."""
        bounds = self.bounds and (self.bounds[0][columns], self.bounds[1][columns])
        return Constraints(bounds, fit_intercept=self.fit_intercept)


class Params(NamedTuple):
    """What every path of one fit shares."""

    loss: Loss
    solver: str
    included: Indices  # the columns that are not penalised
    constraints: Constraints
    max_features: int | None  # not counting those in every model
    unpenalized_refit: bool
    tol: float
    step: float  # 0 stands for "auto"
    momentum: float


class Search(NamedTuple):
    """What only the CV estimators have."""

    alphas: Floats
    rule: str
    n_threads: int
    relax: bool
    scoring: Any
    full_paths: bool


def check_params(estimator: Any, loss: Loss, names: list[str] | None) -> Params:
    """For an estimator that has seen its columns, which may have `names`."""
    included, constraints = _check_constraints(estimator, names)
    step, momentum = check_step(estimator.step), check_momentum(estimator.momentum)
    solver = _check_solver(getattr(estimator, "solver", "descent"), loss, constraints, step)
    if momentum and not step:
        warn(
            Message(
                "{momentum} only rescales t unless the steps are fixed, and leaves the models as "
                "they are. Give {step} as well, such as 0.001."
            )
        )
    return Params(
        loss,
        solver,
        included,
        constraints,
        _check_max_features(estimator.max_features, len(included), len(constraints.forced)),
        _check_flag(estimator, "unpenalized_refit"),
        check_tol(estimator.tol),
        step,
        momentum,
    )


def check_search(estimator: Any, has_rows: bool = True) -> Search:
    check_rule(estimator.rule)
    _check_scoring(estimator.scoring, has_rows)
    alphas = check_alphas(estimator.alphas)
    relax, n_jobs = estimator.relax, estimator.n_jobs
    if not isinstance(relax, bool | np.bool_):
        raise ValueError(
            f"relax must be True or False where cross-validation chooses the weight, not {relax!r}"
        )
    if relax and isinstance(estimator.alphas, tuple) and estimator.alphas == DEFAULT_ALPHAS:
        alphas = np.append(alphas, 1.0)
    if n_jobs is not None and not (isinstance(n_jobs, Integral) and n_jobs):
        raise invalid("n_jobs", f"must be None or an integer other than 0, not {n_jobs!r}")
    n_threads = int(effective_n_jobs(n_jobs))
    full_paths = _check_flag(estimator, "full_paths")
    return Search(alphas, estimator.rule, n_threads, bool(relax), estimator.scoring, full_paths)


def check_alphas(given: Any) -> Floats:
    alphas = np.array([check_alpha(alpha) for alpha in np.ravel(given).tolist()])
    if not len(alphas):
        raise ValueError("alphas is empty")
    return alphas


def check_rule(rule: object) -> None:
    if not isinstance(rule, str) or rule not in ("min", "1se"):
        raise invalid("rule", f'must be "min" or "1se", not {rule!r}')


def check_relax(relax: object) -> float:
    """The plain estimators' `relax`: the weight of the unpenalised refit."""
    weight = float(relax) if isinstance(relax, bool | np.bool_) else check_number("relax", relax)
    if not 0 <= weight <= 1:
        raise invalid("relax", f"must be between 0 and 1, not {weight:g}")
    return weight


def refused_by_flow(obstacle: str) -> ValueError:
    """The error for what only descent can do. `obstacle` is the template of a `Message`."""
    flow, descent = Parameter("solver", "flow"), Parameter("solver", "descent")
    return ValueError(Message("{flow} " + obstacle + "; use {descent}", flow=flow, descent=descent))


def _check_solver(solver: object, loss: Loss, constraints: Constraints, step: float) -> str:
    if not isinstance(solver, str) or solver not in ("descent", "flow"):
        raise invalid("solver", f'must be "descent" or "flow", not {solver!r}')
    if solver == "flow":
        if not is_least_squares(loss):
            raise refused_by_flow("needs the squared loss")
        if constraints.bounds is not None:
            raise refused_by_flow("cannot take {positive}, {lower_bounds} or {upper_bounds}")
        if step:
            raise refused_by_flow("cannot take a fixed {step}")
    return solver


def _check_max_features(max_features: int | None, n_included: int, n_forced: int) -> int | None:
    """How many variables may join those that are in every model."""
    if max_features is None:
        return None
    if check_count("max_features", max_features) < n_included:
        raise ValueError(
            Message(
                "{max_features} is {limit}, but {always_include} alone has {n_included} variables",
                limit=max_features,
                n_included=n_included,
            )
        )
    if max_features < n_included + n_forced:
        raise ValueError(
            Message(
                "{max_features} is {limit}, but {n} variables are in every "
                "model, since {lower_bounds} or {upper_bounds} keep some from 0",
                limit=max_features,
                n=n_included + n_forced,
            )
        )
    return int(max_features) - n_included - n_forced


def _check_scoring(scoring: object, has_rows: bool) -> None:
    if isinstance(scoring, str):
        if scoring not in get_scorer_names():
            raise ValueError(
                Message(
                    "{scoring} is not one of sklearn.metrics.get_scorer_names()",
                    scoring=Parameter("scoring", scoring),
                )
            )
    elif scoring is not None and not callable(scoring):
        raise invalid("scoring", f"must be None, a scorer's name or a scorer, not {scoring!r}")
    elif str(getattr(scoring, "__module__", "")).startswith("sklearn.metrics._") and hasattr(
        scoring, "__code__"
    ):
        raise ValueError(f"scoring={scoring!r} is a metric; wrap it in sklearn's make_scorer")
    if not has_rows and scoring not in (None, SQUARED_ERROR):
        raise ValueError(
            Message(
                "{scoring} needs the rows, and chunks and Dask input keep only moments; "
                'they serve the default and "{other}"',
                scoring=Parameter("scoring", scoring),
                other=SQUARED_ERROR,
            )
        )


class _Columns(NamedTuple):
    size: int
    names: list[str] | None

    def find(self, argument: str, item: Any) -> int:
        if isinstance(item, str) and self.names and item in self.names:
            return self.names.index(item)
        if isinstance(item, Integral) and -self.size <= int(item) < self.size:
            return int(item) % self.size
        known = "a column's name or an index" if self.names else "an index (X has no column names)"
        raise invalid(argument, f"has {item!r}, which is not {known} below {self.size}")

    def refuse(self, faulty: Any, message: str) -> None:
        """Raise `message` if any column is `faulty`, with the first of them as its {column}."""
        if np.any(faulty):
            at = int(np.argmax(faulty))
            raise ValueError(
                Message(message, column=Column(at, self.names[at] if self.names else None))
            )


def _check_constraints(estimator: Any, names: list[str] | None) -> tuple[Indices, Constraints]:
    """The columns that are always included, and the constraints on the others."""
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
    return np.flatnonzero(included), Constraints(
        (lower, upper) if bounded.any() else None,
        factors if (factors != 1).any() else None,
        _check_flag(estimator, "fit_intercept"),
        _check_flag(estimator, "standardize"),
    )


def _check_flag(estimator: Any, name: str) -> bool:
    value = getattr(estimator, name)
    if not isinstance(value, bool | np.bool_):
        raise invalid(name, f"must be a bool, not {value!r}")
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
    if _check_flag(estimator, "positive"):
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
    positions: Any = slice(None)
    if named or isinstance(given, Mapping):
        positions = [columns.find(argument, key) for key, _ in given.items()]
        given = [value for _, value in given.items()]
    numbers = np.array(given, dtype=object)
    if not all(item is None or isinstance(item, Real) for item in numbers.flat):
        raise invalid(argument, "must be a number, one for each column, or a dict of numbers")
    if numbers.ndim and numbers.shape != values[positions].shape:
        raise invalid(argument, f"has shape {numbers.shape}, for {columns.size} columns")
    values[positions] = [default if item is None else item for item in numbers.flat]
    columns.refuse(np.isnan(values), "{" + argument + "} is NaN for {column}")
    return values


def _included_columns(always_include: Any, columns: _Columns) -> list[int]:
    if always_include is None:
        return []
    items: list[Any] = [always_include] if np.isscalar(always_include) else list(always_include)
    if not _is_mask(items, columns.size):
        return [columns.find("always_include", item) for item in items]
    if len(items) != columns.size:
        raise invalid("always_include", f"is a mask of {len(items)}, for {columns.size} columns")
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
        warn(
            f"always_include holds only zeros and ones, and is read as the indices "
            f"{sorted(set(map(int, items)))}. For a mask, give True or False for each of the "
            f"{n_columns} columns."
        )
    return False
