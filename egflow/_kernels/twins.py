"""The twin of a function: its own code, among other global names, to run as compiled code would.

A twin calls twins, even of kernels that have been compiled for other callers. All its floats are
NumPy's, which give infinity or NaN where Python's raise. A debugger steps through it as usual.
"""

import math
import threading
from collections.abc import Callable
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

Wrapper = Callable[[Callable[..., Any]], Callable[..., Any]]


def _max(first: Any, second: Any, *others: Any) -> Any:
    return max(first, second, *others) if others else second if second > first else first


def _min(first: Any, second: Any, *others: Any) -> Any:
    return min(first, second, *others) if others else second if second < first else first


_MATH = {
    "copysign": lambda size, sign: np.float64(math.copysign(size, sign)),
    **{name: getattr(np, name) for name in ("sqrt", "exp", "expm1", "log", "log1p", "hypot")},
}
_IN_NUMPY = {id(getattr(math, name)): function for name, function in _MATH.items()}
# Python's own max and min take three times as long.
_BUILTINS = {"float": np.float64, "max": _max, "min": _min}

_lock = threading.RLock()
_declared: dict[int, tuple[object, Any, Wrapper | None]] = {}
_modules = {"math"}  # those whose names are replaced, if a kernel reads them as attributes
_namespaces: dict[int, dict[str, Any]] = {}
_twins: dict[FunctionType, FunctionType] = {}


def declare(callee: object, function: Any, wrapper: Wrapper | None = None) -> None:
    """Where a twin calls `callee`, let it call the twin of `function`, within `wrapper`."""
    with _lock:
        _declared[id(callee)] = callee, function, wrapper
        _modules.add(function.__module__)
        _namespaces.clear()
        _twins.clear()


def twin_of(function: FunctionType) -> FunctionType:
    with _lock:
        if function not in _twins:
            code = function.__code__
            code = code.replace(co_consts=tuple(map(with_numpy_floats, code.co_consts)))
            names = _namespace(function.__globals__)
            _twins[function] = FunctionType(
                code, names, argdefs=function.__defaults__, closure=function.__closure__
            )
        return _twins[function]


def with_numpy_floats(value: Any) -> Any:
    if type(value) is tuple or (isinstance(value, tuple) and hasattr(value, "_fields")):
        return tuple.__new__(type(value), map(with_numpy_floats, value))
    return np.float64(value) if type(value) is float else value


def _namespace(names: dict[str, Any]) -> dict[str, Any]:
    if id(names) not in _namespaces:
        _namespaces[id(names)] = replaced = dict(_BUILTINS)  # first, since twins will refer to it
        replaced.update({name: _replacement(value) for name, value in names.items()})
    return _namespaces[id(names)]


def _replacement(value: Any) -> Any:
    if id(value) in _declared:
        _, function, wrapper = _declared[id(value)]
        return wrapper(twin_of(function)) if wrapper else twin_of(function)
    if isinstance(value, ModuleType) and value.__name__ in _modules:
        return SimpleNamespace(**_namespace(vars(value)))
    return _IN_NUMPY.get(id(value)) or with_numpy_floats(value)
