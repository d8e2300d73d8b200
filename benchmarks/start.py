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
from benchmarks._measure import (
    ONE_THREAD,
    Ratio,
    digits,
    in_turns,
    print_header,
    print_row,
    verdict,
)

HELP = ["-m", "egflow", "--help"]
COMPARE = ["-m", "egflow", "compare", "--out", "figure.png"]
DESCEND = ["-c", "import egflow; egflow.elastic_descent(egflow.LeastSquares([[1]], [1]), 0.5)"]
CROSS_VALIDATE = [
    "-c",
    "import egflow; from sklearn.datasets import load_diabetes; "
    "egflow.ElasticGradientRegressorCV().fit(*load_diabetes(return_X_y=True))",
]
CLASSIFY = (
    "import egflow; from sklearn.datasets import load_breast_cancer; "
    "egflow.{}.fit(*load_breast_cancer(return_X_y=True))"
)
FIRST_RUNS = {
    "`egflow compare`": (COMPARE, 1.5),
    "Import, and cross-validation on diabetes": (CROSS_VALIDATE, 2.5),
    **{
        f"Import, and {name} on breast cancer": (["-c", CLASSIFY.format(estimator)], 3)
        for name, estimator in [
            ("one logistic path", "ElasticGradientClassifier()"),
            ("cross-validation of one α", "ElasticGradientClassifierCV([0.5])"),
            ("cross-validation of nine", "ElasticGradientClassifierCV()"),
        ]
    },
}


def run():
    with tempfile.TemporaryDirectory() as folder:
        print_header("Command", "First, s", "Later, s", "Ratio", "At most", "Verdict")
        later = install(Path(folder, "later"))
        met = [first_against_later(name, later) for name in FIRST_RUNS]
        print()
        print_header("Command", "Seconds", "Target", "Verdict")
        seconds = np.median([launch(HELP, later) for _ in range(7)])
        met.append(report("`egflow --help`", seconds, "under 0.5", seconds < 0.5))
        read_only = install(Path(folder, "read-only"), writable=False)
        seconds = launch(DESCEND, read_only, EGFLOW_COMPILE="always")
        cached = any(read_only.rglob("*.nbi"))
        met.append(report("A compiled descent with nowhere to write", seconds, "works", not cached))
    print()
    return all(met)


def first_against_later(name, compiled_copy):
    arguments, target = FIRST_RUNS[name]
    launch(arguments, compiled_copy, EGFLOW_COMPILE="always")

    def first_run():
        with tempfile.TemporaryDirectory() as folder:
            return launch(arguments, install(Path(folder)))

    first, later = in_turns(first_run, lambda: launch(arguments, compiled_copy))
    ratio = Ratio.of(first, later)
    seconds = [digits(np.median(runs), 2) for runs in (first, later)]
    print_row(name, *seconds, ratio, target, verdict(ratio.median <= target))
    return ratio.median <= target


def install(folder, writable=True):
    package = folder / "egflow"
    shutil.copytree(
        Path(egflow.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    if not writable:  # a file in the place of each cache folder stops even the superuser
        (folder / "cache").touch()
        for module in package.rglob("__init__.py"):
            module.with_name("__pycache__").touch()
    return folder


def launch(arguments, folder, **settings):
    """The seconds that a process takes."""
    environment = ONE_THREAD | {"PYTHONPATH": folder, "XDG_CACHE_HOME": f"{folder}/cache"}
    environment |= {"NUMBA_CACHE_DIR": "", "EGFLOW_COMPILE": "auto"} | settings
    began = time.perf_counter()
    result = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )
    if result.returncode:
        sys.exit(result.stderr)
    return time.perf_counter() - began


def report(command, seconds, target, met):
    print_row(command, digits(seconds, 2), target, verdict(met))
    return met
