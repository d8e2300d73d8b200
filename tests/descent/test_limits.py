import numpy as np
import pytest

from egflow import LeastSquares, PathWarning, elastic_descent, elastic_flow
from egflow.descent import _state
from tests.support import diabetes


@pytest.mark.parametrize("step", ["auto", 0.002])
@pytest.mark.parametrize(("alpha", "limit"), [(0.8, 2), (0.8, 4), (0.8, 5), (1, 2), (1, 4), (1, 7)])
def test_max_features_stops_where_the_flow_does(step, alpha, limit):
    # Not (0.8, 7): there an eighth variable comes within 0.4% of the threshold and turns back.
    path = elastic_descent(diabetes(), alpha, step, max_features=limit)
    flow = elastic_flow(diabetes(), alpha, max_features=limit)
    assert (path.stop_reason, len(path.moved)) == ("max_features", limit)
    assert path.times[-1] == pytest.approx(flow.times[-1], rel=0.03)


@pytest.mark.parametrize("step", ["auto", 0.01])
def test_max_features_below_the_first_model_gives_the_empty_path(step):
    path = elastic_descent(diabetes(), 0.1, step, max_features=2)
    assert (path.stop_reason, path.times.tolist()) == ("max_features", [0])


@pytest.mark.parametrize(("step", "overshoot"), [("auto", 1e-10), (0.01, 0.01)])
def test_max_explained(step, overshoot):
    path = elastic_descent(diabetes(), 0.5, step, max_explained=0.4)
    explained = 1 - path.loss(path.times[-2:]) / path.loss(0)
    assert path.stop_reason == "max_explained"
    assert explained[0] < 0.4 <= explained[1] < 0.4 + overshoot


@pytest.mark.parametrize("step", ["auto", 0.01])
@pytest.mark.parametrize("t_max", [0, 1e-9, 0.07, 2.5])
def test_t_max_is_the_last_knot(step, t_max):
    path = elastic_descent(diabetes(), 0.5, step, t_max=t_max)
    assert (path.stop_reason, path.times[-1]) == ("t_max", t_max)
    assert (np.diff(path.times) > 1e-12).all()


@pytest.mark.parametrize("step", ["auto", 0.01])
def test_max_steps_warns_only_if_it_was_not_asked_for(step, monkeypatch):
    path = elastic_descent(diabetes(), 0.5, step, max_steps=7)
    assert (path.stop_reason, path.n_steps) == ("max_steps", 7)
    monkeypatch.setattr(_state, "DEFAULT_MAX_STEPS", 9)
    with pytest.warns(PathWarning, match="after 9 steps"):
        elastic_descent(diabetes(), 0.5, step)


def test_automatic_steps_can_stop_when_the_gradient_rises():
    problem = LeastSquares.from_moments([[1, -2], [-2, 5]], [1, 0.6])
    path = elastic_descent(problem, 0.9, stop="gradient")
    assert path.stop_reason == "gradient_rose"
    assert elastic_descent(problem, 0.9).stop_reason == "converged"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("problem", np.eye(2)),
        ("alpha", -0.1),
        ("alpha", 1.5),
        ("alpha", np.nan),
        ("step", 0),
        ("step", np.inf),
        ("step", "fast"),
        ("step", None),
        ("momentum", 1),
        ("flavor", "vanilla"),
        ("t_max", -1),
        ("tol", 0),
        ("stop", "never"),
        ("max_features", 0),
        ("max_features", 2.5),
        ("max_explained", 90),
        ("max_steps", 0),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        elastic_descent(**{"problem": diabetes(), "alpha": 0.5, name: value})
