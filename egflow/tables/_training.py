"""A table with a target: surveyed once, then encoded chunk by chunk."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Floats, Indices
from egflow._support.progress import Bars
from egflow.losses import family_of
from egflow.tables._cells import distinct, level_of, read_numbers
from egflow.tables._columns import (
    Column,
    Offset,
    TextColumn,
    filling_notes,
    offsets_of,
    variables_of,
)
from egflow.tables._families import check_target, family_for
from egflow.tables._kinds import Unusable, column_for, doubts_about, doubts_about_times
from egflow.tables._open import open_source
from egflow.tables._options import ReadOptions
from egflow.tables._plain_numbers import (
    Block,
    KeptChunks,
    encode_blocks,
    survey_blocks,
)
from egflow.tables._size import count_variables, rows_ahead
from egflow.tables._source import LEAST_WIDTH, Chunk, Source
from egflow.tables._survey import Profile, settle_marks
from egflow.tables._totals import TotalsCheck, label_profiles
from egflow.tables._wording import counted, listed

MAX_CELLS = 50_000_000  # of a design matrix that is held in memory
MAX_STREAMED_VARIABLES = 2000  # each fold's moments take the square of this
_SLACK = 1.25


class Roles(NamedTuple):
    """The columns that the user named. Every other one is a predictor."""

    target: str
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    offset: Offset | None = None
    groups: str | None = None


class Batch(NamedTuple):
    X: Floats
    y: Floats  # numbers, or places in the list of classes
    offset: Floats


class TrainingTable:
    """Call `survey` first: it finds the encoding that `batches` and `load` apply."""

    def __init__(
        self, table: Any, roles: Roles, options: ReadOptions | None, family: str = "auto"
    ) -> None:
        self.source = source = open_source(table, options, [roles.target])
        self.family, self.offset = family, roles.offset
        self.markers = options.na if options else ()
        classifies = family_of(family).classifies
        self.target = Profile(source, source.find(roles.target), categorical=classifies)
        self._offset_profile = (
            Profile(source, source.find(self.offset.name)) if self.offset else None
        )
        self._special = [self.target, *filter(None, [self._offset_profile])]
        self._groups_at = None if roles.groups is None else source.find(roles.groups)
        if self._groups_at == self.target.position:
            raise source.error(f"column {self.target.name!r} is named for two uses. Choose one.")
        self._predictors = _predictors(source, roles, self._special)
        self._labels = label_profiles(source, [*self._special, *self._predictors])
        self.notes = list(source.notes)
        self.columns: list[Column] = []
        self.classes: TextColumn | None = None
        self.n_rows = 0
        self._may_stream = False
        self._kept = KeptChunks()

    @property
    def variables(self) -> tuple[str, ...]:
        return variables_of(self.columns)

    def variables_from(self, names: Sequence[str]) -> list[int]:
        """The indices of the variables that come from the named columns."""
        owners = [
            profile.position
            for column, profile in zip(self.columns, self._predictors, strict=True)
            for _ in column.variables
        ]
        wanted = {self.source.find(name) for name in names}
        if unused := wanted - set(owners):
            raise self.source.error(f"{self.source.names[min(unused)]!r} is not a predictor.")
        return [index for index, owner in enumerate(owners) if owner in wanted]

    def survey(self, bars: Bars | None, *, may_stream: bool = False) -> None:
        profiles = [*self._special, *self._predictors]
        self._may_stream = may_stream and self.family in ("auto", "gaussian")
        self._refuse_ahead(sum(1 for profile in self._predictors if profile.name))
        width = len(self._predictors)
        keeps = width >= LEAST_WIDTH and not self._streams(width)
        totals = TotalsCheck([*profiles, *self._labels], self.target, refuses_means=True)
        seen = 0
        for whole in self._chunks(bars, "Reading", self.source.estimated_rows):
            chunk = whole.with_value_in(self.target.position)
            seen, self.n_rows = seen + len(whole.lines), self.n_rows + len(chunk.lines)
            for profile in [*self._special, *self._labels]:
                profile.add(chunk.columns[profile.position], chunk.lines)
            blocks = survey_blocks(self._predictors, chunk)
            totals.add(chunk)
            if keeps:
                self._kept.add(chunk, blocks)
            self._refuse_so_far(first=seen == len(whole.lines))
        self._check_rows(seen)
        settle_marks(profiles, self.markers)
        self.notes += totals.finish(
            lambda: (c.with_value_in(self.target.position) for c in self._chunks(None, "", seen))
        )
        self._settle_target()
        self._choose_columns()

    def batches(self, bars: Bars | None) -> Iterator[Batch]:
        done = 0
        for whole in self._chunks(bars, "Encoding", self.n_rows):
            # A chunk is sized by its columns, and indicators can make it far wider.
            rows = self.source.rows_per_chunk(len(self.variables))
            for chunk in whole.with_value_in(self.target.position).split(rows):
                done += len(chunk.lines)
                if done > self.n_rows:
                    break
                yield self._batch(chunk)
        if done != self.n_rows:
            raise self.source.error("the file changed while it was being read.")

    def load(self, bars: Bars | None) -> Batch:
        n, p = self.n_rows, len(self.variables)
        self._check_size(n, p)
        whole, done = Batch(np.empty((n, p)), np.empty(n), np.empty(n)), 0
        kept = self._kept.release(self.columns, self._predictors)
        for batch in self.batches(bars) if kept is None else starmap(self._batch, kept):
            for destination, part in zip(whole, batch, strict=True):
                destination[done : done + len(part)] = part
            done += len(batch.y)
        return whole

    @property
    def groups_name(self) -> str | None:
        return None if self._groups_at is None else self.source.names[self._groups_at]

    def groups(self, bars: Bars | None) -> Indices | None:
        """The number of each row's group, in order of appearance."""
        if (at := self._groups_at) is None:
            return None
        numbers: dict[str, int] = {}
        parts = []
        for whole in self.source.read([self.target.position, at], bars, "Grouping", self.n_rows):
            chunk = whole.with_nulls(self.markers).with_value_in(self.target.position)
            values, places = distinct(chunk.columns[at])
            if (places < 0).any():
                place = self.source.place(chunk.lines[places.argmin()])
                raise self.source.error(
                    f"--groups needs {self.groups_name!r}, which {place} lacks."
                )
            known = [numbers.setdefault(level_of(value), len(numbers)) for value in values]
            parts.append(np.array(known, dtype=np.intp)[places])
        return np.concatenate(parts)

    def _chunks(self, bars: Bars | None, label: str, total: int) -> Iterator[Chunk]:
        positions = [p.position for p in [*self._special, *self._labels, *self._predictors]]
        return (c.with_nulls(self.markers) for c in self.source.read(positions, bars, label, total))

    def _batch(self, chunk: Chunk, known: Sequence[Block] = ()) -> Batch:
        X = encode_blocks(self.columns, self._predictors, chunk, known)
        return Batch(X, self._targets(chunk), offsets_of(self.offset, self._offset_profile, chunk))

    def _targets(self, chunk: Chunk) -> Floats:
        cells = chunk.columns[self.target.position]
        if self.classes:
            return self.classes.codes(cells).astype(np.float64)
        return read_numbers(cells, self.target.mark or ".")

    def _streams(self, n_variables: int) -> bool:
        classes = self.family == "auto" and self.target.words and not self.target.numbers.count
        return self._may_stream and not classes and n_variables <= MAX_STREAMED_VARIABLES

    def _refuse_ahead(self, n_variables: int) -> None:
        """Rows and columns may yet be left out, so this refuses only what is well past."""
        if n_variables and not self._streams(n_variables):
            enough = _SLACK * MAX_CELLS / n_variables
            if (n_rows := rows_ahead(self.source, enough)) > enough:
                self._check_size(n_rows, n_variables)

    def _refuse_so_far(self, *, first: bool) -> None:
        """The first rows show whether the target is text, and how many indicators there are."""
        n_variables = count_variables(self._predictors)
        if first:
            # More rows may bring more levels, until their column is left out.
            lasting = [p for p in self._predictors if p.categorical or not p.words]
            self._refuse_ahead(count_variables(lasting))
        if not self._streams(n_variables):
            self._check_size(self.n_rows, n_variables)

    def _check_size(self, n_rows: int, n_variables: int) -> None:
        if n_rows * n_variables > MAX_CELLS:
            raise self.source.error(
                f"about {n_rows:,} rows of {n_variables:,} variables are more than the "
                f"{MAX_CELLS:,} values that are held in memory. Use fewer rows, or --drop columns. "
                f"`egflow fit --family gaussian` takes any number of rows, with up to "
                f"{MAX_STREAMED_VARIABLES:,} variables."
            )

    def _check_rows(self, seen: int) -> None:
        if not seen:
            raise self.source.error("there are no rows below the header.")
        if not self.n_rows:
            raise self.source.error(f"the target {self.target.name!r} is empty in every row.")
        if seen > self.n_rows:
            dropped = counted(seen - self.n_rows, "row")
            self.notes.append(f"Dropped {dropped} with no value of {self.target.name!r}.")

    def _settle_target(self) -> None:
        if self.family == "auto":
            self.family = family_for(self.target)
            numbers = self.target.numbers
            if numbers.whole and (numbers.least, numbers.most) == (0, 1):
                self.notes.append(
                    f"{self.target.name!r} is always 0 or 1; --family logistic may suit it better."
                )
        family = family_of(self.family)
        check_target(self.target, family)
        if family.classifies:
            self.classes = TextColumn.from_counts(self.target.name, self.target.words)
            self.family = "logistic" if len(self.classes.levels) == 2 else "multinomial"
        self.notes += doubts_about_times(self.target)
        if self.offset and self._offset_profile:
            self.offset.check(self._offset_profile, self.n_rows)
            self.notes += self.offset.doubts(self._offset_profile)

    def _choose_columns(self) -> None:
        used, left_out = [], defaultdict(list)
        for profile in self._predictors:
            if not profile.name:
                if profile.filled:
                    self.notes.append(f"Left out column {profile.position + 1}: it has no name.")
                continue
            try:
                self.columns.append(column_for(profile))
                used.append(profile)
            except Unusable as reason:
                left_out[str(reason)].append(profile.name)
        self._predictors = used
        self.notes += [f"Left out {listed(names)}: {why}." for why, names in left_out.items()]
        if not used:
            raise self.source.error(" ".join(["no column is left to predict from.", *self.notes]))
        if twice := [name for name, count in Counter(self.variables).items() if count > 1]:
            raise self.source.error(f"two columns give the variable {listed(twice)}. Rename one.")
        self.notes += [note for profile in used for note in doubts_about(profile)]
        self.notes += filling_notes(used, self.n_rows)


def _predictors(source: Source, roles: Roles, special: Sequence[Profile]) -> list[Profile]:
    dropped = {at for name in roles.drop for at in source.matches(name) or [source.find(name)]}
    as_levels = {source.find(name) for name in roles.categorical}
    taken = [profile.position for profile in special]
    for at in taken:
        if at in dropped or at in as_levels or taken.count(at) > 1:
            raise source.error(f"column {source.names[at]!r} is named for two uses. Choose one.")
    if roles.groups is not None:
        dropped.add(source.find(roles.groups))
    positions = [at for at in range(len(source.names)) if at not in dropped and at not in taken]
    for at in positions:
        if source.names[at]:
            source.find(source.names[at])  # refuses a name that occurs twice
    return [Profile(source, at, categorical=at in as_levels) for at in positions]
