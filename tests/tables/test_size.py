"""A table past the limit is refused early, and one within it is not refused."""

import pytest

from egflow.tables import Roles, TrainingTable, _source, _training


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(_training, "MAX_CELLS", 10_000)
    monkeypatch.setattr(_source, "_CHUNK_CELLS", 1)


def table_of(tmp_path, rows):
    path = tmp_path / "table.csv"
    path.write_text("y,a,b\n" + "".join(f"{y},{a},{b}\n" for y, a, b in rows))
    return TrainingTable(path, Roles("y"), None)


def rows_read_to_refuse(table, **how):
    with pytest.raises(ValueError, match="held in memory"):
        table.survey(None, **how)
    return table.n_rows


def test_long_first_rows_do_not_hide_the_size(tmp_path):
    rows = [(i % 7, "1." + "5" * 300 * (i < 100), i % 3) for i in range(8000)]
    assert rows_read_to_refuse(table_of(tmp_path, rows)) == 0


def test_short_first_rows_do_not_get_a_table_refused(tmp_path):
    table = table_of(tmp_path, [(i % 7, "1.5" + "0" * 99 * (i > 100), i % 3) for i in range(999)])
    table.survey(None)
    assert table.load(None).X.shape == (999, 2)


def test_indicators_are_refused_as_the_limit_is_passed(tmp_path):
    rows = [(i % 7, "level " + "abcdefghijklmnopqrs"[i % 19], i % 3) for i in range(4000)]
    assert rows_read_to_refuse(table_of(tmp_path, rows)) == 512


def test_only_a_target_of_numbers_lifts_the_limit_on_rows(tmp_path):
    rows = [(i % 7, i % 5, i % 3) for i in range(8000)]
    table = table_of(tmp_path, rows)
    table.survey(None, may_stream=True)
    assert table.n_rows == 8000
    table = table_of(tmp_path, [("ab"[y % 2], a, b) for y, a, b in rows])
    assert rows_read_to_refuse(table, may_stream=True) == 256
