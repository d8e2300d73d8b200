"""The search that stops early beside the one over full paths, on the same data and folds."""

import time
from functools import partial

import numpy as np
from scipy import special
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.impute import SimpleImputer
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error
from sklearn.model_selection import KFold, train_test_split

from benchmarks import accuracy
from benchmarks._sparse_designs import SPARSE, TwoBlocks
from benchmarks.relaxed import any_choice_allowed
from egflow import ElasticGradientClassifierCV, ElasticGradientRegressorCV

N_REPEATS = 10
MAX_COST = 0.005  # the regression limit: a fraction of the mean test loss, in any one case
_ALPHAS = (0.1, 0.5, 1.0)  # without the last, the small regressions would not be stopped at all
_TEST_ROWS = 2000


def cases():
    """By kind, the cases: a name, an estimator, and what gives a seed's training and test rows."""
    regressor, classifier = ElasticGradientRegressorCV(), ElasticGradientClassifierCV()
    relaxed = ElasticGradientRegressorCV(relax=True)
    real = [("breast cancer", classifier, partial(_split, *load_breast_cancer(return_X_y=True)))]
    if accuracy.has_data():
        for name, study in accuracy.STUDIES.items():
            real.append((name, study.task.ours(5, "min"), partial(_split, *accuracy.load(name))))

    def simulated(designs, estimator):
        as_classes = estimator is classifier
        return [(design, estimator, partial(_drawn, design, as_classes)) for design in designs]

    wide = [design for design in SPARSE if design.p > design.n] + [TwoBlocks(100, 400)]
    return {
        "Real": real,
        "Simulated, squared": simulated(wide, regressor),
        "Simulated, relaxed": simulated(wide[2:4], relaxed),
        "Simulated, logistic": simulated([SPARSE[3], *wide[3:]], classifier),
    }


def _split(X, y, seed):
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, random_state=seed)
    imputer = SimpleImputer().fit(X)
    return (imputer.transform(X), y), (imputer.transform(X_test), y_test)


def _drawn(design, as_classes, seed):
    draw = design._replace(n=design.n + _TEST_ROWS).draw(seed)
    X, y = draw.X, draw.y
    if as_classes:  # logistic noise takes the place of the normal, with the same variance
        odds = X @ draw.truth * np.pi / np.sqrt(3 * draw.noise)
        y = np.random.default_rng(seed).random(len(y)) < special.expit(odds)
    return (X[: design.n], y[: design.n]), (X[design.n :], y[design.n :])


def _outcome(estimator, training, test, seed, full_paths):
    """The test loss and the seconds."""
    folds = KFold(5, shuffle=True, random_state=seed)
    model = clone(estimator).set_params(alphas=_ALPHAS, cv=folds, full_paths=full_paths)
    began = time.process_time()
    model.fit(*training)
    seconds, (X, y) = time.process_time() - began, test
    if hasattr(model, "predict_proba"):
        loss = log_loss(y, model.predict_proba(X))
    else:
        metric = mean_poisson_deviance if model.loss == "poisson" else mean_squared_error
        loss = metric(y, model.predict(X))
    return loss, seconds


def compare(estimator, make, n_repeats):
    """The number of equal models, the mean relative rise in test loss, and the speed-up."""
    runs = []
    for seed in range(n_repeats):
        data = make(seed)
        runs.append([_outcome(estimator, *data, seed, full) for full in (False, True)])
    losses, seconds = np.transpose(runs)
    costs = (losses[0] - losses[1]) / losses[1].mean()
    return np.count_nonzero(np.abs(costs) < 1e-9), costs.mean(), np.median(seconds[1] / seconds[0])


@any_choice_allowed()
def run(report, options):
    n_repeats = options.repeats or N_REPEATS
    report.header("Data", "Same model", "Worst change in test loss", "Speed-up")
    for kind, its_cases in cases().items():
        results = {name: compare(estimator, make, n_repeats) for name, estimator, make in its_cases}
        n_same, costs, ratios = np.transpose(list(results.values()))
        report.row(
            kind, f"{n_same.sum():.0f} of {n_repeats * len(results)}", f"{costs.max():+.2%}",
            f"{ratios.min():.1f} to {ratios.max():.1f}",
        )  # fmt: skip
        for name, cost in zip(results, costs, strict=True):
            report.require(cost <= MAX_COST, f"{kind}, {name}: the test loss rises by {cost:.2%}")
