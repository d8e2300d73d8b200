"""A table past the limit is refused early, and one within it is not refused."""

import pytest
from click.testing import CliRunner

from egflow.cli import main
from egflow.tables import read_table
from tests.tables.files import as_csv, save

# A row that is refused in other words, if it is reached.
RAGGED = (1, 2, 3, 4)


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr("egflow.tables.schema._training.MAX_CELLS", 10_000)
    monkeypatch.setattr("egflow.tables.io._source._CHUNK_CELLS", 1)  # leaves 256 rows to a chunk


def table_of(tmp_path, rows):
    return save(tmp_path, as_csv([("y", "a", "b"), *rows]))


def test_long_first_rows_do_not_hide_the_size(tmp_path):
    rows = [(i % 7, "1." + "5" * 300 * (i < 100), i % 3) for i in range(8000)]
    rows[1] = RAGGED
    with pytest.raises(ValueError, match="held in memory"):
        read_table(table_of(tmp_path, rows), "y")


def test_short_first_rows_do_not_get_a_table_refused(tmp_path):
    rows = [(i % 7, "1.5" + "0" * 99 * (i > 100), i % 3) for i in range(999)]
    assert read_table(table_of(tmp_path, rows), "y").X.shape == (999, 2)


def test_indicators_are_refused_as_the_limit_is_passed(tmp_path):
    rows = [(i % 7, "level " + "abcdefghijklmnopqrs"[i % 19], i % 3) for i in range(4000)]
    with pytest.raises(ValueError, match="about 512 rows of 20 variables"):
        read_table(table_of(tmp_path, rows), "y")


def test_only_a_target_of_numbers_lifts_the_limit_on_rows(tmp_path):
    def fit(rows):
        arguments = ["fit", str(table_of(tmp_path, rows)), "--target=y", "--alpha=1"]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    rows = [(i % 7 + i % 5, i % 5, i % 3) for i in range(8000)]
    assert "from 8,000 rows" in fit(rows).stdout
    rows = [("ab"[y % 2], a, b) for y, a, b in rows]
    rows[256] = RAGGED
    assert "held in memory" in fit(rows).stderr
