"""What a cell means, and what a model remembers of it."""

import datetime
import json
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from egflow.cli import main
from egflow.tables import ReadOptions, TableWarning, load_model, read_table
from tests.tables.files import save

ROWS = range(24)
MONTHS = pd.period_range("2019-01", periods=24, freq="M")


def column(tmp_path, cells, **options):
    lines = [f'"{cell}",{row % 5},{row % 7}\n' for row, cell in enumerate(cells)]
    return read_table(save(tmp_path, "x,other,y\n" + "".join(lines)), "y", **options)


def fitted(tmp_path, text, *flags):
    out = tmp_path / "model.json"
    arguments = ["fit", save(tmp_path, text), "--target", "y", "--refit", "--out", out, *flags]
    result = CliRunner().invoke(main, list(map(str, arguments)))
    assert result.exit_code == 0, result.output
    return out


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["$1,000.00", "$2,000"], [1000, 2000]),
        (["£3.50", "(£1.25)"], [3.5, -1.25]),
        (["7 €", "-2 €"], [7, -2]),
        (["12,- €", "13,50 €"], [12, 13.5]),
        (["Fr. 3.\u2013", "Fr. 12.50"], [3, 12.5]),
        ([" $ -   ", " $ (950.00)"], [0, -950]),
        (["₹1,20,000.00", "₹500.00"], [120_000, 500]),
        (["120 kr.", "130 kr"], [120, 130]),
        (["5,00 €-", "\u20133,00 €"], [-5, -3]),
        (["\u200e-5 ₪", "\u200f3 ₪"], [-5, 3]),
        (["￥120", "¥130"], [120, 130]),
        (["MXN 12", "MXN -13"], [12, -13]),
        (["(12.5%)", "3 %"], [-12.5, 3]),
    ],
)
def test_amounts_are_numbers_however_few(tmp_path, cells, values):
    data = column(tmp_path, cells * 12)
    assert data.names == ("x", "other")
    assert data.X[:2, 0].tolist() == values


def test_a_currency_sign_does_not_settle_the_decimal_mark(tmp_path):
    cells = ["$1,000", "$2,000"] * 12
    with pytest.raises(ValueError, match="could be 1000 or 1"):
        column(tmp_path, cells)
    assert column(tmp_path, cells, options=ReadOptions(decimal=".")).X[0, 0] == 1000


def test_an_amount_is_not_assumed_to_have_three_decimals(tmp_path):
    with pytest.raises(ValueError, match=r"could be 1\.5 or 1500"):
        column(tmp_path, ["1.500 €", "950 €"] * 12)


def test_levels_that_look_like_amounts_are_pointed_out(tmp_path):
    (note,) = column(tmp_path, ["$1.2M", "$900K"] * 12).notes
    assert "numbers with a unit" in note


@pytest.mark.parametrize(
    ("marker", "cell"), [("-999", "-999,0"), ("-9.9", "-9,9"), ("-9,9", "-9,90")]
)
def test_a_marker_holds_under_a_decimal_comma(tmp_path, marker, cell):
    data = column(tmp_path, ["1,5", "4,5", cell] * 8, options=ReadOptions(na=(marker,)))
    assert data.X[:3, 0].tolist() == [1.5, 4.5, 3]


def test_a_marker_with_a_point_for_thousands_is_not_taken_for_a_number(tmp_path):
    cells = ["2,5", "4,5", "9.999"] * 8
    for markers in [("9999",), ("9999", "9.999")]:
        data = column(tmp_path, cells, options=ReadOptions(na=markers))
        assert data.X[:3, 0].tolist() == [2.5, 4.5, 3.5]


def test_a_marker_makes_a_cell_empty_even_if_it_is_a_number(tmp_path):
    data = column(tmp_path, [2, 4, -999] * 8, options=ReadOptions(na=("-999",)))
    assert data.X[:3, 0].tolist() == [2, 4, 3]


@pytest.mark.parametrize("form", ["%m.%Y", "%m.%y", "%Y.%m", "%m/%Y", "%Y %b", "%YM%m", "%d%b%Y"])
def test_months_are_no_numbers(tmp_path, form):
    data = column(tmp_path, MONTHS.strftime(form))
    assert data.names == ("other",)
    assert "dates or times" in data.notes[0]


def test_prices_that_could_be_months_are_numbers(tmp_path):
    assert column(tmp_path, ["10.99", "11.49", "12.20"] * 8).X[:2, 0].tolist() == [10.99, 11.49]


@pytest.mark.parametrize(
    ("name", "least", "noted"),
    [
        ("SALEDATE", 44_200, True),
        ("createdAt", 1_600_000_000, True),
        ("x", 2021_01, True),
        ("x", 2021_03_01, True),
        ("sold", 44_200, True),
        ("income", 64_200, False),
        ("day", 1, False),
    ],
)
def test_numbers_that_may_be_dates_are_pointed_out(name, least, noted):
    frame = pd.DataFrame({name: least + np.arange(24) % 11, "other": np.arange(24) % 5})
    for target in frame:
        assert any("serial dates" in note for note in read_table(frame, target).notes) == noted


def test_typed_periods_are_no_numbers(tmp_path):
    frame = pd.DataFrame({"month": MONTHS, "other": np.arange(24) % 5, "y": ROWS})
    for table in (frame, save(tmp_path, frame.to_parquet())):
        assert read_table(table, "y").names == ("other",)


def test_durations_among_objects_have_a_unit():
    waits = pd.Series([datetime.timedelta(hours=row % 5) for row in ROWS], dtype=object)
    data = read_table(pd.DataFrame({"x": waits, "y": ROWS}), "y")
    unit = re.search(r"durations in (\w+)", data.notes[0])[1]  # pandas chooses it
    assert [pd.Timedelta(value, unit) for value in data.X[:, 0]] == list(waits)


def test_a_category_in_parquet_needs_no_record_from_pandas(tmp_path):
    codes = pa.array([5, 7, 9] * 8).dictionary_encode()
    pq.write_table(pa.table({"code": codes, "y": ROWS}), tmp_path / "codes")
    assert read_table(tmp_path / "codes", "y").names == ("code=5", "code=7", "code=9")


@pytest.mark.parametrize(
    ("levels", "variable"),
    [(["2020-01", "2020-02"], "x=2020-02"), (pd.interval_range(0, 2), "x=(1, 2]")],
)
def test_a_typed_category_is_one_whatever_its_levels(levels, variable):
    frame = pd.DataFrame({"x": pd.Categorical.from_codes([0, 1] * 12, levels), "y": ROWS})
    assert read_table(frame, "y").names == (variable,)


def test_a_typed_category_of_numbers_becomes_indicators():
    frame = pd.DataFrame({"code": pd.Categorical([5, 7, 9] * 8), "y": ROWS})
    assert read_table(frame, "y").names == ("code=5", "code=7", "code=9")


def test_rounded_totals_are_refused(tmp_path):
    rows = "".join(f"{'ab'[row % 2]},{row + 100},{row * 3 + 50}\n" for row in ROWS)
    with pytest.raises(ValueError, match="line 26"):
        read_table(save(tmp_path, f"kind,x,y\n{rows}Total,2680,2030\n"), "y")


def test_the_model_remembers_the_decimal_mark(tmp_path):
    rows = "".join(f"1.{100 + 7 * row},5;{2 * (1100.5 + 7 * row):.0f}\n" for row in ROWS)
    model = load_model(fitted(tmp_path, f"x;y\n{rows}"))
    with pytest.warns(TableWarning, match="as in training"):
        assert model.predict(save(tmp_path, "x\n1.200\n")) == pytest.approx([2400])
    assert model.predict(save(tmp_path, "x\n1.25\n")) == pytest.approx([2.5], abs=1e-3)


def test_the_model_remembers_a_mark_that_only_the_target_showed(tmp_path):
    model = load_model(fitted(tmp_path, "x;y\n" + "".join(f"{n};{2 * n},5\n" for n in ROWS)))
    with pytest.warns(TableWarning, match="as in training"):
        assert model.predict(save(tmp_path, "x\n1.200\n")) == pytest.approx([2400.5])


def test_each_column_keeps_its_own_mark(tmp_path):
    rows = "".join(f"{n},5;{n % 5}.25;{n + n % 5}\n" for n in ROWS)
    model = load_model(fitted(tmp_path, f"x;z;y\n{rows}", "--include=x", "--include=z"))
    with pytest.warns(TableWarning, match="as in training"):
        assert model.predict(save(tmp_path, "x;z\n1.200;3.25\n")) == pytest.approx([1202.5])


@pytest.fixture(scope="module")
def doubling(tmp_path_factory):
    text = "x,y\n" + "".join(f"{n},{2 * n}\n" for n in ROWS)
    return load_model(fitted(tmp_path_factory.mktemp("model"), text, "--na", "not known at all"))


@pytest.mark.parametrize(
    ("text", "x", "note"),
    [
        ("x\n1.200\n", [1.2], "decimal separator '.'"),
        ('x\n1\n""\n3\n', [1, 3], "Blank rows, such as line 3"),
        ("x,g\n1,a\n2,a\nnot known at all,a\n", [1, 2, 11.5], "Filled 1"),
        ('g,x\na,1\na,2\n,\n"Source: us,\nand them",\n', [1, 2], "under the table"),
        ("g,x\npoor,1\ngood,3\naverage,2\n", [1, 3, 2], "labelled 'average'"),
    ],
)
def test_what_new_rows_leave_open_is_noted(tmp_path, doubling, text, x, note):
    with pytest.warns(TableWarning, match=note):
        assert doubling.predict(save(tmp_path, text)) / 2 == pytest.approx(x)


@pytest.mark.parametrize(
    "text", ['"x"\n"1" 7,5\n"2" 3\n', '"x"\n"a"\t7.5\n"b"\t3\n', ",x\n0,7.5\n1,3\n", "x\n7,5\n3\n"]
)
def test_one_column_is_read_beside_row_labels(tmp_path, doubling, text):
    assert doubling.predict(save(tmp_path, text)) == pytest.approx([15, 6])


def test_totals_get_no_prediction(tmp_path, doubling):
    with pytest.raises(ValueError, match=r"totals .* line 5"):
        doubling.predict(save(tmp_path, "g,x\na,10\nb,20\nc,35\nTotal,65\n"))


def test_the_model_refuses_another_unit(tmp_path):
    model = load_model(fitted(tmp_path, "x,y\n" + "".join(f"${n},{2 * n}\n" for n in ROWS)))
    assert model.predict(save(tmp_path, "x\n$4\n")) == pytest.approx([8])
    with pytest.raises(ValueError, match="€"):
        model.predict(save(tmp_path, "x\n€4\n"))


def test_the_model_remembers_its_markers(tmp_path):
    file = fitted(tmp_path, "x,y\n" + "".join(f"{n},{2 * n}\n" for n in ROWS), "--na", "-1")
    assert json.loads(file.read_bytes())["na"] == ["-1"]
    with pytest.warns(TableWarning, match="Filled 1 empty cell"):
        found = load_model(file).predict(save(tmp_path, "x\n-1\n3\n"))
    assert found == pytest.approx([2 * np.mean(ROWS), 6])


def test_parquet_text_that_is_not_utf_8_names_the_file(tmp_path):
    sound = pd.DataFrame({"x": ["north", "south"] * 12, "y": ROWS})
    file = tmp_path / "sides.parquet"
    file.write_bytes(sound.to_parquet(compression=None).replace(b"north", b"n\xffrth"))
    with pytest.raises(ValueError, match=r"sides\.parquet: this Parquet file cannot be read"):
        read_table(file, "y")
