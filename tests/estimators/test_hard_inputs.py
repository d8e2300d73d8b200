"""Inputs on which path solvers are known to fail, each with its right answer."""

import numpy as np
import pytest
from scipy import linalg, sparse
from sklearn.datasets import load_diabetes
from sklearn.exceptions import DataConversionWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import PredefinedSplit

from egflow import ElasticGradientClassifier, ElasticGradientRegressor, ElasticGradientRegressorCV
from egflow.estimators import EmptyModelWarning, EndOfPathWarning, FoldWarning
from egflow.problem import Covariance
from tests.estimators.data import FAMILIES, assert_close, chosen, fit, fixed, make_data, output
from tests.support import shared_data

each_family = pytest.mark.parametrize("family", FAMILIES)
each_family_and_form = pytest.mark.parametrize(
    ("family", "form"),
    [(family, np.asarray) for family in FAMILIES]
    + [(family, sparse.csr_array) for family in ("squared", "logistic")],
)
each_solver = pytest.mark.parametrize("solver", ["descent", "flow"])


@each_solver
@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_tied_variables_move_together(alpha, solver):
    X, truth = linalg.hadamard(8)[:, 1:5], np.array([1, 1, 0.5, -0.5])
    model = ElasticGradientRegressor(alpha, solver=solver).fit(X, X @ truth)
    coefs = model.path_.coefs
    assert_close(coefs[:, [0, 2]], coefs[:, [1, 3]] * [1, -1])
    assert_close(model.coef_, truth)
    assert (np.diff(model.path_.times) > 0).all()


@each_solver
def test_dependent_columns_end_at_least_squares(solver):
    X, y = load_diabetes(return_X_y=True)
    wider = np.column_stack([X, X[:, 2], -X[:, 6], X[:, 0] + X[:, 3]])
    model = ElasticGradientRegressor(solver=solver).fit(wider, y)
    assert_close(model.predict(wider), LinearRegression().fit(X, y).predict(X), 1e-6)
    assert_close(model.coef_[[10, 11]], model.coef_[[2, 6]] * [1, -1], 1e-6)


@each_family
def test_copies_share_equally(family):
    X, y = make_data(family)
    coefs = fit(chosen(family), np.column_stack([X, X[:, 0]]), y).coef_
    assert_close(coefs[..., -1], coefs[..., 0])


@each_family_and_form
def test_constant_columns_get_zero(family, form):
    X, y = make_data(family)
    constants = np.tile([1.0, 0.0, 0.1], (len(y), 1))
    model = fit(chosen(family, alphas=[0.0, 0.8]), form(np.hstack([X, constants])), y)
    assert not model.path_.coefs[..., -3:].any()
    assert_close(model.coef_[..., :-3], fit(chosen(family, alphas=[0.0, 0.8]), form(X), y).coef_)


@each_family
def test_an_indicator_that_a_training_fold_lacks_has_no_effect_there(family):
    X, y = make_data(family)
    folds, rare = PredefinedSplit(np.arange(len(y)) % 3), np.arange(len(y)) == 0
    with_it = fit(chosen(family, cv=folds, alphas=[0.0]), np.column_stack([X, 1e6 * rare]), y)
    without = fit(chosen(family, cv=folds, alphas=[0.0]), X, y)
    assert np.isfinite(with_it.cv_curves_.losses).all()
    assert_close(with_it.cv_curves_.losses[..., 0], without.cv_curves_.losses[..., 0], 1e-2)


@pytest.mark.parametrize("family", ["squared", "huber", "poisson"])
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_of_y(family, unit):
    X, y = make_data(family)
    model, expected = fit(chosen(family), X, unit * y), fit(chosen(family), X, y)
    assert_close(model.predict(X), unit * expected.predict(X))
    assert model.t_ == pytest.approx(expected.t_)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
@pytest.mark.parametrize("alpha", [0.5, 1.0])
def test_units_of_y_in_the_flow(alpha, unit):
    X, y = make_data()
    model = ElasticGradientRegressor(alpha, t=0.6, solver="flow")
    assert_close(model.fit(X, unit * y).coef_ / unit, model.fit(X, y).coef_)


@each_family
def test_units_of_x(family):
    X, y = make_data(family)
    units = np.array([1e-8, 1e8, -1, 3, 1e-3, 1e5])
    assert_close(fit(chosen(family), X * units, y).coef_ * units, fit(chosen(family), X, y).coef_)


@each_family_and_form
def test_a_large_offset_changes_nothing(family, form):
    X, y = make_data(family)
    X[:, 0] = np.round(X[:, 0] / X[:, 0].std() * 2**10) / 2**10  # so that adding 1e9 is exact
    shifted = X + np.array([1e9, 0, 0, 0, 0, 0])
    model, expected = fit(chosen(family), form(shifted), y), fit(chosen(family), form(X), y)
    assert_close(model.coef_, expected.coef_, 1e-9)
    assert_close(output(model, shifted), output(expected, X), 1e-6)


@pytest.mark.parametrize("family", ["squared", "huber"])
def test_a_large_offset_in_y_changes_nothing(family):
    X, y = make_data(family)
    y = np.round(y * 2**10) / 2**10
    assert_close(fixed(family).fit(X, y + 1e9).coef_, fixed(family).fit(X, y).coef_)


@each_solver
def test_wide_data_is_interpolated(solver):
    X, y = make_data(n=20, p=50)
    assert_close(ElasticGradientRegressor(solver=solver).fit(X, y).predict(X), y, 1e-6)


def test_riboflavin_needs_no_square_matrix_and_no_step_size(monkeypatch):
    X, y = shared_data("riboflavin")
    monkeypatch.delattr(Covariance, "dense")
    model = ElasticGradientRegressor(0.1, tol=1e-6, always_include=[0]).fit(X, y)
    assert model.stop_reason_ == "converged"
    assert_close(model.predict(X), y, 1e-4)


@pytest.mark.parametrize("family", ["squared", "logistic"])
@pytest.mark.parametrize("always_include", [None, [0]])
def test_sparse_input_too_large_to_be_dense(family, always_include):
    """Dense, X would take 320 GB, and so would Σ."""
    n = 200_000
    rng = np.random.default_rng(0)
    rows, columns = rng.integers(n, size=(2, 2000))
    signal = rng.random((n, 2)) < 0.3
    rest = sparse.csr_array((np.ones(2000), (rows, columns)), shape=(n, n))
    X = sparse.hstack([sparse.csr_array(signal * 1.0), rest], format="csr")
    y = (rng.random(n) < 0.2 + 0.5 * signal[:, 1]).astype(int)
    model = fixed(family, t=0.01, always_include=always_include).fit(X, y)
    assert list(np.flatnonzero(model.coef_)) == [*(always_include or []), 1]


@pytest.mark.parametrize("family", ["squared", "huber", "poisson"])
@pytest.mark.parametrize("make", [fixed, chosen])
def test_a_constant_target_gives_the_constant(family, make):
    X, _ = make_data()
    with pytest.warns(EmptyModelWarning, match="y is constant"):
        model = make(family).fit(X, np.full(len(X), 0.7))
    assert not model.coef_.any()
    assert_close(model.predict(X), 0.7, 1e-9)


@each_solver
def test_nothing_to_fit(solver):
    model = ElasticGradientRegressor(solver=solver)
    columns = linalg.hadamard(8) * 0.1
    with pytest.warns(EmptyModelWarning, match="no column"):
        assert not model.fit(columns[:, 1:4], columns[:, 5] + 0.3).coef_.any()
    assert (model.t_, model.stop_reason_) == (0, "converged")
    with pytest.warns(EmptyModelWarning, match="y is constant"):
        assert model.fit([[1.0, 2.0]], [3.0]).predict([[5.0, 6.0]]) == [3.0]
    assert_close(model.fit([[1.0], [2.0], [4.0]], [3.0, 5.0, 9.0]).coef_, [2.0])
    with pytest.raises(ValueError, match="n_samples=1"):
        ElasticGradientRegressorCV(solver=solver).fit([[1.0, 2.0]], [3.0])


def test_counts_that_are_all_zero():
    X, _ = make_data()
    with pytest.warns(EmptyModelWarning, match="y is constant"):
        model = fixed("poisson").fit(X, np.zeros(len(X)))
    assert not model.coef_.any()
    assert model.predict(X).max() < 1e-9


def test_one_class_is_refused():
    with pytest.raises(ValueError, match="only one class"):
        ElasticGradientClassifier().fit([[0], [1]], [1, 1])
    with pytest.raises(ValueError, match="only one class"):
        ElasticGradientClassifier().fit([[0], [1]], [0, 1], sample_weight=[0, 1])


@pytest.mark.parametrize("family", ["logistic", "multinomial"])
def test_a_class_that_a_training_fold_lacks(family):
    X, y = make_data(family)
    y = np.where(y == y.max(), 0, y)
    y[0] = y.max() + 1
    with pytest.warns(FoldWarning, match="Left out .*fold 0"):
        model = fit(chosen(family, cv=PredefinedSplit(np.arange(len(y)) % 3)), X, y)
    assert np.ptp(model.cv_curves_.losses[..., 0]) < 0.5  # that fold does not sway the choice
    assert np.isfinite(model.coef_).all()


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


@pytest.mark.parametrize(
    ("family", "shape"), [("squared", (60, 6)), ("squared", (12, 300)), ("poisson", (60, 6))]
)
@pytest.mark.parametrize(
    "form",
    [
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.int16),
        np.asfortranarray,
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        read_only,
        lambda a: a.tolist(),
    ],
    ids=["float32", "integer", "fortran", "strided", "read-only", "list"],
)
def test_array_forms_give_the_float64_result(family, shape, form):
    X, y = map(np.round, make_data(family, *shape))
    given = form(X), form(y)
    assert_close(fit(chosen(family), *given).coef_, fit(chosen(family), X, y).coef_, 1e-9)
    assert np.array_equal(given[0], X)
    assert np.array_equal(given[1], y)


def test_y_as_one_column():
    X, y = make_data()
    with pytest.warns(DataConversionWarning, match="column-vector"):
        assert_close(fixed("squared").fit(X, y[:, None]).coef_, fixed("squared").fit(X, y).coef_)


@pytest.mark.parametrize(
    ("family", "form"),
    [
        ("squared", sparse.csr_array),
        ("squared", sparse.csc_matrix),
        ("huber", sparse.coo_array),
        ("logistic", sparse.csr_matrix),
        ("multinomial", sparse.csc_array),
    ],
)
def test_sparse_input_gives_the_dense_result(family, form):
    X, y = make_data(family)
    X[np.abs(X) < 0.5 * X.std(axis=0)] = 0
    given = form(X)
    assert_close(
        output(fit(chosen(family), given, y), given), output(fit(chosen(family), X, y), X), 1e-4
    )
    assert np.array_equal(given.toarray(), X)


@each_family
def test_integer_weights_repeat_rows(family):
    X, y = make_data(family)
    weights, folds = np.random.default_rng(1).integers(0, 4, len(y)), np.arange(len(y)) % 3
    X[weights == 0] *= 1e6
    model = fit(chosen(family, cv=PredefinedSplit(folds)), X, y, weights)
    repeated = chosen(family, cv=PredefinedSplit(folds.repeat(weights)))
    fit(repeated, X.repeat(weights, axis=0), y.repeat(weights))
    assert_close(model.coef_, repeated.coef_)
    assert_close(model.cv_curves_.mean, repeated.cv_curves_.mean)
    assert_close(model.cv_curves_.standard_error, repeated.cv_curves_.standard_error, 1e-6)


@pytest.mark.parametrize("alpha", [0.0, 0.5, 1.0])
@pytest.mark.parametrize("labels", [[0, 0, 1, 1], [0, 1, 1, 2]])
def test_separable_classes(alpha, labels):
    X = [[-2.0], [-1.0], [1.0], [2.0]]
    with pytest.warns(EndOfPathWarning, match="separable"):
        model = ElasticGradientClassifier(alpha).fit(X, labels)
    assert model.stop_reason_ == "separable"
    assert np.isfinite(model.coef_).all()
    assert list(model.predict(X)) == labels


@pytest.mark.parametrize("family", ["squared", "poisson"])
def test_a_target_whose_variance_underflows_is_refused(family):
    X, y = make_data(family)
    with pytest.raises(ValueError, match="y is too small"):
        fixed(family).fit(X, y * 1e-200)


def test_an_included_variable_that_separates_the_classes_alone():
    X, _ = make_data()
    with (
        pytest.warns(EndOfPathWarning, match="separable"),
        pytest.warns(EmptyModelWarning, match="by itself"),
    ):
        model = ElasticGradientClassifier(always_include=[2]).fit(X, X[:, 2] > 0)
    assert (model.stop_reason_, list(np.flatnonzero(model.coef_))) == ("separable", [2])
    assert model.score(X, X[:, 2] > 0) == 1


@pytest.mark.parametrize("make", [fixed, chosen])
@pytest.mark.parametrize("family", ["squared", "logistic"])
def test_what_is_not_data(make, family):
    X, y = make_data(family)
    ones = np.ones(len(y))
    for arguments, message in [
        ((np.where(X[3, 2] == X, np.nan, X), y), "X contains NaN"),
        ((np.where(X[3, 2] == X, np.inf, X), y), "X contains infinity"),
        ((X, np.append(y[1:], np.nan)), "y contains NaN"),
        ((X, y[1:]), "X and y differ in length"),
        ((X * 1e200, y), "X is too large"),
        ((X * 1e-200, y), "X is too small"),
        ((X, y, -ones), "sample_weight must not be negative"),
        ((X, y, 0 * ones), "sample_weight is zero"),
        ((X, y, ones[1:]), "sample_weight has length"),
    ]:
        with pytest.raises(ValueError, match=message):
            make(family).fit(*arguments)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ElasticGradientRegressor(1.5), "alpha must lie in"),
        (ElasticGradientRegressor(t=-1), "t must not be negative"),
        (ElasticGradientRegressor(t="end"), "t must be a number"),
        (ElasticGradientRegressor(tol=0), "tol"),
        (ElasticGradientRegressor(solver="lars"), "solver must be"),
        (ElasticGradientRegressor(loss="gamma"), "loss must be"),
        (ElasticGradientRegressor(loss="huber", solver="flow"), "needs the squared loss"),
        (ElasticGradientRegressor(loss="poisson"), "y must not be negative"),
        (ElasticGradientRegressor(max_features=0), "max_features"),
        (ElasticGradientRegressor(max_features=1, always_include=[0, 1]), "alone has 2"),
        (ElasticGradientRegressor(always_include=[6]), "always_include has 6"),
        (ElasticGradientRegressor(always_include=["age"]), "no column names"),
        (ElasticGradientRegressor(always_include=[True]), "mask of 1"),
        (ElasticGradientRegressor(unpenalized_refit="no"), "unpenalized_refit"),
        (ElasticGradientRegressorCV([0.5, -0.1]), "alpha must lie in"),
        (ElasticGradientRegressorCV([]), "alphas is empty"),
        (ElasticGradientRegressorCV(rule="best"), "rule must be"),
        (ElasticGradientRegressorCV(n_jobs=0), "n_jobs"),
        (ElasticGradientRegressorCV(cv=[]), "no splits"),
        (ElasticGradientRegressorCV(cv=[([0, 1], [900])]), "does not fit X"),
    ],
)
def test_bad_parameters_are_named(model, message):
    X, y = make_data()
    with pytest.raises(ValueError, match=message):
        model.fit(X, y - 5)
