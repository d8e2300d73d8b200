"""Choosing the reader for a file, by its content rather than its name."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from egflow.tables._delimited import DelimitedFile
from egflow.tables._options import ReadOptions
from egflow.tables._source import Source
from egflow.tables._typed import Frame, ParquetFile

_UNREADABLE: dict[bytes | tuple[bytes, ...], str] = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as plain xlsx or CSV.",
    b"\x1f\x8b": "compressed. Unpack it first.",
    b"%PDF": "a PDF file. Save the table as CSV.",
    (b'{"', b"{\n", b"[{", b"[\n"): "JSON, not a table. Use CSV, TSV, Parquet or xlsx.",
    (b"<!DOC", b"<!doc", b"<html", b"<?xml"): "HTML or XML. Save the table as CSV.",
}


def open_source(table: Any, options: ReadOptions | None, expected: Sequence[str]) -> Source:
    """A path or a data frame as a source. The `expected` names help to find the header."""
    options = options or ReadOptions()
    if hasattr(table, "iloc") and hasattr(table, "columns"):
        return Frame(table, options)
    if not isinstance(table, str | os.PathLike):
        raise ValueError(f"a table is a path or a pandas data frame, not {type(table).__name__}")
    path = Path(table)
    start = _first_bytes(path)
    if start.startswith(b"PAR1\x15"):
        return ParquetFile(path, options)
    if start.startswith(b"PK\x03\x04"):
        from egflow.tables._workbook import Workbook  # openpyxl is slow to import

        return Workbook(path, options, expected)
    for signature, what in _UNREADABLE.items():
        if start.startswith(signature):
            raise ValueError(f"{path}: this is {what}")
    return DelimitedFile(path, options, expected)


def _first_bytes(path: Path) -> bytes:
    if not path.exists():
        raise ValueError(f"{path}: there is no such file.")
    if path.is_dir():
        raise ValueError(f"{path}: this is a folder. Name one file.")
    if not path.is_file():
        raise ValueError(f"{path}: a table is read twice, so it cannot be a pipe. Save it first.")
    with path.open("rb") as file:
        return file.read(8)
