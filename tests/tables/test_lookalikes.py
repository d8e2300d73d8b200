"""Values that look missing, text that looks like a number, and headers that look like data."""

import json
import struct
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from egflow.tables import ReadOptions, TableWarning, load_model, read_table
from tests.tables.files import HEADER, ROWS, as_csv, assert_clean, save, zipped
from tests.tables.test_meaning import column, fitted
from tests.tables.test_typed_files import TYPED, workbook

REGIONS = pd.DataFrame({"x": ["APAC", "EU", "NA"] * 8, "y": [1, 2, 7] * 8})


def saved_as(form, frame, folder):
    if form == "sheet":
        return workbook(folder, data=[list(frame), *frame.to_numpy().tolist()])
    if form in ("csv", "parquet"):
        return save(folder, getattr(frame, f"to_{form}")(index=False))
    return frame.astype({"x": form})


@pytest.mark.parametrize("form", ["csv", "parquet", "sheet", "object", "category"])
def test_na_is_a_level_among_codes_unless_it_is_named(tmp_path, tiny_chunks, form):
    table = saved_as(form, REGIONS, tmp_path)
    data = read_table(table, "y")
    assert data.X[:, data.names.index("x=NA")].tolist() == [0, 0, 1] * 8
    assert "--na NA" in data.notes[-1]
    assert read_table(table, "y", options=ReadOptions(na=("NA",))).X[:3, 0].tolist() == [0, 1, 0.5]


@pytest.mark.parametrize("levels", [["north", "south"], ["FALSE", "TRUE"], ["F", "M"]])
def test_na_among_other_words_is_empty_unless_the_defaults_are_off(tmp_path, levels):
    data = column(tmp_path, [*levels, "NA"] * 8)
    assert data.X[:3, 0].tolist() == [0, 1, 0.5]
    assert "'NA' counts as empty in 'x'" in data.notes[0]
    options = ReadOptions(default_na=False)
    assert "x=NA" in column(tmp_path, [*levels, "NA"] * 8, options=options).names


def test_na_stays_a_level_beside_a_word_that_is_no_code(tmp_path):
    assert "x=NA" in column(tmp_path, ["EU", "NA", "Other"] * 8).names


def test_a_header_repeated_in_a_data_frame_is_named():
    with pytest.raises(ValueError, match="repeats the header"):
        read_table(pd.DataFrame({"x": [1, 2, "x", 3], "y": [2, 5, "y", 4]}), "y")


def test_na_is_a_class_and_a_group(tmp_path):
    groups = ["NA", "DE", "FR", "SE", "NO"]
    rows = (f"{n % 3 + n % 4 / 3},{groups[n % 5]},{REGIONS.x[n % 3]}\n" for n in range(30))
    file = fitted(tmp_path, "x,g,y\n" + "".join(rows), "--groups=g", "--alpha=0.5")
    assert load_model(file).predict(pd.DataFrame({"x": [0, 3]})).tolist() == ["APAC", "NA"]


def test_the_model_remembers_that_na_is_a_level(tmp_path):
    model = load_model(fitted(tmp_path, REGIONS.to_csv(index=False)))
    for form in ("csv", "parquet", "sheet", "object"):
        assert model.predict(saved_as(form, REGIONS[2:3], tmp_path)) == pytest.approx([7])


def test_the_model_remembers_that_the_defaults_are_off(tmp_path):
    text = "x,y\n" + "".join(f"{n},{2 * n}\n" for n in range(11))
    file, new = fitted(tmp_path, text, "--no-default-na"), save(tmp_path, "x\n1\n?\n2\n")
    with pytest.raises(ValueError, match=r"'\?' on line 3"):
        load_model(file).predict(new)
    earlier = json.loads(file.read_bytes())
    del earlier["default_na"]
    file.write_text(json.dumps(earlier))
    with pytest.warns(TableWarning, match="Filled 1"):
        assert load_model(file).predict(new) == pytest.approx([2, 10, 4])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["-9,990e-01", "1,5", "2,5"], [-0.999, 1.5, 2.5]),
        (["-9,990e-01", "1.5", "2.5"], [2, 1.5, 2.5]),
    ],
)
def test_a_code_is_matched_with_the_decimal_separator_of_its_column(tmp_path, cells, values):
    data = column(tmp_path, cells * 8, options=ReadOptions(na=("-999",)))
    assert data.X[:3, 0].tolist() == pytest.approx(values)


@pytest.mark.parametrize(
    ("cells", "note"),
    [
        (["31004", "31004E120", "12e3"], "'x' has cells such as '31004E120'"),
        (["1,2", "2", "2,3"], "'x' has commas"),
        (["05.01", "17.01", "28.02"], "Left out 'x': dates"),
        (["13.01", "17.01", "28.12"], "'x' may hold days"),
        (["1e3", "1.5E+20", "250"], ""),
    ],
)
def test_text_that_only_looks_like_a_number_is_named(tmp_path, cells, note):
    rows = [[cell, at % 5 + 0.5, at % 7] for at, cell in enumerate(cells * 8)]
    said = " ".join(read_table(save(tmp_path, as_csv([["x", "z", "y"], *rows])), "y").notes)
    assert note in said if note else not said


@pytest.mark.parametrize("form", ["sheet", "object"])
@pytest.mark.parametrize("number", [950, 950.5, "950"])
def test_ambiguous_text_beside_true_numbers_is_named(tmp_path, form, number):
    frame = pd.DataFrame({"x": [number, "1.200", 800], "y": [1, 5, 2]})
    (note,) = read_table(saved_as(form, frame, tmp_path), "y").notes
    assert "'x' has the text '1.200', which was read as 1.2" in note


@pytest.mark.parametrize(
    "units",
    [
        ["m²", "EUR", "", "%", "kg"],
        ["[a]", "(b)", "text", "-", "[c]"],
        ["ells", "marks", "", "", ""],
    ],
)
def test_units_and_repeated_headers_are_skipped(tmp_path, tiny_chunks, units):
    def joined(rows):
        return [HEADER, units, *rows[:2], [name.upper() for name in HEADER], units, *rows[2:]]

    for table in (save(tmp_path, as_csv(joined(ROWS))), workbook(tmp_path, data=joined(TYPED))):
        data = read_table(table, "y")
        assert_clean(data)
        assert "Skipped the units" in data.notes[0]
        assert "header is repeated" in data.notes[1]


@pytest.mark.parametrize("first", ["a,big,2", "a,n.a.,n.a.", "a,pending,unknown"])
def test_a_first_row_with_stray_words_is_no_row_of_units(tmp_path, first):
    with pytest.raises(ValueError, match="line 2"):
        read_table(save(tmp_path, f"g,x,y\n{first}\nb,1,2\na,3,5\nb,4,4\n"), "y")


def test_integers_beyond_64_bits_are_numbers():
    large = [2**64, -(2**70), 10**30]
    data = read_table(pd.DataFrame({"x": pd.Series(large, dtype=object), "y": [1, 5, 2]}), "y")
    assert data.X[:, 0].tolist() == list(map(float, large))
    with pytest.raises(ValueError, match="row 2"):
        read_table(pd.DataFrame({"x": pd.Series([1, 10**400], dtype=object), "y": [1, 5]}), "y")


# Each workbook has the columns x and y from B2 on. In x, None is merged with the cell above.


def xlsx(folder, cells):
    path = workbook(
        folder, data=[[], [None, "x", "y"], *([None, c, y] for y, c in enumerate(cells))]
    )
    book = openpyxl.load_workbook(path)
    for at in (at for at, cell in enumerate(cells) if cell is None):
        book.active.merge_cells(f"B{at + 2}:B{at + 3}")
    book.save(path)
    return path


def ods(folder, cells):
    def cell(value, below=0):
        if value is None:
            return "<table:covered-table-cell/>"
        kind = f'office:value-type="float" office:value="{value}"'
        if value == "#DIV/0!":
            kind = 'table:formula="of:=1/0" office:value-type="float" office:value="0"'
        elif isinstance(value, str):
            kind = 'office:value-type="string"'
        kind += ' table:number-rows-spanned="2"' * (below is None)
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    body = (cell(c, [*cells, 0][y + 1]) + cell(y) for y, c in enumerate(cells))
    rows = ["", cell("x") + cell("y"), *body]
    table = "".join(f"<table:table-row><table:table-cell/>{row}</table:table-row>" for row in rows)
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<table:table table:name="data">{table}</table:table>',
    }
    return save(folder, zipped(parts), "table.ods")


def xls(folder, cells):
    def record(kind, form, *fields):
        return struct.pack(f"<HH{form}", kind, struct.calcsize(f"<{form}"), *fields)

    def cell(row, at, value):
        if value is None:
            return record(0xE5, "5H", 1, row - 1, row, at, at)
        if value == "#DIV/0!":
            return record(0x205, "3H2B", row, at, 0, 7, 1)
        if isinstance(value, str):
            return record(0x204, "4HBs", row, at, 0, 1, 0, value.encode())
        return record(0x203, "3Hd", row, at, 0, value)

    def part(kind, content):
        return record(0x809, "2H12x", 0x600, kind) + content + record(0x0A, "")

    rows = enumerate([("x", "y"), *((c, y) for y, c in enumerate(cells))], start=1)
    sheet = part(0x10, b"".join(cell(row, 1, x) + cell(row, 2, y) for row, (x, y) in rows))
    stream = (part(5, record(0x85, "I4B4s", 40, 0, 0, 4, 0, b"data")) + sheet).ljust(4096, b"\0")

    def entry(name, kind, child, start, size):
        fields = name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child, start, size
        return struct.pack("<64sH2B3i36xiQ", *fields)

    signature = bytes.fromhex("d0cf11e0a1b11ae1")
    fields = 62, 3, 0xFFFE, 9, 6, 1, 1, 0, 4096, -2, 0, -2, 0, 0, *[-1] * 108
    header = struct.pack("<8s16x5H10x117i", signature, *fields)
    fat = struct.pack("<128i", -3, -2, *range(3, 10), -2, *[-1] * 118)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    return save(folder, header + fat + directory.ljust(512, b"\0") + stream, "table.xls")


@pytest.mark.parametrize("write", [xlsx, ods, xls])
def test_a_merged_cell_holds_its_value_in_every_row(tmp_path, write):
    data = read_table(write(tmp_path, [5, None, 2, 9, None]), "y")
    np.testing.assert_array_equal(data.X[:, 0], [5, 5, 2, 9, 9])


@pytest.mark.parametrize("write", [xlsx, ods, xls])
def test_an_error_cell_is_named(tmp_path, write):
    with pytest.raises(ValueError, match="'#DIV/0!' on row 5"):
        read_table(write(tmp_path, [5, 2, "#DIV/0!", 9]), "y")


@pytest.mark.skipif(sys.platform == "win32", reason="the stand-in for Python is a shell script")
@pytest.mark.parametrize(
    ("script", "cause"), [("echo no calamine >&2; exit 1", "no calamine"), ("kill $$", "signal 15")]
)
def test_a_failure_of_the_workbook_process_is_told_as_it_is(tmp_path, monkeypatch, script, cause):
    path, python = xlsx(tmp_path, [1, 2]), save(tmp_path, f"#!/bin/sh\n{script}\n", "python")
    python.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(python))
    with pytest.raises(ValueError, match=cause):
        read_table(path, "y")
