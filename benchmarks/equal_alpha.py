"""Why egflow explains less than glmnet at α = 0.5 on wide data with a few true variables.

Every number is a cross-validated fraction of the deviance explained, and a mean over the seeds.
"""

import numpy as np
from scipy import special

from benchmarks._peers import CrossValidator
from benchmarks._report import note
from benchmarks._tasks import dense_task
from benchmarks.glmnet import null_deviance, why_no_glmnet
from benchmarks.relaxed import any_choice_allowed

N_SEEDS = 3
# The family, the shape, and the standard deviation of the signal; None leaves coefficients of ±1.
DESIGNS = [
    ("binomial", (500, 2000), 1.0),
    ("binomial", (500, 2000), 2.0),
    ("binomial", (500, 2000), None),
    ("gaussian", (500, 2000), 2.0),
    ("gaussian", (200, 600), 2.0),
]
_SMALL_STEP = 0.0005
_MOST_FOR_THE_FLOW = 1000  # columns


def make_task(family, shape, deviation, seed):
    task, rng = dense_task(*shape, family, seed), np.random.default_rng([seed, 1])
    signal = task.X[:, :20] @ rng.choice([-1.0, 1.0], 20)
    signal *= deviation / signal.std() if deviation else 1.0
    if family == "gaussian":
        return task._replace(y=signal + rng.standard_normal(len(signal)))
    return task._replace(y=1.0 * (rng.random(len(signal)) < special.expit(signal)))


def scores(task, glmnet):
    def fit(alpha, **options):
        return task.estimator(alpha).set_params(**options).fit(task.X, task.y)

    glmnet.load(task)
    glmnet.seconds(0.5)
    model = fit(0.5)
    tol = model.level_ / 2
    has_flow = task.family == "gaussian" and task.X.shape[1] <= _MOST_FOR_THE_FLOW
    return [
        1 - glmnet.deviance / null_deviance(task),
        model.cv_score_,
        fit(0.5, tol=tol, step=_SMALL_STEP).cv_score_,
        fit(0.5, tol=tol, solver="flow").cv_score_ if has_flow else np.nan,
        fit(0.7).cv_score_,
        fit(0.9).cv_score_,
    ]


@any_choice_allowed()
def run(report, options):
    if reason := why_no_glmnet():
        note(f"Skipped: {reason}.")
        return
    report.header(
        "Data", "Signal", "glmnet", "egflow", "Small steps", "Exact flow", "α = 0.7", "α = 0.9"
    )
    with CrossValidator.glmnet() as glmnet:
        for family, shape, deviation in DESIGNS:
            tasks = (make_task(family, shape, deviation, seed) for seed in range(N_SEEDS))
            means = np.mean([scores(task, glmnet) for task in tasks], axis=0)
            report.row(
                "{} × {}, {}".format(*shape, "squared" if family == "gaussian" else "logistic"),
                f"{deviation:g}" if deviation else "±1 each",
                *("" if np.isnan(mean) else f"{mean:.3f}" for mean in means),
            )
