"""A program that copies the cells of a workbook to standard output, as a series of pickles.

calamine holds a sheet as one rectangle, and aborts if that cannot be allocated: two cells in
opposite corners suffice. So it runs in a process of its own, which imports nothing of egflow.
"""

import pickle
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

MAX_MEMORY = 1 << 30  # the manual gives this limit
UNREADABLE = 3  # the exit status


def _records(path: str, wanted: list[str]) -> Iterator[Any]:
    """Each sheet's title, followed by those of its rows that are not blank, as (number, cells)."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_path(path)
    titles = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    for title in [title for title in titles if title.casefold() in wanted] or titles:
        sheet = book.get_sheet_by_name(title)
        if sheet.start is None:
            continue
        yield title
        for line, row in enumerate(sheet.iter_rows(), start=1):
            while row and isinstance(row[-1], str) and not row[-1].strip():
                row.pop()
            if row:
                yield line, [_whole(value) for value in row]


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
    try:
        for record in _records(path, [title.casefold() for title in wanted]):
            pickle.dump(record, sys.stdout.buffer)
    except MemoryError:
        raise
    except BaseException as error:  # a panic in Rust is no Exception
        print(error, file=sys.stderr)
        sys.exit(UNREADABLE)


if __name__ == "__main__":
    _main(*sys.argv[1:])
