"""The diabetes data that the commands use without a file, and what they wait for."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.datasets import load_diabetes

from egflow.cli._common import TableArguments
from egflow.tables import ReadOptions, diabetes, read_table


@pytest.mark.parametrize("moved", [False, True])
def test_the_numbers_are_scikit_learns_even_if_its_files_move(moved, monkeypatch):
    if moved:
        monkeypatch.setattr("egflow.tables._dataset.find_spec", lambda name: None)
    X, y = load_diabetes(return_X_y=True)
    np.testing.assert_array_equal(diabetes().X, X)
    np.testing.assert_array_equal(diabetes().y, y)


def test_the_short_cut_gives_what_the_reader_would():
    table = TableArguments(None, "target", (), (), ReadOptions())
    np.testing.assert_equal(vars(table.load()), vars(read_table(table.source(), "target")))


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        (
            "TableArguments(None, 'target', (), (), egflow.tables.ReadOptions()).load()",
            {"sklearn", "pandas", "pyarrow", "scipy.special"},
        ),
        (
            "assert 'no such file' in CliRunner().invoke(main, 'fit none.csv --target y').output",
            {"sklearn", "numba"},
        ),
    ],
    ids=["diabetes", "missing file"],
)
def test_no_library_is_loaded_before_it_is_needed(code, unwanted):
    start = (
        "import sys, egflow; from click.testing import CliRunner; from egflow.cli import main; "
        "from egflow.cli._common import TableArguments"
    )
    script = f"{start}; {code}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "egflow.tables" in loaded
    assert unwanted.isdisjoint(loaded)
