import datetime
import decimal
import io
import sys

import openpyxl
import pandas as pd
import pytest

from egflow.tables import ReadOptions, read_table
from tests.tables.files import HEADER, ROWS, as_csv, assert_clean, respelt, save, zipped

TYPED = [[cell if cell.isalpha() else float(cell) for cell in row] for row in ROWS]


@pytest.fixture
def frame():
    return pd.read_csv(io.StringIO(as_csv()))


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "table.xlsx")
    return folder / "table.xlsx"


def test_a_data_frame_reads_as_its_file_and_is_untouched(frame, tiny_chunks):
    before = frame.copy()
    assert_clean(read_table(frame, "y"))
    pd.testing.assert_frame_equal(frame, before)


def test_parquet_is_known_by_its_content(frame, tmp_path, tiny_chunks):
    frame.to_parquet(tmp_path / "table.dat", row_group_size=3)
    assert_clean(read_table(tmp_path / "table.dat", "y"))


def test_parquet_types_read_as_their_text_would(frame, tmp_path):
    frame = frame.astype({"size": "float32", "région": "category", "change": "Int16", "y": str})
    frame["price"] = [decimal.Decimal(str(price)) for price in frame["price"]]
    frame["day"] = pd.date_range("2024-01-01", periods=5, tz="UTC")
    frame["nothing"] = None
    frame.index = [9, 3, 4, 1, 7]
    frame.to_parquet(tmp_path / "table.parquet")
    data = read_table(tmp_path / "table.parquet", "y")
    assert_clean(data)
    assert len(data.notes) == 3


def test_a_column_of_lists_is_named_and_can_be_dropped(frame, tmp_path):
    frame.assign(tags=[[1, 2]] * 5).to_parquet(tmp_path / "table.parquet")
    with pytest.raises(ValueError, match=r"column 'tags' holds list.*--drop"):
        read_table(tmp_path / "table.parquet", "y")
    assert_clean(read_table(tmp_path / "table.parquet", "y", drop=["tags"]))


def test_a_stray_word_in_a_data_frame_is_found(frame):
    frame["size"] = [1.5, 2, "big", 4, None]
    with pytest.raises(ValueError, match="'big' on row 3"):
        read_table(frame, "y")


@pytest.mark.parametrize(
    "rows",
    [
        [HEADER, *TYPED],
        [HEADER, *ROWS],
        respelt(",", "."),
        [HEADER, *ROWS[:2], *TYPED[2:]],
        [["Prices"], [], [None, *HEADER], [], *([None, *row] for row in TYPED)],
        [[*HEADER, "day"], *([*row, datetime.datetime(2024, 1, 31)] for row in TYPED)],
    ],
    ids=["numbers", "text", "decimal commas", "mixed", "title and margin", "dates"],
)
def test_a_sheet_reads_as_the_clean_file(tmp_path, tiny_chunks, rows):
    assert_clean(read_table(workbook(tmp_path, data=rows), "y"))


def test_a_true_number_is_never_taken_for_thousands(tmp_path):
    path = workbook(tmp_path, data=[["x", "y"], [1.234, 1], ["2,5", 2]])
    with pytest.raises(ValueError, match="'2,5' on row 3"):
        read_table(path, "y")
    assert read_table(path, "y", options=ReadOptions(decimal=",")).X[:, 0].tolist() == [1.234, 2.5]


def test_the_sheet_that_has_the_target_is_read(tmp_path):
    data = read_table(workbook(tmp_path, about=[["Read me"]], empty=[], data=[HEADER, *TYPED]), "y")
    assert_clean(data)
    assert data.notes == ("Read the sheet 'data'.",)


def test_the_user_chooses_between_sheets_that_both_fit(tmp_path):
    path = workbook(tmp_path, old=[HEADER, *TYPED[:3]], new=[HEADER, *TYPED])
    with pytest.raises(ValueError, match="'old', 'new' with --sheet"):
        read_table(path, "y")
    with pytest.raises(ValueError, match="no sheet 'newer'"):
        read_table(path, "y", options=ReadOptions(sheet="newer"))
    assert_clean(read_table(path, "y", options=ReadOptions(sheet="New")))


def test_too_large_a_workbook_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("egflow.tables.io._unpack.MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(ValueError, match="Save the sheet as CSV"):
        read_table(workbook(tmp_path, data=[HEADER, *TYPED]), "y")


def test_a_file_that_is_cut_short_is_refused(frame, tmp_path):
    for whole in (frame.to_parquet(), workbook(tmp_path, data=[HEADER, *TYPED]).read_bytes()):
        with pytest.raises(ValueError, match=r"cannot be read|not a readable"):
            read_table(save(tmp_path, whole[: len(whole) // 2], "half"), "y")


def test_a_footnote_in_a_sheet_is_skipped(tmp_path):
    data = read_table(workbook(tmp_path, data=[HEADER, *TYPED, [], ["Source: a survey"]]), "y")
    assert_clean(data)
    assert "Skipped 1 row under the table" in data.notes[0]


def test_a_sheet_may_have_no_header(tmp_path):
    path = workbook(tmp_path, data=[[], [None, 1.5, 2], [None, 2.5, 7]])
    with pytest.raises(ValueError, match="--no-header"):
        read_table(path, "y")
    data = read_table(path, "x2", options=ReadOptions(header=False))
    assert (data.names, data.y.tolist()) == (("x1",), [2, 7])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["x", "y"], ["a", 1, 2], ["b", 3, 4]], "header on row 1 is one name short"),
        ([[], [], ["x", "y"], [1, 2], [3, "#DIV/0!"], [4, 5]], "'#DIV/0!' on row 5"),
    ],
)
def test_what_a_sheet_leaves_in_doubt_is_named(tmp_path, rows, message):
    with pytest.raises(ValueError, match=message):
        read_table(workbook(tmp_path, data=rows), "y")


def test_durations_in_a_sheet_are_not_numbers(tmp_path):
    rows = [[*row, datetime.timedelta(hours=20 + 2 * at)] for at, row in enumerate(TYPED)]
    assert_clean(read_table(workbook(tmp_path, data=[[*HEADER, "wait"], *rows]), "y"))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap on memory is certain only on Linux")
@pytest.mark.parametrize("corner", ["XFD1048576", "CA1000000"])
def test_cells_far_apart_do_not_exhaust_the_memory(tmp_path, corner):
    book = openpyxl.Workbook()
    book.active["A1"], book.active[corner] = "y", 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(ValueError, match="cells far from the table"):
        read_table(tmp_path / "far.xlsx", "y")


def test_an_open_document_sheet_is_read(tmp_path):
    def cell(value):
        if isinstance(value, str):
            inside = f'office:value-type="string"><text:p>{value}</text:p>'
        else:
            inside = f'office:value-type="float" office:value="{value}">'
        return f"<table:table-cell {inside}</table:table-cell>"

    rows = (f"<table:table-row>{''.join(map(cell, r))}</table:table-row>" for r in [HEADER, *TYPED])
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f'<table:table table:name="data">{"".join(rows)}</table:table>',
    }
    assert_clean(read_table(save(tmp_path, zipped(parts), "table.ods"), "y"))


def test_typed_files_are_read_from_an_archive(frame, tmp_path):
    for whole in (frame.to_parquet(), workbook(tmp_path, data=[HEADER, *TYPED]).read_bytes()):
        assert_clean(read_table(save(tmp_path, zipped({"table": whole}), "table.zip"), "y"))
