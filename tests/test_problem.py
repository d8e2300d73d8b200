import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.preprocessing import StandardScaler

from egflow import LeastSquares
from tests.support import block_data

X, Y = (np.round(4 * values) for values in block_data(12, 5))


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


def assert_same_problem(problem, expected):
    assert_allclose(problem.cov, expected.cov, atol=1e-12)
    assert_allclose(problem.xy, expected.xy, atol=1e-11)
    assert problem.yy == pytest.approx(expected.yy)


@pytest.mark.parametrize("shape", [(12, 5), (6, 300)])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
def test_loss_and_gradient_are_those_of_the_data(shape, form):
    X, y = block_data(*shape)
    problem, coefs = LeastSquares(form(X), y), block_data(3, shape[1], seed=1)[0]
    residuals = coefs @ X.T - y
    assert_allclose(problem.loss(coefs), np.mean(residuals**2, axis=1) / 2)
    assert_allclose(problem.gradient(coefs), residuals @ X / len(y))
    assert_allclose(problem.gradient(coefs[0]), residuals[0] @ X / len(y))
    assert problem.largest_eigenvalue == pytest.approx(np.linalg.norm(X, 2) ** 2 / len(y))


@pytest.mark.parametrize("build", [LeastSquares, LeastSquares.standardized])
@pytest.mark.parametrize(
    "form",
    [
        np.float32,
        np.int64,
        np.asfortranarray,
        read_only,
        lambda values: np.repeat(values, 2, axis=0)[::2],
        lambda values: values.reshape(len(values), -1),
    ],
)
def test_array_forms_give_the_float64_result_and_stay_untouched(build, form):
    given_X, given_y = form(X.copy()), form(Y.copy())
    assert_same_problem(build(given_X, given_y), build(X, Y))
    assert_array_equal(given_X, X)
    assert_array_equal(given_y.ravel(), Y)


@pytest.mark.parametrize("build", [LeastSquares, LeastSquares.standardized])
@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_integer_weights_repeat_rows(build, form):
    counts, design = np.arange(12) % 4, X.copy()
    design[:, 0] = np.where(counts, 0.1, 7.0)  # constant on the rows that count
    repeated = build(np.repeat(design, counts, axis=0), np.repeat(Y, counts))
    assert_same_problem(build(form(design), Y, counts), repeated)


@pytest.mark.parametrize("form", [np.asarray, sparse.coo_array])
def test_standardizing_agrees_with_scikit_learn_despite_an_offset(form):
    expected = LeastSquares(StandardScaler().fit_transform(X), Y - Y.mean())
    offset = np.array([1e9, 0, 0, 0, 0])
    assert_same_problem(LeastSquares.standardized(form(X + offset), Y), expected)


def test_names_come_from_a_data_frame():
    assert LeastSquares(pd.DataFrame(X, columns=list("abcde")), Y).names == tuple("abcde")
    assert LeastSquares(X, Y).names[1] == "x1"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, np.nan]], [1]), r"X contains NaN, first at index \[0, 1\]"),
        ((sparse.csr_array([[np.inf]]), [1]), "X contains infinity"),
        (([[1]], [np.inf]), "y contains infinity"),
        ((X, Y[1:]), "y has length 11, but there are 12 rows"),
        ((Y, Y), "X must have a row for each sample"),
        ((X, X), "y must be one-dimensional"),
        ((X[:0], Y[:0]), "X is empty"),
        (([["a"]], [1]), "X must be an array of real numbers"),
        ((1j * X, Y), "X must be an array of real numbers"),
        ((1e200 * X, Y), "X is too large"),
        ((1e-200 * X, Y), "X is too small"),
        ((X, 1e-200 * Y), "y is too small"),
        ((X, Y, -np.ones(12)), "sample_weight must not be negative"),
        ((X, Y, np.zeros(12)), "sample_weight is zero"),
    ],
)
def test_what_is_not_data_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        LeastSquares(*arguments)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("unit", [1e-160, 1e-200])
def test_a_variance_that_underflows_is_not_used_to_standardise(form, unit):
    with pytest.raises(ValueError, match="X is too small"):
        LeastSquares.standardized(form(unit * X), Y)


@pytest.mark.parametrize(
    ("cov", "xy", "message"),
    [
        ([[1, 0.5], [0.4, 1]], [1, 1], "cov is not symmetric"),
        ([[1, 2], [2, 1]], [1, 1], "cov is not positive semi-definite"),
        ([[1e20, 0], [0, -1]], [1, 1], "cov is not positive semi-definite"),
        ([[1, 1], [1, 1]], [1, 2], "xy is not in the range"),
        ([[1, 0]], [1], "cov must be a square matrix"),
        ([[1]], [1, 2], "xy has length 2"),
    ],
)
def test_what_are_not_moments_is_refused(cov, xy, message):
    with pytest.raises(ValueError, match=message):
        LeastSquares.from_moments(cov, xy)
