"""Bounds, against SciPy's constrained fits and a projected Algorithm 1 in plain NumPy."""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import lsq_linear, minimize, nnls

from egflow import GeneralizedLinear, LeastSquares, PathWarning, elastic_descent, losses
from egflow.descent import FLAVORS
from tests.descent.reference import FORMS, in_form, projected_descent, projected_gradient

pytestmark = pytest.mark.filterwarnings("error")

ALPHAS = (0, 0.1, 0.5, 0.9, 0.999, 0.99995, 1)
DESIGNS = ("plain", "common", "walk", "low rank", "dependent", "scaled")
BOXES = ("positive", "even", "mixed", "tight", "any size")
LOSSES = ("logistic", "poisson", "huber", "multinomial")


def data(rng, n, p, design="common"):
    X = rng.normal(size=(n, p))
    if design == "common":
        X += rng.normal(size=(n, 1))
    elif design == "walk":
        X = X.cumsum(axis=1)
    elif design == "low rank":
        X = 0.02 * X + rng.normal(size=(n, 3)) @ rng.normal(size=(3, p))
    elif design == "dependent":
        X[:, 1], X[:, 2], X[:, 3] = X[:, 0], -X[:, 0], X[:, 4] + X[:, 5]
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    if design == "scaled":
        X *= 10 ** rng.uniform(-1, 1, p)
    y = X @ rng.normal(size=p) + rng.normal(size=n)
    return X, (y - y.mean()) / y.std()


def box(rng, p, kind):
    below, above = {
        "positive": np.outer([0, np.inf], np.ones(p)),
        "even": np.full((2, p), 0.1037),
        "mixed": rng.choice([0, 0.0213, 0.307, np.inf], (2, p)),
        "tight": 1e-3 * rng.random((2, p)),
        "any size": 10 ** rng.uniform(-20, 1, (2, p)),
    }[kind]
    return -below, above


def bounded(problem, alpha, lower, upper, **options):
    """A path that has been seen to keep its bounds, at its knots and just before them."""
    path = elastic_descent(problem, alpha, lower_bounds=lower, upper_bounds=upper, **options)
    coefs = path(np.append(path.times, np.nextafter(path.times, 0)))
    assert (lower <= coefs).all()
    assert (coefs <= upper).all()
    return path


def best_fit(X, y, lower, upper):
    if not lower.any() and np.isinf(upper).all():
        with suppress(RuntimeError):  # SciPy 1.13 cycles on dependent columns
            return X @ nnls(X, y, maxiter=10**4)[0]
    free = upper - lower > 1e-12
    X, limits = X[:, free], (lower[free], upper[free])
    return X @ lsq_linear(X, y, limits, method="bvls", tol=1e-14, max_iter=10**4).x


def general_problem(rng, name, form=np.asarray):
    X, signal = data(rng, 80, 6)
    noisy = signal + rng.normal(size=80)
    y, loss = {
        "logistic": (noisy > 0, losses.Logistic()),
        "poisson": (rng.poisson(np.exp(signal / 2)), losses.Poisson()),
        "huber": (noisy, losses.Huber(1.0)),
        "multinomial": (np.digitize(noisy, [-0.6, 0.6]), losses.Multinomial()),
    }[name]
    return GeneralizedLinear(form(X), y, loss)


@pytest.mark.parametrize("kind", BOXES)
@pytest.mark.parametrize("design", DESIGNS)
def test_the_path_ends_at_the_constrained_fit(design, kind):
    rng = np.random.default_rng([DESIGNS.index(design), BOXES.index(kind)])
    for (n, p), form in zip([(50, 12), (25, 25), (15, 50)], rng.permutation(FORMS), strict=True):
        (X, y), (lower, upper) = data(rng, n, p, design), box(rng, p, kind)
        problem, best = in_form(form, X, y), best_fit(X, y, lower, upper)
        for alpha in ALPHAS:
            path = bounded(problem, alpha, lower, upper, tol=1e-10)
            assert path.stop_reason == "converged"
            assert_allclose(X @ path.coefs[-1], best, atol=1e-5)
            tops = np.abs(projected_gradient(problem, path.coefs, lower, upper)).max(axis=1)
            assert_allclose(path.largest_gradients, tops, atol=1e-10)


@pytest.mark.parametrize("kind", BOXES[:4])
@pytest.mark.parametrize("alpha", [0, 0.5, 0.9, 1])
def test_automatic_steps_follow_short_projected_steps(alpha, kind):
    rng = np.random.default_rng(BOXES.index(kind))
    (X, y), (lower, upper) = data(rng, 30, 8), box(rng, 8, kind)
    problem = LeastSquares(X, y)
    path = bounded(problem, alpha, lower, upper, tol=0.02)
    times = np.linspace(0, path.times[-1], 3001)
    fits = projected_descent(problem, alpha, times[1], 3000, lower, upper) @ X.T
    gaps = np.linalg.norm(path(times) @ X.T - fits, axis=1)
    assert gaps.max() < 0.02 * np.linalg.norm(fits, axis=1).max()


@pytest.mark.parametrize("kind", BOXES[:4])
def test_automatic_steps_follow_short_steps_just_below_one(kind):
    """Steps must resolve the band between threshold and top, and so many are too slow in NumPy."""
    rng = np.random.default_rng(BOXES.index(kind))
    (X, y), (lower, upper) = data(rng, 30, 8), box(rng, 8, kind)
    problem = LeastSquares(X, y)
    path = bounded(problem, 0.99995, lower, upper, tol=0.02)
    end, limits = path.times[-1], {"lower_bounds": lower, "upper_bounds": upper}
    times = np.linspace(0, end, 300)
    fits = elastic_descent(problem, 0.99995, end / 1e6, t_max=end, **limits)(times) @ X.T
    gaps = np.linalg.norm(path(times) @ X.T - fits, axis=1)
    assert gaps.max() < 0.02 * np.linalg.norm(fits, axis=1).max()


@pytest.mark.parametrize("flavor", FLAVORS)
@pytest.mark.parametrize("momentum", [0, 0.6])
def test_fixed_steps_are_the_projected_iteration(flavor, momentum):
    rng = np.random.default_rng(1)
    (X, y), (lower, upper) = data(rng, 30, 8), box(rng, 8, "mixed")
    step = 1e-4 if flavor == "stagewise" else 0.004
    options = {"step": step, "momentum": momentum, "flavor": flavor, "t_max": 80 * step}
    general = GeneralizedLinear(X, y, losses.Squared())
    for problem in [general, *(in_form(form, X, y) for form in FORMS)]:
        expected = projected_descent(problem, 0.4, step, 80, lower, upper, momentum, flavor)
        assert ((expected[-1] != 0) & ((expected[-1] == lower) | (expected[-1] == upper))).any()
        assert_allclose(bounded(problem, 0.4, lower, upper, **options).coefs, expected, atol=1e-9)


@pytest.mark.parametrize("flavor", FLAVORS[1:])
@pytest.mark.parametrize("kind", BOXES)
def test_automatic_steps_of_the_other_flavors_reach_the_fit(flavor, kind):
    rng = np.random.default_rng(2)
    (X, y), (lower, upper) = data(rng, 30, 8), box(rng, 8, kind)
    for alpha in (0, 0.5, 1):
        path = bounded(LeastSquares(X, y), alpha, lower, upper, flavor=flavor)
        assert path.stop_reason == "converged"
        assert_allclose(X @ path.coefs[-1], best_fit(X, y, lower, upper), atol=1e-6)


@pytest.mark.parametrize("kind", BOXES)
@pytest.mark.parametrize("name", LOSSES)
def test_other_losses_end_at_the_constrained_fit(name, kind):
    rng = np.random.default_rng([LOSSES.index(name), BOXES.index(kind)])
    problem = general_problem(rng, name, sparse.csr_array if kind == "mixed" else np.asarray)
    lower, upper = box(rng, problem.n_features, kind)
    best = minimize(
        problem.loss,
        np.zeros(problem.n_features),
        jac=problem.gradient,
        method="L-BFGS-B",
        bounds=np.column_stack([lower, upper]),
        options={"ftol": 1e-15, "gtol": 1e-10},
    )
    for alpha in (0, 0.5, 1):
        path = bounded(problem, alpha, lower, upper)
        assert path.stop_reason == "converged"
        assert problem.loss(path.coefs[-1]) == pytest.approx(best.fun, abs=1e-8)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
def test_another_loss_follows_short_projected_steps(alpha):
    rng = np.random.default_rng(3)
    X, signal = data(rng, 60, 6)
    y, (lower, upper) = signal + rng.normal(size=60) > 0, box(rng, 6, "even")
    problem = GeneralizedLinear(X, y, losses.Logistic(), intercept=False)
    path = bounded(problem, alpha, 3 * lower, 3 * upper, tol=0.05)
    times = np.linspace(0, path.times[-1], 1001)
    fits = projected_descent(problem, alpha, times[1], 1000, 3 * lower, 3 * upper) @ X.T
    gaps = np.linalg.norm(path(times) @ X.T - fits, axis=1)
    assert gaps.max() < 0.02 * np.linalg.norm(fits, axis=1).max()


def test_no_time_is_lost_when_leaders_arrive_in_turn():
    """Each moves alone until it arrives, at the speed α + (1−α)·neg_grad, so the time is known."""
    neg_grads, upper = 4 * 0.6 ** np.arange(12), np.append(1.0, np.full(11, 2e-4))
    path = bounded(LeastSquares.from_moments(np.eye(12), neg_grads), 0.9, 0, upper)
    exact = -np.log1p(-0.1 * upper / (0.9 + 0.1 * neg_grads)) / 0.1
    first_arrives = path.times[np.argmax(path.coefs[:, 0] == 1)]
    assert path.times[-1] - first_arrives == pytest.approx(exact[1:].sum(), rel=0.02)


def test_a_held_variable_does_not_set_the_threshold():
    problem = LeastSquares.from_moments(np.eye(2), [-10.0, 1.0])
    path = bounded(problem, 0.9, 0, np.inf, step=0.1, max_steps=1)
    assert_allclose(path.coefs[-1], [0, 0.1])
    assert_allclose(path.largest_gradients, [1, 0.9])


@pytest.mark.parametrize("alpha", ALPHAS)
def test_a_variable_leaves_its_bound_when_its_gradient_turns(alpha):
    cov = np.array([[1, 0.6, 0.6], [0.6, 1, 0], [0.6, 0, 1]])
    problem = LeastSquares.from_moments(cov, cov @ [-0.1, 1, 1])
    first = bounded(problem, alpha, -np.inf, [0.05, np.inf, np.inf]).coefs[:, 0]
    assert first.max() == 0.05
    assert first[-1] == pytest.approx(-0.1, abs=1e-6)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_copies_share_equally_as_far_as_their_bounds_allow(alpha):
    x = np.array([1.0, -1.0])
    problem = LeastSquares(np.column_stack([x, x, -x, x, x]), x)
    path = bounded(problem, alpha, [0, 0, -0.2, 0, -1], [0.1, np.inf, 0, 5, 0])
    assert_allclose(path.coefs[-1], [0.1, 0.35, -0.2, 0.35, 0], atol=1e-7)


@pytest.mark.parametrize("step", ["auto", 0.01])
@pytest.mark.parametrize("flavor", ["standard", "steepest"])
def test_a_start_at_which_nothing_may_move_is_the_whole_path(step, flavor):
    X, y = np.array([[-1.0, -2], [1, 1], [2, 0]]), np.array([0.0, 1, 1])
    for problem in (LeastSquares(X, y), GeneralizedLinear(X, y, losses.Logistic())):
        for lower in (0, -np.inf):
            path = bounded(problem, 0.5, lower, 0, step=step, flavor=flavor)
            assert (path.stop_reason, len(path.times)) == ("converged", 1)


@pytest.mark.parametrize(
    ("upper", "reason"),
    [(np.inf, "separable"), ([np.inf, 0.5], "separable"), ([30, 30], "converged")],
)
def test_classes_are_separable_only_in_a_direction_without_bound(upper, reason):
    X = np.array([[-2.0, -1], [-1, 0.5], [1, -0.5], [2, 1]])
    problem = GeneralizedLinear(X, X[:, 0] > 0, losses.Logistic())
    assert bounded(problem, 0.5, 0, upper).stop_reason == reason


@pytest.mark.parametrize("step", ["auto", 0.001])
def test_the_gradient_of_a_held_variable_may_rise(step):
    X = np.linalg.cholesky([[1, 0.9], [0.9, 1]]).T * np.sqrt(2)
    y = X @ [3.0, -3.2]
    general = GeneralizedLinear(X, y, losses.Squared(), intercept=False)
    for problem in (LeastSquares(X, y), general):
        path = bounded(problem, 0.5, 0, np.inf, step=step, stop="gradient", tol=0.05)
        assert path.stop_reason == "converged"


def test_the_step_that_a_warning_names_is_safe_within_the_bounds():
    problem = LeastSquares.from_moments(np.eye(2), [-10.0, 0.01])
    with pytest.warns(PathWarning, match=r"Use step=0\.0[01]"):
        bounded(problem, 0.5, 0, np.inf, step=1.0)


def test_bounds_that_are_never_reached_leave_the_path_alone():
    X, y = data(np.random.default_rng(4), 30, 8)
    problem = LeastSquares(X, y)
    for alpha in ALPHAS:
        free = elastic_descent(problem, alpha)
        assert_array_equal(bounded(problem, alpha, -np.inf, np.inf).coefs, free.coefs)
        far = bounded(problem, alpha, -100, 100)
        assert_allclose(far(free.times), free.coefs, atol=0.02 * np.abs(free.coefs).max())


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"lower_bounds": 0.1}, "lower_bounds must be at most 0"),
        ({"upper_bounds": [1, -2]}, "upper_bounds must be at least 0.* -2 at index 1"),
        ({"lower_bounds": np.inf}, "at most 0"),
        ({"lower_bounds": [0, 0, 0]}, r"shape \(3,\), but there are 2 coefficients"),
        ({"upper_bounds": [1, np.nan]}, "NaN"),
        ({"upper_bounds": [1, None]}, "for no bound, use inf"),
        ({"upper_bounds": "1"}, "must be a number"),
        ({"upper_bounds": True}, "must be a number"),
    ],
)
def test_bad_bounds_are_refused(bounds, message):
    with pytest.raises(ValueError, match=message):
        elastic_descent(LeastSquares(np.eye(2), [1.0, 2.0]), 0.5, **bounds)
