"""The measures by which statements are judged, on numbers worked out by hand."""

import numpy as np
import pytest

from egflow import LeastSquares
from egflow.theory import _verify
from egflow.theory._statements import CHECKS
from egflow.theory._statements.selection import KnotState
from egflow.theory._statements.statement import Trial, agreement, ordering
from tests.support import diabetes


def test_agreement_is_minus_the_relative_error():
    assert agreement([1, 5], [1, 4]) == -0.25
    assert agreement([1, 5], [1, 4], scale=10) == -0.1
    assert agreement([0, 3], [0, 0]) == -3


def test_ordering_is_the_least_relative_gap():
    assert ordering(1, 2, 8) == 0.5
    assert ordering(1, 4, 3) == -0.25


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        (0.0, [1, 1]),  # β₂′ = 0.75 would keep the tie, and is the full speed or more
        (0.25, [1, 2 / 7]),
        (0.75, [1, 0]),
        (-0.25, [1, 1]),
    ],
)
def test_the_removal_rule_on_two_variables(link, expected):
    """With r = (2, 1) and α = ½, A gives the weight 1.5 (½ − ρ) / (Σ₂₂ − ρ/2)."""
    variance = 1.4375 if link == 0.25 else 0.75
    knot = KnotState(np.array([[1, link], [link, variance]]), np.array([2.0, 1.0]), 0.5, 0)
    assert knot.removal_rule() == pytest.approx(expected)
    assert knot.margin(np.array(expected, dtype=float)) == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(
    ("variance", "expected"), [(0.8, [1, 0.6, 0]), (1.2, [1, 1, 0])], ids=["below", "above"]
)
def test_the_rule_drops_first_the_weight_that_is_furthest_outside(variance, expected):
    """A gives (1.2, −0.4) or (1.8, −0.6). Without the third variable it gives 0.6 or 0.9."""
    cov = np.array([[variance, 0, 0], [0, 1, 1.5], [0, 1.5, 3]])
    knot = KnotState(cov, np.array([2.0, 1.0, 1.0]), 0.5, 0)
    assert knot.solve(knot.on_threshold, knot.above) == pytest.approx(
        [1, 1.5 * variance, -variance / 2]
    )
    assert knot.removal_rule() == pytest.approx(expected)


@pytest.mark.parametrize(
    ("weights", "violation"),
    [
        ([1, 0.75], 0),
        ([1, 0.5], 1 / 6),  # the second gradient rises, at (0.75 − 0.5)/1.5
        ([1, 1.0], 1 / 6),
        ([1.25, 15 / 16], 0.25),
    ],
)
def test_the_margin_of_weights(weights, violation):
    knot = KnotState(np.eye(2), np.array([2.0, 1.0]), 0.5, 0)
    assert knot.margin(np.array(weights)) == pytest.approx(-violation, abs=1e-15)


@pytest.mark.parametrize(("variance", "weight"), [(0.1, 0.9), (20, 0.1)])
def test_a_weight_near_its_bound_violates_no_more_than_it_lacks(variance, weight):
    knot = KnotState(np.diag([1.0, variance]), np.array([2.0, 1.0]), 0.5, 0)
    assert knot.margin(np.array([1, weight])) == pytest.approx(-0.1)


def test_the_cases_are_as_varied_as_the_manual_says():
    cases = _verify.cases_for(diabetes(), 0.5, 0)
    drawn = [point for point in cases.points if point.source != "data"]
    scales = [abs(point.gradient[0]) for point in drawn]
    assert len(drawn) == 1000
    assert {len(point.gradient) for point in drawn} == set(range(1, 9))
    assert 1e-6 < min(scales) < 1e-5 < 1e5 < max(scales) < 1e6
    assert {0, 1} < {point.alpha for point in drawn}
    assert sum(point.selected()[-1] == point.alpha * point.selected()[0] for point in drawn) > 100
    assert sorted(set(cases.steps(1000))) == pytest.approx(np.logspace(-6, 2, 9))
    for point in drawn[:30]:
        assert point.curvature == pytest.approx(np.linalg.norm(point.cov, 2))
    for flow in cases.singular_flows:
        assert np.linalg.matrix_rank(flow.problem.cov) < flow.problem.n_features


def test_one_nan_among_good_margins_fails_and_its_case_is_shown():
    case = {"source": "data", "Σ": np.array([[1, 0.5], [0.5, 2]]), "α": 1 - 1e-9, "t": 1 / 3}
    trials = [Trial({"source": "random"}, 0.5), Trial({"source": "random"}, 0.25)]
    assert _verify._judge(CHECKS["lemma-2"], trials).margin == 0.25
    finding = _verify._judge(CHECKS["lemma-2"], [*trials, Trial(case, np.nan)])
    assert (finding.verdict, finding.margin, finding.n_data_cases) == ("fails", -np.inf, 1)
    shown = "Σ = [1, 0.5; 0.5, 2], α = 0.999999999, t = 0.33333 (data case)"
    assert finding.counterexample == shown


def test_a_wide_problem_keeps_its_largest_gradients():
    problem = LeastSquares.from_moments(np.eye(202), np.arange(202.0))
    assert _verify.cases_for(problem, 0.5, 0).problem.xy.tolist() == list(range(2, 202))


def test_at_alpha_1_the_rule_drops_the_negative_weight_and_not_the_one_above_1():
    """B gives (3, −2), since Σw must have equal entries."""
    knot = KnotState(np.array([[1, 1.25], [1.25, 1.625]]), np.ones(2), 1, 1)
    assert knot.solve(knot.on_threshold, knot.above) == pytest.approx([3, -2])
    assert knot.removal_rule() == pytest.approx([1, 0])
    # The leader is the variable that moves, whichever was named.
    assert knot.margin(np.array([1.0, 0.0])) == 0
    assert knot.margin(np.array([0.0, 1.0])) == pytest.approx(-3 / 13)


def test_a_weight_just_above_1_becomes_free():
    knot = KnotState(np.diag([1.0, 0.5]), np.array([2.0, 1.0]), 0.5, 0)
    assert knot.solve(knot.on_threshold, knot.above) == pytest.approx([1, 1.5])
    assert knot.removal_rule() == pytest.approx([1, 1])


def test_a_weight_is_a_share_of_the_full_speed():
    knot = KnotState(np.eye(2), np.array([4.0, 2.0]), 0.5, 0)
    assert knot.solve(knot.on_threshold, knot.above) == pytest.approx([1, 1.25 / 1.5])


def test_at_alpha_1_a_leader_that_stands_still_sets_no_pace():
    knot = KnotState(np.array([[1, 0, 0.75], [0, 1, 0.75], [0.75, 0.75, 2]]), np.ones(3), 1, 2)
    assert knot.margin(np.array([0.5, 0.5, 0])) == 0
