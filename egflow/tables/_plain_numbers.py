"""Wide tables: the columns of plain numbers are surveyed and encoded together, as one block.

This only saves time. Whatever is in any way special goes column by column.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from operator import getitem
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from egflow._support.arrays import Floats, Indices
from egflow.tables._cells import Cells, is_text
from egflow.tables._columns import Column, NumberColumn, encode
from egflow.tables._options import MARKS
from egflow.tables._source import LEAST_WIDTH, Chunk
from egflow.tables._survey import Profile, Sighting, Summary

_PLAIN = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_DOUBTFUL = r"^[-+]?[1-9]\d{0,2}\.\d{3}([eE][-+]?\d+)?$"  # the point may group thousands
_GLANCE_ROWS = 4
_BLOCK_CELLS = 200_000  # these stay in the processor's cache


class Block(NamedTuple):
    """Columns of a chunk as read with one mark: a row of numbers for each, NaN where empty."""

    profiles: list[Profile]
    mark: str
    numbers: Floats


class KeptChunks:
    """What the survey has read, so that a table which fits in memory is parsed only once."""

    def __init__(self) -> None:
        self._chunks: list[tuple[Chunk, list[Block]]] = []

    def add(self, chunk: Chunk, blocks: list[Block]) -> None:
        read = {profile.position for block in blocks for profile in block.profiles}
        others = {at: chunk.columns[at] for at in chunk.columns if at not in read}
        self._chunks.append((Chunk(others, chunk.lines), blocks))

    def release(
        self, columns: Sequence[Column], profiles: Sequence[Profile]
    ) -> Iterator[tuple[Chunk, list[Block]]] | None:
        """Each chunk once, or None if later rows have changed what a block's cells mean."""
        chunks, self._chunks = self._chunks, []
        used = {profile.position: column for column, profile in zip(columns, profiles, strict=True)}
        stale = any(
            profile.position in used and not _holds(block, used[profile.position], profile)
            for _, blocks in chunks
            for block in blocks
            for profile in block.profiles
        )
        return None if stale or not chunks else (chunks.pop(0) for _ in range(len(chunks)))


def survey_blocks(profiles: Sequence[Profile], chunk: Chunk) -> list[Block]:
    """`Profile.add` for each of the `profiles`. Returns the numbers that were read in blocks."""
    blocks, left = [], {profile.position: profile for profile in profiles}
    for mark in MARKS if len(profiles) >= LEAST_WIDTH else ():
        hopeful = [
            profile
            for profile in left.values()
            if profile.mark in (None, mark)
            and not (profile.categorical or profile.first_word or profile.meaning)
        ]
        for block, cells in _read(hopeful, chunk, mark):
            _add(block, cells, chunk)
            blocks.append(block)
            for profile in block.profiles:
                del left[profile.position]
    for at, profile in left.items():
        profile.add(chunk.columns[at], chunk.lines)
    return blocks


def encode_blocks(
    columns: Sequence[Column],
    profiles: Sequence[Profile],
    chunk: Chunk,
    known: Sequence[Block] = (),
) -> Floats:
    """`encode`, which takes what it can from the `known` blocks of this chunk."""
    if len(columns) < LEAST_WIDTH:
        return encode(columns, profiles, chunk)
    ends = np.cumsum([len(column.variables) for column in columns]).tolist()
    left = {profile.position: index for index, profile in enumerate(profiles)}
    X = np.empty((len(chunk.lines), ends[-1]))

    def fill_in(block: Block) -> None:
        rows, places, fills = [], [], []
        for row, profile in enumerate(block.profiles):
            index = left.get(profile.position)
            if index is not None and isinstance(column := columns[index], NumberColumn):
                rows.append(row)
                places.append(ends[left.pop(profile.position)] - 1)
                fills.append(column.fill)
        numbers = block.numbers[rows].T
        X[:, places] = np.where(np.isnan(numbers), fills, numbers)

    for block in known:
        fill_in(block)
    for mark in MARKS:
        hopeful = [
            profiles[index]
            for index in left.values()
            if isinstance(columns[index], NumberColumn) and (profiles[index].mark or ".") == mark
        ]
        for block, _ in _read(hopeful, chunk, mark):
            fill_in(block)
    for index in left.values():
        part = encode([columns[index]], [profiles[index]], chunk)
        X[:, ends[index] - part.shape[1] : ends[index]] = part
    return X


def _holds(block: Block, column: Column, profile: Profile) -> bool:
    return isinstance(column, NumberColumn) and (profile.mark or ".") == block.mark


def _read(profiles: list[Profile], chunk: Chunk, mark: str) -> Iterator[tuple[Block, Cells]]:
    """Blocks of the columns that hold only plain numbers, with their cells spelt with points."""
    if not (n := len(chunk.lines)):
        return
    width = max(_BLOCK_CELLS // n, 1)
    for start in range(0, len(profiles), width):
        part = profiles[start : start + width]
        for places, cells in chunk.joined([profile.position for profile in part]):
            if mark == "," and is_text(cells):
                cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
            numbers, plain = _convert(cells, n)
            if not plain.all():
                numbers, cells = numbers[plain], cells.filter(pa.array(plain.repeat(n)))
            if plain.any():
                yield Block([part[at] for at in places[plain]], mark, numbers), cells


def _convert(cells: Cells, n: int) -> tuple[Floats, Any]:
    """A row of numbers for each column of `n` cells, and whether each is finite or empty."""
    empty = np.asarray(cells.is_null())
    try:
        cells[::n].cast(pa.float64(), safe=False)  # Arrow is slow to refuse many words
        converted = cells.cast(pa.float64(), safe=False)
    except pa.ArrowInvalid:
        converted = pc.if_else(pc.match_substring_regex(cells, _PLAIN), cells, None)
        converted = converted.cast(pa.float64())
    numbers = converted.to_numpy(zero_copy_only=False)
    return numbers.reshape(-1, n), (np.isfinite(numbers) | empty).reshape(-1, n).all(axis=1)


def _add(block: Block, cells: Cells, chunk: Chunk) -> None:
    profiles, numbers, lines = block.profiles, block.numbers, chunk.lines
    n, empty = len(lines), np.isnan(numbers)
    if is_text(cells):
        _look_for_marks(block, cells, chunk)
    counts = (n - empty.sum(axis=1)).tolist()
    nonzero = ~empty & (numbers != 0)
    firsts, amounts = (_first_cells(block, cells, lines, where) for where in (~empty, nonzero))
    for profile, count, first, amount, gap in zip(
        profiles, counts, firsts, amounts, lines[empty.argmax(axis=1)], strict=True
    ):
        profile.filled += count
        if count < n:
            profile.first_empty = profile.first_empty or gap
        if first:
            profile.first_number = profile.first_number or first
            profile.look_for_months(first.text, partial(getitem, chunk.columns, profile.position))
        if amount:
            profile.units.setdefault("", amount)
    _summarise([profile.summary_with(block.mark) for profile in profiles], numbers, lines)

    if undecided := [row for row, profile in enumerate(profiles) if profile.mark is None]:
        if is_text(cells) and any(profiles[row].first_doubt for row in undecided):
            numbers = _convert(pc.replace_substring(_rows(cells, undecided, n), ".", ""), n)[0]
        else:
            numbers = numbers[undecided]
        other = "," if block.mark == "." else "."
        _summarise([profiles[row].summary_with(other) for row in undecided], numbers, lines)


def _first_cells(block: Block, cells: Cells, lines: Indices, where: Any) -> list[Sighting | None]:
    first = where.argmax(axis=1)
    texts = cells.take(np.arange(len(first)) * len(lines) + first).to_pylist()
    return [
        Sighting(line, str(text).replace(".", block.mark)) if found else None
        for line, text, found in zip(lines[first].tolist(), texts, where.any(axis=1), strict=True)
    ]


def _look_for_marks(block: Block, cells: Cells, chunk: Chunk) -> None:
    """The first few cells decide most columns, so only the others are searched to the end."""
    n = len(chunk.lines)
    for depth in (min(_GLANCE_ROWS, n), n):
        rows = [row for row, profile in enumerate(block.profiles) if profile.mark is None]
        if not rows:
            return
        texts = _rows(cells, rows, n, depth)
        marked = np.asarray(pc.match_substring(texts, ".").fill_null(False))
        doubtful = marked.copy()
        doubtful[marked] = pc.match_substring_regex(texts.filter(pa.array(marked)), _DOUBTFUL)
        marked, doubtful = marked.reshape(-1, depth), doubtful.reshape(-1, depth)
        for index in np.flatnonzero((marked & ~doubtful).any(axis=1)).tolist():
            block.profiles[rows[index]].mark = block.mark
        for index in np.flatnonzero(doubtful.any(axis=1)).tolist():
            profile = block.profiles[rows[index]]
            if not (profile.mark or profile.first_doubt):
                at = int(doubtful[index].argmax())
                text = str(texts[index * depth + at]).replace(".", block.mark)
                profile.first_doubt = Sighting(chunk.lines[at], text)


def _rows(cells: Cells, rows: list[int], n: int, depth: int | None = None) -> Cells:
    return cells.take((np.array(rows)[:, None] * n + np.arange(depth or n)).ravel())


def _summarise(summaries: list[Summary], numbers: Floats, lines: Indices) -> None:
    """`Summary.add` for each row. Rows with equally many numbers go together."""
    filled = ~np.isnan(numbers)
    counts = filled.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        places = np.broadcast_to(lines, (len(rows), len(lines)))
        part = numbers[rows]
        if count < len(lines):
            part = part[filled[rows]].reshape(-1, count)
            places = places[filled[rows]].reshape(-1, count)
        _summarise_filled([summaries[row] for row in rows.tolist()], part, places)


def _summarise_filled(summaries: list[Summary], numbers: Floats, lines: Indices) -> None:
    n, rows = numbers.shape[1], np.arange(len(numbers))
    counts = np.array([summary.count + n for summary in summaries])[:, None]
    means = np.array([summary.mean for summary in summaries])[:, None]
    starts = np.where(counts[:, 0] > n, [s.last + 1 for s in summaries], numbers[:, 0])
    lowest = numbers.argmin(axis=1)
    facts = [
        (numbers == numbers.round()).all(axis=1),
        (numbers == starts[:, None] + np.arange(n)).all(axis=1),
        numbers[:, -1],
        numbers[rows, lowest],
        lines[rows, lowest],
        numbers.max(axis=1),
        np.sum(numbers / counts - means / counts, axis=1),
    ]
    for summary, whole, consecutive, last, least, line, most, shift in zip(
        summaries, *(fact.tolist() for fact in facts), strict=True
    ):
        summary.whole &= whole
        summary.consecutive &= consecutive
        summary.last = last
        summary.count += n
        if least < summary.least:
            summary.least, summary.line_of_least = least, line
        summary.most = max(summary.most, most)
        summary.mean = min(max(summary.mean + shift, summary.least), summary.most)
