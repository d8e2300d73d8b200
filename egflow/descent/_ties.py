"""Exact ties of coordinate descent with a fixed step.

At α = 1, Algorithm 1 moves every variable that ties for the largest gradient at full speed. Round
data and a round step can make two gradients meet exactly. Whether they do in floating point, and so
how fast the path goes on, then depends on rounding.
"""

import numpy as np

from egflow.descent._path import DescentPath

# Ties are reported once they have added this fraction to the distance covered, in so many steps at
# least. The flow moves at speed 1, so that is also the error of the clock.
_MAX_EXCESS, _FEWEST_TIES = 0.01, 3
_MAX_ENTRIES = 2**20  # of the coefficients that are looked at
# Ties in the oscillation that ends a path, below this fraction of the first gradient, do no harm.
_END_LEVEL = 0.02


def first_rounding_tie(path: DescentPath, step: float) -> float | None:
    """The time from which ties, which rounding could have broken, have sped the path up."""
    if not len(path.moved) or np.frexp(step)[0] == 0.5:  # a power of two adds no rounding error
        return None
    times = path.times[: _MAX_ENTRIES // len(path.moved)]
    times = times[: np.count_nonzero(times <= step * np.arange(len(times)))]  # none thinned out
    coefs = path.moved_coefs(times)
    deltas = np.diff(coefs, axis=0, prepend=0.0)
    is_moving = np.abs(deltas[1:] - path.momentum * deltas[:-1]) > step / 2
    # Duplicates, and variables that are tied from the start, have always moved alike.
    sizes = np.abs(coefs[1:])
    highest = sizes.max(axis=1, where=is_moving, initial=0.0)
    lowest = sizes.min(axis=1, where=is_moving, initial=np.inf)
    is_early = path.largest_gradients[: len(sizes)] > _END_LEVEL * path.largest_gradients[0]
    tied = np.flatnonzero((highest - lowest > step / 2) & is_early)
    if len(tied) < max(_FEWEST_TIES, _MAX_EXCESS * len(times)):
        return None
    return float(times[tied[0]])
