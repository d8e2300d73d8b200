"""One small table, and ways of saving it."""

import csv
import io
import zipfile

import numpy as np

HEADER = ["size", "price", "région", "change", "y"]
ROWS = [
    ["1.5", "1200.5", "Malmö", "3", "10.5"],
    ["2.25", "2300.25", "Nord", "1400", "11.25"],
    ["3.125", "1213400.75", "Süd", "5", "9"],
    ["4.5", "800", "Malmö", "-6", "14.5"],
    ["0.5", "950", "Nord", "0", "8"],
]
NAMES = ("size", "price", "région=Malmö", "région=Nord", "région=Süd", "change")
X = np.array(
    [
        [1.5, 1200.5, 1, 0, 0, 3],
        [2.25, 2300.25, 0, 1, 0, 1400],
        [3.125, 1213400.75, 0, 0, 1, 5],
        [4.5, 800, 1, 0, 0, -6],
        [0.5, 950, 0, 1, 0, 0],
    ]
)
Y = np.array([10.5, 11.25, 9, 14.5, 8])


def as_csv(rows=(HEADER, *ROWS), separator=",", **settings):
    out = io.StringIO()
    csv.writer(out, delimiter=separator, lineterminator="\n", **settings).writerows(rows)
    return out.getvalue()


def respelt(decimal, thousands):
    """The table with its numbers in another country's style."""
    marks = str.maketrans({".": decimal, ",": thousands})

    def spell(cell):
        return cell if cell.isalpha() else f"{float(cell):,}".removesuffix(".0").translate(marks)

    return [HEADER, *([spell(cell) for cell in row] for row in ROWS)]


def save(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def column_file(folder, cells, separator=","):
    """A table whose column x holds `cells`, beside a whole-numbered predictor and target."""
    rows = [[cell, 7 * row % 5, 3 * row % 7] for row, cell in enumerate(cells)]
    return save(folder, as_csv([["x", "other", "y"], *rows], separator))


def assert_clean(data):
    assert [name.casefold() for name in data.names] == [name.casefold() for name in NAMES]
    np.testing.assert_array_equal(data.X, X)
    np.testing.assert_array_equal(data.y, Y)


def zipped(members, method=zipfile.ZIP_DEFLATED):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()
