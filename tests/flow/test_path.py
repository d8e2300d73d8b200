"""What a flow's path tells, and where it stops."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from egflow import elastic_flow
from egflow.flow import EventKind
from tests.support import block_problem, diabetes

every_alpha = pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])


@every_alpha
def test_shapes_order_and_the_end(alpha):
    path = elastic_flow(block_problem(40, 30), alpha)
    t = np.random.default_rng(0).permutation(np.geomspace(1e-3, 2 * path.times[-1], 60))
    for read in (path, path.gradient, path.weights, path.velocity):
        assert read(1.0).shape == (30,)
        assert read([]).shape == (0, 30)
        assert_allclose(read(t), [read(time) for time in t], atol=1e-11)
    assert_allclose(path(np.inf), path.coefs[-1], rtol=1e-12)
    assert_array_equal(pickle.loads(pickle.dumps(path))(t), path(t))


def test_events_lead_from_each_knot_s_sets_to_the_next():
    path = elastic_flow(diabetes(), 0.3)
    assert {event.kind for event in path.events} == set(EventKind)
    for earlier, knot in pairwise(path.times[:-1]):
        sets = {name: set(members) for name, members in path.sets(earlier)._asdict().items()}
        events = [event for event in path.events if event.time == knot]
        assert events
        for event in events:
            sets[event.before].remove(event.variable)
            sets[event.after].add(event.variable)
            if event.kind == "new_maximum":
                assert np.abs(path.gradient(knot + 1e-6)).argmax() == event.variable
        assert list(sets.values()) == [set(members) for members in path.sets(knot)]


@every_alpha
def test_momentum_only_rescales_time(alpha):
    plain, faster = elastic_flow(diabetes(), alpha), elastic_flow(diabetes(), alpha, momentum=0.75)
    assert_allclose(4 * faster.times, plain.times, rtol=1e-12)
    assert_allclose(faster(0.3), plain(1.2), rtol=1e-12)
    assert_allclose(faster.velocity(0.3), 4 * plain.velocity(1.2), rtol=1e-12)


@every_alpha
@pytest.mark.parametrize("t_max", [0.0, 0.7, 31.3])
def test_t_max(alpha, t_max):
    whole = elastic_flow(diabetes(), alpha, momentum=0.3)
    path = elastic_flow(diabetes(), alpha, momentum=0.3, t_max=t_max)
    assert (path.times[-1], path.stop_reason) == (t_max, "t_max")
    assert_allclose(path(np.inf), whole(t_max), rtol=1e-12)
    assert path.events == tuple(event for event in whole.events if event.time < t_max)


def test_t_max_at_a_knot_repeats_no_time():
    knots = elastic_flow(diabetes(), 0.5).times
    assert_array_equal(elastic_flow(diabetes(), 0.5, t_max=knots[3]).times, knots[:4])


@every_alpha
def test_max_explained(alpha):
    path = elastic_flow(diabetes(), alpha, max_explained=0.4)
    assert path.stop_reason == "max_explained"
    assert path.loss(np.inf) / path.loss(0) == pytest.approx(0.6, rel=1e-10)
    assert elastic_flow(diabetes(), alpha, max_explained=0.9).stop_reason == "converged"


@pytest.mark.parametrize(("alpha", "limit", "size"), [(0.0, 7, 0), (0.5, 7, 7), (1.0, 3, 3)])
def test_max_features(alpha, limit, size):
    path = elastic_flow(diabetes(), alpha, max_features=limit)
    assert (np.count_nonzero(path(np.inf)), path.stop_reason) == (size, "max_features")
    assert np.count_nonzero(elastic_flow(diabetes(), alpha)(path.times[-1] + 1e-6)) > limit


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("alpha", -0.1),
        ("alpha", 1.5),
        ("alpha", np.nan),
        ("alpha", "0.5"),
        ("momentum", 1.0),
        ("method", "euler"),
        ("t_max", -1),
        ("tol", 0),
        ("taylor_order", -1),
        ("magnus_order", 3),
        ("max_features", 2.5),
        ("max_explained", 99),
        ("max_steps", 0),
        ("problem", np.eye(2)),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        elastic_flow(**{"problem": diabetes(), "alpha": 0.5, name: value})


@pytest.mark.parametrize("t", [-1.0, np.nan, [[1.0]], "soon"])
def test_a_bad_time_is_refused(t):
    with pytest.raises(ValueError, match="t must"):
        elastic_flow(diabetes(), 0.5)(t)
