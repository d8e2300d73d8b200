"""Formulas that are rearranged for accuracy or speed, against their plain forms."""

from itertools import combinations

import numpy as np
import pytest

from egflow import LeastSquares, elastic_flow, theory
from egflow.theory._circuits import circuits
from egflow.theory._hull import _differences
from egflow.theory._on_threshold import Samples, ThresholdAudit
from egflow.theory._reference.precise_system import solve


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
def test_the_precise_flow_notices_a_new_leader_of_either_sign(sign):
    problem = LeastSquares.from_moments(np.diag([1, 0.25]), sign * np.array([2, 1.5]))
    knots = [float(t) for t in theory.precise_flow(problem, 0.5).times]
    assert knots[:3] == pytest.approx(elastic_flow(problem, 0.5).times[:3])


def test_the_precise_solver_pivots():
    matrix = np.array([[0.0, 1, 0], [2, 0, 0], [0, 1, 4]])
    assert matrix @ solve(matrix, np.eye(3)) == pytest.approx(np.eye(3))


def test_differences_of_rows_have_no_unit():
    rows, other = np.array([[3.0, -1.0]]), np.array([1.0, 1.0])
    assert _differences(1e6 * rows, 1e6 * other) == pytest.approx(np.array([[0.5, -0.5]]))


def test_the_audit_reads_weights_from_speeds():
    audit = ThresholdAudit(LeastSquares.from_moments(np.eye(3), [5, 3, 1]), 0.25, 1e-6)
    samples = Samples._make([None] * len(Samples._fields))._replace(
        pull=np.array([5.0, -3.0, 1.0]), speed=np.array([6.0, 1.0, -1.0]), floor=np.zeros(1)
    )
    assert audit._weights(samples)[0] == pytest.approx([1, 0.4, 0])
