"""Measure egflow against its speed targets, and print Markdown. Exits 1 if one is missed."""

import argparse
import sys
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import (
    automatic_steps,
    cross_validation,
    estimator_checks,
    flow,
    glmnet,
    growth,
    paths,
    start,
    tables,
    threads,
)

BENCHMARKS = {
    "glmnet": glmnet,
    "paths": paths,
    "steps": automatic_steps,
    "cv": cross_validation,
    "flow": flow,
    "growth": growth,
    "start": start,
    "threads": threads,
    "checks": estimator_checks,
    "tables": tables,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}")
    parser.add_argument(
        "--peers",
        type=Path,
        metavar="PYTHON",
        help="an interpreter that has benchmarks/peers.txt installed; "
        "by default they are installed in .venv-peers at first use",
    )
    options = parser.parse_args()
    if unknown := set(options.names) - set(BENCHMARKS):
        parser.error(f"no benchmark is called {', '.join(sorted(unknown))}")
    if options.peers and not options.peers.is_file():
        parser.error(f"--peers: {options.peers} is not a file")

    missed, began = [], time.perf_counter()
    for name in options.names or BENCHMARKS:
        print(f"## {BENCHMARKS[name].__doc__.splitlines()[0].rstrip('.')}\n", flush=True)
        with threadpool_limits(1):
            run = BENCHMARKS[name].run
            met = run(options.peers) if name in ("glmnet", "paths") else run()
        missed += [] if met else [name]
    outcome = f"Missed: {', '.join(missed)}" if missed else "No target was missed"
    print(f"{outcome}. The run took {time.perf_counter() - began:.0f} s.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
