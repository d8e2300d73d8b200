"""scikit-learn's checks of the four estimators, with their default arguments."""

import time
import warnings

from sklearn.utils.estimator_checks import check_estimator

import egflow
from benchmarks._measure import print_header, print_row, verdict

ESTIMATORS = (
    egflow.ElasticGradientRegressor,
    egflow.ElasticGradientRegressorCV,
    egflow.ElasticGradientClassifier,
    egflow.ElasticGradientClassifierCV,
)
MOST_SECONDS = 150


def run():
    print_header("Estimator", "Passed", "Failed", "Seconds", f"At most {MOST_SECONDS}")
    met = [check(estimator) for estimator in ESTIMATORS]
    print()
    return all(met)


def check(estimator):
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # most of the checks' data are noise
        results = check_estimator(estimator(), on_fail=None)
    seconds = time.process_time() - began
    n_passed = sum(result["status"] == "passed" for result in results)
    failed = [result["check_name"] for result in results if result["status"] == "failed"]
    met = not failed and seconds <= MOST_SECONDS
    print_row(
        estimator.__name__, n_passed, ", ".join(failed) or "none", f"{seconds:.0f}", verdict(met)
    )
    return met
