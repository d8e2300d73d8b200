"""Measure egflow beside other libraries, and print Markdown. Exits with 1 on a regression."""

import argparse
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import (
    accuracy,
    automatic_steps,
    criteria,
    cross_validation,
    degrees_of_freedom,
    equal_alpha,
    estimator_checks,
    flow,
    glmnet,
    growth,
    least_risk,
    paths,
    relaxed,
    sensitivity,
    start,
    stopping,
    stress,
    tables,
    threads,
)
from benchmarks._report import PAGE, Report, note, replace_block

# Each takes a `Report` and the options, and has a block of its name in docs/benchmarks.md.
TIMED = {
    "glmnet": glmnet.run,
    "paths": paths.run,
    "cv": cross_validation.run,
    "flow": flow.run,
    "df-cost": sensitivity.run,
    "relax-cost": relaxed.run_cost,
    "threads": threads.run,
    "start": start.run,
    "growth": growth.run,
    "tables": tables.run,
}
# These count errors or processor time, so they need no idle machine.
UNTIMED = {
    "steps": automatic_steps.run,
    "steps-cv": automatic_steps.run_cross_validated,
    "stress": stress.run,
    "df-bias": degrees_of_freedom.run,
    "checks": estimator_checks.run,
    "accuracy": accuracy.run,
    "criteria": criteria.run,
    "equal-alpha": equal_alpha.run,
    "least-risk": least_risk.run,
    "relax": relaxed.run_simulated,
    "relax-real": relaxed.run_real,
    "stopping": stopping.run,
}
BENCHMARKS = TIMED | UNTIMED


def parse_options():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "names",
        nargs="*",
        metavar="NAME",
        help=f"any of {', '.join(TIMED)}, which are the default, and {', '.join(UNTIMED)}",
    )
    parser.add_argument(
        "--write", action="store_true", help="replace their tables in docs/benchmarks.md"
    )
    parser.add_argument(
        "--peers",
        type=Path,
        metavar="PYTHON",
        help="an interpreter that has benchmarks/peers.txt installed; "
        "by default they are installed in .venv-peers at first use",
    )
    parser.add_argument(
        "--against",
        type=Path,
        metavar="DIR",
        help="for start: another checkout, whose first runs must be no faster",
    )
    parser.add_argument(
        "--repeats",
        type=int,
        metavar="N",
        help="for accuracy, criteria, relax, relax-real and stopping: how many splits or draws",
    )
    parser.add_argument(
        "--cache", metavar="DIR", help="for accuracy: keeps the peers' scores between runs"
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    if options.peers and not options.peers.is_file():
        parser.error(f"--peers: {options.peers} is not a file")
    if options.against and not (options.against / "egflow" / "__init__.py").is_file():
        parser.error(f"--against: {options.against} is not a checkout of egflow")
    if options.repeats is not None and (options.repeats < 2 or options.write):
        parser.error("--repeats must be at least 2, and --write needs its default")
    return options


def main():
    options, regressions = parse_options(), []
    for name in options.names or TIMED:
        print(f"## {name}\n", flush=True)
        report, began = Report(), time.perf_counter()
        with threadpool_limits(1):
            BENCHMARKS[name](report, options)
        if options.write and report.lines:  # one that was skipped keeps its table
            page = replace_block(PAGE.read_text(encoding="utf-8"), name, report.lines)
            PAGE.write_text(page, encoding="utf-8")
        regressions += [f"{name}: {regression}" for regression in report.regressions]
        note(f"\n{name} took {time.perf_counter() - began:.0f} s.\n")
    for regression in regressions:
        note(f"Regression in {regression}")
    return 1 if regressions else 0


if __name__ == "__main__":
    sys.exit(main())
