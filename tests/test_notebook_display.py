"""Results show as short tables or formulas, and convert to data frames."""

import pickle
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import sympy

import egflow
from egflow import comparison, theory
from tests.support import block_problem, diabetes

NAMES = ["<script>alert(1)</script>", "$x$ & y"]
PROBLEM = egflow.LeastSquares.from_moments(np.eye(2), [4.0, 1.0], names=NAMES)


def tables(result):
    """The text of each row of each table. Parsing fails if a name has become markup."""
    root = ElementTree.fromstring(f"<div>{result._repr_html_()}</div>")
    assert root.find(".//script") is None
    assert all("mathjax_ignore" in part.get("class") for part in root)
    return [[[cell.text for cell in row] for row in t.iter("tr")] for t in root.iter("table")]


@pytest.mark.parametrize("solve", [egflow.elastic_flow, egflow.elastic_descent])
@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_a_path_shows_its_end_with_names_as_text(solve, alpha):
    path = solve(PROBLEM, alpha)
    facts, coefs, *_ = tables(path)
    assert dict(zip(*facts, strict=True))["stop reason"] == "converged"
    assert coefs == [NAMES, ["4", "1"]]
    assert not {"coefs", "branch_points"} & set(vars(path))


def test_an_elastic_net_shows_its_least_penalty():
    assert tables(egflow.elastic_net(PROBLEM, 1, [0.5, 2.0]))[1] == [NAMES, ["3.5", "0.5"]]


def test_a_long_path_stays_short():
    flow = egflow.elastic_flow(block_problem(100, 50), 0.5)
    _, coefs, events = tables(flow)
    assert (len(coefs[0]), len(events)) == (6, 14)
    assert events[7] == [f"… {len(flow.events) - 12} more"]


def test_a_path_that_never_moves():
    flow = egflow.elastic_flow(egflow.LeastSquares.from_moments(np.eye(2), [0, 0]), 0.5)
    assert tables(flow)[0][1][-1] == "0 of 2"
    assert flow.sets_frame().shape == (0, 2)
    assert flow.events.to_frame().shape == (0, 5)
    assert egflow.gradient_flow(PROBLEM).events.to_frame().shape == (0, 5)


def test_fitted_paths():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 2)), columns=NAMES)
    path = egflow.ElasticGradientRegressor().fit(X, X @ [3.0, 1.0]).path_
    assert tables(path)[1] == [NAMES, ["3", "1"]]
    path = egflow.ElasticGradientClassifier().fit(X, np.arange(60) % 3).path_
    k, d = np.unravel_index(np.abs(path.coefs[-1]).argmax(), (3, 2))
    assert tables(path)[1][0][0] == f"{NAMES[d]}, class {k}"


def test_a_comparison_has_a_gap_at_equal_times_only_on_one_clock():
    result = comparison.compare(PROBLEM, step=0.01)
    assert tables(result)[1][1] == ["descent and flow", "at equal times", f"{result.gap.size:.4g}"]
    other = comparison.compare(PROBLEM, step=0.01, flavor="steepest")
    assert {row[1] for row in tables(other)[1][1:]} == {"as curves"}


def test_convergence():
    result = comparison.Convergence(np.array([0.1, 0.01]), np.array([0.5, 0.05]), 1.0)
    assert tables(result) == [[["step", "largest gap"], ["0.1", "0.5"], ["0.01", "0.05"]]]


def test_a_certificate_marks_what_failed():
    passed = theory.certify(PROBLEM, egflow.elastic_flow(PROBLEM, 0.5))
    violations = passed.violations | {"free": 0.1}
    failed = replace(passed, worst=0.1, variable=NAMES[0], violations=violations)
    assert [row[0] for row in tables(failed)[0] if row[2] == "FAILED"] == ["free"]


def test_exact_flows_show_exact_numbers():
    flow = theory.isotropic_flow([4, 1], "1/2")
    assert all(sympy.latex(part) in flow._repr_latex_() for part in (*flow.coefs, *flow.net))
    assert (
        r"\frac{13}{5}" in theory.rational_coordinate_flow([[2, 1], [1, 3]], [4, 1])._repr_latex_()
    )
    (rows,) = tables(theory.precise_flow(PROBLEM, 0.5))
    assert rows[2][::2] == [str((2 * sympy.log(sympy.Rational(5, 3))).n(20)), "FC"]


def test_sets_are_a_tuple_of_three_that_converts():
    sets = pickle.loads(pickle.dumps(egflow.elastic_flow(PROBLEM, 0.5).sets(0.1)))
    assert [members.tolist() for members in sets] == [[0], [], [1]]
    assert sets.to_frame().values.tolist() == [[NAMES[0], "free"], [NAMES[1], "inactive"]]


def test_the_frame_of_sets_agrees_with_the_weights():
    flow = egflow.elastic_flow(diabetes(), 0.5)
    frame = flow.sets_frame()
    weights = flow.weights([(start + end) / 2 for start, end in frame.index])
    expected = np.select([weights == 1, weights == 0], ["free", "inactive"], "coupled")
    assert tuple(frame.columns) == flow.problem.names
    assert frame.values.tolist() == expected.tolist()


def test_events_are_a_tuple_that_converts():
    events = egflow.elastic_flow(PROBLEM, 0.5).events
    assert events == tuple(events)
    row = [pytest.approx(2 * np.log(5 / 3)), "leaves_inactive", NAMES[1], "inactive", "coupled"]
    assert pickle.loads(pickle.dumps(events))[:1].to_frame().values.tolist() == [row]
    assert pd.DataFrame(events).variable.tolist() == [1]
