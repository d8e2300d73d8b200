"""Stopping a search early, against the same search over full paths."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse

from egflow import plot
from egflow.estimators import _search
from egflow.estimators._turning import has_gone_far_enough, next_look
from tests.estimators.data import FAMILIES, assert_close, chosen, fixed, make_data


def both(family, X, y, **options):
    options = {"alphas": (0.3, 0.96), "tol": 0.01} | options
    return (chosen(family, full_paths=full, **options).fit(X, y) for full in (False, True))


def ends(model):
    """For each α, the number of levels through which it was followed."""
    return model.cv_curves_.times.sum(axis=2).argmax(axis=1) + 1


def assert_a_beginning_of(short, full):
    assert short.cv_curves_.losses.shape == full.cv_curves_.losses.shape
    for a, end in enumerate(ends(short)):
        losses = short.cv_curves_.losses[a]
        np.testing.assert_allclose(losses[:end], full.cv_curves_.losses[a, :end], rtol=1e-4)
        assert (losses[end:] == losses[end - 1]).all()
    assert (short.alpha_, short.level_, short.relax_) == (full.alpha_, full.level_, full.relax_)
    assert_close(short.coef_, full.coef_)


@pytest.mark.parametrize("family", FAMILIES)
def test_wide_data_stop_early_with_the_same_model(family):
    X, y = make_data(family, n=60, p=260 if family == "squared" else 80)
    short, full = both(family, X, y)
    assert (ends(short) < ends(full)).all()
    assert_a_beginning_of(short, full)
    assert short.t_ < short.path_.times[-1] < full.path_.times[-1]
    assert_close(fixed(family, alpha=short.alpha_, t=short.t_).fit(X, y).coef_, short.coef_)


@pytest.mark.parametrize("options", [{"relax": True}, {"rule": "1se"}, {"step": 0.005}], ids=str)
def test_other_searches_stop_early_too(options):
    X, y = make_data(n=60, p=300)
    short, full = both("squared", sparse.csr_array(X), y, **options)
    assert ends(short).sum() < ends(full).sum()
    assert_a_beginning_of(short, full)


@pytest.mark.parametrize("options", [{"scoring": "r2"}, {"max_features": 70}], ids=str)
def test_scorers_and_limits_get_full_paths(options):
    short, full = both("squared", *make_data(n=60, p=260), **options)
    assert np.array_equal(short.cv_curves_.losses, full.cv_curves_.losses)


def test_a_second_dip_is_waited_for_while_much_is_left_to_fit():
    """y is the difference of two columns so alike that the noise is fitted before it."""
    rng = np.random.default_rng(0)
    X, hidden = rng.standard_normal((100, 24)), rng.standard_normal(100)
    X[:, 1] = X[:, 0] + 0.05 * hidden
    model = chosen("huber", cv=10, tol=1e-3).fit(X, hidden + 0.3 * rng.standard_normal(100))
    early = model.cv_curves_.mean[:, :25]
    assert (early[:, -1] > 1.05 * early.min(axis=1)).all()
    assert model.cv_score_ > 0.7


@pytest.mark.parametrize(
    ("last", "training_share", "stops"),
    [
        (0.6, 0.2, True),
        (0.6, 0.4, False),
        (0.51, 0.2, False),
        (0.51, 0.005, True),
        (0.49, 0, False),
    ],
)
def test_a_flat_curve_stops_only_once_the_fit_is_saturated(last, training_share, stops):
    losses = np.append(np.linspace(1, 0.5, 10), np.linspace(0.5, last, 10))
    assert has_gone_far_enough(7 * losses, lambda: training_share) is stops


@pytest.mark.parametrize("best", range(14, 22))
def test_the_looks_end_soon_after_the_turn(best):
    losses = 1 + ((np.arange(60) - best) / 40) ** 2  # 3% up after 7 levels
    n_levels = 16
    while not has_gone_far_enough(losses[:n_levels], lambda: 0.3):
        n_levels = next_look(losses[:n_levels])
    assert 7 <= n_levels - 1 - best <= 9


@pytest.mark.filterwarnings("ignore::egflow.estimators.EmptyModelWarning")
def test_many_sparse_columns_stop_early_however_few_their_entries():
    rng = np.random.default_rng(0)
    X = sparse.random_array((100, 4000), density=0.02, random_state=rng)
    short, full = both("squared", X, rng.standard_normal(100), alphas=[0.5])
    assert ends(short) < ends(full)


@pytest.mark.parametrize("one_fold_at_a_time", [False, True])
@pytest.mark.parametrize("alphas", [[1.0], [0.2, 0.5, 0.8, 0.9, 1.0]], ids=len)
def test_neither_threads_nor_lack_of_memory_change_the_model(
    alphas, one_fold_at_a_time, monkeypatch
):
    if one_fold_at_a_time:
        monkeypatch.setattr(_search, "_NUMBERS_IN_STEP", 1)
    X, y = make_data(n=60, p=260)
    short, full = both("squared", X, y, alphas=alphas, tol=1e-5)
    threaded = chosen("squared", alphas=alphas, tol=1e-5, n_jobs=2).fit(X, y)
    assert ends(short).sum() < ends(full).sum()
    assert_a_beginning_of(short, full)
    assert np.array_equal(threaded.cv_curves_.losses, short.cv_curves_.losses)
    assert np.array_equal(threaded.path_.coefs, short.path_.coefs)


def test_later_folds_overrule_a_first_that_turned_too_soon(monkeypatch):
    monkeypatch.setattr(_search, "_NUMBERS_IN_STEP", 1)
    rng = np.random.default_rng(0)
    X = rng.standard_normal((240, 260))
    y = X @ 0.8 ** np.arange(260)
    y[:3] *= -0.01  # the first fold validates on these alone
    rest = np.arange(3, 240)
    cv = [(rest, np.arange(3)), *((np.setdiff1d(rest, rest[k::2]), rest[k::2]) for k in (0, 1))]
    short, full = both("squared", X, y, cv=cv)
    assert short.level_ < 0.05
    assert_a_beginning_of(short, full)


def test_the_plot_shows_only_what_was_followed():
    model = chosen("squared", alphas=(0.5, 1.0), relax=True, tol=1e-5).fit(*make_data(n=60, p=260))
    ax = plot.validation_curves(model, ax=Figure().subplots())
    lowest = model.cv_curves_.levels[ends(model).max() - 1]
    assert ax.get_xlim()[1] == lowest > 0.01
    assert min(np.min(line.get_xdata()) for line in ax.lines) == lowest
    assert ax.collections[0].get_paths()[0].vertices[:, 0].min() >= lowest
