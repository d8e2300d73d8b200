"""A table with a target, from which the encoding of each column is inferred."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Indices
from egflow._support.progress import Bars
from egflow.losses import family_of
from egflow.tables._cells import factorize, level_of
from egflow.tables._options import ReadOptions
from egflow.tables._wording import listed
from egflow.tables.io._open import open_source
from egflow.tables.io._source import Chunk, Source
from egflow.tables.schema._columns import Offset, TextColumn
from egflow.tables.schema._inference import (
    Unusable,
    check_target,
    column_notes,
    count_variables,
    infer_column,
    infer_family,
    lookalike_notes,
    marker_notes,
    markers_among_levels,
    time_notes,
)
from egflow.tables.schema._statistics import ColumnStats
from egflow.tables.schema._table import Batch, Table

# The manual gives these limits.
MAX_CELLS = 50_000_000  # of a design matrix that is held in memory: 400 MB
_MAX_STREAMED_VARIABLES = 2000  # each fold's Gram matrix then takes 32 MB
_SIZE_MARGIN = 1.25  # before the scan, which may yet leave out rows and columns

# A table this wide is parsed only once, if it is to be held in memory anyway. In a narrower one,
# a column of free text could take far more memory than the design matrix.
_MIN_CACHED_WIDTH = 100


class Roles(NamedTuple):
    """The columns that the user named. Every other one is a predictor."""

    target: str
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    offset: Offset | None = None
    groups: str | None = None


class TrainingTable(Table):
    """With `may_stream`, the caller can fit least squares from `batches`, to any number of rows."""

    def __init__(
        self,
        table: Any,
        roles: Roles,
        options: ReadOptions | None,
        family: str = "auto",
        *,
        may_stream: bool = False,
    ) -> None:
        source = open_source(table, options, [roles.target])
        classifies = family_of(family).classifies
        self.target = ColumnStats(source, source.find(roles.target), categorical=classifies)
        super().__init__(source, _find_predictors(source, roles), roles.offset, self.target)
        self.family = family
        self._groups_at = None if roles.groups is None else source.find(roles.groups)
        self._groups: list[ColumnStats] = []
        if self._groups_at is not None:
            self._groups = [ColumnStats(source, self._groups_at, categorical=True)]
            self._labels += self._groups
        self._may_stream = may_stream and family in ("auto", "gaussian")
        width = len(self._predictors)
        self._caches = width >= _MIN_CACHED_WIDTH and not self._streams(width)
        self._cache: list[Chunk] = []
        self._check_size_ahead(sum(1 for stats in self._predictors if stats.name))

    def variables_from(self, names: Sequence[str]) -> list[int]:
        """The indices of the variables that come from the named columns."""
        owners = [
            stats.position
            for column, stats in zip(self.columns, self._predictors, strict=True)
            for _ in column.variables
        ]
        wanted = {self.source.find(name) for name in names}
        if unused := wanted - set(owners):
            raise self.source.error(f"{self.source.names[min(unused)]!r} is not a predictor.")
        return [index for index, owner in enumerate(owners) if owner in wanted]

    def load(self, bars: Bars | None) -> Batch:
        """All the rows as one batch."""
        n, p = self.n_rows, len(self.variables)
        self._check_size(n, p)
        whole, done = Batch(np.empty((n, p)), np.empty(n), np.empty(n)), 0
        for batch in self._cached_or_read(bars):
            for destination, part in zip(whole, batch, strict=True):
                destination[done : done + len(part)] = part
            done += len(batch.y)
        return whole

    @property
    def suits_moments(self) -> bool:
        """Whether the Gram matrix is small, and no larger than the design matrix."""
        return len(self.variables) <= min(self.n_rows, _MAX_STREAMED_VARIABLES)

    @property
    def groups_name(self) -> str | None:
        return None if self._groups_at is None else self.source.names[self._groups_at]

    def groups(self, bars: Bars | None) -> Indices | None:
        """The number of each row's group, in order of appearance."""
        if (at := self._groups_at) is None:
            return None
        numbers: dict[str, int] = {}
        parts = []
        for raw in self.source.read([self.target.position, at], bars, "Grouping", self.n_rows):
            chunk = self._data_rows(raw)
            values, codes = factorize(chunk.column(at))
            if (codes < 0).any():
                place = self.source.place(chunk.lines[codes.argmin()])
                raise self.source.error(
                    f"--groups needs {self.groups_name!r}, which {place} lacks."
                )
            known = [numbers.setdefault(level_of(value), len(numbers)) for value in values]
            parts.append(np.array(known, dtype=np.intp)[codes])
        return np.concatenate(parts)

    def _revise_missing(self, common_decimal: str | None) -> bool:
        revised = super()._revise_missing(common_decimal)
        levels = self.source.missing.words_are_levels
        for stats in [*self._used, *self._groups]:
            if stats.position not in levels and (words := markers_among_levels(stats)):
                levels[stats.position], revised = words, True
        if revised:
            self._cache.clear()
        return revised

    def _after_chunk(self, parsed: Chunk) -> None:
        if self._caches:
            self._cache.append(parsed)
        if self.n_rows == len(parsed):
            # The first rows show whether the target is text, and the declared categories. The
            # other text columns may yet get so many levels that they are left out.
            lasting = [stats for stats in self._predictors if stats.categorical or not stats.words]
            self._check_size_ahead(sum(map(count_variables, lasting)))
        if not self._streams(n_variables := sum(map(count_variables, self._predictors))):
            self._check_size(self.n_rows, n_variables)

    def _finish_scan(self, common_decimal: str | None, assumed: list[ColumnStats]) -> None:
        self._infer_target()
        self._infer_predictors(common_decimal)
        self.notes += [note for stats in self._used for note in marker_notes(stats)]
        self.notes += lookalike_notes(self._used)
        if any(stats.first_ambiguous and stats.decimal == "," for stats in self._used):
            self._cache.clear()  # it may have read 1.234 with a decimal point

    def _cached_or_read(self, bars: Bars | None) -> Iterator[Batch]:
        if not self._cache:
            yield from (batch for batch, _ in self.batches(bars, "Encoding"))
        while self._cache:
            yield self._encode(self._cache.pop(0))  # frees the memory as the matrix fills

    def _streams(self, n_variables: int) -> bool:
        classes = self.family == "auto" and self.target.words and not self.target.numbers.count
        return self._may_stream and not classes and n_variables <= _MAX_STREAMED_VARIABLES

    def _check_size_ahead(self, n_variables: int) -> None:
        """Refuse a table that is well past the limit, without parsing its rows."""
        if n_variables and not self._streams(n_variables):
            limit = _SIZE_MARGIN * MAX_CELLS / n_variables
            if (n_rows := self.source.count_rows(limit)) > limit:
                self._check_size(n_rows, n_variables)

    def _check_size(self, n_rows: int, n_variables: int) -> None:
        if n_rows * n_variables > MAX_CELLS:
            raise self.source.error(
                f"about {n_rows:,} rows of {n_variables:,} variables are more than the "
                f"{MAX_CELLS:,} values that are held in memory. Use fewer rows, or --drop columns. "
                f"`egflow fit --family gaussian` takes any number of rows, with up to "
                f"{_MAX_STREAMED_VARIABLES:,} variables."
            )

    def _infer_target(self) -> None:
        if self.family == "auto":
            self.family = infer_family(self.target)
            numbers = self.target.numbers
            if numbers.integers and (numbers.min, numbers.max) == (0, 1):
                self.notes.append(
                    f"{self.target.name!r} is always 0 or 1; --family logistic may suit it better."
                )
        family = family_of(self.family)
        check_target(self.target, family)
        if family.classifies:
            self.classes = TextColumn.from_counts(self.target.name, self.target.words)
            self.family = "logistic" if len(self.classes.levels) == 2 else "multinomial"
        self.notes += time_notes(self.target)
        if self.offset and self._offset_stats:
            self.notes += self.offset.notes(self._offset_stats)

    def _infer_predictors(self, common_decimal: str | None) -> None:
        used, left_out = [], defaultdict(list)
        for stats in self._predictors:
            if not stats.name:
                if stats.count:
                    self.notes.append(f"Left out column {stats.position + 1}: it has no name.")
                continue
            try:
                self.columns.append(infer_column(stats, common_decimal))
                used.append(stats)
            except Unusable as reason:
                left_out[str(reason)].append(stats.name)
        self._predictors = used
        self.notes += [f"Left out {listed(names)}: {why}." for why, names in left_out.items()]
        if not used:
            raise self.source.error(" ".join(["no column is left to predict from.", *self.notes]))
        if twice := [name for name, count in Counter(self.variables).items() if count > 1]:
            raise self.source.error(f"two columns give the variable {listed(twice)}. Rename one.")
        self.notes += [note for stats in used for note in column_notes(stats)]


def _find_predictors(source: Source, roles: Roles) -> list[ColumnStats]:
    target = source.find(roles.target)
    reserved = [target, *([source.find(roles.offset.name)] if roles.offset else [])]
    groups = None if roles.groups is None else source.find(roles.groups)
    dropped = {at for name in roles.drop for at in source.matches(name) or [source.find(name)]}
    categorical = {source.find(name) for name in roles.categorical}
    for at in reserved:
        if at in dropped or at in categorical or reserved.count(at) > 1 or at == target == groups:
            raise source.error(f"column {source.names[at]!r} is named for two uses. Choose one.")
    excluded = {*reserved, *dropped, groups}
    positions = [at for at in range(len(source.names)) if at not in excluded]
    for at in positions:
        if source.names[at]:
            source.find(source.names[at])  # refuses a name that occurs twice
    return [ColumnStats(source, at, categorical=at in categorical) for at in positions]
