"""How a column of the table becomes variables of the model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow.tables._cells import PERCENT_SIGNS, Cells, factorize, level_of
from egflow.tables.io._source import DURATION
from egflow.tables.schema._statistics import ColumnStats

_MAX_OFFSET_RANGE = 15  # as logarithms, a factor of three million between the rows' exposures


@dataclass(frozen=True)
class NumberColumn:
    """One variable. An empty cell gets `fill`, the mean of the training data."""

    name: str
    fill: float
    unit: str | None = None  # "" for bare numbers, None if the model file does not say
    decimal: str | None = None  # the separator, if the training data showed one

    def check_unit(self, stats: ColumnStats) -> list[str]:
        """Refuse new rows in another unit. Bare numbers pass for amounts, with a note."""
        new = stats.unit
        if self.unit is None and new.startswith(DURATION):
            return []
        if new == (old := self.unit or "") or not (new or stats.units):
            return []
        if not new and old not in PERCENT_SIGNS and not old.startswith(DURATION):
            return [f"Column {self.name!r} has bare numbers; they count as {old}, as in training."]
        raise stats.source.error(
            f"column {self.name!r} holds {new or 'bare numbers'}, but the model was fitted on "
            f"{old or 'bare numbers'}. Convert the column to that unit."
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)


@dataclass(frozen=True)
class TextColumn:
    """An indicator for each level, or only for the second of two.

    An empty cell or an unseen level gets `shares`, the indicators' means in the training data.
    """

    name: str
    levels: tuple[str, ...]
    shares: tuple[float, ...]

    @classmethod
    def from_counts(cls, name: str, counts: Counter[str]) -> "TextColumn":
        levels = sorted(counts, key=_numbers_first)
        return cls(name, tuple(levels), tuple(counts[level] / counts.total() for level in levels))

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(f"{self.name}={level}" for level in self.levels[self._first :])

    def codes(self, cells: Cells) -> Indices:
        """Each cell's index in `levels`, or −1."""
        values, indices = factorize(cells)
        return np.array([*(self._codes.get(level_of(value), -1) for value in values), -1])[indices]

    def encode(self, cells: Cells) -> Floats:
        codes = self.codes(cells)
        indicators = (codes[:, None] == np.arange(len(self.levels))).astype(np.float64)
        indicators[codes < 0] = self.shares
        return np.asarray(indicators[:, self._first :])

    @property
    def _first(self) -> int:
        return 1 if len(self.levels) == 2 else 0

    @cached_property
    def _codes(self) -> dict[str, int]:
        return {level: code for code, level in enumerate(self.levels)}


Column = NumberColumn | TextColumn


@dataclass(frozen=True)
class Offset:
    """A column that is added to the linear predictor as it is, or by its logarithm."""

    name: str
    take_log: bool

    def check(self, stats: ColumnStats) -> None:
        stats.require_numbers()
        if any(stats.units):  # the model keeps no unit for it
            cell = stats.describe(stats.units[stats.unit])
            raise stats.source.error(f"{self.name!r} must hold bare numbers, but has {cell}.")
        if stats.first_missing is not None:
            raise stats.source.error(
                f"{self.name!r} is empty on {stats.source.place(stats.first_missing)}, and an "
                "offset cannot be guessed. Fill it in or remove the row."
            )
        if self.take_log and stats.numbers.min <= 0:
            raise stats.source.error(
                f"the exposure {self.name!r} must be positive, but has {stats.describe_min()}."
            )

    def notes(self, stats: ColumnStats) -> list[str]:
        if self.take_log or stats.numbers.max - stats.numbers.min < _MAX_OFFSET_RANGE:
            return []
        return [
            f"The offset {self.name!r} reaches {stats.numbers.max:g}. If it is a time or a size "
            "rather than its logarithm, name it with --exposure."
        ]

    def encode(self, numbers: Floats) -> Floats:
        return np.log(numbers) if self.take_log else numbers


def variables_of(columns: Sequence[Column]) -> tuple[str, ...]:
    return tuple(name for column in columns for name in column.variables)


def _numbers_first(level: str) -> tuple[float, str]:
    return (float(level) if level.removeprefix("-").isdecimal() else np.inf), level
