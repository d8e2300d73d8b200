"""Choosing the reader for a file, by its content rather than its name."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from egflow.tables._options import ReadOptions
from egflow.tables.io._delimited import DelimitedFile
from egflow.tables.io._source import Source
from egflow.tables.io._typed import Frame, ParquetFile
from egflow.tables.io._unpack import ZIP, first_bytes, plain_file
from egflow.tables.io._workbook import Workbook

_UNREADABLE: dict[bytes | tuple[bytes, ...], str] = {
    (b"(\xb5/\xfd", b"7z\xbc\xaf", b"Rar!\x1a"): "packed by zstd, 7z or rar. Unpack it first.",
    b"%PDF": "a PDF file. Save the table as CSV.",
    (b'{"', b"{\n", b"[{", b"[\n"): "JSON, not a table. Use CSV, Parquet or a workbook.",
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
    label = "standard input" if str(path) == "-" else str(path)
    if str(path) != "-" and not path.exists():
        raise ValueError(f"{path}: there is no such file.")
    if str(path) != "-" and path.is_dir():
        raise ValueError(f"{path}: this is a folder. Name one file.")

    scratch = _Scratch()
    try:
        source = _reader(plain_file(path, scratch), options, expected, scratch)
    except BaseException as error:
        scratch.remove()
        # Name the user's file in the message, not a temporary copy.
        named, _, reason = str(error).partition(": ")
        if isinstance(error, ValueError) and named in ["-", *map(str, scratch.files)]:
            raise ValueError(f"{label}: {reason}") from None
        raise
    source.label = label
    weakref.finalize(source, scratch.remove)
    return source


def _reader(
    path: Path, options: ReadOptions, expected: Sequence[str], scratch: "_Scratch"
) -> Source:
    start = first_bytes(path)
    if start.startswith(b"PAR1\x15"):
        return ParquetFile(path, options)
    if start.startswith((ZIP, b"\xd0\xcf\x11\xe0")):
        return Workbook(path, options, expected, scratch)
    for signature, what in _UNREADABLE.items():
        if start.startswith(signature):
            raise ValueError(f"{path}: this is {what}")
    return DelimitedFile(path, options, expected)


class _Scratch:
    """Each call names a new temporary file, in a folder that only this user can read."""

    def __init__(self) -> None:
        self.files: list[Path] = []

    def __call__(self) -> Path:
        folder = self.files[0].parent if self.files else Path(tempfile.mkdtemp(prefix="egflow-"))
        self.files.append(folder / str(len(self.files)))
        return self.files[-1]

    def remove(self) -> None:
        if self.files:
            shutil.rmtree(self.files[0].parent, ignore_errors=True)
