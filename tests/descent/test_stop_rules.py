"""Every limit and stop rule, on every loss and kind of step, judged by the problem's own values."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from egflow import GeneralizedLinear, LeastSquares, elastic_descent, losses
from tests.descent.reference import WithoutHessian

N, P = 60, 6
LOSSES = {
    "squared": losses.Squared(),
    "logistic": losses.Logistic(),
    "poisson": losses.Poisson(),
    "huber": losses.Huber(1.0),
    "multinomial": losses.Multinomial(),
    "own": losses.Custom(lambda y, f: np.log(np.cosh(f - y)), lambda y, f: np.tanh(f - y)),
}
PROBLEMS = ["least squares", *LOSSES, "gradient only"]
STEPS = {
    "implicit": {},
    "implicit, bounded": {"lower_bounds": -0.4},
    "explicit": {"flavor": "steepest"},
    "fixed": {"step": 0.01},
    "own rule": {
        "step": 0.01,
        "flavor": lambda g, alpha: np.sign(g) * (abs(g) >= alpha * abs(g).max()),
    },
    "fixed, momentum": {"step": 0.005, "momentum": 0.5},
}
everywhere = pytest.mark.parametrize(
    ("name", "options"),
    [pytest.param(name, STEPS[kind], id=f"{name}, {kind}") for name in PROBLEMS for kind in STEPS],
)


@cache
def make(name, suppressed=False):
    """With `suppressed`, the gradient of a long column grows as the first variable moves."""
    rng = np.random.default_rng(1)
    X = rng.standard_normal((N, P))
    signal = X @ [1.2, -0.9, 0.6, 0.4, -0.2, 0.0]
    if suppressed:
        signal = X[:, 0] + X[:, 1] / 2
        X = np.column_stack([X[:, 0], 8 * X[:, 1] - 4.4 * X[:, 0]])
    y = {
        "logistic": rng.random(N) < special.expit(2 * signal),
        "poisson": rng.poisson(np.exp(signal / 2)),
        "multinomial": np.digitize(signal + rng.standard_normal(N), [-1, 1]),
    }.get(name, signal + 0.5 * rng.standard_normal(N))
    if name == "least squares":
        return LeastSquares(X - X.mean(axis=0), y - y.mean())
    problem = GeneralizedLinear(X, y, LOSSES.get(name, losses.Squared()))
    return WithoutHessian(problem) if name == "gradient only" else problem


@cache
def whole_path(name, **options):
    return elastic_descent(make(name), 0.8, tol=0.05, **options)


def projected_gradients(path, options, times):
    gradients, coefs = path.gradient(times), path(times)
    return np.where((coefs <= options.get("lower_bounds", -np.inf)) & (gradients > 0), 0, gradients)


def assert_is_beginning(path, whole):
    assert_allclose(path.coefs, whole(path.times), atol=1e-9)


@everywhere
def test_tol(name, options):
    path = whole_path(name, **options)
    first, last = np.abs(projected_gradients(path, options, [0, np.inf])).max(axis=1)
    assert path.stop_reason == "converged"
    assert last <= 0.05 * first
    assert_allclose(path.largest_gradients[[0, -1]], [first, last], rtol=1e-3)


@everywhere
def test_t_max(name, options):
    path = elastic_descent(make(name), 0.8, t_max=0.2345, **options)
    assert (path.stop_reason, path.times[-1]) == ("t_max", 0.2345)
    assert_is_beginning(path, whole_path(name, **options))


@everywhere
def test_max_steps(name, options):
    path = elastic_descent(make(name), 0.8, max_steps=7, **options)
    assert (path.stop_reason, path.n_steps, len(path.times)) == ("max_steps", 7, 8)


@everywhere
def test_max_explained(name, options):
    path = elastic_descent(make(name), 0.8, max_explained=0.15, **options)
    before, last = 1 - path.loss(path.times[-2:]) / path.loss(0)
    assert path.stop_reason == "max_explained"
    assert before < 0.15 <= last + 1e-12
    assert "step" in options or last < 0.15 + 1e-7  # a fixed step is not cut
    assert_is_beginning(path, whole_path(name, **options))


@everywhere
def test_max_features(name, options):
    path = elastic_descent(make(name), 0.8, max_features=3, **options)
    sizes = np.abs(projected_gradients(path, options, np.inf)).reshape(-1, P).max(axis=0)
    moved = path.coefs[-1].reshape(-1, P).any(axis=0)
    assert path.stop_reason == "max_features"
    assert moved.sum() <= 3 < (moved | (sizes >= 0.97 * 0.8 * sizes.max())).sum()


@everywhere
def test_stop_on_the_gradient(name, options):
    problem = make(name, suppressed=True)
    path = elastic_descent(problem, 0.95, stop="gradient", **options)
    further = elastic_descent(problem, 0.95, t_max=path.times[-1] + 0.1, stop="gradient", **options)
    assert (path.stop_reason, further.stop_reason) == ("gradient_rose", "t_max")
    norms = np.linalg.norm(projected_gradients(path, options, path.times), axis=1)
    assert (np.diff(norms) <= 0).all()
    later = further.times[further.times >= path.times[-1]]
    later_norms = np.linalg.norm(projected_gradients(further, options, later), axis=1)
    assert (np.diff(np.append(norms[-1], later_norms)) > 0).any()


@everywhere
def test_stop_on_the_loss(name, options):
    path = elastic_descent(make(name), 0.8, tol=1e-5, **options)
    assert path.stop_reason == ("loss_stalled" if "step" in options else "converged")
    values = path.loss(path.times[-40:])
    assert (np.diff(values) <= 1e-10 * path.loss(0)).all()
    if "step" in options:
        further = elastic_descent(
            make(name), 0.8, t_max=path.times[-1] + options["step"], **options
        )
        assert further.loss(np.inf) >= values[-1]


@pytest.mark.parametrize("options", STEPS.values(), ids=STEPS)
@pytest.mark.parametrize("limit", [{"max_explained": 0.15}, {"max_features": 3}], ids=str)
def test_the_squared_loss_ends_where_least_squares_does(limit, options):
    path, expected = (
        elastic_descent(make(name), 0.8, **limit, **options)
        for name in ("squared", "least squares")
    )
    assert path.times[-1] == pytest.approx(expected.times[-1], rel=0.02)
