"""The two passes over a table, for training and for prediction alike.

The first accumulates column statistics and infers or checks the schema. The second encodes.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow._support.progress import Bars
from egflow.tables._cells import parse_numbers
from egflow.tables._wording import counted, with_counts
from egflow.tables.io._layout import Grid
from egflow.tables.io._source import Chunk, Source, rows_per_chunk
from egflow.tables.schema._columns import Column, NumberColumn, Offset, TextColumn, variables_of
from egflow.tables.schema._inference import resolve_decimals, text_among_numbers_notes
from egflow.tables.schema._statistics import ColumnStats, number_blocks, update_statistics
from egflow.tables.schema._totals import TotalsCheck


class Batch(NamedTuple):
    """Encoded rows."""

    X: Floats
    y: Floats  # numbers, or indices of classes; NaN without a target
    offset: Floats


class Table(ABC):
    """Call `scan` first, which checks every cell and completes `notes`; then `batches`."""

    def __init__(
        self,
        source: Source,
        predictors: list[ColumnStats],
        offset: Offset | None,
        target: ColumnStats | None = None,
        extra_positions: Sequence[int] = (),
    ) -> None:
        self.source, self.offset = source, offset
        self.columns: list[Column] = []  # the encoding of each of `_predictors`
        self.classes: TextColumn | None = None  # the encoding of a target of classes
        self.notes = list(source.notes)
        self.n_rows = 0  # without those that are dropped
        self._predictors, self._target, self._extra_positions = predictors, target, extra_positions
        self._offset_stats = ColumnStats(source, source.find(offset.name)) if offset else None
        # The first column of a text file or sheet is where 'Total' stands, even if it is not used.
        unused = isinstance(source, Grid) and all(stats.position for stats in self._used)
        self._labels = [ColumnStats(source, 0, categorical=True)] if unused else []
        self._learned_decimals: Mapping[int, str | None] = {}

    @property
    def variables(self) -> tuple[str, ...]:
        return variables_of(self.columns)

    def scan(self, bars: Bars | None) -> None:
        while True:  # again if a whole column shows that some of its cells were misjudged
            n_read, totals = self._accumulate(bars)
            common_decimal, assumed = resolve_decimals(self._used, self._learned_decimals)
            if not self._revise_missing(common_decimal):
                break
        if repeated := self.source.repeated_headers:
            self.notes.append(
                f"Skipped {counted(len(repeated), self.source.row_word)} where the header is "
                f"repeated, from {self.source.place(min(repeated))} on."
            )
        if not n_read:
            raise self.source.error("there are no rows below the header.")
        if self._target and not self.n_rows:
            raise self.source.error(f"the target {self._target.name!r} is empty in every row.")
        if self._target and n_read > self.n_rows:
            dropped = counted(n_read - self.n_rows, "row")
            self.notes.append(f"Dropped {dropped} with no value of {self._target.name!r}.")

        guessed = [stats for stats in assumed if not self._learned_decimals.get(stats.position)]
        self.notes += text_among_numbers_notes(self._used, [] if common_decimal else guessed)
        self.notes += totals.finish(lambda: map(self._data_rows, self._read(None, "", n_read)))
        self._finish_scan(common_decimal, assumed)
        if self.offset and self._offset_stats:
            self.offset.check(self._offset_stats)
        self.notes += self._imputation_notes()

    def batches(self, bars: Bars | None, label: str) -> Iterator[tuple[Batch, Chunk]]:
        """The encoded rows, each batch with the cells that it came from."""
        # A chunk is sized by its columns, and indicators can make it far wider.
        size, done = rows_per_chunk(len(self.variables)), 0
        for whole in self._read(bars, label, self.n_rows):
            for raw in whole.split(size):
                if chunk := self._data_rows(raw):
                    done += len(chunk)
                    if done <= self.n_rows:
                        yield self._encode(chunk), raw
        if done != self.n_rows:
            raise self.source.error("the file changed while it was being read.")

    @abstractmethod
    def _after_chunk(self, parsed: Chunk) -> None:
        """Called by `scan` with what `update_statistics` returned."""

    @abstractmethod
    def _finish_scan(self, common_decimal: str | None, assumed: list[ColumnStats]) -> None:
        """Infer or check `columns`. Called by `scan` with what `resolve_decimals` returned."""

    @property
    def _used(self) -> list[ColumnStats]:
        return [*filter(None, [self._target, self._offset_stats]), *self._predictors]

    def _accumulate(self, bars: Bars | None) -> tuple[int, TotalsCheck]:
        """Take the statistics afresh. Returns the number of rows, the dropped ones included."""
        columns = [*self._used, *self._labels]
        for stats in columns:
            stats.clear()
        totals = TotalsCheck(columns, self._target)
        n_read = self.n_rows = 0
        for raw in self._read(bars, "Reading", self.source.estimated_rows):
            n_read += len(raw)
            if chunk := self._data_rows(raw):
                self.n_rows += len(chunk)
                parsed = update_statistics(columns, chunk)
                totals.add(chunk)
                self._after_chunk(parsed)
        return n_read, totals

    def _revise_missing(self, common_decimal: str | None) -> bool:
        """Tell `source.missing` what the statistics show. Returns whether any of it is new."""
        missing = self.source.missing
        commas = {
            stats.position for stats in self._used if (stats.decimal or common_decimal) == ","
        }
        new = (commas & missing.has_ambiguous_code) - missing.has_decimal_comma
        missing.has_decimal_comma |= new
        return bool(new)

    def _read(self, bars: Bars | None, label: str, n_rows: int) -> Iterator[Chunk]:
        positions = [stats.position for stats in [*self._used, *self._labels]]
        unique = list(dict.fromkeys([*positions, *self._extra_positions]))
        return self.source.read(unique, bars, label, n_rows)

    def _data_rows(self, raw: Chunk) -> Chunk:
        """The rows that are observations, with missing values as nulls. Every pass uses this."""
        if not raw:
            return raw
        chunk = raw.map(self.source.missing.to_nulls)
        if self._target is None:
            return chunk
        return chunk.take(np.flatnonzero(chunk.column(self._target.position).is_valid()))

    def _encode(self, chunk: Chunk) -> Batch:
        y, offset = np.full(len(chunk), np.nan), np.zeros(len(chunk))
        if self._target and self.classes:
            y[:] = self.classes.codes(chunk.column(self._target.position))
        elif self._target:
            y[:] = self._target.parse(chunk)
        if self.offset and self._offset_stats:
            offset = self.offset.encode(self._offset_stats.parse(chunk))
        return Batch(self._design_matrix(chunk), y, offset)

    def _design_matrix(self, chunk: Chunk) -> Floats:
        starts = np.cumsum([0, *(len(column.variables) for column in self.columns)])
        X = np.empty((len(chunk), starts[-1]))
        numeric, variables, fills = [], [], []
        for index, (column, stats) in enumerate(zip(self.columns, self._predictors, strict=True)):
            if isinstance(column, NumberColumn):
                numeric.append(stats)
                variables.append(starts[index])
                fills.append(column.fill)
            else:
                indicators = column.encode(chunk.column(stats.position))
                X[:, starts[index] : starts[index + 1]] = indicators
        for indices, cells, decimal in number_blocks(numeric, chunk):
            numbers = parse_numbers(cells, decimal).reshape(len(indices), -1).T
            imputed = np.where(np.isnan(numbers), [fills[index] for index in indices], numbers)
            X[:, [variables[index] for index in indices]] = imputed
        return X

    def _imputation_notes(self) -> list[str]:
        missing = +Counter({stats.name: self.n_rows - stats.count for stats in self._predictors})
        if not missing:
            return []
        return [
            f"Filled {counted(missing.total(), 'empty cell')} with the mean of the training data: "
            f"{with_counts(dict(missing.most_common()))}."
        ]
