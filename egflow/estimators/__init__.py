"""Scikit-learn estimators, in which early stopping takes the place of a penalty."""

from egflow.estimators._classifier import ElasticGradientClassifier, ElasticGradientClassifierCV
from egflow.estimators._curves import ValidationCurves
from egflow.estimators._diagnostics import EmptyModelWarning, EndOfPathWarning, FoldWarning
from egflow.estimators._fitted_path import FittedPath
from egflow.estimators._moments import FoldMoments
from egflow.estimators._regressor import ElasticGradientRegressor, ElasticGradientRegressorCV

__all__ = [
    "ElasticGradientClassifier",
    "ElasticGradientClassifierCV",
    "ElasticGradientRegressor",
    "ElasticGradientRegressorCV",
    "EmptyModelWarning",
    "EndOfPathWarning",
    "FittedPath",
    "FoldMoments",
    "FoldWarning",
    "ValidationCurves",
]
