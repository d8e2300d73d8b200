"""The decorators for compiled code, and the choice of when to compile it.

Compiling takes many seconds, far longer than a small problem does in Python. So a kernel is
interpreted, and Numba is not imported, until the work done justifies compiling; and it goes on
being interpreted while another process compiles it. `EGFLOW_COMPILE=always` or `never` overrules
that.

A kernel that may run for long takes a budget of work, and returns `PAUSED` when that is spent.
Python then acts on any signal, and goes on from the same state, with compiled code if that is due.
"""

import inspect
import logging
import os
import sys
import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper, wraps
from typing import TYPE_CHECKING, Any, TypeVar, cast, overload

import numpy as np

from egflow._kernels import background
from egflow._kernels.cache import KernelCache
from egflow._kernels.records import CachedRecord
from egflow._support.arrays import Floats
from egflow._support.interrupt import call_in_thread, checkpoint

if TYPE_CHECKING:
    from egflow._kernels.compiler import CompiledKernel

Function = TypeVar("Function", bound=Callable[..., Any])

# What a kernel returns when its budget is spent. Called again, it goes on from the same state.
PAUSED = -1

# Work is counted in multiplications, of which compiled code or BLAS does about 10⁹ a second. So
# a budget lasts a few hundredths of a second, and a signal waits no longer.
_BUDGET = 5e7
# What one pass of a loop over variables costs beside its multiplications, in the same unit.
_COMPILED_ITERATION, _INTERPRETED_ITERATION = 30, 5_000
# What an interpreted call costs beside the work that it counts itself, and for each number in its
# arguments, over which NumPy makes some passes.
_INTERPRETED_CALL, _INTERPRETED_NUMBER = 100_000, 10
# Compiling starts after so much interpreted work, some two seconds, which neither
# `egflow compare` nor cross-validation on the diabetes data reaches. Once Numba is loaded, compiled
# code has no further cost for this process, and a tenth of a second is enough.
_MAX_INTERPRETED_WORK, _MAX_WORK_BESIDE_COMPILED = 1.5e9, 1e8
# Arguments that hold more numbers than this wait for the compiler: one pass of an interpreted loop
# over them would take seconds, during which a short kernel cannot pause.
_MAX_INTERPRETED_SIZE = 10**6

_default_mode = "auto"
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
        declared = body
        if interpreted is not None:
            in_numpy = interpreted  # which may serve several, so each gets a function of its own
            declared = wraps(body)(lambda *arguments: in_numpy(*arguments))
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
            _backlog.add(resumable, _BUDGET - budget[0])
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
    """Interprets a function until its machine code is due, and from then on calls that."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        package = inspect.unwrap(function).__globals__.get("__package__") or ""
        self.cache = KernelCache(package, f"{function.__module__}.{function.__name__}")
        self.compiled: Callable[..., Any] | None = None
        self.requests: dict[tuple[type, ...], background.Request] = {}  # by types of argument
        self.is_due = False
        self.job: threading.Thread | None = None  # which compiles it in the background
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        if self.compiled is None:
            if not self._should_compile(arguments):
                return self._interpret(arguments)
            self.compiled = call_in_thread(self._hand_to_numba).call
        return self.compiled(arguments)

    def compile_for(self, arguments: tuple[Any, ...]) -> None:
        """Fill the cache for arguments of these types, without a call."""
        self._hand_to_numba().compile_for(arguments)

    def _should_compile(self, arguments: tuple[Any, ...]) -> bool:
        if (mode := _mode()) != "auto":
            return mode == "always"
        if self.is_due and not (self.job and self.job.is_alive()):
            return True
        return self._is_cached or _size(arguments) > _MAX_INTERPRETED_SIZE

    @cached_property
    def _is_cached(self) -> bool:
        # It ignores any OSError, and so would lose the TimeoutError of a signal handler.
        return call_in_thread(self.cache.holds_code)

    def _interpret(self, arguments: tuple[Any, ...]) -> Any:
        if (types := tuple(map(type, arguments))) not in self.requests:
            example = background.without_data(arguments)
            self.requests[types] = self._function.__module__, self._function.__name__, example
        _backlog.add(self, _INTERPRETED_CALL + _INTERPRETED_NUMBER * _size(arguments))
        with np.errstate(all="ignore"):
            return _with_python_numbers(self._function(*_for_interpreter(arguments, {})))

    def _hand_to_numba(self) -> "CompiledKernel":
        from egflow._kernels import compiler

        compiler.register(_unregistered)
        return compiler.CompiledKernel(inspect.unwrap(self._function), self.cache)


class _Backlog:
    """The interpreted work of the kernels that are not yet due to be compiled."""

    def __init__(self) -> None:
        self._work: dict[_Kernel, float] = {}
        self._lock = threading.Lock()

    def add(self, kernel: _Kernel, work: float) -> None:
        if kernel.is_due or _mode() != "auto":
            return
        is_loaded = "egflow._kernels.compiler" in sys.modules
        limit = _MAX_WORK_BESIDE_COMPILED if is_loaded else _MAX_INTERPRETED_WORK
        with self._lock:
            self._work[kernel] = self._work.get(kernel, 0.0) + work
            if sum(self._work.values()) > limit:
                self._compile(sorted(self._work, key=self._work.__getitem__, reverse=True))
                self._work.clear()

    @staticmethod
    def _compile(kernels: list[_Kernel]) -> None:
        """In the background if that is possible; else each at its next call."""
        job = None
        if background.can_start_python() and all(kernel.cache.folder for kernel in kernels):
            job = background.start([each for k in kernels for each in list(k.requests.values())])
            logging.getLogger("egflow").warning(
                "egflow is compiling its solvers in the background; later runs reuse the result."
            )
        for kernel in kernels:
            kernel.job, kernel.is_due = job, True


_backlog = _Backlog()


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
