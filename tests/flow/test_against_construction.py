"""The fast code is held to the readable code: the solvers against `theory.construction`."""

from math import factorial

import numpy as np
import pytest
from scipy.linalg import expm

from egflow import LeastSquares, PathWarning, elastic_flow
from egflow.flow import magnus_factor, weight_series
from egflow.theory.construction import Segment


def random_problem(seed, p=5):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((p + 4, p)) + rng.standard_normal((p + 4, 1))
    return LeastSquares(X, 3 * rng.standard_normal(p + 4))


def flow_of(seed, alpha, **options):
    return elastic_flow(random_problem(seed), alpha, momentum=seed % 3 / 4, tol=1e-3, **options)


def segments_of(flow):
    """At each knot and inside each segment, with the time at which that segment ends."""
    for start, end in zip(flow.times[:-1], flow.times[1:], strict=True):
        for t in (start, 0.6 * start + 0.4 * end):
            yield Segment.of(flow, t), end


def taylor_sum(derivatives, h):
    return sum(row * h**k / factorial(k) for k, row in enumerate(derivatives))


@pytest.mark.parametrize("alpha", [0, 0.3, 0.7, 1])
@pytest.mark.parametrize("seed", range(3))
def test_weights_and_their_derivatives(seed, alpha):
    flow = flow_of(seed, alpha)
    for segment, end in segments_of(flow):
        t, derivatives = segment.time, segment.weight_derivatives(12)
        h = min((end - t) / 2, 0.02)
        assert flow.weights(t) == pytest.approx(derivatives[0], abs=1e-9)
        assert flow.weights(t + h) == pytest.approx(taylor_sum(derivatives, h), abs=1e-9)
        assert (1 - flow.momentum) * flow.velocity(t) == pytest.approx(
            derivatives[0] * segment.eta, abs=1e-9
        )


def test_each_knot_is_the_first_candidate():
    seen = set()
    for seed, alpha in [(0, 0.3), (1, 0.7), (2, 0.3), (4, 0.8), (5, 1), (7, 1)]:
        flow = flow_of(seed, alpha)
        for segment, end in segments_of(flow):
            first = segment.next_event()
            if end == flow.times[-1]:
                assert first.time >= end * (1 - 1e-9)  # tol stops the flow short of its end
                continue
            assert first.time == pytest.approx(end, rel=1e-8)
            events = [(event.kind, event.variable) for event in flow.events if event.time == end]
            assert (first.kind, first.variable) in events
            seen.add(first.criterion)
    assert len(seen) == 6


@pytest.mark.parametrize("alpha", [0.4, 1])
def test_the_last_candidate_is_the_end(alpha):
    flow = elastic_flow(random_problem(1), alpha, 0.5, tol=1e-12)
    last = Segment.of(flow, flow.times[-2]).next_event()
    assert (last.kind, last.time) == ("end", pytest.approx(flow.times[-1], rel=1e-9))


@pytest.mark.parametrize("seed", [0, 3])
def test_the_series_of_the_magnus_method(seed):
    segments = [segment for segment, _ in segments_of(flow_of(seed, 0.6)) if segment.coupled]
    assert segments
    for segment in segments:
        moving, h = segment.free + segment.coupled, np.array([0.1])
        block = np.ix_(moving, moving)
        cov, leader = segment.cov[block], moving.index(segment.leader)
        series = weight_series(cov, -segment.gradient[moving], len(segment.free), leader, 0.6, 4)
        derivatives = series * np.array([[factorial(k)] for k in range(5)])
        assert derivatives == pytest.approx(segment.weight_derivatives(4)[:, moving], abs=1e-9)
        first, both = (-0.4 * cov @ magnus_factor(cov, series, 0.6, n, h)[0] for n in (1, 2))
        assert first == pytest.approx(segment.omega_1(0.1)[block], abs=1e-12)
        assert both - first == pytest.approx(segment.omega_2(0.1)[block], abs=1e-13)


@pytest.mark.parametrize(("taylor_order", "magnus_order"), [(0, 1), (2, 1), (1, 2), (4, 2)])
def test_the_magnus_flow_is_the_truncated_expansion(taylor_order, magnus_order):
    cov = np.array([[8, -1, 1, 2], [-1, 8, -2, 1], [1, -2, 8, 0], [2, 1, 0, 12]]) / 8
    problem, h = LeastSquares.from_moments(cov, [4, -3, 2, 2]), 0.25
    orders = {"taylor_order": taylor_order, "magnus_order": magnus_order}
    with pytest.warns(PathWarning, match="without expanding afresh"):
        flow = elastic_flow(problem, 0.5, 0.25, "magnus", t_max=h, reexpand=False, **orders)
    segment = Segment.of(flow, 0)
    assert (len(flow.times), segment.coupled) == (2, [2, 3])
    omega = segment.omega_1(h, taylor_order) + (magnus_order - 1) * segment.omega_2(h, taylor_order)
    assert Segment.of(flow, h).eta == pytest.approx(expm(omega) @ segment.eta, rel=1e-11)
    assert flow.weights(h) == pytest.approx(taylor_sum(segment.weight_derivatives(taylor_order), h))


@pytest.mark.filterwarnings("error")
def test_the_magnus_flow_has_the_weights_and_events():
    flow = flow_of(1, 0.7, method="magnus")
    for segment, end in segments_of(flow):
        assert flow.weights(segment.time) == pytest.approx(
            segment.weight_derivatives(0)[0], abs=1e-6
        )
        if end < flow.times[-1]:
            assert segment.next_event().time == pytest.approx(end, rel=1e-5)
