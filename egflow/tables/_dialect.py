"""Splitting lines into fields, and telling the separator. A space stands for any run of blanks."""

import csv
import re
from collections.abc import Iterable, Sequence
from statistics import mode
from typing import Any, NamedTuple

from egflow.tables._header import Row, count_expected, find_header, is_blank, is_comment, is_figure

_SEPARATORS = ",;\t|"


def reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def split_alone(line: str, separator: str) -> list[str]:
    """The fields of one line, on which a quotation mark without a partner is plain text."""
    gap = r"[ \t]+" if separator == " " else re.escape(separator)
    field = re.compile(rf' *"((?:[^"]|"")*+)" *?(?:{gap}|$)|(.*?)(?:{gap}|$)')
    text = line.strip() if separator == " " else line.rstrip("\n")
    fields = [quoted or plain for quoted, plain in field.findall(text)]
    return fields if text.endswith(separator) or not text else fields[:-1]


def sample_rows(lines: list[str], separator: str) -> list[Row]:
    records = reader(lines, separator)
    rows = []
    try:
        for cells in records:
            if not is_blank(cells):
                rows.append(Row(records.line_num, cells))
    except csv.Error:
        pass  # under a wrong separator, a wide line is one field that is too long
    if separator == " " and rows:
        # The # that begins a comment is no field, unless the rows have one under it.
        width = mode([len(row.cells) for row in rows if row.cells[0] != "#"] or [0])
        for _, cells in rows:
            if cells[0] == "#" and 1 < len(cells) != width:
                cells[:2] = [f"# {cells[1]}"]
    return rows


class _Merit(NamedTuple):
    """The right separator reveals the expected names, and gives each row as many fields."""

    names_found: int = 0
    splits: bool = False
    regular_share: float = 0.0
    clean: bool = False  # no figure is left with another separator in it
    figures: int = 0
    width: int = 0


def detect_separator(lines: list[str], expected: Sequence[str]) -> str:
    present = [mark for mark in _SEPARATORS if any(mark in line for line in lines)]
    merits = {mark: _merit(lines, mark, expected) for mark in dict.fromkeys([",", *present])}
    mark = max(merits, key=merits.__getitem__)
    best = merits[mark]
    aligned = mark == "\t" and all("  " in line for line in lines if "\t" in line)
    if best.names_found and best.splits and not aligned:
        return mark
    # Spaces occur inside names and values too, so they must do better than the others.
    spaces = _merit(lines, " ", expected)
    regular = spaces.regular_share > 0.5
    if spaces.names_found != best.names_found:
        better = spaces.names_found > best.names_found and (regular or not best.splits)
        return " " if better else mark
    eligible = aligned or not (best.splits or best.names_found)
    return " " if eligible and regular and spaces.figures > best.figures else mark


def _merit(lines: list[str], separator: str, expected: Sequence[str]) -> _Merit:
    rows = sample_rows(lines, separator)
    if not rows:
        return _Merit()
    table = rows[find_header(rows, expected) :]
    found = count_expected(table[0].cells, expected)
    if not found:
        table = [row for row in table if not is_comment(row.cells)] or table
    width = len(table[0].cells)
    widths = [len(row.cells) for row in table[1:]]
    regular = 1 + max(widths.count(width), widths.count(width + 1) * (width > 1))  # row labels
    figures = [cell for cell in table[len(table) // 2].cells[:100] if is_figure(cell)]
    clean = not re.search(r"[;\t|]", "".join(figures))
    return _Merit(found, width > 1, regular / len(rows), clean, len(figures), width)
