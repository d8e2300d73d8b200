"""The tasks on which egflow meets glmnet, in the units in which a user would have them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from sklearn.datasets import load_breast_cancer, load_digits
from sklearn.model_selection import PredefinedSplit

import egflow

N_FOLDS = 5
_N_TRUE = 20
_CORRELATION = 0.2
_WORDS_IN_A_ROW = 50
_TELLING_WORDS = 200  # the true variables are among the commonest words
# The standard deviation of the true linear prediction. Gaussian noise has 1.
_SIGNAL = {"gaussian": 2.0, "binomial": 2.0, "poisson": 0.7}


class Task(NamedTuple):
    X: Any
    y: np.ndarray
    family: str  # glmnet's name

    @property
    def folds(self):
        """The fold of each row: at random, and even within each class."""
        order = np.random.default_rng(0).permutation(len(self.y))
        if self.family in ("binomial", "multinomial"):
            order = order[np.argsort(self.y[order], kind="stable")]
        return np.argsort(order) % N_FOLDS

    def estimator(self, alpha):
        cv = PredefinedSplit(self.folds)
        if self.family in ("binomial", "multinomial"):
            return egflow.ElasticGradientClassifierCV([alpha], cv=cv)
        loss = "poisson" if self.family == "poisson" else "squared"
        return egflow.ElasticGradientRegressorCV([alpha], cv=cv, loss=loss)


def dense_task(n, p, family, seed=0):
    """The columns share one factor."""
    rng = np.random.default_rng(seed)
    common, own = rng.standard_normal((n, 1)), rng.standard_normal((n, p))
    X = np.sqrt(_CORRELATION) * common + np.sqrt(1 - _CORRELATION) * own
    return _with_target(X, p, family, rng)


def word_task(n, p, family, seed=0):
    """Counts of words that follow Zipf's law."""
    rng = np.random.default_rng(seed)
    frequency = 1 / np.arange(1, p + 1)
    words = rng.choice(p, n * _WORDS_IN_A_ROW, p=frequency / frequency.sum())
    rows = np.repeat(np.arange(n), _WORDS_IN_A_ROW)
    X = sparse.csc_matrix((np.ones(len(words)), (rows, words)), shape=(n, p))
    return _with_target(X, _TELLING_WORDS, family, rng)


def _with_target(X, n_candidates, family, rng):
    coefs = np.zeros(X.shape[1])
    coefs[rng.choice(n_candidates, _N_TRUE, replace=False)] = rng.choice([-1.0, 1.0], _N_TRUE)
    signal = X @ coefs
    signal = _SIGNAL[family] * (signal - signal.mean()) / signal.std()
    if family == "gaussian":
        y = signal + rng.standard_normal(len(signal))
    elif family == "binomial":
        y = rng.random(len(signal)) < special.expit(signal)
    else:
        y = rng.poisson(np.exp(signal))
    return Task(X, y.astype(float), family)


TASKS = {
    "Breast cancer, logistic": lambda: Task(*load_breast_cancer(return_X_y=True), "binomial"),
    "Digits, multinomial": lambda: Task(*load_digits(return_X_y=True), "multinomial"),
    "10000 × 100, logistic": lambda: dense_task(10_000, 100, "binomial"),
    "10000 × 100, Poisson": lambda: dense_task(10_000, 100, "poisson"),
    "500 × 2000, logistic": lambda: dense_task(500, 2000, "binomial"),
    "500 × 2000, squared": lambda: dense_task(500, 2000, "gaussian"),
    "Words 3000 × 10000, squared": lambda: word_task(3000, 10_000, "gaussian"),
    "Words 3000 × 10000, logistic": lambda: word_task(3000, 10_000, "binomial"),
}
