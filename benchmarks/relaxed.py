"""relax=True beside the relaxed lasso on the same folds, and its cost beside the default."""

import warnings
from contextlib import contextmanager
from functools import partial

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, train_test_split

from benchmarks import _data, accuracy
from benchmarks._measure import Ratio, in_turns, timer
from benchmarks._relaxed_lasso import relaxed_lasso
from benchmarks._sparse_designs import BLOCKS, SPARSE
from egflow import ElasticGradientRegressorCV
from egflow.estimators import EmptyModelWarning, EndOfPathWarning

N_SEEDS = 20
# Regression limits, as ratios to the relaxed lasso: the documented figures and 3 standard errors.
MAX_ERROR, MAX_SIZE, MAX_BLOCK_ERROR = 1.04, 0.95, 0.61
MAX_COST = 3.4  # the greatest documented ratio, and the third by which it varies between runs


@contextmanager
def any_choice_allowed():
    """Over many draws, some choices fall at either end of their path."""
    with warnings.catch_warnings():
        for category in (EmptyModelWarning, EndOfPathWarning):
            warnings.simplefilter("ignore", category)
        yield


@any_choice_allowed()
def run_simulated(report, options):
    """The selection rule was tuned on seeds from 1000, so these start at 0."""
    n_seeds, results = options.repeats or N_SEEDS, []
    report.header("Design", "Relaxed lasso", "egflow")
    for design in [*SPARSE, BLOCKS]:
        results.append([_on_draw(design.draw(seed), seed) for seed in range(n_seeds)])
        means = np.mean(results[-1], axis=0)
        report.row(design, *(f"{error:.3f} ({size:.1f})" for error, size in means))

    results = np.array(results)  # design, seed, method, (error, size)
    resampled = np.random.default_rng(0).integers(n_seeds, size=(1000, n_seeds))
    report.header("egflow over the relaxed lasso", "Geometric mean")
    for name, values, limit in [
        ("Error, sparse designs", results[:-1, ..., 0], MAX_ERROR),
        ("Size, sparse designs", results[:-1, ..., 1], MAX_SIZE),
        ("Error, blocks", results[-1:, ..., 0], MAX_BLOCK_ERROR),
    ]:
        ratio, error = _ratio(values), np.std([_ratio(values[:, seeds]) for seeds in resampled])
        report.row(name, f"{ratio:.3f} ± {error:.3f}")
        report.require(ratio <= limit, f"{name}: the ratio is over {limit}")


@any_choice_allowed()
def run_real(report, options):
    if not accuracy.has_data():
        return
    n_splits = options.repeats or accuracy.N_SPLITS
    report.header("Data", "Relaxed lasso", "egflow", "Gain")
    for name, study in accuracy.STUDIES.items():
        X, y = accuracy.load(name)
        runs = np.array([_on_split(study.task, X, y, seed) for seed in range(n_splits)])
        cells = [f"{score:.4f} ({size:.1f})" for score, size in runs.mean(axis=0)]
        if study.task is accuracy.LINEAR:
            gains = runs[:, 1, 0] - runs[:, 0, 0]
            error = gains.std(ddof=1) / np.sqrt(n_splits)
            report.row(name, *cells, f"{gains.mean():+.4f} ± {error:.4f}")
        else:
            report.row(name, "", *cells, "")


@any_choice_allowed()
def run_cost(report, options):
    names = _data.available(
        "diabetes", "100 × 200", "1000 × 100", "100 × 1000", "50000 × 100", "riboflavin"
    )
    ratios = []
    for name in names:
        data = _data.load(name)
        models = (ElasticGradientRegressorCV(relax=relax) for relax in (False, True))
        timers = [timer(partial(model.fit, *data)) for model in models]
        timers[1]()  # loads the kernels
        plain, relaxed = in_turns(*timers, budget=1.5)
        ratios.append(Ratio.of(relaxed, plain))
        report.require(ratios[-1].median <= MAX_COST, f"{name} takes over {MAX_COST} times as long")
    report.header(*names)
    report.row(*ratios)


def _on_draw(draw, seed):
    folds = KFold(5, shuffle=True, random_state=seed)
    model = ElasticGradientRegressorCV(cv=folds, relax=True).fit(draw.X, draw.y)
    fits = relaxed_lasso(draw.X, draw.y, folds), (model.coef_, model.intercept_)
    return [(draw.error(*fit), np.count_nonzero(fit[0])) for fit in fits]


def _on_split(task, X, y, seed):
    """Score and size: the relaxed lasso's, if the loss is the squared one, and then egflow's."""
    X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.25, random_state=seed)
    imputer, folds = SimpleImputer().fit(X_train), KFold(5, shuffle=True, random_state=seed)
    X_train, X_test = imputer.transform(X_train), imputer.transform(X_test)
    model = task.ours(folds, "min").set_params(relax=True).fit(X_train, y_train)
    ours = task.score(model, X_test, y_test), np.count_nonzero(model.coef_)
    if task is not accuracy.LINEAR:
        return [ours]
    coefs, intercept = relaxed_lasso(X_train, y_train, folds)
    return [(r2_score(y_test, X_test @ coefs + intercept), np.count_nonzero(coefs)), ours]


def _ratio(values):
    """The geometric mean over designs of egflow's mean over the peer's."""
    peer, ours = values.mean(axis=1).T
    return np.exp(np.log(ours / peer).mean())
