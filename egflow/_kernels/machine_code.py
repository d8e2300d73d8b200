"""Everything that touches Numba. Imported only when a kernel is to be compiled or loaded."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, cast

import numba
from llvmlite import ir  # type: ignore[import-untyped]
from numba.core import caching, cgutils, event
from numba.extending import intrinsic, overload, register_jitable

from egflow._kernels.cache import Cache
from egflow._support.interrupt import checkpoint

# Reordering sums lets loops vectorise. Full fastmath would also assume away NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}
_INNER_OPTIONS: dict[str, Any] = {**_OPTIONS, "no_cpython_wrapper": True, "_nrt": False}

_declaring = threading.Lock()


def declare_parts(parts: list[tuple[Callable[..., Any], str]]) -> None:
    """Let compiled code call these plain functions, each of the given kind. Empties the list."""
    with _declaring:
        while parts:
            function, kind = parts.pop()
            if kind == "subroutine":
                register_jitable(**_OPTIONS)(function)
            else:
                part: Any = numba.njit(**_INNER_OPTIONS, forceinline=kind == "inlined")(function)
                # The type refers to its dispatcher only weakly.
                vars(function).update(dispatcher=part, _numba_type_=part._numba_type_)


def dispatcher_of(function: FunctionType, cache: Cache) -> Any:
    """Numba's callable, which compiles or loads `function` at its first call."""
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    if folder := cache.folder_of(function):
        dispatcher._cache = _cache_in(folder, cache.digest)(function)
    return dispatcher


def _cache_in(folder: Path, digest: str) -> Any:
    """Numba's kind of cache, in a folder of our choice. Its own choice needs sources on disk."""

    class Locator(caching._CacheLocator):
        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> str:
            return digest

        def get_disambiguator(self) -> str:
            return "kernel"

        @classmethod
        def from_function(cls, py_func: Any, py_file: Any) -> "Locator":
            return cls()

    class Storage(caching.CompileResultCacheImpl):
        _locator_classes: Any = (Locator,)

    class KernelCache(caching.FunctionCache):
        _impl_class = Storage

        def save_overload(self, sig: Any, data: Any) -> None:
            with suppress(OSError):  # a full disk, or a newer version has just removed the folder
                caching.FunctionCache.save_overload(self, sig, data)

    return KernelCache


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
