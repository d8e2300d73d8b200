"""A table to predict for: its columns are found by name and encoded as in training."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from egflow.tables._cells import level_of
from egflow.tables._options import ReadOptions
from egflow.tables._wording import counted, listed
from egflow.tables.io._open import open_source
from egflow.tables.io._source import Chunk
from egflow.tables.schema._columns import Column, NumberColumn, Offset, TextColumn
from egflow.tables.schema._inference import time_notes
from egflow.tables.schema._statistics import ColumnStats
from egflow.tables.schema._table import Table

_UNSEEN_EXAMPLES = 3  # in a note


class NewRows(Table):
    """The columns to `keep` are read too. `decimal` is that of the training table."""

    def __init__(
        self,
        table: Any,
        options: ReadOptions,
        columns: Sequence[Column],
        offset: Offset | None,
        keep: Sequence[str],
        decimal: str | None,
    ) -> None:
        names = [column.name for column in columns] + ([offset.name] if offset else [])
        source = open_source(table, options, [*names, *keep])
        absent = [name for name in names if not source.matches(name)]
        if len(absent) > 1:
            raise source.error(f"the model needs the columns {listed(absent, 20)}; add them.")
        predictors = [
            ColumnStats(source, source.find(c.name), categorical=isinstance(c, TextColumn))
            for c in columns
        ]
        self.kept = [source.find(name) for name in keep]
        super().__init__(source, predictors, offset, extra_positions=self.kept)
        self.columns = list(columns)
        for column, stats in zip(columns, predictors, strict=True):
            if isinstance(column, TextColumn):
                source.missing.words_are_levels[stats.position] = set(column.levels)
        own = {c.name: c.decimal for c in columns if isinstance(c, NumberColumn)}
        self._learned_decimals = {source.find(name): own.get(name) or decimal for name in names}
        self._last_line = 0
        self._unseen_counts: Counter[str] = Counter()
        self._unseen_examples: dict[str, list[str]] = defaultdict(list)

    def _after_chunk(self, parsed: Chunk) -> None:
        if self.n_rows == len(parsed):  # a pass begins
            self._unseen_counts.clear()
        self._last_line = parsed.lines[-1]
        for column, stats in zip(self.columns, self._predictors, strict=True):
            if isinstance(column, TextColumn):
                cells = parsed.column(stats.position).drop_null()
                if unseen := cells.filter(pa.array(column.codes(cells) < 0)):
                    self._unseen_counts[column.name] += len(unseen)
                    fresh = map(level_of, unseen.unique()[:_UNSEEN_EXAMPLES].to_pylist())
                    examples = dict.fromkeys([*self._unseen_examples[column.name], *fresh])
                    self._unseen_examples[column.name] = list(examples)[:_UNSEEN_EXAMPLES]

    def _finish_scan(self, common_decimal: str | None, assumed: list[ColumnStats]) -> None:
        self.notes += [note for stats in assumed for note in self._decimal_notes(stats)][:1]
        if (blank := self.source.first_blank) and blank < self._last_line:
            self.notes.append(f"Blank rows, such as {self.source.place(blank)}, get no prediction.")
        for column, stats in zip(self.columns, self._predictors, strict=True):
            if isinstance(column, NumberColumn):
                stats.require_numbers()
                self.notes += column.check_unit(stats)
                self.notes += time_notes(stats) if stats.holds_months else []

    def _imputation_notes(self) -> list[str]:
        return super()._imputation_notes() + [
            f"Column {name!r} has {counted(count, 'cell')} with a level unseen in training, such "
            f"as {listed(self._unseen_examples[name])}; each counts as the average level."
            for name, count in self._unseen_counts.items()
        ]

    def _decimal_notes(self, stats: ColumnStats) -> list[str]:
        """For a number like 1.200, unless the file itself supports the way that it was read."""
        learned = self._learned_decimals[stats.position]
        remembered = stats.decimal == learned != self.source.default_decimal
        guessed = not learned and len(self.source.names) == 1  # no field separator to go by
        if not (stats.first_ambiguous and (remembered or guessed)):
            return []
        return [
            f"Read {stats.describe(stats.first_ambiguous)} with the decimal separator "
            f"{stats.decimal!r}{', as in training' * remembered}; --decimal overrules that."
        ]
