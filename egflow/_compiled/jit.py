"""The one way in which egflow compiles a function."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache, update_wrapper, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import cgutils, event
from numba.extending import intrinsic, overload, register_jitable

from egflow._support.interrupt import checkpoint, is_held, uninterrupted

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. Full fastmath would also assume away NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_INNER_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile at the first call, without the GIL, and cache on disk where that is possible.

    Ctrl-C waits until the kernel returns, so one that may run for long must call `checkpoint`.
    """
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return _plain(function)
    # Numba watches only the kernel's own file, and would load stale code after a change to what
    # the kernel calls. It names the cache after the function, so a digest in the name mends that.
    name = function.__qualname__
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, _Kernel(numba.njit(cache=True, **_OPTIONS)(function)))
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(Function, _Kernel(numba.njit(**_OPTIONS)(function)))
    finally:
        function.__qualname__ = name


def subroutine(function: Function) -> Function:
    """Compile a part of a kernel. From Python it runs uncompiled, which saves compile time."""
    return register_jitable(**_OPTIONS)(function)


def inner(function: Function) -> Function:
    """Compile a part of a kernel that allocates nothing. From Python it runs uncompiled.

    It counts no references, so that even the innermost loops can pass tuples of arrays for free.
    """
    return _part(function, forceinline=False)


def inlined(function: Function) -> Function:
    """Like `inner`, but always inlined, so that a loop that calls it can still vectorise."""
    return _part(function, forceinline=True)


def _part(function: Function, forceinline: bool) -> Function:
    """The function itself, which compiled callers take for its dispatcher."""
    if not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        dispatcher = numba.njit(**_INNER_OPTIONS, forceinline=forceinline)(function)
        vars(function).update(dispatcher=dispatcher, _numba_type_=numba.typeof(dispatcher))
    return function


def _plain(function: Function) -> Function:
    """As in compiled code, overflow and division by zero give infinity or NaN without a word."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*map(_with_numpy_floats, arguments))

    return cast(Function, run)


def _with_numpy_floats(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(_with_numpy_floats, value))
    return np.float64(value) if type(value) is float else value


class _Kernel:
    """Numba's dispatcher, shielded from Ctrl-C. Compiled callers see only the dispatcher."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        update_wrapper(self, dispatcher, updated=())

    def __call__(self, *arguments: Any) -> Any:
        if is_held():
            return self._dispatcher(*arguments)
        return uninterrupted(self._dispatcher, *arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._dispatcher, name)


@intrinsic
def _call_checkpoint(typing_context: Any) -> Any:
    """Take the GIL, call Python's `checkpoint`, and pass on what it raises."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        # By name, since an address would not survive the cache. Of a loaded module, this lookup
        # runs no Python code, and so cannot fail.
        name = context.insert_const_string(builder.module, checkpoint.__module__)
        lookup = ir.FunctionType(python.pyobj, [python.cstring])
        find = cgutils.get_or_insert_function(builder.module, lookup, "PyImport_AddModule")
        result = python.call_method(builder.call(find, [name]), checkpoint.__name__)
        python.decref(result)
        python.gil_release(gil)
        with builder.if_then(cgutils.is_null(builder, result), likely=False):
            context.call_conv.return_exc(builder)
        return context.get_dummy_value()

    return numba.none(), generate


@overload(checkpoint, jit_options=cast(Any, _INNER_OPTIONS))
def _compiled_checkpoint() -> Callable[[], None]:
    return lambda: _call_checkpoint()  # type: ignore[call-arg]


@cache
def _digest(folder: Path) -> str:
    sources = [*sorted(Path(__file__).parent.glob("*.py")), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:10]


class _CompilationNotice(event.Listener):
    """Explains the wait, once. Numba sends no event for what it loads from its cache."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("egflow.") and not self.given:
            self.given = True
            logging.getLogger("egflow").warning(
                "egflow is compiling its solvers for this machine; later runs reuse the result."
            )

    def on_end(self, compilation: Any) -> None:
        pass


class _CompilerCheckpoints(event.Listener):
    """Lets Ctrl-C through between the compiler's passes, where it leaves nothing half done."""

    def on_start(self, compiler_pass: Any) -> None:
        checkpoint()

    def on_end(self, compiler_pass: Any) -> None:
        pass


event.register("numba:compile", _CompilationNotice())
event.register("numba:run_pass", _CompilerCheckpoints())
