"""The decorators for compiled code, and the choice of when to compile it.

Compiling takes many seconds, far longer than a small problem does in plain Python. So a kernel
runs uncompiled until the work done justifies compiling, and Numba is not imported before then.
`EGFLOW_COMPILE=always` or `never` overrules that.
"""

import os
from collections.abc import Callable
from functools import cache, cached_property, update_wrapper
from types import FunctionType
from typing import Any, TypeVar, cast, overload

import numpy as np

from egflow._kernels import plain, twins
from egflow._kernels.cache import Cache
from egflow._support.interrupt import checkpoint, is_held, uninterrupted

Function = TypeVar("Function", bound=Callable[..., Any])

# Seconds of plain Python, in the kernels of one package. One process compiles after so many.
_PATIENCE = 6
# Loading compiled code takes about so many, and so they are never wasted.
_PRICE_OF_LOADING = 1
# Once earlier processes have together wasted so many, compiling would have cost no more.
_PRICE_OF_COMPILING = 15
# Arguments with more numbers than this mean a large problem, which is compiled for at once.
_MOST_NUMBERS = 10**6

# What a kernel returns when its budget is spent. Called again, it goes on from the same state.
PAUSED = -1
# In multiplications: a few hundredths of a second.
_BUDGET = 5e7

_default_mode = "auto"
_undeclared_parts: list[tuple[Callable[..., Any], str]] = []


def kernel(function: Function) -> Function:
    """A function that Python calls. Compiled, it releases the GIL and is cached on disk.

    It may call and read only what is in its own package and in this one, since the cache watches
    no more. It may change nothing but its arguments, because a plain run can be undone and repeated
    compiled. Ctrl-C waits until it returns, so one that may run for long must call `checkpoint`.
    """
    return cast(Function, _Kernel(cast(FunctionType, function)))


@overload
def jitable(function: Function, /) -> Function: ...
@overload
def jitable(
    *, inline: bool = False, allocates: bool = False, interpreted: Callable[..., Any] | None = None
) -> Callable[[Function], Function]: ...
def jitable(
    function: Any = None,
    /,
    *,
    inline: bool = False,
    allocates: bool = False,
    interpreted: Callable[..., Any] | None = None,
) -> Any:
    """A function that kernels may call. Called from Python, it runs interpreted.

    Unless it `allocates`, it counts no references, so that inner loops pass tuples of arrays for
    free. `inline` lets a loop that calls it vectorise. `interpreted` is a body in NumPy, which
    takes the place of a loop that would be too slow in Python.
    """

    def declare(function: Function) -> Function:
        _part(function, "subroutine" if allocates else "inlined" if inline else "inner")
        if interpreted is not None:
            twins.declare(function, interpreted)
        return function

    return declare if function is None else declare(function)


def run_kernel(resumable: Callable[..., int], *arguments: Any) -> int:
    """Call `resumable(*arguments, budget)` until it returns a status other than `PAUSED`."""
    while (status := resumable(*arguments, np.array([_BUDGET]))) == PAUSED:
        checkpoint()
    return status


def plainly_instead_of(part: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give one of the innermost loops a body in NumPy, which uncompiled kernels call instead."""

    def declare(function: Function) -> Function:
        twins.declare(part, function)
        return function

    return declare


def compile_from_now_on() -> None:
    """For a caller that times the solvers. `EGFLOW_COMPILE=never` still holds."""
    global _default_mode
    _default_mode = "always"


def _part(function: Function, kind: str) -> Function:
    _undeclared_parts.append((function, kind))
    twins.declare(function, function, None if kind == "inlined" else plain.watched)
    return function


def _mode() -> str:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "never"
    mode = os.environ.get("EGFLOW_COMPILE") or "auto"
    if mode not in ("auto", "always", "never"):
        raise ValueError(f"EGFLOW_COMPILE must be always, never or auto, not {mode!r}")
    return _default_mode if mode == "auto" else mode


class _Kernel:
    """Runs a function plainly or compiled, shielded from Ctrl-C."""

    def __init__(self, function: FunctionType) -> None:
        update_wrapper(self, function)
        twins.declare(self, function, plain.watched)
        self._function = function
        self._account = _account_of(function.__globals__.get("__package__"))
        self._run: Callable[..., Any] = self._choose_and_run

    def __call__(self, *arguments: Any) -> Any:
        if is_held():
            return self._run(*arguments)
        return uninterrupted(self._run, *arguments)

    @cached_property
    def dispatcher(self) -> Any:
        from egflow._kernels import machine_code

        checkpoint()
        machine_code.declare_parts(_undeclared_parts)
        return machine_code.dispatcher_of(self._function, self._account.cache)

    @property
    def _numba_type_(self) -> Any:
        """What a compiled caller takes this object for."""
        return self.dispatcher._numba_type_

    def _choose_and_run(self, *arguments: Any) -> Any:
        mode = _mode()
        if mode == "never":
            return plain.run(self._function, arguments)
        if mode == "auto" and not self._is_worth_compiling(arguments):
            try:
                return plain.attempt(self._function, arguments, self._account.spend)
            except plain.GaveUp:
                pass
        self._run = self.dispatcher
        return self._run(*arguments)

    def _is_worth_compiling(self, arguments: tuple[Any, ...]) -> bool:
        if self._account.is_spent or self._is_cached:
            return True
        return sum(array.size for array in plain.arrays_in(arguments)) > _MOST_NUMBERS

    @cached_property
    def _is_cached(self) -> bool:
        return self._account.cache.holds(self._function)


class _Account:
    """The time that the kernels of one package have spent in plain Python."""

    def __init__(self, package: str | None) -> None:
        self.cache = Cache(package)
        self._seconds, self._noted = 0.0, _PRICE_OF_LOADING

    @property
    def is_spent(self) -> bool:
        return self._seconds >= _PATIENCE or self._wasted_before >= _PRICE_OF_COMPILING

    def spend(self, seconds: float) -> bool:
        """Add to the time, and say whether to go on."""
        self._seconds += seconds
        if self._seconds >= self._noted + 1:
            self._noted += 1
            self.cache.note_wasted_second()
        return not self.is_spent

    @cached_property
    def _wasted_before(self) -> int:
        return self.cache.wasted_seconds()


_account_of = cache(_Account)
