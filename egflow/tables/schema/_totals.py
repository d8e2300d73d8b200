"""Detecting a spreadsheet's rows of sums or means, which would pass for observations.

A label, or the numbers of one column, make a row a candidate. One more pass then compares all its
numbers with the other rows. The thresholds are heuristic: `tests/tables/test_totals.py` has tables
that must be refused, and tables that must not.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow.tables._cells import Flags, is_text, matches, parse_numbers
from egflow.tables._options import DECIMALS
from egflow.tables._wording import listed, quoted
from egflow.tables.io._source import Chunk, Source
from egflow.tables.schema._statistics import ColumnStats

_MEAN_WORDS = "means?|averages?|avg|mittelwert|durchschnitt|moyenne|promedio"
_SUM_WORDS = (
    "(sub)?total[est]?|sums?|overall|all|somme|summ?a|totaal"
    "|(zwischen|gesamt)?summe|(ins)?gesamt|(gesamt|teil)?ergebnis"
)
_LABEL = rf"(?i)\b({_SUM_WORDS}|{_MEAN_WORDS})\b|^(median|(min|max)(imum)?|st?d(ev)?|count)$"
_MAX_LABELS = 1000  # of each column; it bounds the memory of the comparison

_LABELLED_RTOL = 0.01  # admits a labelled total that is rounded to three digits
_UNLABELLED_RTOL = 1e-4  # the terms of a sum may have been rounded too
_MIN_DIGITS = 6  # that must agree without a label: one chance in a million
_MIN_ROWS, _MIN_ROWS_FOR_SUBTOTALS = 7, 12  # in fewer, sums occur by chance
_MAX_SUBTOTALS = 10  # each costs a pass over the chunk, and more add no certainty
_MAX_ROWS_BELOW = 2  # a grand total and a mean may follow the last subtotal


class TotalsCheck:
    """`add` each chunk once it is in the statistics of the `columns`, then `finish`.

    Unlabelled sums are sought in the `target`. Without one they are sought in the first numeric
    column, and means are accepted: an average case is a fair thing to ask a prediction for.
    """

    def __init__(self, columns: Sequence[ColumnStats], target: ColumnStats | None) -> None:
        self._columns, self._refuses_means = columns, target is not None
        self._summed = target or next((stats for stats in columns if not stats.categorical), None)
        self._sums = {decimal: _RunningSums() for decimal in DECIMALS}
        self._labels: dict[int, dict[int, str]] = {}  # by position, then by line
        self._last_line = 0

    def add(self, chunk: Chunk) -> None:
        self._last_line = chunk.lines[-1]
        for stats in self._columns:
            if stats.first_word and is_text(cells := chunk.column(stats.position)):
                labels = self._labels.setdefault(stats.position, {})
                rows = np.flatnonzero(matches(cells, _LABEL))[: _MAX_LABELS - len(labels)]
                labels |= {chunk.lines[row]: str(cells[row]) for row in rows}
        if (summed := self._summed) and not summed.first_word:
            cells = chunk.column(summed.position)
            for decimal in [summed.decimal] if summed.decimal else DECIMALS:
                self._sums[decimal].add(parse_numbers(cells, decimal), chunk.lines)

    def finish(self, chunks: Callable[[], Iterable[Chunk]]) -> list[str]:
        """Refuse totals, and return notes on what may be. Only a candidate reads the `chunks`."""
        numeric = [stats for stats in self._columns if stats.numbers.max > stats.numbers.min]
        if not numeric:
            return []
        source = numeric[0].source
        ranges = np.array([stats.numbers.max - stats.numbers.min for stats in numeric])
        labels = {line: text for found in self._labels.values() for line, text in found.items()}
        notes = []
        if labels:
            lines = np.array(sorted(labels))
            candidates = _compare(lines, numeric, chunks())
            texts = [labels[line] for line in lines]
            confirmed = _labelled_totals(candidates, texts, ranges, self._refuses_means)
            if confirmed.any():
                places = _places(source, lines[confirmed])
                raise source.error(
                    f"there are totals or means of other rows on {places}. Remove them."
                )
        for lines in self._sums[(self._summed and self._summed.decimal) or "."].candidates():
            of_sums, of_means = _evidence(_compare(lines, numeric, chunks()), ranges)
            if of_sums.sum() > _MIN_DIGITS:
                names = [numeric[index].name for index in np.flatnonzero(of_sums[0] > 0)]
                verb, them = ("holds", "it") if len(lines) == 1 else ("hold", "them")
                raise source.error(
                    f"{_places(source, lines)} {verb} the totals of {listed(names)}. Remove {them}."
                )
            if len(lines) == 1 and of_means.sum() > _MIN_DIGITS:
                notes = [f"{source.place(lines[0]).capitalize()} holds the means of the others."]
        last = labels.get(self._last_line)
        if last and list(labels.values()).count(last) == 1:
            notes = [f"{source.place(self._last_line).capitalize()} is labelled {quoted(last)}."]
        return [f"{note} It is used as data; remove it if it is a summary." for note in notes]


class _RunningSums:
    """Finds the numbers of one column that sum others, in memory that does not grow with it."""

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
        while len(numbers) and len(self._subtotals) < _MAX_SUBTOTALS:
            sums = np.cumsum(np.append(self._sum_since, numbers))
            largest = np.maximum.accumulate(np.append(self._largest_since, np.abs(numbers)))
            rows = np.flatnonzero(np.abs(numbers) > largest[:-1])
            rows = rows[_agreeing_digits(numbers[rows], sums[rows], np.abs(sums[rows])) >= 1]
            if not len(rows):
                self._since += len(numbers)
                self._sum_since, self._largest_since = sums[-1], largest[-1]
                return
            self._subtotals.append(lines[rows[0]])
            self._since, self._sum_since, self._largest_since = 0, 0.0, 0.0
            numbers, lines = numbers[rows[0] + 1 :], lines[rows[0] + 1 :]

    @np.errstate(all="ignore")
    def candidates(self) -> list[Indices]:
        """Sets of lines: subtotals that divide up the column, or an end that sums up the rest."""
        if self._count < _MIN_ROWS:
            return []
        divided = self._since <= _MAX_ROWS_BELOW and self._count >= _MIN_ROWS_FOR_SUBTOTALS
        found = [self._subtotals] if divided else []
        for line, number in self._ends:
            rest = (self._total - number) / np.array([1, self._count - 1])
            as_sum, as_mean = _agreeing_digits(np.array([number]), rest, np.abs(rest))
            if (as_sum > 0.5 or as_mean > 3) and [line] not in found:
                found.append([line])
        return [np.array(lines) for lines in found]


@np.errstate(all="ignore")
def _agreeing_digits(values: Floats, exact: Floats, scale: Floats) -> Floats:
    """log10(scale / step) where `values` are `exact` rounded to a multiple of step; else 0.

    The step is the place of a value's last non-zero digit, among its first eight.
    """
    step = finest = 2 * _UNLABELLED_RTOL * scale
    leading = 10 ** np.floor(np.log10(np.abs(values)))
    for unit in (leading / 10**places for places in range(8)):
        on_grid = np.abs(values / unit - np.round(values / unit)) < 1e-6
        step = np.where(on_grid, np.maximum(step, unit), step)
    step = np.where(values == exact, np.minimum(step, np.maximum(1, finest)), step)
    agree = (np.abs(values - exact) <= step / 2) & (scale > step)
    return np.where(agree, np.log10(scale / step), 0)


class _Aggregates(NamedTuple):
    """Rows to compare with: the arrays have a row for each candidate, and the numeric columns."""

    total: Floats
    terms: Floats
    largest: Floats  # in magnitude

    @property
    def mean(self) -> Floats:
        return self.total / np.maximum(self.terms, 1)


class _Candidates(NamedTuple):
    values: Floats
    rest: _Aggregates  # all the rows that are not candidates
    above: _Aggregates  # up to the next candidate
    below: _Aggregates


def _compare(
    lines: Indices, columns: Sequence[ColumnStats], chunks: Iterable[Chunk]
) -> _Candidates:
    """The numbers on the `lines`, with aggregates of the runs of rows between them."""
    values = np.full((len(lines), len(columns)), np.nan)
    runs_between = np.zeros((3, len(lines) + 1, len(columns)))
    totals, terms, largest = runs_between
    for chunk in chunks:
        runs, candidate = np.searchsorted(lines, chunk.lines), np.isin(chunk.lines, lines)
        for at, stats in enumerate(columns):
            numbers = stats.parse(chunk)
            values[runs[candidate], at] = numbers[candidate]
            data = ~candidate & np.isfinite(numbers)
            totals[:, at] += np.bincount(runs[data], numbers[data], len(totals))
            terms[:, at] += np.bincount(runs[data], minlength=len(totals))
            np.maximum.at(largest[:, at], runs[data], np.abs(numbers[data]))
    rest = _Aggregates(totals.sum(axis=0), terms.sum(axis=0), largest.max(axis=0))
    return _Candidates(
        values, rest, _Aggregates(*runs_between[:, :-1]), _Aggregates(*runs_between[:, 1:])
    )


@np.errstate(all="ignore")
def _labelled_totals(
    candidates: _Candidates, labels: list[str], ranges: Floats, means_too: bool
) -> Flags:
    """With a label, it is enough that most of a row's numbers are near a sum or a mean."""

    def labelled(pattern: str) -> Flags:
        return np.array([bool(re.search(pattern, label, re.IGNORECASE)) for label in labels])

    values, found = candidates.values, np.zeros(len(labels), dtype=bool)
    of_means = means_too & labelled(f"{_MEAN_WORDS}|^({_SUM_WORDS})$")  # 'All' in a pivot table
    for others in (candidates.rest, candidates.above, candidates.below):
        is_sum = np.abs(values - others.total) <= _LABELLED_RTOL * np.abs(others.total)
        scale = np.fmin(np.abs(others.mean), ranges)
        is_mean = np.abs(values - others.mean) <= _LABELLED_RTOL * scale
        is_sum, is_mean = is_sum & (others.terms > 1), is_mean & (others.terms > 1)
        most = 2 * (is_sum | is_mean).sum(axis=1) > np.isfinite(values).sum(axis=1)
        found |= most & (of_means | is_sum.any(axis=1))
    # Among the many rows of a level such as 'average', a few agree by chance.
    found &= 3 * found.sum() >= labelled(f"{_SUM_WORDS}|{_MEAN_WORDS}").sum()
    return found


@np.errstate(all="ignore")
def _evidence(candidates: _Candidates, ranges: Floats) -> tuple[Floats, Floats]:
    """How far each number speaks for a sum, and for a mean, in digits; −1 if it is neither."""
    values = candidates.values
    others = candidates.above if candidates.above.terms.any() else candidates.below
    as_sum = _agreeing_digits(values, others.total, np.abs(others.total))
    as_mean = _agreeing_digits(values, others.mean, np.fmin(np.abs(others.mean), ranges))
    neither = np.isfinite(values) & (values != others.total) & (as_sum == 0) & (as_mean == 0)
    # A sum that dwarfs its terms is stronger evidence. In 1, 2, 4, 8, ... each is nearly a sum.
    times = np.abs(values) / others.largest
    strong = (as_sum > 0) & (times > 1) & (times != 2)
    bonus = np.fmin(times - 1, np.where(values == others.total, np.inf, 2 * as_sum))
    return np.where(strong, as_sum + bonus, 0) - neither, as_mean - neither


def _places(source: Source, lines: Indices) -> str:
    return ", ".join(map(source.place, lines[:5].tolist())) + " and more" * (len(lines) > 5)
