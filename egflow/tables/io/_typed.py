"""Parquet files and data frames, whose columns have types."""

import base64
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from egflow.tables._cells import Cells, normalize
from egflow.tables._options import ReadOptions
from egflow.tables.io._source import CATEGORY, DURATION, PERIODS, Chunk, Source


class _TypedTable(Source):
    has_nulls = True
    _logical_types: list[str]

    def logical_type(self, position: int) -> str:
        return self._logical_types[position]

    def _cells(self, column: Any, position: int) -> Cells:
        """Numbers as they are; dates, booleans and categories as the text of a CSV file."""
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if pa.types.is_integer(column.type):
            return column
        if pa.types.is_decimal(column.type):
            column = column.cast(pa.string()).cast(pa.float64())
        try:
            floating = pa.types.is_floating(column.type)
            return column.cast(pa.float64() if floating else pa.string())
        except pa.ArrowException:
            raise self.error(
                f"column {self.names[position]!r} holds {column.type}, neither numbers nor text. "
                "Leave it out with --drop."
            ) from None


def _logical_type(type_name: str) -> str:
    """Of a type as Arrow or pandas names it."""
    if duration := re.match(r"(?:duration|timedelta64)\[(\w+)\]", type_name):
        return f"{DURATION} in {duration[1]}"
    if type_name.startswith("period["):
        return PERIODS  # pandas stores a month as its distance from 1970
    return CATEGORY if type_name.startswith(("dictionary", "categor")) else ""


def _stored_logical_types(file: Any) -> list[str]:
    """Parquet keeps categories and periods as numbers; only Arrow's and pandas' records tell."""
    schema = file.schema_arrow
    stored = (file.metadata.metadata or {}).get(b"ARROW:schema")
    with suppress(ValueError, OSError):  # the cells can be read without it
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored))) if stored else schema
    types = [(field.name, field.type) for field in schema]
    for entry in (schema.pandas_metadata or {}).get("columns", []):
        types += [
            (entry.get("field_name"), entry.get(key)) for key in ("pandas_type", "numpy_type")
        ]
    found = {
        name: logical for name, kind in reversed(types) if (logical := _logical_type(str(kind)))
    }
    return [found.get(name, "") for name in file.schema_arrow.names]


class ParquetFile(_TypedTable):
    def __init__(self, path: Path, options: ReadOptions) -> None:
        super().__init__(str(path), options)
        self.path = path
        with self._open() as file:
            self.fields = file.schema_arrow.names
            self.estimated_rows = file.metadata.num_rows
            self._logical_types = _stored_logical_types(file)
        # pandas stores an index that has no name under this one.
        self.names = ["" if f.startswith("__index_level_") else normalize(f) for f in self.fields]

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        done = 0
        with self._open() as file:
            fields = [self.fields[at] for at in positions]
            for batch in file.iter_batches(self.chunk_rows, columns=fields, use_threads=False):
                batch.validate(full=True)  # Arrow reads text without checking that it is UTF-8
                columns = {at: self._cells(batch[self.fields[at]], at) for at in positions}
                yield Chunk.from_columns(columns, np.arange(len(batch)) + done + 1)
                done += len(batch)

    @contextmanager
    def _open(self) -> Iterator[Any]:
        try:
            # Without a buffer of fixed size, a whole row group is read at once.
            with pq.ParquetFile(self.path, buffer_size=1 << 16, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise self.error(f"this Parquet file cannot be read: {error}") from None


class Frame(_TypedTable):
    def __init__(self, frame: Any, options: ReadOptions) -> None:
        super().__init__("data frame", options)
        self.frame = frame
        self.names = [normalize(str(name)) for name in frame.columns]
        self.estimated_rows = len(frame)
        self._logical_types = [
            _logical_type(str(_inferred(frame.iloc[:, at]).dtype if kind == "object" else kind))
            for at, kind in enumerate(frame.dtypes)
        ]

    def chunks(self, positions: Sequence[int]) -> Iterator[Chunk]:
        for start in range(0, len(self.frame), self.chunk_rows):
            rows = self.frame.iloc[start : start + self.chunk_rows]
            columns = {
                at: self._cells(self._to_arrow(rows.iloc[:, at], at), at) for at in positions
            }
            yield Chunk.from_columns(columns, np.arange(len(rows)) + start + 1)

    def _to_arrow(self, series: Any, position: int) -> Any:
        if series.dtype == "category" and series.cat.categories.dtype.kind in "Om":
            series = series.astype("string")  # intervals, periods and durations, as pandas has them
        if series.dtype == object and (inferred := _inferred(series)).dtype.kind == "m":
            series = inferred  # in the unit that the note names, which Arrow would not choose
        try:
            column = pa.array(series)
        except (pa.ArrowException, OverflowError):  # several types, or integers beyond 64 bits
            self._record_text_among_numbers(series.tolist(), position)
            column = pa.array(series.astype("string"))
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def _inferred(series: Any) -> Any:
    try:
        return series.infer_objects()
    except OverflowError:  # an integer beyond the range of floats
        return series
