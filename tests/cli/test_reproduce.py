import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from egflow.cli import main
from egflow.experiments import STUDIES
from tests.browser import open_page

NAME = "=<b>a&amp;{{ 1 }}.csv"


def run(*arguments):
    return CliRunner().invoke(main, ["reproduce", "--jobs", "1", *map(str, arguments)])


def write_table(file, rows=40):
    X = np.random.default_rng(0).standard_normal((rows, 3))
    columns = {"a": X[:, 0], "b": X[:, 1], "leak": X[:, 2], "y": X @ [2, 0, 0.1]}
    pd.DataFrame(columns).to_csv(file, index=False)
    return file


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduce")
    table = ["--table", write_table(folder / NAME), "--target", "y", "--drop", "leak"]
    result = run("real-data", "momentum", *table, "--reps", 2, "--out", folder / "out", "--json")
    assert result.exit_code == 0, result.output
    return folder / "out", json.loads(result.stdout)


def test_the_files(finished):
    out, report = finished
    written = {
        "index.html",
        "claims.csv",
        "real-data.csv",
        "momentum.csv",
        "momentum.png",
        "results",
    }
    assert {file.name for file in out.iterdir()} == written
    numbers = pd.read_csv(out / "real-data.csv")
    assert set(numbers["data"]) == {f"'{NAME}"}  # no formula for a spreadsheet
    assert (set(numbers["p"]), set(numbers["repetitions"]), len(numbers)) == ({2}, {2}, 8)
    assert numbers["r2_median"].min() > 0.9
    verdicts = [claim["verdict"] for claims in report["claims"].values() for claim in claims]
    assert pd.read_csv(out / "claims.csv")["verdict"].tolist() == verdicts


def test_the_page_in_a_browser(finished, tmp_path):
    out, report = finished
    alone = tmp_path / "index.html"
    alone.write_bytes((out / "index.html").read_bytes())
    with open_page(alone) as visit:
        page = visit.page
        assert page.locator("#momentum img").evaluate("image => image.naturalWidth") > 100
        for name, claims in report["claims"].items():
            shown = page.locator(f"#{name} .verdict").all_inner_texts()
            assert shown == [claim["verdict"] for claim in claims]
        assert page.locator(".numbers td").first.inner_text() == f"{NAME} (40 × 2)"
        assert "were not run: aspen fibres, California housing" in page.inner_text("#real-data")
        assert page.locator("b").count() == 0
        assert (visit.requests, visit.errors) == ([], [])


def test_another_seed_is_refused_before_anything_is_replaced(finished):
    out, _ = finished
    before = (out / "momentum.csv").read_bytes()
    result = run("momentum", "--seed", 1, "--out", out)
    assert result.exit_code == 2
    assert "seed was 0 and is now 1" in result.stderr
    assert (out / "momentum.csv").read_bytes() == before


def test_the_default_table_is_diabetes(tmp_path):
    result = run("real-data", "--reps", 1, "--out", tmp_path)
    assert result.exit_code == 0, result.output
    assert "undecided       diabetes: descent and the elastic net" in result.stdout


def test_help_names_every_study():
    assert set(STUDIES) <= set(run("--help").stdout.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("sweep", "no study 'sweep': choose from demo"),
        ("--reps 0", "reps must be an integer of at least 1"),
        ("--jobs 0", "jobs must be at least 1"),
        ("--out t.csv", "not a folder"),
        ("--table t.csv", "one --target for each"),
        ("--table t.csv --target y", "has 10 rows"),
        ("demo --table t.csv --target y", "only by the study real-data"),
        ("--table t.csv --target y --table t.csv --target a --drop b", "must name its --table"),
    ],
)
def test_bad_input(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_table("t.csv", rows=10)
    result = run(*arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["t.csv"]


def test_a_sweep_can_leave_out_the_flow(tmp_path):
    result = run("sweep-rho50", "--reps", 1, "--stop", "gradient", "--no-flow", "--out", tmp_path)
    assert result.exit_code == 0, result.output
    methods = set(pd.read_csv(tmp_path / "sweep-rho50.csv")["method"])
    assert methods == {"descent", "momentum", "coordinate", "net"}
