"""An estimator's parameters, checked, and running a solver with them."""

from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Indices
from egflow._support.checks import check_count, check_tol
from egflow.descent import elastic_descent
from egflow.estimators._sample import Models, Sample
from egflow.estimators._units import Training, prepare
from egflow.losses import Loss, Squared
from egflow.path import Path, StopReason
from egflow.problem import LeastSquares

_REFIT_TOL = 1e-10


class Recipe(NamedTuple):
    """The checked parameters that every path of one fit shares."""

    loss: Loss
    solver: str
    included: Indices
    max_features: int | None  # not counting those always included
    unpenalized_refit: bool
    tol: float

    def prepare(self, sample: Sample) -> Training:
        return prepare(sample, self.loss, self.included)

    def trace(self, training: Training, alpha: float, t_max: float | None = None) -> Path:
        problem, limit = training.problem, self.max_features
        if limit == 0:
            path = self._replace(max_features=None).trace(training, alpha, 0.0)
            path.stop_reason = StopReason.MAX_FEATURES
            return path
        if self.solver == "descent":
            return elastic_descent(problem, alpha, t_max=t_max, tol=self.tol, max_features=limit)
        if not isinstance(problem, LeastSquares):
            raise ValueError(
                'solver="flow" cannot take always_include on wide sparse X; use solver="descent"'
            )
        from egflow.flow import elastic_flow

        return elastic_flow(problem, alpha, t_max=t_max, tol=self.tol, max_features=limit)

    def refit(self, sample: Sample, model: Models) -> tuple[Models, Path | None]:
        """The unpenalised fit of the variables in `model`; of least norm, if there are many."""
        used = np.flatnonzero(model.coefs.reshape(-1, sample.n_features).any(axis=0))
        columns = np.union1d(used, self.included)
        if len(columns) == len(self.included):
            return model, None
        included = np.searchsorted(columns, self.included)
        training = prepare(sample.select(columns), self.loss, included)
        path = elastic_descent(training.problem, 0.0, tol=_REFIT_TOL)
        fitted = training.models(path(path.times[-1:]))
        coefs = np.zeros_like(model.coefs)
        coefs[..., columns] = fitted.coefs
        return Models(coefs, fitted.intercepts), path


def check_recipe(estimator: Any, loss: Loss, names: list[str] | None) -> Recipe:
    """The recipe of an estimator that has seen its columns, which may have `names`."""
    solver, refit = getattr(estimator, "solver", "descent"), estimator.unpenalized_refit
    if not isinstance(solver, str) or solver not in ("descent", "flow"):
        raise ValueError(f'solver must be "descent" or "flow", not {solver!r}')
    if solver == "flow" and type(loss) is not Squared:
        raise ValueError('solver="flow" needs the squared loss; use solver="descent"')
    if not isinstance(refit, bool | np.bool_):
        raise ValueError(f"unpenalized_refit must be a bool, not {refit!r}")
    included = _included_columns(estimator.always_include, estimator.n_features_in_, names)
    limit = _room_left(estimator.max_features, len(included))
    return Recipe(loss, solver, included, limit, bool(refit), check_tol(estimator.tol))


def _room_left(max_features: int | None, n_included: int) -> int | None:
    if max_features is None:
        return None
    if check_count("max_features", max_features) < n_included:
        raise ValueError(
            f"max_features is {max_features}, but always_include alone has {n_included} variables"
        )
    return int(max_features) - n_included


def _included_columns(always_include: Any, n_features: int, names: list[str] | None) -> Indices:
    if always_include is None:
        return np.empty(0, dtype=np.intp)
    items: list[Any] = [always_include] if np.isscalar(always_include) else list(always_include)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != n_features:
            raise ValueError(f"always_include is a mask of {len(items)}, for {n_features} columns")
        return np.flatnonzero(items)
    columns = set()
    for item in items:
        if isinstance(item, str) and item in (names or ()):
            columns.add((names or []).index(item))
        elif isinstance(item, Integral) and -n_features <= int(item) < n_features:
            columns.add(int(item) % n_features)
        else:
            known = "a column's name or an index" if names else "an index (X has no column names)"
            raise ValueError(
                f"always_include has {item!r}, which is not {known} below {n_features}"
            )
    return np.array(sorted(columns), dtype=np.intp)
