import json

import numpy as np
import pytest
from click.testing import CliRunner

from egflow import descent
from egflow.cli import main
from tests.support import block_data


def run(*arguments):
    return CliRunner().invoke(main, ["verify", *map(str, arguments)])


def test_it_prints_verdicts_corrections_and_the_certificate():
    result = run("--only", "proposition-2", "--only", "proposition-6")
    assert result.exit_code == 0
    for part in ("holds", "false as printed", "lower = 8.5", "Δt ≤ 1", "whitened", "0.5: passed"):
        assert part in result.stdout


def test_the_report_leads_with_the_lemmas_and_propositions():
    names = "lemma-1", "last-segment", "proposition-1", "proposition-6", "norm-clock"
    text = " ".join(run(*(f"--only={name}" for name in names)).stdout.split())
    parts = [
        "In the paper: 1 inexact aside, 1 omitted condition, 1 misprint, 1 statement that",
        "The method stands",
        "lemma-1",
        "proposition-1-order",
        "proposition-6",
        "The paper's other statements",
        "egflow's own results",
        "last-segment",
        "Notation",
        "In lemma-1: λ is",
        "norm-clock: aside (Appendix C.2",
        "On the data: wrong as printed in",
        "proposition-6: omission",
        "proposition-1-descent: misprint, the same slip as proposition-1-order",
    ]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_json_for_a_file(tmp_path):
    file = tmp_path / "table.csv"
    np.savetxt(
        file, np.column_stack(block_data(30, 3)), delimiter=",", header="a,b,c,y", comments=""
    )
    result = run(
        file, "--target", "y", "--alpha", 0.3, "--seed", 2, "--only", "proposition-1", "--json"
    )
    report = json.loads(result.stdout)
    assert (report["data"], report["alpha"], report["passed"]) == ("table.csv", 0.3, True)
    assert [row["verdict"] for row in report["statements"]] == ["false as printed"] * 2
    assert {(row["kind"], row["location"]) for row in report["statements"]} == {
        ("misprint", "Section 3.1, Proposition 1")
    }
    assert report["counts"]["misprint"] == 1
    assert all(row["n_data_cases"] > 0 for row in report["statements"])
    assert report["certificate"]["worst"] < 1e-9


def test_a_failure_exits_with_1(monkeypatch):
    monkeypatch.setattr(descent, "steepest_scaling", lambda alpha, q: 1.0)
    result = run("--only", "proposition-3")
    assert result.exit_code == 1
    assert "proposition-3: fails" in result.stdout
    assert "stands" not in result.stdout


@pytest.mark.parametrize("arguments", [("--alpha", 2), ("--seed", -1), ("--only", "lemma-9")])
def test_bad_input_exits_with_2(arguments):
    result = run(*arguments)
    assert result.exit_code == 2
    assert str(arguments[1]) in result.stderr


@pytest.mark.parametrize("encoding", ["cp1252", "latin-1", "koi8-r", "cp437"])
def test_symbols_are_spelt_where_the_encoding_lacks_them(encoding):
    result = CliRunner(charset=encoding).invoke(main, ["verify", "--only", "proposition-6"])
    assert result.exit_code == 0
    assert "Deltat" in result.stdout
    assert ("α = 0.5" if encoding == "cp437" else "alpha = 0.5") in result.stdout
    assert "\\" not in result.stdout


def test_any_command_can_print_any_name():
    result = CliRunner(charset="cp1252").invoke(main, ["reproduce", "λ₁中é"])
    assert "there is no study 'lambda1\\u4e2dé'" in result.stderr


def test_an_encoding_error_is_not_bad_input(monkeypatch):
    monkeypatch.setattr("egflow.theory._verify._chosen", lambda only: "α".encode("ascii"))
    result = run()
    assert result.exit_code == 1
    assert "can't encode" in result.stderr
