"""Conjectures of one's own, tried on the cases of `egflow verify` and on a family of problems."""

import numpy as np

from egflow import theory


def twice_the_bound_is_safe(gradient, alpha, cov, largest_eigenvalue):
    """Could Proposition 1 allow steps twice as long? The margin is the loss's relative fall."""
    large = np.abs(gradient) >= alpha * np.abs(gradient).max()
    direction = large * (alpha * np.sign(gradient) + (1 - alpha) * gradient)
    move = 2 * theory.step_bound(gradient, alpha, largest_eigenvalue) * direction
    return 1 - (move @ cov @ move / 2) / (gradient @ move)


def the_loss_never_rises(gradient, path, t):
    velocity = path.velocity(t)
    return -(gradient @ velocity) / (np.linalg.norm(gradient) * np.linalg.norm(velocity))


def no_coefficient_shrinks(path, t, coefs, alpha):
    if not 0 < alpha < 1:
        return None  # outside the claim's assumptions
    return coefs * path.velocity(t) >= 0


for claim in (twice_the_bound_is_safe, the_loss_never_rises, no_coefficient_shrinks):
    report = theory.try_claim(claim)  # add your own LeastSquares problem as the second argument
    print(report)
    if report.counterexample:
        print("  there it returns:", claim(**report.counterexample))


def equicorrelated(rng, p):
    return np.where(np.eye(p), 1, rng.uniform(0, 0.9)), rng.normal(size=p)


report = theory.try_claim(no_coefficient_shrinks, generator=equicorrelated, sizes=[2, 3], budget=50)
print(report)
print("  in exact numbers:", report.exact)  # the arguments of theory.enclosed_flow
