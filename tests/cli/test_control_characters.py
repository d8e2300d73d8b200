"""Nothing in a file, or in its name, can give orders to the terminal."""

import csv
import io
import json
import sys
import unicodedata
from pathlib import Path

import click
import pandas as pd
import pytest
from click.testing import CliRunner
from tqdm import tqdm

from egflow._support.console import visible, visible_controls
from egflow.cli import main

ORDERS = "\x1b]0;title\x07\x1b[2J\x08\x7f\x9b31m\u202e\u2066"
REORDERING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def is_control(character):
    obeyed = unicodedata.category(character) == "Cc" and character not in "\t\n"
    return obeyed or unicodedata.bidirectional(character) in REORDERING


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments, status=0):
    # With colour, as on a terminal: elsewhere click itself removes some sequences.
    result = CliRunner().invoke(main, arguments, catch_exceptions=False, color=True)
    assert result.exit_code == status, result.output
    printed = (result.stdout + result.stderr).replace("\x1b[1m", "").replace("\x1b[0m\n", "")
    assert not list(filter(is_control, printed))
    return result


def save_table(name="table.csv"):
    ids = [ORDERS + "north", *["south", "north"] * 100]
    rows = [[cell, row, 2 * row + 9 * (row % 2) + row % 3] for row, cell in enumerate(ids)]
    with Path(name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["id", f"x{ORDERS}", "y"], *rows])
    return name


def test_the_controls_of_unicode_are_escaped_and_nothing_else():
    characters = list(map(chr, range(0x3000)))
    assert [c for c in characters if visible(c) != c] == list(filter(is_control, characters))
    assert visible("a\x1b[2J\u202e\r\r\n") == "a\\x1b[2J\\u202e\\r\r\n"


def test_headings_stay_bold_and_bars_still_move(capsys):
    with visible_controls():
        click.secho("a\x07", bold=True, color=True)
        list(tqdm(range(2), bar_format="{n}", position=1, leave=False))
    out, err = capsys.readouterr()
    assert out == "\x1b[1ma\\x07\x1b[0m\n"
    assert "\r0\x1b[A" in err
    assert "\\" not in err


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such file name")
@pytest.mark.parametrize(
    "command", ["fit --alpha=1", "fit --alpha=1 --json", "compare", "verify --only=proposition-1"]
)
def test_results_and_notes(command):
    result = run(*command.split(), save_table(f"{ORDERS}.csv"), "--target=y")
    assert result.stdout


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", f"{ORDERS}.csv", "--target=y"],
        ["fit", "table.csv", "--target=absent"],
        ["fit", "table.csv", f"{ORDERS}.csv"],
        ["fit", "table.csv", "--target=y", f"--out={ORDERS}/model.json"],
        ["predict", f"{ORDERS}.json", "table.csv"],
    ],
)
def test_errors(arguments):
    save_table()
    assert "Error" in run(*arguments, status=2).stderr


def test_the_name_of_a_sheet():
    pd.read_csv(save_table()).iloc[:, 2:].to_excel("book.xlsx", sheet_name="a\x9b2J\u202e")
    result = run("fit", "book.xlsx", "--target=y", "--sheet=b", status=2)
    assert "2J\\u202e" in result.stderr


def test_kept_cells_and_classes_are_escaped_in_print_and_whole_in_a_file():
    ids, classes = [ORDERS, "a\rb", "two\nlines", "\x1b[1mc"], ["no\x07", "yes\x1b[0m"]
    model = {
        **{"format": "egflow-model", "format_version": 1, "family": "logistic", "target": ORDERS},
        **{"classes": classes, "offset": None, "training": {}, "variables": ["y"]},
        "columns": [{"name": "y", "kind": "number", "fill": 0.0}],
        **{"intercepts": [1.0], "coefficients": [[2.0]]},
    }
    Path("model.json").write_text(json.dumps(model))
    pd.DataFrame({"id": ids, "y": 1}).to_parquet("new.parquet")
    arguments = ["predict", "model.json", "new.parquet", "--keep=id"]

    result = run(*arguments)
    printed = [row["id"] for row in csv.DictReader(io.StringIO(result.stdout))]
    assert printed == [ascii(ORDERS)[1:-1], "a\\rb", "two\nlines", "\\x1b[1mc"]
    assert "--out keeps them" in result.stderr

    run(*arguments, "--out=out.csv")
    with Path("out.csv").open(encoding="utf-8", newline="") as file:
        written = [(row["id"], row["prediction"]) for row in csv.DictReader(file)]
    assert written == [(cell, classes[1]) for cell in ids]
