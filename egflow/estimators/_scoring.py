"""What cross-validation minimises: the training loss, or minus a scikit-learn scorer."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer, get_scorer_names

from egflow._support.arrays import Floats
from egflow._support.interrupt import checkpoint
from egflow._support.messages import Message, Parameter
from egflow.estimators._relax import Candidates
from egflow.estimators._sample import Models, Rows, row_losses
from egflow.losses import Loss, Squared, family_of

_OF_MOMENTS = "neg_mean_squared_error"


class Measure(NamedTuple):
    """A validation loss: of each row, if it is a mean over rows, or else of a whole fold."""

    metric: str
    of_rows: Callable[[Floats, Floats], Floats] | None = None  # (y, predictions) -> (m, n)
    of_fold: Callable[[Rows, Candidates], Floats] | None = None  # -> (m,)
    loss: Loss | None = None  # the training loss, if this is it


def check_scoring_parameter(scoring: object, has_rows: bool) -> None:
    if isinstance(scoring, str):
        if scoring not in get_scorer_names():
            raise ValueError(
                Message(
                    "{scoring} is not one of sklearn.metrics.get_scorer_names()",
                    scoring=Parameter("scoring", scoring),
                )
            )
    elif scoring is not None and not callable(scoring):
        raise ValueError(f"scoring must be None, a scorer's name or a scorer, not {scoring!r}")
    elif str(getattr(scoring, "__module__", "")).startswith("sklearn.metrics._") and hasattr(
        scoring, "__code__"
    ):
        raise ValueError(f"scoring={scoring!r} is a metric; wrap it in sklearn's make_scorer")
    if not has_rows and scoring not in (None, _OF_MOMENTS):
        raise ValueError(
            Message(
                "{scoring} needs the rows, and chunks and Dask input keep only moments; "
                'they serve the default and "{other}"',
                scoring=Parameter("scoring", scoring),
                other=_OF_MOMENTS,
            )
        )


def measure_for(estimator: Any, scoring: Any, loss: Loss) -> Measure:
    """The measure of a checked `scoring`, for an estimator that has seen its data."""
    if scoring is None or (scoring == _OF_MOMENTS and type(loss) is Squared):
        return Measure(family_of(loss).metric, partial(_row_losses, loss), loss=loss)
    name = scoring if isinstance(scoring, str) else "score"
    metric = name[4:].replace("_", " ") if name.startswith("neg_") else f"−{name}"
    n_classes = len(estimator.classes_) if is_classifier(estimator) else 0
    if name == "neg_mean_absolute_error" and not n_classes:
        return Measure(metric, partial(_absolute_errors, loss))
    if name == "accuracy" and n_classes:
        return Measure(metric, _minus_hits)
    if name == "roc_auc" and n_classes == 2:
        return Measure(metric, of_fold=_minus_areas)
    return Measure(metric, of_fold=_AnyScorer(estimator, scoring, loss))


def _row_losses(loss: Loss, y: Floats, predictions: Floats) -> Floats:
    if type(loss) is Squared:
        predictions -= y
        return np.square(predictions, out=predictions)
    return family_of(loss).metric_factor * row_losses(loss, y, predictions)


def _absolute_errors(loss: Loss, y: Floats, predictions: Floats) -> Floats:
    return np.abs(loss.mean(predictions.ravel()).reshape(predictions.shape) - y)


def _minus_hits(y: Floats, predictions: Floats) -> Floats:
    hits = (predictions > 0) == y if y.ndim == 1 else predictions.argmax(axis=1) == y.argmax(axis=1)
    return np.where(hits, -1.0, 0.0)


def _minus_areas(rows: Rows, candidates: Candidates) -> Floats:
    """Minus the AUC: the chance that a positive row outscores a negative one, a tie being half."""
    positive, negative = rows.shares * rows.y, rows.shares * (1 - rows.y)
    if not (positive.any() and negative.any()):
        raise ValueError(
            Message(
                "{scoring} needs both classes among the validation rows of every fold",
                scoring=Parameter("scoring", "roc_auc"),
            )
        )
    scores = candidates.predictions(rows)
    order = np.argsort(scores, axis=1)
    rises = np.diff(np.take_along_axis(scores, order, axis=1)) > 0
    passed = np.cumsum(negative[order], axis=1)
    below, up_to = np.zeros_like(passed), passed.copy()
    below[:, 1:] = np.where(rises, passed[:, :-1], 0.0)
    up_to[:, :-1][~rises] = np.inf
    beaten = np.maximum.accumulate(below, axis=1)
    beaten += np.minimum.accumulate(up_to[:, ::-1], axis=1)[:, ::-1]
    pairs = positive.sum() * negative.sum()
    return np.asarray(np.einsum("ij,ij->i", beaten, positive[order]) / (-2 * pairs))


class _AnyScorer:
    """Calls a scorer on each model in turn, dressed as a fitted estimator."""

    def __init__(self, estimator: Any, scoring: Any, loss: Loss) -> None:
        self._scoring, self._scorer = scoring, get_scorer(scoring)
        self._template = copy.copy(estimator)
        self._template.loss_ = loss
        vars(self._template).pop("feature_names_in_", None)  # the folds are arrays

    def __call__(self, rows: Rows, candidates: Candidates) -> Floats:
        estimator, y = copy.copy(self._template), rows.y
        if is_classifier(estimator):
            y = estimator.classes_[estimator._strata(rows)]
        if rows.offset is not None:
            estimator.predict = _with_offset(estimator.predict, rows.offset)
        weights = {} if rows.weights is None else {"sample_weight": rows.weights}
        scores = []
        # The weights are handed over directly, whatever the scorer has asked to be routed.
        with config_context(enable_metadata_routing=False, assume_finite=True):
            for models in candidates.blends():
                for coefs, intercept in zip(*models, strict=True):
                    checkpoint()
                    estimator._set_model(Models(coefs[None], np.asarray(intercept)[None]))
                    scores.append(self._score(estimator, rows.X, y, weights))
        return -np.array(scores)

    def _score(self, estimator: Any, X: Any, y: Any, weights: dict[str, Floats]) -> float:
        try:
            return float(self._scorer(estimator, X, y, **weights))
        except (AttributeError, TypeError, ValueError) as error:
            call = "scorer(estimator, X, y" + (", sample_weight=...)" if weights else ")")
            raise ValueError(
                Message(
                    "{scoring} failed on a fold, called as {call}: {error}",
                    scoring=Parameter("scoring", self._scoring),
                    call=call,
                    error=str(error),
                )
            ) from error


def _with_offset(plain: Callable[..., Any], offset: Floats) -> Callable[[Any], Any]:
    def predict(X: Any) -> Any:  # scikit-learn reads the name
        return plain(X, offset=offset)

    return predict
