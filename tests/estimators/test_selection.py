"""Choosing α and t, and the options that shape the model."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import sparse
from sklearn import metrics
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import (
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from threadpoolctl import threadpool_info, threadpool_limits

import egflow
from egflow import ElasticGradientRegressor, ElasticGradientRegressorCV, losses
from egflow.estimators import EmptyModelWarning, EndOfPathWarning
from tests.estimators.data import FAMILIES, assert_close, chosen, fit, fixed, make_data, output

METRICS = {
    "squared": metrics.mean_squared_error,
    "poisson": metrics.mean_poisson_deviance,
    "logistic": metrics.log_loss,
    "multinomial": metrics.log_loss,
}


def assert_curves_match_single_fits(family, X, y, cv, groups=None, **options):
    curves = fit(chosen(family, cv=cv, **options), X, y, groups=groups).cv_curves_
    for k, (train, test) in enumerate(cv.split(X, y, groups)):
        single = fixed(family, alpha=0.8, t=curves.times[1, 30, k], **options)
        expected = METRICS[family](y[test], output(single.fit(X[train], y[train]), X[test]))
        assert curves.losses[1, 30, k] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("family", METRICS)
def test_each_fold_is_a_fit_to_its_training_rows_alone(family):
    assert_curves_match_single_fits(
        family, *make_data(family), KFold(3, shuffle=True, random_state=0)
    )


@pytest.mark.parametrize("shape", [(24, 5), (24, 300)])
@pytest.mark.parametrize(
    "cv",
    [
        LeaveOneOut(),
        TimeSeriesSplit(3),
        ShuffleSplit(2, test_size=0.3, train_size=0.5, random_state=0),
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_any_splitter(cv, shape):
    empty = isinstance(cv, RepeatedKFold) and shape[1] == 300  # 12 rows teach nothing
    with pytest.warns(EmptyModelWarning) if empty else nullcontext():
        assert_curves_match_single_fits("squared", *make_data("squared", *shape), cv)


def test_groups_and_the_flow():
    X, y = make_data()
    assert_curves_match_single_fits(
        "squared", X, y, GroupKFold(3), np.arange(90) // 7, solver="flow"
    )


def test_an_outlier_in_one_fold_does_not_blur_the_others():
    X, y = make_data()
    X[0, 0] = 1e12
    with (
        pytest.warns(UserWarning, match="A cell of 1e"),
        pytest.warns(EmptyModelWarning, match="validates better"),
    ):
        assert_curves_match_single_fits("squared", X, y, KFold(3))


def test_an_integer_means_consecutive_folds():
    X, y = make_data(n=92)
    expected = fit(chosen("squared", cv=KFold(5)), X, y).cv_curves_.losses
    assert np.array_equal(fit(chosen("squared", cv=5), X, y).cv_curves_.losses, expected)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_chosen_alpha_and_t_give_the_model_again(family):
    X, y = make_data(family)
    model = fit(chosen(family), X, y)
    assert_close(fixed(family, alpha=model.alpha_, t=model.t_).fit(X, y).coef_, model.coef_)
    assert_close(model.path_(model.t_), np.squeeze(model.coef_), 1e-12)


@pytest.mark.parametrize("solver", ["descent", "flow"])
def test_t_is_carried_by_the_level_of_the_gradient(solver):
    X, y = make_data(p=20)
    model = ElasticGradientRegressorCV(solver=solver).fit(X, y)
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    level = np.abs(Z.T @ (y - model.predict(X))).max() / np.abs(Z.T @ (y - y.mean())).max()
    assert level == pytest.approx(model.level_, rel=0.05)


def test_little_noise_still_gives_a_small_model():
    """Here the stretch of t in which noise is fitted is shorter than t's spread over folds."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100, 50))
    y = X[:, :3] @ [3.0, -2.0, 1.0] + 0.01 * rng.standard_normal(100)
    model = ElasticGradientRegressorCV(rule="1se").fit(X, y)
    assert np.count_nonzero(model.coef_) < 15
    assert_close(model.coef_[:3], [3.0, -2.0, 1.0], 0.005)


def test_the_best_alpha_goes_on_while_its_loss_is_falling():
    X, y = make_data()
    assert ElasticGradientRegressorCV().fit(X, y).cv_curves_.levels[-1] == pytest.approx(1e-3)
    with pytest.warns(EndOfPathWarning, match="still falling"):
        exact = ElasticGradientRegressorCV().fit(X, X[:, 0] - X[:, 1])
    curves = exact.cv_curves_
    assert exact.level_ == curves.levels[-1] == 1e-5
    assert list(curves.alphas[curves.mean[:, -1] < curves.mean[:, 99]]) == [exact.alpha_]
    assert_close(exact.coef_, [1, -1, 0, 0, 0, 0], 1e-4)


def test_the_two_rules():
    X, y = make_data(p=30)
    best, cautious = (ElasticGradientRegressorCV(rule=rule).fit(X, y) for rule in ("min", "1se"))
    curves = best.cv_curves_
    a, k = curves.choose("min")
    assert best.cv_loss_ == pytest.approx(curves.losses.mean(axis=2).min())
    assert best.cv_loss_se_ == pytest.approx(curves.losses[a, k].std(ddof=1) / np.sqrt(5))
    assert best.cv_score_ == pytest.approx(1 - best.cv_loss_ / curves.losses[0, 0].mean())
    first = np.flatnonzero(curves.mean[a] <= best.cv_loss_ + best.cv_loss_se_)[0]
    assert (cautious.alpha_, cautious.level_) == (best.alpha_, curves.levels[first])
    assert np.count_nonzero(cautious.coef_) < np.count_nonzero(best.coef_)


@pytest.mark.parametrize("family", METRICS)
def test_a_validation_set(family):
    X, y = make_data(family, n=145)
    weights = np.arange(55) % 3
    model = fit(
        chosen(family), X[:90], y[:90], X_val=X[90:], y_val=y[90:], sample_weight_val=weights
    )
    expected = METRICS[family](y[90:], output(model, X[90:]), sample_weight=weights)
    assert model.cv_loss_ == pytest.approx(expected)
    assert model.cv_loss_se_ > 0


@pytest.mark.parametrize("family", ["squared", "poisson"])
def test_offsets_reach_the_validation_rows(family):
    X, y = make_data(family, n=120)
    offset = np.linspace(-1, 1, 120)
    split = fit(chosen(family, cv=[(np.arange(90), np.arange(90, 120))]), X, y, offset=offset)
    held = fit(
        chosen(family),
        X[:90],
        y[:90],
        offset=offset[:90],
        X_val=X[90:],
        y_val=y[90:],
        offset_val=offset[90:],
    )
    expected = METRICS[family](y[90:], held.predict(X[90:], offset=offset[90:]))
    assert held.cv_loss_ == pytest.approx(expected)
    assert split.cv_loss_ == pytest.approx(expected)


def test_a_faulty_validation_set_is_refused():
    X, y = make_data("logistic")
    for family, arguments, message in [
        ("squared", {"X_val": X}, "both X_val and y_val"),
        ("squared", {"X_val": X[:, 1:], "y_val": y}, "5 features"),
        ("squared", {"X_val": X, "y_val": y, "offset": y}, "offset_val"),
        (
            "squared",
            {"X_val": X, "y_val": y, "sample_weight_val": 0 * y},
            "all the validation rows",
        ),
        ("logistic", {"X_val": X, "y_val": y + 1}, "class 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            chosen(family).fit(X, y, **arguments)


def test_a_best_point_at_the_end_warns():
    X, y = make_data(p=30)
    with pytest.warns(EndOfPathWarning, match="unpenalised fit") as caught:
        ElasticGradientRegressorCV().fit(X, X[:, 0] - X[:, 1])
    assert caught[0].filename == __file__
    with pytest.warns(EndOfPathWarning, match="max_features"):
        ElasticGradientRegressorCV(max_features=1).fit(X, y)
    model = ElasticGradientRegressorCV().fit(X, y)  # any warning is an error here
    assert model.t_ < model.path_.times[-1]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("p", [6, 600])
def test_included_variables_are_fitted_in_full_all_along(p, form):
    X, y = make_data(n=40, p=p)
    model = ElasticGradientRegressor(0.8, always_include=[1, 4], t=0.3).fit(form(X), y)
    path, kept = model.path_, X[:, [1, 4]]
    assert_close(path.coefs[0, [1, 4]], LinearRegression().fit(kept, y).coef_)
    assert np.count_nonzero(path.coefs[0]) == 2 < np.count_nonzero(model.coef_)
    residuals = y - path.coefs @ X.T - path.intercepts[:, None]
    columns = sm.add_constant(kept / kept.std(axis=0))
    assert np.abs(residuals @ columns).max() / len(y) < 1e-5 * y.std()


def test_included_variables_in_a_classifier_by_name_or_mask():
    X, y = make_data("multinomial")
    frame = pd.DataFrame(X, columns=list("abcdef"))
    model = fixed("multinomial", always_include=["f", "b"], t=0.0).fit(frame, y)
    expected = LogisticRegression(C=np.inf, tol=1e-10, max_iter=1000).fit(X[:, [1, 5]], y)
    assert_close(model.predict_proba(frame), expected.predict_proba(X[:, [1, 5]]), 1e-5)
    masked = fixed("multinomial", always_include=frame.columns.isin(["b", "f"]), t=0.0)
    assert_close(masked.fit(X, y).coef_, model.coef_)


@pytest.mark.parametrize("family", ["squared", "poisson"])
def test_a_column_that_the_included_ones_explain_stays_out(family):
    X, y = make_data(family, p=3)
    wider = np.column_stack([X, X[:, 0] - 2 * X[:, 1]])
    for included in ([0, 1], [0, 1, 2], [0, 1, 2, 3]):
        with pytest.warns(EmptyModelWarning) if len(included) == 3 else nullcontext():
            model = fixed(family, alpha=0.0, always_include=included).fit(wider, y)
        assert_close(model.predict(wider), fixed(family).fit(X, y).predict(X), 1e-6)
        assert 3 in included or abs(model.coef_[3]) < 1e-6 * abs(model.coef_[0])


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("limit", [1, 2, 4])
def test_max_features_counts_the_included_variables(family, limit):
    X, y = make_data(family, p=12)
    model = fixed(family, alpha=0.9, max_features=limit, always_include=[-1]).fit(X, y)
    used = np.atleast_2d(model.coef_).any(axis=0)
    assert used[-1]
    assert limit - 1 <= used.sum() <= limit
    assert model.stop_reason_ == "max_features"


@pytest.mark.parametrize("family", ["squared", "logistic"])
def test_the_refit_is_the_unpenalised_fit_of_the_chosen_variables(family):
    X, y = make_data(family, p=12)
    options = {"alphas": [0.9], "rule": "1se", "always_include": [7]}
    used = np.ravel(fit(chosen(family, **options), X, y).coef_) != 0
    model = fit(chosen(family, unpenalized_refit=True, **options), X, y)
    kind = sm.families.Gaussian() if family == "squared" else sm.families.Binomial()
    expected = sm.GLM(y, sm.add_constant(X[:, used]), kind).fit().params
    assert 1 < used.sum() < 12
    assert not np.ravel(model.coef_)[~used].any()
    assert_close(np.append(model.intercept_, np.ravel(model.coef_)[used]), expected)


def test_the_flow_solver_is_the_flow_of_the_standardised_data():
    X, y = make_data()
    flow = egflow.elastic_flow(egflow.LeastSquares.standardized(X, y / y.std()), 0.7)
    exact, default = (
        ElasticGradientRegressor(0.7, t=0.4, solver=s).fit(X, y) for s in ("flow", "descent")
    )
    assert_close(exact.coef_ * X.std(axis=0) / y.std(), flow(0.4))
    assert_close(default.coef_ * X.std(axis=0) / y.std(), flow(0.4), 0.05)


@pytest.mark.parametrize(
    ("family", "shape"), [("squared", (4000, 60)), ("squared", (30, 400)), ("logistic", (90, 6))]
)
def test_threads_give_the_very_same_result(family, shape):
    X, y = make_data(family, *shape)
    one, three = (fit(chosen(family, n_jobs=n_jobs), X, y) for n_jobs in (1, 3))
    assert np.array_equal(one.cv_curves_.losses, three.cv_curves_.losses)
    assert np.array_equal(one.coef_, three.coef_)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_fits_give_blas_its_threads_back():
    """The fit that began first ends first, and its thread lives on."""

    def set_limit(n_threads):  # in a thread that ends, and so keeps no control over BLAS
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, n_threads, user_api="blas").result()

    def search(progress):
        ElasticGradientRegressorCV([0.5]).fit(*make_data(p=30), progress=progress)

    second_began, first_ended, seen, futures = threading.Event(), threading.Event(), [], []

    def during_first(done, total):
        if done == 1:
            futures.append(pool.submit(search, during_second))
            assert second_began.wait(300)

    def during_second(done, total):
        second_began.set()
        assert first_ended.wait(300)
        seen.append(blas_threads())

    original = max(blas_threads())
    set_limit(2)
    try:
        before = blas_threads()
        with ThreadPoolExecutor(1) as pool:
            search(during_first)
            first_ended.set()
            futures[0].result()
        assert (seen[0], blas_threads()) == ({1}, before)
    finally:
        set_limit(original)


def test_threads_hold_blas_to_one_thread_and_then_let_go():
    seen = {}

    class Watched(losses.Squared):
        def value(self, y, prediction):
            if (thread := threading.current_thread().name) not in seen:
                seen[thread] = blas_threads()
            return super().value(y, prediction)

    with threadpool_limits(2, user_api="blas"):
        before = blas_threads()
        with pytest.warns(EndOfPathWarning, match="still falling"):
            ElasticGradientRegressorCV([0.3, 0.8], cv=2, tol=0.1, loss=Watched(), n_jobs=2).fit(
                *make_data()
            )
        assert blas_threads() == before
    assert len(seen) == 3
    assert all(counts == {1} for counts in seen.values())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_progress_counts_the_paths_and_can_interrupt(n_jobs):
    calls = []
    fit(chosen("squared", n_jobs=n_jobs), *make_data(), progress=lambda *call: calls.append(call))
    assert calls == [(done, 10) for done in [1, 2, 3, 4, 5, 6, 10]]

    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        chosen("squared", n_jobs=n_jobs).fit(*make_data(), progress=interrupt)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("egflow")]
