from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy

from egflow import LeastSquares, SolverError, elastic_descent, elastic_flow
from egflow.theory import enclosed_flow, precise_flow, rational_coordinate_flow
from egflow.theory._reference import enclosed, enclosed_segment

HALF = Fraction(1, 2)
MP = mpmath.mp.clone()
MP.dps = 250


def holds(interval, value):
    return MP.mpf(interval.a) <= MP.convert(value) <= MP.mpf(interval.b)


def integer_problem(seed, p):
    table = np.random.default_rng(seed).integers(-3, 4, (p + 2, p + 1))
    return table[:, 1:].T @ table[:, 1:], table[:, 1:].T @ table[:, 0]


@pytest.mark.parametrize("digits", [5, 100])
def test_it_holds_the_closed_form(digits):
    flow = enclosed_flow([[1, 0], [0, 1]], [4, -1], HALF, digits, momentum="1/4")
    assert flow.sets == ["FI", "FC"]
    for time, exact in zip(flow.times, [1, MP.mpf(5) / 3, 5], strict=True):
        assert holds(time, 1.5 * MP.log(exact))
        assert time.delta < 10.0**-digits
    decay = MP.exp(-MP.mpf(4) / 3)
    assert all(map(holds, flow(2), [5 - 5 * decay, (5 * decay - 3) / 2]))
    assert all(map(holds, flow(50), [4, -1]))
    assert mpmath.iv.dps == 15


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("order", [6, 2])
def test_it_holds_a_far_more_precise_flow(seed, order, monkeypatch):
    monkeypatch.setattr(enclosed_segment, "_TAYLOR_ORDER", order)
    cov, xy = integer_problem(seed, 3)
    flow, problem = enclosed_flow(cov, xy, "3/10", 1), LeastSquares.from_moments(cov, xy)
    precise = precise_flow(problem, Fraction(3, 10), digits=70, tol=1e-20)
    assert flow.sets == precise.sets
    assert all(map(holds, flow.times[:-1], precise.times))
    for t in [Fraction(share * float(precise.times[-1])) for share in (0.05, 0.5, 0.9)]:
        assert all(map(holds, flow(t), precise(t)))


def test_it_agrees_with_the_solver_and_with_small_steps():
    cov, xy = integer_problem(7, 5)
    flow, problem = enclosed_flow(cov, xy, "7/10"), LeastSquares.from_moments(cov, xy)
    times = [float(time.a) for time in flow.times]
    coefs = np.array([[float(x.a) for x in row] for row in flow.coefs])
    assert times == pytest.approx(elastic_flow(problem, 0.7).times, rel=1e-6)
    descent = elastic_descent(problem, 0.7, times[-1] / 2e4, t_max=times[-1])
    assert descent(times) == pytest.approx(coefs, abs=1e-2 * np.abs(coefs).max())


def test_coordinate_flow_is_held_even_at_its_knots():
    cov, xy = [[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]], [1, -12, 4, 10]
    flow, exact = enclosed_flow(cov, xy, 1), rational_coordinate_flow(cov, xy)
    for interval, time, coefs in zip(flow.times, exact.times, exact.coefs, strict=True):
        assert holds(interval, Fraction(str(time)))
        assert all(map(holds, flow(time), [Fraction(str(x)) for x in coefs]))


def test_gradient_flow_never_ends():
    flow = enclosed_flow(sympy.diag(2, 1000, 1), [-1, 3, 0], 0)
    assert flow.times[-1].a == mpmath.inf
    assert all(map(holds, flow(7), [MP.expm1(-14) / 2, -MP.expm1(-7000) * 3 / 1000, 0]))
    assert "inf" in flow._repr_html_()


def test_a_zero_that_only_the_remainder_foresees_is_found():
    # A chain of integrators makes u₀ = h⁸/8!, whose Taylor polynomial of lower order is zero.
    iv = mpmath.ctx_iv.MPIntervalContext()
    velocity, slopes = (enclosed_segment.enclose(iv, x) for x in np.eye(8, dtype=int)[[7, 0]])
    segment = enclosed_segment.EnclosedSegment(iv, -np.eye(8, k=1, dtype=int), velocity, None)
    _, zero = segment.first_zero(np.array([iv.mpf(2) ** -32 / 40320]), -slopes[None], [0])
    assert holds(zero, Fraction(1, 16))


def test_nothing_to_fit():
    flow = enclosed_flow([[1]], [0], HALF)
    assert (flow.times, flow.sets, list(flow(3))) == ([0], [], [0])


def grazing(reach):
    """The third gradient is 6(x − 0.7)² − reach below the threshold, where x = exp(−t/2)."""
    return [[1, 0, 0.9], [0, 2, -0.6], [0.9, -0.6, 2]], [20, 19, Fraction("9.46") + reach], HALF


def test_a_crossing_too_brief_for_doubles_is_found():
    reach = Fraction(6, 10**24)
    assert holds(enclosed_flow(*grazing(reach)).times[1], -2 * MP.log(MP.mpf("0.700000000001")))
    assert abs(float(enclosed_flow(*grazing(-reach)).times[1].a) + 2 * np.log(0.7)) > 1e-3


def test_a_gradient_that_only_touches_the_threshold_is_refused():
    with pytest.raises(SolverError, match=r"beyond t = 0: .* touch zero .* 0\.71335 later"):
        enclosed_flow(*grazing(0))


def test_repeated_columns_on_the_threshold_are_refused():
    with pytest.raises(SolverError, match=r"beyond t = \d.*\[0, 1\] .* depend"):
        enclosed_flow([[1, 1, 0.2], [1, 1, 0.2], [0.2, 0.2, 1]], [1, 1, 3], HALF)


@pytest.mark.parametrize(
    "wrong",
    [{"letters": "FF"}, {"letters": "FC"}, {"letters": "IF", "leader": 1}, {"signs": (-1, 1)}],
)
def test_a_wrong_proposal_is_not_believed(wrong, monkeypatch):
    right = enclosed.choose_sets
    monkeypatch.setattr(enclosed, "choose_sets", lambda *given: right(*given)._replace(**wrong))
    with pytest.raises(SolverError, match="beyond t = 0: no choice of sets"):
        enclosed_flow([[1, 0], [0, 1]], [4, 1.9], HALF)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1]], [1], 2), "alpha"),
        (([[1]], ["pi"], 1), "xy must be rational"),
        (([[1]], [1], 1, 0), "digits"),
        (([[1, 2], [2, 1]], [1, 1], 1), "semi-definite"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        enclosed_flow(*arguments)


def test_a_negative_time_is_refused():
    with pytest.raises(ValueError, match="negative"):
        enclosed_flow([[1]], [1], 1)(-1)
