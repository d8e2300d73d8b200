"""Telling that a table is too large for memory, without reading more of it than that takes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from egflow.tables._delimited import DelimitedFile
from egflow.tables._kinds import Unusable, column_for
from egflow.tables._source import Source
from egflow.tables._survey import Profile

_BLOCK_BYTES = 1 << 20


def rows_ahead(source: Source, enough: float) -> int:
    """About how many rows there are. The first lines of a text file may mislead, so count."""
    if isinstance(source, DelimitedFile):
        return _count_lines(source.path, len(source.names), enough)
    return source.estimated_rows


def count_variables(profiles: Sequence[Profile]) -> int:
    """How many variables the columns would give if the table ended here."""
    return sum(_variables_of(profile) for profile in profiles if profile.name and profile.filled)


def _variables_of(profile: Profile) -> int:
    if not profile.words:
        return 1
    try:
        return len(column_for(profile).variables)
    except (Unusable, ValueError):
        return 0


def _count_lines(path: Path, shortest: int, enough: float) -> int:
    """The lines of at least `shortest` bytes; past `enough`, the rest is extrapolated."""
    count, previous, done = 0, -1, 0
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            ending = ord("\n" if b"\n" in block else "\r")
            ends = done + np.flatnonzero(np.frombuffer(block, np.uint8) == ending)
            count += int(np.count_nonzero(np.diff(ends, prepend=previous) >= shortest))
            previous, done = ends.max(initial=previous), done + len(block)
            if count > enough:
                return round(count * path.stat().st_size / done)
    return count
