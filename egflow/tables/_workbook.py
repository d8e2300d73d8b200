"""Excel workbooks."""

import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import dropwhile, islice
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pyarrow as pa

from egflow.tables._cells import Cells, tidy
from egflow.tables._header import SAMPLE_ROWS, Row, count_expected, find_header
from egflow.tables._options import ReadOptions
from egflow.tables._source import Chunk, Source
from egflow.tables._wording import listed

MAX_UNPACKED_BYTES = 200_000_000

_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, OSError, EOFError)


class Workbook(Source):
    usual_decimal = "."

    def __init__(self, path: Path, options: ReadOptions, expected: Sequence[str]) -> None:
        self.path, self.label, self.decimal, self.notes = path, str(path), options.decimal, []
        with self._open() as book:
            lengths = {sheet.title: sheet.max_row or 0 for sheet in book.worksheets}
            samples = {sheet.title: _sample(sheet) for sheet in book.worksheets}
        samples = {title: rows for title, rows in samples.items() if rows}
        headers = {title: rows[find_header(rows, expected)] for title, rows in samples.items()}
        self.sheet = self._choose_sheet(headers, options.sheet, expected)

        self.header_line, cells = headers[self.sheet]
        width = max(len(row.cells) for row in samples[self.sheet])
        self.names = [tidy(cell) for cell in cells] + [""] * (width - len(cells))
        # Formatting alone can stretch a sheet to a million rows, so its length is no estimate.
        self.estimated_rows = min(lengths[self.sheet], path.stat().st_size // width)
        if self.header_line != samples[self.sheet][0].line:
            self.notes.append(f"The header is on row {self.header_line}; skipped what is above.")

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        with self._open() as book:
            rows = dropwhile(lambda row: row[0] <= self.header_line, _rows(book[self.sheet]))
            while block := _take(rows, self.chunk_rows):
                columns = {
                    at: self._cells([row[at] if at < len(row) else None for _, row in block])
                    for at in positions
                }
                yield Chunk(columns, np.array([line for line, _ in block]))

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            with self.path.open("rb") as file:
                self._check_size(zipfile.ZipFile(file))
                with warnings.catch_warnings(action="ignore"):  # about styles and extensions
                    book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                yield book
        except _DAMAGE as error:
            raise self.error(
                f"this is not a readable xlsx workbook ({error}). Save it as xlsx or CSV."
            ) from None

    def _check_size(self, archive: zipfile.ZipFile) -> None:
        size = sum(member.file_size for member in archive.infolist())
        if size > MAX_UNPACKED_BYTES:
            raise self.error(
                f"the workbook unpacks to {size / 1e6:,.0f} MB, and the limit is "
                f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. Save the sheet as CSV."
            )

    def _choose_sheet(
        self, headers: dict[str, Row], wanted: str | None, expected: Sequence[str]
    ) -> str:
        if not headers:
            raise self.error("the workbook is empty.")
        if wanted is not None:
            for title in headers:
                if title.casefold() == wanted.casefold():
                    return title
            raise self.error(f"no sheet {wanted!r} has data. Choose from {listed(headers, 20)}.")
        found = {title: count_expected(row.cells, expected) for title, row in headers.items()}
        best = [title for title in found if found[title] == max(found.values())]
        if len(best) > 1:
            raise self.error(f"choose one of the sheets {listed(best, 20)} with --sheet.")
        if len(headers) > 1:
            self.notes.append(f"Read the sheet {best[0]!r}.")
        return best[0]

    def _cells(self, values: list[Any]) -> Cells:
        if all(value is None or type(value) in (int, float) for value in values):
            with suppress(pa.ArrowInvalid, OverflowError):  # a whole number that is too long
                return pa.array(values, pa.int64() if float not in map(type, values) else "f8")
        return pa.array([self._spell(value) for value in values], pa.string())

    def _spell(self, value: Any) -> str:
        if not isinstance(value, float):
            return "" if value is None else str(value)
        # A true number among text: a fourth decimal keeps 1.234 from being read as 1234.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value)).replace(".", self.decimal or ".")


def _rows(sheet: Any) -> Iterator[tuple[int, tuple[Any, ...]]]:
    """The rows that are not blank, each with its number."""
    sheet.reset_dimensions()  # some programs record them wrongly
    for line, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        if any(value is not None and str(value).strip() for value in row):
            yield line, row


def _take(rows: Iterator[Any], count: int) -> list[Any]:
    with warnings.catch_warnings(action="ignore"):
        return list(islice(rows, count))


def _sample(sheet: Any) -> list[Row]:
    return [
        Row(line, ["" if value is None else str(value) for value in row])
        for line, row in _take(_rows(sheet), SAMPLE_ROWS)
    ]
