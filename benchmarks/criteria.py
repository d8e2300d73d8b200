"""Test error and processor time of AICc, beside cross-validation and `LassoLarsIC`."""

import time
import warnings
from functools import partial

import numpy as np
from scipy.stats import gmean
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoLarsIC
from sklearn.model_selection import train_test_split
from sklearn.preprocessing import StandardScaler

import egflow
from benchmarks import accuracy
from benchmarks._sparse_designs import Banded, TwoBlocks

N_DRAWS, N_WIDE_DRAWS = 10, 4
FIRST_SEED = 1000  # no other benchmark draws these
DESIGNS = [
    Banded(100, 10, 5, 0.35, 1, False),
    Banded(100, 40, 5, 0.8, 5, True),
    Banded(200, 50, 5, 0.35, 1, False),
    TwoBlocks(100, 30),
    Banded(50, 100, 5, 0.35, 5, False),
    TwoBlocks(50, 100),
]
REAL = ["diabetes", "prostate", "california_housing", "riboflavin"]
MOST_ERROR = 1.03  # the regression limit, as a multiple of cross-validation's error


def simulated(design, seed):
    """Training data, the variance of the noise, and the test error as a function of a model."""
    draw = design.draw(seed)
    return draw.X, draw.y, draw.noise, lambda model: draw.error(model.coef_, model.intercept_)


def held_out(X, y, seed):
    X, X_test, y, y_test = train_test_split(X, y, test_size=0.25, random_state=seed)
    imputer = SimpleImputer().fit(X)
    scaler = StandardScaler().fit(imputer.transform(X))
    X, X_test = (scaler.transform(imputer.transform(part)) for part in (X, X_test))
    return X, y, None, lambda model: np.mean((model.predict(X_test) - y_test) ** 2)


def measure(X, y, noise, error):
    """The error and the time of each model. On wide data `LassoLarsIC` must be given the noise."""
    is_wide, results = X.shape[1] >= len(y), np.full((3, 2), np.nan)
    models = [egflow.ElasticGradientRegressorIC(), egflow.ElasticGradientRegressorCV()]
    if noise or not is_wide:
        models.append(LassoLarsIC(noise_variance=noise if is_wide else None))
    for k, model in enumerate(models):
        began = time.process_time()
        with warnings.catch_warnings(action="ignore"):
            model.fit(X, y)
        seconds = time.process_time() - began
        results[k] = error(model), seconds
    return results


def run(report, options):
    cases = {str(design): partial(simulated, design) for design in DESIGNS}
    if accuracy.has_data():
        cases |= {name: partial(held_out, *accuracy.load(name)) for name in REAL}
    report.header("Data", "Draws", "Error / CV", "Error / LassoLarsIC", "Seconds: AICc, CV, LARS")
    ratios = []
    for name, case in cases.items():
        n, p = case(FIRST_SEED)[0].shape
        n_draws = options.repeats or (N_DRAWS if p < n else N_WIDE_DRAWS)
        runs = np.array([measure(*case(FIRST_SEED + k)) for k in range(n_draws)])
        errors, seconds = runs[..., 0].mean(axis=0), np.median(runs[..., 1], axis=0)
        ratios.append(errors[0] / errors[1:])
        cells = [f"{ratio:.3f}" for ratio in ratios[-1]] + [", ".join(f"{s:.3f}" for s in seconds)]
        report.row(name, n_draws, *(cell.replace("nan", "–") for cell in cells))
    to_cv, to_lars = gmean(ratios, nan_policy="omit")
    report.row("Geometric mean", "", f"{to_cv:.3f}", f"{to_lars:.3f}", "")
    report.require(to_cv <= MOST_ERROR, f"AICc has {to_cv:.3f} times cross-validation's error")
    report.require(to_lars < 1, "AICc predicts no better than LassoLarsIC")
