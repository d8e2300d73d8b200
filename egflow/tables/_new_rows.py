"""A table to predict for: its columns are found by name and encoded as in training."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pyarrow as pa

from egflow._support.arrays import Floats, Indices
from egflow._support.progress import Bars
from egflow.tables._cells import level_of
from egflow.tables._columns import (
    Column,
    NumberColumn,
    Offset,
    TextColumn,
    filling_notes,
    offsets_of,
    variables_of,
)
from egflow.tables._kinds import doubts_about_times
from egflow.tables._open import open_source
from egflow.tables._options import ReadOptions
from egflow.tables._plain_numbers import encode_blocks, survey_blocks
from egflow.tables._source import Chunk
from egflow.tables._survey import Profile, settle_marks
from egflow.tables._totals import TotalsCheck, label_profiles
from egflow.tables._wording import counted, listed

_UNSEEN_EXAMPLES = 3


class NewBatch(NamedTuple):
    X: Floats
    offset: Floats
    lines: Indices
    kept: list[list[Any]]


class NewRows:
    """Call `survey` first: it checks every cell, and completes `notes`."""

    def __init__(
        self,
        table: Any,
        options: ReadOptions | None,
        columns: Sequence[Column],
        offset: Offset | None,
        keep: Sequence[str],
        decimal: str | None = None,
        markers: Sequence[str] = (),
    ) -> None:
        options = options or ReadOptions()
        options = replace(options, na=(*markers, *options.na))
        self._markers = options.na
        names = [column.name for column in columns] + ([offset.name] if offset else [])
        self.source = source = open_source(table, options, [*names, *keep])
        missing = [name for name in names if not source.matches(name)]
        if len(missing) > 1:
            raise source.error(f"the model needs the columns {listed(missing, 20)}; add them.")
        self._columns, self._offset = columns, offset
        self._predictors = [
            Profile(source, source.find(column.name), categorical=isinstance(column, TextColumn))
            for column in columns
        ]
        self._offset_profile = Profile(source, source.find(offset.name)) if offset else None
        self._profiles = [*self._predictors, *filter(None, [self._offset_profile])]
        own = {c.name: c.decimal for c in columns if isinstance(c, NumberColumn)}
        for name, profile in zip(names, self._profiles, strict=True):
            profile.learned_mark = own.get(name) or decimal
        self._kept = [source.find(name) for name in keep]
        self._labels = label_profiles(source, self._profiles)
        self.kept_names = [source.names[at] for at in self._kept]
        self.notes = list(source.notes)
        self.n_rows = 0

    def survey(self, bars: Bars | None) -> None:
        unseen, last_line = _UnseenLevels(), 0
        lead = next((profile for profile in self._profiles if not profile.categorical), None)
        # An average case is a fair thing to ask a prediction for.
        totals = TotalsCheck([*self._profiles, *self._labels], lead, refuses_means=False)
        chunks = self._chunks(bars, "Reading", self.source.estimated_rows)
        for chunk in map(self._with_nulls, chunks):
            self.n_rows += len(chunk.lines)
            last_line = chunk.lines.max(initial=last_line)
            survey_blocks([*self._profiles, *self._labels], chunk)
            totals.add(chunk)
            for column, profile in zip(self._columns, self._predictors, strict=True):
                if isinstance(column, TextColumn):
                    unseen.add(column, chunk.columns[profile.position])
        if not self.n_rows:
            raise self.source.error("there are no rows below the header.")
        doubtful = [p for p in self._profiles if p.first_doubt and not p.mark]
        settle_marks(self._profiles, self._markers)
        self.notes += [note for profile in doubtful for note in _mark_notes(profile)][:1]
        if (blank := self.source.first_blank) and blank < last_line:
            self.notes.append(f"Blank rows, such as {self.source.place(blank)}, get no prediction.")
        for profile in self._profiles:
            if not profile.categorical:
                profile.require_numbers()
        for column, profile in zip(self._columns, self._predictors, strict=True):
            if isinstance(column, NumberColumn):
                self.notes += column.check_unit(profile)
                self.notes += doubts_about_times(profile) if profile.holds_months else []
        if self._offset and self._offset_profile:
            self._offset.check(self._offset_profile, self.n_rows)
        self.notes += totals.finish(
            lambda: map(self._with_nulls, self._chunks(None, "", self.n_rows))
        )
        self.notes += filling_notes(self._predictors, self.n_rows) + unseen.notes()

    def batches(self, bars: Bars | None) -> Iterator[NewBatch]:
        rows = self.source.rows_per_chunk(len(variables_of(self._columns)))
        for whole in self._chunks(bars, "Predicting", self.n_rows):
            for verbatim in whole.split(rows):
                chunk = self._with_nulls(verbatim)
                yield NewBatch(
                    encode_blocks(self._columns, self._predictors, chunk),
                    offsets_of(self._offset, self._offset_profile, chunk),
                    chunk.lines,
                    [verbatim.columns[at].to_pylist() for at in self._kept],
                )

    def _with_nulls(self, chunk: Chunk) -> Chunk:
        return chunk.with_nulls(self._markers)

    def _chunks(self, bars: Bars | None, label: str, total: int) -> Iterator[Chunk]:
        surveyed = (profile.position for profile in [*self._profiles, *self._labels])
        positions = sorted({*surveyed, *self._kept})
        return self.source.read(positions, bars, label, total)


def _mark_notes(profile: Profile) -> list[str]:
    """For a number like 1.200, unless the file itself speaks for the mark that it was read with."""
    source, learned = profile.source, profile.learned_mark
    remembered = profile.mark == learned != source.usual_decimal
    guessed = not learned and len(source.names) == 1  # there is not even a separator to go by
    if not (profile.first_doubt and profile.mark and (remembered or guessed)):
        return []
    return [
        f"Read {profile.describe(profile.first_doubt)} with the decimal mark {profile.mark!r}"
        f"{', as in training' * remembered}; --decimal overrules that."
    ]


class _UnseenLevels:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.examples: dict[str, list[str]] = {}

    def add(self, column: TextColumn, cells: Any) -> None:
        cells = cells.drop_null()
        if len(unseen := cells.filter(pa.array(column.codes(cells) < 0))):
            self.counts[column.name] += len(unseen)
            fresh = map(level_of, unseen.unique()[:_UNSEEN_EXAMPLES].to_pylist())
            examples = dict.fromkeys([*self.examples.get(column.name, []), *fresh])
            self.examples[column.name] = list(examples)[:_UNSEEN_EXAMPLES]

    def notes(self) -> list[str]:
        return [
            f"Column {name!r} has {counted(count, 'cell')} with a level unseen in training, such "
            f"as {listed(self.examples[name])}; each counts as the average level."
            for name, count in self.counts.items()
        ]
