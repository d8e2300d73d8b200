"""A column is read rightly whatever the columns beside it, and wherever the chunks end."""

import numpy as np
import pandas as pd
import pytest

from egflow.tables import ReadOptions, read_table
from tests.tables.files import as_csv, save

ROWS = 40


def plain(text):
    return text, float(text)


# Each gives a cell with a decimal point, and its value.
SPELLINGS = [
    lambda rng, row: plain(f"{rng.normal():.6f}"),
    lambda rng, row: plain(f"{rng.normal():+.3e}"),
    lambda rng, row: plain(f"{rng.uniform(1, 999):.3f}"),  # the point might group thousands
    lambda rng, row: plain(f"{rng.uniform(1, 999):.{3 if row < 30 else 2}f}"),
    lambda rng, row: plain(f"{rng.integers(9)}" + ".5" * (row > 20)),
    lambda rng, row: plain(f"{rng.integers(3)}"),
    lambda rng, row: plain("0.1"),
    lambda rng, row: ("", np.nan) if row < 18 else plain(f" {rng.normal():.2f} "),
    lambda rng, row: [("NA", np.nan), ("-9999.0", np.nan), ("2.25", 2.25), ("1e3", 1e3)][row % 4],
    lambda rng, row: ("(3.5)", -3.5) if row == 25 else plain("4.5"),
    lambda rng, row: ("1 234.5", 1234.5) if row == 3 else plain(f"{row}.5"),
    lambda rng, row: (f"€{row}.25", row + 0.25),
    lambda rng, row: (f"{row + 1},200", 1000 * row + 1200) if row != 9 else ("", np.nan),
]


def imputed(values):
    return np.where(np.isnan(values), np.nanmean(values, axis=0), values)


@pytest.fixture(params=["one chunk", "many chunks"])
def chunks(request):
    if request.param == "many chunks":
        request.getfixturevalue("tiny_chunks")


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("width", [3, 13, 110])
@pytest.mark.parametrize("seed", range(3))
def test_text_gives_the_numbers_that_were_written(tmp_path, chunks, seed, width, decimal):
    rng = np.random.default_rng(seed)
    kinds = [SPELLINGS[0], *rng.choice(SPELLINGS, width - 1)]
    cells = [[kind(rng, row) for kind in kinds] for row in range(ROWS)]
    y, side = rng.integers(9, size=ROWS).astype(str), rng.choice(["north", "south"], ROWS)
    y[5] = ""
    style = str.maketrans(".,", ",." if decimal == "," else ".,")
    rows = [
        [y[row], *(text.translate(style) for text, _ in cells[row]), side[row]]
        for row in range(ROWS)
    ]
    header = ["y", *(f"x{at}" for at in range(width)), "side"]
    path = save(tmp_path, as_csv([header, *rows], ";"))

    data = read_table(path, "y", options=ReadOptions(na=("-9999",)))
    values = np.array([[value for _, value in row] for row in cells])
    expected = imputed(np.column_stack([values, side == "south"])[y != ""])
    np.testing.assert_allclose(data.X, expected, rtol=1e-13)
    np.testing.assert_array_equal(data.y, y[y != ""].astype(float))


def test_typed_columns_keep_their_values_and_their_order(chunks):
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(rng.normal(size=(ROWS, 110))).mask(lambda f: f > 1).add_prefix("x")
    numbers.insert(7, "count", rng.integers(9, size=ROWS))
    frame = numbers.assign(code=pd.Categorical(["01", "02"] * 20), text="1.5", y=np.arange(ROWS))
    expected = imputed(numbers.assign(code=[0, 1] * 20, text=1.5).to_numpy())
    np.testing.assert_allclose(read_table(frame, "y").X, expected, rtol=1e-13)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("inf", "'x70' has numbers.* but also 'inf' on line 35"), ("12%", "'x70' mixes units")],
)
def test_one_odd_cell_among_many_columns_is_named(tmp_path, chunks, cell, message):
    rows = np.random.default_rng(0).normal(size=(ROWS, 111)).round(2).tolist()
    rows[33][70] = cell
    path = save(tmp_path, as_csv([[*(f"x{at}" for at in range(110)), "y"], *rows]))
    with pytest.raises(ValueError, match=message):
        read_table(path, "y")
