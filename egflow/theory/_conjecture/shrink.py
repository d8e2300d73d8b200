"""Making a counterexample small: fewer variables first, then numbers that are short to write."""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow.theory._conjecture.family import Family
from egflow.theory._conjecture.instance import Instance

# These limits bound the time. They affect how small a counterexample gets, never the outcome.
_MAX_ATTEMPTS_AT_A_POINT = 3000
_MAX_ATTEMPTS_ON_A_FLOW = 400  # fewer, since each attempt solves a flow
_STARTS = 3  # a greedy search can end in a local minimum
_MAX_VARIABLES_ENTRYWISE = 12  # Σ then has 78 entries, with up to 18 values to try for each
_PLAIN = (0.0, 1.0, 2.0, -1.0, 3.0, 0.5, 4.0, -0.5, 0.25, 0.75, 0.1, 0.9, 10.0)

Changes = Iterator[dict[str, Any]]


def smallest(
    failures: list[Instance],
    names: Sequence[str],
    family: Family,
    fails: Callable[[Instance], bool],
) -> Instance:
    """The simplest case that still fails, by greedy steps from the few simplest of `failures`."""
    by_problem = {id(one.vector): one for one in reversed(failures)}
    starts = sorted(by_problem.values(), key=_complexity)[:_STARTS]
    return min((_shrunk(start, names, family, fails) for start in starts), key=_complexity)


def _shrunk(
    best: Instance, names: Sequence[str], family: Family, fails: Callable[[Instance], bool]
) -> Instance:
    attempts = _MAX_ATTEMPTS_AT_A_POINT if best.flow is None else _MAX_ATTEMPTS_ON_A_FLOW
    moves = [_fewer_variables, _plainer_settings, _rounded]
    if family.generator is None:  # or else they would undo the structure of its problems
        moves[2:] = [_uncorrelated, _rescaled, _rounded, _plainer_entries]
    before = None
    while best is not before:
        before = best
        for simplify in moves:
            while attempts > 0:
                simpler = (one for one in simplify(best) if _is_simpler(best, one, family))
                for changes in simpler:
                    attempts -= 1
                    if found := _still_failing(best, changes, names, fails):
                        best = found
                        break
                    if attempts == 0:
                        return best
                else:
                    break
    return best


def _still_failing(
    case: Instance, changes: dict[str, Any], names: Sequence[str], fails: Callable[[Instance], bool]
) -> Instance | None:
    """On a changed flow the claim may fail at another time."""
    if (changed := case.rebuilt(**changes)) is None:
        return None
    if changed.is_degenerate() and not case.is_degenerate():
        return None
    others = [] if changed.flow is case.flow else changed.along_the_path(names)
    return next(filter(fails, dict.fromkeys([changed, *others])), None)


def _fewer_variables(case: Instance) -> Changes:
    """Without a half, then a quarter, and at last any one of them."""
    variables = np.arange(len(case.vector))
    size = len(variables) // 2
    while size:
        for start in variables[::size]:
            kept = np.delete(variables, slice(start, start + size))
            yield {"vector": case.vector[kept], "cov": case.cov[np.ix_(kept, kept)]}
        size //= 2


def _plainer_settings(case: Instance) -> Changes:
    yield from ({"yy": None}, {"momentum": 0.0})
    yield from ({"alpha": alpha} for alpha in _plainer(case.alpha) if 0 <= alpha <= 1)
    yield from ({"step": step} for step in _plainer(case.step) if step > 0)
    yield from ({"t": t} for t in _plainer(case.t) if t >= 0)


def _uncorrelated(case: Instance) -> Changes:
    yield {"cov": np.eye(len(case.vector))}


def _rescaled(case: Instance) -> Changes:
    for scale in (1.0, 2.0, 4.0, 10.0):
        yield from _rounded(case, scale)


def _rounded(case: Instance, scale: float | None = None) -> Changes:
    """All entries at once, which keeps ties, with the largest brought to `scale` if it is given."""
    for field, values in (("vector", case.vector), ("cov", case.cov)):
        largest = np.abs(values).max()
        scaled = values / largest * scale if scale else values
        magnitude = 0 if scale else int(np.floor(np.log10(largest)))
        for digits in (0, 1, 2, 3, 6, 12):
            yield {field: _round(scaled, digits - magnitude)}


def _plainer_entries(case: Instance) -> Changes:
    if (p := len(case.vector)) > _MAX_VARIABLES_ENTRYWISE:
        return
    for d, entry in enumerate(case.vector):
        for value in _plainer(entry):
            yield {"vector": np.where(np.arange(p) == d, value, case.vector)}
    for d, e in combinations_with_replacement(range(p), 2):
        for value in _plainer(case.cov[d, e]):
            cov = case.cov.copy()
            cov[d, e] = cov[e, d] = value
            yield {"cov": cov}


def _plainer(value: float) -> list[float]:
    rounded = [float(f"{value:.{digits}g}") for digits in (1, 2, 3, 6)]
    return sorted(dict.fromkeys([*_PLAIN, *rounded, abs(float(value))]), key=_length)


def _round(values: Floats, places: int) -> Floats:
    """Python's rounding, unlike NumPy's, lands on the float that prints short."""
    return np.reshape([round(x, places) + 0.0 for x in values.ravel().tolist()], values.shape)


def _is_simpler(case: Instance, changes: dict[str, Any], family: Family) -> bool:
    if "vector" in changes and len(changes["vector"]) < len(case.vector):
        return family.has_size(len(changes["vector"]))
    ((field, value),) = changes.items()
    return _length(value) < _length(getattr(case, field))


def _complexity(case: Instance) -> tuple[bool, int, float]:
    numbers = case.vector, case.cov, case.alpha, case.momentum, case.yy, case.t
    return case.is_degenerate(), len(case.vector), sum(map(_length, numbers))


def _length(numbers: ArrayLike | None) -> float:
    """The digits that it takes to write them out; among equals, the small and positive win."""
    if numbers is None:
        return 0.0
    return sum(
        len(np.format_float_positional(abs(x), trim="-")) + (x < 0) / 2 + abs(x) / (1 + abs(x)) / 2
        for x in np.ravel(numbers).tolist()
    )
