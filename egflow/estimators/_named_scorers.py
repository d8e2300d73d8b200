"""scikit-learn's named scorers for classes, made fit for folds and for the start of a path.

As they come, they infer the classes from the validation rows, which may lack some, and they warn
of a class that is never predicted, as all but one are at t = 0. Where they give a number, these
give the same. The classes are 0, 1, … unless there are two.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from sklearn import metrics

from egflow._support.arrays import Floats, Indices

_OF_PREDICTED_CLASSES = ("precision", "recall", "f1", "jaccard")


def class_scorer(name: str, classes: Indices) -> Any:
    """The scorer `name`, for an estimator with these `classes`."""
    scorer, is_binary = metrics.get_scorer(name), len(classes) == 2
    of_probabilities = partial(metrics.make_scorer, response_method="predict_proba")
    of_scores = partial(metrics.make_scorer, response_method="decision_function")
    stem, _, average = name.partition("_")
    if stem in _OF_PREDICTED_CLASSES:
        score = getattr(metrics, f"{stem}_score")
        return metrics.make_scorer(score, average=average or "binary", zero_division=0)
    average = "weighted" if name.endswith("_weighted") else "macro"
    match name:
        case "balanced_accuracy":
            return metrics.make_scorer(_mean_recall)
        case "neg_log_loss":
            return of_probabilities(metrics.log_loss, greater_is_better=False, labels=classes)
        case "d2_log_loss_score":
            return of_probabilities(metrics.d2_log_loss_score, labels=classes)
        case "top_k_accuracy":
            return of_scores(metrics.top_k_accuracy_score, labels=classes)
        case _ if is_binary:
            return scorer
        case "neg_brier_score":
            score = metrics.brier_score_loss
            return of_probabilities(score, greater_is_better=False, labels=classes)
        case "d2_brier_score":
            return of_probabilities(metrics.d2_brier_score, labels=classes)
        case "roc_auc_ovo" | "roc_auc_ovo_weighted":
            score = metrics.roc_auc_score
            return of_probabilities(score, multi_class="ovo", average=average, labels=classes)
        case "roc_auc_ovr" | "roc_auc_ovr_weighted":
            return of_probabilities(_one_vs_rest, score=metrics.roc_auc_score, average=average)
        case "average_precision":
            return of_scores(_one_vs_rest, score=metrics.average_precision_score, average=average)
    return scorer


def _mean_recall(y: Indices, predicted: Indices, sample_weight: Floats | None = None) -> float:
    """The balanced accuracy: the mean recall of the classes in `y`."""
    recall = partial(metrics.recall_score, labels=np.unique(y), average="macro")
    return float(recall(y, predicted, sample_weight=sample_weight))


def _one_vs_rest(
    y: Indices,
    by_class: Floats,
    *,
    score: Callable[..., float],
    average: str,
    sample_weight: Floats | None = None,
) -> float:
    """The average of a binary `score` over the classes in `y`, each against the rest."""
    present = np.unique(y)
    scores = [score(y == k, by_class[:, k], sample_weight=sample_weight) for k in present]
    weights = np.bincount(y, sample_weight)[present] if average == "weighted" else None
    return float(np.average(scores, weights=weights))
