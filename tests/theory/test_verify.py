import dataclasses

import numpy as np
import pytest

from egflow import LeastSquares, descent
from egflow.theory import Verdict, verify
from egflow.theory._statements import STATEMENTS
from egflow.theory._statements.statement import Trial
from tests.support import block_problem, diabetes

HOLD_AS_PRINTED = {
    *(f"proposition-{number}" for number in (2, 3, 4, 5)),
    *(f"lemma-{number}" for number in range(1, 6)),
    *("gradient-flow", "momentum-clock", "matrix-b", "end-time", "singular-cov"),
    *("magnus-third-order", "omega-series"),
}


@pytest.mark.parametrize(
    ("problem", "alpha", "seed"), [(diabetes(), 0.5, 0), (block_problem(12, 30), 1, 1)]
)
def test_verdicts(problem, alpha, seed):
    report = verify(problem, alpha=alpha, seed=seed)
    assert report.passed
    for finding in report.findings:
        holds = finding.name in HOLD_AS_PRINTED
        assert finding.verdict == (Verdict.HOLDS if holds else Verdict.FALSE_AS_PRINTED), finding
        assert (finding.counterexample is None) == holds
    assert sum(finding.n_data_cases > 0 for finding in report.findings) > len(STATEMENTS) / 2


def test_the_seed_decides_the_cases_whatever_else_is_run():
    def margin(seed, *others):
        return verify(diabetes(), seed=seed, only=[*others, "elastic-net"]).findings[-1].margin

    assert margin(3) == margin(3, "proposition-1") != margin(4)


@pytest.mark.parametrize(
    ("name", "function"),
    [
        ("proposition-1", "sharp_step_bound"),
        ("proposition-3", "steepest_scaling"),
        ("proposition-5", "stagewise_scaling"),
    ],
)
def test_a_wrong_formula_in_the_solver_fails(monkeypatch, name, function):
    right = getattr(descent, function)
    monkeypatch.setattr(descent, function, lambda *arguments: 1.000001 * right(*arguments))
    report = verify(diabetes(), only=[name])
    assert not report.passed
    assert report.findings[-1].counterexample


@pytest.mark.parametrize("margins", [[], [np.nan], [0.0, -1.0]])
def test_no_cases_or_no_number_is_no_pass(monkeypatch, margins):
    trials = [Trial({"source": "random"}, margin) for margin in margins]
    broken = dataclasses.replace(STATEMENTS["lemma-2"], check=lambda cases: iter(trials))
    monkeypatch.setitem(STATEMENTS, "lemma-2", broken)
    assert verify(diabetes(), only="lemma-2").findings[0].verdict == Verdict.FAILS


def test_notes_say_how_the_data_were_narrowed_and_whitened():
    narrowed, whitened = verify(block_problem(10, 300), only=["proposition-2"]).notes
    assert "Of the 300 variables, the 200" in narrowed
    assert "9 principal components" in whitened


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="no statement is called 'lemma-9'"):
        verify(diabetes(), only=["lemma-9"])
    with pytest.raises(ValueError, match="no path"):
        verify(LeastSquares.standardized([[1], [2]], [3, 3]))
