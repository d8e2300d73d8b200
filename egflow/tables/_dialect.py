"""Splitting lines into fields, and telling the separator."""

import csv
import re
from collections.abc import Iterable, Sequence
from statistics import mode
from typing import Any, NamedTuple

from egflow.tables._cells import EMPTY
from egflow.tables._header import Row, count_expected, find_header, is_blank, is_comment, is_figure

_SEPARATORS = ",;\t|"
# Between aligned columns: any blanks or, where values have spaces in them, a wider gap.
GAPS = {" ": re.compile(r"[ \t]+"), "  ": re.compile(r"(?: ?\t|  )[ \t]*")}


def reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> Any:
    lines = (_without_escapes(line, separator) if '\\"' in line else line for line in lines)
    if gap := GAPS.get(separator):
        mark = " " if separator == " " else "\t"
        lines = (gap.sub(mark, line.strip(" \t\n")) + "\n" for line in lines)
        separator = mark
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _without_escapes(line: str, separator: str) -> str:
    """R writes a quotation mark in a cell with a backslash. A line that is sound as it is stays."""
    between = " \t" if separator in GAPS else re.escape(separator)

    def sound(text: str) -> bool:
        field = rf'(?:"(?:[^"]|"")*+"|[^"{between}]*+)'
        return bool(re.fullmatch(rf"{field}(?:[{between}]{field})*+\n?", text))

    doubled = line.replace('\\"', '""')
    return doubled if not sound(line) and sound(doubled) else line


def split_alone(line: str, separator: str) -> list[str]:
    """The fields of one line, on which a quotation mark without a partner is plain text."""
    gap = GAPS[separator].pattern if separator in GAPS else re.escape(separator)
    field = re.compile(rf' *"((?:[^"]|"")*+)" *?(?:{gap}|$)|(.*?)(?:{gap}|$)')
    line = _without_escapes(line, separator)
    text = line.strip() if separator in GAPS else line.rstrip("\n")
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
    if _is_one_column_from_r(rows, lines):
        rows[0].cells.insert(0, "")
    if separator in GAPS and rows:
        # The # that begins a comment is no field, unless the rows have one under it.
        width = mode([len(row.cells) for row in rows if row.cells[0] != "#"] or [0])
        for _, cells in rows:
            if cells[0] == "#" and 1 < len(cells) != width:
                cells[:2] = [f"# {cells[1]}"]
    return rows


def _is_one_column_from_r(rows: list[Row], lines: list[str]) -> bool:
    """A lone name in quotes, above rows of a label in quotes and a value."""
    if len(rows) < 2 or not all(
        len(cells) == 1 + (index > 0) and lines[line - 1].startswith(f'"{cells[0]}"')
        for index, (line, cells) in enumerate(rows)
    ):
        return False
    label, value = rows[1].cells  # under a title, these would be names
    return label == "1" or is_figure(value) or value in EMPTY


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
    # Blanks occur inside names and values too, so they must do better than the others.
    padded = all("  " in line for line in lines if "\t" in line)
    aligned = mark == "\t" and (padded or best.regular_share < 1)
    if best.names_found and best.splits and not aligned:
        return mark
    gaps = list(GAPS) if any("  " in line for line in lines) else [" "]
    merits = {gap: _merit(lines, gap, expected) for gap in gaps}
    gap = max(merits, key=lambda gap: merits[gap][:3])
    blanks = merits[gap]
    if blanks.regular_share <= 0.5 and best.splits:
        better = False
    elif blanks.names_found != best.names_found:
        better = blanks.names_found > best.names_found
    elif best.splits:
        gain = (blanks.regular_share, blanks.figures) > (best.regular_share, best.figures)
        better = aligned and gain
    else:
        in_quotes = all(line.startswith('"') for line in lines)
        better = in_quotes or (not best.names_found and blanks.figures > best.figures)
    return gap if better else mark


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
