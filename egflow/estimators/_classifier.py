"""The two classifiers."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import as_floats, invalid
from egflow._support.progress import Progress
from egflow.estimators._base import (
    CrossValidated,
    FixedTime,
    Inputs,
    LinearEstimator,
    validation_set,
)
from egflow.estimators._data import Models, Rows
from egflow.estimators._extremes import warn_of_light_classes
from egflow.estimators._params import DEFAULT_ALPHAS
from egflow.losses import Logistic, Loss, Multinomial


class _Classifier(ClassifierMixin, LinearEstimator):  # type: ignore[misc]
    class_weight: Any

    def decision_function(self, X: Any) -> Floats:
        """The log-odds of the second class, shape (n,); with more classes, a score for each."""
        scores = self._linear_prediction(X)
        return scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: Any) -> Any:
        """The most probable class of each row."""
        best = self._class_scores(X).argmax(axis=1)
        return self.classes_[best]

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each of `classes_`, shape (n, n_classes)."""
        return np.asarray(special.softmax(self._class_scores(X), axis=1))

    def predict_log_proba(self, X: Any) -> Floats:
        """The logarithm of `predict_proba`, which stays finite where that is zero."""
        return np.asarray(special.log_softmax(self._class_scores(X), axis=1))

    def _class_scores(self, X: Any) -> Floats:
        scores = self.decision_function(X)
        return scores if scores.ndim == 2 else np.column_stack([np.zeros_like(scores), scores])

    def _rows(self, inputs: Inputs, suffix: str = "") -> Rows:
        """The rows, weighted by class. Validation rows get the weights found in training."""
        rows = super()._rows(inputs, suffix)
        if self.class_weight is None:
            return rows
        labels = self._strata(rows)
        if not suffix:
            totals = np.bincount(labels, rows.weights, len(self.classes_)).astype(np.float64)
            self._class_weights = _class_weights(self.class_weight, self.classes_.tolist(), totals)
        weights = self._class_weights[labels]
        return replace(rows, weights=weights if rows.weights is None else weights * rows.weights)

    def _target(self, y: Any, suffix: str) -> Floats:
        """0 or 1 for two classes; for more, a column for each."""
        if not suffix:
            check_classification_targets(y)
            self.classes_ = np.unique(y)
        elif len(unseen := y[~np.isin(y, self.classes_)]):
            raise ValueError(f"y{suffix} has the class {unseen.tolist()[0]!r}, which y does not")
        labels, n_classes = np.searchsorted(self.classes_, y), len(self.classes_)
        return np.asarray(labels if n_classes == 2 else np.eye(n_classes)[labels], dtype=np.float64)

    def _loss_for(self, rows: Rows) -> Loss:
        totals = np.bincount(self._strata(rows), rows.normalized_weights).astype(np.float64)
        if np.count_nonzero(totals) < 2:
            raise ValueError("y has only one class (among the rows with weight); it needs two")
        warn_of_light_classes(self.classes_.tolist(), totals)
        return Logistic() if len(self.classes_) == 2 else Multinomial()

    def _set_model(self, model: Models) -> None:
        self.coef_, self.intercept_ = np.atleast_2d(model.coefs[0]), np.ravel(model.intercepts)

    def _strata(self, rows: Rows) -> Indices:
        return np.asarray(rows.y if rows.y.ndim == 1 else rows.y.argmax(axis=1), dtype=np.intp)


class ElasticGradientClassifier(_Classifier, FixedTime):
    """Logistic or multinomial regression by elastic gradient descent, stopped at time `t`.

    X is standardised, so the model does not depend on its units, and the intercept is not
    penalised. To have `alpha` and `t` chosen, use `ElasticGradientClassifierCV`.

    Parameters
    ----------
    alpha, t, always_include, max_features, unpenalized_refit, tol
        As for `ElasticGradientRegressor`. A variable counts once towards `max_features`, in
        however many classes it has a coefficient.
    relax, positive, lower_bounds, upper_bounds, penalty_factors, fit_intercept, standardize
        As for `ElasticGradientRegressor`. A variable's bounds and factor hold in every class.
    step, momentum
        Likewise.
    class_weight : "balanced" or dict, optional
        Multiplies the weight of each row by that of its class, which is 1 if the dict lacks it.
        "balanced" gives all classes the same total weight.

    Attributes
    ----------
    classes_ : array of shape (n_classes,)
    coef_ : array of shape (1, p) for two classes, else (n_classes, p)
    intercept_ : array of shape (1,) or (n_classes,)
    alpha_, t_, relax_, path_, stop_reason_, loss_, n_features_in_, feature_names_in_
        As for `ElasticGradientRegressor`.

    Warns
    -----
    EndOfPathWarning
        If the classes are separable, wholly or in part, and the path, which then has no natural
        end, was run until `tol` was met or the loss had fallen to a thousandth.
    EmptyModelWarning
        As for `ElasticGradientRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> ElasticGradientClassifier(t=3.0).fit(X, y).predict(X[::50])
    array([0, 1, 2])
    """

    def __init__(
        self,
        alpha: float = 0.5,
        *,
        t: float | None = None,
        always_include: Any = None,
        max_features: int | None = None,
        unpenalized_refit: bool = False,
        tol: float = 1e-8,
        relax: float = 0.0,
        positive: bool = False,
        lower_bounds: Any = None,
        upper_bounds: Any = None,
        penalty_factors: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        step: float | str = "auto",
        momentum: float = 0.0,
        class_weight: Any = None,
    ) -> None:
        self.alpha = alpha
        self.t = t
        self.always_include = always_include
        self.max_features = max_features
        self.unpenalized_refit = unpenalized_refit
        self.tol = tol
        self.relax = relax
        self.positive = positive
        self.lower_bounds = lower_bounds
        self.upper_bounds = upper_bounds
        self.penalty_factors = penalty_factors
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.step = step
        self.momentum = momentum
        self.class_weight = class_weight

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit to an array, data frame or sparse matrix. An integer weight acts as copies."""
        self._fit(Inputs(X, y, sample_weight))
        return self


class ElasticGradientClassifierCV(_Classifier, CrossValidated):
    """`ElasticGradientClassifier` with α and t chosen by the validation log-loss.

    Parameters
    ----------
    alphas, cv, rule, always_include, max_features, unpenalized_refit, tol, n_jobs
        As for `ElasticGradientRegressorCV`. An integer `cv` gives stratified folds.
    relax, scoring, positive, lower_bounds, upper_bounds, penalty_factors, full_paths
        As for `ElasticGradientRegressorCV`.
    fit_intercept, standardize, step, momentum, class_weight
        As for `ElasticGradientClassifier`. The class weights are found once, from all of y, and
        weigh the validation rows too.

    Attributes
    ----------
    cv_curves_, level_, cv_loss_, cv_loss_se_, cv_score_
        As for `ElasticGradientRegressorCV`.
    classes_, coef_, intercept_, alpha_, t_, relax_, path_, stop_reason_, loss_
        As for `ElasticGradientClassifier`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> X, y = load_iris(return_X_y=True)
    >>> ElasticGradientClassifierCV(alphas=[0.5]).fit(X, y).score(X, y) > 0.95
    True
    """

    __metadata_request__fit: ClassVar = {"groups": True}  # as a grouped splitter asks for them

    def __init__(
        self,
        alphas: Any = DEFAULT_ALPHAS,
        *,
        cv: Any = 5,
        rule: str = "min",
        always_include: Any = None,
        max_features: int | None = None,
        unpenalized_refit: bool = False,
        tol: float = 1e-5,
        n_jobs: int | None = None,
        relax: bool = False,
        scoring: Any = None,
        positive: bool = False,
        lower_bounds: Any = None,
        upper_bounds: Any = None,
        penalty_factors: Any = None,
        fit_intercept: bool = True,
        standardize: bool = True,
        step: float | str = "auto",
        momentum: float = 0.0,
        class_weight: Any = None,
        full_paths: bool = False,
    ) -> None:
        self.alphas = alphas
        self.cv = cv
        self.rule = rule
        self.always_include = always_include
        self.max_features = max_features
        self.unpenalized_refit = unpenalized_refit
        self.tol = tol
        self.n_jobs = n_jobs
        self.relax = relax
        self.scoring = scoring
        self.positive = positive
        self.lower_bounds = lower_bounds
        self.upper_bounds = upper_bounds
        self.penalty_factors = penalty_factors
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.step = step
        self.momentum = momentum
        self.class_weight = class_weight
        self.full_paths = full_paths

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        groups: Any = None,
        X_val: Any = None,
        y_val: Any = None,
        sample_weight_val: Any = None,
        progress: Progress | None = None,
    ) -> Self:
        """Choose α and t, and fit to all of X. See `ElasticGradientRegressorCV.fit`."""
        held_out = validation_set(Inputs(X_val, y_val, sample_weight_val))
        self._fit(Inputs(X, y, sample_weight), held_out, groups, progress)
        return self


def _class_weights(class_weight: object, classes: list[Any], totals: Floats) -> Floats:
    """The weight of each of `classes`, whose rows weigh `totals` without it."""
    if isinstance(class_weight, str) and class_weight == "balanced":
        return np.asarray(totals.mean() / np.where(totals > 0, totals, totals.mean() or 1.0))
    if not isinstance(class_weight, Mapping):
        raise invalid("class_weight", f'must be None, "balanced" or a dict, not {class_weight!r}')
    # A spare key is harmless if every class has its own: an outer fold may lack a class.
    unknown = [label for label in class_weight if label not in classes]
    if unknown and any(label not in class_weight for label in classes):
        raise invalid("class_weight", f"has {unknown[0]!r}, which is not a class of y")
    weights = as_floats("class_weight", [class_weight.get(label, 1.0) for label in classes])
    if weights.min() < 0 or not weights.any():
        raise invalid("class_weight", "must not be negative, nor zero for every class")
    return weights
