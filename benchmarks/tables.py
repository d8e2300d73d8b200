"""Reading tables: refusing those past the limit, wide ones against pandas, and growth."""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks._measure import ONE_THREAD, Ratio, digits, in_turns, timer
from egflow.tables import read_table

# The kernel's count for a child process starts at its parent's, so the child reports its own.
PEAK = "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
GROWTH = f"""
import sys, time, egflow.tables
egflow.tables.read_table(sys.argv[1], "y")
{PEAK}
began = time.perf_counter()
egflow.tables.read_table(sys.argv[2], "y")
print(time.perf_counter() - began)
{PEAK}
"""


def run(report, options):
    """Each part yields its cases, with what they are set against, the ratio, and its limit."""
    report.header("Case", "Against", "Ratio")
    with tempfile.TemporaryDirectory() as folder:
        for part in (against_pandas, refusals, growth):
            for case, against, ratio, limit in part(Path(folder)):
                report.row(case, against, digits(ratio, 2))
                report.require(ratio <= limit, f"{case}: the ratio is over {limit}")


def write(path, n, p, spelling="%.6f", target=None):
    """Normal numbers; after 100 rows they repeat, which spares only the writing."""
    values = np.random.default_rng(0).normal(size=(min(n, 100, 2_000_000 // p), p + 1))
    form = ",".join([spelling] * p)
    rows = [
        f"{target[i % 2] if target else round(row[0], 4)},{form % tuple(row[1:])}\n"
        for i, row in enumerate(values.tolist())
    ]
    with path.open("w") as file:
        file.write(",".join(["y", *(f"x{j}" for j in range(p))]) + "\n")
        for _ in range(n // len(rows)):
            file.writelines(rows)
    return path


def against_pandas(folder):
    for n, spelling, what in [(100, "%.6f", ""), (500, "%.6f", ""), (500, "%d", ", integers")]:
        path = write(folder / "table.csv", n, 20_000, spelling)
        readers = partial(read_table, path, "y"), partial(pd.read_csv, path)
        ratio = Ratio.of(*in_turns(*map(timer, readers), budget=0)).median
        yield f"Reading {n} × 20,000{what}", "`pandas.read_csv`", ratio, 2


def refusal(path, words, *flags):
    command = [sys.executable, "-m", "egflow", "fit", str(path), "--target", "y", *flags]
    began = time.perf_counter()
    done = subprocess.run(command, env=ONE_THREAD, capture_output=True, text=True, check=False)
    if words not in done.stderr:
        raise RuntimeError(f"{path} was not refused as expected: {done.stderr}")
    return time.perf_counter() - began


def refusals(folder):
    def parquet():
        zeros = pa.array(np.zeros(700_000, np.int8))
        pq.write_table(pa.table({"y": zeros} | {f"x{j}": zeros for j in range(100)}), path)

    path = folder / "large"
    cases = {
        "3,500,000 × 20, Poisson": (lambda: write(path, 3_500_000, 20, "%d"), "poisson"),
        "3,500,000 × 20, text target": (lambda: write(path, 3_500_000, 20, "%d", "ab"), None),
        "3,500 × 20,000": (lambda: write(path, 3500, 20_000, "%d"), None),
        "700,000 × 100, Parquet, Poisson": (parquet, "poisson"),
    }
    for case, (make, family) in cases.items():
        make()
        large = partial(refusal, path, "held in memory", *(["--family", family] if family else []))
        missing = partial(refusal, folder / "missing.csv", "no such file")
        ratio = Ratio.of(*in_turns(large, missing, budget=0)).median
        yield f"Refusing {case}", "a missing file", ratio, 3


def growth(folder):
    def cost(n, p):
        paths = write(folder / "tiny.csv", 10, 200), write(folder / "table.csv", n, p)
        command = [sys.executable, "-c", GROWTH, *map(str, paths)]
        before, seconds, after = map(
            float, subprocess.check_output(command, env=ONE_THREAD).split()
        )
        return np.array([seconds, after - before])

    base = cost(500, 2000)
    for case, shape in {"5,000 × 2,000": (5000, 2000), "500 × 20,000": (500, 20_000)}.items():
        for what, ratio in zip(["Time", "Added memory"], cost(*shape) / base, strict=True):
            yield f"{what} at {case}", "500 × 2,000", ratio, 15
