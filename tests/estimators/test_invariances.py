"""A model does not depend on the order of rows or columns, on units, or on how a weight is given.

Each seed draws a problem and a combination of options, and fits it in both of two equivalent forms.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize
from sklearn.model_selection import PredefinedSplit

from egflow import (
    ElasticGradientClassifier,
    ElasticGradientClassifierCV,
    ElasticGradientRegressor,
    ElasticGradientRegressorCV,
)
from egflow.estimators import EndOfPathWarning
from egflow.losses import Huber

LOSSES = ["squared", "huber", "poisson", "binomial", "multinomial"]


@dataclass
class Case:
    loss: str
    X: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    options: dict
    folds: np.ndarray | None = None
    is_sparse: bool = False

    def fit(self):
        """The coefficients, with the intercept as a last column, and the kinds of warning."""
        options, classifies = dict(self.options), self.loss.endswith("nomial")
        if not classifies:
            options["loss"] = self.loss
        if self.folds is None:
            kind = ElasticGradientClassifier if classifies else ElasticGradientRegressor
        else:
            kind = ElasticGradientClassifierCV if classifies else ElasticGradientRegressorCV
            options["cv"] = PredefinedSplit(self.folds)
        X = sparse.csr_array(self.X) if self.is_sparse else self.X
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = kind(**options).fit(X, self.y, sample_weight=self.weights)
        coefs = np.column_stack([np.atleast_2d(model.coef_), np.atleast_1d(model.intercept_)])
        return coefs, {warning.category for warning in caught}

    def take(self, rows):
        folds = None if self.folds is None else self.folds[rows]
        return replace(
            self, X=self.X[rows], y=self.y[rows], weights=self.weights[rows], folds=folds
        )


def draw(loss, seed):
    rng = np.random.default_rng([seed, LOSSES.index(loss)])
    n, p = (18, 30) if rng.random() < 0.5 else (60, 7)
    X = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    is_sparse = rng.random() < 0.25
    if is_sparse:
        X *= rng.random((n, p)) < 0.6
    if has_duplicate := rng.random() < 0.25:
        X[:, 4] = X[:, 1]
    signal = X[:, :3] @ [1.0, -0.8, 0.6]
    noisy = signal + rng.standard_normal(n)
    ranks = noisy.argsort().argsort()
    y = {
        "poisson": rng.poisson(np.exp(1 + signal / 2)),
        "binomial": 2 * ranks // n,
        "multinomial": 3 * ranks // n,
    }.get(loss, noisy)

    options = {"fit_intercept": rng.random() < 0.8}
    if rng.random() < 0.4:
        options["lower_bounds"] = rng.choice([-np.inf, -0.3, 0.0], p)
        options["upper_bounds"] = rng.choice([np.inf, 0.4], p)
        if has_duplicate:  # with other bounds, they agree only to the error of a step
            for bounds in (options["lower_bounds"], options["upper_bounds"]):
                bounds[4] = bounds[1]
    if rng.random() < 0.25:
        options["penalty_factors"] = rng.uniform(0.5, 2, p)
    if rng.random() < 0.25:
        options["always_include"] = np.arange(p) == 5
        if "lower_bounds" in options:
            options["lower_bounds"][5], options["upper_bounds"][5] = -np.inf, np.inf
    if rng.random() < 0.25 and not has_duplicate:  # no rule can tell which of two to keep
        options["max_features"] = int(rng.integers(2, 7))
    alpha, refit, folds = rng.choice([0.0, 0.3, 0.7, 1.0]), rng.integers(3), None
    options["unpenalized_refit"] = bool(refit == 1)
    if rng.random() < 0.2:
        folds = ranks % 3
        options |= {"alphas": [alpha], "relax": bool(refit == 2)}
    else:
        options |= {"alpha": alpha, "t": rng.choice([0.3, 1.5]), "relax": 0.5 * (refit == 2)}
    return Case(loss, X, y, rng.integers(1, 4, n), options, folds, is_sparse)


def permuted(case, rng):
    """An equivalent case, and what turns its coefficients into those of `case`."""
    n, p = case.X.shape
    order = rng.permutation(p)
    options = {k: v[order] if isinstance(v, np.ndarray) else v for k, v in case.options.items()}
    other = replace(case, X=case.X[:, order], options=options).take(rng.permutation(n))
    return other, lambda coefs: coefs[:, np.append(order.argsort(), p)]


def in_other_units(case, rng):
    of_x = 10 ** rng.uniform(-3, 3, case.X.shape[1])
    of_y = 10 ** rng.uniform(-3, 3) if case.loss in ("squared", "huber") else 1
    options = {k: v * of_y / of_x if k.endswith("bounds") else v for k, v in case.options.items()}
    other = replace(case, X=case.X * of_x, y=case.y * of_y, options=options)
    return other, lambda coefs: coefs * np.append(of_x, 1) / of_y


def with_copies(case, rng):
    other = case.take(np.repeat(np.arange(len(case.y)), case.weights))
    return replace(other, weights=np.ones(len(other.y))), lambda coefs: coefs


CHANGES = [permuted, in_other_units, with_copies]


def assert_invariant(case, changes=CHANGES, rtol=1e-4):
    """Returns the kinds of warning."""
    coefs, warned = case.fit()
    for change in changes:
        other, back = change(case, np.random.default_rng(0))
        found, also_warned = other.fit()
        atol = rtol * np.abs(coefs).max()
        np.testing.assert_allclose(back(found), coefs, rtol=0, atol=atol, err_msg=change.__name__)
        assert also_warned == warned
    return warned


@pytest.mark.parametrize("seed", range(20, 30))
@pytest.mark.parametrize("loss", LOSSES)
def test_equivalent_data_give_the_same_model(loss, seed):
    case = draw(loss, seed)
    # The choice among relaxed models rests on standard errors, which copies of a row reduce.
    counts_rows = case.folds is not None and case.options["relax"]
    assert_invariant(case, CHANGES[:2] if counts_rows else CHANGES)


def test_under_the_huber_loss_a_weight_acts_as_copies():
    for seed in (20, 25, 27, 28):
        assert_invariant(draw("huber", seed), [with_copies])


def wide(loss, p, **options):
    """Twenty rows, and the refit of every variable that can move."""
    rng = np.random.default_rng(p)
    X = rng.standard_normal((20, p))
    signal = X[:, :3].sum(axis=1) / 2
    ranks = signal.argsort().argsort()
    y = {"poisson": ranks // 4, "binomial": ranks // 10, "multinomial": ranks // 7}.get(
        loss, signal
    )
    options = {"alpha": 0.0, "t": 0.01, "relax": 1.0} | options
    return Case(loss, X, y, rng.integers(1, 4, 20), options)


@pytest.mark.parametrize("p", [40, 300])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_wide_refit_within_bounds_is_invariant_and_warns_if_separable(loss, p):
    warned = assert_invariant(wide(loss, p, lower_bounds=-2 / p))
    assert warned == (set() if loss in ("squared", "huber") else {EndOfPathWarning})


def test_a_half_relaxed_multinomial_fit_within_bounds_is_invariant():
    assert_invariant(wide("multinomial", 40, alpha=0.5, t=1.0, relax=0.5, lower_bounds=-0.3))


@pytest.mark.parametrize("p", [40, 300])
def test_a_wide_poisson_refit_has_least_norm(p):
    case = wide("poisson", p)
    case = replace(case, y=case.y + 1, weights=np.ones(20))
    scale = case.X.std(axis=0)
    inverse = np.linalg.pinv((case.X - case.X.mean(axis=0)) / scale, 1e-10)
    coefs, warned = case.fit()
    np.testing.assert_allclose(coefs[0, :-1], inverse @ np.log(case.y) / scale, atol=1e-6)
    assert not warned


def test_a_wide_refit_has_least_norm_within_its_bounds():
    case = replace(wide("squared", 40, lower_bounds=-0.05), weights=np.ones(20))
    centred, y, variances = case.X - case.X.mean(axis=0), case.y - case.y.mean(), case.X.var(axis=0)
    expected = minimize(
        lambda coefs: variances @ coefs**2,
        np.zeros(40),
        method="SLSQP",
        bounds=[(-0.05, None)] * 40,
        constraints={"type": "eq", "fun": lambda coefs: (centred @ coefs - y)[1:]},
        tol=1e-12,
    ).x
    assert expected.min() == pytest.approx(-0.05)
    np.testing.assert_allclose(case.fit()[0][0, :-1], expected, atol=1e-4)


@pytest.mark.parametrize("fill", [1e13, 1e30, 9.97e36])
def test_a_huber_refit_does_not_depend_on_how_far_out_an_outlier_lies(fill):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 4))
    y, is_outlier = X @ [2.0, -1.0, 0.5, 0.0] + rng.standard_normal(60), np.arange(60) < 3
    options = {"loss": Huber(1.0), "alpha": 0.0, "t": 0.1, "unpenalized_refit": True}
    near, far = (
        ElasticGradientRegressor(**options).fit(X, np.where(is_outlier, value, y)).coef_
        for value in (100.0, fill)
    )
    np.testing.assert_allclose(far, near, atol=1e-6)


def test_the_path_of_huber_on_exactly_linear_data_is_invariant():
    """To the accuracy of automatic steps, since rounding decides where they meet a kink."""
    assert_invariant(wide("huber", 40, relax=0, lower_bounds=-0.05), rtol=0.02)
