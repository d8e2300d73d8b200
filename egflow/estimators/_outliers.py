"""Validation losses that a far outlier cannot swallow.

Under a robust loss, a value such as 1e30 in y adds a huge constant to the loss of every model, and
rounding leaves nothing of their differences. So models are compared by *capped* losses. A row whose
loss at the null model is over the cap counts as cap + (its loss − that at the null model), and the
bracket comes from `Loss.difference`. That takes the same *excess* off every model's loss, and what
remains does not depend on how far out the row lies.
"""

from typing import NamedTuple

import numpy as np

from egflow._support.arrays import Floats
from egflow.estimators._data import Models, Rows
from egflow.estimators._moments import Sample
from egflow.estimators._params import Constraints, Params
from egflow.estimators._standardize import standardized_problem
from egflow.losses import Loss

# The cap, in median losses. Ordinary rows stay far below it, and it costs four digits of sixteen.
_CAP = 1e4


class Cap(NamedTuple):
    loss: Loss  # of y and the predictions that are scored
    link: Loss | None  # if these are means, the loss whose `mean` gives them
    intercept: float  # of the null model
    limit: float

    def excess(self, rows: Rows) -> Floats:
        """What is taken off the loss of each row."""
        return np.maximum(self.null_losses(rows) - self.limit, 0.0)

    def null_losses(self, rows: Rows) -> Floats:
        with np.errstate(over="ignore", invalid="ignore"):
            return self.loss.value(rows.y, self._reference(rows))

    def apply(self, rows: Rows, predictions: Floats, losses: Floats) -> None:
        """Cap `losses` in place. They and the linear `predictions` have the shape (m, n)."""
        far, m = np.flatnonzero(self.excess(rows)), len(losses)
        if len(far):
            y, reference = np.tile(rows.y[far], m), np.tile(self._reference(rows)[far], m)
            differences = self.loss.difference(
                y, self._scored(predictions[:, far].ravel()), reference
            )
            losses[:, far] = self.limit + differences.reshape(m, -1)

    def _reference(self, rows: Rows) -> Floats:
        offset = np.zeros(len(rows.y)) if rows.offset is None else rows.offset
        return self._scored(self.intercept + offset)

    def _scored(self, predictions: Floats) -> Floats:
        return predictions if self.link is None else self.link.mean(predictions)


class _AbsoluteError(Loss):
    def value(self, y: Floats, prediction: Floats) -> Floats:
        return np.abs(prediction - y)

    def gradient(self, y: Floats, prediction: Floats) -> Floats:
        return np.sign(prediction - y)


def cap_for(rows: Rows, params: Params, of_absolute_error: bool) -> Cap:
    """The cap on the training loss or on the absolute error, from all the training `rows`."""
    rows = rows.select(np.arange(1)).counted()  # the null model reads no column
    intercept = float(null_model(rows, params).intercepts[0])
    loss, link = (_AbsoluteError(), params.loss) if of_absolute_error else (params.loss, None)
    cap = Cap(loss, link, intercept, np.inf)
    sizes = np.abs(cap.null_losses(rows))
    if not sizes.any():
        return cap
    inexact = np.flatnonzero(sizes)  # where most of y is one value, the median of all may be 0
    return cap._replace(limit=_CAP * rows.take(inexact).median(sizes[inexact]))


def null_model(sample: Sample, params: Params) -> Models:
    """The model without variables: the intercept alone, if there is one."""
    unconstrained = Constraints(fit_intercept=params.constraints.fit_intercept)
    bare = params._replace(included=params.included[:0], constraints=unconstrained)
    training = standardized_problem(sample, bare)
    return training.models(np.zeros((1, training.problem.n_features)))
