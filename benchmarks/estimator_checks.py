"""scikit-learn's checks of the four estimators, with their default arguments."""

import time
import warnings

from sklearn.utils.estimator_checks import check_estimator

import egflow

ESTIMATORS = (
    egflow.ElasticGradientRegressor,
    egflow.ElasticGradientRegressorCV,
    egflow.ElasticGradientClassifier,
    egflow.ElasticGradientClassifierCV,
)


def run(report, options):
    report.header("Estimator", "Passed", "Failed", "Seconds")
    for estimator in ESTIMATORS:
        check(report, estimator)


def check(report, estimator):
    began = time.process_time()
    with warnings.catch_warnings(action="ignore"):  # most of the checks' data are noise
        results = check_estimator(estimator(), on_fail=None)
    seconds = time.process_time() - began
    n_passed = sum(result["status"] == "passed" for result in results)
    failed = [result["check_name"] for result in results if result["status"] == "failed"]
    report.row(estimator.__name__, n_passed, ", ".join(failed) or "none", f"{seconds:.0f}")
    report.require(not failed, f"{estimator.__name__} fails a check")
