import csv
import unicodedata

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from egflow.tables import ReadOptions, read_table
from tests.tables.files import HEADER, ROWS, X, Y, as_csv, assert_clean, column_file, respelt, save

CLEAN = as_csv()

SAME_TABLE = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "separate accents": unicodedata.normalize("NFD", CLEAN),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": as_csv(separator="\t"),
    "aligned by spaces": CLEAN.replace(",", "   "),
    "bars": as_csv(separator="|"),
    "excel unicode text": as_csv(separator="\t").encode("utf-16"),
    "all quoted": as_csv(quoting=csv.QUOTE_ALL),
    "spaces around quotes": as_csv(quoting=csv.QUOTE_ALL).replace(",", " , "),
    "stray spaces": CLEAN.replace(",", " ,\xa0"),
    "decimal commas": as_csv(respelt(",", ""), ";"),
    "quoted decimal commas": as_csv(respelt(",", "")),
    "thousands points": as_csv(respelt(",", "."), ";"),
    "thousands commas": as_csv(respelt(".", ",")),
    "thousands spaces": as_csv(respelt(",", "\u202f"), ";"),
    "thousands apostrophes": as_csv(respelt(".", "'"), ";"),
    "typographic minus": CLEAN.replace("-6", "−6"),
    "accounting minus": CLEAN.replace("-6", "(6)"),
    "trailing minus": CLEAN.replace("-6", "6-"),
    "full-width digits": CLEAN.replace("2.25", "２．２５"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n  \n") + ",,,,\n\n",
    "title": "Prices, 2024\n\n" + CLEAN,
    "padded title": "Prices,,,,\n,,,,\n" + CLEAN,
    "export details": "Exported,today\nTarget,y\nRows,5\n" + CLEAN,
    "group names": "Item,,Place,,Result\n" + CLEAN,
    "separator line": "sep=;\n" + as_csv(separator=";"),
    "separator ends each line": CLEAN.replace("\n", ",\n"),
    "separator ends each row": as_csv([HEADER, *([*row, ""] for row in ROWS)]),
    "empty first column": as_csv([["", *row] for row in [HEADER, *ROWS]]),
    "unnamed index": as_csv([["", *HEADER], *([i, *row] for i, row in enumerate(ROWS))]),
    "row labels": as_csv([HEADER, *([f"r{i}", *row] for i, row in enumerate(ROWS))]),
    "row numbers": as_csv([HEADER, *([i, *row] for i, row in enumerate(ROWS))], "\t"),
    "write.table": as_csv(
        [HEADER, *([9 - i, *row] for i, row in enumerate(ROWS))], " ", quoting=csv.QUOTE_ALL
    ),
    "spaces and decimal commas": as_csv(respelt(",", ""), " "),
    "comment header": "# " + CLEAN,
    "comments, spaces": "# y by size in town\n#\n# " + as_csv(separator=" ") + "# end\n",
    "comment above the header": "# y by size in town\n" + as_csv(separator=" "),
    "spaces, then a tab": CLEAN.replace(",", "\t").replace("\t", "  ").replace("  y", "\ty"),
    "spaces, and a tab in each line": "".join(
        f" {'  '.join(row[:-1])}\t{row[-1]} \n" for row in [HEADER, *ROWS]
    ),
    "footnotes": CLEAN + "\nSource: a survey, 2020\nAll rights reserved\n\n",
    "footnote as wide as a row": CLEAN + "\nBy Ann, Bo, Cy, Di, and others\n",
    "padded footnote": CLEAN + ",,,,\nPrices in euros,,,,\n",
    "footnote in quotes": CLEAN + '"Source: a survey,\nand a census"\n',
    "footnote without a gap": CLEAN + "* estimated\n",
    "footnote, spaces": as_csv(separator=" ") + "\nFrom the 2020 land survey\n",
    "footnote, utf-16": (CLEAN + "\nSource: a survey").encode("utf-16"),
    "footnotes under a heading": CLEAN + '\nNotes\n1. Pipes of 5" or more\nexample.org/a\n',
    "comment under the header": "# " + CLEAN.replace("y\n", "y\n# in metres\n", 1),
    "aligned by tabs": CLEAN.replace(",", "\t").replace("800", "800\t"),
    "aligned, with spaces in values": as_csv(respelt(".", " "), ";").replace(";", "   "),
    "capitals": as_csv([[f" {name.upper()} " for name in HEADER], *ROWS]),
}


@pytest.mark.parametrize("form", SAME_TABLE)
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, form):
    assert_clean(read_table(save(tmp_path, SAME_TABLE[form]), "y"))


@pytest.mark.parametrize("form", SAME_TABLE)
def test_chunks_do_not_change_the_reading(tmp_path, tiny_chunks, form):
    assert_clean(read_table(save(tmp_path, SAME_TABLE[form]), "y"))


@pytest.mark.parametrize(
    ("codec", "words"),
    [
        ("cp1252", ["Größe", "été"]),
        ("cp1251", ["Москва", "Новосибирск", "Екатеринбург"]),
        ("cp1253", ["Αθήνα", "Θεσσαλονίκη", "Ηράκλειο"]),
        ("gbk", ["北京市", "上海市", "广东省深圳市"]),
        ("cp932", ["東京都", "さいたま市", "つくば市"]),
        ("cp949", ["서울특별시", "부산광역시", "경기도"]),
    ],
)
def test_a_code_page_is_detected_and_reported(tmp_path, codec, words):
    path = column_file(tmp_path, words * 2)
    path.write_bytes(path.read_text("utf-8").encode(codec))
    data = read_table(path, "y")
    assert {name.removeprefix("x=") for name in data.names[:-1]} <= set(words)
    assert "--encoding" in data.notes[0]


def test_the_name_of_the_target_tells_the_code_page(tmp_path):
    path = save(tmp_path, "město,částka\nPlzeň,1\nBrno,2\nBrno,4\n".encode("cp1250"))
    assert read_table(path, "částka").names == ("město=Plzeň",)


def test_options_replace_the_detection(tmp_path):
    path = save(tmp_path, "łódź   y\n1.250  2\n 3.500 4\n".encode("cp1250"))
    options = ReadOptions(encoding="cp1250", separator=" ", decimal=",")
    data = read_table(path, "y", options=options)
    assert data.names == ("łódź",)
    assert data.X.ravel().tolist() == [1250, 3500]


@pytest.mark.parametrize(
    ("content", "x"),
    [
        ("x,y\n1.234,2\n5,3\n", 1.234),
        ("x;y\n1.234;2,5\n5;3\n", 1234),
        ("x;y\n1.234;2.5\n5;3\n", 1.234),
        ("x;y\n1,234;2\n0,125;3\n", 1.234),
        ('x,y\n"1,234",2\n"1,000,000",3\n', 1234),
        ("x;y\n1,234;2.5\n7,5;3\n", 1.234),
    ],
)
def test_other_cells_settle_a_number_that_reads_two_ways(tmp_path, content, x):
    assert read_table(save(tmp_path, content), "y").X[0, 0] == x


def test_evidence_in_a_later_chunk_corrects_the_mean_too(tmp_path, tiny_chunks):
    data = read_table(column_file(tmp_path, ["1.000", "2.000", "", "3", "997,5"], ";"), "y")
    assert data.X[:, 0] == pytest.approx([1000, 2000, 4000.5 / 4, 3, 997.5])


def test_a_quoted_field_may_hold_separators_and_line_breaks(tmp_path, tiny_chunks):
    content = 'place,y\na,1\n"5 ""Elm"" St\nTroy, NY",2\na,3\n'
    data = read_table(save(tmp_path, content), "y")
    assert (data.names, data.X.ravel().tolist()) == (("place=a",), [1, 0, 1])


@pytest.mark.parametrize("separator", " ,\t")
def test_r_escapes_a_quotation_mark_with_a_backslash(tmp_path, separator):
    rows = ['"g"|"y"', r'"1"|"5\""|1', r'"2"|"a \"b\", c"|2', r'"3"|"C:\"|4']
    data = read_table(save(tmp_path, "\n".join(rows).replace("|", separator)), "y")
    assert (data.names, data.y.tolist()) == (('g=5"', "g=C:\\", 'g=a "b", c'), [1, 2, 4])


def test_line_numbers_count_the_lines_inside_quotes(tmp_path, tiny_chunks):
    content = 'note,x,y\na,1,1\n"two\nlines",2,2\n\na,3,3\na,oops,4\n'
    with pytest.raises(ValueError, match="'oops' on line 7"):
        read_table(save(tmp_path, content), "y")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("x,y\n", "no rows below the header"),
        ("1,2\n3,4\n", "add a row that names the columns"),
        ("y\n1\n2\n", "no column is left"),
        ("x,y\n1,\n2,\n", "'y' is empty in every row"),
        ("x;y\n1.234;2\n5;3\n", "'1.234' on line 2 could be 1.234 or 1234.*--decimal"),
        ("x\ty\n1.234\t2\n5\t3\n", "could be 1.234 or 1234"),
        ('x,y\n7,1\n"1,234",2\n', "'1,234' on line 3 could be 1234 or 1.234"),
        ('x,y\n1.5,1\n"2,5",2\n3.5,1\n', "'2,5' on line 3"),
        ("x,y\n1,2\n1,200,3\n4,5\n", "line 3 has 3 fields"),
        ("x,y\n1,2\n3\n4,5\n", "line 3 has 1 field"),
        ("x,y\n7,1,2\n5,3,4\n", "line 2 has 3 fields"),
        ("x,y\n1,2\n3,4\n\n5\n", "line 5 has 1 field"),
        ("lot,x,y\nlot A,1,2\nlot B,3,4\nOld Mill", "line 4 has 1 field"),
        ("lot,x,y\nlot A,1,2\nlot B,3,4\n\nOld Mill,5", "line 5 has 2 fields"),
        ("x,y\n1,2\n\nSource: a survey\n3,4\n", "line 4 has 1 field"),
        ("g,x,y\n#a,1,2\n#b,3,5\n#c,4\n", "line 4 has 2 fields"),
        ("g,x,y\na,1,2\nb,3,5\n\nOld Mill,not known,4\n", "'not known' on line 5"),
        ("1.5 2\n3.5 4\n", "--no-header"),
        ("a,b,2\nc,d,4\ne,f,5\n", "--no-header"),
        ('a,x,y\nb,1,2\n"Mill,3,4\nb,5,6\n5",7,8\n', "quotation mark .* on line 3"),
        ('x,y,a\n1,2,"\n3,4,"\n5,6,b\n', "quotation mark .* on line 2"),
        ('y,x,"a\n1,2,b\n3,4,5"\n5,6,b\n', "quotation mark .* on line 1"),
        ('a,b,y\n"Mill,c,1\n5","c, d",2\nb,c,3\n', "quotation mark .* on line 2"),
        ('a,x,y\nb,1,2\n"Mill, old,3,4\n5",7,8\n', "quotation mark .* on line 3"),
        ('a,x,y\nb,1,2\nb,2,2\n"Mill,3,4\n', "quotation mark .* on line 4"),
        ('y,x\n1,"open\n2,b\n3,c\n', "quotation mark .* on line 2"),
        ('y,x\n1,a\n2,"open\n3,"again\n', "quotation mark .* on line 3"),
        ("a,a=b,y\na,1,2\nb,3,4\n", "two columns give the variable 'a=b'"),
        ('{"x": [1], "y": [2]}', "JSON, not a table"),
        ("x,x,y\n1,2,3\n", "columns 1 and 2 are both called 'x'"),
        ("x,y\n1,2\ninf,3\n", "but also 'inf' on line 3"),
        ("x,y\n1,2\n2,#DIV/0!\n", "'#DIV/0!' on line 3"),
        ("x,y\n1,a\n2,b\n", "the target 'y' holds text"),
        ("x,y\n" + "2,3\n" * 6 + "12,18\n", "line 8 holds the totals"),
        ("x,y\né,1\nà,2\n".encode() + b"\xe8,3\n", "UTF-8, but .* on line 4"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "damaged or has a password"),
        (np.random.default_rng(0).bytes(2000), "not a table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_for_certain_is_named(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read_table(save(tmp_path, content), "y")


def test_a_path_that_is_no_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="no such file"):
        read_table(tmp_path / "absent.csv", "y")
    with pytest.raises(ValueError, match="folder"):
        read_table(tmp_path, "y")


@pytest.mark.parametrize(
    "setting", [{"decimal": ";"}, {"separator": "ab"}, {"encoding": "klingon"}], ids=str
)
def test_a_wrong_option_is_named(setting):
    with pytest.raises(ValueError, match=next(iter(setting))):
        ReadOptions(**setting)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=2, max_size=6),
    st.sampled_from(".,"),
)
def test_every_finite_number_is_read_exactly(tmp_path, numbers, mark):
    path = column_file(tmp_path, [repr(number).replace(".", mark) for number in numbers], ";")
    assert read_table(path, "y", options=ReadOptions(decimal=mark)).X[:, 0].tolist() == numbers


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=300)
@given(st.lists(st.sampled_from([*'xy10,,;.-e()" \t\n\n\0é', "NA", "1,2\n"]), max_size=30))
def test_any_text_gives_finite_numbers_or_a_message(tmp_path, pieces):
    path = save(tmp_path, "x,y\n" + "".join(pieces))
    try:
        data = read_table(path, "y")
    except ValueError as error:
        outcome = str(error).startswith(str(path))
    else:
        outcome = np.isfinite(data.X).all() and np.isfinite(data.y).all()
    assert outcome


def test_a_footnote_far_down_is_skipped_with_a_note(tmp_path):
    content = "x,y\n" + "".join(f"{row % 7},{row % 5}\n" for row in range(20_000))
    data = read_table(save(tmp_path, (content + "\nSource: us\n").encode("utf-16")), "y")
    assert len(data.y) == 20_000
    assert "Skipped 1 line under the table, from 'Source: us' on." in data.notes


def test_the_end_of_a_quoted_cell_is_no_footnote(tmp_path):
    content = 'x,y,note\n1,2,a\n3,5,b\n4,4,"first\n\nNote: more, and more, words"\n'
    assert read_table(save(tmp_path, content), "y", drop="note").y.tolist() == [2, 5, 4]


@pytest.mark.parametrize("name", ["# of rooms", "#", "# rooms"])
def test_a_name_may_begin_with_a_hash(tmp_path, name):
    assert read_table(save(tmp_path, f"{name},x\n3,2\n1,5\n"), name).y.tolist() == [3, 1]


@pytest.mark.parametrize("above", ["", "# made by hand\n", "Title\n\n"])
@pytest.mark.parametrize("separator", ",; \t")
def test_columns_without_a_header_are_numbered(tmp_path, tiny_chunks, separator, above):
    rows = respelt(",", "")[1:] if separator == ";" else ROWS
    path = save(tmp_path, above + as_csv(rows, separator))
    data = read_table(path, "x5", options=ReadOptions(header=False))
    assert data.names == ("x1", "x2", "x3=Malmö", "x3=Nord", "x3=Süd", "x4")
    assert (data.X.tolist(), data.y.tolist()) == (X.tolist(), Y.tolist())
