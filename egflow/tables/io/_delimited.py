"""CSV, TSV and their relatives."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, tee
from pathlib import Path
from statistics import mode
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from egflow._support.arrays import Indices
from egflow.tables._cells import PADDING
from egflow.tables._options import ReadOptions
from egflow.tables._wording import counted, quoted
from egflow.tables.io._charset import Charset, detect_charset
from egflow.tables.io._dialect import GAPS, detect_separator, reader, sample_rows, split_line
from egflow.tables.io._layout import SAMPLE_ROWS, Grid, Row, has_row_labels, is_blank
from egflow.tables.io._source import Chunk

# These bound the work of detection. `SAMPLE_ROWS` lines of a narrow table fit in either.
_SAMPLE_CHARACTERS = 1 << 18
_TAIL_BYTES = 1 << 16
_MAX_LINE = 10_000_000  # a million columns of ten characters


class DelimitedFile(Grid):
    row_word = "line"
    has_typed_numbers = False

    def __init__(self, path: Path, options: ReadOptions, expected: Sequence[str]) -> None:
        super().__init__(str(path), options)
        charset = Charset(options.encoding) if options.encoding else detect_charset(path, expected)
        self.path, self.codec = path, charset.codec
        self.notes = [charset.note] if charset.note else []

        sample = self._first_lines()
        self.separator = options.separator or detect_separator(sample, expected)
        self.default_decimal = "." if self.separator == "," else None
        self._find_table(sample, expected)

        size = len("".join(sample).encode(self.codec, errors="replace"))
        self.estimated_rows = round(path.stat().st_size / size * len(sample)) - self.header_line

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        with self._open() as whole:
            file = _without_last(whole, self._footer_lines)
            done = sum(1 for _ in islice(file, self.header_line))
            while batch := list(islice(file, self.chunk_rows)):
                rows, lines, done = self._split(batch, file, done)
                cells, lines = self._flatten(rows, lines)
                chunk = Chunk.from_rows(cells, len(self.names), positions, lines)
                del batch, rows, cells  # in a wide table, each is a large copy of the chunk
                yield chunk

    def count_rows(self, limit: float) -> int:
        """Count the lines that are long enough to be rows: the first lines' length may mislead."""
        count, previous, done = 0, -1, 0
        with self.path.open("rb") as file:
            while data := file.read(1 << 20):
                ending = ord("\n" if b"\n" in data else "\r")
                ends = done + np.flatnonzero(np.frombuffer(data, np.uint8) == ending)
                count += int(np.count_nonzero(np.diff(ends, prepend=previous) >= len(self.names)))
                previous, done = ends.max(initial=previous), done + len(data)
                if count > limit:
                    return round(count * self.path.stat().st_size / done)
        return count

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
        lines: list[str] = []
        size = 0
        with self._open() as file:
            while len(lines) < SAMPLE_ROWS and (line := file.readline(_MAX_LINE)):
                lines.append(line)
                size += len(line)
                long_lines = sum(2 * len(other) > len(line) for other in lines)
                if size > _SAMPLE_CHARACTERS and long_lines >= 5:
                    break  # a few rows of a wide table tell as much as many
        if any(len(line) == _MAX_LINE for line in lines):
            raise self.error(f"a line has over {_MAX_LINE:,} characters; is this a table?")
        return lines

    def _last_rows(self) -> tuple[list[Row], list[str]]:
        """The rows near the end, numbered within the lines that come with them."""
        with self.path.open("rb") as file:
            start = file.read(4)  # any byte-order mark
            skipped = max(self.path.stat().st_size - _TAIL_BYTES, 0) // 4 * 4
            file.seek(skipped, io.SEEK_CUR)
            text = io.TextIOWrapper(io.BytesIO(start + file.read()), self.codec, errors="replace")
        lines = text.readlines()[max(self.header_line, skipped > 0) :][-SAMPLE_ROWS:]
        return self._records_among(lines), lines

    def _records_among(self, lines: list[str]) -> list[Row]:
        """A quoted cell of several lines is judged whole: its end alone may look like a note."""
        ends = re.compile(rf'"\s*($|{re.escape(self.separator)})')
        rows = [Row(at, split_line(line, self.separator)) for at, line in enumerate(lines)]
        unpaired = [at for at, line in enumerate(lines) if line.count('"') % 2]
        while unpaired:
            if not ends.search(lines[last := unpaired.pop()]):
                continue
            first = unpaired.pop() if unpaired else last
            record = lines[first : last + 1]
            if first == last or not record[0].startswith('"') or self._holds_rows(record):
                rows = rows[last:]
                break
            joined = " ".join(line.rstrip("\n") for line in record)
            rows[first : last + 1] = [Row(first, split_line(joined, self.separator))]
        return [row for row in rows if not is_blank(row.cells)]

    def _find_table(self, sample: list[str], expected: Sequence[str]) -> None:
        rows = sample_rows(sample, self.separator)
        if not rows:
            raise self.error("the file is empty, or begins with nothing but blank lines.")
        body = self.read_header(rows, expected)

        last_rows, last_lines = self._last_rows()
        footer = self.find_footer(last_rows, self.separator)
        self._footer_lines = len(last_lines) - footer[0].line if footer else 0
        if len(sample) < SAMPLE_ROWS and sample[-1:] == last_lines[-1:]:
            body = [row for row in body if row.line <= len(sample) - self._footer_lines]

        in_quotes = all(sample[row.line - 1].startswith('"') for row in body)
        if self.has_header and has_row_labels(body, len(self.names), in_quotes=in_quotes):
            self.names.insert(0, "")
            self.notes.append("The header is one name short; took the first column for row labels.")
        self.named_width = len(self.names)
        # A separator at the end of every line makes one more column, which must stay empty.
        self.widen(mode([len(row.cells) for row in body] or [0]))
        if not self.has_header:
            self.named_width = len(self.names)
        above = max((row.line for row in rows if row.line < self.header_line), default=0)
        if self.header_line > above + 1 and self._holds_rows(sample[above : self.header_line]):
            raise self._stray_quote(above + 1)

    def _holds_rows(self, record: list[str]) -> bool:
        """Whether the lines that quotation marks join into one row are rows in their own right."""
        rows = (split_line(line, self.separator) for line in record if line.strip())
        return sum(map(self._is_row, rows)) > 1

    def _is_row(self, cells: list[str]) -> bool:
        surplus = len(cells) - len(self.names)  # from separators behind the open quotation mark
        if surplus < 0 or not self._numeric_columns:
            return surplus == 0
        values, words = self.count_values(cells[surplus:])
        return values > words and not (surplus and words)

    def _stray_quote(self, line: int) -> ValueError:
        return self.error(
            f'a quotation mark (") on line {line} is not closed, and would swallow the rows below '
            "it. Close or remove it."
        )

    def _split(self, batch: list[str], rest: Iterator[str], done: int) -> tuple[Any, Indices, int]:
        """The fields of each row, its line, and the count of lines that are now read.

        `pyarrow.csv` can replace neither branch. It makes an array of each column, and so takes
        twice as long to split the 500 × 20,000 tables of `benchmarks/tables.py`. It also ignores
        a quotation mark after a space, and lets an unclosed one swallow the rows below it.
        """
        if self.separator not in GAPS and not any('"' in line for line in batch):
            rows = pc.split_pattern(pc.utf8_rtrim(pa.array(batch), "\n"), self.separator)
            return rows, np.arange(len(batch)) + done + 1, done + len(batch)
        # A quoted field may run past the batch, and then draws on the rest of the file.
        texts, copies = tee(chain(batch, rest))
        records = reader(texts, self.separator)
        fields, lines = [], []
        while (start := records.line_num) < len(batch):
            lines.append(done + start + 1)
            try:
                fields.append(next(records))
                record = list(islice(copies, records.line_num - start))
                if len(record) > 1:
                    next(reader(record, self.separator, strict=True))
                    if self._holds_rows(record):
                        raise self._stray_quote(lines[-1])
            except csv.Error:
                raise self._stray_quote(lines[-1]) from None
        return pa.array(fields, pa.list_(pa.string())), np.array(lines), done + records.line_num

    def _flatten(self, rows: Any, lines: Indices) -> tuple[Any, Indices]:
        """The cells, row after row, of the rows that are neither blank nor a header."""
        joined = pc.utf8_trim(pc.binary_join(rows, ""), PADDING)
        kept = np.array(pc.not_equal(joined, ""))
        if not kept.all():
            self.first_blank = self.first_blank or int(lines[kept.argmin()])
        # The last characters rule out nearly every row, at little cost.
        ends = pc.utf8_lower(pc.utf8_slice_codeunits(joined, -3))
        for header in self._header_rows:
            for at in np.flatnonzero(pc.ends_with(ends, header[-1][-3:])):
                kept[at] &= not self.repeats_header(int(lines[at]), rows[at].as_py())
        if not kept.all():
            rows, lines = rows.filter(pa.array(kept)), lines[kept]
        widths = np.asarray(pc.list_value_length(rows))
        faulty = widths != len(self.names)
        if len(self.names) > self.named_width:
            surplus = pc.binary_join(pc.list_slice(rows, self.named_width), "")
            faulty |= np.asarray(pc.not_equal(pc.utf8_trim_whitespace(surplus), ""))
        if faulty.any():
            first = int(faulty.argmax())
            raise self._ragged_row(rows[first].as_py(), lines[first])
        return rows.flatten(), lines

    def _ragged_row(self, fields: list[str], line: int) -> ValueError:
        if fields[-1].endswith("\n") and len(fields) < len(self.names):
            return self._stray_quote(line)  # on the last line
        text = quoted(self.separator.join(fields).strip())
        names = f"the {counted(self.named_width, 'column')} of the header and " * self.has_header
        return self.error(
            f"line {line} has {counted(len(fields), 'field')}, unlike {names}the other rows: "
            f"{text}. Correct or remove it; a value that contains {self.separator!r} needs quotes."
        )


def _without_last(lines: Iterator[str], count: int) -> Iterator[str]:
    if not count:
        return lines
    behind, ahead = tee(lines)
    return (line for _, line in zip(islice(ahead, count, None), behind, strict=False))
