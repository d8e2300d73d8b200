import numpy as np
import pytest
import sympy
from sympy import Rational, log

from egflow import LeastSquares, elastic_flow
from egflow.theory import symbolic_flow

rho, a, b, alpha, gamma = sympy.symbols("rho a b alpha gamma")
PAIR = sympy.Matrix([[1, rho], [rho, 1]])


def solved(cov, xy, mixing, point):
    cov, xy = (np.array(sympy.Matrix(x).subs(point), dtype=float) for x in (cov, xy))
    problem = LeastSquares.from_moments(cov, xy.ravel())
    return elastic_flow(problem, float(sympy.S(mixing).subs(point)), tol=1e-13)


def numbers(formulas, point):
    point = {symbol: sympy.N(value, 30) for symbol, value in point.items()}
    return [complex(sympy.N(sympy.S(formula).xreplace(point))) for formula in formulas]


def assert_is_the_flow(flow, path, point):
    assert numbers(flow.times, point) == pytest.approx(path.times)
    for part, t in zip(flow.segments, (path.times[1:] + path.times[:-1]) / 2, strict=True):
        assert numbers(part.coefs, point | {flow.t: t}) == pytest.approx(path(t))


@pytest.mark.parametrize(
    ("cov", "xy", "mixing", "at"),
    [
        (PAIR, [a, b], alpha, {rho: 0.1, a: 4, b: 1, alpha: 0.5}),
        (PAIR, [a, b], alpha, {rho: 0.1, a: 4, b: -3, alpha: 0.5}),
        (PAIR, [a, b], alpha, {rho: -0.8, a: 4, b: 1, alpha: 0.5}),
        (PAIR, [2, 1], alpha, {rho: 0.1, alpha: 0.5}),
        (PAIR, [a, b], 1, {rho: 0.5, a: 4, b: 1}),
        ([[1, rho], [rho, 2]], [4, 3], alpha, {rho: 0.25, alpha: 0.5}),
        (sympy.eye(4), [4, -3, 2, 1], alpha, {alpha: 0.6}),
        ([[4, 1, 0], [1, 3, 1], [0, 1, 2]], [5, 4, 3], 0.5, {}),
    ],
)
def test_the_formulas_are_the_flow_at_the_sample_point(cov, xy, mixing, at):
    flow = symbolic_flow(cov, xy, mixing, at)
    assert_is_the_flow(flow, solved(cov, xy, mixing, at), flow.at)
    residuals = numbers([equation.lhs for equation in flow.equations.values()], flow.at)
    assert residuals == pytest.approx([0] * len(residuals), abs=1e-20)
    assert all(condition.xreplace(flow.at) for condition in flow.conditions)
    assert r"\beta(t)" in sympy.latex(flow)


@pytest.mark.parametrize("mixing", [alpha, 1])
def test_the_conditions_hold_just_where_the_events_are_the_same(mixing):
    flow = symbolic_flow(PAIR, [a, b], mixing, at={rho: 0.1, a: 4, b: 1, alpha: 0.5})
    rng, verdicts = np.random.default_rng(0), set()
    for draw in rng.uniform([-0.9, 2, -2, 0.1], [0.9, 5, 3, 0.9], (40, 4)):
        point = dict(zip([rho, a, b, alpha], map(sympy.Float, draw), strict=True))
        path = solved(PAIR, [a, b], mixing, point)
        verdicts.add(holds := all(condition.xreplace(point) for condition in flow.conditions))
        assert holds == (len(path.times) == 3 and not path.coefs[1, 1] and path.coefs[2, 1] > 0)
        if holds:
            assert_is_the_flow(flow, path, point)
    assert verdicts == {True, False}


def test_a_sample_point_on_a_tie_gives_an_equation():
    flow = symbolic_flow(PAIR, [2, 1], alpha, at={rho: 0.1, alpha: 0.5})
    (tie,) = [condition for condition in flow.conditions if isinstance(condition, sympy.Eq)]
    assert sympy.solve(tie) == [Rational(1, 2)]


def test_momentum_scales_the_times_and_the_end_is_the_fit():
    flow = symbolic_flow(sympy.eye(2), [4, 1], "1/2", at={gamma: 0.5}, momentum=gamma)
    assert sympy.simplify(flow.times[2] - 2 * (1 - gamma) * log(5)) == 0
    assert flow(100).subs(flow.at).tolist() == [4, 1]


def test_gradient_flow():
    flow = symbolic_flow([[a]], [b], 0, at={a: 2, b: 1})
    assert flow.times == (0, sympy.oo)
    assert sympy.simplify(flow(3)[0] - b / a * (1 - sympy.exp(-3 * a))) == 0


@pytest.mark.parametrize(
    ("at", "cause"),
    [
        ({rho: 0}, "lacks alpha"),
        ({rho: 0, alpha: 1}, "between"),
        ({rho: 2, alpha: 0.5}, "definite"),
    ],
)
def test_a_bad_sample_point_is_named(at, cause):
    with pytest.raises(ValueError, match=cause):
        symbolic_flow(PAIR, [4, 1], alpha, at)
