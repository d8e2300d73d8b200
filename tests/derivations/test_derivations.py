import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy
from click.testing import CliRunner

import egflow.derivations
from egflow.derivations import RESULTS, _report, proposition_3
from egflow.derivations.__main__ import main
from egflow.derivations._algebra import evaluate, is_evidently_nonnegative, is_zero, matrices
from egflow.derivations._steps import Agrees, Counterexample, Equal, NonNegative

check = cache(_report.check)


def spoilt(step):
    """The step with a wrong sign, and with a wrong coefficient."""
    if isinstance(step, Agrees):
        return [replace(step, formula=factor * step.formula) for factor in (-1, 1 + 3 * step.tol)]
    if isinstance(step, Counterexample):
        opposite = {"==": "!=", "!=": "==", "<=": ">", ">=": "<"}[step.relation]
        return [replace(step, relation=opposite)]
    wrong = [replace(step, right=factor * step.right) for factor in (-1, 2)]
    if isinstance(step, NonNegative):  # still an identity, but the inequality points the wrong way
        wrong.append(replace(step, left=-step.left, right=-step.right))
    return wrong


@pytest.mark.parametrize("name", RESULTS)
def test_every_step_holds_and_is_refused_when_spoilt(name):
    outcome = check(name)
    assert [step.text for step in outcome.refused] == []
    assert [step.text for step in outcome.steps if any(s.holds() for s in spoilt(step))] == []

    assert "Assumptions:" in outcome.statement
    assert any(isinstance(step, Equal) for step in outcome.steps)
    assert any(isinstance(step, Agrees) for step in outcome.steps)
    markdown = _report.as_markdown([outcome])
    assert markdown.count("$$") == 2 * len(outcome.steps)


def test_no_result_is_left_off_the_list():
    files = Path(egflow.derivations.__file__).parent.glob("[a-z]*.py")
    assert {file.stem for file in files} == {*RESULTS, "precision"}


def test_matrices_do_not_commute():
    A, B = matrices("A B")
    assert not is_zero(A * B - B * A)
    assert is_zero((A + B) ** 2 - A**2 - B**2 - A * B - B * A)
    values = {A: [[0, 1], [0, 0]], B: [[0, 0], [1, 0]]}
    assert np.array_equal(evaluate(2 + A * B, values), [[3, 0], [0, 2]])


def test_an_inequality_needs_its_assumptions():
    x, y = sympy.symbols("x y", positive=True)
    assert is_evidently_nonnegative(x * (1 - y) + y, [1 - y])
    for doubtful in (x * (1 - y), 1 - y + x, (1 - y) ** 3, (sympy.sqrt(1 - y) + x) ** 2):
        assert not is_evidently_nonnegative(doubtful, [])
    assert not is_evidently_nonnegative(y - 1, [1 - y])


def test_the_command_prints_the_table_and_writes_markdown(tmp_path):
    file = tmp_path / "derivations.md"
    result = CliRunner().invoke(main, ["proposition_6", "lemma_3", "--markdown", str(file)])
    assert result.exit_code == 0
    assert "(k ≤ 4)" in result.stdout
    text = file.read_text(encoding="utf-8")
    for part in (
        "## Proposition 6",
        "*(proved)*",
        "checked for k ≤ 4 only",
        "not a proof",
        r"\ge 0",
    ):
        assert part in text


def test_the_command_exits_with_1_on_a_wrong_formula(monkeypatch):
    monkeypatch.setattr(proposition_3, "scaling", 2 * proposition_3.scaling)
    result = CliRunner().invoke(main, ["proposition_3"])
    assert result.exit_code == 1
    assert "Refused in proposition_3" in result.stdout


def test_the_index_lists_every_result_with_its_title():
    index = Path(__file__).parents[2] / "derivations/README.md"
    rows = re.findall(r"^\| \[`(\w+)`\]\S+ \| (.*) \|$", index.read_text("utf-8"), re.MULTILINE)
    assert rows == [(name, check(name).title) for name in RESULTS]
