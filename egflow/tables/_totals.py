"""A spreadsheet's row of sums or means would pass for an observation."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from egflow._support.arrays import Floats
from egflow.tables._cells import read_numbers
from egflow.tables._source import Chunk
from egflow.tables._survey import MEAN_WORDS, Profile
from egflow.tables._wording import listed

_ROUNDING = 0.01  # of a sum, or of the range of the numbers behind a mean


def refuse_totals(profiles: Sequence[Profile], last_line: int, chunks: Iterable[Chunk]) -> None:
    """The target's profile comes first. `chunks` are read only if a label speaks of totals."""
    target = profiles[0]
    source = target.source
    if lines := _labelled_totals(profiles, chunks):
        places = ", ".join(map(source.place, lines[:5])) + (" and more" if lines[5:] else "")
        raise source.error(f"there are totals or means of other rows on {places}. Remove them.")
    summed = [
        profile.name
        for profile in profiles
        if (numbers := profile.numbers).count > 5
        and abs(numbers.last) > numbers.largest_before_last
        and math.isclose(numbers.mean * numbers.count, 2 * numbers.last, rel_tol=1e-5)
    ]
    if target.name in summed and (len(summed) > 1 or target.numbers.count > 20):
        raise source.error(
            f"{source.place(last_line)} holds the totals of {listed(summed)}. Remove it."
        )


def _labelled_totals(profiles: Sequence[Profile], chunks: Iterable[Chunk]) -> list[int]:
    """A label only raises the suspicion: the row's numbers must bear it out."""
    labels = {line: text for profile in profiles for line, text in profile.summary_labels}
    numeric = [p for p in profiles if p.numbers.most > p.numbers.least]
    if not labels or not numeric:
        return []
    lines = np.array(sorted(labels))
    values = np.full((len(lines), len(numeric)), np.nan)
    sums, counts = np.zeros((2, len(lines) + 1, len(numeric)))  # of the runs between those rows
    for whole in chunks:
        chunk = whole.with_value_in(profiles[0].position)
        runs, labelled = np.searchsorted(lines, chunk.lines), np.isin(chunk.lines, lines)
        for at, profile in enumerate(numeric):
            numbers = read_numbers(chunk.columns[profile.position], profile.mark or ".")
            values[runs[labelled], at] = numbers[labelled]
            data = ~labelled & np.isfinite(numbers)
            sums[:, at] += np.bincount(runs[data], numbers[data], len(sums))
            counts[:, at] += np.bincount(runs[data], minlength=len(sums))

    of_means = np.array([bool(re.search(MEAN_WORDS, labels[line], re.I)) for line in lines])
    found = np.zeros(len(lines), dtype=bool)
    above, below = (sums[:-1], counts[:-1]), (sums[1:], counts[1:])
    for total, count in [(sums.sum(axis=0), counts.sum(axis=0)), above, below]:
        mean = total / np.maximum(count, 1)
        is_sum = (count > 1) & _near(values, total, np.abs(total))
        is_mean = (count > 1) & _near(values, mean, np.minimum(np.abs(mean), _ranges(numeric)))
        most = 2 * (is_sum | is_mean).sum(axis=1) > np.isfinite(values).sum(axis=1)
        found |= most & (of_means | is_sum.any(axis=1))
    # Among the many rows of a level such as 'average', a few agree by chance.
    return [int(line) for line in lines[found]] if 3 * found.sum() >= len(lines) else []


def _ranges(profiles: Sequence[Profile]) -> Floats:
    return np.array([profile.numbers.most - profile.numbers.least for profile in profiles])


def _near(values: Floats, wanted: Floats, scale: Floats) -> NDArray[np.bool_]:
    return np.asarray(np.abs(values - wanted) <= _ROUNDING * scale)
