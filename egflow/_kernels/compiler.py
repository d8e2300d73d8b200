"""Everything that touches Numba. Imported only when a kernel is to be compiled or loaded.

Numba loads and compiles in a thread of its own, while the caller waits. An exception from a signal
handler then reaches the caller at once and unchanged. Within Numba it would wait for LLVM, and
could be lost in a callback or be reported as a typing error.
"""

import logging
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import overload

from egflow._kernels.cache import KernelCache
from egflow._support.interrupt import call_in_thread, checkpoint

# Reordering sums lets loops vectorise. Full fastmath would also assume away NaN and infinity.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}

_lock = threading.Lock()


def register(jitables: list[tuple[Any, Any, dict[str, bool]]]) -> None:
    """Tell Numba of these jitable functions, and empty the list."""
    with _lock:
        while jitables:
            declared, body, options = jitables.pop()
            _register(declared, body, **options)


def _register(declared: Any, body: Any, inline: bool, allocates: bool) -> None:
    # As `register_jitable` does, whose docstring shows `_nrt`, but with a body of our choice.
    options: Any = {**_OPTIONS, "_nrt": allocates, "forceinline": inline}
    overload(declared, jit_options=options, strict=False)(lambda *arguments, **named: body)


class CompiledKernel:
    """A kernel's machine code, for each combination of argument types that it meets."""

    def __init__(self, function: Callable[..., Any], cache: KernelCache) -> None:
        self._function, self._cache = function, cache
        self._dispatcher = _cached(function, cache.folder) or _uncached(function)

    def call(self, arguments: tuple[Any, ...]) -> Any:
        try:
            _this_thread.is_calling = True
            return self._dispatcher(*arguments)
        except _NoMachineCode:
            pass
        finally:
            _this_thread.is_calling = False
        return call_in_thread(self._compile_and_call, arguments)

    def compile_for(self, arguments: tuple[Any, ...]) -> None:
        with self._cache.verified():
            self._dispatcher.compile(tuple(map(numba.typeof, arguments)))

    def _compile_and_call(self, arguments: tuple[Any, ...]) -> Any:
        with _lock:
            checkpoint()
            try:
                with self._cache.verified():
                    return self._dispatcher(*arguments)
            except OSError:  # from the cache, and so before the call: a full disk, for example
                self._dispatcher = _uncached(self._function)
                return self._dispatcher(*arguments)


def _uncached(function: Callable[..., Any]) -> Any:
    return numba.njit(**_OPTIONS)(function)


def _cached(function: Callable[..., Any], folder: Path | None) -> Any:
    """A dispatcher that keeps its code in `folder`, or None if Numba will not do that."""
    if folder is None:
        return None
    config: Any = numba.config
    with _lock:
        # Numba reads this setting, which is NUMBA_CACHE_DIR, when it decorates a function.
        users_choice, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher: Any = numba.njit(**_OPTIONS, cache=True)(function)
        except (RuntimeError, OSError):  # there is no source file
            return None
        finally:
            config.CACHE_DIR = users_choice
    # For sources in a zip file it chooses another folder, where stale code would go unnoticed.
    return dispatcher if Path(dispatcher.stats.cache_path).is_relative_to(folder) else None


class _NoMachineCode(Exception):
    """A kernel has yet to be loaded or compiled for these types of argument."""


class _ThreadState(threading.local):
    is_calling = False


_this_thread = _ThreadState()


class _OnStart(event.Listener):
    def __init__(self, action: Callable[[Any], None]) -> None:
        self._action = action

    def on_start(self, started: Any) -> None:
        self._action(started)

    def on_end(self, ended: Any) -> None:
        pass


def _refuse_in_callers_thread(started: Any) -> None:
    """Numba takes its compiler's lock before it loads or compiles anything."""
    if _this_thread.is_calling:
        raise _NoMachineCode


_is_announced = False


def _announce(compilation: Any) -> None:
    """Explain the wait, once. Numba sends no such event for what it loads from the cache."""
    global _is_announced
    module = compilation.data["dispatcher"].py_func.__module__ or ""
    if module.startswith("egflow.") and not _is_announced:
        _is_announced = True
        logging.getLogger("egflow").warning(
            "egflow is compiling its solvers for this machine; later runs reuse the result."
        )


event.register("numba:compiler_lock", _OnStart(_refuse_in_callers_thread))
event.register("numba:compile", _OnStart(_announce))
# Once its caller has gone, the compiler stops between two passes, where nothing is half done.
event.register("numba:run_pass", _OnStart(lambda started: checkpoint()))
