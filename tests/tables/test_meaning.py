"""What a cell means, and what a model remembers of it."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from egflow.cli import main
from egflow.tables import ReadOptions, load_model, read_table
from tests.tables.files import save

ROWS = range(24)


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


def test_a_marker_makes_a_cell_empty_even_if_it_is_a_number(tmp_path):
    data = column(tmp_path, [2, 4, -999] * 8, options=ReadOptions(na=("-999",)))
    assert data.X[:3, 0].tolist() == [2, 4, 3]


def test_months_are_no_numbers(tmp_path):
    data = column(tmp_path, [f"{1 + row % 12:02}.{2019 + row // 12}" for row in ROWS])
    assert data.names == ("other",)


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
    assert model.predict(save(tmp_path, "x\n1.200\n")) == pytest.approx([2400])
    assert model.predict(save(tmp_path, "x\n1.25\n")) == pytest.approx([2.5], abs=1e-3)


def test_the_model_refuses_another_unit(tmp_path):
    model = load_model(fitted(tmp_path, "x,y\n" + "".join(f"${n},{2 * n}\n" for n in ROWS)))
    assert model.predict(save(tmp_path, "x\n$4\n")) == pytest.approx([8])
    with pytest.raises(ValueError, match="€"):
        model.predict(save(tmp_path, "x\n€4\n"))


@pytest.mark.filterwarnings("ignore:Filled 1 empty cell")
def test_the_model_remembers_its_markers(tmp_path):
    file = fitted(tmp_path, "x,y\n" + "".join(f"{n},{2 * n}\n" for n in ROWS), "--na", "-1")
    assert json.loads(file.read_bytes())["na"] == ["-1"]
    found = load_model(file).predict(save(tmp_path, "x\n-1\n3\n"))
    assert found == pytest.approx([2 * np.mean(ROWS), 6])


def test_parquet_text_that_is_not_utf_8_names_the_file(tmp_path):
    sound = pd.DataFrame({"x": ["north", "south"] * 12, "y": ROWS})
    file = tmp_path / "sides.parquet"
    file.write_bytes(sound.to_parquet(compression=None).replace(b"north", b"n\xffrth"))
    with pytest.raises(ValueError, match=r"sides\.parquet: this Parquet file cannot be read"):
        read_table(file, "y")
