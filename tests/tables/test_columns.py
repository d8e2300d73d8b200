import numpy as np
import pandas as pd
import pytest

from egflow.tables import as_text, read_table
from tests.support import shared_file
from tests.tables.files import as_csv, column_file, save


def test_empty_cells_get_the_mean_of_the_rows_that_have_a_target(tmp_path):
    content = "x,side,y\n1,N,1\n,S,2\nNA,,3\n5,S,4\n3,S,5\n100,W,\n"
    data = read_table(save(tmp_path, content), "y")
    assert data.names == ("x", "side=S")
    assert data.X.tolist() == [[1, 0], [3, 1], [3, 0.75], [5, 1], [3, 1]]
    assert data.notes == (
        "Dropped 1 row with no value of 'y'.",
        "Filled 3 empty cells with the mean of the training data: 'x' (2), 'side' (1).",
    )


def test_filling_keeps_a_constant_column_constant(tmp_path):
    data = read_table(column_file(tmp_path, ["0.1"] * 49 + [""]), "y")
    assert set(data.X[:, 0]) == {0.1}


def test_booleans_are_one_indicator_in_any_letter_case(tmp_path):
    data = read_table(column_file(tmp_path, ["TRUE", "false", "True"]), "y")
    assert (data.names[0], data.X[:, 0].tolist()) == ("x=true", [1, 0, 1])


def test_other_levels_keep_their_letter_case(tmp_path):
    data = read_table(column_file(tmp_path, ["AA", "Aa", "aa", " Aa"]), "y")
    assert data.names[:-1] == ("x=AA", "x=Aa", "x=aa")
    assert data.notes == ("'x' has levels that differ only in letter case: 'AA', 'Aa', 'aa'.",)


def test_a_level_that_may_be_a_slip_is_pointed_out(tmp_path):
    data = read_table(column_file(tmp_path, ["north", "south"] * 10 + ["nroth"]), "y")
    assert data.notes == ("'x' has levels that occur only once: 'nroth'.",)


def test_a_level_that_spells_infinity_is_a_level(tmp_path):
    data = read_table(column_file(tmp_path, ["INF", "CAV", "INF"]), "y")
    assert (data.names[0], data.X[:, 0].tolist()) == ("x=INF", [1, 0, 1])


def test_numbers_become_levels_on_request(tmp_path):
    data = read_table(column_file(tmp_path, ["10", "2", "2.0", "4+"]), "y", categorical=["X"])
    assert data.names[:-1] == ("x=2", "x=10", "x=4+")


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ([f"P{row:04}" for row in range(3000)], "different texts"),
        ([f"patient {row}" for row in range(30)], "identifier"),
        (["12345", *(f"A{row}F" for row in range(30))], "identifier"),
        (pd.date_range("2020-01-01", periods=2000).strftime("%Y-%m-%d"), "dates"),
        (["31.01.2024", "01.02.2024"] * 9, "dates"),
        (["1/31/24 10:00", "2/1/24 11:00"] * 9, "dates"),
        (["31 Jan 2024", "Feb 1, 2024"] * 9, "dates"),
        ([""] * 5, "no values"),
        (["x", "", "x", ""], "if an empty cell means 'no'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_column_that_would_mislead_is_left_out_with_a_note(tmp_path, cells, reason):
    data = read_table(column_file(tmp_path, cells), "y")
    assert data.names == ("other",)
    (note,) = data.notes
    assert note.startswith("Left out 'x'")
    assert reason in note


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([*range(2000), "unknown", *range(2000)], "'unknown' on line 2002"),
        (["none", *range(50)], "'none' on line 2"),
        (["none"] * 50 + ["1.5", "2.5"], "'1.5' on line 52"),
        (["1,5", *(f"{row}.5" for row in range(500))], "'0.5' on line 3"),
        ([f"{row} kg" for row in range(500)], "unit.*'0 kg' on line 2"),
        (["10²", "5", "7"], "'10²' on line 2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_spoilt_numbers_are_refused_rather_than_expanded(tmp_path, cells, message):
    path = column_file(tmp_path, cells)
    with pytest.raises(ValueError, match=f"column 'x'.*{message}"):
        read_table(path, "y")
    assert read_table(path, "y", drop=["x"]).names == ("other",)


def test_a_row_counter_is_pointed_out(tmp_path, tiny_chunks):
    assert "counts the rows" in read_table(column_file(tmp_path, range(1, 20)), "y").notes[0]
    assert not read_table(column_file(tmp_path, [*range(1, 19), 20]), "y").notes


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"target": "prise"}, "no column 'prise'. Did you mean 'Price'"),
        ({"target": "area"}, "Did you mean 'living area in m2'"),
        ({"target": "zzz"}, "The columns are 'living area in m2', 'Price'"),
        ({"target": "price", "drop": ["living aera in m2"]}, "Did you mean 'living area in m2'"),
        ({"target": "price", "drop": ["PRICE"]}, "two uses"),
    ],
)
def test_a_wrong_name_suggests_the_nearest(tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        read_table(save(tmp_path, "living area in m2,Price\n1,2\n3,4\n"), **arguments)


def test_letter_case_tells_apart_columns_that_differ_only_in_it(tmp_path):
    data = read_table(save(tmp_path, "t,T\n1,2\n3,4\n"), "T")
    assert (data.names, data.y.tolist()) == (("t",), [2, 4])


def test_a_target_that_is_also_a_value_does_not_move_the_header(tmp_path):
    data = read_table(save(tmp_path, ",smoker,y\n0,y,1\n1,n,2\n"), "y")
    assert (data.names, data.y.tolist()) == (("smoker=y",), [1, 2])


def test_too_large_a_table_is_refused_before_it_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr("egflow.tables.schema._training.MAX_CELLS", 1000)
    path = save(tmp_path, as_csv([["x", "z", "y"], *[[1, 2, 3]] * 2000, ["a broken line"]]))
    with pytest.raises(ValueError, match=r"more than the 1,000 values.*Use fewer rows"):
        read_table(path, "y")


def test_too_many_levels_are_refused_even_on_request(tmp_path):
    with pytest.raises(ValueError, match="over 1,000 different values"):
        read_table(column_file(tmp_path, range(1001)), "y", categorical=["x"])


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1"])
def test_a_formula_is_written_as_text(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize("text", ["north", "-2.5", "-2,5", "+3", "a=b", ""])
def test_other_text_is_written_as_it_is(text):
    assert as_text(text) == text


def test_california_housing_agrees_with_pandas():
    path = shared_file("data/california_housing.csv")
    data = read_table(path, "median_house_value")
    frame = pd.get_dummies(pd.read_csv(path), prefix_sep="=", dtype=float)
    np.testing.assert_array_equal(data.y, frame.pop("median_house_value"))
    assert data.names == tuple(frame.columns)
    np.testing.assert_allclose(data.X, frame.fillna(frame.mean()), rtol=1e-12)
    assert "Filled 207 empty cells" in data.notes[0]
