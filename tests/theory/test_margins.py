"""The measures by which statements are judged, on numbers worked out by hand."""

from dataclasses import replace

import numpy as np
import pytest

from egflow import LeastSquares
from egflow.theory import try_claim, verify
from egflow.theory._statements import CHECKS
from egflow.theory._statements.selection import KnotState
from egflow.theory._statements.statement import Trial, agreement, ordering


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
    seen = []

    def record(gradient, alpha, cov, largest_eigenvalue, step):
        seen.append((gradient, alpha, step))
        return np.isclose(largest_eigenvalue, np.linalg.norm(cov, 2), rtol=1e-9, atol=0)

    report = try_claim(record)
    assert report.outcome == "holds"
    assert report.n_cases - report.n_data_cases == 1000
    gradients, alphas, steps = zip(*seen[:1000], strict=True)
    scales = [abs(gradient[0]) for gradient in gradients]
    assert set(map(len, gradients)) == set(range(1, 9))
    assert 1e-6 < min(scales) < 1e-5 < 1e5 < max(scales) < 1e6
    assert {0, 1} < set(alphas)
    assert sum(alpha * abs(g).max() in abs(g[g != 0]) for g, alpha, _ in seen[:1000]) > 100
    assert sorted(set(steps)) == pytest.approx(np.logspace(-6, 2, 9))


def test_some_of_the_flows_have_a_singular_cov():
    report = try_claim(lambda problem: np.linalg.matrix_rank(problem.cov) == problem.n_features)
    assert report.n_violations == 10


def test_one_nan_among_good_margins_fails_and_its_case_is_shown(monkeypatch):
    case = {"source": "data", "Σ": np.array([[1, 0.5], [0.5, 2]]), "α": 1 - 1e-9, "t": 1 / 3}
    trials = [Trial({"source": "random"}, 0.5), Trial({"source": "random"}, 0.25)]
    monkeypatch.setitem(CHECKS, "lemma-2", replace(CHECKS["lemma-2"], check=lambda _: iter(trials)))
    problem = LeastSquares.from_moments([[1.0]], [1.0])
    assert verify(problem, only="lemma-2").findings[0].margin == 0.25

    trials.append(Trial(case, np.nan))
    (finding,) = verify(problem, only="lemma-2").findings
    assert (finding.verdict, finding.margin, finding.n_data_cases) == ("fails", -np.inf, 1)
    shown = "Σ = [1, 0.5; 0.5, 2], α = 0.999999999, t = 0.33333 (data case)"
    assert finding.counterexample == shown


def test_a_wide_problem_keeps_its_largest_gradients():
    def first_gradient_is_kept(gradient):
        return np.array_equal(-gradient, np.arange(2, 202)) or None

    problem = LeastSquares.from_moments(np.eye(202), np.arange(202.0))
    assert try_claim(first_gradient_is_kept, problem).n_data_cases == 1


def test_at_alpha_1_the_rule_drops_the_negative_weight_and_not_the_one_above_1():
    """B gives (3, −2), since Σw must have equal entries."""
    knot = KnotState(np.array([[1, 1.25], [1.25, 1.625]]), np.ones(2), 1, 1)
    assert knot.solve(knot.on_threshold, knot.above) == pytest.approx([3, -2])
    assert knot.removal_rule() == pytest.approx([1, 0])
    # m is the variable that moves, whichever was named.
    assert knot.margin(np.array([1.0, 0.0])) == 0
    assert knot.margin(np.array([0.0, 1.0])) == pytest.approx(-3 / 13)


def test_a_weight_just_above_1_becomes_free():
    knot = KnotState(np.diag([1.0, 0.5]), np.array([2.0, 1.0]), 0.5, 0)
    assert knot.solve(knot.on_threshold, knot.above) == pytest.approx([1, 1.5])
    assert knot.removal_rule() == pytest.approx([1, 1])


def test_a_weight_is_a_fraction_of_the_full_speed():
    knot = KnotState(np.eye(2), np.array([4.0, 2.0]), 0.5, 0)
    assert knot.solve(knot.on_threshold, knot.above) == pytest.approx([1, 1.25 / 1.5])


def test_at_alpha_1_an_inactive_maximum_does_not_set_the_rate():
    knot = KnotState(np.array([[1, 0, 0.75], [0, 1, 0.75], [0.75, 0.75, 2]]), np.ones(3), 1, 2)
    assert knot.margin(np.array([0.5, 0.5, 0])) == 0
