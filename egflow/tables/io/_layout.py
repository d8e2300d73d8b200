"""Which rows of a text file or a sheet are not data: titles, comments, the header, a footer."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from egflow.tables._cells import (
    DEFAULT_MISSING,
    PADDING,
    is_number,
    is_unit,
    looks_numeric,
    name_key,
    normalize,
)
from egflow.tables._options import ReadOptions
from egflow.tables._wording import counted, quoted
from egflow.tables.io._source import Source

SAMPLE_ROWS = 100  # at each end of the file; the manual promises a header among this many

# The corner of the body that shows which columns are numeric. Three of five rows outvote two odd
# ones, and the limit on columns keeps the test of a row cheap in a wide table.
_CORNER_ROWS, _CORNER_COLUMNS = 5, 50
_COMMENT = re.compile(r"\s*#+\s*(?!of\b)(?=[^\s#])")  # but "#" and "# of rooms" are names
# How a footnote begins: with a symbol such as *, with (a), or with a label such as "Source: ".
_FOOTNOTE = re.compile(r"[#*†‡©¹²³]+\s*\w|[(\[]\w[)\]] |[^\W\d]+( \w+){0,2}: ")
_PROSE = re.compile(r"[^\W\d]{2}\S{0,9} +\S|\S +[^\W\d]{2}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_blank(cells: Sequence[str]) -> bool:
    return not any(cell.strip(PADDING) for cell in cells)


def count_expected(cells: Sequence[str], expected: Sequence[str]) -> int:
    keys = {name_key(_uncommented(cells[0])), *map(name_key, cells)}
    return len(keys & set(map(name_key, expected)))


def find_header(rows: Sequence[Row], expected: Sequence[str]) -> int:
    """The index of the header in `rows`, none of them blank; `expected` are names to look for.

    Titles and export details fill few cells. Where they fill as many as the header does, as
    above a narrow table, the header is the first row of words that has an expected name.
    A comment is the header only if no later row is.
    """
    filled = [sum(1 for cell in row.cells[:1000] if cell.strip(PADDING)) for row in rows]
    usual = sorted(filled)[3 * len(filled) // 4]  # the upper quartile: titles may outnumber rows
    if usual == 2 and not rows[0].cells[0] and count_expected(rows[0].cells, expected):
        filled[0] += 1  # one named column, beside row labels
    wide = [index for index, count in enumerate(filled) if 2 * count > usual] or [0]
    found = None
    for index in wide:
        cells = rows[index].cells
        if found is not None and looks_numeric(cells[-1]) and not is_comment(cells):
            break
        words = index == wide[0] or not any(map(is_number, cells))
        if words and count_expected(cells, expected):
            found = index
            if not is_comment(cells):
                break
    return wide[0] if found is None else found


def has_row_labels(rows: Sequence[Row], n_names: int, *, in_quotes: bool = False) -> bool:
    """Whether the rows have one cell more than there are names, and begin with a row label.

    Labels differ from each other, and are text or rising whole numbers.
    """
    fitting = [row.cells for row in rows if len(row.cells) == n_names + 1]
    if 2 * len(fitting) <= len(rows) or is_blank([cells[-1] for cells in fitting]):
        return False
    labels = [cells[0].strip() for cells in fitting]
    if len(set(labels)) < len(labels):
        return False
    if in_quotes or not any(map(is_number, labels)):
        return True
    whole = all(label.isdecimal() and len(label) < 20 for label in labels)
    return whole and all(a < b for a, b in pairwise(map(int, labels)))


class Grid(Source):
    """Rows of cells, of which only some are the table: a text file or a sheet."""

    header_line: int  # the last line that is not data

    def __init__(self, label: str, options: ReadOptions) -> None:
        super().__init__(label, options)
        self.has_header = options.header
        self._header_rows: list[list[str]] = []  # the names and any units, each as `_row_key`

    def read_header(self, rows: list[Row], expected: Sequence[str]) -> list[Row]:
        """Set `names` and `header_line` from the first `rows`, and return those of the body."""
        if self.has_header:
            index = find_header(rows, expected)
            self.header_line, cells = rows[index]
            body = rows[index + 1 :]
            self.names = [normalize(cell) for cell in [_uncommented(cells[0]), *cells[1:]]]
            while len(self.names) > 1 and not self.names[-1]:
                self.names.pop()
            where = f"The header is on {self.place(self.header_line)}"
            while is_comment(cells) and body and body[0].cells[0].partition(" ")[0] == "#":
                self.header_line = body.pop(0).line  # the comment goes on
                self.notes.append(f"Skipped the comment on {self.place(self.header_line)}.")
        else:
            rows_of_data = [row for row in rows if not is_comment(row.cells)] or rows
            widest = rows_of_data[find_header(rows_of_data, ())]
            first = next(
                row for row in rows_of_data if row is widest or any(map(looks_numeric, row.cells))
            )
            index = rows.index(first)
            self.header_line = rows[index - 1].line if index else 0
            body, self.names = rows[index:], []
            self.widen(max(at + 1 for at, cell in enumerate(widest.cells) if cell.strip(PADDING)))
            where = f"The table begins on {self.place(first.line)}"
        if index:
            self.notes.append(f"{where}; skipped what is above.")

        self._numeric_columns = _find_numeric_columns(body)
        if self.has_header:
            body = self._skip_units(cells, body)
        # If rows of data begin like footnotes, such a beginning is no evidence.
        self._footnotes_differ = not (body and _FOOTNOTE.match(" ".join(body[0].cells)))
        if self.has_header and expected and not count_expected(cells, expected):
            numeric = [looks_numeric(cells[at]) for at in self._numeric_columns if at < len(cells)]
            if 2 * sum(numeric) > len(numeric):
                raise self.error(
                    f"there is no column {expected[0]!r}, and the first row holds numbers. Either "
                    "add a row that names the columns, or call them x1, x2, ... with --no-header."
                )
        return body

    def _skip_units(self, header: list[str], body: list[Row]) -> list[Row]:
        """The body without the rows that continue the header. Sets `_header_rows`."""
        rows = [header]
        while len(body) > 1 and self._holds_units(body[0].cells, _find_numeric_columns(body[1:])):
            (self.header_line, cells), *body = body
            self._numeric_columns = _find_numeric_columns(body)
            rows.append(cells)
            units = quoted(", ".join(filter(None, map(normalize, cells))))
            self.notes.append(f"Skipped the units on {self.place(self.header_line)}: {units}.")
        # In a narrow table of text, a row of data may equal the header: smoker, drinker.
        if self._numeric_columns or len(self.names) > 2:
            self._header_rows = [_row_key(row) for row in rows if not all(map(is_number, row))]
        return body

    def _holds_units(self, cells: list[str], numeric_columns: list[int]) -> bool:
        """Words stand above the numbers: a known unit, or different ones in a row of no others."""
        texts = [cells[at].strip() for at in numeric_columns if at < len(cells)]
        texts = [text for text in texts if text not in self.missing]
        words = [text for text in texts if not (looks_numeric(text) or is_number(text))]
        if any(map(is_unit, words)):
            return 2 * len(words) > len(texts)
        alone = len(words) == len(_row_key(cells[:_CORNER_COLUMNS]))
        return alone and len({word for word in words if word[0].isalpha()}) > 1

    def repeats_header(self, line: int, cells: Sequence[str]) -> bool:
        """As where files were joined end to end. The line is recorded."""
        if repeats := _row_key(cells) in self._header_rows:
            self.repeated_headers.add(line)
        return repeats

    def widen(self, width: int) -> None:
        added = range(len(self.names), width)
        self.names += ["" if self.has_header else f"x{at + 1}" for at in added]

    def matches(self, name: str) -> list[int]:
        """The first name may have lost a # that the user or a model knows it by."""
        return super().matches(name) or [at for at in super().matches(_uncommented(name)) if not at]

    def count_values(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many values, and how many words, a row has in the table's numeric columns."""
        present = (at for at in self._numeric_columns if at < len(cells))
        texts = [text for at in present if (text := cells[at].strip())]
        values = sum(t in self.missing or looks_numeric(t) or is_number(t) for t in texts)
        return values, len(texts) - values

    def find_footer(self, last_rows: list[Row], separator: str = " ") -> list[Row]:
        """The notes under the table: prose to the end, which something sets off from the data.

        That is a blank row, the beginning of a footnote, or a sentence in place of a number.
        A row that was cut short has none of these.
        """
        footer: list[Row] = []
        prose = False
        for index in range(len(last_rows) - 1, 0, -1):
            line, cells = last_rows[index]
            text = separator.join(cells).strip(separator + PADDING)
            footnote = self._footnotes_differ and bool(_FOOTNOTE.match(text))
            values, words = self.count_values(cells)
            ragged = len(cells) != len(self.names)
            displaced = (
                self.count_values(cells[:1])[1] > 0
            )  # words where a row begins with a number
            if values:
                not_data = (footnote and ragged) or (words >= values and (ragged or displaced))
            else:
                not_data = words > 0 or ragged or (len(cells) > 1 and is_blank(cells[1:]))
            if not not_data:
                break
            prose = prose or footnote or bool(_PROSE.search(text))
            sentence = displaced and not values and len(text.split()) > 3
            if prose and (footnote or sentence or line > last_rows[index - 1].line + 1):
                footer = last_rows[index:]
        if footer:
            start = quoted(separator.join(footer[0].cells).strip(separator))
            self.notes.append(
                f"Skipped {counted(len(footer), self.row_word)} under the table, from {start} on."
            )
        return footer


def is_comment(cells: Sequence[str]) -> bool:
    return (
        cells[0].startswith("#") and not looks_numeric(cells[0]) and cells[0] not in DEFAULT_MISSING
    )


def _row_key(cells: Sequence[str]) -> list[str]:
    """A byte-order mark in the middle of a file leaves the next cell with its quotation marks."""
    return [key for cell in cells if (key := name_key(cell).strip('"'))]


def _uncommented(name: str) -> str:
    return name[prefix.end() :] if (prefix := _COMMENT.match(name)) else name


def _find_numeric_columns(body: Sequence[Row]) -> list[int]:
    found = []
    for at in range(_CORNER_COLUMNS):
        cells = [row.cells[at].strip() for row in body[:_CORNER_ROWS] if at < len(row.cells)]
        numeric = [looks_numeric(cell) for cell in cells if cell not in DEFAULT_MISSING]
        if 2 * sum(numeric) > len(numeric):
            found.append(at)
    return found
