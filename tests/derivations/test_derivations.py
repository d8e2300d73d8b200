import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import sympy

import egflow.derivations
from benchmarks.mutations import RELATIONS, load
from egflow.derivations import RESULTS, _report
from egflow.derivations._algebra import evaluate, is_evidently_nonnegative, is_zero, matrices
from egflow.derivations._steps import Agrees, AtMost, Counterexample, Example, Prose

check = cache(_report.check)


def spoilt(step):
    """The step with a wrong sign, and with a wrong coefficient."""
    if isinstance(step, Prose):
        return []
    if isinstance(step, Agrees):
        return [replace(step, formula=factor * step.formula) for factor in (-1, 1 + 3 * step.tol)]
    if isinstance(step, Example):
        return [
            replace(step, relation=RELATIONS[step.relation]),
            replace(step, values=(off(step.values[0]), step.values[1])),
        ]
    if isinstance(step, AtMost):  # still an identity, but the inequality points the wrong way
        backwards = replace(step, left=step.right, right=step.left, gap=-step.gap)
        return [backwards, replace(step, gap=2 * step.gap)]
    return [replace(step, right=off(step.right))]


def off(side):
    side = sympy.sympify(side)
    if side.is_Matrix:
        side = side.as_explicit()
        return side + sympy.ones(*side.shape) if side.is_zero_matrix else -side
    return side + 1 if side.is_number else -side


@pytest.mark.parametrize("name", RESULTS)
def test_every_step_holds_and_is_refused_when_spoilt(name):
    outcome = check(name)
    assert [step.text for step in outcome.refused] == []
    assert [step.text for step in outcome.steps if any(s.holds() for s in spoilt(step))] == []


@pytest.mark.parametrize("name", RESULTS)
def test_the_statement_is_made_of_checked_steps_and_not_typed_again(name):
    outcome = check(name)
    checked = [step for step in outcome.steps if not isinstance(step, Prose)]
    assert any(step.claim and not isinstance(step, Agrees) for step in checked)
    assert outcome.assumptions.startswith("Assumptions:")
    words = [outcome.summary, *(step.text for step in checked)]
    assert [text for text in words if re.search("[=≠<>≤≥]", text)] == []


@pytest.mark.parametrize("name", RESULTS)
def test_the_latex_is_ascii_and_its_braces_balance(name):
    document = _report.as_latex([check(name)])
    assert document.isascii()
    bare = re.sub(r"\\[\\{}]", "", document)
    assert bare.count("{") == bare.count("}")


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("proposition_4", "lower = 1 - mix", "lower = 1 + mix"),
        ("proposition_4", "upper = 1 + mix", "upper = 1 - mix"),
        ("lemma_5", "(E - 1, E)", "(E - 2, E)"),
        ("lemma_5", "{x: 1}", "{x: 2}"),
        ("limit_clock", "values=(2, 3)", "values=(2, 4)"),
        ("limit_clock", "b: 1,", "b: 2,"),
        ("vector_c", "(E * S, S * E)", "(E * S, 100 * S * E)"),
        ("omega_2", "omega = (kappa", "omega = -(kappa"),
    ],
)
def test_a_changed_formula_is_refused(name, right, wrong):
    source = (Path(egflow.derivations.__file__).parent / f"{name}.py").read_text("utf-8")
    assert source.count(right) == 1
    assert not all(step.holds() for step in load(source.replace(right, wrong), name).steps())


def test_only_what_the_paper_claims_counts_as_refuted():
    for name in ("omega_3", "lemma_5", "singular_system", "repelling_threshold"):
        assert not any(isinstance(step, Counterexample) for step in check(name).steps)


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
