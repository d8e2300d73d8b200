"""A program that copies the cells of a workbook to standard output, as a series of pickles.

calamine holds a sheet as one rectangle, and aborts if that cannot be allocated: two cells in
opposite corners suffice. So it runs in a process of its own, which imports nothing of egflow.

calamine gives a merged cell's value only in its first row, and an error such as #DIV/0! as empty or
as 0. Both are restored here; the errors of xlsx come as text already.
"""

import pickle
import re
import struct
import sys
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple
from xml.parsers import expat

MAX_MEMORY = 1 << 30  # the manual gives this limit
UNREADABLE = 3  # the exit status

_ODS_ERROR = re.compile(r"#[A-Z/0]+[!?]?|Err:\d+")
_XLS_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 42: "#N/A"}


class _Span(NamedTuple):
    """Cells of one column that hold one value. Rows and columns count from 0."""

    top: int
    bottom: int
    column: int
    error: str = ""  # the value; without it, that of the top cell


def _records(book: Any, path: Path, wanted: list[str]) -> Iterator[Any]:
    """Each sheet's title, followed by those of its rows that are not blank, as (number, cells)."""
    spans = _ods_spans(path) if zipfile.is_zipfile(path) else {}
    spans = spans or _xls_errors(path, book.sheet_names)
    titles = [
        sheet.name for sheet in book.sheets_metadata if sheet.typ == type(sheet.typ).WorkSheet
    ]
    for title in [title for title in titles if title.casefold() in wanted] or titles:
        sheet = book.get_sheet_by_name(title)
        if sheet.start is not None:
            yield title
            merged = [_Span(a[0], b[0], a[1]) for a, b in sheet.merged_cell_ranges or ()]
            yield from _rows(sheet, [*spans.get(title, ()), *merged])


def _rows(sheet: Any, spans: list[_Span]) -> Iterator[tuple[int, list[Any]]]:
    """Merging alone makes no row: one that is otherwise blank stays so."""
    starting = defaultdict(list)
    for span in spans:
        if span.column >= sheet.start[1]:
            starting[span.top].append(span)
    running: dict[int, tuple[int, Any]] = {}  # by index in the row: the bottom row and the value
    for index, row in enumerate(sheet.iter_rows()):
        for _, bottom, column, error in starting.get(index, ()):
            at = column - sheet.start[1]
            row += [""] * (at + 1 - len(row))
            row[at] = error or row[at]
            running[at] = bottom, row[at]
        running = {at: entry for at, entry in running.items() if entry[0] >= index}
        if not all(map(_is_empty, row)):
            for at, (_, value) in running.items():
                row += [""] * (at + 1 - len(row))
                row[at] = value
            while row and _is_empty(row[-1]):
                row.pop()
            if row:
                yield index + 1, [_whole(value) for value in row]


def _is_empty(value: Any) -> bool:
    return isinstance(value, str) and not value.strip()


def _ods_spans(path: Path) -> dict[str, list[_Span]]:
    """The merged cells and the errors of each sheet, if the file is OpenDocument."""
    spans: dict[str, list[_Span]] = defaultdict(list)
    opened: list[tuple[str, dict[str, str]]] = []  # the elements around the parser's position
    texts: list[str] = []
    title, row, column, height = "", 0, 0, 1

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal title, row, column, height
        opened.append((tag, attributes))
        if tag == "table:table":
            title, row = attributes.get("table:name", ""), 0
        elif tag == "table:table-row":
            column, height = 0, int(attributes.get("table:number-rows-repeated", 1))

    def add_text(text: str) -> None:
        if len(opened) > 1 and (opened[-2][0], opened[-1][0]) == ("table:table-cell", "text:p"):
            texts.append(text)

    def end(tag: str) -> None:
        nonlocal row, column
        attributes = opened.pop()[1]
        if tag == "table:table-row":
            row += height
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            text = "".join(texts)
            texts.clear()
            failed = attributes.get("calcext:value-type") == "error" or (
                "table:formula" in attributes and _ODS_ERROR.fullmatch(text)
            )
            columns = range(
                column, column + int(attributes.get("table:number-columns-repeated", 1))
            )
            merged = int(attributes.get("table:number-rows-spanned", 1))
            if failed or merged > 1:
                bottom, error = row + max(merged, height) - 1, (text or "#VALUE!") if failed else ""
                spans[title] += [_Span(row, bottom, at, error) for at in columns]
            column = columns.stop

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = add_text
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            with archive.open("content.xml") as content:
                parser.ParseFile(content)
    return spans


def _xls_errors(path: Path, titles: list[str]) -> dict[str, list[_Span]]:
    """The errors of each sheet, if the file is xls. Microsoft's [MS-XLS] names the records."""
    stream, starts, at = _workbook_stream(path), [], 0
    errors: dict[int, list[_Span]] = defaultdict(list)  # by the start of the sheet
    sheet = 0
    while at + 4 <= len(stream):
        kind, size = struct.unpack_from("<HH", stream, at)
        body, code = stream[at + 4 : at + 4 + size], None
        if kind == 0x85:  # BoundSheet8
            starts.append(int.from_bytes(body[:4], "little"))
        elif kind == 0x809 and at in starts:  # BOF
            sheet = at
        elif kind == 0x205 and body[7:8] == b"\1":  # BoolErr
            code = body[6]
        elif kind == 0x06 and (body[6:7], body[12:14]) == (b"\2", b"\xff\xff"):  # Formula
            code = body[8]
        if code is not None:
            row, column = struct.unpack_from("<HH", body)
            errors[sheet].append(_Span(row, row, column, _XLS_ERRORS.get(code, "#NUM!")))
        at += 4 + size
    return {title: errors[start] for title, start in zip(titles, starts, strict=False)}


def _workbook_stream(path: Path) -> bytes:
    """The workbook in a compound file, by [MS-CFB]; empty for any other file."""
    with path.open("rb") as file:
        if file.read(4) != b"\xd0\xcf\x11\xe0":
            return b""
    data = path.read_bytes()
    size = 1 << data[30]
    sectors = data[size:]

    def numbers(raw: bytes) -> list[int]:
        return list(struct.unpack_from(f"<{len(raw) // 4}i", raw))

    def chain(at: int, following: list[int], store: bytes = sectors, size: int = size) -> bytes:
        parts: list[bytes] = []
        while 0 <= at < len(following) > len(parts):  # the bound ends a chain that is a loop
            parts.append(store[at * size : (at + 1) * size])
            at = following[at]
        return b"".join(parts)

    directory, _, cutoff, mini_fat, _, more, n_more, *difat = numbers(data[48:512])
    for _ in range(min(n_more, len(sectors) // size)):
        if more >= 0:
            *listed, more = numbers(sectors[more * size : (more + 1) * size])
            difat += listed
    fat = numbers(b"".join(sectors[at * size : (at + 1) * size] for at in difat if at >= 0))
    entries = list(struct.iter_unpack("<64s52xiI4x", chain(directory, fat)))
    for wanted in ("workbook", "book"):
        for name, start, length in entries:
            if name.decode("utf-16-le", "replace").partition("\0")[0].lower() != wanted:
                continue
            if length >= cutoff:
                return chain(start, fat)[:length]
            mini_stream = chain(entries[0][1], fat)
            return chain(start, numbers(chain(mini_fat, fat)), mini_stream, 64)[:length]
    return b""


def _whole(value: Any) -> Any:
    """A workbook has only floats, but a code such as 12 must not become the level 12.0."""
    exact = type(value) is float and value.is_integer() and abs(value) < 2**53
    return int(value) if exact else value


def _main(path: str, *wanted: str) -> None:
    if sys.platform != "win32":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        with suppress(ValueError, OSError):  # the limit is lower already, or cannot be set
            resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY, MAX_MEMORY))
    from python_calamine import CalamineWorkbook

    try:
        book = CalamineWorkbook.from_path(path)
        for record in _records(book, Path(path), [title.casefold() for title in wanted]):
            pickle.dump(record, sys.stdout.buffer)
    except MemoryError:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        print(error, file=sys.stderr)
        sys.exit(UNREADABLE)


if __name__ == "__main__":
    _main(*sys.argv[1:])
