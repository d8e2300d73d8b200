"""`--cov` and `--xy`, in `compare` and in `verify`."""

import json
import warnings

import numpy as np
import pytest
from click.testing import CliRunner

from egflow.cli import main


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(main, arguments)


@pytest.mark.parametrize(
    ("cov", "xy"),
    [
        ("2 -.25; -.25 1", "4 1.5"),
        ("[2, −1/4; −1/4, 1]", "(4, 3/2)"),
        ("[[2, -0.25], [-0.25, 1]]", "4; 1.5"),
    ],
)
def test_the_flow_ends_at_the_solution_for_the_moments_as_given(cov, xy):
    result = run("compare", "--cov", cov, "--xy", xy, "--step", "0.01", "--json")
    report = json.loads(result.stdout)
    expected = np.linalg.solve([[2, -0.25], [-0.25, 1]], [4, 1.5])
    np.testing.assert_allclose(report["methods"]["flow"]["coefs"], expected, rtol=1e-6)
    assert (report["target"], report["n_samples"]) == (None, None)


def test_a_warning_names_the_flags():
    with warnings.catch_warnings():
        warnings.simplefilter("always")  # as outside the tests, where the command prints it
        result = run("compare", "--cov", "1 .25; .25 1", "--xy", "4 1.5", "--step", "50")
    assert result.stdout.startswith("the given moments: 2 variables, not rescaled")
    assert "or --step auto in place of 50" in result.stderr


def test_verify_finds_a_counterexample_in_the_moments():
    moments = "--cov", "1 .3 0; .3 1 -.9; 0 -.9 1", "--xy", "2 1 1"
    report = json.loads(run("verify", *moments, "--only", "removal-elastic", "--json").stdout)
    assert report["passed"]
    assert report["statements"][0]["n_data_violations"] == 1


@pytest.mark.parametrize("command", ["compare", "verify"])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cov|1", "need each other"),
        ("--xy|1", "need each other"),
        ("--cov||--xy|1", "no numbers"),
        ("--cov|1 0 0 1|--xy|1 1", "row 1 of 1 has length 4"),
        ("--cov|1 0; 0|--xy|1 1", "row 2 of 2 has length 1"),
        ("--cov|1 0; 0 1|--xy|1", "--xy must be one row of length 2"),
        ("--cov|1 rho; rho 1|--xy|1 1", "'rho' is not a finite number"),
        ("--cov|1|--xy|1/0", "'1/0' is not a finite number"),
        ("--cov|nan|--xy|1", "'nan' is not a finite number"),
        ("--cov|1|--xy|0", "--xy is zero"),
        ("--cov|1 .5; 0 1|--xy|1 1", "--cov is not symmetric"),
        ("--cov|1 2; 2 1|--xy|1 1", "--cov is not positive semi-definite"),
        ("--cov|1 1; 1 1|--xy|1 2", "--xy is not in the range of the singular --cov"),
        ("--cov|1 0; 0 1|--xy|4|1.5", "Put quotes around"),
        ("--cov|1|--xy|1|--drop|age", "--drop cannot go with them"),
        ("--cov|1|--xy|1|table.csv|--target|y", "FILE cannot go with them"),
    ],
)
def test_bad_moments_are_refused(command, arguments, message):
    result = run(command, *arguments.split("|"))
    assert result.exit_code == 2
    assert message in result.stderr
