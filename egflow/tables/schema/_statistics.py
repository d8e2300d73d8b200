"""Column statistics, accumulated chunk by chunk in memory that does not grow with the rows."""

import math
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from egflow._support.arrays import Floats, Indices
from egflow.tables._cells import (
    Cells,
    Flags,
    factorize,
    is_text,
    level_of,
    matches,
    parse_amounts,
    parse_numbers,
)
from egflow.tables._wording import quoted
from egflow.tables.io._source import CATEGORY, Block, Chunk, Source

MAX_LEVELS = 1000  # of a categorical column; the manual gives this limit

# Nearly every column shows its decimal separator in this many rows, which saves parsing the rest
# of the chunk both ways. The result does not depend on it.
_HEAD_ROWS = 4
_YEAR, _OF_TWELVE = r"(19|20)\d\d", "(0[1-9]|1[0-2])"
_MONTH = (  # with a year, or with a day
    rf"^([1-9]\.{_YEAR}|{_OF_TWELVE}\.(19|20)?\d\d|{_YEAR}\.({_OF_TWELVE}|1)"
    rf"|([12]\d|3[01])\.{_OF_TWELVE})$"
)
# Programs write an exponent after one digit or with a sign, and part numbers do neither.
_CODE = r"^(\d\d+[eE]\d+|\d[eE]\d\d+)$"


class Occurrence(NamedTuple):
    """A cell to quote in a message."""

    line: int
    text: str


@dataclass
class NumberStats:
    """Of the cells of a column that are numbers."""

    count: int = 0
    mean: float = 0.0
    min: float = math.inf
    max: float = -math.inf
    line_of_min: int = 0
    integers: bool = True
    consecutive: bool = True  # each is one more than the one before
    last: float = 0.0


class ColumnStats:
    """What has been seen of one column. In a categorical one, numbers count as words."""

    def __init__(self, source: Source, position: int, *, categorical: bool = False) -> None:
        self.source, self.position, self.categorical = source, position, categorical
        self.name, self.logical_type = source.names[position], source.logical_type(position)
        self.clear()

    def clear(self) -> None:
        self.count = 0  # of the cells that are not missing
        self.first_missing: int | None = None  # a line

        self.numbers = NumberStats()  # read with a point while `decimal` is unknown
        self.first_number: Occurrence | None = None
        self.units: dict[str, Occurrence] = {}  # "" for bare numbers other than 0
        self.all_like_months = True
        self.first_code: Occurrence | None = None  # a number such as 31004E120

        self.decimal = self.source.decimal
        self.first_ambiguous: Occurrence | None = None  # such as 1.234, while `decimal` is unknown
        self.numbers_if_comma: NumberStats | None = None  # kept from that cell on

        self.words: Counter[str] = Counter()  # stops growing just past MAX_LEVELS
        self.first_word: Occurrence | None = None
        self.typed_levels: Counter[str] = Counter()  # of a typed category, its numbers included

    @property
    def unit(self) -> str:
        typed = "" if self.logical_type == CATEGORY else self.logical_type
        return max(self.units, default="") or typed

    @property
    def holds_months(self) -> bool:
        """Every cell is like 03.2021, and there are too many for that to be chance."""
        if not self.all_like_months or self.numbers.count < 3 or not self.first_number:
            return False
        # 11.21 may be a price, unless a cell like 03.21 stands beside it.
        return len(self.first_number.text) > len("11.21") or self.numbers.min < 10

    def set_decimal(self, decimal: str) -> None:
        if decimal == "," and self.numbers_if_comma:
            self.numbers = self.numbers_if_comma
        self.decimal, self.numbers_if_comma = decimal, None

    def use_typed_levels(self) -> None:
        """Take the numbers of a typed category as its levels."""
        if self.logical_type == CATEGORY and self.first_number:
            self.categorical, self.words, self.first_number = True, self.typed_levels, None

    def parse(self, chunk: Chunk) -> Floats:
        return parse_numbers(chunk.column(self.position), self.decimal or ".")

    def describe(self, cell: Occurrence) -> str:
        return f"{quoted(cell.text)} on {self.source.place(cell.line)}"

    def describe_min(self) -> str:
        return f"{self.numbers.min:g} on {self.source.place(self.numbers.line_of_min)}"

    def require_numbers(self) -> None:
        if self.first_word:
            raise self.source.error(
                f"column {self.name!r} must hold finite numbers, but has "
                f"{self.describe(self.first_word)}. Correct or empty the cell.{self.na_advice()}"
            )

    def na_advice(self) -> str:
        if self.first_word and self.first_word.text == self.name:
            return " If that row repeats the header, remove it."
        if len(self.words) != 1 or not self.first_word or not self.first_word.text.isprintable():
            return ""
        return f" If it means 'no value', add --na {shlex.quote(self.first_word.text[:40])}"


def number_blocks(
    columns: Sequence[ColumnStats], chunk: Chunk
) -> Iterator[tuple[list[int], Cells, str]]:
    """Indices of `columns` that can be parsed together, their cells, and their separator."""
    groups = defaultdict(list)
    for index, stats in enumerate(columns):
        if not stats.categorical:
            # One word or unit would cost all the columns of its block the speed of a plain cast.
            plain = not (stats.first_word or any(stats.units))
            groups[stats.decimal or ".", plain].append(index)
    for (decimal, _), group in groups.items():
        for indices, cells in chunk.select([columns[index].position for index in group]):
            yield [group[index] for index in indices], cells, decimal


def update_statistics(columns: Sequence[ColumnStats], chunk: Chunk) -> Chunk:
    """Add a chunk, in which missing values are null, to the statistics of the `columns`.

    Returns those columns of the chunk, with floats in place of text in the blocks that held only
    numbers. Where the decimal separator is still unknown, they were read with a point.
    """
    lines, parsed = chunk.lines, []
    for stats in columns:
        if stats.categorical:
            cells = chunk.column(stats.position)
            present = _count_present([stats], cells, lines)[0]
            _add_words(stats, cells, present, lines)
            parsed.append(Block([stats.position], cells))

    _detect_decimals(columns, chunk, min(_HEAD_ROWS, len(chunk)))
    _detect_decimals(columns, chunk, len(chunk))
    for indices, cells, decimal in number_blocks(columns, chunk):
        group = [columns[index] for index in indices]
        numbers = _add_block(group, cells, decimal, lines)
        if is_text(cells) and not any(s.first_word or s.logical_type for s in group):
            cells = pa.array(numbers.ravel(), from_pandas=bool(cells.null_count))  # NaN to null
        parsed.append(Block([stats.position for stats in group], cells))
    return Chunk(parsed, lines)


# Below, `cells` holds the columns of a `group` end to end, and arrays have a row for each column.


def _add_block(group: list[ColumnStats], cells: Cells, decimal: str, lines: Indices) -> Floats:
    n = len(lines)
    present = _count_present(group, cells, lines)
    numbers, has_unit = parse_amounts(cells, decimal)
    numbers = numbers.reshape(-1, n)
    is_number = np.isfinite(numbers)

    _accumulate([stats.numbers for stats in group], numbers, lines)
    if ambiguous := {row: s.numbers_if_comma for row, s in enumerate(group) if s.numbers_if_comma}:
        with_comma = parse_numbers(cells, ",").reshape(-1, n)[list(ambiguous)]
        _accumulate(list(ambiguous.values()), with_comma, lines)

    for row, first in _first_occurrences(cells, is_number, lines):
        group[row].first_number = group[row].first_number or first
    # A search of the bytes spares most blocks the pattern.
    if is_text(cells) and (whole := is_number & (numbers == np.trunc(numbers))).any():
        text = cells.buffers()[2].to_pybytes()
        if b"E" in text or b"e" in text:
            is_code = whole.ravel()
            is_code[is_code.copy()] = matches(cells.filter(pa.array(is_code)), _CODE)
            for row, first in _first_occurrences(cells, is_code, lines):
                group[row].first_code = group[row].first_code or first
    bare = is_number & (numbers != 0)  # zero is the same in every unit
    for flags in has_unit.values():
        bare &= ~flags.reshape(-1, n)
    for unit, flags in {"": bare, **has_unit}.items():
        for row, first in _first_occurrences(cells, flags, lines):
            group[row].units.setdefault(unit, first)

    is_word = present & ~is_number
    for row in np.flatnonzero(is_word.any(axis=1)).tolist():
        _add_words(group[row], cells.slice(row * n, n), is_word[row], lines)
    for row, stats in enumerate(group):
        if stats.logical_type == CATEGORY:
            _count_levels(stats.typed_levels, cells.slice(row * n, n).drop_null())
        if stats.all_like_months and stats.count:
            # The first number rules out most columns at no cost.
            stats.all_like_months = bool(
                is_text(cells)
                and stats.first_number
                and re.match(_MONTH, stats.first_number.text)
                and matches(cells.slice(row * n, n).drop_null(), _MONTH).all()
            )
    return numbers


def _count_present(group: list[ColumnStats], cells: Cells, lines: Indices) -> Flags:
    """Update the counts of cells, and return which are not missing."""
    present = np.asarray(cells.is_valid()).reshape(len(group), -1)
    counts, first_lines = present.sum(axis=1).tolist(), lines[present.argmin(axis=1)].tolist()
    for stats, count, line in zip(group, counts, first_lines, strict=True):
        stats.count += count
        if count < len(lines):
            stats.first_missing = stats.first_missing or line
    return present


def _first_occurrences(
    cells: Cells, flags: Flags, lines: Indices
) -> Iterator[tuple[int, Occurrence]]:
    """The index in the group, and the first flagged cell, of each column that has one."""
    flags = flags.reshape(-1, len(lines))
    rows = np.flatnonzero(flags.any(axis=1))
    first = flags.argmax(axis=1)[rows]
    texts = map(str, cells.take(rows * len(lines) + first).to_pylist())
    return zip(rows.tolist(), map(Occurrence, lines[first].tolist(), texts), strict=True)


def _detect_decimals(columns: Sequence[ColumnStats], chunk: Chunk, n_rows: int) -> None:
    """A column's first cell that is a number with only one decimal separator decides."""
    undecided = [stats for stats in columns if not (stats.decimal or stats.categorical)]
    lines = chunk.lines[:n_rows]
    for indices, cells in chunk.select([stats.position for stats in undecided]):
        if not is_text(cells):
            continue
        if n_rows < len(chunk):
            starts = np.arange(len(indices)) * len(chunk)
            cells = cells.take(np.add.outer(starts, np.arange(n_rows)).ravel())
        if not pc.max(pc.binary_length(pc.ascii_trim(cells, "-0123456789"))).as_py():
            continue  # only integers, which is far quicker to tell than by the pattern below
        has_separator = matches(cells, "[.,．，]")
        candidates = cells.filter(pa.array(has_separator))
        point, comma = np.full((2, len(cells)), np.nan)
        point[has_separator] = parse_numbers(candidates, ".")
        comma[has_separator] = parse_numbers(candidates, ",")

        decisive = (np.isnan(point) != np.isnan(comma)).reshape(-1, n_rows)
        needs_comma = np.isnan(point).reshape(-1, n_rows)
        for row in np.flatnonzero(decisive.any(axis=1)).tolist():
            decimal = "," if needs_comma[row, decisive[row].argmax()] else "."
            undecided[indices[row]].set_decimal(decimal)
        ambiguous = ~np.isnan(point) & ~np.isnan(comma) & (point != comma)
        for row, first in _first_occurrences(cells, ambiguous, lines):
            stats = undecided[indices[row]]
            if not (stats.decimal or stats.first_ambiguous):
                stats.first_ambiguous, stats.numbers_if_comma = first, replace(stats.numbers)


def _accumulate(group: list[NumberStats], numbers: Floats, lines: Indices) -> None:
    """Add the finite `numbers` of each row to its statistics."""
    finite, rows = np.isfinite(numbers), np.arange(len(group))
    numbers = np.where(finite, numbers, np.nan)
    ranks = finite.cumsum(axis=1)
    counts = np.array([stats.count for stats in group]) + ranks[:, -1]
    means = np.array([stats.mean for stats in group])
    first, last = numbers[rows, finite.argmax(axis=1)], numbers[rows, ranks.argmax(axis=1)]
    before = np.where(counts > ranks[:, -1], [stats.last for stats in group], first - 1)
    lowest = np.fmin.reduce(numbers, axis=1)
    # mean += Σ (x − mean) / count, divided term by term so that no sum overflows.
    divisors = np.maximum(counts, 1)[:, None]
    shifts = np.nansum(numbers / divisors - means[:, None] / divisors, axis=1)
    updates = [
        counts,
        means + shifts,
        lowest,
        np.fmax.reduce(numbers, axis=1),
        lines[(numbers == lowest[:, None]).argmax(axis=1)],
        ((numbers == numbers.round()) | ~finite).all(axis=1),
        ((numbers == before[:, None] + ranks) | ~finite).all(axis=1),
        last,
    ]
    for stats, count, mean, low, high, line, integers, consecutive, latest in zip(
        group, *(update.tolist() for update in updates), strict=True
    ):
        if count == stats.count:
            continue
        if low < stats.min:
            stats.min, stats.line_of_min = low, line
        stats.count, stats.max, stats.last = count, max(stats.max, high), latest
        stats.integers &= integers
        stats.consecutive &= consecutive
        # Rounding must not make the imputed cells of a constant column differ from the others.
        stats.mean = min(max(mean, stats.min), stats.max)


def _add_words(stats: ColumnStats, column: Cells, is_word: Flags, lines: Indices) -> None:
    for _, first in _first_occurrences(column, is_word, lines):
        stats.first_word = stats.first_word or first
    _count_levels(stats.words, column.filter(pa.array(is_word)))


def _count_levels(counts: Counter[str], cells: Cells) -> None:
    if len(counts) <= MAX_LEVELS:
        values, codes = factorize(cells)
        for value, count in zip(values, np.bincount(codes).tolist(), strict=True):
            counts[level_of(value)] += count
            if len(counts) > MAX_LEVELS:
                break
