"""How many digits the double-precision flow has: ``python -m egflow.derivations.precision``.

This is a measurement against `egflow.theory.precise_flow`, not a derivation.
"""

from typing import NamedTuple

import numpy as np
from sklearn.datasets import load_diabetes

from egflow import LeastSquares, elastic_flow, theory


class Errors(NamedTuple):
    """`knots` is relative to each knot, and `coefs` to the largest coefficient at each knot."""

    extra_knots: int
    knots: float
    coefs: float


def errors(problem: LeastSquares, alpha: float) -> Errors:
    path, reference = elastic_flow(problem, alpha), theory.precise_flow(problem, alpha, digits=20)
    times, coefs = np.array(reference.times[1:], dtype=float), reference.coefs[1:].astype(float)
    return Errors(
        extra_knots=len(path.times) - len(reference.times),
        knots=float(np.abs(path.times[:, None] / times - 1).min(axis=0).max()),
        coefs=float(np.max(np.abs(path(times) - coefs).max(axis=1) / np.abs(coefs).max(axis=1))),
    )


def conditioned_problem(condition: float, seed: int) -> LeastSquares:
    """Six variables, with eigenvalues from 1 down to 1/`condition` and y in every direction."""
    rng = np.random.default_rng(seed)
    rotation = np.linalg.qr(rng.standard_normal((6, 6))).Q
    X = np.sqrt(6 * np.geomspace(1, 1 / condition, 6))[:, None] * rotation
    return LeastSquares(X, 10 * rng.standard_normal(6))


def main() -> None:
    diabetes = LeastSquares.standardized(*load_diabetes(return_X_y=True))
    print(f"{'problem':<20}{'extra knots':>12}{'knots':>10}{'coefs':>10}")
    _print_worst("diabetes", [errors(diabetes, alpha) for alpha in (0, 0.3, 0.5, 0.7, 1)])
    for exponent in range(2, 13, 2):
        problems = [conditioned_problem(10.0**exponent, seed) for seed in range(5)]
        found = [errors(problem, alpha) for problem in problems for alpha in (0.5, 1)]
        _print_worst(f"condition 1e{exponent}", found)


def _print_worst(label: str, found: list[Errors]) -> None:
    extra, knots, coefs = np.abs(found).max(axis=0)
    print(f"{label:<20}{extra:>12.0f}{knots:>10.0e}{coefs:>10.0e}", flush=True)


if __name__ == "__main__":
    main()
