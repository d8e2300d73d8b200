"""Appendix C's construction, against values from elsewhere and on what a user may pass."""

from fractions import Fraction
from itertools import pairwise
from math import factorial

import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from egflow import LeastSquares, coordinate_flow, elastic_descent, elastic_flow, gradient_flow
from egflow.theory import precise_flow, rational_coordinate_flow
from egflow.theory.construction import Segment

HALF = Fraction(1, 2)
RHO, H = sympy.symbols("rho h")
# At α = ½ two variables start free and two coupled. Every entry is exact in floats.
COV = np.array([[8, -1, 1, 2], [-1, 8, -2, 1], [1, -2, 8, 0], [2, 1, 0, 12]]) / 8
XY = np.array([4.0, -3.0, 2.0, 2.0])
PROBLEM = LeastSquares.from_moments(COV, XY)


def as_kind(kind, values):
    return np.frompyfunc(kind, 1, 1)(values)


def pair(rho, **arguments):
    return Segment([[1, rho], [rho, 1]], [2, 1], HALF, free=[0], coupled=[1], **arguments)


def test_the_slope_of_the_coupled_weight_is_a_formula():
    slope = pair(RHO).weight_derivatives(1)[1][1]
    assert slope.free_symbols == {RHO}
    assert float(slope.subs(RHO, 0.25)) == pytest.approx(-0.0574, abs=5e-5)
    for rho in (0.25, -0.125):
        flow = elastic_flow(LeastSquares.from_moments([[1, rho], [rho, 1]], [2, 1]), 0.5)
        measured = np.array([-3, 4, -1]) @ flow.weights([0, 1e-4, 2e-4])[:, 1] / 2e-4
        assert float(slope.subs(RHO, rho)) == pytest.approx(measured, rel=1e-6)


def test_derivatives_and_events_match_the_precise_flow():
    flow = precise_flow(PROBLEM, HALF, momentum=Fraction(1, 4), digits=60, tol=0.5**5)
    assert flow.sets[0] == "FFCC"
    with mpmath.workdps(70):
        cov, xy = as_kind(mpmath.mpf, COV), as_kind(mpmath.mpf, XY)
        segment, step = Segment(cov, xy, HALF, momentum=0.25), mpmath.mpf(10) ** -10
        coefs = np.array([as_kind(mpmath.mpf, flow(k * step)) for k in range(5)])
        neg_grads = xy - (coefs[1:] + coefs[:-1]) / 2 @ cov
        weights = 0.75 * np.diff(coefs, axis=0) / step / ((np.sign(XY) + neg_grads) / 2)
        for k, derivative in enumerate(segment.weight_derivatives(3)):
            assert abs(np.diff(weights, k, axis=0)[0] / step**k - derivative).max() < 1e-8
            slope = np.diff(coefs @ cov - xy, k, axis=0)[0] / step**k
            assert abs(slope - segment.gradient_derivatives(3)[k]).max() < 1e-7
        assert abs(segment.next_event().time - flow.times[1]) < 1e-55


def test_a_and_b_are_those_of_the_paper():
    segment = pair(Fraction(1, 4))
    # By hand, from g = −(2, 1), ζ = −(3/2, 1), I = (1, 3/7) and g′ = (45/28, 45/56).
    assert segment.matrix_a.tolist() == [[Fraction(7, 4)]]
    assert segment.vector_b(0).tolist() == [Fraction(-3, 4)]
    assert segment.vector_b(1).tolist() == [Fraction(45, 448)]
    segment = Segment([[5, 3, 1], [3, 7, -3], [1, -3, 5]], [2, -2, 2], 1)
    assert segment.matrix_b.tolist() == [[1, -1, 1], [8, 10, -2], [-4, -4, -2]]


def test_c_is_the_corrected_derivative_of_the_exponential():
    segment, k = Segment(as_kind(Fraction, COV), [4, -3, 2, 2], HALF, momentum=Fraction(1, 3)), 2
    omega = sympy.Matrix(segment.omega_1(H, k - 1) + segment.omega_2(H, k - 1))  # so I⁽ᵏ⁾ = 0
    exponential = sum((omega**n / factorial(n) for n in range(k + 2)), sympy.zeros(4))
    derivative = exponential.diff(H, k + 1).subs(H, 0)
    bracket = sympy.Matrix(segment.eta) / (1 - segment.alpha)  # Σu
    assert list(-(1 - segment.momentum) * derivative @ bracket) == list(segment.vector_c(k))


def test_the_magnus_terms_approach_the_solution_of_the_equation():
    segment, flow = Segment(COV, XY, 0.5, momentum=0.25), elastic_flow(PROBLEM, 0.5, 0.25)

    def errors(h):
        def rate(t, flat):
            return (-0.5 / 0.75 * COV * flow.weights(t) @ flat.reshape(4, 4)).ravel()

        solved = solve_ivp(rate, (0, h), np.eye(4).ravel(), "DOP853", rtol=1e-13, atol=1e-15)
        first, second = segment.omega_1(h), segment.omega_2(h)
        exact = solved.y[:, -1].reshape(4, 4)
        assert exact @ segment.eta == pytest.approx((np.sign(XY) - flow.gradient(h)) / 2)
        return np.array([abs(expm(omega) - exact).max() for omega in (first, first + second)])

    assert np.log2(errors(0.08) / errors(0.04)) == pytest.approx([3, 5], abs=0.2)


def test_omega_1_and_2_are_the_integrals_of_the_definition():
    segment, (x, y) = pair(Fraction(1, 4), momentum=Fraction(1, 5)), sympy.symbols("x y")
    weights = sum(row * x**k / factorial(k) for k, row in enumerate(segment.weight_derivatives(3)))
    first = -sympy.Rational(5, 8) * sympy.Matrix(segment.cov) @ sympy.diag(*weights)
    second = first.subs(x, y)
    commutator = (first @ second - second @ first).expand()
    assert sympy.Matrix(segment.omega_1(H, 3)) == first.expand().integrate((x, 0, H))
    twice = commutator.applyfunc(lambda entry: sympy.Poly(entry, y, x).integrate(y).as_expr())
    assert sympy.Matrix(segment.omega_2(H, 3)) == twice.subs(y, x).integrate((x, 0, H)) / 2


def test_coordinate_flow_in_fractions_has_the_rational_knots():
    cov, xy = [[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]], [1, -12, 4, 10]
    flow = rational_coordinate_flow(cov, xy)
    for k, duration in enumerate(np.diff(flow.times)):
        change = np.array(flow.coefs[k + 1]) - flow.coefs[k]
        segment = Segment(cov, xy, 1, flow.coefs[k], coupled=np.flatnonzero(change), momentum=HALF)
        assert list(segment.coordinate_weights) == list(abs(change) / duration)
        assert segment.next_event().time == duration / 2
    assert segment.next_event().kind == "end"


@pytest.mark.parametrize(
    ("kind", "container", "returned"),
    [
        (float, list, float),
        (float, pd.DataFrame, float),
        (Fraction, np.array, Fraction),
        (mpmath.mpf, mpmath.matrix, mpmath.mpf),
        (sympy.Rational, sympy.Matrix, sympy.Rational),
    ],
)
def test_each_kind_of_number_is_answered_in_kind(kind, container, returned):
    cov, xy = (container(as_kind(kind, part).tolist()) for part in (COV, XY))
    segment, plain = (
        Segment(cov, xy, kind(0.5), momentum=kind(0.25)),
        Segment(COV, XY, 0.5, momentum=0.25),
    )
    assert (segment.free, segment.coupled, segment.leader) == ([0, 1], [2, 3], 0)
    for ask in (
        lambda s, h: s.matrix_a,
        lambda s, h: s.matrix_b,
        lambda s, h: s.vector_b(2),
        lambda s, h: s.weight_derivatives(3),
        lambda s, h: s.omega_1(h),
        lambda s, h: s.omega_2(h, 2),
    ):
        values = ask(segment, kind(0.125))
        assert all(isinstance(value, returned) for value in values.flat)
        assert values.astype(float) == pytest.approx(ask(plain, 0.125), rel=1e-11, abs=1e-18)
    assert float(segment.next_event().time) == pytest.approx(plain.next_event().time, rel=1e-12)


def test_everything_may_be_a_symbol():
    a, gamma, g_m = sympy.symbols("alpha gamma c")
    cov, xy = [[1, RHO], [RHO, 1]], [g_m, a * g_m]
    with pytest.raises(ValueError, match="pass signs"):
        Segment(cov, xy, a, free=[0], coupled=[1])
    segment = Segment(cov, xy, a, None, [0], [1], gamma, signs=[-1, -1])
    values = {RHO: -0.125, a: 0.25, gamma: 0.5, g_m: -3}
    plain = Segment([[1, -0.125], [-0.125, 1]], [-3, -0.75], 0.25, momentum=0.5)
    weights = segment.weight_derivatives(1).subs(values).astype(float)
    assert weights == pytest.approx(plain.weight_derivatives(1))
    times = {c.criterion: c.time for c in segment.event_times()}
    assert float(times["g_m = 0"].subs(values)) == pytest.approx(plain.event_times()[-1].time)
    with pytest.raises(ValueError, match="which event comes first"):
        segment.next_event()


def test_order_that_symbols_leave_open_is_asked_for():
    xy = sympy.symbols("b c", positive=True)
    with pytest.raises(ValueError, match="as leader"):
        Segment(sympy.eye(2), xy, HALF, free=[0, 1])
    with pytest.raises(ValueError, match="as free and coupled"):
        Segment(sympy.eye(2), xy, HALF, leader=0)
    with pytest.raises(ValueError, match="no closed form"):
        Segment(sympy.eye(2), xy, HALF, free=[0, 1], leader=1).event_times()
    assert sympy.Matrix(Segment(sympy.eye(2), xy, 0).omega_1(H)) == -H * sympy.eye(2)


def test_of_two_largest_gradients_the_slower_leads():
    cov = np.diag([2, 1, 3])
    segment = Segment(cov, [2, 2, 1], 0.5)
    assert segment.leader == 1
    flow = elastic_flow(LeastSquares.from_moments(cov, [2, 2, 1]), 0.5)
    assert segment.weight_derivatives(0)[0] == pytest.approx(flow.weights(0))


def test_without_coupled_variables_the_first_magnus_term_is_exact():
    for flow in (gradient_flow(PROBLEM, 0.5), elastic_flow(PROBLEM, 0.125, 0.5)):
        segment = Segment.of(flow, 0.1)
        assert (segment.matrix_a.shape, segment.vector_b(1).shape) == ((0, 0), (0,))
        assert not segment.omega_2(0.1).any()
        later = Segment.of(flow, 0.2).eta
        assert expm(segment.omega_1(0.1)) @ segment.eta == pytest.approx(later, rel=1e-12)
    assert Segment(COV, XY, 0).next_event() is None


def test_a_brief_visit_to_the_threshold_is_found():
    """With two uncorrelated free variables, the third gradient has a formula and one peak."""
    cov, t = [[1, 0, 0.5], [0, 16, 2], [0.5, 2, 1]], np.linspace(0, 0.3, 100_001)
    first, second = 13 / 3 * -np.expm1(-0.75 * t), 12.7 / 48 * np.expm1(-12 * t)
    reach = -0.5 * first - 2 * second - (4 - first) / 4  # on the threshold, less c_2
    assert 0 < reach.argmax() < len(t) - 1
    for excess in (1e-8, -1e-8):
        candidates = Segment(cov, [4, -3.9, excess - reach.max()], 0.25).event_times()
        at_peak = [c.variable for c in candidates if abs(c.time - t[reach.argmax()]) < 1e-4]
        assert at_peak == ([2] if excess > 0 else [])


@pytest.mark.parametrize(("seed", "alpha"), [(0, 0.5), (1, 0.7), (2, 0.3), (3, 0.6), (0, 1)])
def test_the_criterion_of_each_event_holds_on_the_flow(seed, alpha):
    rng = np.random.default_rng(seed)
    problem = LeastSquares(rng.normal(size=(7, 5)), rng.normal(size=7))
    flow = elastic_flow(problem, alpha, 0.25)
    for start, end in pairwise(flow.times[:-1]):
        segment = Segment.of(flow, (start + end) / 2)
        event, g = segment.next_event(), flow.gradient(end)
        own, g_m = g[event.variable], g[segment.leader]
        weight = flow.weights(end - 1e-9 * (end - start))[event.variable]
        gaps = {
            "g_d = α g_m": own / g_m - alpha,
            "g_d = −α g_m": own / g_m + alpha,
            "|g_d| = α |g_m|": abs(own / g_m) - alpha,
            "|g_d| = |g_m|": abs(own / g_m) - 1,
            "I_dd = 0": weight,
            "I_dd = 1": weight - 1,
        }
        assert event.time == pytest.approx(end, rel=1e-9)
        assert abs(gaps[event.criterion]) < 1e-6


def test_the_orders_start_at_zero_and_coordinate_flow_has_constant_weights():
    segment = Segment([[1, 0], [0, 3]], [2, -2], 1)
    assert segment.weight_derivatives(2).tolist() == [[0.75, 0.25], [0, 0], [0, 0]]
    assert segment.weight_derivatives(0).tolist() == [[0.75, 0.25]]
    assert segment.gradient_derivatives(1).tolist() == [[-2, 2], [0.75, -0.75]]
    assert segment.gradient_derivatives(0).tolist() == [[-2, 2]]
    assert pair(0).omega_1(4, taylor_order=0).tolist() == [[-2, 0], [0, -1.5]]


def test_omega_2_has_no_term_but_commutators():
    assert not pair(0).omega_2(1).any()


def test_of_needs_a_time_at_which_a_segment_starts():
    flow = elastic_flow(PROBLEM, 0.5)
    for t in (-1, flow.times[-1], np.inf):
        with pytest.raises(ValueError, match="no segment starts"):
            Segment.of(flow, t)
    assert Segment.of(elastic_flow(PROBLEM, 0.5, t_max=0.25), 0.25).coupled == [2, 3]
    with pytest.raises(ValueError, match="must come from elastic_flow"):
        Segment.of(elastic_descent(PROBLEM, 0.5, 0.1, t_max=0.1), 0)


def test_a_singular_system_is_named():
    tenth = Fraction(1, 10)
    for a, b in ((tenth, -9 * tenth), (0.1, -0.9)):
        segment = Segment([[1, a, a], [a, 1, b], [a, b, 1]], [2, 1, 1], HALF)
        with pytest.raises(ValueError, match="A is singular"):
            segment.weight_derivatives(0)
        assert "undetermined" in segment._repr_html_()
    problem = LeastSquares.from_moments([[1, 0.1, 0.1], [0.1, 1, 1], [0.1, 1, 1]], [2, 0.9, 0.9])
    for name, flow in (("A", elastic_flow(problem, 0.7)), ("B", coordinate_flow(problem))):
        segment = Segment.of(flow, flow.times[-1] * (1 - 1e-6))
        with pytest.raises(ValueError, match=f"{name} is singular"):
            segment.omega_1(0.1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"free": [0], "coupled": [0, 1]}, "overlap"),
        ({"free": [0, 0]}, "twice"),
        ({"free": [2]}, "indices from 0 to 1"),
        ({"free": [True, False]}, "indices"),
        ({"free": 0}, "list of indices"),
        ({"free": [], "coupled": [1]}, "must hold the leader"),
        ({"free": [0], "leader": 1}, "must hold the leader"),
        ({"free": [0], "alpha": 0}, "every variable"),
        ({"xy": [2, 0], "free": [0, 1]}, "no gradient"),
        ({"coefs": [2, 1]}, "has ended"),
        ({"signs": [1, -1]}, r"signs\[1\]"),
        ({"signs": [1, 2]}, "signs must be"),
        ({"cov": [[1, RHO], [0, 1]]}, "symmetric"),
        ({"cov": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"cov": [[1, 0], [0, -1]]}, "negative variance"),
        ({"cov": [1, 1]}, "square"),
        ({"cov": [[1, 0], [0]]}, "cov"),
        ({"xy": [1, 2, 3]}, "2 entries"),
        ({"xy": [np.nan, 1]}, "xy"),
        ({"xy": [sympy.I, 1]}, "xy"),
        ({"alpha": sympy.Rational(3, 2)}, "alpha"),
        ({"momentum": 1}, "momentum"),
        ({"momentum": 1.0}, "momentum"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Segment(**{"cov": [[1, 0], [0, 1]], "xy": [2, 1], "alpha": HALF, **arguments})


@pytest.mark.parametrize(
    "sets", [{"free": [0], "coupled": [1]}, {"free": [0]}, {"free": [0, 1], "leader": 1}]
)
def test_sets_that_contradict_the_gradient_are_warned_of(sets):
    with pytest.warns(UserWarning, match="no flow has this segment"):
        Segment(np.eye(2), [2, 1.5], 0.5, **sets)


def test_results_show_themselves_in_a_notebook():
    segment = pair(RHO)
    assert r"2 - \rho" in segment.matrix_a._repr_latex_()
    assert r"\frac{3}{7}" in pair(Fraction(1, 4)).weight_derivatives(0)._repr_latex_()
    assert "<td>free, leader</td>" in segment._repr_html_()


def test_of_two_positive_times_neither_need_be_first():
    b, c = sympy.symbols("b c", positive=True)
    segment = Segment(sympy.eye(3), [1 + b + c, 1 + b, 1 + c], 1, free=[0])
    assert {b, c} <= {candidate.time for candidate in segment.event_times()}
    with pytest.raises(ValueError, match="which event comes first"):
        segment.next_event()
