"""Watching one column for numbers that sum others, in memory that does not grow with it."""

import numpy as np

from egflow._support.arrays import Floats, Indices

_LEAST_ROWS, _LEAST_ROWS_FOR_SUBTOTALS = 7, 12  # in fewer, sums occur by chance
_ENOUGH_SUBTOTALS = 10
_ROWS_BELOW = 2  # a grand total or a mean may follow the last sum
_FINEST = 1e-4  # the terms of a sum may have been rounded too


class RunningSums:
    def __init__(self) -> None:
        self._count, self._total = 0, 0.0
        self._ends: list[tuple[int, float]] = []  # the first and the last line, with their numbers
        self._subtotals: list[int] = []  # each line sums those since the one before
        self._since, self._sum_since, self._largest_since = 0, 0.0, 0.0

    @np.errstate(all="ignore")
    def add(self, numbers: Floats, lines: Indices) -> None:
        finite = np.isfinite(numbers)
        numbers, lines = numbers[finite], lines[finite]
        if not len(numbers):
            return
        self._count, self._total = self._count + len(numbers), self._total + numbers.sum()
        first = self._ends[0] if self._ends else (lines[0], numbers[0])
        self._ends = [first, (lines[-1], numbers[-1])]
        while len(numbers) and len(self._subtotals) < _ENOUGH_SUBTOTALS:
            sums = np.cumsum(np.append(self._sum_since, numbers))
            largest = np.maximum.accumulate(np.append(self._largest_since, np.abs(numbers)))
            rows = np.flatnonzero(np.abs(numbers) > largest[:-1])
            rows = rows[agreeing_digits(numbers[rows], sums[rows], np.abs(sums[rows])) >= 1]
            if not len(rows):
                self._since += len(numbers)
                self._sum_since, self._largest_since = sums[-1], largest[-1]
                return
            self._subtotals.append(lines[rows[0]])
            self._since, self._sum_since, self._largest_since = 0, 0.0, 0.0
            numbers, lines = numbers[rows[0] + 1 :], lines[rows[0] + 1 :]

    @np.errstate(all="ignore")
    def suspects(self) -> list[Indices]:
        """Sets of lines: subtotals that divide up the column, or an end that sums up the rest."""
        if self._count < _LEAST_ROWS:
            return []
        divided = self._since <= _ROWS_BELOW and self._count >= _LEAST_ROWS_FOR_SUBTOTALS
        found = [self._subtotals] if divided else []
        for line, number in self._ends:
            rest = (self._total - number) / np.array([1, self._count - 1])
            as_sum, as_mean = agreeing_digits(np.array([number]), rest, np.abs(rest))
            if (as_sum > 0.5 or as_mean > 3) and [line] not in found:
                found.append([line])
        return [np.array(lines) for lines in found]


@np.errstate(all="ignore")
def agreeing_digits(values: Floats, exact: Floats, scale: Floats) -> Floats:
    """How many digits of `scale` are right if `values` are `exact`, rounded; 0 if they are not."""
    step = 2 * _FINEST * scale
    leading = 10 ** np.floor(np.log10(np.abs(values)))
    for unit in (leading / 10**places for places in range(8)):
        on_grid = np.abs(values / unit - np.round(values / unit)) < 1e-6
        step = np.where(on_grid, np.maximum(step, unit), step)
    step = np.where(values == exact, np.clip(step, None, np.maximum(1, 2 * _FINEST * scale)), step)
    agree = (np.abs(values - exact) <= step / 2) & (scale > step)
    return np.where(agree, np.log10(scale / step), 0)
