"""Ends, limits and bad input. The derivations compare each formula with its printed form."""

import subprocess
import sys

import numpy as np
import pytest

from egflow import LeastSquares, elastic_descent, elastic_flow, elastic_net, theory
from tests.support import block_problem, diabetes


@pytest.mark.parametrize("q1", [1, 3, 1e6])
@pytest.mark.parametrize(("end", "near"), [(0, 1e-300), (1, 1 - 1e-16)])
def test_scalings_are_one_at_and_near_the_ends(end, near, q1):
    for alpha in (end, near):
        assert theory.steepest_scaling(alpha, q1) == pytest.approx(1, rel=1e-12)
        assert theory.stagewise_scaling(alpha, q1, 0.01) == pytest.approx(1, rel=1e-11)


@pytest.mark.parametrize(("flavor", "unit"), [("steepest", 1.0), ("stagewise", 0.01)])
def test_the_steps_of_descent_have_the_stated_size(flavor, unit):
    def moves(name):
        path = elastic_descent(diabetes(), 0.5, 0.01, flavor=name, t_max=2)
        return np.diff(path.coefs, axis=0) * unit / 0.01

    assert theory.elastic_size(moves(f"{flavor}_scaled"), 0.5) == pytest.approx(unit, rel=1e-10)
    plain = moves(flavor)
    lower, upper = theory.stagewise_bounds(0.5, np.count_nonzero(plain, axis=1), unit)
    sizes = theory.elastic_size(plain, 0.5)
    assert np.all((lower <= sizes * (1 + 1e-10)) & (sizes <= upper * (1 + 1e-10)))


@pytest.mark.parametrize("bound", [theory.step_bound, theory.sharp_step_bound])
def test_step_bounds_at_the_ends(bound):
    assert bound([3, -1e-200, 0], 0, 4) == 0.5
    assert bound([1, -3], 1, 4) == 1.5
    assert bound([0, 0], 0.5, 4) == 0


def test_ridge_estimate_keeps_its_digits_under_a_huge_penalty():
    problem = diabetes()
    assert theory.ridge_estimate(problem, 1e20) * 1e20 == pytest.approx(problem.xy, rel=1e-11)
    assert theory.ridge_estimate(problem, 0.3) == pytest.approx(
        elastic_net(problem, 0, 0.3).coefs[0]
    )


def test_penalties_at_the_edges():
    assert theory.matching_penalty([2, 0, 2], [0, 0, 2], 0).tolist() == [np.inf, 0, 0]
    assert theory.isotropic_penalty(1, 0, 60, 0) == pytest.approx(np.exp(-60), rel=1e-13, abs=0)


def test_end_time_bound_at_the_edges():
    assert theory.end_time_bound(diabetes(), 0) == np.inf
    assert theory.end_time_bound(LeastSquares.from_moments([[1]], [0]), 0.5) == 0
    wide = block_problem(10, 30)
    assert elastic_flow(wide, 0.5).times[-1] < theory.end_time_bound(wide, 0.5) < np.inf


@pytest.mark.parametrize(("n", "kept", "first_name"), [(40, 8, "x0"), (6, 5, "pc1")])
def test_whitening_keeps_the_best_fit(n, kept, first_name):
    problem = block_problem(n, 8)
    white = theory.whiten(problem)
    assert (white.n_features, white.names[0]) == (kept, first_name)
    best = problem.loss(np.linalg.pinv(problem.cov) @ problem.xy)
    assert white.loss(white.xy) == pytest.approx(best, abs=1e-10 * problem.yy)


@pytest.mark.parametrize(
    ("function", "arguments", "cause"),
    [
        (theory.step_bound, ([1], 2, 1), "alpha"),
        (theory.step_bound, ([[1]], 0.5, 1), "gradient"),
        (theory.sharp_step_bound, ([1], 0.5, 0), "largest_eigenvalue"),
        (theory.steepest_scaling, (0.5, 0.5), "q1"),
        (theory.stagewise_scaling, (0.5, 2, -1), "step"),
        (theory.steepest_bounds, (0.5, [2, 0]), "p1"),
        (theory.stagewise_bounds, (0.5, 1, 4), "at most 1"),
        (theory.isotropic_penalty, (1, 0, -1, 0.5), "exposure"),
        (theory.matching_penalty, (np.nan, 0, 0.5), "ols"),
        (theory.ridge_estimate, (LeastSquares([[1]], [1]), -1), "penalty"),
        (theory.whiten, (LeastSquares([[0]], [1]),), "zero"),
    ],
)
def test_bad_input_is_named(function, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        function(*arguments)


def test_importing_loads_no_computer_algebra():
    code = "import sys, egflow.theory; sys.exit('sympy' in sys.modules or 'mpmath' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_public_name_resolves():
    assert all(getattr(theory, name).__doc__ for name in theory.__all__)
