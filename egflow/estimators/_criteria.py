"""Information criteria along the flow, and the point that they choose.

The degrees of freedom are Stein's, at a fixed max|gradient|, as the lasso's are at a fixed λ. The
standardisation of y is taken as given.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from egflow._support.arrays import Floats
from egflow._support.checks import check_number, invalid
from egflow._support.messages import Message, Parameter, warn
from egflow.errors import PathWarning
from egflow.estimators._fitted_path import times_at
from egflow.estimators._moments import Moments, Sample
from egflow.estimators._params import Params
from egflow.estimators._solver import Solver
from egflow.estimators._standardize import StandardizedProblem
from egflow.path import StopReason
from egflow.problem import LeastSquares, pseudo_inverse

if TYPE_CHECKING:
    from egflow.flow import FlowPath

_LABELS = {"aicc": "AICc", "aic": "AIC", "bic": "BIC"}

# `benchmarks.criteria` measures the test error that these give.
_LEVELS_PER_DECADE = 16
_STAGE = 6  # levels between two tests for stopping; each test starts the flow again
# A path stops once its criterion would miss its minimum even with this fraction of the residual sum
# of squares and no more degrees of freedom, at so many levels in a row.
_RECOVERY, _PATIENCE = 0.25, 2

# With q variables that have moved, the degrees of freedom cost up to q³ at each of over q knots.
# Unless `max_features` is given, q may not exceed both this number and that of the rows.
_MOST_MOVED = 300

_EXACT_FIT = 1e-13  # about 500 ε: a smaller fraction of the variance of y is rounding error


@dataclass(frozen=True, eq=False, repr=False)
class CriterionCurves:
    """An estimator's ``criterion_curves_``: its information criterion along the path of each α.

    Entries past the point where a path was stopped are NaN.

    Attributes
    ----------
    criterion : {"aicc", "aic", "bic"}
    alphas : array of shape (a,)
    levels : array of shape (k,)
        max|gradient| as a fraction of its first value.
    times, df, values : arrays of shape (a, k)
        The time, the degrees of freedom with the unpenalised terms, and the criterion. AICc is
        infinite from n − 2 degrees of freedom on.

    Examples
    --------
    >>> from egflow import ElasticGradientRegressorIC
    >>> from sklearn.datasets import load_diabetes
    >>> model = ElasticGradientRegressorIC([0.5]).fit(*load_diabetes(return_X_y=True))
    >>> float(model.criterion_curves_.df[0, 0])  # the intercept
    1.0
    """

    criterion: str
    alphas: Floats
    levels: Floats
    times: Floats
    df: Floats
    values: Floats

    @property
    def label(self) -> str:
        """The criterion's name in print, such as "AICc"."""
        return _LABELS[self.criterion]

    def __repr__(self) -> str:
        return f"<CriterionCurves: {self.label} for {len(self.alphas)} alphas>"


class Criterion(NamedTuple):
    """−2 · Gaussian log-likelihood plus a penalty, for one sample."""

    name: str
    n: float  # the sum of the weights
    n_unpenalized: int
    null_error: float  # the mean squared residual at t = 0, in the units of y
    noise_variance: float | None

    def __call__(self, unexplained: Floats, df: Floats) -> Floats:
        """Of models that leave these fractions of `null_error`."""
        n, error = self.n, self.null_error * np.maximum(unexplained, _EXACT_FIT)
        if self.noise_variance is not None:
            deviance = n * (np.log(2 * np.pi * self.noise_variance) + error / self.noise_variance)
            values = deviance + (2 if self.name == "aic" else math.log(n)) * df
            return np.where(np.isfinite(df), values, np.inf)
        # Hurvich and Tsai (1989). The variance is one more parameter.
        with np.errstate(divide="ignore", invalid="ignore"):
            values = n * (np.log(2 * np.pi * error) + 1 + 2 * (df + 1) / (n - df - 2))
        return np.where(df < n - 2, values, np.inf)


class Minimum(NamedTuple):
    curves: CriterionCurves
    point: tuple[int, int]  # the indices of its α and its level
    path: "FlowPath"
    last_level: float  # of `path`


class _Curve(NamedTuple):
    times: Floats
    df: Floats
    values: Floats


def criterion_for(
    name: object, noise_variance: object, sample: Sample, training: StandardizedProblem
) -> Criterion:
    if not isinstance(name, str) or name not in _LABELS:
        raise invalid("criterion", f'must be "aicc", "aic" or "bic", not {name!r}')
    if not isinstance(training.problem, LeastSquares):
        raise ValueError(Message("{criterion} cannot take {always_include} on wide sparse X"))
    n, n_unpenalized = sample.weight, training.n_unpenalized
    if n <= n_unpenalized + 2:
        raise ValueError(
            f"{_LABELS[name]} needs more than {n_unpenalized + 2} rows here, but has {n:g} "
            "sample(s). A row counts as often as its weight says."
        )
    criterion = Criterion(name, n, n_unpenalized, _null_error(sample, training), None)
    if name == "aicc":
        if noise_variance is not None:
            warn(Message("{noise_variance} is ignored, since AICc needs none."))
        return criterion
    if noise_variance is None:
        return criterion._replace(noise_variance=_estimate_noise(criterion, training.problem))
    if not 0 < (variance := check_number("noise_variance", noise_variance)) < math.inf:
        raise invalid("noise_variance", f"must be positive and finite, not {variance:g}")
    return criterion._replace(noise_variance=variance)


def minimize(
    criterion: Criterion,
    params: Params,
    training: StandardizedProblem,
    alphas: Floats,
    on_path: Callable[[], object],
) -> Minimum:
    """The least criterion over all α and levels; of equals, the first."""
    n_steps = math.ceil(-_LEVELS_PER_DECADE * math.log10(params.tol) - 1e-9)
    levels = np.append(10 ** (-np.arange(n_steps) / _LEVELS_PER_DECADE), params.tol)
    table = np.full((3, len(alphas), len(levels)), np.nan)
    # With few columns no path can overfit enough to be stopped, and stages would only cost time.
    n_first = len(levels) if 2 * training.problem.n_features < criterion.n else 3 * _STAGE
    best, cut_short, limit = None, [], max(_MOST_MOVED, int(criterion.n))
    for k, alpha in enumerate(alphas.tolist()):
        # Gradient flow moves every variable, but has no knots.
        solver = Solver(params, training, alpha, params.tol, max_moved=limit if alpha else None)
        path, curve, last_level = _follow(criterion, solver, levels, n_first)
        if path.stop_reason == StopReason.MAX_FEATURES and curve.times[-1] == path.times[-1]:
            cut_short.append(f"{alpha:g}")
        table[:, k, : len(curve.times)] = curve
        if best is None or curve.values.min() < table[2][best[0]]:
            best = (k, int(curve.values.argmin())), path, last_level
        n_first = max(n_first, len(curve.times) + 1)  # the next α tends to stop near the same level
        on_path()
    if cut_short and params.max_features is None:
        message = Message(
            "At alpha = {cut} the search ends early: over {limit} variables enter, and their "
            "degrees of freedom are slow to compute. Give a larger {max_features} to go further, "
            "or choose by cross-validation.",
            cut=", ".join(cut_short),
            limit=limit,
        )
        warn(message)
    assert best is not None
    return Minimum(CriterionCurves(criterion.name, alphas, levels, *table), *best)


def _follow(
    criterion: Criterion, solver: Solver, levels: Floats, n_levels: int
) -> tuple["FlowPath", _Curve, float]:
    """One α's path, until it ends or its criterion cannot recover; its curve; its last level."""
    while True:
        stage = levels[:n_levels]
        path = cast("FlowPath", solver.until(stage[-1]))
        times = times_at(path, stage)
        times = times[: times.argmax() + 1]
        df = np.full(len(times), float(criterion.n_unpenalized))
        # The caller warns of a doubt that concerns the chosen point.
        with warnings.catch_warnings(action="ignore", category=PathWarning):
            df[1:] += path.degrees_of_freedom(times[1:], fixed="gradient")
        unexplained = path.loss(times) / path.loss(0.0)
        values = criterion(unexplained, df)
        is_lost = criterion(_RECOVERY * unexplained, df) > np.minimum.accumulate(values)
        runs = sliding_window_view(np.append(np.zeros(_PATIENCE, bool), is_lost), _PATIENCE)
        stops = np.flatnonzero(runs.all(axis=1))
        if len(stops) or len(times) < len(stage) or n_levels >= len(levels):
            kept = slice(stops.min(initial=len(times)))
            return path, _Curve(times[kept], df[kept], values[kept]), float(stage[-1])
        n_levels += max(_STAGE, n_levels // 4)


def _null_error(sample: Sample, training: StandardizedProblem) -> float:
    model = training.models(np.zeros((1, sample.n_features)))
    if isinstance(sample, Moments):
        return float(sample.mean_squared_errors(model)[0])
    rows = sample.counted()
    return float(rows.normalized_weights @ (rows.y - rows.predictions(model)[0]) ** 2)


def _estimate_noise(criterion: Criterion, problem: LeastSquares) -> float:
    """The residual sum of squares of least squares, over its residual degrees of freedom."""
    columns = np.flatnonzero(problem.covariance.diagonal > 0)
    n_left, obstacle = criterion.n - criterion.n_unpenalized, "there are too few rows"
    if len(columns) < n_left:
        norms = np.sqrt(problem.covariance.diagonal[columns])
        correlation = problem.covariance.block(columns, columns) / np.outer(norms, norms)
        inverse, xy = pseudo_inverse(correlation), problem.xy[columns] / norms
        unexplained = 1 - float(xy @ inverse @ xy) / (2 * float(problem.loss(0 * problem.xy)))
        if unexplained > _EXACT_FIT and criterion.null_error:
            rank = round(float(np.sum(inverse * correlation)))
            return criterion.null_error * unexplained * criterion.n / (n_left - rank)
        obstacle = "it fits y exactly"
    raise ValueError(
        Message(
            "{chosen} needs the variance of the noise, and least squares cannot estimate it: "
            "{obstacle}. Give {noise_variance}, or use {aicc}",
            chosen=Parameter("criterion", criterion.name),
            obstacle=obstacle,
            aicc=Parameter("criterion", "aicc"),
        )
    )
