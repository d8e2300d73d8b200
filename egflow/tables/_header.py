"""Finding the row of names among the first rows of a text file or a sheet."""

from collections.abc import Sequence
from typing import NamedTuple

from egflow.tables._cells import PADDING, is_number, name_key

SAMPLE_ROWS = 100


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_blank(cells: Sequence[str]) -> bool:
    return not any(cell.strip(PADDING) for cell in cells)


def count_expected(cells: Sequence[str], expected: Sequence[str]) -> int:
    return len(set(map(name_key, cells)) & set(map(name_key, expected)))


def find_header(rows: Sequence[Row], expected: Sequence[str]) -> int:
    """The index of the header in `rows`, none of them blank; `expected` are names to look for.

    Titles and export details fill few cells. Where they fill as many as the header does, as
    above a narrow table, the header is the first row of words that has an expected name.
    """
    filled = [sum(1 for cell in row.cells if cell.strip(PADDING)) for row in rows]
    usual = sorted(filled)[3 * len(filled) // 4]
    wide = [index for index, count in enumerate(filled) if 2 * count > usual]
    for index, row in enumerate(rows):
        named = index in wide and count_expected(row.cells, expected)
        if named and (index == wide[0] or not any(map(is_number, row.cells))):
            return index
    return wide[0]
