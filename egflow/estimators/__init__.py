"""Scikit-learn estimators, in which early stopping takes the place of a penalty."""

from egflow.estimators._classifier import ElasticGradientClassifier, ElasticGradientClassifierCV
from egflow.estimators._criteria import CriterionCurves
from egflow.estimators._curves import ValidationCurves
from egflow.estimators._diagnostics import EmptyModelWarning, EndOfPathWarning, FoldWarning
from egflow.estimators._fitted_path import FittedPath
from egflow.estimators._moments import FoldMoments
from egflow.estimators._regressor import ElasticGradientRegressor, ElasticGradientRegressorCV
from egflow.estimators._regressor_ic import ElasticGradientRegressorIC

__all__ = [
    "CriterionCurves",
    "ElasticGradientClassifier",
    "ElasticGradientClassifierCV",
    "ElasticGradientRegressor",
    "ElasticGradientRegressorCV",
    "ElasticGradientRegressorIC",
    "EmptyModelWarning",
    "EndOfPathWarning",
    "FittedPath",
    "FoldMoments",
    "FoldWarning",
    "ValidationCurves",
]
