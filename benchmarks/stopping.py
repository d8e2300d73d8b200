"""The search that stops early beside the one over full paths, on the same data and folds.

    python -m benchmarks.stopping [--repeats N]

Exits 1 if stopping costs more than 0.5% of the mean test loss on any row.
"""

import argparse
import sys
import time
import warnings
from functools import partial

import numpy as np
from scipy import special
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer
from sklearn.impute import SimpleImputer
from sklearn.metrics import log_loss, mean_poisson_deviance, mean_squared_error
from sklearn.model_selection import KFold, train_test_split
from threadpoolctl import threadpool_limits

from benchmarks import accuracy
from benchmarks._measure import print_header, print_row
from benchmarks._sparse_designs import SPARSE, TwoBlocks
from egflow import ElasticGradientClassifierCV, ElasticGradientRegressorCV
from egflow.estimators import EmptyModelWarning, EndOfPathWarning

MOST_COST = 0.005
_ALPHAS = (0.1, 0.5, 1.0)  # without the last, the small regressions would not be stopped at all
_TEST_ROWS = 2000


def cases():
    """Each has a name, an estimator, and what gives the training and the test rows of a seed."""
    if accuracy.DATA.is_dir():
        for name, study in accuracy.STUDIES.items():
            yield name, study.task.ours(5, "min"), partial(_split, *accuracy.load(name))
    else:
        print("Skipping most real data: ../shared/data is not beside this checkout.")
    regressor, classifier = ElasticGradientRegressorCV(), ElasticGradientClassifierCV()
    yield "breast cancer", classifier, partial(_split, *load_breast_cancer(return_X_y=True))
    wide = [design for design in SPARSE if design.p > design.n] + [TwoBlocks(100, 400)]
    for design in wide:
        yield design, regressor, partial(_drawn, design, False)
    for design in wide[2:4]:
        yield (
            f"{design}, relaxed",
            clone(regressor).set_params(relax=True),
            partial(_drawn, design, False),
        )
    for design in [SPARSE[3], *wide[3:]]:
        yield f"{design}, logistic", classifier, partial(_drawn, design, True)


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
    """The test loss, the number of levels followed, and the seconds."""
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
    return loss, 1 + model.cv_curves_.times.sum(axis=2).argmax(axis=1).mean(), seconds


def compare(name, estimator, make, n_repeats):
    runs = []
    for seed in range(n_repeats):
        data = make(seed)
        runs.append([_outcome(estimator, *data, seed, full) for full in (False, True)])
    losses, levels, seconds = np.transpose(runs)
    costs = (losses[0] - losses[1]) / losses[1].mean()
    print_row(
        name,
        f"{np.count_nonzero(np.abs(costs) < 1e-9)} of {n_repeats}",
        f"{costs.mean():+.2%} ± {costs.std(ddof=1) / np.sqrt(n_repeats):.2%}",
        f"{levels[0].mean():.0f} of {levels[1].mean():.0f}",
        f"{np.median(seconds[1] / seconds[0]):.1f}",
    )
    return costs.mean() <= MOST_COST


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=10)
    n_repeats = parser.parse_args().repeats
    if n_repeats < 2:
        parser.error("--repeats must be at least 2")
    every_case = list(cases())
    print_header("Data", "Same model", "Change in test loss", "Levels followed", "Speed-up")
    with threadpool_limits(1), warnings.catch_warnings():
        for category in (EmptyModelWarning, EndOfPathWarning):
            warnings.simplefilter("ignore", category)
        verdicts = [compare(*case, n_repeats) for case in every_case]
    return 0 if all(verdicts) else 1


if __name__ == "__main__":
    sys.exit(main())
