"""The one way in which egflow compiles a function."""

import hashlib
import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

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
    """Compile at the first call, without the GIL, and cache on disk where that is possible."""
    # Numba watches only the kernel's own file, and would load stale code after a change to what
    # the kernel calls. It names the cache after the function, so a digest in the name mends that.
    name = function.__qualname__
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename).parent)
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither the package nor the user's cache folder is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        function.__qualname__ = name


def subroutine(function: Function) -> Function:
    """Compile a part of a kernel. From Python it runs uncompiled, which saves compile time."""
    return register_jitable(**_OPTIONS)(function)


def inner(function: Function) -> Function:
    """Compile a part of a kernel that allocates nothing. Python must not call it.

    It counts no references, so that even the innermost loops can pass tuples of arrays for free.
    """
    return cast(Function, numba.njit(**_INNER_OPTIONS, forceinline=False)(function))


def inlined(function: Function) -> Function:
    """Like `inner`, but always inlined, so that a loop that calls it can still vectorise."""
    return cast(Function, numba.njit(**_INNER_OPTIONS, forceinline=True)(function))


@cache
def _digest(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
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


event.register("numba:compile", _CompilationNotice())
