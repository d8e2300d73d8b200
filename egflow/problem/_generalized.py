"""The problem of a linear model under any loss, with its unpenalised terms minimised out."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow._support.checks import as_design, as_floats, as_normalized_weights, as_vector
from egflow.losses import Loss, Multinomial
from egflow.problem import Problem
from egflow.problem._newton import RowLoss
from egflow.problem._objective import LinearObjective, Objective, PlainObjective, Point


class GeneralizedLinear(Problem):
    """The mean loss of the prediction ``offset + intercept + covariates·γ + X·β``, as β varies.

    The intercept and γ are not penalised: at every β they take their best values. X is used
    as given, without scaling. Solve it with `elastic_descent`.

    Parameters
    ----------
    X : array, data frame or sparse matrix of shape (n, p)
    y : array of shape (n,)
    loss : egflow.losses.Loss
        With `Multinomial` and K classes there are K·p coefficients, class by class.
    sample_weight, offset : arrays of shape (n,), optional
    intercept : bool, default=True
    covariates : array of shape (n, m), optional
    names : sequence of str, optional
        Labels for the columns of X; by default those of a data frame.

    Examples
    --------
    >>> from egflow import elastic_descent, losses
    >>> problem = GeneralizedLinear([[0], [0], [1], [1]], [1, 3, 5, 7], losses.Poisson())
    >>> coefs = elastic_descent(problem, 0.5).coefs[-1]
    >>> np.exp(problem.unpenalized(coefs)).round(6), np.exp(coefs).round(6)
    (array([2.]), array([3.]))
    """

    def __init__(
        self,
        X: Any,
        y: ArrayLike,
        loss: Loss,
        sample_weight: ArrayLike | None = None,
        *,
        offset: ArrayLike | None = None,
        intercept: bool = True,
        covariates: ArrayLike | None = None,
        names: Sequence[object] | None = None,
    ) -> None:
        if not isinstance(loss, Loss):
            raise ValueError(f"loss must be an instance of egflow.losses.Loss, not {loss!r}")
        design = as_design(X)
        n = design.shape[0]
        weights = as_normalized_weights(sample_weight, n)
        target = loss.check_target(as_vector("y", y, n, "rows in X"))
        if target.ndim > 1 and not isinstance(loss, Multinomial):
            raise ValueError("only the multinomial loss may have several predictions for a row")
        shift = np.zeros(n) if offset is None else as_vector("offset", offset, n, "rows in X")
        base = _base_columns(n, intercept, covariates)
        kept = np.flatnonzero(weights)  # a copy, so later changes to the user's arrays do no harm
        rows = RowLoss(loss, target[kept], weights[kept])
        self._set_objective(LinearObjective(design[kept], rows, base[kept], shift[kept]))
        self._name_columns(getattr(X, "columns", None) if names is None else names)

    @classmethod
    def from_objective(cls, objective: LinearObjective) -> Self:
        """For data that egflow prepared itself, and so need not check."""
        problem = cls.__new__(cls)
        problem._set_objective(objective)
        return problem

    def loss(self, coefs: ArrayLike) -> Floats:
        return self._each(coefs, lambda point: point.loss)

    def gradient(self, coefs: ArrayLike) -> Floats:
        return self._each(coefs, lambda point: point.gradient)

    def unpenalized(self, coefs: ArrayLike) -> Floats:
        """The best intercept, then the best coefficients of the covariates, given `coefs`.

        With K classes, a row for each class.
        """
        return self._each(coefs, lambda point: point.terms)

    def __repr__(self) -> str:
        return f"<GeneralizedLinear of {self.n_features} coefficients, {self._objective.loss!r}>"

    def _set_objective(self, objective: LinearObjective) -> None:
        self._objective, self.n_features = objective, len(objective.start.coefs)

    def _name_columns(self, names: Sequence[object] | None) -> None:
        p, classes = self._objective.n_variables, self._objective.classes
        if names is not None and len(names) != p:
            raise ValueError(f"names has {len(names)} entries for {p} variables")
        if classes:
            columns = [f"x{d}" for d in range(p)] if names is None else names
            names = [f"{name}[{k}]" for k in range(classes[0]) for name in columns]
        self._set_names(names)

    def _each(self, coefs: ArrayLike, read: Callable[[Point], Any]) -> Floats:
        beta = as_floats("coefs", coefs)
        if beta.ndim not in (1, 2) or beta.shape[-1] != self.n_features:
            raise ValueError(f"coefs has shape {beta.shape}, for {self.n_features} coefficients")
        values = [read(point) for point in self._objective.points_along(np.atleast_2d(beta))]
        return np.array(values) if beta.ndim == 2 else values[0]


def objective_of(problem: Problem) -> Objective:
    return problem._objective if isinstance(problem, GeneralizedLinear) else PlainObjective(problem)


def _base_columns(n_rows: int, intercept: bool, covariates: ArrayLike | None) -> Floats:
    ones = np.ones((n_rows, 1 if intercept else 0))
    if covariates is None:
        return ones
    columns = as_floats("covariates", covariates)
    if columns.ndim not in (1, 2) or len(columns) != n_rows:
        raise ValueError(f"covariates has shape {columns.shape}, but X has {n_rows} rows")
    return np.column_stack([ones, columns])
