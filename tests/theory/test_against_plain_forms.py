"""Formulas that are rearranged for accuracy or speed, against their plain forms."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy.integrate import quad

from egflow import LeastSquares, elastic_flow, theory
from egflow._support.arithmetic import FLOATS
from egflow.theory._circuits import circuits
from egflow.theory._crossings import Margins, first_crossings
from egflow.theory._hull import Hull, never_all_positive
from egflow.theory._on_threshold import Samples, ThresholdCheck, _independent
from egflow.theory._reference.precise_system import falling_root, solve


def test_the_penalties_are_those_printed_in_proposition_2():
    ols, start, exposure, alpha, gamma = -3.0, -0.7, np.array([0.1, 0.9, 9.0]), 0.3, 0.2
    decay = np.exp(-(1 - alpha) / (1 - gamma) * exposure)
    v = (1 - decay) / (1 - alpha) * (alpha + (1 - alpha) * (3 - 0.7))
    printed = np.maximum((3 - 0.7 - v) / (alpha + (1 - alpha) * (0.7 + v)), 0)
    found = theory.isotropic_penalty(ols, start, exposure, alpha, momentum=gamma)
    assert found == pytest.approx(printed)
    assert theory.matching_penalty(ols, start - v, alpha) == pytest.approx(printed)


def test_whitening_divides_by_the_deviations_and_puts_the_largest_component_first():
    full = theory.whiten(LeastSquares.from_moments(np.diag([4.0, 9.0]), [2, 6]))
    assert full.xy == pytest.approx([1, 2])
    singular = theory.whiten(LeastSquares.from_moments(np.diag([4.0, 0.0, 9.0]), [2, 0, 6]))
    assert np.abs(singular.xy) == pytest.approx([2, 1])


@pytest.mark.parametrize("shape", [(4, 3), (5, 3), (6, 3), (6, 2)])
def test_the_circuits_of_rows_in_general_position_are_all_sets_one_above_the_rank(shape):
    rows = np.random.default_rng(0).uniform(-1, 1, shape)
    expected = set()
    for first, *others in combinations(range(len(rows)), shape[1] + 1):
        signs = np.zeros(len(rows))
        signs[first], signs[others] = 1, -np.sign(np.linalg.solve(rows[others].T, rows[first]))
        expected.add(tuple(signs))
    assert {tuple(row * row[row != 0][0]) for row in circuits(rows)} == expected


@pytest.mark.parametrize("sign", [1, -1])
def test_the_precise_flow_notices_a_new_maximum_of_either_sign(sign):
    problem = LeastSquares.from_moments(np.diag([1, 0.25]), sign * np.array([2, 1.5]))
    knots = [float(t) for t in theory.precise_flow(problem, 0.5).times]
    assert knots[:3] == pytest.approx(elastic_flow(problem, 0.5).times[:3])


def test_the_precise_solver_pivots():
    matrix = np.array([[0.0, 1, 0], [2, 0, 0], [0, 1, 4]])
    assert matrix @ solve(matrix, np.eye(3)) == pytest.approx(np.eye(3))


def test_the_certificate_reads_weights_from_speeds():
    check = ThresholdCheck(LeastSquares.from_moments(np.eye(3), [5, 3, 1]), 0.25, 1e-6)
    samples = Samples._make([None] * len(Samples._fields))._replace(
        neg_grad=np.array([5.0, -3.0, 1.0]), speed=np.array([6.0, 1.0, -1.0]), floor=np.zeros(1)
    )
    assert check._weights(samples)[0] == pytest.approx([1, 0.4, 0])


def test_the_bounds_of_proposition_6_by_hand():
    lower, upper = theory.stagewise_bounds(0.25, 9, 0.25)
    assert (lower, upper) == pytest.approx((523 / 3072, 31 / 64))


@pytest.mark.parametrize("alpha", [0.3, 1])
def test_the_end_time_bound_is_the_integral_that_proves_it(alpha):
    """Here σ/p = 2 and u = 6."""
    problem = LeastSquares.from_moments(np.diag([9.0, 4.0]), [9, -6])
    integral, _ = quad(lambda u: 0.8 / (2 * (alpha + (1 - alpha) * u)), 0, 6)
    assert theory.end_time_bound(problem, alpha, momentum=0.2) == pytest.approx(integral)


@pytest.mark.parametrize("moved", [None, [0, 1]])
def test_the_sharp_bound_has_the_least_gradient_that_moves(moved):
    assert theory.sharp_step_bound([1.5, -1, 0.5, 0], 0.5, 3, moved=moved) == pytest.approx(5 / 9)
    assert theory.sharp_step_bound([1, -1], 0.5, 3, moved=moved) == pytest.approx(2 / 3)


@pytest.mark.parametrize("unit", [1e-20, 1e20])
def test_the_rank_behind_the_ridge_estimate_has_no_unit(unit):
    problem = LeastSquares.from_moments(unit * np.diag([0, 0, 1.0, 4]), [0, 0, unit, 2 * unit])
    assert theory.ridge_estimate(problem, 0) == pytest.approx([0, 0, 1, 0.5])


def test_a_row_and_its_negative_are_one_circuit_and_enter_longer_ones_once():
    found = circuits(np.array([[1.0, 0], [-2, 0], [0, 1], [1, 1]]))
    assert {tuple(row * row[row != 0][0]) for row in found} == {(1, 1, 0, 0), (1, 0, 1, -1)}


@pytest.mark.parametrize(
    ("drivers", "first", "growths"),
    [(1, 0.75, {0: 4, 1: 2}), (2, 0.75, {0: 4, 1: 2}), (1, 1.25, {1: 2, 2: 8})],
)
def test_margins_cross_only_while_falling_and_before_the_end(drivers, first, growths):
    """Each is its start plus its slope times 1 − exp(−2h). The growth is exp(2h)."""
    expected = {row: np.log(growth) / 2 for row, growth in growths.items()}
    start = np.array([first, 0.5, 0.875, 1.5, 0.25, -0.25, 0, -0.25, 0.5])
    slopes = np.array([-1, -1, -1, -1, 1, -1, -1, 1, 0.0])
    ones = np.ones(drivers)
    margins = Margins(
        start, np.ones(9), np.outer(slopes, ones) / drivers, 2 * ones, np.diag(2 * ones)
    )
    assert first_crossings(FLOATS, margins) == pytest.approx(expected)


def test_only_the_parts_of_column_m_cannot_all_rise_above_the_threshold():
    assert never_all_positive(np.eye(3), np.array([[0.5, 0.5, 0]])).tolist() == [True, True, False]


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_which_of_two_maxima_is_larger_decides_the_pattern(unit):
    """The first ahead gives (1, 0, 1, 0), the second (0, 1, 0, 0), and a tie all ones."""
    hull = Hull(unit * np.array([[1, 0], [0, 1], [2, -1], [0.5, 0.5]]), unit * np.eye(2))
    corners = np.array(list(product((0.0, 1.0), repeat=4)))
    inside = corners[hull.excess(corners).max(axis=1) < 1e-9]
    assert inside.tolist() == [[0, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 1]]


@pytest.mark.parametrize(("gap", "expected"), [(1e-3, True), (1e-12, False), (0, False)])
def test_columns_are_independent_while_enough_variance_is_unexplained(gap, expected):
    assert _independent(np.array([[1, 1 - gap], [1 - gap, 1]])) == expected


def test_rational_weights_are_fractions_of_the_speed():
    flow = theory.rational_coordinate_flow([[1, 0], [0, 3]], [2, -2])
    assert np.array(flow.weights, dtype=float).tolist() == [[0.75, 0.25]]


@pytest.mark.parametrize("alpha", [0.5, 1])
def test_the_precise_flow_stops_at_a_fraction_of_the_first_gradient(alpha):
    problem = LeastSquares.from_moments(np.eye(2), [100, 1])
    assert theory.precise_flow(problem, alpha, tol=0.1, digits=5).sets == ["FI"]


def test_the_precise_choice_of_sets_matches_the_solver_with_many_on_the_threshold():
    rng = np.random.default_rng(0)
    for _ in range(25):
        X = rng.normal(size=(8, 5)) * rng.uniform(0.3, 2, 5)
        problem = LeastSquares.from_moments(X.T @ X, [4, -3, 3, 3, -3])
        letters = theory.precise_flow(problem, 0.75, digits=5, tol=0.999).sets[0]
        found = [[d for d in range(5) if letters[d] == letter] for letter in "FCI"]
        assert found == [list(part) for part in elastic_flow(problem, 0.75, t_max=1e-4).sets(0)]


def test_the_precise_flow_notices_a_weight_that_reaches_1():
    problem = LeastSquares.from_moments([[1, 0, 0], [0, 0.2, 0.45], [0, 0.45, 4]], [4, 2, 3.9])
    flow = elastic_flow(problem, 0.5, tol=0.5)
    assert (flow.events[0].before, flow.events[0].after) == ("coupled", "free")
    precise = theory.precise_flow(problem, 0.5, digits=9, tol=0.5)
    assert [float(t) for t in precise.times] == pytest.approx(flow.times)


def test_a_root_is_found_by_halving_where_there_is_no_slope():
    assert falling_root(lambda x: (2.9 - x, 0), 2, 3, 1e-9) == pytest.approx(2.9)


def test_precise_gradient_flow_has_one_segment_whichever_gradient_is_largest():
    problem = LeastSquares.from_moments(np.diag([4, 1]), [2, 1])
    flow = theory.precise_flow(problem, 0, digits=9, tol=0.1)
    assert [float(t) for t in flow.times] == pytest.approx([0, np.log(5)])


def test_the_precise_flow_of_nothing_stays_at_zero():
    assert not theory.precise_flow(LeastSquares.from_moments([[1]], [0]), 0.5)(1).any()


@pytest.mark.parametrize(("slope", "expected"), [(1.0, {}), (-1.0, {0: 2})])
def test_no_margin_crosses_by_rising_or_just_at_the_end(slope, expected):
    slopes = np.full((2, 1), slope)
    margins = Margins(np.full(2, 2.0), np.ones(2), slopes, np.ones(1), np.zeros((1, 1)))
    assert first_crossings(FLOATS, margins) == expected
