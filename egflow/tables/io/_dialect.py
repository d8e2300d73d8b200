"""Splitting lines into fields, and detecting the separator."""

import csv
import re
from collections.abc import Iterable, Sequence
from statistics import mode
from typing import Any, NamedTuple

from egflow.tables._cells import DEFAULT_MISSING, looks_numeric
from egflow.tables.io._layout import Row, count_expected, find_header, is_blank, is_comment

_SEPARATORS = ",;\t|"
# Between aligned columns: any blanks or, where values have spaces in them, a wider gap.
GAPS = {" ": re.compile(r"[ \t]+"), "  ": re.compile(r"(?: ?\t|  )[ \t]*")}


def reader(lines: Iterable[str], separator: str, *, strict: bool = False) -> Any:
    lines = (_without_escapes(line, separator) if '\\"' in line else line for line in lines)
    if gap := GAPS.get(separator):
        separator = " " if separator == " " else "\t"
        lines = (gap.sub(separator, line.strip(" \t\n")) + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _without_escapes(line: str, separator: str) -> str:
    """Double the quotation marks that R escapes by a backslash, unless the line is valid CSV."""
    between = " \t" if separator in GAPS else re.escape(separator)

    def is_valid(text: str) -> bool:
        field = rf'(?:"(?:[^"]|"")*+"|[^"{between}]*+)'
        return bool(re.fullmatch(rf"{field}(?:[{between}]{field})*+\n?", text))

    doubled = line.replace('\\"', '""')
    return doubled if not is_valid(line) and is_valid(doubled) else line


def split_line(line: str, separator: str) -> list[str]:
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
    return label == "1" or looks_numeric(value) or value in DEFAULT_MISSING


class _Score(NamedTuple):
    """How well a separator splits the sample. Scores compare field by field, in this order."""

    names_found: int = 0  # of the expected names, in the header
    splits: bool = False  # the header has more than one field
    consistency: float = 0.0  # the fraction of rows that have the header's number of fields
    clean: bool = False  # no numeric cell is left with another separator in it
    numeric_cells: int = 0  # in a row from the middle
    width: int = 0


def detect_separator(lines: list[str], expected: Sequence[str]) -> str:
    """One of `_SEPARATORS`, or a key of `GAPS`."""
    present = [each for each in _SEPARATORS if any(each in line for line in lines)]
    scores = {each: _score(lines, each, expected) for each in dict.fromkeys([",", *present])}
    separator = max(scores, key=scores.__getitem__)
    best = scores[separator]
    # Blanks occur inside names and values too, so they must do better than the others.
    padded = all("  " in line for line in lines if "\t" in line)
    aligned = separator == "\t" and (padded or best.consistency < 1)
    if best.names_found and best.splits and not aligned:
        return separator
    gaps = list(GAPS) if any("  " in line for line in lines) else [" "]
    scores = {gap: _score(lines, gap, expected) for gap in gaps}
    gap = max(scores, key=lambda gap: scores[gap][:3])
    blanks = scores[gap]
    if blanks.consistency <= 0.5 and best.splits:
        better = False
    elif blanks.names_found != best.names_found:
        better = blanks.names_found > best.names_found
    elif best.splits:
        gain = (blanks.consistency, blanks.numeric_cells) > (best.consistency, best.numeric_cells)
        better = aligned and gain
    else:
        in_quotes = all(line.startswith('"') for line in lines)
        better = in_quotes or (not best.names_found and blanks.numeric_cells > best.numeric_cells)
    return gap if better else separator


def _score(lines: list[str], separator: str, expected: Sequence[str]) -> _Score:
    rows = sample_rows(lines, separator)
    if not rows:
        return _Score()
    table = rows[find_header(rows, expected) :]
    found = count_expected(table[0].cells, expected)
    if not found:
        table = [row for row in table if not is_comment(row.cells)] or table
    width = len(table[0].cells)
    widths = [len(row.cells) for row in table[1:]]
    consistent = 1 + max(widths.count(width), widths.count(width + 1) * (width > 1))  # row labels
    numeric = [cell for cell in table[len(table) // 2].cells[:100] if looks_numeric(cell)]
    clean = not re.search(r"[;\t|]", "".join(numeric))
    return _Score(found, width > 1, consistent / len(rows), clean, len(numeric), width)
