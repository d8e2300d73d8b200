import csv
import gzip
import os
import unicodedata

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from egflow.tables import ReadOptions, read_table
from tests.tables.files import HEADER, ROWS, as_csv, assert_clean, column_file, respelt, save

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
        ("x,y\nrow1,1,2\nrow2,3,4\n", "line 2 has 3 fields"),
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
        (gzip.compress(b"x,y\n1,2\n"), "compressed"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "old or password-protected Excel"),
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


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="this system has no named pipes")
def test_a_pipe_is_refused_rather_than_waited_for(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="pipe"):
        read_table(tmp_path / "pipe", "y")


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
