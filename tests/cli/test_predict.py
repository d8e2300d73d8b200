import csv
import io
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner

from egflow.cli import main

MODEL = {
    "format": "egflow-model",
    "format_version": 1,
    "family": "gaussian",
    "target": "y",
    "classes": [],
    "offset": None,
    "training": {},
    "columns": [{"name": "x", "kind": "number", "fill": 10.0}],
    "variables": ["x"],
    "intercepts": [1.0],
    "coefficients": [[2.0]],
}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def prepare(content, **changes):
    Path("model.json").write_text(json.dumps(MODEL | changes))
    Path("new.csv").write_text(content, encoding="utf-8")
    return ["predict", "model.json", "new.csv"]


def run(arguments, status=0):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result


def test_each_row_gets_a_line_and_notes_go_to_stderr():
    result = run(prepare("y,X\n,1\n5,\n,-3\n"))
    assert result.stdout == "prediction\n3.0\n21.0\n-5.0\n"
    assert "Filled 1 empty cell" in result.stderr


def test_kept_columns_are_copied_as_they_are():
    run([*prepare('id,x\n007,1\n"Åsa, 2",2\nNA,3\n'), "--keep", "ID", "--out", "out.csv"])
    expected = 'id,prediction\n007,3.0\n"Åsa, 2",5.0\nNA,7.0\n'
    assert Path("out.csv").read_text("utf-8") == expected


def test_no_text_of_the_user_becomes_a_formula():
    arguments = prepare("@id,x\n=1+1,9\n-4,-9\n", family="logistic", classes=["-a", "=b()"])
    header, first, second = csv.reader(io.StringIO(run([*arguments, "--keep", "@id"]).stdout))
    assert header == ["'@id", "prediction", "probability_-a", "probability_=b()"]
    assert (first[:2], second[:2]) == (["'=1+1", "'=b()"], ["-4", "'-a"])
    assert float(first[3]) == pytest.approx(1, abs=1e-8)


def test_a_model_without_variables_needs_no_column():
    assert run(prepare("a,b\n1,2\n3,4\n", coefficients=[[0.0]])).stdout == "prediction\n1.0\n1.0\n"


def test_a_bad_cell_in_the_last_row_leaves_no_output():
    result = run(prepare("x\n" + "1\n" * 500 + "one\n"), status=2)
    assert "'one' on line 502" in result.stderr
    assert result.stdout == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("new.csv model.json", "the file that `egflow fit --out` wrote"),
        ("absent.json new.csv", "no such file"),
        ("model.json new.csv --keep z", "no column 'z'"),
        ("model.json new.csv --out new.csv", "an input of this command"),
        ("model.json new.csv --out out.xlsx", "predictions are CSV"),
    ],
)
def test_a_mistake_gets_a_message(arguments, message):
    prepare("x\n1\n")
    assert message in run(["predict", *arguments.split()], status=2).stderr


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is not a signal on Windows")
def test_ctrl_c_leaves_the_old_output_and_no_draft(tmp_path):
    arguments = prepare("x\n" + "1.1\n" * 2_000_000)
    Path("out.csv").write_text("old")
    before = set(tmp_path.iterdir())
    with subprocess.Popen(
        [sys.executable, "-m", "egflow", *arguments, "--out", "out.csv"],
        stderr=subprocess.PIPE,
        text=True,
        # A test run in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while not any(draft.stat().st_size for draft in set(tmp_path.iterdir()) - before):
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode != 0
    assert Path("out.csv").read_text() == "old"
    assert set(tmp_path.iterdir()) == before
