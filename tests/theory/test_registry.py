"""One registry names every result, for `derive`, for `verify` and for the index."""

from pathlib import Path

import pytest
from click.testing import CliRunner

import egflow.derivations
from derivations import index
from egflow import LeastSquares
from egflow._results import STATEMENT_NAMES
from egflow.derivations import RESULTS, derive
from egflow.theory import verify
from egflow.theory._statements import CHECKS


def test_no_derivation_or_statement_is_left_out():
    files = Path(egflow.derivations.__file__).parent.glob("[a-z]*.py")
    assert sorted(file.stem for file in files) == sorted([*RESULTS, "precision"])
    assert set(STATEMENT_NAMES) == set(CHECKS)


def test_the_index_is_up_to_date():
    assert index.README.read_text("utf-8") == index.page(), "run python -m derivations.index"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("lemma-2", ["lemma-2"]),
        ("lemma_2", ["lemma-2"]),
        ("proposition_1", ["proposition-1-order", "proposition-1-descent"]),
        ("tied_maxima", ["definition-1"]),
        ("tied-maxima", ["definition-1"]),
    ],
)
def test_verify_accepts_every_name_of_a_result(name, expected):
    problem = LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    assert [finding.name for finding in verify(problem, only=[name]).findings] == expected


@pytest.mark.parametrize("name", ["tied_maxima", "tied-maxima", "definition-1", "definition_1"])
def test_derive_accepts_every_name_of_a_result(name):
    result = CliRunner().invoke(derive, [name, "--no-steps"])
    assert result.exit_code == 0
    assert result.output.splitlines()[1].split()[:2] == ["tied_maxima", "ok"]


def test_a_result_with_one_check_only_points_to_the_other_command():
    result = CliRunner().invoke(derive, ["singular-cov"])
    assert result.exit_code == 2
    assert "egflow verify --only singular-cov" in result.output
    with pytest.raises(ValueError, match="egflow derive closed_form"):
        verify(LeastSquares.from_moments([[1.0]], [1.0]), only="closed_form")
