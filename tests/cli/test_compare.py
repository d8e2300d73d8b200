import json

import numpy as np
import pytest
from click.testing import CliRunner

import egflow
from egflow import comparison
from egflow.cli import main
from egflow.cli.compare import _FLAVORS
from egflow.comparison import _fixed_step
from egflow.descent import FLAVORS
from tests.support import branching_data, diabetes


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((30, 2)) * [1, 1000] + 5
    table = np.column_stack([X, X @ [1, -0.0003] + rng.standard_normal(30), np.ones(30)])
    np.savetxt("own.csv", table, delimiter=",", header="$cost$,size,y,one", comments="")
    return tmp_path


@pytest.fixture
def no_figure(monkeypatch):
    monkeypatch.setattr(egflow.plot, "save", lambda figure, destination: None)


def run(*arguments):
    return CliRunner().invoke(main, ["compare", *arguments])


def test_diabetes_by_default(folder):
    result = run()
    assert result.exit_code == 0, result.output
    assert (folder / "egflow-compare.png").read_bytes().startswith(b"\x89PNG")
    assert (
        f"The flow has {len(egflow.elastic_flow(diabetes(), 0.5).events)} events" in result.stdout
    )
    assert ["0.462", "36.4", "tch", "free", "->", "inactive"] in map(
        str.split, result.stdout.split("\n")
    )
    assert "The flow has no branch point" in result.stdout
    assert "passed: worst violation" in result.stdout
    assert result.stdout.isascii()  # any console can print it


def report_of(*arguments):
    result = run("--json", *arguments)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


OWN = ("own.csv", "--target", "y", "--drop", "one")


def test_the_default_step_is_a_number_that_repeats_the_run(no_figure):
    report = report_of()
    assert report["step"] == 0.01
    assert report_of("--step", "0.01") == report
    assert report_of(*OWN, "--step", "auto")["step"] == "auto"


def test_automatic_steps_are_announced(no_figure, monkeypatch):
    monkeypatch.setattr(_fixed_step, "_MAX_WORK", 1e4)
    result = run(*OWN, "--json")
    report = json.loads(result.stdout)
    assert report["step"] == "auto"
    assert "automatic steps" in report["notes"][0]
    assert f"Note: {report['notes'][0]}" in result.stderr


def test_magnus_orders_show_in_the_gap_to_the_exact_flow(no_figure):
    low = ["--method", "magnus", "--step", "auto", "--taylor-order", "1", "--magnus-order", "1"]
    rough, fine = report_of(*low), report_of(*low[:4])
    assert (rough["taylor_order"], rough["magnus_order"], fine["magnus_order"]) == (1, 1, 2)
    assert 0 < 100 * fine["magnus_gap"]["size"] < rough["magnus_gap"]["size"] < 0.1
    assert "the Magnus and the exact flow differ" in run(*OWN, *low[:4]).stdout


def test_a_flavor_on_another_time_scale_has_no_gap_at_equal_times(no_figure):
    assert _FLAVORS == FLAVORS
    report = report_of(*OWN, "--flavor", "stagewise")
    assert (report["flavor"], report["gap"]) == ("stagewise", None)
    assert "another time scale" in run(*OWN, "--flavor", "steepest").stdout
    assert report_of(*OWN, "--flavor", "steepest", "--alpha", "1")["gap"]["size"] < 0.02


def test_whitened_penalties_are_those_of_ridge(no_figure):
    report = report_of(*OWN, "--whiten", "--alpha", "0")
    for row in report["penalties"][:5]:  # 1 − exp(−t) = 1 / (1 + λ)
        assert row["lambdas"] == pytest.approx([1 / np.expm1(row["time"])] * 2)
    assert "greatest lambda" in run(*OWN, "--whiten").stdout


def test_json_for_a_users_table(no_figure):
    result = run(
        *[
            "own.csv",
            "--target",
            "y",
            "--drop",
            "one",
            "--step",
            "0.001",
            "--momentum",
            "0.5",
            "--json",
        ]
    )
    assert result.exit_code == 0, result.output
    report = json.loads(result.stdout)
    table = np.loadtxt("own.csv", delimiter=",", skiprows=1)
    fit = np.linalg.lstsq(table[:, [0, 1, 3]], table[:, 2])[0][:2] * table[:, :2].std(axis=0)
    assert report["variables"] == ["$cost$", "size"]
    np.testing.assert_allclose(report["methods"]["flow"]["coefs"], fit, rtol=1e-6)
    assert 0 < report["gap"]["size"] < 0.02
    assert report["certificate"]["passed"]
    assert report["branch_points"] == []


def test_branch_points_are_printed(no_figure):
    X, y = branching_data()
    np.savetxt("levels.csv", np.c_[X, y], delimiter=",", header="a,b,c,dose,y", comments="")
    flow = egflow.elastic_flow(egflow.LeastSquares.standardized(X, y), 0.5)
    (time,) = flow.branch_points
    norm = np.abs(flow(time)).sum()
    report = json.loads(run("levels.csv", "--target", "y", "--json").stdout)
    assert report["branch_points"] == [pytest.approx({"time": time, "l1_norm": norm})]
    section = run("levels.csv", "--target", "y").stdout.split("has 1 branch point\n")[1]
    assert [f"{time:.3f}", f"{norm:.2f}"] in map(str.split, section.split("\n"))


@pytest.mark.parametrize("alpha", ["0", "1"])
def test_the_ends_of_alpha(alpha, no_figure):
    result = run("own.csv", "--target", "y", "--alpha", alpha)
    assert result.exit_code == 0, result.output


def test_a_page_goes_to_the_explorer(monkeypatch):
    calls = []
    monkeypatch.setattr(egflow.plot, "write_explorer", lambda *a, **k: calls.append((a, k)))
    assert run("own.csv", "--target", "y", "--alpha", "0.3", "--out", "page.html").exit_code == 0
    (((_, destination), settings),) = calls
    assert (destination.name, settings["alpha"], settings["title"]) == ("page.html", 0.3, "own.csv")


def test_a_failed_certificate_is_exit_status_1(no_figure, monkeypatch):
    def wrong(problem, alpha, **settings):
        other = egflow.LeastSquares.from_moments(problem.cov, 1.1 * problem.xy)
        return right(other, alpha, **settings)

    right = comparison.compare
    monkeypatch.setattr(comparison, "compare", wrong)
    result = run("own.csv", "--target", "y")
    assert result.exit_code == 1
    assert "failed" in result.stdout.lower()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--alpha 2", "--alpha must lie in"),
        ("--step fast", "neither a number nor 'auto'"),
        ("--step -1", "--step must be"),
        ("--step 1e-300", "--step 1e-300 is too short"),
        ("--step 1e-300", "or --step auto."),
        ("--max-explained 2", "'--max-explained': 2.0 is not in the range"),
        ("--flavor sweet", "is not one of"),
        ("--taylor-order 2", "needs --method magnus"),
        ("--method magnus --magnus-order 3", "not in the range"),
        ("--momentum 1", "--momentum must lie in"),
        ("--out figure.jpg", "must end in"),
        ("--out missing/figure.png", "folder does not exist"),
        ("own.csv --target one", "one"),
    ],
)
def test_bad_input(arguments, message, folder):
    result = run(*arguments.split())
    assert result.exit_code == 2
    assert message in result.stderr
    assert [file.name for file in folder.iterdir()] == ["own.csv"]
