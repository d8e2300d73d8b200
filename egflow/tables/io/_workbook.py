"""Workbooks: xlsx, xlsb, xls and ods."""

import pickle
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from egflow.tables._cells import Cells
from egflow.tables._options import ReadOptions
from egflow.tables._wording import listed, quoted
from egflow.tables.io import _sheets
from egflow.tables.io._layout import (
    SAMPLE_ROWS,
    Grid,
    Row,
    count_expected,
    find_header,
    has_row_labels,
)
from egflow.tables.io._source import Chunk
from egflow.tables.io._unpack import ZIP, SizeLimit, first_bytes, open_member, unpacking

_XLSX_ERROR_CELL = re.compile(rb'(<(?:\w+:)?c\s[^<>]*\bt=)"e"')
# What calamine, Rust and Python say when a sheet does not fit.
_OUT_OF_MEMORY = re.compile("limit exceeded|memory allocation of|MemoryError")

_Values = tuple[int, list[Any]]  # a row's number, and its cells


@dataclass
class _Sheet:
    position: int  # in the file of cells
    n_rows: int = 0
    first: list[Row] = field(default_factory=list)
    last: deque[_Values] = field(default_factory=lambda: deque(maxlen=SAMPLE_ROWS))


class Workbook(Grid):
    def __init__(
        self, path: Path, options: ReadOptions, expected: Sequence[str], scratch: Callable[[], Path]
    ) -> None:
        super().__init__(str(path), options)
        self._store = scratch()
        self._extract(_checked_copy(path, scratch()), options.sheet)
        sheets = self._sample_sheets()
        self._sheet = sheet = sheets[self._choose_sheet(sheets, options.sheet, expected)]

        body = self.read_header(sheet.first, expected)
        footer = self.find_footer([_as_text(row) for row in sheet.last])
        body = [row for row in body if not footer or row.line < footer[0].line]
        above = sum(row.line <= self.header_line for row in sheet.first)
        self._span = above, sheet.n_rows - len(footer)
        self.estimated_rows = self._span[1] - above
        # Unlike a text file, a sheet shows each name above a column, so they are not moved.
        if self.names[0] and has_row_labels(body, len(self.names)):
            raise self.error(
                f"the header on row {self.header_line} is one name short of the rows. If the first "
                "column holds row labels, move the names one cell right; else name the last column."
            )
        self.widen(max((len(row.cells) for row in body), default=0))

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        rows = islice((record for record, _ in self._records(self._sheet.position)), *self._span)
        previous = None
        while block := list(islice(rows, self.chunk_rows)):
            for line, _ in block:
                if previous and line > previous + 1:
                    self.first_blank = self.first_blank or previous + 1
                previous = line
            block = [row for row in block if not self._is_header(row)]
            columns = {
                at: self._cells([row[at] if at < len(row) else "" for _, row in block], at)
                for at in positions
            }
            yield Chunk.from_columns(columns, np.array([line for line, _ in block], np.intp))

    def _is_header(self, row: _Values) -> bool:
        last = row[1][-1]  # it rules out most rows at little cost
        possible = isinstance(last, str) or any(h[-1] == str(last) for h in self._header_rows)
        return possible and self.repeats_header(*_as_text(row))

    def _extract(self, copy: Path, wanted: str | None) -> None:
        command = [sys.executable, "-P", _sheets.__file__, str(copy), *filter(None, [wanted])]
        with self._store.open("wb") as store:
            ended = subprocess.run(command, stdout=store, stderr=subprocess.PIPE, check=False)
        copy.unlink()
        if not (status := ended.returncode):
            return
        said = ended.stderr.decode(errors="replace").strip()
        reason = said.rpartition("\n")[2]
        if _OUT_OF_MEMORY.search(said):
            raise self.error(
                f"a sheet needs more than the limit of {_sheets.MAX_MEMORY >> 30} GiB of memory. "
                "Delete any cells far from the table, name its --sheet, or save it as CSV."
            )
        if status == _sheets.UNREADABLE:
            raise self.error(
                f"this is not a readable workbook ({quoted(reason)}). If it is damaged or has a "
                "password, save it as plain xlsx or CSV."
            )
        how = (
            f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"status {status}"
        )
        cause = f": {reason[:200]!r}" if reason else ""
        raise self.error(f"the process that reads the workbook ended with {how}{cause}.")

    def _records(self, position: int) -> Iterator[tuple[Any, int]]:
        """What `_sheets` wrote from `position` on, each with the position of the next."""
        with self._store.open("rb") as store:
            store.seek(position)
            while store.peek(1):
                yield pickle.load(store), store.tell()

    def _sample_sheets(self) -> dict[str, _Sheet]:
        sheets = {}
        for record, position in self._records(0):
            if isinstance(record, str):
                sheet = sheets[record] = _Sheet(position)
                continue
            sheet.n_rows += 1
            sheet.last.append(record)
            if sheet.n_rows <= SAMPLE_ROWS:
                sheet.first.append(_as_text(record))
        return {title: sheet for title, sheet in sheets.items() if sheet.n_rows}

    def _choose_sheet(
        self, sheets: dict[str, _Sheet], wanted: str | None, expected: Sequence[str]
    ) -> str:
        if wanted is not None:
            for title in sheets:
                if title.casefold() == wanted.casefold():
                    return title
            others = f" Choose from {listed(sheets, 20)}." if sheets else ""
            raise self.error(f"no sheet {wanted!r} has data.{others}")
        if not sheets:
            raise self.error("the workbook is empty.")
        found = {
            title: count_expected(sheet.first[find_header(sheet.first, expected)].cells, expected)
            for title, sheet in sheets.items()
        }
        best = [title for title in found if found[title] == max(found.values())]
        if len(best) > 1:
            raise self.error(f"choose one of the sheets {listed(best, 20)} with --sheet.")
        if len(sheets) > 1:
            self.notes.append(f"Read the sheet {best[0]!r}.")
        return best[0]

    def _cells(self, values: list[Any], position: int) -> Cells:
        if all(value == "" or type(value) in (int, float) for value in values):
            numbers = [None if value == "" else value for value in values]
            return pa.array(numbers, "f8" if float in map(type, values) else "i8")
        self._record_text_among_numbers(values, position)
        return pa.array([self._format(value) for value in values], pa.string())

    def _format(self, value: Any) -> str:
        if isinstance(value, timedelta):  # as the sheet shows it, 26:00:00 and not "1 day, 2:00:00"
            minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
            return f"{'-' * (value.days < 0)}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
        if not isinstance(value, float):
            return str(value)
        # A true number among text: a fourth decimal keeps 1.234 from being read as 1234.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)).replace(".", self.decimal or ".")


def _as_text(row: _Values) -> Row:
    return Row(row[0], list(map(str, row[1])))


def _checked_copy(path: Path, copy: Path) -> Path:
    """A copy within the limit of size. It has no suffix, so calamine goes by its content."""
    if not first_bytes(path).startswith(ZIP):
        return shutil.copyfile(path, copy)
    limit = SizeLimit(path, "Save the sheet as CSV.")
    with unpacking(path), zipfile.ZipFile(path) as archive, zipfile.ZipFile(copy, "w") as plain:
        for name in filter(None, dict.fromkeys(archive.namelist())):
            with open_member(archive, archive.getinfo(name)) as part, plain.open(name, "w") as out:
                out.writelines(_errors_as_text(limit.blocks(part)))
    return copy


def _errors_as_text(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """calamine would give a cell such as #DIV/0! as empty, and it would be filled in."""
    pending = b""
    for block in blocks:
        text = pending + block
        cut = text.rfind(b"<", -200)  # a tag may go on in the next block
        text, pending = (text, b"") if cut < 0 else (text[:cut], text[cut:])
        yield _XLSX_ERROR_CELL.sub(rb'\1"str"', text) if b't="e"' in text else text
    yield pending
