"""A table with a target: surveyed once, then encoded chunk by chunk."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from egflow._typing import Floats
from egflow.tables._cells import read_numbers
from egflow.tables._columns import Column, TextColumn, encode, filling_notes, variables_of
from egflow.tables._kinds import Unusable, categories_of, column_for
from egflow.tables._open import open_source
from egflow.tables._progress import Progress, tracked
from egflow.tables._source import Chunk, ReadOptions, Source
from egflow.tables._survey import Profile, settle_marks
from egflow.tables._wording import counted, listed

MAX_CELLS = 50_000_000  # of a design matrix that is held in memory


@dataclass(frozen=True)
class Dataset:
    """A table as numbers, in the units of the file.

    Attributes
    ----------
    X : array of shape (n, p)
    y : array of shape (n,)
    names : tuple of str
        Of the p variables; an indicator is called ``column=level``.
    target : str
    notes : tuple of str
        Sentences that tell what was filled in, skipped or left out.
    """

    X: Floats
    y: Floats
    names: tuple[str, ...]
    target: str
    notes: tuple[str, ...] = ()


def read_table(
    table: Any,
    target: str,
    *,
    drop: Iterable[str] = (),
    categorical: Iterable[str] = (),
    options: ReadOptions | None = None,
    progress: Progress | None = None,
) -> Dataset:
    """Read a CSV, TSV, Parquet or xlsx file, or a data frame, for a regression on `target`.

    Parameters
    ----------
    table : path or pandas data frame
    target : str
        A column of numbers. Rows where it is empty are dropped.
    drop : iterable of str
        Columns to leave out.
    categorical : iterable of str
        Columns to turn into indicators, whatever they hold.
    options : ReadOptions, optional
    progress : callable, optional
        Makes a progress bar, as ``tqdm.tqdm`` does.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"size": [1, None, 3], "side": ["N", "S", "S"], "y": [2, 4, 7]})
    >>> data = read_table(frame, "Y")
    >>> data.names, data.X.tolist()
    (('size', 'side=S'), [[1.0, 0.0], [2.0, 1.0], [3.0, 1.0]])
    """
    training = TrainingTable(table, target, options, drop=drop, categorical=categorical)
    training.survey(progress, in_memory=True)
    training.target.require_numbers()
    X, y, _ = training.load(progress)
    return Dataset(X, y, training.variables, training.target.name, tuple(training.notes))


class Batch(NamedTuple):
    X: Floats
    y: Floats  # numbers, or places in the list of classes
    offset: Floats


class TrainingTable:
    """Call `survey` first: it finds the encoding that `batches` and `load` apply."""

    def __init__(
        self,
        table: Any,
        target: str,
        options: ReadOptions | None,
        *,
        drop: Iterable[str] = (),
        categorical: Iterable[str] = (),
        offset: str | None = None,
        classify: bool = False,
    ) -> None:
        self.source = source = open_source(table, options, [target])
        self.target = Profile(source, source.find(target), categorical=classify)
        self.offset = None if offset is None else Profile(source, source.find(offset))
        self._roles = [self.target, *filter(None, [self.offset])]
        self._predictors = _predictors(source, self._roles, _names(drop), _names(categorical))
        self.notes = list(source.notes)
        self.columns: list[Column] = []
        self.classes: TextColumn | None = None
        self.n_rows = 0

    @property
    def variables(self) -> tuple[str, ...]:
        return variables_of(self.columns)

    def survey(self, progress: Progress | None, *, in_memory: bool) -> None:
        profiles = [*self._roles, *self._predictors]
        if in_memory:  # the estimate may be off, so it refuses only what is well past the limit
            self.check_size(self.source.estimated_rows, len(self._predictors), slack=1.5)
        seen = 0
        chunks = self._chunks(progress, "Reading", self.source.estimated_rows)
        for whole in chunks:
            chunk = whole.with_value_in(self.target.position)
            seen, self.n_rows = seen + len(whole.lines), self.n_rows + len(chunk.lines)
            for profile in profiles:
                profile.add(chunk.columns[profile.position], chunk.lines)
        self._check_rows(seen)
        settle_marks(profiles)
        self._choose_columns()
        if self.target.categorical:
            self.classes = categories_of(self.target)

    def batches(self, progress: Progress | None) -> Iterator[Batch]:
        for whole in self._chunks(progress, "Encoding", self.n_rows):
            chunk = whole.with_value_in(self.target.position)
            if len(chunk.lines):
                X = encode(self.columns, self._predictors, chunk)
                yield Batch(X, self._targets(chunk), offsets_of(self.offset, chunk))

    def load(self, progress: Progress | None) -> Batch:
        n, p = self.n_rows, len(self.variables)
        self.check_size(n, p)
        whole, done = Batch(np.empty((n, p)), np.empty(n), np.empty(n)), 0
        for batch in self.batches(progress):
            for destination, part in zip(whole, batch, strict=True):
                destination[done : done + len(part)] = part
            done += len(batch.y)
        if done != n:
            raise self.source.error("the file changed while it was being read.")
        return whole

    def check_size(self, n_rows: int, n_variables: int, slack: float = 1.0) -> None:
        if n_rows * n_variables > slack * MAX_CELLS:
            raise self.source.error(
                f"about {n_rows:,} rows of {n_variables:,} variables are more than the "
                f"{MAX_CELLS:,} values that are held in memory. Use fewer rows, or --drop columns. "
                "Only `egflow fit --family gaussian` takes any number of rows."
            )

    def _chunks(self, progress: Progress | None, label: str, total: int) -> Iterator[Chunk]:
        positions = [profile.position for profile in [*self._roles, *self._predictors]]
        return tracked(self.source.chunks(positions), progress, label, total)

    def _targets(self, chunk: Chunk) -> Floats:
        cells = chunk.columns[self.target.position]
        if self.classes:
            return self.classes.codes(cells).astype(np.float64)
        return read_numbers(cells, self.target.mark or ".")

    def _check_rows(self, seen: int) -> None:
        if not seen:
            raise self.source.error("there are no rows below the header.")
        if not self.n_rows:
            raise self.source.error(f"the target {self.target.name!r} is empty in every row.")
        if seen > self.n_rows:
            dropped = counted(seen - self.n_rows, "row")
            self.notes.append(f"Dropped {dropped} with no value of {self.target.name!r}.")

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
        counters = [p.name for p in used if p.counts_rows and p.numbers.count == self.n_rows > 10]
        if counters:
            self.notes.append(
                f"{listed(counters)} counts the rows; --drop it if it is only a label."
            )
        self.notes += filling_notes(used, self.n_rows)


def offsets_of(profile: Profile | None, chunk: Chunk) -> Floats:
    if profile is None:
        return np.zeros(len(chunk.lines))
    offsets = read_numbers(chunk.columns[profile.position], profile.mark or ".")
    if np.isnan(offsets).any():
        place = profile.source.place(chunk.lines[np.isnan(offsets).argmax()])
        raise profile.source.error(f"{profile.name!r} is empty on {place}; every row needs it.")
    return offsets


def _names(names: Iterable[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _predictors(
    source: Source, roles: Sequence[Profile], drop: list[str], categorical: list[str]
) -> list[Profile]:
    dropped = {at for name in drop for at in source.matches(name) or [source.find(name)]}
    as_levels = {source.find(name) for name in categorical}
    taken = [role.position for role in roles]
    for role in roles:
        if role.position in dropped | as_levels or taken.count(role.position) > 1:
            raise source.error(f"column {role.name!r} is named for two purposes. Choose one.")
    positions = [at for at in range(len(source.names)) if at not in dropped and at not in taken]
    for at in positions:
        if source.names[at]:
            source.find(source.names[at])  # refuses a name that occurs twice
    return [Profile(source, at, categorical=at in as_levels) for at in positions]
