"""Finding the table in a text file or a sheet: its row of names, and the notes under it."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from egflow.tables._cells import EMPTY, PADDING, is_number, name_key, tidy
from egflow.tables._source import Source
from egflow.tables._wording import counted, quoted

SAMPLE_ROWS = 100

_TELLING_ROWS, _TELLING_COLUMNS = 5, 50  # enough to know what a row of data looks like
_FIGURE = re.compile(r"\W*\d[\d\W]*(?:[eE][-+]?\d+)?\W*")  # a number, an amount or a date
_COMMENT = re.compile(r"\s*#+\s*(?!of\b)(?=[^\s#])")  # but "#" and "# of rooms" are names
_NOTE = re.compile(r"[#*†‡©¹²³]+\s*\w|[(\[]\w[)\]] |[^\W\d]+( \w+){0,2}: ")
_PROSE = re.compile(r"[^\W\d]{2}\S{0,9} +\S|\S +[^\W\d]{2}")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_blank(cells: Sequence[str]) -> bool:
    return not any(cell.strip(PADDING) for cell in cells)


def is_figure(cell: str) -> bool:
    return len(cell) < 50 and bool(_FIGURE.fullmatch(cell))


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
    usual = sorted(filled)[3 * len(filled) // 4]
    if usual == 2 and not rows[0].cells[0] and count_expected(rows[0].cells, expected):
        filled[0] += 1  # one named column, beside row labels
    wide = [index for index, count in enumerate(filled) if 2 * count > usual] or [0]
    found = None
    for index in wide:
        cells = rows[index].cells
        if found is not None and is_figure(cells[-1]) and not is_comment(cells):
            break
        words = index == wide[0] or not any(map(is_number, cells))
        if words and count_expected(cells, expected):
            found = index
            if not is_comment(cells):
                break
    return wide[0] if found is None else found


def has_labels(rows: Sequence[Row], n_names: int, *, in_quotes: bool = False) -> bool:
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
    """Rows of cells, of which only some are the table."""

    header_line: int  # the last line that is not data
    markers: Sequence[str]  # of empty cells, as the user named them

    def read_header(self, rows: list[Row], expected: Sequence[str], named: bool) -> list[Row]:
        """Set the names from the first `rows`, and return those below the header."""
        self._named = named
        if named:
            index = find_header(rows, expected)
            self.header_line, cells = rows[index]
            body = rows[index + 1 :]
            self.names = [tidy(cell) for cell in [_uncommented(cells[0]), *cells[1:]]]
            while len(self.names) > 1 and not self.names[-1]:
                self.names.pop()
            where = f"The header is on {self.place(self.header_line)}"
            while is_comment(cells) and body and body[0].cells[0].partition(" ")[0] == "#":
                self.header_line = body.pop(0).line  # the comment goes on
                self.notes.append(f"Skipped the comment on {self.place(self.header_line)}.")
        else:
            rows_of_data = [row for row in rows if not is_comment(row.cells)] or rows
            widest = rows_of_data[find_header(rows_of_data, ())]
            first = next(r for r in rows_of_data if r is widest or any(map(is_figure, r.cells)))
            index = rows.index(first)
            self.header_line, body, self.names = (
                rows[index - 1].line * (index > 0),
                rows[index:],
                [],
            )
            self.widen(max(at + 1 for at, cell in enumerate(widest.cells) if cell.strip(PADDING)))
            where = f"The table begins on {self.place(first.line)}"
        if index:
            self.notes.append(f"{where}; skipped what is above.")

        self._figures = _columns_of_figures(body)
        self._marks_tell = not (body and _NOTE.match(" ".join(body[0].cells)))
        if named and expected and not count_expected(cells, expected):
            figures = [is_figure(cells[at]) for at in self._figures if at < len(cells)]
            if 2 * sum(figures) > len(figures):
                raise self.error(
                    f"there is no column {expected[0]!r}, and the first row holds numbers. Either "
                    "add a row that names the columns, or call them x1, x2, ... with --no-header."
                )
        return body

    def widen(self, width: int) -> None:
        self.names += ["" if self._named else f"x{at + 1}" for at in range(len(self.names), width)]

    def matches(self, name: str) -> list[int]:
        """The first name may have lost a # that the user or a model knows it by."""
        return super().matches(name) or [at for at in super().matches(_uncommented(name)) if not at]

    def tally(self, cells: Sequence[str]) -> tuple[int, int]:
        """How many values, and how many words, a row has where the table has figures."""
        texts = [text for at in self._figures if at < len(cells) and (text := cells[at].strip())]
        empty = (*EMPTY, *self.markers)
        values = sum(text in empty or is_figure(text) or is_number(text) for text in texts)
        return values, len(texts) - values

    def find_footer(self, last_rows: list[Row], joint: str = " ") -> list[Row]:
        """The notes under the table: prose to the end, which something sets off from the data.

        That is a blank row, a mark such as * or "Source:", or a sentence in place of a figure.
        A row that was cut short has none of these.
        """
        footer: list[Row] = []
        prose = False
        for index in range(len(last_rows) - 1, 0, -1):
            line, cells = last_rows[index]
            text = joint.join(cells).strip(joint + PADDING)
            marked = self._marks_tell and bool(_NOTE.match(text))
            values, words = self.tally(cells)
            misfit = len(cells) != len(self.names)
            displaced = self.tally(cells[:1])[1] > 0  # words where a row begins with a figure
            if values:
                foreign = (marked and misfit) or (words >= values and (misfit or displaced))
            else:
                foreign = words > 0 or misfit or (len(cells) > 1 and is_blank(cells[1:]))
            if not foreign:
                break
            prose = prose or marked or bool(_PROSE.search(text))
            sentence = displaced and not values and len(text.split()) > 3
            if prose and (marked or sentence or line > last_rows[index - 1].line + 1):
                footer = last_rows[index:]
        if footer:
            start = quoted(joint.join(footer[0].cells).strip(joint))
            self.notes.append(
                f"Skipped {counted(len(footer), self.row_word)} under the table, from {start} on."
            )
        return footer


def is_comment(cells: Sequence[str]) -> bool:
    return cells[0].startswith("#") and not is_figure(cells[0]) and cells[0] not in EMPTY


def _uncommented(name: str) -> str:
    return name[mark.end() :] if (mark := _COMMENT.match(name)) else name


def _columns_of_figures(body: Sequence[Row]) -> list[int]:
    found = []
    for at in range(_TELLING_COLUMNS):
        cells = [row.cells[at].strip() for row in body[:_TELLING_ROWS] if at < len(row.cells)]
        figures = [is_figure(cell) for cell in cells if cell not in EMPTY]
        if 2 * sum(figures) > len(figures):
            found.append(at)
    return found
