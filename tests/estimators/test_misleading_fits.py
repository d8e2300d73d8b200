"""Data on which a fit could look fine and be wrong: each is fitted rightly, or reported."""

from contextlib import nullcontext

import numpy as np
import pytest
import sklearn
import statsmodels.api as sm
from scipy import optimize, sparse
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, StratifiedGroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.utils.class_weight import compute_sample_weight

from egflow import GeneralizedLinear, losses
from egflow.estimators import EmptyModelWarning, EndOfPathWarning, FoldWarning
from egflow.estimators._data import Rows
from egflow.estimators._huber_scale import residual_deviation
from egflow.problem import objective_of
from tests.estimators.data import FAMILIES, assert_close, chosen, fit, fixed, make_data, output

each_form = pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])


def jitter(n, dtype=np.float64):
    return np.where(np.arange(n) % 7 < 3, dtype(0.3), np.nextafter(dtype(0.3), dtype(1)))


@each_form
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("family", FAMILIES)
def test_a_column_that_is_constant_up_to_rounding_gets_zero(family, dtype, form):
    X, y = make_data(family)
    X, model = X.astype(dtype), fixed(family, alpha=0.0, t=0.3)
    coefs = model.fit(form(np.column_stack([X, jitter(90, dtype)])), y).coef_
    assert not coefs[..., -1].any()
    assert_close(coefs, model.fit(form(np.column_stack([X, np.ones(90)])), y).coef_)


@pytest.mark.parametrize("family", ["squared", "poisson"])
def test_a_column_that_is_rounding_in_one_training_fold(family):
    X, y = make_data(family)
    noisy, exact = jitter(90), np.full(90, 0.3)
    noisy[0] = exact[0] = 1.0
    found, right = (fit(chosen(family), np.column_stack([X, c]), y) for c in (noisy, exact))
    assert_close(found.cv_curves_.losses, right.cv_curves_.losses)


@each_form
@pytest.mark.parametrize(("offset", "unit"), [(1.7e9, 1e-3), (1.7e18, 1e6), (0.0, 1e-30)])
def test_timestamps_and_tiny_units_keep_their_coefficient(offset, unit, form):
    z = np.random.default_rng(0).standard_normal((50, 1))
    model = fixed("squared").fit(form(offset + unit * z), 2 * z[:, 0])
    assert model.coef_[0] * unit == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("family", ["squared", "huber", "poisson"])
def test_a_target_that_is_constant_up_to_rounding(family, dtype):
    with pytest.warns(EmptyModelWarning, match="y is constant"):
        assert not fixed(family).fit(make_data()[0], jitter(90, dtype)).coef_.any()


@each_form
@pytest.mark.parametrize("family", ["squared", "logistic"])
def test_an_empty_model_says_why(family, form, recwarn):
    y = [0, 1, 0, 1]
    fixed(family, t=0).fit(form(np.eye(4)), y)
    assert not recwarn
    with pytest.warns(EmptyModelWarning, match="every column of X is constant"):
        fixed(family).fit(form(np.ones((4, 2))), y)
    with pytest.warns(EmptyModelWarning, match="no column .* is correlated"):
        fixed(family).fit(form([[0.0], [0.0], [1.0], [1.0]]), y)


@pytest.mark.parametrize(
    ("family", "splitter"), [("squared", GroupKFold(3)), ("logistic", StratifiedGroupKFold(3))]
)
def test_groups_stay_together(family, splitter):
    X, y = make_data(family)
    groups = np.array(list("abcdefghij") * 9)
    right = fit(chosen(family, cv=list(splitter.split(X, y, groups))), X, y).cv_loss_
    assert fit(chosen(family), X, y, groups=groups).cv_loss_ == right
    with sklearn.config_context(enable_metadata_routing=True):
        model = chosen(family, cv=splitter).set_fit_request(sample_weight=True)
        make_pipeline(model).fit(X, y, groups=groups, sample_weight=np.full(90, 2.0))
    assert model.cv_loss_ == pytest.approx(right)


def test_groups_that_cannot_be_used_are_reported():
    X, y = make_data()
    groups = np.arange(90) % 10
    with pytest.warns(FoldWarning, match="cv ignores groups"):
        fit(chosen("squared", cv=list(KFold(3).split(X))), X, y, groups=groups)
    with pytest.warns(FoldWarning, match="groups is ignored"):
        fit(chosen("squared"), X, y, groups=groups, X_val=X, y_val=y)
    with pytest.raises(ValueError, match="2 groups cannot fill"):
        chosen("squared").fit(X, y, groups=groups % 2)


@pytest.mark.parametrize("family", ["logistic", "multinomial", "poisson"])
def test_an_included_indicator_that_separates_in_a_fold(family):
    X, y = make_data(family)
    y[[0, 89]] = [0, 2] if family == "poisson" else [0, 1]
    rare = np.isin(np.arange(90), [0, 89])
    cv = PredefinedSplit(np.arange(90) % 3)
    # With three classes, the indicator's two rows lack one even in all the data.
    in_all = (
        pytest.warns(EndOfPathWarning, match="always_include alone")
        if family == "multinomial"
        else nullcontext()
    )
    with pytest.warns(FoldWarning, match="always_include"), in_all:
        model = fit(chosen(family, cv=cv, always_include=[6]), np.column_stack([X, rare]), y)
    without = fit(chosen(family, cv=PredefinedSplit(cv.test_fold[~rare])), X[~rare], y[~rare])
    assert model.cv_loss_ == pytest.approx(without.cv_loss_, rel=0.1)
    assert_close(model.coef_[..., :6], without.coef_, 0.25)


@pytest.mark.parametrize("family", ["logistic", "poisson"])
@pytest.mark.parametrize("by_weight", [False, True])
def test_a_fold_with_nothing_to_learn_is_left_out(family, by_weight):
    X, y = make_data(family)
    kept = (np.arange(90) < 30) | (y == 0)
    y, weights = (y, kept * 1.0) if by_weight else (y * kept, None)
    splits = list(KFold(3).split(X))
    with pytest.warns(FoldWarning, match="Left out fold 0"):
        model = fit(chosen(family, cv=splits), X, y, weights)
    assert model.cv_loss_ == fit(chosen(family, cv=splits[1:]), X, y, weights).cv_loss_
    with pytest.raises(ValueError, match="every fold"):
        chosen(family, cv=splits[:1]).fit(X, y, weights)


def test_rows_of_a_class_that_training_lacks_are_left_out():
    X, y = make_data("logistic")
    y[:3] = 2
    with pytest.warns(FoldWarning, match="3 of the validation rows in fold 0 .* class"):
        assert fit(chosen("multinomial", cv=KFold(3)), X, y).cv_loss_ < np.log(2)


@pytest.mark.parametrize("noise", [0.01, 1.0])
def test_huber_agrees_with_statsmodels(noise):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 3))
    y = X @ [10, -5, 3] + noise * rng.standard_normal(200) + 30 * (np.arange(200) < 20)
    model, right = fixed("huber").fit(X, y), sm.RLM(y, sm.add_constant(X)).fit()
    assert model.loss_.delta == pytest.approx(1.345 * right.scale, rel=0.05)
    np.testing.assert_allclose([model.intercept_, *model.coef_], right.params, atol=0.02 * noise)
    best = fit(chosen("huber"), X, y)
    assert_close(fixed("huber", alpha=best.alpha_, t=best.t_).fit(X, y).coef_, best.coef_, 1e-3)


@each_form
@pytest.mark.parametrize("shape", [(60, 25), (60, 59), (80, 500)])
@pytest.mark.parametrize("size", [0.0, 10.0])
def test_the_residual_deviation_is_that_of_the_noise(shape, size, form):
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    y = size * X[:, :3] @ [1, -0.7, 0.5] + 0.1 * rng.standard_normal(len(X))
    y[:4] += 1e4
    deviation = residual_deviation(Rows(form(X), y))
    assert 0.06 < deviation < 0.2
    twice = Rows(form(X.repeat(2, axis=0)), y.repeat(2))
    assert residual_deviation(twice) == pytest.approx(deviation)


@each_form
@pytest.mark.parametrize("family", ["logistic", "multinomial", "poisson"])
def test_partial_separation_is_reported(family, form):
    X, y = make_data(family)
    assert fixed(family, tol=1e-3).fit(form(X), y).stop_reason_ == "converged"
    wider = form(np.column_stack([X, (y == 0) & (np.cumsum(y == 0) <= 3)]))
    with pytest.warns(EndOfPathWarning, match="separable, wholly or in part"):
        assert fixed(family, tol=1e-3).fit(wider, y).stop_reason_ == "separable"
    with pytest.warns(EndOfPathWarning, match="separable by always_include"):
        fixed(family, t=0.1, always_include=[6]).fit(wider, y)


def test_separation_is_found_where_a_linear_programme_finds_it():
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(60):
        X = np.round(rng.standard_normal((16, 3)))
        y = (X[:, 0] + 0.5 * rng.logistic(size=16) > 0) * 1.0
        margins = (2 * y - 1)[:, None] * sm.add_constant(X)
        best = optimize.linprog(-margins.sum(axis=0), -margins, np.zeros(16), bounds=(-1, 1))
        verdicts.append(best.fun < -1e-6)
        objective = objective_of(GeneralizedLinear(X, y, losses.Logistic()))
        assert objective.recedes(np.arange(3)) == verdicts[-1]
    assert 10 < sum(verdicts) < 50


@pytest.mark.parametrize("make", [fixed, chosen])
@pytest.mark.parametrize("family", ["squared", "multinomial"])
def test_select_from_model_and_a_scalar_weight(family, make):
    X, y = make_data(family)
    model = make(family, max_features=5, **({"alpha": 0.9} if make is fixed else {}))
    with pytest.warns(EndOfPathWarning, match="max_features") if make is chosen else nullcontext():
        selector = SelectFromModel(model).fit(X, y, sample_weight=2.0)
        coefs = model.fit(X, y).coef_
    assert_close(selector.estimator_.coef_, coefs)
    assert np.array_equal(selector.get_support(), np.atleast_2d(coefs).any(axis=0))


@pytest.mark.parametrize("class_weight", ["balanced", {0: 3.0}])
@pytest.mark.parametrize("family", ["logistic", "multinomial"])
def test_class_weight_is_that_of_scikit_learn(family, class_weight):
    X, y = make_data(family)
    counts = np.random.default_rng(0).integers(1, 4, 90)
    right = LogisticRegression(C=1e12, class_weight=class_weight, solver="newton-cg", tol=1e-10)
    right.fit(X.repeat(counts, axis=0), y.repeat(counts))
    model = fixed(family, class_weight=class_weight).fit(X, y, counts)
    assert_close(output(model, X), output(right, X), 1e-5)


def test_validation_rows_get_the_class_weights_of_training():
    X, y = make_data("logistic")
    model = chosen("logistic", class_weight="balanced")
    model.fit(X[:60], y[:60], X_val=X[60:], y_val=y[60:])
    weights = compute_sample_weight("balanced", y[:60])[[list(y).index(k) for k in y[60:]]]
    right = log_loss(y[60:], output(model, X[60:]), sample_weight=weights)
    assert model.cv_loss_ == pytest.approx(right, rel=1e-4)


@pytest.mark.parametrize("class_weight", ["equal", {7: 1.0}, {0: -1.0}, {0: np.nan}])
def test_a_bad_class_weight_is_named(class_weight):
    with pytest.raises(ValueError, match="class_weight"):
        fixed("logistic", class_weight=class_weight).fit(*make_data("logistic"))


@pytest.mark.parametrize("make", [fixed, chosen])
def test_a_forgotten_offset_is_reported(make):
    X, y = make_data("poisson")
    model = fit(make("poisson"), X, y, offset=np.linspace(2, 3, 90))
    with pytest.warns(UserWarning, match="fitted with an offset"):
        forgotten = model.predict(X)
    with pytest.warns(UserWarning, match="fitted with an offset"):
        model.score(X, y)
    np.testing.assert_array_equal(forgotten, model.predict(X, offset=np.zeros(90)))
    assert fit(model, X, y).predict(X).sum() == pytest.approx(y.sum(), rel=1e-4)


@pytest.mark.parametrize("make", [fixed, chosen])
@pytest.mark.parametrize("last", [0, np.inf])
def test_a_model_with_all_that_may_enter_is_not_called_empty(make, last):
    model = make("squared", penalty_factors=[0, 0, last]).fit(*make_data(p=3))
    assert np.count_nonzero(model.coef_) == 2 + (last == 0)


@pytest.mark.parametrize("make", [fixed, chosen])
def test_the_warning_of_no_selection_allows_for_included_variables(make):
    X, y = make_data(p=2)
    X[:, 1] = X[:, 0]
    with pytest.warns(EmptyModelWarning, match="No variable beyond those always included"):
        make("squared", always_include=[0]).fit(X, y)
