"""Test scores and model sizes of egflow's estimators beside scikit-learn's, over repeated splits.

Both sides see the same training rows and the same five folds.
"""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Memory
from sklearn.compose import TransformedTargetRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.impute import SimpleImputer
from sklearn.linear_model import ElasticNetCV, LogisticRegressionCV, PoissonRegressor
from sklearn.metrics import log_loss, mean_poisson_deviance, r2_score
from sklearn.model_selection import GridSearchCV, KFold, train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import egflow
from benchmarks._report import note
from egflow.estimators import EndOfPathWarning

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
N_SPLITS = 20
MIXING_WEIGHTS = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]


class Task(NamedTuple):
    metric: str
    score: Callable
    ours: Callable
    peer: Callable


def elastic_net(folds):
    # Its ridge term depends on the units of y: on prices in dollars it would lose badly.
    net = ElasticNetCV(l1_ratio=MIXING_WEIGHTS, cv=folds)
    return TransformedTargetRegressor(net, transformer=StandardScaler())


def logistic_net(folds):
    return LogisticRegressionCV(
        Cs=np.geomspace(1e-3, 1e2, 20),
        l1_ratios=MIXING_WEIGHTS,
        solver="saga",
        scoring="neg_log_loss",
        cv=folds,
        max_iter=1000,
        random_state=0,
    )


def poisson_ridge(folds):
    return GridSearchCV(
        PoissonRegressor(solver="newton-cholesky"),
        {"alpha": np.geomspace(1e-3, 1e2, 11)},
        scoring="neg_mean_poisson_deviance",
        cv=folds,
    )


LINEAR = Task(
    "R²",
    lambda model, X, y: r2_score(y, model.predict(X)),
    lambda folds, rule: egflow.ElasticGradientRegressorCV(cv=folds, rule=rule),
    elastic_net,
)
LOGISTIC = Task(
    "log-loss",
    lambda model, X, y: log_loss(y, model.predict_proba(X)),
    lambda folds, rule: egflow.ElasticGradientClassifierCV(cv=folds, rule=rule),
    logistic_net,
)
POISSON = Task(
    "deviance",
    lambda model, X, y: mean_poisson_deviance(y, model.predict(X)),
    lambda folds, rule: egflow.ElasticGradientRegressorCV(cv=folds, rule=rule, loss="poisson"),
    poisson_ridge,
)


class Study(NamedTuple):
    task: Task
    target: str
    margin: float  # the regression limit: a difference in R², or a fraction of the peer's loss
    drop: tuple[str, ...] = ()
    categories: tuple[str, ...] = ()


STUDIES = {
    "diabetes": Study(LINEAR, "y", 0.01),
    "prostate": Study(LINEAR, "lpsa", 0.01, drop=("train",)),
    "california_housing": Study(LINEAR, "median_house_value", 0.01),
    "riboflavin": Study(LINEAR, "y", 0.03),
    "saheart": Study(LOGISTIC, "chd", 0.02),
    "bikeshare": Study(POISSON, "bikers", 0.02, ("casual", "registered"), categories=("hr",)),
}


def load(name):
    study = STUDIES[name]
    table = pd.read_csv(DATA / f"{name}.csv", dtype=dict.fromkeys(study.categories, str))
    X = pd.get_dummies(table.drop(columns=[study.target, *study.drop]))
    return X.to_numpy(float), table[study.target].to_numpy(float)


def evaluate(name, X, y, seed, rule=None):
    """Test score and number of variables on one split: egflow's under `rule`, else the peer's."""
    task = STUDIES[name].task
    X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.25, random_state=seed)
    folds = KFold(5, shuffle=True, random_state=seed)
    steps = [task.ours(folds, rule)] if rule else [StandardScaler(), task.peer(folds)]
    with warnings.catch_warnings():
        for category in (ConvergenceWarning, EndOfPathWarning, FutureWarning):
            warnings.simplefilter("ignore", category)
        model = make_pipeline(SimpleImputer(), *steps).fit(X_train, y_train)
    fitted = getattr(model[-1], "best_estimator_", getattr(model[-1], "regressor_", model[-1]))
    return task.score(model, X_test, y_test), np.count_nonzero(fitted.coef_)


def compare(report, name, n_splits, evaluate_peer):
    study, (X, y), seeds = STUDIES[name], load(name), range(n_splits)
    peer = np.array([evaluate_peer(name, X, y, seed) for seed in seeds])
    ours = np.array([evaluate(name, X, y, seed, "min") for seed in seeds])
    cautious = np.array([evaluate(name, X, y, seed, "1se") for seed in seeds])

    gains, style = ours[:, 0] - peer[:, 0], ".4f"
    if study.task is not LINEAR:
        gains, style = -gains / peer[:, 0].mean(), ".2%"
    gain, error = gains.mean(), gains.std(ddof=1) / np.sqrt(n_splits)
    report.row(
        f"{name} ({X.shape[1]})",
        study.task.metric,
        *(f"{runs[:, 0].mean():.4f} ({runs[:, 1].mean():.1f})" for runs in (peer, ours, cautious)),
        f"{gain:+{style}} ± {error:{style}}",
    )
    report.require(gain >= -study.margin, f"{name} is over {study.margin} behind its peer")


def has_data():
    if not DATA.is_dir():
        note("Skipping the real data: ../shared/data is not beside this checkout.")
    return DATA.is_dir()


def run(report, options):
    if not has_data():
        return
    evaluate_peer = Memory(options.cache, verbose=0).cache(evaluate)
    report.header("Data (variables)", "Metric", "Peer", "egflow", "egflow, 1se", "Gain")
    for name in STUDIES:
        compare(report, name, options.repeats or N_SPLITS, evaluate_peer)
