"""What cross-validation minimises: the training loss, or minus a scikit-learn scorer.

A fold is scored in *parts*: one, or ten for a lone validation set. Each part is a set of rows or,
for the squared loss, their moments.
"""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer

from egflow._support.arrays import Floats
from egflow._support.interrupt import checkpoint
from egflow._support.messages import Message, Parameter
from egflow.estimators._data import Models, Rows, is_least_squares
from egflow.estimators._moments import Moments, Sample
from egflow.estimators._named_scorers import class_scorer
from egflow.estimators._outliers import Cap, cap_for
from egflow.estimators._params import SQUARED_ERROR, Params
from egflow.losses import FAMILIES, Huber, Loss, family_of

RELAXATIONS = np.linspace(0, 1, 5)  # the weights of the unpenalised refit; cv.glmnet's grid
# The squared loss is a parabola in that weight. This Lagrange basis takes its values at 0, ½ and 1
# to all five.
_PARABOLA = np.column_stack(
    [
        (1 - RELAXATIONS) * (1 - 2 * RELAXATIONS),
        4 * RELAXATIONS * (1 - RELAXATIONS),
        RELAXATIONS * (2 * RELAXATIONS - 1),
    ]
)
_BATCH_SIZE = 2**21  # predictions in memory at once: 16 MiB
_BLOCK_SIZE = 2**14  # predictions whose loss is taken at once, so that temporaries stay in cache


class Candidates(NamedTuple):
    """m models of a path and, if their refits are given, each of `RELAXATIONS` between the two."""

    models: Models
    refits: Models | None = None

    @property
    def n_relaxations(self) -> int:
        return 1 if self.refits is None else len(RELAXATIONS)

    def relaxed(self, weights: Floats = RELAXATIONS) -> Iterator[Models]:
        """The models at each of `weights`, the first being 0."""
        yield self.models
        if self.refits is not None:
            yield from (self.models.towards(self.refits, weight) for weight in weights[1:])

    def predictions(self, rows: Rows) -> Floats:
        """Linear predictions, by relaxation and then by model: (r · m, n) or (r · m, K, n)."""
        first = rows.predictions(self.models)
        if self.refits is None:
            return first
        relaxed = np.multiply.outer(RELAXATIONS, rows.predictions(self.refits) - first)
        relaxed += first
        return np.asarray(relaxed.reshape(-1, *first.shape[1:]))

    def in_batches(self, score: Callable[["Candidates"], Floats], n_rows: int) -> Floats:
        """`score`, of shape (r · m, k), on few enough models at a time; as (r, m, k)."""
        intercepts = self.models.intercepts
        length = max(_BATCH_SIZE // (n_rows * intercepts[0].size * self.n_relaxations), 1)
        batches = []
        for start in range(0, len(intercepts), length):
            checkpoint()
            batch = (each.take(slice(start, start + length)) for each in self if each is not None)
            with np.errstate(over="ignore", invalid="ignore"):  # an infinite loss is never the best
                losses = score(Candidates(*batch))
            batches.append(losses.reshape(self.n_relaxations, -1, losses.shape[-1]))
        return np.concatenate(batches, axis=1)


class Metric(NamedTuple):
    """A validation loss: of each row, if it is a mean over rows, or else of a whole fold."""

    name: str
    of_rows: Callable[[Floats, Floats], Floats] | None = None  # (y, predictions) -> (m, n)
    of_fold: Callable[[Rows, Candidates], Floats] | None = None  # -> (m,)
    is_deviance: bool = False  # it is the training loss, and that of a perfect fit is zero
    from_moments: bool = False  # it is the mean squared error
    is_absolute_error: bool = False
    cap: Cap | None = None

    def by_row(self, rows: Rows, candidates: Candidates) -> Floats:
        """Each candidate's loss on each row, capped if there is a cap; shape (r · m, n)."""
        assert self.of_rows is not None
        predictions = candidates.predictions(rows)
        losses = self.of_rows(rows.y, predictions)
        if self.cap is not None:
            self.cap.apply(rows, predictions, losses)
        return losses

    def excess(self, part: Sample) -> float:
        """What the cap takes off every model's mean loss on `part`."""
        if self.cap is None or isinstance(part, Moments):
            return 0.0
        return float(self.cap.excess(part) @ part.normalized_weights)

    def capped(self, whole: Sample, params: Params) -> "Metric":
        """With a cap, if the loss may be robust: the Huber loss, or a user's own."""
        may_be_robust = isinstance(params.loss, Huber) or family_of(params.loss) not in FAMILIES
        if not may_be_robust or self.of_rows is None or isinstance(whole, Moments):
            return self
        return self._replace(cap=cap_for(whole, params, self.is_absolute_error))


def metric_for(estimator: Any, scoring: Any, loss: Loss) -> Metric:
    """The metric of a checked `scoring`, for an estimator that has seen its data.

    The commonest scorers are computed for all the models of a path at once.
    """
    if scoring is None or (scoring == SQUARED_ERROR and is_least_squares(loss)):
        family = family_of(loss)
        return Metric(
            family.metric,
            partial(_row_losses, loss),
            is_deviance=family in FAMILIES,
            from_moments=is_least_squares(loss),
        )
    scorer = scoring if isinstance(scoring, str) else "score"
    name = scorer[4:].replace("_", " ") if scorer.startswith("neg_") else f"−{scorer}"
    n_classes = len(estimator.classes_) if is_classifier(estimator) else 0
    if scorer == "neg_mean_absolute_error" and not n_classes:
        return Metric(name, partial(_absolute_errors, loss), is_absolute_error=True)
    if scorer == "accuracy" and n_classes:
        return Metric(name, _minus_hits)
    if scorer == "roc_auc" and n_classes == 2:
        return Metric(name, of_fold=_minus_auc)
    return Metric(name, of_fold=_AnyScorer(estimator, scoring, loss))


def validation_losses(metric: Metric, parts: list[Sample], candidates: Candidates) -> Floats:
    """The mean loss of each candidate on each part, shape (relaxations, models, parts)."""
    moments = [part for part in parts if isinstance(part, Moments)]
    rows = [part for part in parts if isinstance(part, Rows)]
    if moments:  # the parts of a fold are all of one kind
        return _loss_from_moments(moments, candidates)
    n_rows = sum(len(part.y) for part in rows)
    return candidates.in_batches(partial(_loss_from_rows, metric, rows), n_rows)


def _loss_from_moments(parts: list[Moments], candidates: Candidates) -> Floats:
    errors = np.array(
        [
            np.transpose([part.mean_squared_errors(models) for part in parts])
            for models in candidates.relaxed(RELAXATIONS[::2])
        ]
    )
    if candidates.refits is None:
        return errors
    return np.asarray(np.maximum(np.tensordot(_PARABOLA, errors, 1), 0.0))


def _loss_from_rows(metric: Metric, parts: list[Rows], candidates: Candidates) -> Floats:
    if metric.of_rows is not None:
        by_row = (metric.by_row(part, candidates) for part in parts)
        return np.transpose([e @ p.normalized_weights for e, p in zip(by_row, parts, strict=True)])
    assert metric.of_fold is not None
    losses = metric.of_fold(Rows.concatenate(parts), candidates)[:, None]
    if len(parts) == 1:
        return losses
    # A part may be too small for a score such as AUC, so it gets its jackknife pseudo-value. These
    # are centred, so that their weighted mean is the score of the whole.
    weights = np.array([part.weight for part in parts])
    weights /= weights.sum()
    others = (Rows.concatenate(parts[:k] + parts[k + 1 :]) for k in range(len(parts)))
    without = np.transpose([metric.of_fold(rows, candidates) for rows in others])
    without -= np.average(without, axis=1, weights=1 - weights)[:, None]
    return np.asarray(losses - (1 - weights) / weights * without)


def _row_losses(loss: Loss, y: Floats, predictions: Floats) -> Floats:
    """The loss of each row under each model, shape (m, n). Squares overwrite `predictions`."""
    family = family_of(loss)
    if is_least_squares(loss):
        predictions -= y
        return np.square(predictions, out=predictions)
    if family not in FAMILIES:  # a user's own loss is promised one model at a time
        return np.array([loss.value(y, each.T) for each in predictions])
    y, length = np.ascontiguousarray(y.T)[None], max(_BLOCK_SIZE // y.size, 1)
    blocks = (predictions[start : start + length] for start in range(0, len(predictions), length))
    return family.metric_factor * np.concatenate([loss.value(y, block) for block in blocks])


def _absolute_errors(loss: Loss, y: Floats, predictions: Floats) -> Floats:
    return np.abs(loss.mean(predictions.ravel()).reshape(predictions.shape) - y)


def _minus_hits(y: Floats, predictions: Floats) -> Floats:
    hits = (predictions > 0) == y if y.ndim == 1 else predictions.argmax(axis=1) == y.argmax(axis=1)
    return np.where(hits, -1.0, 0.0)


def _minus_auc(rows: Rows, candidates: Candidates) -> Floats:
    """Minus the AUC: the chance that a positive row outscores a negative one, a tie being half."""
    positive, negative = rows.normalized_weights * rows.y, rows.normalized_weights * (1 - rows.y)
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
    # Each row counts the negative weight below its group of ties, and that up to the end of it.
    beaten = np.maximum.accumulate(below, axis=1)
    beaten += np.minimum.accumulate(up_to[:, ::-1], axis=1)[:, ::-1]
    pairs = positive.sum() * negative.sum()
    return np.asarray(np.einsum("ij,ij->i", beaten, positive[order]) / (-2 * pairs))


class _AnyScorer:
    """Calls a scorer on each model in turn, set up as a fitted estimator."""

    def __init__(self, estimator: Any, scoring: Any, loss: Loss) -> None:
        self._scoring, self._scorer = scoring, get_scorer(scoring)
        self._template = copy.copy(estimator)
        self._template.loss_ = loss
        vars(self._template).pop("feature_names_in_", None)  # the folds are arrays
        if isinstance(scoring, str) and is_classifier(estimator):
            classes = estimator.classes_
            # Named scorers take the label 1 as positive. Without it, the second class is.
            if len(classes) > 2 or 1 not in classes.tolist():
                self._template.classes_ = classes = np.arange(len(classes))
            self._scorer = class_scorer(scoring, classes)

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
            for models in candidates.relaxed():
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


def _with_offset(plain: Callable[..., Any], of_fold: Floats) -> Callable[..., Any]:
    def predict(X: Any, *, offset: Any = None) -> Any:  # scikit-learn reads the name
        return plain(X, offset=of_fold if offset is None else offset)

    return predict
