"""The decorators for compiled code, and the choice of when to compile it.

Compiling takes many seconds, far longer than a small problem does in Python. So a kernel is
interpreted, and Numba is not imported, until the work done justifies compiling.
`EGFLOW_COMPILE=always` or `never` overrules that.

A kernel that may run for long takes a budget of work, and returns `PAUSED` when that is spent.
Python then acts on any signal, and goes on from the same state, with compiled code if that is due.
"""

import inspect
import os
from collections import Counter
from collections.abc import Callable
from functools import cached_property, update_wrapper, wraps
from typing import Any, TypeVar, cast, overload

import numpy as np

from egflow._kernels.cache import KernelCache
from egflow._kernels.records import CachedRecord
from egflow._support.arrays import Floats
from egflow._support.interrupt import call_in_thread, checkpoint

Function = TypeVar("Function", bound=Callable[..., Any])

# What a kernel returns when its budget is spent. Called again, it goes on from the same state.
PAUSED = -1

# Work is counted in multiplications, of which compiled code or BLAS does about 10⁹ a second. So
# a budget lasts a few hundredths of a second, and a signal waits no longer.
_BUDGET = 5e7
# What one pass of a loop over variables costs beside its multiplications, in the same unit.
_COMPILED_ITERATION, _INTERPRETED_ITERATION = 30, 5_000
# What an interpreted call costs beside the work that it counts itself.
_INTERPRETED_CALL = 100_000
# The kernels of a package are compiled after so much interpreted work. The `start` benchmark
# fails if cross-validation on the diabetes data reaches it.
_MAX_INTERPRETED_WORK = 4e9
# They are compiled at once for arguments that hold more numbers than this.
_MAX_INTERPRETED_SIZE = 10**6

_default_mode = "auto"
_interpreted_work: Counter[str] = Counter()  # by package
# Jitable functions that Numba has yet to be told of: what callers name, its body, and options.
_unregistered: list[tuple[Callable[..., Any], Callable[..., Any], dict[str, bool]]] = []


def kernel(function: Function) -> Function:
    """A function that Python calls. Compiled, it releases the GIL and is cached on disk.

    It may call only `jitable` functions, and read only what is in its own package and in this one,
    since the cache watches no more. It returns None, a number or a plain tuple of numbers: to
    return an array Numba runs Python code, where a signal would end in `SystemError`.
    """
    return cast(Function, _Kernel(function))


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

    It returns no array, since a caller that counts references would release one too many.
    Python's floats raise where compiled code gives infinity or NaN, and NumPy's do not. So use
    `np.sqrt` rather than `math.sqrt`, and do not divide by the result of `float`.
    """

    def declare(body: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(body)
        def call_interpreted(*arguments: Any) -> Any:
            return cast(Callable[..., Any], interpreted)(*arguments)

        declared = call_interpreted if interpreted else body
        _unregistered.append((declared, body, {"inline": inline, "allocates": allocates}))
        return declared

    return declare if function is None else declare(function)


def run_kernel(resumable: Callable[..., int], *arguments: Any) -> int:
    """Call `resumable(*arguments, budget)` until it returns a status other than `PAUSED`."""
    budget, status = np.empty(1), PAUSED
    while status == PAUSED:
        checkpoint()
        budget[0] = _BUDGET
        status = resumable(*arguments, budget)
        if isinstance(resumable, _Kernel) and resumable.compiled is None:
            _interpreted_work[resumable.package] += int(_BUDGET - budget[0])
    return status


def _spend_interpreted(budget: Floats, n_iterations: float, n_multiplications: float) -> None:
    budget[0] -= n_iterations * _INTERPRETED_ITERATION + n_multiplications


@jitable(inline=True, interpreted=_spend_interpreted)
def spend(budget: Floats, n_iterations: float, n_multiplications: float) -> None:
    """Take work from `budget[0]`, which may turn negative.

    `n_iterations` counts the passes of loops that Python would run itself, and
    `n_multiplications` the arithmetic that it would leave to NumPy.
    """
    budget[0] -= n_iterations * _COMPILED_ITERATION + n_multiplications


def compile_from_now_on() -> None:
    """For a caller that times the solvers. `EGFLOW_COMPILE=never` still holds."""
    global _default_mode
    _default_mode = "always"


class _Kernel:
    """Interprets a function until compiling is due, and from then on calls the compiled one."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.package = inspect.unwrap(function).__globals__.get("__package__") or ""
        self.compiled: Callable[..., Any] | None = None
        self._function = function
        self._cache = KernelCache(self.package, f"{function.__module__}.{function.__name__}")

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled is None:
            if not self._should_compile(arguments):
                return self._interpret(arguments)
            self.compiled = call_in_thread(self._hand_to_numba)
        return self.compiled(arguments)

    def _should_compile(self, arguments: tuple[Any, ...]) -> bool:
        if (mode := _mode()) != "auto":
            return mode == "always"
        return (
            self._is_cached
            or _interpreted_work[self.package] > _MAX_INTERPRETED_WORK
            or _size(arguments) > _MAX_INTERPRETED_SIZE
        )

    @cached_property
    def _is_cached(self) -> bool:
        # It ignores any OSError, and so would lose the TimeoutError of a signal handler.
        return call_in_thread(self._cache.holds_code)

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        _interpreted_work[self.package] += _INTERPRETED_CALL
        with np.errstate(all="ignore"):
            return _with_python_numbers(self._function(*_for_interpreter(arguments, {})))

    def _hand_to_numba(self) -> Callable[..., Any]:
        from egflow._kernels import compiler

        compiler.register(_unregistered)
        return compiler.CompiledKernel(inspect.unwrap(self._function), self._cache).call


def _mode() -> str:
    if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
        return "never"
    mode = os.environ.get("EGFLOW_COMPILE") or "auto"
    if mode not in ("auto", "always", "never"):
        raise ValueError(f"EGFLOW_COMPILE must be always, never or auto, not {mode!r}")
    return _default_mode if mode == "auto" else mode


def _size(value: Any) -> int:
    if isinstance(value, tuple):
        return sum(map(_size, value))
    return value.size if isinstance(value, np.ndarray) else 0


def _for_interpreter(value: Any, records: dict[int, CachedRecord]) -> Any:
    """With NumPy's floats in place of Python's, and one stand-in for each record."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), [_for_interpreter(item, records) for item in value])
    if isinstance(value, np.void):
        return records.setdefault(id(value), CachedRecord(value))
    return np.float64(value) if type(value) is float else value


def _with_python_numbers(result: Any) -> Any:
    if isinstance(result, tuple):
        return tuple(map(_with_python_numbers, result))
    return result.item() if isinstance(result, np.number | np.bool_) else result
