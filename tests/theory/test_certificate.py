import json
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.linalg import expm

from egflow import LeastSquares, elastic_descent, elastic_flow
from egflow.theory import certify
from tests.support import block_problem, diabetes
from tests.theory.stand_ins import OneSegment


@pytest.fixture(scope="module")
def path():
    return elastic_flow(diabetes(), 0.5)


class Altered(SimpleNamespace):
    """A path with some of its parts replaced."""

    def __init__(self, path, **changes):
        names = ("problem", "times", "alpha", "momentum", "events", "sets", "velocity")
        parts = {name: getattr(path, name) for name in names}
        super().__init__(**(parts | {"position": path} | changes))

    def __call__(self, t):
        return self.position(t)


def without_knot(path, dropped):
    """Solve the flow's equations again, but carry the sets on through one knot."""
    problem, alpha = path.problem, path.alpha
    knots, p = np.delete(path.times, dropped), problem.n_features
    states, generators = [np.r_[np.zeros(p), 1.0]], []
    for start, end in pairwise(knots):
        r = -path.gradient(start + 1e-6)
        (free, coupled, _), m, s = path.sets(start), np.argmax(np.abs(r)), np.sign(r)
        K = s[coupled, None] * problem.cov[coupled] - alpha * s[m] * problem.cov[m]
        full_velocity = np.c_[-(1 - alpha) * problem.cov, alpha * s + (1 - alpha) * problem.xy]
        generator = np.zeros((p + 1, p + 1))
        generator[free] = full_velocity[free]
        generator[coupled] = -np.linalg.solve(K[:, coupled], K[:, free] @ full_velocity[free])
        generators.append(generator)
        states.append(expm(generator * (end - start)) @ states[-1])

    def derivative(times, order):
        index = np.minimum(np.searchsorted(knots, times, "right"), len(generators)) - 1
        G, z = np.array(generators)[index], np.array(states)[index, :, None]
        z = expm(G * (times - knots[index])[:, None, None]) @ z
        return (G @ z if order else z)[:, :p, 0]

    return Altered(
        path,
        times=knots,
        events=[event for event in path.events if event.time in knots],
        position=lambda times: derivative(times, 0),
        velocity=lambda times: derivative(times, 1),
    )


@pytest.mark.parametrize("alpha", [0, 1e-6, 0.5, 1 - 1e-6, 1])
@pytest.mark.parametrize("shape", [(100, 50), (20, 50)])
def test_flows_pass(shape, alpha):
    problem = block_problem(*shape)
    certificate = certify(problem, elastic_flow(problem, alpha, momentum=0.3))
    assert certificate.worst < 1e-9, certificate
    assert certificate.residual < 2e-8


@pytest.mark.parametrize("scale", [0, 1e-8, 1e8])
def test_units_and_empty_paths_pass(scale):
    problem = LeastSquares.from_moments(diabetes().cov, scale * diabetes().xy)
    assert certify(problem, elastic_flow(problem, 0.5)).passed


def test_the_rounding_floor_is_what_lets_the_very_end_pass():
    problem = diabetes()
    deep = elastic_flow(problem, 0.5, tol=1e-13)
    assert certify(problem, deep).passed
    assert not certify(problem, deep, resolution=0).passed


def test_an_approximate_path_passes_at_its_own_resolution():
    problem = diabetes()
    magnus = elastic_flow(problem, 0.5, method="magnus")
    assert certify(problem, magnus, resolution=1e-6).passed


def test_a_path_with_any_event_removed_is_rejected(path):
    assert certify(path.problem, without_knot(path, [])).worst < 1e-9
    for knot in range(1, len(path.times) - 1):
        violations = certify(path.problem, without_knot(path, knot)).violations
        del violations["events"]  # the motion alone must give it away
        assert max(violations.values()) > 1e-4, knot


def test_an_event_missing_from_the_record_is_noticed(path):
    for index, event in enumerate(path.events):
        record = path.events[:index] + path.events[index + 1 :]
        assert certify(path.problem, Altered(path, events=record)).condition == "events"
        if event.before != event.after:
            times = path.times[path.times != event.time]
            assert not certify(path.problem, Altered(path, events=record, times=times)).passed


@pytest.mark.parametrize(
    ("condition", "change"),
    [
        ("inactive", lambda path: {"alpha": 0.51}),
        ("free", lambda path: {"alpha": 0.49}),
        ("clock", lambda path: {"momentum": 0.01}),
        ("weights", lambda path: {"velocity": lambda t: 1.01 * path.velocity(t)}),
        ("motion", lambda path: {"position": lambda t: path(t) + 0.1 * (t[:, None] > 7)}),
        ("motion", lambda path: {"position": lambda t: path(t) + 1e-9}),
        ("motion", lambda path: {"velocity": lambda t: np.nan * path(t)}),
    ],
)
def test_each_condition_can_fail(path, condition, change):
    certificate = certify(path.problem, Altered(path, **change(path)))
    assert certificate.violations[condition] > 1e-3
    assert str(certificate).startswith("FAILED")


@pytest.mark.parametrize("floor", [0, 0.04])
@pytest.mark.parametrize(
    ("weights", "condition", "measure", "size"),
    [
        ([1, 0.8, 0], "free", "speed", 0.5),
        ([1, 0, 0], "free", "gradient", 2),
        ([1, 1, 0.2], "inactive", "standstill", 0.11),
        ([1, 1, 1], "inactive", "gradient", 0.6),
        ([1, 1.2, 0], "weights", "speed", 0.5),
        ([1, 1, -0.2], "weights", "speed", 0.11),
        ([0.9, 1, 0], "clock", "speed", 0.325),
    ],
)
def test_the_size_of_a_violation_by_hand(weights, condition, measure, size, floor):
    """The full speeds are 3.25, 2.5 and 0.55, and the threshold is 1."""
    path = OneSegment(np.eye(3), [4, -3, 0.4], 0.25, np.diag(weights), end=1e-8)
    max_speed = 3.25 + 0.75 * floor
    expected = {
        "speed": (size - 0.75 * floor) / max_speed,
        "standstill": size / max_speed,
        "gradient": (size - 2 * floor) / (4 + floor),
    }
    violations = certify(path.problem, path, resolution=floor / 4).violations
    assert violations[condition] == pytest.approx(expected[measure])


@pytest.mark.parametrize("knots", [[0, 0.005, 0.01], [0, 0.003, 0.006, 0.01]])
def test_a_knot_without_an_event_is_noticed(knots):
    path = OneSegment(np.eye(2), [4, 3], 0.25, np.eye(2))
    path.times = np.array(knots)
    certificate = certify(path.problem, path)
    assert (certificate.condition, certificate.time) == ("events", knots[1])
    assert certificate.n_points == 9 * (len(knots) - 1)


def test_a_noisy_velocity_is_rejected_without_endless_refinement(path):
    rng = np.random.default_rng(0)
    noisy = Altered(path, velocity=lambda t: rng.normal(path.velocity(t), 0.1))
    certificate = certify(path.problem, noisy)
    assert certificate.violations["motion"] > 1e-5
    assert certificate.n_points < 100_000


def test_the_flow_of_another_problem_is_rejected(path):
    other = LeastSquares.from_moments(path.problem.cov, 1.001 * path.problem.xy)
    assert not certify(other, path).passed


def test_it_turns_into_json(path):
    assert json.loads(json.dumps(certify(path.problem, path).as_dict()))["passed"] is True


def test_bad_input_is_named(path):
    with pytest.raises(ValueError, match="must be a flow"):
        certify(path.problem, elastic_descent(path.problem, 0.5, 0.1))
    with pytest.raises(ValueError, match="belongs to"):
        certify(block_problem(9, 3), path)
    with pytest.raises(ValueError, match="resolution"):
        certify(path.problem, path, resolution=-1)
