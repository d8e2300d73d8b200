"""Argument checks. Each returns the clean value, or raises a ValueError that names the cause."""

import math
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats
from egflow._support.messages import Message, Parameter


def invalid(name: str, complaint: str) -> ValueError:
    """The error that says "`name` `complaint`" of a parameter."""
    return ValueError(Message("{name} {complaint}", name=Parameter(name), complaint=complaint))


def check_number(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or math.isnan(value):
        raise invalid(name, f"must be a number, not {value!r}")
    return float(value)


def check_positive(name: str, value: object) -> float:
    number = check_number(name, value)
    if not 0 < number < math.inf:
        raise invalid(name, f"must be positive and finite, not {number:g}")
    return number


def check_count(name: str, value: object, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise invalid(name, f"must be an integer of at least {least}, not {value!r}")
    return int(value)


def check_alpha(alpha: object) -> float:
    number = check_number("alpha", alpha)
    if not 0 <= number <= 1:
        raise invalid(
            "alpha",
            f"must lie in [0, 1], not {number:g}: it is the mixing weight "
            "(scikit-learn's l1_ratio), not the strength of a penalty",
        )
    return number


def check_momentum(momentum: object) -> float:
    number = check_number("momentum", momentum)
    if not 0 <= number < 1:
        raise invalid("momentum", f"must lie in [0, 1), not {number:g}")
    return number


def check_tol(tol: object) -> float:
    number = check_number("tol", tol)
    if not 0 < number < 1:
        raise invalid("tol", f"is relative and must lie in (0, 1), not {number:g}")
    return number


def check_t_max(t_max: object) -> float:
    """No limit comes back as infinity."""
    number = math.inf if t_max is None else check_number("t_max", t_max)
    if number < 0:
        raise invalid("t_max", f"must not be negative, not {number:g}")
    return number


def as_floats(name: str, values: Any) -> Floats:
    """A finite float64 array, which may share memory with `values`."""
    try:
        if np.iscomplexobj(values) or np.ma.is_masked(values):
            raise TypeError("it has complex or masked entries")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise invalid(name, f"must be an array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        kind = "NaN" if np.isnan(np.atleast_1d(array)[tuple(where)]) else "infinity"
        raise invalid(name, f"contains {kind}, first at index {where.tolist()}")
    return array


def as_vector(name: str, values: Any, length: int, counted: str) -> Floats:
    """One value for each of `length` things; a single column will do."""
    array = as_floats(name, values)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    if array.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, but has shape {array.shape}")
    if len(array) != length:
        raise ValueError(f"{name} has length {len(array)}, but there are {length} {counted}")
    return array


def as_design(X: Any, *, keep_single: bool = False) -> Any:
    """A two-dimensional float64 array, or a CSC array of our own if `X` is sparse.

    With `keep_single`, float32 stays float32, and so still tells how coarsely it was rounded.
    """
    if keep_single and (X if sparse.issparse(X) else np.asarray(X)).dtype == np.float32:
        return as_design(X).astype(np.float32)
    design = X if sparse.issparse(X) else as_floats("X", X)
    if design.ndim != 2:
        raise ValueError(f"X must have a row for each sample, but has shape {design.shape}")
    if 0 in design.shape:
        raise ValueError(f"X is empty: it has shape {design.shape}")
    if sparse.issparse(design):
        design = sparse.csc_array(design, copy=True)
        design.data = as_floats("X", design.data)
        design.sum_duplicates()
    return design


def as_weights(sample_weight: Any, n_rows: int, name: str = "sample_weight") -> Floats | None:
    if sample_weight is None:
        return None
    given = np.asanyarray(sample_weight)
    weights = as_vector(name, given if given.ndim else given.repeat(n_rows), n_rows, "rows in X")
    if weights.min() < 0:
        raise ValueError(f"{name} must not be negative, but has {weights.min():g}")
    return weights


def as_normalized_weights(sample_weight: Any, n_rows: int) -> Floats:
    """The sample weights, scaled to sum to one."""
    weights = as_weights(sample_weight, n_rows)
    if weights is None:
        return np.full(n_rows, 1 / n_rows)
    if weights.max() == 0:
        raise ValueError("sample_weight is zero for every row")
    weights = weights / weights.max()
    return np.asarray(weights / weights.sum())


def check_step(step: object) -> float:
    """The size of a step; 0 for "auto"."""
    if not isinstance(step, str):
        return check_positive("step", step)
    if step != "auto":
        raise invalid("step", f'must be a positive number or "auto", not {step!r}')
    return 0.0
