"""Starting up.

Whole processes. A first run is on a copy of the package that has never been compiled, and a later
run is on the package itself, once it has been.
"""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

import egflow
from benchmarks._measure import ONE_THREAD, Ratio, digits, in_turns
from benchmarks._report import note

CHECKOUT = Path(egflow.__file__).resolve().parents[1]


def fit_command(estimator, data):
    imports = f"import egflow; from sklearn.datasets import load_{data}"
    return ["-c", f"{imports}; egflow.{estimator}().fit(*load_{data}(return_X_y=True))"]


COMPARE, LOGISTIC_SEARCH = "`egflow compare`", "Default search on breast cancer"
COMMANDS = {
    COMPARE: ["-m", "egflow", "compare"],
    "Default search on diabetes": fit_command("ElasticGradientRegressorCV", "diabetes"),
    "One logistic path on breast cancer": fit_command("ElasticGradientClassifier", "breast_cancer"),
    LOGISTIC_SEARCH: fit_command("ElasticGradientClassifierCV", "breast_cancer"),
}
# Regression limits for a first run over a later one: the documented figures, and a third more.
MAX_RATIOS = {COMPARE: 1.6, LOGISTIC_SEARCH: 5}
MAX_SLOWDOWN = 1.15  # against another checkout; whole processes vary by about a tenth


def run(report, options):
    report.header("Command", "First run, s", "Later, s")
    for name in COMMANDS:
        measure(report, name, options.against if name in MAX_RATIOS else None)
    seconds = np.median([launch(["-m", "egflow", "--help"], CHECKOUT) for _ in range(5)])
    report.sentence(f"`egflow --help` takes {digits(seconds, 2)} s.")


def measure(report, name, other_checkout):
    arguments = COMMANDS[name]
    launch(arguments, CHECKOUT, EGFLOW_COMPILE="always")
    timers = [partial(launch, arguments, CHECKOUT), partial(first_run, arguments, CHECKOUT)]
    if other_checkout:
        timers.append(partial(first_run, arguments, other_checkout))
    later, first, *other = in_turns(*timers, budget=20, least=1, most=3)

    report.row(name, *(digits(np.median(seconds), 2) for seconds in (first, later)))
    ratio = Ratio.of(first, later).median
    report.require(
        ratio <= MAX_RATIOS.get(name, np.inf), f"{name}: a first run takes {ratio:.1f} later ones"
    )
    if other_checkout:
        slowdown = Ratio.of(first, other[0])
        note(f"{other_checkout} takes {np.median(other):.1f} s; this checkout {slowdown} of that.")
        report.require(
            slowdown.median <= MAX_SLOWDOWN, f"{name} is slower than in {other_checkout}"
        )


def first_run(arguments, checkout):
    with tempfile.TemporaryDirectory() as folder:
        without_caches = shutil.ignore_patterns("__pycache__")
        shutil.copytree(checkout / "egflow", Path(folder, "egflow"), ignore=without_caches)
        return launch(arguments, folder, NUMBA_CACHE_DIR="", XDG_CACHE_HOME=f"{folder}/cache")


def launch(arguments, package_folder, **settings):
    """The seconds that a process takes. It runs in an empty folder, where it may write."""
    defaults = {"PYTHONPATH": os.fspath(package_folder), "EGFLOW_COMPILE": "auto"}
    command, environment = [sys.executable, *arguments], ONE_THREAD | defaults | settings
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE, text=True, process_group=0,
        )  # fmt: skip
        errors = process.communicate()[1]
        seconds = time.perf_counter() - began
        with suppress(ProcessLookupError):  # a compiler left running would slow the next one
            os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        sys.exit(errors)
    return seconds
