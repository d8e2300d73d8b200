"""The first pass over a table: what each column holds, in memory that does not grow with it."""

import math
import re
import shlex
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from egflow._support.arrays import Floats, Indices
from egflow.tables._cells import (
    SHARES,
    Cells,
    distinct,
    is_text,
    level_of,
    read_amounts,
    read_number,
    read_numbers,
)
from egflow.tables._options import MARKS
from egflow.tables._source import Source
from egflow.tables._typed import CATEGORY, meaning_of
from egflow.tables._wording import quoted

MAX_LEVELS = 1000
MEAN_WORDS = "means?|averages?|avg|mittelwert|durchschnitt|moyenne|promedio"
SUM_WORDS = (
    "(sub)?total[est]?|sums?|overall|all|somme|summ?a|totaal"
    "|(zwischen|gesamt)?summe|(ins)?gesamt|(gesamt|teil)?ergebnis"
)

_SUMMARY_LABEL = rf"(?i)\b({SUM_WORDS}|{MEAN_WORDS})\b|^(median|(min|max)(imum)?|st?d(ev)?|count)$"
_YEAR, _OF_TWELVE = r"(19|20)\d\d", "(0[1-9]|1[0-2])"
_MONTH = rf"^([1-9]\.{_YEAR}|{_OF_TWELVE}\.(19|20)?\d\d|{_YEAR}\.({_OF_TWELVE}|1))$"


class Sighting(NamedTuple):
    """A cell to quote in a message."""

    line: int
    text: str


@dataclass
class Summary:
    """Of the numbers in a column."""

    count: int = 0
    mean: float = 0.0
    least: float = math.inf
    most: float = -math.inf
    line_of_least: int = 0
    whole: bool = True
    consecutive: bool = True  # each is one more than the one before
    last: float = 0.0

    def add(self, numbers: Floats, lines: Indices) -> None:
        if not len(numbers):
            return
        self.whole = self.whole and bool((numbers == numbers.round()).all())
        start = self.last + 1 if self.count else numbers[0]
        if self.consecutive:
            self.consecutive = np.array_equal(numbers, start + np.arange(len(numbers)))
        self.last = float(numbers[-1])

        self.count += len(numbers)
        if numbers[lowest := numbers.argmin()] < self.least:
            self.least, self.line_of_least = float(numbers[lowest]), lines[lowest]
        self.most = max(self.most, float(numbers.max()))
        mean = self.mean + float(np.sum(numbers / self.count - self.mean / self.count))
        # Rounding must not make the filled cells of a constant column differ from the others.
        self.mean = min(max(mean, self.least), self.most)


class Profile:
    """What has been seen of one column. A categorical one takes numbers as words too."""

    def __init__(self, source: Source, position: int, *, categorical: bool = False) -> None:
        self.source, self.position, self.categorical = source, position, categorical
        self.name = source.names[position]
        self.mark = source.decimal
        self.table_mark: str | None = None  # if the columns that show a mark agree
        self.learned_mark: str | None = None  # what the training data had
        self.filled = 0
        self.words: Counter[str] = Counter()  # stops growing just past MAX_LEVELS
        self.first_word: Sighting | None = None
        self.first_number: Sighting | None = None
        self.first_doubt: Sighting | None = None  # such as 1.234, while the mark is unknown
        self.first_empty: int | None = None
        self.units: dict[str, Sighting] = {}  # "" for bare numbers
        self.summary_labels: list[Sighting] = []  # such as 'Total'
        self.meaning = meaning_of(source, position)
        self._only_months = True
        self._levels: Counter[str] = Counter()  # of a typed category, its numbers included
        self._summaries = {mark: Summary() for mark in MARKS}

    @property
    def numbers(self) -> Summary:
        return self._summaries[self.mark or "."]

    @property
    def unit(self) -> str:
        return max(self.units, default="") or ("" if self.meaning == CATEGORY else self.meaning)

    @property
    def holds_months(self) -> bool:
        """Every cell is like 03.2021, and there are too many for that to be chance."""
        if not self._only_months or self.numbers.count < 3 or not self.first_number:
            return False
        # 11.21 may be a price, unless a cell like 03.21 stands beside it.
        return len(self.first_number.text) > len("11.21") or self.numbers.least < 10

    def follow_type(self) -> None:
        """Take the numbers of a typed category as its levels."""
        if self.meaning == CATEGORY and self.first_number:
            self.categorical, self.words, self.first_number = True, self._levels, None

    def summary_with(self, mark: str) -> Summary:
        return self._summaries[mark]

    def look_for_months(self, first: str, cells: Callable[[], Cells]) -> None:
        """For a reader of blocks: the `cells` are cut out only if the `first` is like a month."""
        if self._only_months:
            self._only_months = bool(re.match(_MONTH, first)) and _are_months(cells().drop_null())

    def add(self, cells: Cells, lines: Indices) -> None:
        if cells.null_count:
            valid = np.asarray(cells.is_valid())
            self.first_empty = self.first_empty or lines[valid.argmin()]
            cells, lines = cells.drop_null(), lines[valid]
        if not len(cells):
            return
        self.filled += len(cells)
        if self.categorical:
            self._add_words(cells, lines)
            return
        if self.meaning == CATEGORY:
            _count_levels(self._levels, cells)
        self._only_months = self._only_months and _are_months(cells)
        if self.mark is None and is_text(cells):
            self._look_for_mark(cells, lines)
        numbers, units = read_amounts(cells, self.mark or ".")
        for unit in units.keys() - self.units.keys():
            self.units[unit] = Sighting(lines[units[unit]], str(cells[units[unit]]))
        finite = np.isfinite(numbers)
        self.numbers.add(numbers[finite], lines[finite])
        if self.mark is None:
            other = read_numbers(cells, ",") if self.first_doubt else numbers
            self._summaries[","].add(other[finite], lines[finite])
        if not self.first_number and finite[row := int(finite.argmax())]:
            self.first_number = Sighting(lines[row], str(cells[row]))
        if not finite.all():
            self._add_words(cells.filter(pa.array(~finite)), lines[~finite])

    def describe(self, cell: Sighting) -> str:
        return f"{quoted(cell.text)} on {self.source.place(cell.line)}"

    def describe_least(self) -> str:
        return f"{self.numbers.least:g} on {self.source.place(self.numbers.line_of_least)}"

    def require_numbers(self) -> None:
        if self.first_word:
            raise self.source.error(
                f"column {self.name!r} must hold finite numbers, but has "
                f"{self.describe(self.first_word)}. Correct or empty the cell."
                f"{self.marker_advice()}"
            )

    def marker_advice(self) -> str:
        if len(self.words) != 1 or not self.first_word or not self.first_word.text.isprintable():
            return ""
        return f" If it means 'no value', add --na {shlex.quote(self.first_word.text[:40])}"

    def require_one_unit(self) -> None:
        """Bare numbers may stand among amounts, but not among percentages."""
        units = [unit for unit in sorted(self.units) if unit or self.unit in SHARES]
        if len(units) > 1:
            one, other = (self.describe(self.units[unit]) for unit in units[:2])
            raise self.source.error(
                f"column {self.name!r} mixes units: it has {one}, and {other}. Convert them to one."
            )

    def require_no_marker(self, markers: Iterable[str]) -> None:
        """Only the decimal mark tells that 9.999 is the marker 9999. Markers are extremes."""
        extremes = (self.numbers.least, self.numbers.most) if self.mark == "," else ()
        for marker in markers:
            if "." not in marker and read_number(marker, ",") in extremes:
                raise self.source.error(
                    f"column {self.name!r} holds {marker} in another spelling. If that means 'no "
                    "value' too, add it with --na as the file spells it."
                )

    def _look_for_mark(self, cells: Cells, lines: Indices) -> None:
        """The first cell that is a number under one decimal mark only decides."""
        marked = pc.match_substring_regex(cells, "[.,．，]")
        for text in map(str, pc.unique(cells.filter(marked))):
            readings = {mark: read_number(text, mark) for mark in MARKS}
            possible = [mark for mark in MARKS if not math.isnan(readings[mark])]
            if len(possible) == 1:
                self.mark = possible[0]
                return
            if possible and readings["."] != readings[","] and not self.first_doubt:
                self.first_doubt = Sighting(lines[cells.index(text).as_py()], text)

    def _add_words(self, cells: Cells, lines: Indices) -> None:
        self.first_word = self.first_word or Sighting(lines[0], str(cells[0]))
        _count_levels(self.words, cells)
        if is_text(cells) and (room := MAX_LEVELS - len(self.summary_labels)):
            rows = np.flatnonzero(pc.match_substring_regex(cells, _SUMMARY_LABEL))[:room]
            self.summary_labels += [Sighting(lines[row], str(cells[row])) for row in rows]


def _count_levels(counts: Counter[str], cells: Cells) -> None:
    if len(counts) <= MAX_LEVELS:
        values, places = distinct(cells)
        for value, count in zip(values, np.bincount(places).tolist(), strict=True):
            counts[level_of(value)] += count
            if len(counts) > MAX_LEVELS:
                break


def _are_months(cells: Cells) -> bool:
    if not is_text(cells) or not re.match(_MONTH, str(cells[0])):
        return False
    return not pc.match_substring_regex(cells, _MONTH).false_count


def settle_marks(profiles: Iterable[Profile], markers: Sequence[str]) -> None:
    """Give a decimal mark to each column that could be read both ways.

    It is the column's mark in training, unless another column has changed; else the others' mark.
    """
    numeric = [p for p in profiles if not p.first_word and not p.holds_months]
    seen = {profile.mark for profile in numeric if profile.mark}
    as_in_training = all(p.mark in (None, p.learned_mark) for p in numeric)
    for profile in numeric:
        profile.require_one_unit()
        profile.table_mark = min(seen) if len(seen) == 1 else None
        doubt = profile.first_doubt
        if profile.mark or not doubt:
            continue
        money = any(unit not in ("", *SHARES) for unit in profile.units)  # seldom has 3 decimals
        if profile.learned_mark and as_in_training:
            profile.mark = profile.learned_mark
        elif profile.table_mark:
            profile.mark = profile.table_mark
        elif "." in doubt.text and profile.source.usual_decimal and not (seen or money):
            profile.mark = profile.source.usual_decimal
        else:
            point, comma = (read_number(doubt.text, mark) for mark in MARKS)
            raise profile.source.error(
                f"in column {profile.name!r}, {profile.describe(doubt)} could be {point:g} or "
                f"{comma:g}. Say which with --decimal point or --decimal comma."
            )
    for profile in numeric:
        profile.require_no_marker(markers)
