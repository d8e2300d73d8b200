"""How a column of the table becomes variables of the model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow.tables._cells import SHARES, Cells, distinct, level_of, read_numbers
from egflow.tables._source import Chunk
from egflow.tables._survey import Profile
from egflow.tables._typed import DURATION
from egflow.tables._wording import counted, tallied

_WIDEST_LOG_RANGE = 15  # a factor of three million


@dataclass(frozen=True)
class NumberColumn:
    """One variable. An empty cell gets `fill`, the mean of the training data."""

    name: str
    fill: float
    unit: str | None = None  # "" for bare numbers, None if the model file does not say
    decimal: str | None = None  # the mark, if the training data showed one

    def check_unit(self, profile: Profile) -> list[str]:
        """Refuse new rows in another unit. Bare numbers pass for amounts, with a note."""
        new = profile.unit
        if self.unit is None and new.startswith(DURATION):
            return []
        if new == (old := self.unit or "") or not (new or profile.units):
            return []
        if not new and old not in SHARES and not old.startswith(DURATION):
            return [f"Column {self.name!r} has bare numbers; they count as {old}, as in training."]
        raise profile.source.error(
            f"column {self.name!r} holds {new or 'bare numbers'}, but the model was fitted on "
            f"{old or 'bare numbers'}. Convert the column to that unit."
        )

    @property
    def variables(self) -> tuple[str, ...]:
        return (self.name,)

    def encode(self, cells: Cells, mark: str) -> Floats:
        numbers = read_numbers(cells, mark)
        return np.where(np.isnan(numbers), self.fill, numbers)[:, None]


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
        """Each cell's place in `levels`, or −1."""
        values, places = distinct(cells)
        return np.array([*(self._codes.get(level_of(value), -1) for value in values), -1])[places]

    def encode(self, cells: Cells, mark: str) -> Floats:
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

    def check(self, profile: Profile, n_rows: int) -> None:
        profile.require_numbers()
        if any(profile.units):  # the model keeps no unit for it
            cell = profile.describe(profile.units[profile.unit])
            raise profile.source.error(f"{self.name!r} must hold bare numbers, but has {cell}.")
        if profile.filled < n_rows:
            assert profile.first_empty is not None
            raise profile.source.error(
                f"{self.name!r} is empty on {profile.source.place(profile.first_empty)}, and an "
                "offset cannot be guessed. Fill it in or remove the row."
            )
        if self.take_log and profile.numbers.least <= 0:
            raise profile.source.error(
                f"the exposure {self.name!r} must be positive, but has {profile.describe_least()}."
            )

    def doubts(self, profile: Profile) -> list[str]:
        if self.take_log or profile.numbers.most - profile.numbers.least < _WIDEST_LOG_RANGE:
            return []
        return [
            f"The offset {self.name!r} reaches {profile.numbers.most:g}. If it is a time or a size "
            "rather than its logarithm, name it with --exposure."
        ]


def offsets_of(offset: Offset | None, profile: Profile | None, chunk: Chunk) -> Floats:
    if offset is None or profile is None:
        return np.zeros(len(chunk.lines))
    numbers = read_numbers(chunk.columns[profile.position], profile.mark or ".")
    return np.log(numbers) if offset.take_log else numbers


def variables_of(columns: Sequence[Column]) -> tuple[str, ...]:
    return tuple(name for column in columns for name in column.variables)


def encode(columns: Sequence[Column], profiles: Sequence[Profile], chunk: Chunk) -> Floats:
    """The design matrix of a chunk; each profile tells where its column is and how it is spelt."""
    blocks = [
        column.encode(chunk.columns[profile.position], profile.mark or ".")
        for column, profile in zip(columns, profiles, strict=True)
    ]
    return np.hstack([np.empty((len(chunk.lines), 0)), *blocks])


def filling_notes(profiles: Sequence[Profile], n_rows: int) -> list[str]:
    empty = Counter({profile.name: n_rows - profile.filled for profile in profiles})
    if not empty.total():
        return []
    return [
        f"Filled {counted(empty.total(), 'empty cell')} with the mean of the training data: "
        f"{tallied(dict((+empty).most_common()))}."
    ]


def _numbers_first(level: str) -> tuple[float, str]:
    return (float(level) if level.removeprefix("-").isdecimal() else np.inf), level
