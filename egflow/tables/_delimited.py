"""CSV, TSV and their relatives."""

import csv
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, tee
from pathlib import Path
from statistics import mode
from typing import Any, NamedTuple, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from egflow._support.arrays import Indices
from egflow.tables._cells import PADDING, tidy
from egflow.tables._charset import Charset, detect_charset
from egflow.tables._header import SAMPLE_ROWS, Row, count_expected, find_header, is_blank
from egflow.tables._options import ReadOptions
from egflow.tables._source import Chunk, Source
from egflow.tables._wording import counted, quoted

_SEPARATORS = ",;\t|"
_LONGEST_LINE = 10_000_000


class DelimitedFile(Source):
    row_word = "line"

    def __init__(self, path: Path, options: ReadOptions, expected: Sequence[str]) -> None:
        self.path, self.label, self.decimal = path, str(path), options.decimal
        charset = Charset(options.encoding) if options.encoding else detect_charset(path, expected)
        self.codec = charset.codec
        self.notes = [charset.note] if charset.note else []

        sample = self._first_lines()
        self.separator = options.separator or _detect_separator(sample, expected)
        self.usual_decimal = "." if self.separator == "," else None
        self._set_header(_sample_rows(sample, self.separator), expected)

        size = len("".join(sample).encode(self.codec, errors="replace"))
        self.estimated_rows = round(path.stat().st_size / size * len(sample)) - self.header_line

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        with self._open() as file:
            done = sum(1 for _ in islice(file, self.header_line))
            while block := list(islice(file, self.chunk_rows)):
                rows, lines, done = self._split(block, file, done)
                cells, lines = self._rectangle(rows, lines)
                starts = np.arange(len(lines)) * len(self.names)
                yield Chunk({at: cells.take(starts + at) for at in positions}, lines)

    @contextmanager
    def _open(self) -> Iterator[TextIO]:
        try:
            with self.path.open(encoding=self.codec) as file:
                yield file
        except UnicodeError as error:
            raise self.error(
                f"the file is not valid {self.codec} ({error}). Name its encoding with --encoding."
            ) from None

    def _first_lines(self) -> list[str]:
        with self._open() as file:
            lines = list(islice(iter(lambda: file.readline(_LONGEST_LINE), ""), SAMPLE_ROWS))
        if any(len(line) == _LONGEST_LINE for line in lines):
            raise self.error(f"a line has over {_LONGEST_LINE:,} characters; is this a table?")
        return lines

    def _set_header(self, rows: list[Row], expected: Sequence[str]) -> None:
        if not rows:
            raise self.error("the file is empty, or begins with nothing but blank lines.")
        index = find_header(rows, expected)
        self.header_line, cells = rows[index]
        names = [tidy(cell) for cell in cells]
        while not names[-1]:
            names.pop()
        self.named_width = len(names)
        # A separator at the end of every line makes one more column, which must stay empty.
        width = mode([len(row.cells) for row in rows[index + 1 :]] or [0])
        self.names = names + [""] * (width - len(names))
        if index:
            self.notes.append(f"The header is on line {self.header_line}; skipped what is above.")

    def _split(self, block: list[str], rest: TextIO, done: int) -> tuple[Any, Indices, int]:
        """The fields of each row, its line, and the count of lines that are now read."""
        if self.separator != " " and not any('"' in line for line in block):
            rows = pc.split_pattern(pc.utf8_rtrim(pa.array(block), "\n"), self.separator)
            return rows, np.arange(len(block)) + done + 1, done + len(block)
        # A quoted field may run past the block, and then draws on the rest of the file.
        texts, copies = tee(chain(block, rest))
        reader = _reader(texts, self.separator)
        fields, lines = [], []
        while (start := reader.line_num) < len(block):
            lines.append(done + start + 1)
            try:
                fields.append(next(reader))
                record = list(islice(copies, reader.line_num - start))
                if len(record) > 1:  # a stray quotation mark would swallow rows unnoticed
                    next(_reader(record, self.separator, strict=True))
            except csv.Error:
                raise self.error(
                    f'a quotation mark (") on line {lines[-1]} is not closed. Close or remove it.'
                ) from None
        return pa.array(fields, pa.list_(pa.string())), np.array(lines), done + reader.line_num

    def _rectangle(self, rows: Any, lines: Indices) -> tuple[Any, Indices]:
        """The cells, row after row, of the rows that are not blank."""
        joined = pc.utf8_trim(pc.binary_join(rows, ""), PADDING)
        kept = pc.not_equal(joined, "")
        rows, lines = rows.filter(kept), lines[np.asarray(kept)]
        widths = np.asarray(pc.list_value_length(rows))
        faulty = widths != len(self.names)
        if len(self.names) > self.named_width:
            surplus = pc.binary_join(pc.list_slice(rows, self.named_width), "")
            faulty |= np.asarray(pc.not_equal(pc.utf8_trim_whitespace(surplus), ""))
        if faulty.any():
            first = int(faulty.argmax())
            raise self._misfit(rows[first].as_py(), lines[first])
        return rows.flatten(), lines

    def _misfit(self, fields: list[str], line: int) -> ValueError:
        text = quoted(self.separator.join(fields).strip())
        return self.error(
            f"line {line} has {counted(len(fields), 'field')}, which does not match the "
            f"{counted(self.named_width, 'name')} on line {self.header_line} and the other rows: "
            f"{text}. Correct or remove it; a value that contains {self.separator!r} needs quotes."
        )


def _reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _sample_rows(lines: list[str], separator: str) -> list[Row]:
    reader = _reader(lines, separator)
    rows = []
    try:
        for cells in reader:
            if not is_blank(cells):
                rows.append(Row(reader.line_num, cells))
    except csv.Error:
        pass  # under a wrong separator, a wide line is one field that is too long
    return rows


class _Merit(NamedTuple):
    """The right separator reveals the expected names, and gives each row as many fields."""

    names_found: int = 0
    splits: bool = False
    regular_share: float = 0.0
    width: int = 0


def _detect_separator(lines: list[str], expected: Sequence[str]) -> str:
    merits = {mark: _merit(_sample_rows(lines, mark), expected) for mark in _SEPARATORS}
    best = max(merits, key=merits.__getitem__)
    if merits[best].names_found or merits[best].splits:
        return best
    # Spaces occur inside names and values too, so they are a last resort.
    return " " if _merit(_sample_rows(lines, " "), expected).names_found else best


def _merit(rows: list[Row], expected: Sequence[str]) -> _Merit:
    if not rows:
        return _Merit()
    table = rows[find_header(rows, expected) :]
    width = len(table[0].cells)
    regular = sum(len(row.cells) == width for row in table) / len(rows)
    return _Merit(count_expected(table[0].cells, expected), width > 1, regular, width)
