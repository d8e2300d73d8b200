"""A random local search that lowers a claim's margin, from the cases where it is least."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from egflow.theory._conjecture.family import Family
from egflow.theory._conjecture.instance import Instance

_STARTS = 3  # of different sizes, since at one size the least margin may be a mere equality
_MAX_VARIABLES = 12  # of the user's own problem as a start, which bounds the time of an attempt


def lowered(
    margins: dict[Instance, float],
    margin_of: Callable[[Instance], float | None],
    names: Sequence[str],
    family: Family,
    rng: np.random.Generator,
) -> Iterator[Instance]:
    """From each start, the case of the least margin found, if that is below the start's."""
    if len(set(margins.values())) < 2:
        return  # as for a bool, which does not say what is closer to false
    worst_by_size: dict[int, Instance] = {}
    for case in sorted(margins, key=margins.__getitem__):
        p = len(case.vector)
        if case.source != "data" or (family.is_default and p <= _MAX_VARIABLES):
            worst_by_size.setdefault(p, case)
    starts = list(worst_by_size.values())[:_STARTS]
    for start in starts:
        best, least = start, margins[start]
        for _ in range(math.ceil(family.budget_for(names) / len(starts))):
            neighbour = _neighbour(best, family, rng)
            for case in neighbour.along_the_path(names) if neighbour else []:
                if (margin := margin_of(case)) is not None and margin < least:
                    best, least = case, margin
        if best is not start:
            yield best


def _neighbour(case: Instance, family: Family, rng: np.random.Generator) -> Instance | None:
    """Σ, c or α moved part of the way to a new draw, by a fraction between 1/100 and 1.

    Such an average keeps Σ positive semi-definite, and keeps the signs, zeros and equal entries
    that all of a generator's problems share.
    """
    other = family.draw(rng, len(case.vector))
    cov, vector = other.cov, other.xy if case.flow else -other.xy
    if family.generator is None:  # the cases of `verify` come at many scales
        cov = cov * np.abs(case.cov).max()
        vector = vector * np.abs(case.vector).max() / np.abs(vector).max()
    alpha = rng.uniform(0.05, 0.95) if 0 < case.alpha < 1 else case.alpha
    fractions = 100 ** -rng.uniform(size=3) * (rng.uniform(size=3) < 2 / 3)
    if family.generator is not None:
        fractions[1] = fractions[0]  # its c may depend on its Σ
    return case.rebuilt(
        source="search",
        cov=case.cov + fractions[0] * (cov - case.cov),
        vector=case.vector + fractions[1] * (vector - case.vector),
        alpha=float(case.alpha + fractions[2] * (alpha - case.alpha)),
        yy=None,
    )
