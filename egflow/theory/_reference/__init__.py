"""Flows that share no code with the solvers, on purpose."""
