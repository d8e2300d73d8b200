"""relax=True beside the relaxed lasso on the same folds. Run by `benchmarks.accuracy --relax`."""

import warnings
from functools import partial

import numpy as np
from sklearn.impute import SimpleImputer
from sklearn.metrics import r2_score
from sklearn.model_selection import KFold, train_test_split
from threadpoolctl import threadpool_limits

from benchmarks import _data, accuracy
from benchmarks._measure import (
    Ratio,
    in_turns,
    milliseconds,
    print_header,
    print_row,
    timer,
    verdict,
)
from benchmarks._relaxed_lasso import relaxed_lasso
from benchmarks._sparse_designs import BLOCKS, SPARSE
from egflow import ElasticGradientRegressorCV

MOST_ERROR, MOST_SIZE, MOST_BLOCK_ERROR, MOST_COST = 0.99, 1.1, 0.93, 3.0


def run(names, n_repeats):
    """Whether every target is met."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The best point is at the end|No variable was selected")
        met = "simulated" not in names or simulated(n_repeats)
        met &= "cost" not in names or cost()
        if real_names := [name for name in names if name in accuracy.STUDIES]:
            real(real_names, n_repeats)
    return met


def simulated(n_seeds):
    """The rule was chosen on seeds from 1000, so these start at 0."""
    print_header("Design", "Relaxed lasso", "egflow, relax", "Error ratio")
    results = []
    for design in [*SPARSE, BLOCKS]:
        results.append([_on_draw(design.draw(seed), seed) for seed in range(n_seeds)])
        peer, ours = np.mean(results[-1], axis=0)
        cells = (f"{error:.3f} ({size:.1f})" for error, size in (peer, ours))
        print_row(design, *cells, f"{ours[0] / peer[0]:.3f}")
    results = np.array(results)  # design, seed, method, (error, size)
    resampled = np.random.default_rng(0).integers(n_seeds, size=(1000, n_seeds))
    targets = [
        ("Error, sparse designs", results[:-1, ..., 0], MOST_ERROR),
        ("Size, sparse designs", results[:-1, ..., 1], MOST_SIZE),
        ("Error, blocks", results[-1:, ..., 0], MOST_BLOCK_ERROR),
    ]
    print()
    print_header("Ratio to the relaxed lasso", "Measured", "Target", "Verdict")
    for name, values, most in targets:
        ratio, error = _ratio(values), np.std([_ratio(values[:, seeds]) for seeds in resampled])
        print_row(name, f"{ratio:.3f} ± {error:.3f}", f"≤ {most}", verdict(ratio <= most))
    print()
    return all(_ratio(values) <= most for _, values, most in targets)


def cost():
    print_header("Data", "Plain (ms)", "relax (ms)", "Ratio", f"Target ≤ {MOST_COST:g}")
    met = True
    for name in _data.available(
        "diabetes", "100 × 200", "1000 × 100", "100 × 1000", "50000 × 100", "riboflavin"
    ):
        data = _data.load(name)
        models = (ElasticGradientRegressorCV(relax=relax) for relax in (False, True))
        timers = [timer(partial(model.fit, *data)) for model in models]
        timers[1]()  # loads the kernels
        plain, relaxed = in_turns(*timers, budget=1.5)
        ratio = Ratio.of(relaxed, plain)
        within = ratio.median <= MOST_COST
        print_row(name, milliseconds(plain), milliseconds(relaxed), ratio, verdict(within))
        met &= within
    print()
    return met


def real(names, n_splits):
    if not accuracy.DATA.is_dir():
        print("Skipping the real data: ../shared/data is not beside this checkout.")
        return
    print_header("Data", "Metric", "Relaxed lasso", "egflow, relax", "Gain")
    for name in names:
        task, (X, y) = accuracy.STUDIES[name].task, accuracy.load(name)
        runs = np.array([_on_split(task, X, y, seed) for seed in range(n_splits)])
        cells = [f"{score:.4f} ({size:.1f})" for score, size in runs.mean(axis=0)]
        if task is accuracy.LINEAR:
            gains = runs[:, 1, 0] - runs[:, 0, 0]
            error = gains.std(ddof=1) / np.sqrt(n_splits)
            print_row(name, task.metric, *cells, f"{gains.mean():+.4f} ± {error:.4f}")
        else:
            print_row(name, task.metric, "", *cells, "")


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
