"""Starting up.

Whole processes, on a copy of the package that has never been compiled.
"""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import egflow
from benchmarks._measure import ONE_THREAD, digits, print_header, print_row, verdict

HELP = ["-m", "egflow", "--help"]
COMPARE = ["-m", "egflow", "compare", "--out", "figure.png"]
DESCEND = ["-c", "import egflow; egflow.elastic_descent(egflow.LeastSquares([[1]], [1]), 0.5)"]


def run():
    print_header("Command", "Seconds", "Target", "Verdict")
    with tempfile.TemporaryDirectory() as writable, tempfile.TemporaryDirectory() as read_only:
        install(Path(writable))
        seconds, compiled = launch(COMPARE, writable)
        met = [
            report(
                "`egflow compare`, first run",
                seconds,
                "says that it compiles; under 30",
                compiled and seconds < 30,
            )
        ]
        seconds, compiled = launch(COMPARE, writable)
        met.append(
            report("`egflow compare`, second run", seconds, "compiles nothing", not compiled)
        )
        seconds = np.median([launch(HELP, writable)[0] for _ in range(7)])
        met.append(report("`egflow --help`", seconds, "under 0.5", seconds < 0.5))

        install(Path(read_only), writable=False)
        seconds, _ = launch(DESCEND, read_only)
        cached = any(Path(read_only).rglob("*.nbi"))
        met.append(report("A descent with nowhere to write", seconds, "works", not cached))
    print()
    return all(met)


def install(folder, writable=True):
    package = folder / "egflow"
    shutil.copytree(
        Path(egflow.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    if not writable:  # a file in the place of each cache folder stops even the superuser
        (folder / "cache").touch()
        for module in package.rglob("__init__.py"):
            module.with_name("__pycache__").touch()


def launch(arguments, folder):
    """The seconds that a process takes, and whether it says that it is compiling."""
    environment = ONE_THREAD | {"PYTHONPATH": folder, "XDG_CACHE_HOME": f"{folder}/cache"}
    environment.pop("NUMBA_CACHE_DIR", None)
    began = time.perf_counter()
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(result.stderr)
    return time.perf_counter() - began, "is compiling" in result.stderr


def report(command, seconds, target, met):
    print_row(command, digits(seconds, 2), target, verdict(met))
    return met
