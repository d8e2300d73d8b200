"""Cross-validation against glmnet.

Five folds at one α, and then the fit to all the data, with the defaults of `cv.glmnet`.
"""

import shutil
import subprocess
import warnings
from functools import partial

import numpy as np
from scipy.stats import gmean
from sklearn import metrics

import egflow
from benchmarks._measure import (
    Ratio,
    in_turns,
    milliseconds,
    print_header,
    print_row,
    timer,
    verdict,
)
from benchmarks._peers import CrossValidator, peer_environment
from benchmarks._tasks import N_FOLDS, TASKS

ALPHAS = (0.5, 1.0)
LEAST_RATIO, LEAST_MEAN_RATIO, MOST_SHORTFALL = 2, 5, 0.03
_SMALL_STEPS = 10_000


def run(python=None):
    if reason := _why_no_glmnet():
        print(f"Skipping every row: {reason}. Debian's package is r-cran-glmnet.\n")
        return True
    print_header(
        "Data", "α", "glmnet, ms", "adelie, ms", "egflow, ms", "glmnet over egflow",
        "Explained: glmnet", "egflow", "Gap", "Verdict",
    )  # fmt: skip
    rows = []
    with (
        CrossValidator.glmnet() as glmnet,
        CrossValidator.adelie(python or peer_environment()) as adelie,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", egflow.estimators.EndOfPathWarning)
        for name, make in TASKS.items():
            task = make()
            glmnet.load(task)
            adelie.load(task)
            rows += [_compare(name, task, alpha, glmnet, adelie) for alpha in ALPHAS]
    ratios, verdicts = zip(*rows, strict=True)
    mean = gmean(ratios)
    met = mean >= LEAST_MEAN_RATIO
    print(f"\nThe geometric mean is {mean:.2f}; at least {LEAST_MEAN_RATIO}: {verdict(met)}.\n")
    return met and all(verdicts)


def _why_no_glmnet():
    if not shutil.which("Rscript"):
        return "R is not installed"
    found = subprocess.run(["Rscript", "-e", "library(glmnet)"], capture_output=True)
    return "R lacks glmnet" if found.returncode else None


def _compare(name, task, alpha, glmnet, adelie):
    ours = task.estimator(alpha).fit(task.X, task.y)
    timers = partial(glmnet.seconds, alpha), timer(lambda: ours.fit(task.X, task.y))
    theirs, mine = in_turns(*timers, budget=4, least=2, most=7)
    ratio, explained = Ratio.of(theirs, mine), 1 - glmnet.deviance / _null_deviance(task)
    met = ratio.median >= LEAST_RATIO and ours.cv_score_ >= explained - MOST_SHORTFALL
    print_row(
        name, f"{alpha:g}", milliseconds(theirs), milliseconds(adelie.seconds(alpha)),
        milliseconds(mine), ratio, f"{explained:.3f}", f"{ours.cv_score_:.3f}",
        f"{_gap(task, ours):.1%}", verdict(met),
    )  # fmt: skip
    return ratio.median, met


def _null_deviance(task):
    """Of the intercept alone, cross-validated, in glmnet's units."""
    folds, y = task.folds, task.y
    classifies = task.family in ("binomial", "multinomial")
    outcomes = y[:, None] == np.unique(y) if classifies else y
    means = np.array([outcomes[folds != k].mean(axis=0) for k in range(N_FOLDS)])[folds]
    if classifies:
        return 2 * metrics.log_loss(y, means)
    if task.family == "poisson":
        return metrics.mean_poisson_deviance(y, means)
    return metrics.mean_squared_error(y, means)


def _gap(task, model):
    """To the exact flow, or else to small fixed steps, at equal times up to the chosen one."""
    alpha, t = model.alpha_, model.t_
    if task.family == "gaussian":
        reference = egflow.ElasticGradientRegressor(alpha, t=t, solver="flow")
    elif task.family == "poisson":
        reference = egflow.ElasticGradientRegressor(alpha, t=t, loss="poisson")
    else:
        reference = egflow.ElasticGradientClassifier(alpha, t=t)
    if task.family != "gaussian":
        reference.set_params(step=t / _SMALL_STEPS)
    path = reference.fit(task.X, task.y).path_
    times = model.path_.times[model.path_.times <= t]
    right, found = (_centred_predictions(task.X, each(times)) for each in (path, model.path_))
    return np.abs(found - right).max() / np.abs(right).max()


def _centred_predictions(X, coefs):
    predictions = X @ coefs.reshape(-1, X.shape[1]).T
    return predictions - predictions.mean(axis=0)
