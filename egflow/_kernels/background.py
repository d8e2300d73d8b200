"""Compiling in another process, while this one goes on with interpreted kernels.

A thread would not do, since Numba's compiler holds the GIL for much of its time. The process writes
the cache, from which this one then loads. It finishes even if this one ends first, so that the next
run finds the code.
"""

import os
import pickle
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from egflow._support.interrupt import uninterrupted

# A kernel's module and name, and arguments of the types to compile it for.
Request = tuple[str, str, tuple[Any, ...]]


def without_data(value: Any) -> Any:
    """A value of the same Numba type, whose arrays are empty."""
    if isinstance(value, tuple):
        return tuple.__new__(type(value), map(without_data, value))
    if isinstance(value, np.ndarray):
        empty = np.empty((0,) * value.ndim, value.dtype)
        empty.flags.writeable = value.flags.writeable
        return empty
    return value


def can_start_python() -> bool:
    """In a frozen or embedded application, `sys.executable` is that application."""
    return Path(sys.executable or "").name.lower().startswith("python")


def start(requests: list[Request]) -> threading.Thread:
    """Returns a thread that lives as long as the process. That may fail, and cache nothing."""
    thread = threading.Thread(target=_run, args=[requests], name="egflow compiler", daemon=True)
    uninterrupted(thread.start)
    return thread


def _run(requests: list[Request]) -> None:
    command = [sys.executable, "-Pc", f"import {__name__} as module; module.main()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with suppress(OSError, pickle.PicklingError), tempfile.TemporaryFile() as file:
        pickle.dump(requests, file, protocol=5)  # the first to keep an array read-only
        file.seek(0)
        # It must hold no pipe of ours open, or whoever reads that would wait for it.
        quiet = subprocess.DEVNULL
        subprocess.run(command, stdin=file, stdout=quiet, stderr=quiet, env=environment)


def main() -> None:
    if hasattr(os, "nice"):
        os.nice(10)  # on one core, the user's own work comes first
    for module, name, arguments in pickle.load(sys.stdin.buffer):
        getattr(import_module(module), name).compile_for(arguments)
