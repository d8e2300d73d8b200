"""What every kind of file is reduced to: named columns of cells, a chunk of rows at a time."""

import difflib
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from egflow._support.arrays import Indices
from egflow._support.progress import Bars, from_bars, reported
from egflow.tables._cells import Cells, is_number, name_key, with_nulls
from egflow.tables._wording import listed

LEAST_WIDTH = 100  # fewer columns have chunks so long that treating them together gains nothing

_CHUNK_CELLS = 200_000
_LEAST_CHUNK_ROWS = 256  # every column of a chunk has a fixed cost


class Rectangle(Mapping[int, Cells]):
    """Cells that lie row after row in one array. A column is cut out only when it is asked for."""

    def __init__(self, cells: Cells, starts: Indices, positions: Sequence[int]) -> None:
        self.cells, self.starts, self.positions = cells, starts, positions

    def __getitem__(self, position: int) -> Cells:
        return self.cells.take(self.starts + position)

    def __iter__(self) -> Iterator[int]:
        return iter(self.positions)

    def __len__(self) -> int:
        return len(self.positions)


class Chunk(NamedTuple):
    """Some rows: the cells by the position of their column, and each row's line in the file."""

    columns: Mapping[int, Cells]
    lines: Indices

    def with_nulls(self, markers: Sequence[str] = ()) -> "Chunk":
        if isinstance(table := self.columns, Rectangle) and len(table) >= LEAST_WIDTH:
            cells = with_nulls(table.cells, markers)
            return Chunk(Rectangle(cells, table.starts, table.positions), self.lines)
        return Chunk({at: with_nulls(cells, markers) for at, cells in table.items()}, self.lines)

    def with_value_in(self, position: int) -> "Chunk":
        if not (cells := self.columns[position]).null_count:
            return self
        return self._rows(np.flatnonzero(cells.is_valid()))

    def split(self, n_rows: int) -> Iterator["Chunk"]:
        for start in range(0, len(self.lines), n_rows):
            yield self._rows(slice(start, start + n_rows))

    def joined(self, positions: Sequence[int]) -> Iterator[tuple[Indices, Cells]]:
        """For each type of cell: which of `positions` have it, and those columns end to end."""
        if isinstance(table := self.columns, Rectangle):
            places = np.add.outer(positions, table.starts).ravel()
            yield np.arange(len(positions)), table.cells.take(places)
            return
        by_type = defaultdict(list)
        for index, at in enumerate(positions):
            by_type[table[at].type].append(index)
        for indices in by_type.values():
            yield np.array(indices), pa.concat_arrays([table[positions[i]] for i in indices])

    def _rows(self, rows: slice | Indices) -> "Chunk":
        if isinstance(table := self.columns, Rectangle):
            return Chunk(
                Rectangle(table.cells, table.starts[rows], table.positions), self.lines[rows]
            )
        columns = {
            at: cells[rows] if isinstance(rows, slice) else cells.take(rows)
            for at, cells in table.items()
        }
        return Chunk(columns, self.lines[rows])


class Source(ABC):
    """A table that can be read any number of times."""

    label: str  # the file, as messages call it
    names: list[str]  # "" for a column without a name
    notes: list[str]
    estimated_rows: int
    row_word = "row"
    first_blank: int | None = None  # a line that `chunks` has skipped
    decimal: str | None = None  # the mark that the user named
    usual_decimal: str | None = None  # the mark to assume where only 1.234 is in doubt

    @abstractmethod
    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        """The columns at `positions` as the file has them, but without the blank rows."""

    def read(
        self, positions: Sequence[int], bars: Bars | None, label: str, n_rows: int
    ) -> Iterator[Chunk]:
        """`chunks`, with a progress bar for the pass."""
        with from_bars(bars, label, "rows", n_rows) as progress:
            yield from reported(self.chunks(positions), progress, n_rows, lambda c: len(c.lines))

    @property
    def chunk_rows(self) -> int:
        return self.rows_per_chunk(len(self.names))

    @staticmethod
    def rows_per_chunk(width: int) -> int:
        return max(_CHUNK_CELLS // max(width, 1), _LEAST_CHUNK_ROWS)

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
