"""Running a kernel as plain Python, and undoing a run that takes too long."""

import threading
from collections.abc import Callable, Iterator
from time import perf_counter, thread_time
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from egflow._kernels.twins import twin_of, with_numpy_floats
from egflow._support.interrupt import checkpoint

_SECONDS_BETWEEN_CHECKS = 0.02

_StandIns = dict[int, tuple[np.void, SimpleNamespace]]


class GaveUp(Exception):
    """A plain run is left to compiled code."""


def run(function: FunctionType, arguments: tuple[Any, ...]) -> Any:
    stand_ins: _StandIns = {}
    with np.errstate(all="ignore"):
        result = twin_of(function)(*_with_stand_ins(with_numpy_floats(arguments), stand_ins))
    for record, stand_in in stand_ins.values():
        for name, value in vars(stand_in).items():
            record[name] = value
    return _with_python_numbers(result)


def attempt(
    function: FunctionType, arguments: tuple[Any, ...], spend: Callable[[float], bool]
) -> Any:
    """`run`, while `spend`, which is told of the seconds used, returns True.

    After `GaveUp` the arguments are as they were.
    """
    began = thread_time()
    saved = [(array, array.copy()) for array in arrays_in(arguments) if array.flags.writeable]
    _clock.spend, _clock.counted = spend, began
    try:
        return run(function, arguments)
    # Python's integers still raise where compiled ones do not: at 1 / 0, or at int(nan).
    except (GaveUp, ArithmeticError, ValueError):
        for array, before in saved:
            array[...] = before
        raise GaveUp from None
    finally:
        _clock.spend = None
        spend(thread_time() - _clock.counted)


def watched(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, as a place where a plain run can give up or be interrupted."""

    def check_and_call(*arguments: Any, **named: Any) -> Any:
        if perf_counter() > _clock.next_check:
            _clock.check()
        return function(*arguments, **named)

    return check_and_call


def arrays_in(value: Any) -> Iterator[NDArray[Any]]:
    if isinstance(value, tuple):
        for item in value:
            yield from arrays_in(item)
    elif isinstance(value, np.ndarray):
        yield value


def _with_stand_ins(value: Any, stand_ins: _StandIns) -> Any:
    """Python objects in the place of NumPy's records, which are a hundred times slower to read."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_with_stand_ins(item, stand_ins) for item in value])
    if not isinstance(value, np.void):
        return value
    fields = {name: value[name] for name in value.dtype.names or ()}
    return stand_ins.setdefault(id(value), (value, SimpleNamespace(**fields)))[1]


def _with_python_numbers(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple.__new__(type(result), map(_with_python_numbers, result))
    return result.item() if isinstance(result, np.number | np.bool_) else result


class _Clock(threading.local):
    next_check = 0.0
    counted = 0.0  # the thread's processor time, up to which `spend` has been told
    spend: Callable[[float], bool] | None = None

    def check(self) -> None:
        self.next_check = perf_counter() + _SECONDS_BETWEEN_CHECKS
        checkpoint()
        if self.spend is not None:
            before, self.counted = self.counted, thread_time()
            if not self.spend(self.counted - before):
                raise GaveUp


_clock = _Clock()
