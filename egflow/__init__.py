"""Elastic gradient descent and elastic gradient flow (Allerbo, Jonasson and Jörnsten, 2023)."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from egflow.elastic_net import ElasticNetPath, elastic_net
from egflow.errors import PathWarning, SolverError
from egflow.path import Path, StopReason
from egflow.problem import LeastSquares

if TYPE_CHECKING:
    from egflow.descent import elastic_descent
    from egflow.estimators import (
        ElasticGradientClassifier,
        ElasticGradientClassifierCV,
        ElasticGradientRegressor,
        ElasticGradientRegressorCV,
        ElasticGradientRegressorIC,
    )
    from egflow.flow import FlowPath, coordinate_flow, elastic_flow, gradient_flow
    from egflow.problem import GeneralizedLinear

__all__ = [
    "ElasticGradientClassifier",
    "ElasticGradientClassifierCV",
    "ElasticGradientRegressor",
    "ElasticGradientRegressorCV",
    "ElasticGradientRegressorIC",
    "ElasticNetPath",
    "FlowPath",
    "GeneralizedLinear",
    "LeastSquares",
    "Path",
    "PathWarning",
    "SolverError",
    "StopReason",
    "coordinate_flow",
    "elastic_descent",
    "elastic_flow",
    "elastic_net",
    "gradient_flow",
]

# Loaded at first use, so that `import egflow` waits for neither Numba nor scikit-learn.
_LAZY_NAMES = {
    "ElasticGradientClassifier": "estimators",
    "ElasticGradientClassifierCV": "estimators",
    "ElasticGradientRegressor": "estimators",
    "ElasticGradientRegressorCV": "estimators",
    "ElasticGradientRegressorIC": "estimators",
    "FlowPath": "flow",
    "GeneralizedLinear": "problem",
    "coordinate_flow": "flow",
    "elastic_descent": "descent",
    "elastic_flow": "flow",
    "gradient_flow": "flow",
}
_LAZY_MODULES = (
    "comparison",
    "descent",
    "estimators",
    "experiments",
    "flow",
    "losses",
    "plot",
    "tables",
    "theory",
)


def __getattr__(name: str) -> Any:
    if name in _LAZY_NAMES:
        return getattr(import_module(f"egflow.{_LAZY_NAMES[name]}"), name)
    if name in _LAZY_MODULES:
        return import_module(f"egflow.{name}")
    raise AttributeError(f"module 'egflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_LAZY_MODULES])
