"""Rows that sum up other rows."""

import numpy as np
import pandas as pd
import pytest

from egflow.tables import read_table
from tests.tables.files import as_csv, save

NUMBERS = np.array(
    [[100 + n * 37 % 50, n * 13 % 17 * 1.5 + 2, 200 + n * 53 % 90] for n in range(24)]
)
ROWS = [["ab"[n % 2], *numbers] for n, numbers in enumerate(NUMBERS)]
SUMS, MEANS = NUMBERS.sum(axis=0), NUMBERS.mean(axis=0).round(2)


def read(folder, rows, **arguments):
    return read_table(save(folder, as_csv([["g", "a", "b", "y"], *rows])), "y", **arguments)


def with_subtotals(label):
    groups = [slice(start, start + 8) for start in (0, 8, 16)]
    return [row for at in groups for row in [*ROWS[at], [label, *NUMBERS[at].sum(axis=0)]]]


TOTALS = {
    "rounded, in any language": ([*ROWS, ["Razem", *SUMS.round(-1)]], "line 26"),
    "on top": ([["World", *SUMS], *ROWS], "line 2 "),
    "above a mean": ([*ROWS, ["", *SUMS], ["", *MEANS]], "line 26"),
    "of the target alone": ([*ROWS, ["", "", "", SUMS[2]]], "line 26"),
    "a pivot table's means": ([*ROWS, ["All", *MEANS]], "line 26"),
    "among other statistics": (
        [*ROWS, *([name, 1, 2, 3] for name in ("Min", "Max", "SD")), ["Mean", *MEANS]],
        "line 29",
    ),
    "subtotals": (with_subtotals("Subtotal"), "line 10, line 19, line 28"),
    "subtotals without a label": (with_subtotals(""), "line 10, line 19, line 28"),
}


@pytest.mark.parametrize("drop", [(), "g"])
@pytest.mark.parametrize("kind", TOTALS)
def test_totals_are_refused(tmp_path, tiny_chunks, kind, drop):
    rows, places = TOTALS[kind]
    with pytest.raises(ValueError, match=f"{places}.*totals|totals.*{places}"):
        read(tmp_path, rows, drop=drop)


def test_totals_are_found_before_the_decimal_mark_is_known(tmp_path):
    rows = [[f"{a:.0f},5", f"{y:.0f}"] for a, _, y in NUMBERS]
    text = as_csv([["a", "y"], *rows, ["2.974", "5.838"]], ";")
    with pytest.raises(ValueError, match="line 26 holds the totals of 'y', 'a'"):
        read_table(save(tmp_path, text), "y")


@pytest.mark.parametrize("last", [["", *MEANS], ["Median", 123, 14, 245], ["Total", *SUMS * 1.1]])
def test_a_row_that_may_be_a_summary_is_pointed_out(tmp_path, last):
    data = read(tmp_path, [*ROWS, last])
    assert len(data.y) == 25
    assert data.notes[0].startswith("Line 26")


@pytest.mark.parametrize(
    "y",
    [
        2 ** np.arange(20),
        np.arange(1, 13) * 1.2345,
        np.array([1, 1, 1, 3, 2, 1, 1, 2, 5, 1, 1, 2, 1]) * 9.99,
        np.array([*range(90, 110), 2000]) + 1,
    ],
    ids=["doubling", "rising", "multiples of a price", "an outlier"],
)
def test_sums_by_chance_are_data(y):
    assert read_table(pd.DataFrame({"x": 1.19 * y, "y": y}), "y").y.tolist() == y.tolist()
