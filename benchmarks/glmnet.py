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
from benchmarks._measure import Ratio, digits, in_turns, milliseconds, timer
from benchmarks._peers import CrossValidator, peer_environment
from benchmarks._report import note
from benchmarks._tasks import N_FOLDS, TASKS

ALPHAS = (0.5, 1.0)
# Regression limits: the documented figures, less the third by which a ratio varies between runs.
MIN_RATIO, MIN_MEAN_RATIO = 1.2, 2.0
MAX_SHORTFALL = 0.05  # in deviance explained; see equal_alpha.py


def run(report, options):
    if reason := why_no_glmnet():
        note(f"Skipped: {reason}. Debian's package is r-cran-glmnet.")
        return
    report.header(
        "Data", "α", "egflow, ms", "Speed-up over glmnet", "Over adelie",
        "Explained: glmnet, egflow",
    )  # fmt: skip
    ratios = []
    with (
        CrossValidator.glmnet() as glmnet,
        CrossValidator.adelie(options.peers or peer_environment()) as adelie,
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", egflow.estimators.EndOfPathWarning)
        for name, make in TASKS.items():
            task = make()
            glmnet.load(task)
            adelie.load(task)
            ratios += [_compare(report, name, task, alpha, glmnet, adelie) for alpha in ALPHAS]
    mean = gmean(ratios)
    report.sentence(f"The geometric mean of the speed-ups over glmnet is {mean:.1f}.")
    report.require(mean >= MIN_MEAN_RATIO, f"the mean speed-up is below {MIN_MEAN_RATIO}")


def why_no_glmnet():
    if not shutil.which("Rscript"):
        return "R is not installed"
    found = subprocess.run(["Rscript", "-e", "library(glmnet)"], capture_output=True)
    return "R lacks glmnet" if found.returncode else None


def _compare(report, name, task, alpha, glmnet, adelie):
    """Add a row, and return the speed-up over glmnet."""
    ours = task.estimator(alpha).fit(task.X, task.y)
    timers = partial(glmnet.seconds, alpha), timer(lambda: ours.fit(task.X, task.y))
    theirs, mine = in_turns(*timers, budget=3, least=2, most=7)
    ratio, explained = Ratio.of(theirs, mine), 1 - glmnet.deviance / null_deviance(task)
    report.row(
        name, f"{alpha:g}", milliseconds(mine), ratio,
        digits(adelie.seconds(alpha) / np.median(mine), 2),
        f"{explained:.3f}, {ours.cv_score_:.3f}",
    )  # fmt: skip
    case = f"{name} at α = {alpha:g}"
    report.require(ratio.median >= MIN_RATIO, f"{case} has a speed-up below {MIN_RATIO}")
    report.require(ours.cv_score_ >= explained - MAX_SHORTFALL, f"{case} explains too little")
    return ratio.median


def null_deviance(task):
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
