"""Stopping a search early, against the same search over full paths."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import sparse
from sklearn.model_selection import KFold

from egflow import plot
from egflow.estimators import EmptyModelWarning, _cv
from tests.estimators.data import FAMILIES, assert_close, chosen, fit, fixed, make_data

WIDE = 260  # columns; least squares on narrower data always gets full paths


def both(family, X, y, **options):
    options = {"alphas": (0.3, 0.96), "tol": 0.01} | options
    return (fit(chosen(family, full_paths=full, **options), X, y) for full in (False, True))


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
    X, y = make_data(family, n=60, p=WIDE if family == "squared" else 80)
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


@pytest.mark.parametrize("options", [{"scoring": "r2"}, {"max_features": 250}], ids=str)
def test_scorers_and_limits_get_full_paths(options):
    short, full = both("squared", *make_data(n=60, p=WIDE), **options)
    assert np.array_equal(short.cv_curves_.losses, full.cv_curves_.losses)


def test_a_second_dip_is_waited_for_while_much_is_left_to_fit():
    """y is the difference of two columns so alike that the noise is fitted before it."""
    rng = np.random.default_rng(0)
    X, hidden = rng.standard_normal((100, 24)), rng.standard_normal(100)
    X[:, 1] = X[:, 0] + 0.05 * hidden
    model = fit(chosen("huber", cv=10, tol=1e-3), X, hidden + 0.3 * rng.standard_normal(100))
    early = model.cv_curves_.mean[:, :25]
    assert (early[:, -1] > 1.05 * early.min(axis=1)).all()
    assert model.cv_score_ > 0.7


@pytest.mark.parametrize("seed", range(2))
def test_a_search_stops_at_the_first_stage_that_overfits(seed):
    X, y = make_data(n=60, p=WIDE, seed=seed)
    short, full = both("squared", X, y, alphas=[0.96], cv=KFold(3), tol=1e-3)
    losses, times = full.cv_curves_.mean[0], full.cv_curves_.times[0, :, -1]

    def overfits(n_levels):
        last_fold = fixed("squared", alpha=0.96, t=times[n_levels - 1]).fit(X[:40], y[:40])
        last, best = losses[n_levels - 1], losses[:n_levels].argmin()
        ratio = (1 - last_fold.score(X[:40], y[:40])) / (last / losses[0])
        return n_levels - best > 6 and ratio <= (0.5 if last >= 1.03 * losses[best] else 0.02)

    assert ends(short) == next(filter(overfits, range(16, 100, 8)))


def test_many_sparse_columns_stop_early_however_few_their_entries():
    rng = np.random.default_rng(0)
    X = sparse.random_array((100, 4000), density=0.02, random_state=rng)
    with pytest.warns(EmptyModelWarning):
        short, full = both("squared", X, rng.standard_normal(100), alphas=[0.5])
    assert ends(short) < ends(full)


@pytest.mark.parametrize("alphas", [[1.0], [0.2, 0.5, 0.8, 0.9, 1.0]], ids=len)
def test_threads_do_not_change_the_model(alphas):
    X, y = make_data(n=60, p=WIDE)
    short, full = both("squared", X, y, alphas=alphas, tol=1e-5)
    threaded = fit(chosen("squared", alphas=alphas, tol=1e-5, n_jobs=2), X, y)
    assert ends(short).sum() < ends(full).sum()
    assert_a_beginning_of(short, full)
    assert np.array_equal(threaded.cv_curves_.losses, short.cv_curves_.losses)
    assert np.array_equal(threaded.path_.coefs, short.path_.coefs)


def test_folds_that_do_not_fit_in_memory_together_get_full_paths(monkeypatch):
    monkeypatch.setattr(_cv, "_MAX_NUMBERS", 1)
    short, full = both("squared", *make_data(n=60, p=WIDE))
    assert np.array_equal(short.cv_curves_.losses, full.cv_curves_.losses)


def test_the_plot_shows_only_what_was_followed():
    model = fit(
        chosen("squared", alphas=(0.5, 1.0), relax=True, tol=1e-5), *make_data(n=60, p=WIDE)
    )
    ax = plot.validation_curves(model, ax=Figure().subplots())
    lowest = model.cv_curves_.levels[ends(model).max() - 1]
    assert ax.get_xlim()[1] == lowest > 0.01
    assert min(np.min(line.get_xdata()) for line in ax.lines) == lowest
    assert ax.collections[0].get_paths()[0].vertices[:, 0].min() >= lowest


def test_a_rise_that_a_few_rows_carry_does_not_stop_the_search():
    """The largest counts are predicted worse for two decades of levels, and then far better."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(200, 10))
    y = rng.poisson(np.exp(X[:, :3] @ [5, 3, -2]))
    short, full = both("poisson", X, y, alphas=[0.9], tol=1e-5)
    losses = full.cv_curves_.mean[0]
    assert losses[47] > 1.05 * losses[:47].min() > 100 * full.cv_loss_
    assert_a_beginning_of(short, full)
