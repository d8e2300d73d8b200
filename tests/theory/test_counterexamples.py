"""The counterexamples of docs/paper/corrections.md, in fractions, formulas or proved intervals.

Those to Propositions 1 and 6 are exact steps of their derivations. That to the convergence of the
Magnus series is numerical evidence only.
"""

from fractions import Fraction

import numpy as np
import pytest
import sympy
from sympy import Matrix, Rational, S, exp, log, sqrt

from egflow.theory import enclosed_flow, rational_coordinate_flow, symbolic_flow
from egflow.theory.construction import Segment

HALF = S.Half


def exact(rows):
    return Matrix(rows).applyfunc(lambda x: Rational(str(x)))


def test_the_removal_rule_of_coordinate_flow():
    cov = Matrix([[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]])
    xy = [1, -12, 4, 10]
    flow = rational_coordinate_flow(cov, xy)
    assert flow.times[3] == Rational(95, 31)
    assert [59 * w for w in flow.weights[3]] == [32, 25, 2, 0]

    active = [0, 1, 2, 3]
    while min(w := (rule := Segment(cov, xy, 1, flow.coefs[3], active)).coordinate_weights) < 0:
        active.remove(np.argmin(w))
    assert list(9 * w) == [5, 4, 0, 0]
    growth = -rule.signs * rule.gradient_derivatives(1)[1]
    assert len(set(abs(rule.gradient))) == 1
    assert growth[2] > growth[0]  # so a variable that stands still gets the largest gradient


def test_the_removal_rule_of_the_elastic_flow():
    cov, xy = exact([[1, 0.3, 0], [0.3, 1, -0.9], [0, -0.9, 1]]), [2, 1, 1]
    assert enclosed_flow(cov, xy, HALF).sets[0] == "FFF"
    assert Segment(cov, xy, HALF, free=[0], coupled=[1, 2]).weight_derivatives(0)[0, 1] < 0
    rule = Segment(cov, xy, HALF, free=[0], coupled=[2])
    assert list(rule.weight_derivatives(0)[0]) == [1, 0, Rational(3, 4)]
    growth = -rule.gradient_derivatives(1)[1]
    assert growth[1] > growth[0] / 2  # so the variable that was removed rises above the threshold


def test_the_taylor_series_diverges_within_the_segment():
    flow = symbolic_flow(sympy.eye(2), [10, 1], "1/10")
    (segment,) = flow.segments
    t, coef = flow.t, segment.coefs[1]
    weight = coef.diff(t) / (1 - Rational(9, 10) * coef)
    denominator = 1 + Rational(9, 91) * exp(9 * t / 10)
    assert sympy.simplify(weight * denominator) == 1
    pole = (log(Rational(91, 9)) + sympy.pi * sympy.I) * Rational(10, 9)
    assert sympy.expand(denominator.subs(t, pole)) == 0
    end = enclosed_flow(sympy.eye(2), [10, 1], "1/10").times[1]
    iv = end.ctx
    assert iv.sqrt(iv.log(iv.mpf(91) / 9) ** 2 + iv.pi**2) * 10 / 9 < 4.336 < 5.012 < end


def test_dropping_the_scaling_changes_the_best_selection():
    g = Matrix([1, Rational(11, 20)])
    square, total = g.dot(g), sum(g)
    direction = g / total / 2 + g / sqrt(square) / 2
    c = sympy.Symbol("c", positive=True)
    # The scaling brings the step back to α‖Δβ‖₁ + (1−α)‖Δβ‖₂² = 1.
    (scaling,) = sympy.solve(c * sum(direction) / 2 + c**2 * direction.dot(direction) / 2 - 1)
    assert g.dot(direction) < 1 < scaling * g.dot(direction)


def test_the_norm_is_no_clock():
    flow = rational_coordinate_flow([[2, 0, -1], [0, 3, 2], [-1, 2, 2]], [5, 4, 2])
    assert any(x * y < 0 for x, y in zip(*flow.coefs[-2:], strict=True))
    assert sum(map(abs, flow.coefs[-1])) < flow.times[-1]


def test_ties_make_definition_1_faster_than_coordinate_flow():
    g = np.array([1, -1])
    assert sum(abs(g) >= max(abs(g))) == 2
    assert rational_coordinate_flow(sympy.eye(2), -g).weights == ((HALF, HALF),)


@pytest.mark.parametrize("alpha", [HALF, 1])
def test_the_end_point_need_not_have_the_least_norm(alpha):
    cov, xy = exact([[1, 0.4], [0.4, 0.16]]), exact([1, 0.4])
    assert list(symbolic_flow(cov, xy, alpha).coefs[-1]) == [1, 0]
    assert list(cov.pinv() * xy) == [Rational(25, 29), Rational(10, 29)]


def test_the_limit_has_another_clock():
    alpha = sympy.Symbol("alpha")
    flow = symbolic_flow(sympy.eye(2), [2, 1], alpha, at={alpha: 0.9})
    for condition in flow.conditions:
        assert sympy.Interval.open(HALF, 1).is_subset(condition.as_set())
    assert sympy.limit(flow.times[-1], alpha, 1, "-") == 2
    assert rational_coordinate_flow(sympy.eye(2), [2, 1]).times[-1] == 3


def test_the_printed_objective_of_the_net_has_another_minimum():
    b = sympy.Symbol("b", positive=True)
    printed = (b - 2) ** 2 / 2 + b / 2 + b**2 / 2
    assert sympy.solve(printed.diff(b)) == [Rational(3, 4)]
    assert sympy.solve((printed - b**2 / 4).diff(b)) == [1]


def test_event_times_have_the_factor_of_momentum():
    assert rational_coordinate_flow(sympy.eye(2), [2, 1]).times[1] == 1
    assert rational_coordinate_flow(sympy.eye(2), [2, 1], momentum=HALF).times[1] == HALF


def test_the_slope_of_the_weight_that_the_vector_c_must_give():
    cov = exact([[1, 0.25], [0.25, 1]])
    flow = symbolic_flow(cov, [2, 1], HALF)
    coefs = Matrix(flow.segments[0].coefs)
    weight = coefs[1].diff(flow.t) / (1 - (cov * coefs)[1] / 2)
    slope = Segment(cov, [2, 1], HALF).weight_derivatives(1)[1, 1]
    assert weight.diff(flow.t).subs(flow.t, 0) == slope == Rational(-45, 784)


def test_the_order_of_the_magnus_generator():
    cov, xy = exact([[1, 0.5], [0.5, 1]]), exact([1, 0.2])
    flow = symbolic_flow(cov, xy, HALF)
    eta = (Matrix([1, 1]) + xy - cov * Matrix(flow.segments[0].coefs)) / 2
    weights, start = sympy.diag(1, 0), eta.subs(flow.t, 0)
    assert eta.diff(flow.t).subs(flow.t, 0) == -cov * weights * start / 2 == exact([-0.5, -0.25])
    assert -weights * cov * start / 2 == exact([-0.65, 0])


def test_the_integral_of_omega_2_has_no_factorials():
    x, y = sympy.symbols("x y")
    value = sympy.integrate(x**2 - y**2, (y, 0, x), (x, 0, 1))
    assert value == Rational(1, 6)


def test_a_can_be_singular():
    cov, xy = exact([[1, 0.1, 0.1], [0.1, 1, -0.9], [0.1, -0.9, 1]]), [2, 1, 1]
    assert Matrix(Segment(cov, xy, HALF).matrix_a).det() == 0
    assert cov.det() == Rational(152, 1000)
    assert enclosed_flow(cov, xy, HALF).sets[0] == "FFF"


def test_three_flows_leave_a_repelling_threshold():
    cov, xy = exact([[1, 0.3, -0.8], [0.3, 0.2, -0.1], [-0.8, -0.1, 1]]), [8, 6, 7]
    alpha = Fraction(3, 4)
    assert enclosed_flow(cov, xy, alpha).sets[0] == "FFF"
    assert Segment(cov, xy, alpha).weight_derivatives(0)[0, 1] == Rational(2, 9)
    growth = -Segment(cov, xy, alpha, free=[0, 2]).gradient_derivatives(1)[1]
    assert growth[1] < alpha * growth[0]
