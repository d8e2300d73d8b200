"""Automatic steps where a long implicit step has several solutions, against small fixed steps."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks import _degenerate as families
from benchmarks._small_steps import fit_gap, small_step_descent
from egflow import LeastSquares, elastic_descent
from tests.descent.reference import FORMS, in_form


def gap_to_small_steps(X, y, alpha, problem=None, n_steps=50_000):
    path = elastic_descent(problem or LeastSquares(X, y), alpha)
    assert path.stop_reason == "converged"
    end = path.times[np.argmax(path.largest_gradients < 1e-3 * path.largest_gradients[0])]
    times = np.linspace(0, end, 200)
    return fit_gap(X, path(times), small_step_descent(X, y, alpha, times, n_steps)).max()


def drawn(family, seed):
    return family(np.random.default_rng(seed))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("family", "seed", "alpha"),
    [
        (families.total_of_two, 16, 0.5),
        (families.subtotals, 16, 0.5),
        (families.thermometer, 13, 0.5),
        (families.slopes_by_level, 1, 0.5),
        (families.mirrored_integers, 3, 1 / 3),
        (families.paired_comparisons, 19, 1 / 4),
        (families.thermometer, 47, 0.5),  # a free variable runs 0.1% above the threshold
    ],
)
def test_follows_descent_where_the_switches_are_dependent(family, seed, alpha, form):
    X, y = drawn(family, seed)
    assert gap_to_small_steps(X, y, alpha, in_form(form, X, y)) < 0.015


def test_one_of_two_parts_is_on_at_a_time_while_their_total_leads():
    parts = np.random.default_rng(0).normal(size=(50, 2)) * [1.0, 1.5]
    X = np.c_[parts, parts.sum(axis=1)]
    problem = LeastSquares.from_moments(X.T @ X / 50, [1.0, 1.0, 2.0])
    path = elastic_descent(problem, 0.5)
    times = np.linspace(0, path.times[-1] / 2, 100)
    full_speeds = 0.5 - 0.5 * path.gradient(times)
    weights = path(times[-1]) / (full_speeds.mean(axis=0) * times[-1])
    assert_allclose([weights[0] + weights[1], weights[2]], 1, atol=0.02)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize("totals", [False, True])
def test_finds_the_dependency_among_many_coupled_variables(totals, seed):
    rng = np.random.default_rng(seed)
    if totals:
        parts = rng.normal(size=(2, 200, 25))
        X = np.hstack([*parts, parts.sum(axis=0)])
    else:
        X = np.eye(3)[rng.integers(3, size=(200, 20))].reshape(200, -1)
    y = X @ rng.normal(size=X.shape[1]) + rng.normal(size=200)
    assert gap_to_small_steps(X - X.mean(axis=0), y - y.mean(), 0.5, n_steps=20_000) < 0.01


@pytest.mark.parametrize(
    ("family", "seed"),
    [(families.total_of_two, 14), (families.few_integers, 16), (families.nearly_singular, 4)],
)
def test_an_event_late_in_a_step_does_not_act_from_its_start(family, seed):
    assert gap_to_small_steps(*drawn(family, seed), 0.9) < 0.015


@pytest.mark.parametrize(("family", "seed"), [(families.separate_totals, 6), (families.shares, 15)])
def test_free_variables_keep_the_clock(family, seed):
    assert gap_to_small_steps(*drawn(family, seed), 0.9) < 0.015


@pytest.mark.parametrize("family", families.FAMILIES)
def test_every_family_stays_close_to_descent(family):
    for seed, alpha in enumerate([0.2, 1 / 4, 1 / 3, 0.5, 0.7, 0.9]):
        X, y = drawn(family, 1000 + seed)
        path = elastic_descent(LeastSquares(X, y), alpha, t_max=8.0, tol=1e-3)
        times = np.linspace(0, path.times[-1], 50)
        assert fit_gap(X, path(times), small_step_descent(X, y, alpha, times, 50_000)).max() < 0.02
