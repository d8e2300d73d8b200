"""The times at which a path is drawn or measured."""

from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow._support.memo import memo_of

_CHUNK = 2**21  # entries in one dense array of coefficients, which then takes 16 MB
# An interval is bisected until its chord error is below this fraction of the largest coefficient.
_CHORD_RTOL = 1e-6
# A round bisects the intervals whose error is above this fraction of the worst. Bisection divides
# the error by 4, so the others can wait for two rounds.
_SPLIT_FRACTION = 1 / 16


class _Path(Protocol):
    times: Floats

    def __call__(self, t: ArrayLike) -> Floats: ...


def sample_times(path: _Path, limit: int = 2000) -> Floats:
    """At most `limit` times: the knots, or some of them, and more wherever the path bends."""
    # Gaps, distances and pictures all ask for the same times, and finding them is most of the work.
    known: dict[int, Floats] = memo_of(path).setdefault(sample_times, {})
    if limit not in known:
        known[limit] = _sample_times(path, limit)
    return known[limit].copy()


def _sample_times(path: _Path, limit: int) -> Floats:
    times = path.times
    if len(times) > limit // 2:
        # Paths move fastest at the start, so the early knots get a geometric grid too.
        last, count = len(times) - 1, limit // 4
        kept = np.append(np.linspace(0, last, count), np.geomspace(1, last, count))
        times = times[np.unique(np.round(kept).astype(int))]
    starts, ends = times[:-1], times[1:]
    tolerance = _CHORD_RTOL * np.abs(path(times[-1])).max()
    while len(starts) and len(times) < limit:
        middles = (starts + ends) / 2
        errors = _chord_errors(path, starts, middles, ends)
        worst = np.argsort(-errors)[: max((limit - len(times)) // 2, 1)]
        # The largest errors come first, and the others wait for what is left of the limit.
        split = np.zeros(len(starts), dtype=bool)
        split[worst] = errors[worst] > max(tolerance, _SPLIT_FRACTION * errors.max())
        waiting = ~split & (errors > tolerance)
        times = np.union1d(times, middles[split])
        starts = np.concatenate([starts[waiting], starts[split], middles[split]])
        ends = np.concatenate([ends[waiting], middles[split], ends[split]])
    return times


def chunks(count: int, width: int) -> Iterator[slice]:
    """Slices of `count` rows, each small enough to be dense with `width` columns."""
    rows = max(_CHUNK // max(width, 1), 1)
    return (slice(start, start + rows) for start in range(0, count, rows))


def _chord_errors(path: _Path, starts: Floats, middles: Floats, ends: Floats) -> Floats:
    """How far the middle of each interval lies from its chord."""
    errors, n_features = np.empty(len(starts)), len(path(0.0))
    for part in chunks(len(starts), 3 * n_features):
        times = np.concatenate([starts[part], middles[part], ends[part]])
        first, middle, last = np.split(path(times), 3)
        errors[part] = np.abs(middle - (first + last) / 2).max(axis=1)
    return np.where((starts < middles) & (middles < ends), errors, 0.0)
