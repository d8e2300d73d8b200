"""What every kind of file is reduced to: named columns of cells, a chunk of rows at a time."""

import difflib
import re
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from egflow._support.arrays import Indices
from egflow._support.progress import Bars, from_bars, reported
from egflow.tables._cells import THREE_DIGITS, Cells, MissingValues, is_number, name_key
from egflow.tables._options import ReadOptions
from egflow.tables._wording import listed

# What a column's declared type says beyond its cells. A duration is followed by its unit.
CATEGORY, DURATION, PERIODS = "category", "durations", "periods"

_CHUNK_CELLS = 200_000  # a few megabytes, whatever the size of the file
_MIN_CHUNK_ROWS = 256  # spreads the Python overhead that each column has in each chunk
_BLOCK_CELLS = 65_536  # half a megabyte as floats, to stay in the processor's cache


class Block(NamedTuple):
    """Columns of one Arrow type, end to end in one array, so that one call processes them all."""

    positions: Sequence[int]
    cells: Cells


@dataclass(frozen=True)
class Chunk:
    """Some rows of the table. A column is known by its position in the file."""

    blocks: Sequence[Block]
    lines: Indices  # of each row in the file

    @classmethod
    def from_rows(
        cls, cells: Cells, width: int, positions: Sequence[int], lines: Indices
    ) -> "Chunk":
        """The columns at `positions`, of `cells` that lie row after row."""
        starts = np.arange(len(lines)) * width
        blocks = [
            Block(group, cells.take(np.add.outer(group, starts).ravel()))
            for group in _block_sized(positions, len(lines))
        ]
        return cls(blocks, lines)

    @classmethod
    def from_columns(cls, columns: Mapping[int, Cells], lines: Indices) -> "Chunk":
        by_type = defaultdict(list)
        for position, cells in columns.items():
            by_type[cells.type].append(position)
        blocks = [
            Block(group, pa.concat_arrays([columns[position] for position in group]))
            for positions in by_type.values()
            for group in _block_sized(positions, len(lines))
        ]
        return cls(blocks, lines)

    def __len__(self) -> int:
        return len(self.lines)

    def column(self, position: int) -> Cells:
        block, index = self._locations[position]
        return self.blocks[block].cells.slice(index * len(self), len(self))

    def select(self, positions: Sequence[int]) -> Iterator[tuple[list[int], Cells]]:
        """Block by block: indices into `positions`, and the cells of those columns end to end."""
        by_block = defaultdict(list)
        for index, position in enumerate(positions):
            by_block[self._locations[position][0]].append(index)
        for block, indices in by_block.items():
            wanted = [positions[index] for index in indices]
            if wanted == self.blocks[block].positions:
                yield indices, self.blocks[block].cells
            else:
                yield indices, pa.concat_arrays([self.column(position) for position in wanted])

    def map(self, function: Callable[[Cells, Sequence[int]], Cells]) -> "Chunk":
        return Chunk([Block(at, function(cells, at)) for at, cells in self.blocks], self.lines)

    def take(self, rows: Indices) -> "Chunk":
        """The `rows`, which must be increasing."""
        if len(rows) == len(self):
            return self
        blocks = [
            Block(at, cells.take(np.add.outer(np.arange(len(at)) * len(self), rows).ravel()))
            for at, cells in self.blocks
        ]
        return Chunk(blocks, self.lines[rows])

    def split(self, n_rows: int) -> Iterator["Chunk"]:
        for start in range(0, len(self), n_rows):
            yield self.take(np.arange(start, min(start + n_rows, len(self))))

    @cached_property
    def _locations(self) -> dict[int, tuple[int, int]]:
        """Each column's block, and its index in that block."""
        return {
            position: (block, index)
            for block, (positions, _) in enumerate(self.blocks)
            for index, position in enumerate(positions)
        }


def _block_sized(positions: Sequence[int], n_rows: int) -> Iterator[list[int]]:
    width = max(_BLOCK_CELLS // max(n_rows, 1), 1)
    return (list(positions[start : start + width]) for start in range(0, len(positions), width))


def rows_per_chunk(width: int) -> int:
    return max(_CHUNK_CELLS // max(width, 1), _MIN_CHUNK_ROWS)


class Source(ABC):
    """A table that can be read any number of times."""

    names: list[str]  # "" for a column without a name
    estimated_rows: int
    row_word = "row"
    has_nulls = False  # whether the format can tell a missing value from any text
    has_typed_numbers = True
    default_decimal: str | None = "."  # to assume if every number is ambiguous, like 1.234

    def __init__(self, label: str, options: ReadOptions) -> None:
        self.label = label  # the file, as messages call it
        self.decimal = options.decimal
        self.missing = MissingValues(options.na, options.default_na)
        self.notes: list[str] = []
        self.first_blank: int | None = None  # a line that `chunks` has skipped
        self.repeated_headers: set[int] = set()  # further such lines
        self.text_among_numbers: dict[int, str] = {}  # by position, a cell such as '1.200'

    @abstractmethod
    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """The columns at `positions` as the file has them, but without the blank rows."""

    def read(
        self, positions: Sequence[int], bars: Bars | None, label: str, n_rows: int
    ) -> Iterator[Chunk]:
        """`chunks`, with a progress bar for the pass."""
        with from_bars(bars, label, "rows", n_rows) as progress:
            yield from reported(self.chunks(positions), progress, n_rows, len)

    def count_rows(self, limit: float) -> int:
        """The number of rows, without parsing them. Above `limit` it may be an estimate."""
        return self.estimated_rows

    def logical_type(self, position: int) -> str:
        """CATEGORY, PERIODS, a DURATION with its unit, or "" if the file declares none of them."""
        return ""

    @property
    def chunk_rows(self) -> int:
        return rows_per_chunk(len(self.names))

    def place(self, line: int) -> str:
        return f"{self.row_word} {line}"

    def error(self, message: str) -> ValueError:
        return ValueError(f"{self.label}: {message}")

    def matches(self, name: str) -> list[int]:
        """The columns called `name`. Letter case counts only where it tells columns apart."""
        alike = self._positions.get(name_key(name), [])
        return [at for at in alike if self.names[at] == name.strip()] or alike

    def find(self, name: str) -> int:
        found = self.matches(name)
        if len(found) > 1:
            raise self.error(
                f"columns {found[0] + 1} and {found[1] + 1} are both called {name!r}. Rename one."
            )
        if not found:
            raise self.error(f"there is no column {name!r}. {self._suggest(name)}")
        return found[0]

    def _record_text_among_numbers(self, values: Sequence[Any], position: int) -> None:
        """Once they are all text, the true numbers would seem to show its decimal separator."""
        if not self.decimal and any(isinstance(v, int | float) and v == v for v in values):
            for text in (v for v in values if isinstance(v, str) and re.search(THREE_DIGITS, v)):
                self.text_among_numbers.setdefault(position, text.strip())

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions = defaultdict(list)
        for at, name in enumerate(self.names):
            if name:
                positions[name_key(name)].append(at)
        return positions

    def _suggest(self, name: str) -> str:
        key, keys = name_key(name), list(self._positions)
        nearest = difflib.get_close_matches(key, keys, n=1) or [k for k in keys if key in k]
        if nearest:
            return f"Did you mean {self.names[self._positions[nearest[0]][0]]!r}?"
        if 2 * sum(map(is_number, keys)) > len(keys):
            return "The first row holds numbers: add a row that names the columns."
        return f"The columns are {listed(filter(None, self.names), limit=20)}."
