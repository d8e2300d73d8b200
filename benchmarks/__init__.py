"""egflow's speed, memory and accuracy beside its peers'. Run `python -m benchmarks --help`."""

import os

os.environ.setdefault("EGFLOW_COMPILE", "always")  # only `start` measures anything else
