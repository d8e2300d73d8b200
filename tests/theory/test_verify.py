import ast
import dataclasses
import inspect
import re
from functools import cache

import numpy as np
import pytest

from egflow import LeastSquares, descent, elastic_flow
from egflow.flow import _magnus
from egflow.theory import Verdict, _verify, verify
from egflow.theory._statements import CHECKS
from egflow.theory._statements.statement import Trial
from tests.support import block_problem, diabetes

FAULTS = {
    "error": "removal-coordinate removal-elastic taylor-series best-selection norm-clock",
    "omission": "definition-1 proposition-6 end-point limit-clock magnus-convergence",
    "misprint": "elastic-net momentum-update proposition-1-order proposition-1-descent "
    "event-times vector-c magnus-generator omega-2-integral",
}
KINDS = {name: kind for kind, names in FAULTS.items() for name in names.split()}
OUR_OWN = {"descent-rate", "end-time", "last-segment", "matrix-a", "stability"}
# Their printed and corrected forms share one computation, so the correction checks both.
ONE_FORMULA_FOR_BOTH = {"definition-1", "limit-clock", "magnus-convergence"}
NOT_ON_DATA = {
    *("definition-1", "stability", "singular-cov", "magnus-third-order"),
    *("omega-series", "omega-2-integral", "lemma-3", "lemma-5"),
}


def taylor_sum():
    """From the logistic equation W′ = 0.9 (W² − W), which W₂₂ solves."""
    terms, time = [0.91], 0.96 * np.log(91) / 0.9
    for k in range(100):
        terms.append(0.9 * time * (np.dot(terms, terms[::-1]) - terms[k]) / (k + 1))
    return [1, sum(terms)]


# What the printed formula gives on each counterexample, as the manual quotes it.
REFUTATIONS = {
    "elastic-net": {"β": 1},
    "definition-1": {"moved": 2},
    "proposition-1-order": {"first": 20 / 9, "second": 5 / 9},
    "proposition-1-descent": {"bound": 4 / 3, "loss rises beyond": 68 / 61},
    "proposition-6": {"lower": 8.5, "h": 6, "upper": 3.5},
    "best-selection": {"scores without c_α": [1, 1.3025 / 3.1 + 1.3025**0.5 / 2]},
    "event-times": {"printed knot": 1, "true knot": 0.5},
    "removal-coordinate": {
        "t": 95 / 31,
        "rule's weights": [5 / 9, 4 / 9, 0, 0],
        "true weights": [32 / 59, 25 / 59, 2 / 59, 0],
    },
    "norm-clock": {"‖β‖₁": [74 / 15, 431 / 30, 25]},
    "end-point": {"end": [1, 0], "minimum-norm fit": [25 / 29, 10 / 29]},
    "removal-elastic": {"rule's weights": [1, 0, 0.75], "true weights": [1, 1, 1]},
    "taylor-series": {"sum to order 100": taylor_sum()},
    "limit-clock": {"end": 2, "end of coordinate flow": 3},
    "magnus-generator": {"printed η′": [-0.65, 0], "true η′": [-0.5, -0.25]},
    "magnus-convergence": {"size of Ω₆, Ω₁₂, Ω₁₈, Ω₂₄": [0.21031, 0.6058, 1.7896, 5.2673]},
    "omega-2-integral": {"printed": 1 / 12, "true": 1 / 6},
    "vector-c": {"printed W′": 0.098093, "true W′": -0.057398},
}


@cache
def cases_on_diabetes():
    return _verify.cases_for(diabetes(), 0.5, 0)


@cache
def on_wide_data():
    return verify(block_problem(12, 30), alpha=1, seed=1)


@pytest.mark.parametrize("name", CHECKS)
def test_a_statement(name):
    trials = list(CHECKS[name].check(cases_on_diabetes()))
    finding, holds = _verify._evaluate(CHECKS[name], trials), name not in KINDS
    assert finding.kind == KINDS.get(name, "holds")
    assert finding.verdict == (Verdict.HOLDS if holds else Verdict.FALSE_AS_PRINTED), finding
    assert (finding.counterexample is None) == (finding.correction is None) == holds
    assert finding.origin == ("egflow" if name in OUR_OWN else "paper")
    assert re.match(r"Section \d|Appendi(x|ces) [ACD]", finding.location)
    assert finding.n_cases >= 7
    diagnosed = sum(trial.diagnosis is not None for trial in trials)
    assert diagnosed > len(trials) / 2 or holds or name in ONE_FORMULA_FOR_BOTH
    assert (finding.n_data_cases == 0) == (name in NOT_ON_DATA)
    for label, expected in REFUTATIONS.get(name, {}).items():
        pattern = rf"(?:^|, ){re.escape(label)} = (\([^)]*\)|[^,]*)"
        (text,) = re.findall(pattern, finding.counterexample)
        np.testing.assert_allclose(ast.literal_eval(text), expected, rtol=1e-4, atol=1e-9)


def test_other_data_and_another_seed_give_the_same_verdicts():
    report = on_wide_data()
    assert report.passed
    assert {f.name for f in report.findings if f.verdict != Verdict.HOLDS} == set(KINDS)


def test_near_duplicates_do_not_fail_the_statements_on_momentum():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 6))
    y = X @ rng.normal(size=6) + rng.normal(size=40)
    problem = LeastSquares.standardized(np.c_[X, X[:, 0] + 1e-3 * rng.normal(size=40)], y)
    report = verify(problem, alpha=0.3, only="momentum")
    assert [finding.verdict for finding in report.findings] == ["holds", "false as printed"]


@pytest.mark.parametrize("alpha", [0.3, 1 - 1e-12])
def test_a_column_that_makes_a_singular_is_passed_over(alpha):
    """α times the column with the largest gradient stays on the threshold at any weight."""
    X = np.random.default_rng(0).normal(size=(20, 3))
    problem = LeastSquares(np.c_[X, alpha * X[:, 0]], X @ [3, 1, 0.5])
    assert verify(problem, alpha=alpha, only=["removal-elastic", "matrix-a"]).passed


def test_a_slip_counts_once_and_our_results_apart():
    counts = {"error": 5, "omission": 5, "misprint": 7, "holds": 15, "egflow": 5, "fails": 0}
    assert on_wide_data().counts == counts
    assert on_wide_data().summary.startswith(
        "In the paper: 3 errors of substance, 2 inexact asides"
    )
    assert "The method stands" in on_wide_data().summary
    for only in ("proposition-1", "proposition-1-descent"):
        assert verify(diabetes(), only=only).summary.startswith("In the paper: 1 misprint. ")


def test_an_aside_keeps_its_kind():
    asides = {f.name: f.kind for f in on_wide_data().findings if f.aside}
    assert asides == {"best-selection": "error", "norm-clock": "error"}


def test_every_symbol_is_defined():
    report = on_wide_data()
    for finding in report.findings:
        text = f"{finding.claim} {finding.correction or ''} {finding.counterexample or ''}"
        # Greek letters, and Latin ones that are in no word.
        used = re.findall(r"[Α-ω]|(?<![A-Za-z_'\d])[A-Zb-z](?![A-Za-z])", text)
        definitions = f"{' '.join(report.notation)} {finding.symbols or ''} π"
        defined = re.findall(r"[Α-ω]|(?<![A-Za-z])[A-Za-z](?![A-Za-z])", definitions)
        assert set(used) <= set(defined), finding.name


@pytest.mark.parametrize(
    ("name", "cov", "xy", "alpha", "wrong"),
    [
        ("removal-elastic", [[1, 0.3, 0], [0.3, 1, -0.9], [0, -0.9, 1]], [2, 1, 1], 0.5, 1),
        ("taylor-series", np.eye(2), [10, 1], 0.1, 1),
        # With Σ = I the weights on the threshold stay within (0, 1), so none is removed.
        ("removal-elastic", np.eye(50), np.linspace(1, 50, 50), 0.99, 0),
    ],
)
def test_violations_are_counted_at_every_knot_of_the_data(name, cov, xy, alpha, wrong):
    problem = LeastSquares.from_moments(cov, xy)
    (finding,) = verify(problem, alpha=alpha, only=name).findings
    n_segments = len(elastic_flow(problem, alpha).times) - 1
    assert (finding.n_data_violations, finding.n_data_applicable) == (wrong, n_segments)
    assert f"{wrong} of {n_segments} " in finding.on_data


@pytest.mark.parametrize("name", ["removal-coordinate", "removal-elastic"])
def test_a_removal_rule_is_right_at_nearly_every_knot_of_a_random_problem(name):
    trials = CHECKS[name].check(cases_on_diabetes())
    margins = [t.printed for t in trials if t.case["source"] == "random" and t.printed is not None]
    assert len(margins) > 200
    assert np.mean(np.array(margins) < -CHECKS[name].tolerance) < 0.02


def test_the_wrong_sign_of_omega_2_in_the_solver_is_noticed(monkeypatch):
    right = _magnus.magnus_factor

    def flipped(cov, weights, alpha, order, times):
        return 2 * right(cov, weights, alpha, 1, times) - right(cov, weights, alpha, order, times)

    monkeypatch.setattr(_magnus, "magnus_factor", flipped)
    report = verify(diabetes(), only="omega-series")
    assert not report.passed
    assert report.summary == "Checks that fail: omega-series."


@pytest.mark.parametrize(
    ("name", "printed"),
    [
        ("vector-c", "-(1 - gamma) * cov @ E @ u"),
        ("magnus-generator", "-rate * weights[:, None] * cov"),
        ("omega-2-integral", "(high - low) / (factorial(high + 1)"),
        ("proposition-1-order", "2 / point.curvature * least**2"),
        ("proposition-6", "step * (1 + mix * spread)"),
        ("best-selection", "alpha * squares / np.cumsum(sizes)"),
        ("norm-clock", "(norms[0] + norms[2]) / 2"),
    ],
)
def test_a_misquoted_formula_is_no_refutation(monkeypatch, name, printed):
    check = CHECKS[name].check
    source = inspect.getsource(inspect.getmodule(check))
    assert source.count(printed) == 1
    module = {"__name__": check.__module__}
    exec(source.replace(printed, f"100 * {printed}"), module)
    monkeypatch.setitem(CHECKS, name, module[check.__name__])
    assert verify(diabetes(), only=name).findings[0].verdict == Verdict.FAILS


def test_a_fault_that_no_trial_shows_is_not_held_against_the_paper(monkeypatch):
    trials = [Trial({"source": "random"}, 0.0, 0.0)]
    unrefuted = dataclasses.replace(CHECKS["norm-clock"], check=lambda cases: iter(trials))
    monkeypatch.setitem(CHECKS, "norm-clock", unrefuted)
    report = verify(diabetes(), only="norm-clock")
    assert (report.counts["fails"], report.counts["error"], report.passed) == (1, 0, False)


def test_a_notebook_shows_the_errors_first():
    table = on_wide_data()._repr_html_()
    assert table.count("<tr>") < 15
    assert all(name in table for name in FAULTS["error"].split())
    assert "The method stands" in table
    tables = {finding.name: finding._repr_html_() for finding in on_wide_data().findings}
    assert "rule&#x27;s weights" in tables["removal-elastic"]
    assert "None" not in tables["lemma-1"]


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
    broken = dataclasses.replace(CHECKS["lemma-2"], check=lambda cases: iter(trials))
    monkeypatch.setitem(CHECKS, "lemma-2", broken)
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
