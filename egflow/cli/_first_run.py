"""Shortening the first run. Numba compiles one function at a time in a process, so use two."""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from numba.core import event


@contextmanager
def descent_compiled_meanwhile(step: float | str) -> Iterator[None]:
    """If the flow turns out to need compiling, have another process put descent in the cache.

    Nothing waits for that process: what it has not finished is compiled here, as usual.
    """
    with ExitStack() as stack:
        if (os.cpu_count() or 1) > 1:
            stack.enter_context(event.install_listener("numba:compile", _Starter(step, stack)))
        yield


class _Starter(event.Listener):
    def __init__(self, step: float | str, stack: ExitStack) -> None:
        self._step, self._stack, self._started = step, stack, False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if self._started or not module.startswith("egflow.flow."):
            return
        self._started = True
        step = "auto" if self._step == "auto" else 0.1
        code = f"import egflow as e; e.elastic_descent(e.LeastSquares([[1]], [1]), 0.5, {step!r})"
        with suppress(OSError):
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", code],
                env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},  # this very egflow
                stdin=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            self._stack.enter_context(process)
            self._stack.callback(process.kill)

    def on_end(self, compilation: Any) -> None:
        pass
