"""Ends, limits and bad input. The derivations compare each formula with its printed form."""

import subprocess
import sys
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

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


SMALL = LeastSquares.from_moments([[1, 0.25], [0.25, 2]], [2, -1])
# Each as a function of α and of one more number.
FORMULAS = {
    "step_bound": lambda a, x: theory.step_bound([x, -2, 0], a, 3),
    "sharp_step_bound": lambda a, x: theory.sharp_step_bound([3 * x, -4 * x], a, 3, moved=[0, 1]),
    "ridge_estimate": lambda a, x: theory.ridge_estimate(SMALL, a + x),
    "isotropic_penalty": lambda a, x: theory.isotropic_penalty([-3, 1], x, [x, 2], a, momentum=x),
    "matching_penalty": lambda a, x: theory.matching_penalty([2, -1, 0], -x, a),
    "isotropic_elastic_net": lambda a, x: theory.isotropic_elastic_net([-2, x, 0], a, [x, 3]),
    "elastic_size": lambda a, x: theory.elastic_size([[x, -2], [1, 0]], a),
    "steepest_scaling": lambda a, x: theory.steepest_scaling(a, 2 + x),
    "steepest_bounds": lambda a, x: theory.steepest_bounds(a, [1, 2 + x]),
    "stagewise_scaling": lambda a, x: theory.stagewise_scaling(a, 3, x),
    "stagewise_bounds": lambda a, x: theory.stagewise_bounds(a, 3, x),
    "end_time_bound": lambda a, x: theory.end_time_bound(SMALL, a, momentum=x),
}
IN_FLOATS = {"ridge_estimate", "end_time_bound"}  # unless there are symbols or mpmath numbers


def entries(result):
    return list(np.array(result, dtype=object).flat)


@pytest.mark.parametrize("name", FORMULAS)
@pytest.mark.parametrize("alpha", [Fraction(0), Fraction(3, 10), Fraction(1)])
def test_every_kind_of_number_gives_the_value_of_floats(name, alpha):
    formula, x = FORMULAS[name], Fraction(2, 5)
    expected = pytest.approx(entries(formula(float(alpha), float(x))), rel=1e-13)
    for kind in (Fraction, sympy.Rational, lambda v: mpmath.mpf(v.numerator) / v.denominator):
        assert list(map(float, entries(formula(kind(alpha), kind(x))))) == expected
    a, y = sympy.symbols("a y", positive=True)
    formulas = entries(formula(a if 0 < alpha < 1 else alpha, y))
    assert [float(sympy.sympify(f).subs({a: alpha, y: x})) for f in formulas] == expected


@pytest.mark.parametrize("name", sorted(FORMULAS.keys() - IN_FLOATS))
def test_fractions_stay_exact_and_mpmath_keeps_its_digits(name):
    exact = entries(FORMULAS[name](Fraction(3, 10), Fraction(2, 5)))
    with mpmath.workdps(50):
        precise = entries(FORMULAS[name](mpmath.mpf("0.3"), mpmath.mpf("0.4")))
        for first, second in zip(exact, precise, strict=True):
            assert not sympy.sympify(first).has(sympy.Float)
            assert abs(sympy.N(first, 50) - second) < 1e-45


def test_symbols_give_the_printed_formulas():
    a, q, p, penalty = sympy.symbols("alpha q p lambda", positive=True)
    assert theory.steepest_bounds(a, p)[0] == 1 - a * (1 - a) * (2 - a) * (1 - 1 / p)
    numerator = sympy.sqrt(q * (a**2 * q + 4 * (1 - a))) - a * q
    printed = numerator / (2 * (1 - a) * (sympy.sqrt(q) * (1 - a) + a))
    assert sympy.simplify(theory.steepest_scaling(a, q) - printed) == 0
    ridge = (sympy.Matrix([[4, 1], [1, 8]]) / 4 + penalty * sympy.eye(2)).solve(
        sympy.Matrix([2, -1])
    )
    assert sympy.simplify(
        sympy.Matrix(theory.ridge_estimate(SMALL, penalty)) - ridge
    ).is_zero_matrix
    assert theory.elastic_size(sympy.Matrix([p, -q]), 1) == p + q


def test_exact_numbers_at_the_edges():
    half = Fraction(1, 2)
    assert theory.matching_penalty([half, 0], 0, 0).tolist() == [np.inf, 0]
    assert theory.sharp_step_bound([half, half / 2, half / 3], half, 1) == Fraction(12, 25)
    with pytest.raises(ValueError, match="as moved"):
        theory.sharp_step_bound(sympy.symbols("g h", positive=True), half, 1)
    with pytest.raises(ValueError, match="alpha must lie"):
        theory.steepest_scaling(sympy.Rational(3, 2), sympy.Symbol("q"))
    with pytest.raises(ValueError, match="at most 1"):
        theory.stagewise_bounds(sympy.Symbol("a"), 2, sympy.sqrt(2))
    with pytest.raises(ValueError, match="ols must hold finite"):
        theory.matching_penalty([mpmath.nan], 0, half)


def test_floats_load_no_computer_algebra():
    code = (
        "import sys; from egflow import theory; from egflow.theory.construction import Segment; "
        "theory.isotropic_penalty([2, 1], 0, 1, 0.5); theory.sharp_step_bound([2, 1], 1, 1); "
        "s = Segment([[1, 0], [0, 1]], [2, 1], 0.5); s.omega_2(0.1); s.event_times(); "
        "sys.exit('sympy' in sys.modules or 'mpmath' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_every_public_name_resolves():
    assert all(getattr(theory, name).__doc__ for name in theory.__all__)
