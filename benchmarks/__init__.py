"""egflow's speed, memory and accuracy beside its peers'. Run `python -m benchmarks --help`."""
