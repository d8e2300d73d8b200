"""An estimator's parameters, checked, and running a solver with them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from egflow._support.arrays import Indices
from egflow._support.checks import check_count, check_momentum, check_step, check_tol
from egflow._support.messages import Message, Parameter
from egflow.descent import Descent, DescentPath, elastic_descent
from egflow.errors import PathWarning
from egflow.estimators._feature_limit import admit, hardly_begun
from egflow.estimators._sample import Models, Sample
from egflow.estimators._treatment import Treatment, check_flag, check_treatment
from egflow.estimators._units import Training, prepare
from egflow.estimators._warnings import warn_of
from egflow.losses import Loss, Squared
from egflow.path import Path, StopReason
from egflow.problem import LeastSquares, Problem

_SOLVERS = {name: Parameter("solver", name) for name in ("descent", "flow")}
_REFIT_TOL = 1e-10
# Rounding errors hide a lower level than this.
_LOWEST_LEVEL = 1e-13
# Fixed steps end by swinging about the fit. Above this level, that is far from the fit.
_COARSE_LEVEL = 0.25
_LAST_KNOTS = 4
# Cross-validation may look no lower than this level, and so miss columns with a smaller gain.
_LEAST_SEARCHED_GAIN = 1e-3


class Recipe(NamedTuple):
    """The checked parameters that every path of one fit shares."""

    loss: Loss
    solver: str
    included: Indices
    max_features: int | None  # not counting those in every model
    unpenalized_refit: bool
    tol: float
    treatment: Treatment = Treatment()
    step: float = 0.0  # 0 stands for "auto"
    momentum: float = 0.0
    tol_for_all: bool = False  # `tol` also holds for the columns that were scaled down

    def prepare(self, sample: Sample) -> Training:
        training = prepare(sample, self.loss, self.included, self.treatment)
        dwarfed = training.gains < _LEAST_SEARCHED_GAIN
        if not self.tol_for_all and 2 * np.count_nonzero(dwarfed) > len(dwarfed):
            warn_of(
                Message(
                    "{penalty_factors} or {unscaled} make most columns over a thousand times "
                    "weaker than the strongest, and the search may end before they "
                    "can enter. To put "
                    "a few columns first, use {always_include}.",
                    unscaled=Parameter("standardize", False),
                )
            )
        return training

    @property
    def can_pause(self) -> bool:
        return self.solver == "descent" and self.max_features is None

    def start(self, training: Training, alpha: float) -> Callable[[float], Path]:
        """What gives the path down to a level. It begins anew each time, unless `can_pause`."""
        if not self.can_pause:
            return lambda level: self._replace(tol=level).trace(training, alpha)
        problem, bounds = training.problem, training.bound_arguments
        descent = Descent(
            problem, alpha, self.step or "auto", self.momentum, tol=self.tol, **bounds
        )
        return lambda level: self._checked(descent.until(level))

    def trace(self, training: Training, alpha: float, t_max: float | None = None) -> Path:
        limit, anchored = self.max_features, self.treatment.anchored
        if limit == 0:
            path = self._solve(training, training.problem, alpha, 0.0)
            if len(anchored):
                path = self._solve(training, training.narrowed(anchored), alpha, t_max)
            path.stop_reason = StopReason.MAX_FEATURES
            return path
        path = self._solve(training, training.problem, alpha, t_max, limit)
        if limit is None or path.stop_reason != StopReason.MAX_FEATURES or not hardly_begun(path):
            return path
        moved = path.coefs.reshape(-1, len(training.scale)).any(axis=0)
        columns = admit(
            training, np.union1d(np.flatnonzero(moved), anchored), limit + len(anchored)
        )
        # The others had not moved, so without them the path begins as it did.
        path = self._solve(training, training.narrowed(columns), alpha, t_max)
        if path.stop_reason == StopReason.CONVERGED:
            path.stop_reason = StopReason.MAX_FEATURES
        return path

    def refit(self, sample: Sample, model: Models) -> tuple[Models, Path | None]:
        """The unpenalised fit of the variables in `model`; of least norm, if there are many."""
        used = np.flatnonzero(model.coefs.reshape(-1, sample.n_features).any(axis=0))
        columns = np.union1d(used, self.included)
        if len(columns) == len(self.included):
            return model, None
        included, treatment = np.searchsorted(columns, self.included), self.treatment
        training = prepare(
            sample.select(columns), self.loss, included, treatment.for_refit(columns)
        )
        path = elastic_descent(training.problem, 0.0, tol=_REFIT_TOL, **training.bound_arguments)
        fitted = training.models(path(path.times[-1:]))
        coefs = np.zeros_like(model.coefs)
        coefs[..., columns] = fitted.coefs
        return Models(coefs, fitted.intercepts), path

    def _solve(
        self,
        training: Training,
        problem: Problem,
        alpha: float,
        t_max: float | None,
        limit: int | None = None,
    ) -> Path:
        tol = self.tol
        if self.tol_for_all:
            tol = max(tol * float(training.gains.min()), min(tol, _LOWEST_LEVEL))
        shared = {"momentum": self.momentum, "t_max": t_max, "tol": tol, "max_features": limit}
        arguments: dict[str, Any] = shared | training.bound_arguments
        if self.solver == "descent":
            return self._checked(elastic_descent(problem, alpha, self.step or "auto", **arguments))
        if not isinstance(problem, LeastSquares):
            raise ValueError(
                Message(
                    "{flow} cannot take {always_include} on wide sparse X; use {descent}",
                    **_SOLVERS,
                )
            )
        from egflow.flow import elastic_flow

        return elastic_flow(problem, alpha, **arguments)

    def _checked(self, path: DescentPath) -> DescentPath:
        if self.step and _swings_early(path):
            warn_of(
                Message(
                    "{step} is too long for these data: the loss stops falling while "
                    "the model is still far from the fit. Use a shorter step, or less momentum.",
                    step=Parameter("step", self.step),
                ),
                PathWarning,
            )
        return path


def _swings_early(path: DescentPath) -> bool:
    """Whether fixed steps overshoot far from the fit. The solver reports only unstable ones."""
    tops, level = path.largest_gradients, _COARSE_LEVEL * path.largest_gradients[0]
    if path.stop_reason == StopReason.T_MAX and tops[-_LAST_KNOTS:].max() > level:
        return bool((np.diff(path.loss(path.times[-_LAST_KNOTS:])) > 0).any())
    return bool(path.stop_reason == StopReason.LOSS_STALLED and tops[-1] > level)


def check_recipe(estimator: Any, loss: Loss, names: list[str] | None) -> Recipe:
    """The recipe of an estimator that has seen its columns, which may have `names`."""
    included, treatment = check_treatment(estimator, names)
    step, momentum = check_step(estimator.step), check_momentum(estimator.momentum)
    solver = _check_solver(getattr(estimator, "solver", "descent"), loss, treatment, step)
    if momentum and not step:
        warn_of(
            Message(
                "{momentum} only rescales t unless the steps are fixed, and leaves "
                "the models as they "
                "are. Give {step} as well, such as 0.001."
            )
        )
    return Recipe(
        loss,
        solver,
        included,
        _room_left(estimator.max_features, len(included), len(treatment.anchored)),
        check_flag(estimator, "unpenalized_refit"),
        check_tol(estimator.tol),
        treatment,
        step,
        momentum,
        # Folds are read at given levels, so their paths need go no further.
        tol_for_all=not hasattr(estimator, "cv"),
    )


def _check_solver(solver: object, loss: Loss, treatment: Treatment, step: float) -> str:
    if not isinstance(solver, str) or solver not in ("descent", "flow"):
        raise ValueError(f'solver must be "descent" or "flow", not {solver!r}')
    obstacles = {
        "needs the squared loss": type(loss) is not Squared,
        "cannot take {positive}, {lower_bounds} or {upper_bounds}": treatment.bounds is not None,
        "cannot take a fixed {step}": step > 0,
    }
    for obstacle, stands in obstacles.items():
        if solver == "flow" and stands:
            raise ValueError(
                Message("{flow} {obstacle}; use {descent}", obstacle=Message(obstacle), **_SOLVERS)
            )
    return solver


def _room_left(max_features: int | None, n_included: int, n_anchored: int) -> int | None:
    if max_features is None:
        return None
    if check_count("max_features", max_features) < n_included:
        raise ValueError(
            Message(
                "{max_features} is {limit}, but {always_include} alone has {n_included} variables",
                limit=max_features,
                n_included=n_included,
            )
        )
    if max_features < n_included + n_anchored:
        raise ValueError(
            Message(
                "{max_features} is {limit}, but {n} variables are in every "
                "model, since {lower_bounds} or {upper_bounds} keep some from 0",
                limit=max_features,
                n=n_included + n_anchored,
            )
        )
    return int(max_features) - n_included - n_anchored
