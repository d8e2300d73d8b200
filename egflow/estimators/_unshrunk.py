"""The unshrunk fit: the least training loss on a model's variables, within any bounds."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.estimators._nested_fits import nested_fits
from egflow.estimators._units import Training
from egflow.problem import LeastSquares, Objective, Point, objective_of

Mask = NDArray[np.bool_]

_MOST_FACTORED = 2048  # coefficients
_TOL = 1e-9  # the share of the first gradient that may be left
_RIDGE = 1e-10  # on a unit diagonal, so that dependent columns have a Newton step
_SEPARATED = 1e-3  # the share of the first loss at which separable classes are left, as on a path
_MOST_STEPS = 100
_MOST_TRIALS = 30
_MOST_GRADIENT_STEPS = 20_000


class Fit(NamedTuple):
    coefs: Floats
    settled: bool
    separable: bool = False


def variables_of(training: Training, coefs: Floats) -> Mask:
    """For each row of `coefs`, which variables have a coefficient, in any class."""
    return np.asarray((coefs != 0).reshape(len(coefs), -1, len(training.scale)).any(axis=1))


def unshrunk_fits(training: Training, supports: Mask) -> Floats:
    """The fit on each row of `supports`, which follow a path, as far as they are worth trying.

    They end before the first that interpolates or separates the rows, or is too large to factor.
    """
    fitter = _Fitter(training)
    too_large = supports.sum(axis=1) * fitter.n_classes > _MOST_FACTORED
    supports = supports[: too_large.argmax()] if too_large.any() else supports
    if isinstance(training.problem, LeastSquares):
        return fitter.least_squares(training.problem, supports, interpolate=False)
    fits = []
    start = fitter.objective.start
    room = len(start.prediction) - start.terms.shape[-1]
    for support in supports:
        if support.sum() >= room or not (fit := fitter.newton(support)).settled:
            break
        fits.append(fit.coefs)
    return np.reshape(fits, (len(fits), training.problem.n_features))


def unshrunk_fit(training: Training, support: Mask) -> Fit:
    """The fit on any one support; for least squares, that of least norm if there are many."""
    fitter = _Fitter(training)
    if support.sum() * fitter.n_classes <= _MOST_FACTORED:
        if isinstance(training.problem, LeastSquares):
            return Fit(fitter.least_squares(training.problem, support[None], True)[0], True)
        if (fit := fitter.newton(support)).settled or fit.separable:
            return fit
    return fitter.quasi_newton(support)


class _Fitter:
    """Fits one support after another, each starting from the last."""

    def __init__(self, training: Training) -> None:
        self._problem, self._bounded = training.problem, training.bounds is not None
        size = self._problem.n_features
        self.n_classes = size // len(training.scale)
        far: Floats = np.full(size, np.inf)
        self._lower, self._upper = training.bounds or (-far, far)
        self.objective: Objective = objective_of(self._problem)
        self._point = self.objective.start

    def least_squares(self, problem: LeastSquares, supports: Mask, interpolate: bool) -> Floats:
        fits, count = np.zeros(supports.shape), 0
        for run in _growing_runs(supports):
            used = np.flatnonzero(run[-1])
            columns = used[np.argsort(run[:, used].argmax(axis=0), kind="stable")]
            found = nested_fits(problem, columns, run.sum(axis=1), interpolate)
            fits[count : count + len(found), columns] = found
            count += len(found)
            if len(found) < len(run):
                break
        fits = fits[:count]
        if self._bounded:
            for k in np.flatnonzero(((fits < self._lower) | (fits > self._upper)).any(axis=1)):
                fits[k] = self.newton(supports[k]).coefs
        return fits

    def newton(self, support: Mask) -> Fit:
        mask = np.tile(support, self.n_classes)
        chosen, point = np.flatnonzero(mask), self._point
        if point.coefs[~mask].any():
            point = self.objective.evaluate(point.coefs * mask, point)
        lower, upper = self._lower[chosen], self._upper[chosen]
        for _ in range(_MOST_STEPS):
            checkpoint()
            self._point = point
            if self._is_final(point, chosen) or (hessian := self._hessian(point, chosen)) is None:
                break
            coefs, gradient = point.coefs[chosen], point.gradient[chosen]
            step = _best_step(hessian, gradient, lower - coefs, upper - coefs)
            if (better := self._search_line(point, chosen, step)) is None:
                break
            point = better
        return self._fit(point, chosen)

    def quasi_newton(self, support: Mask) -> Fit:
        """For supports whose Hessian is too large to hold, or of no help."""
        from scipy.optimize import Bounds, minimize

        chosen = np.flatnonzero(np.tile(support, self.n_classes))

        def evaluate(values: Floats) -> tuple[float, Floats]:
            checkpoint()
            coefs = np.zeros(self._problem.n_features)
            coefs[chosen] = values
            self._point = self.objective.evaluate(coefs, self._point)
            return self._point.loss, self._point.gradient[chosen]

        def stop_if_final(_: Floats) -> None:
            if self._is_final(self._point, chosen):
                raise StopIteration

        found = minimize(
            evaluate,
            self._point.coefs[chosen],
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(self._lower[chosen], self._upper[chosen]),
            callback=stop_if_final,
            options={"ftol": 0.0, "gtol": 0.0, "maxiter": _MOST_GRADIENT_STEPS},
        )
        evaluate(found.x)
        return self._fit(self._point, chosen)

    def _fit(self, point: Point, chosen: Indices) -> Fit:
        coefs, separable = point.coefs, self._separates(point)
        if self.n_classes > 1 and not self._bounded:  # what is common to all classes has no effect
            by_class = coefs.reshape(self.n_classes, -1)
            coefs = (by_class - by_class.mean(axis=0)).ravel()
        # Rounding in the loss may end a search once the gradient is at the root of its precision.
        settled = self._pull(point, chosen) <= 1e3 * _TOL * self.objective.start.top
        return Fit(coefs, settled and not separable, separable)

    def _is_final(self, point: Point, chosen: Indices) -> bool:
        start = self.objective.start
        if self._pull(point, chosen) <= _TOL * start.top:
            return True
        return point.loss <= _SEPARATED * start.loss and self._separates(point)

    def _separates(self, point: Point) -> bool:
        ahead = np.where(point.coefs > 0, self._upper, self._lower)[point.coefs != 0]
        return bool(len(ahead) and np.isinf(ahead).all() and self.objective.separates(point))

    def _pull(self, point: Point, chosen: Indices) -> float:
        """The largest gradient that no bound holds back."""
        coefs, gradient = point.coefs[chosen], point.gradient[chosen]
        free = np.where(gradient > 0, coefs > self._lower[chosen], coefs < self._upper[chosen])
        return float(np.abs(gradient[free]).max(initial=0.0))

    def _hessian(self, point: Point, chosen: Indices) -> Floats | None:
        if isinstance(self._problem, LeastSquares):
            return self._problem.covariance.block(chosen, chosen)
        hessian = self.objective.hessian(point, chosen)
        return None if hessian is None else hessian.dense()

    def _search_line(self, point: Point, chosen: Indices, step: Floats) -> Point | None:
        slope = point.gradient[chosen] @ step
        for _ in range(_MOST_TRIALS if slope < 0 else 0):
            coefs = point.coefs.copy()
            coefs[chosen] = np.clip(coefs[chosen] + step, self._lower[chosen], self._upper[chosen])
            with np.errstate(all="ignore"):  # a step that overflows is refused
                trial = self.objective.evaluate(coefs, point)
                # Slopes stay exact where losses blur.
                flatter = trial.gradient[chosen] @ step <= -1e-3 * slope
            if np.isfinite(trial.loss) and (flatter or trial.loss < point.loss + 1e-4 * slope):
                return trial
            step, slope = step / 4, slope / 4
        return None


def _growing_runs(supports: Mask) -> Iterator[Mask]:
    """`supports`, cut wherever a variable leaves: at a bound, or as it passes through zero."""
    cuts = np.flatnonzero((supports[:-1] > supports[1:]).any(axis=1)) + 1
    for start, stop in pairwise([0, *cuts.tolist(), len(supports)]):
        if start < stop:
            yield supports[start:stop]


def _best_step(hessian: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
    """The minimum of a quadratic between bounds that enclose zero, by an active set."""
    diagonal = hessian.diagonal()
    hessian = hessian + np.diag(_RIDGE * np.maximum(diagonal, _RIDGE * diagonal.max()))
    step = np.zeros(len(gradient))
    held = np.where(gradient > 0, lower >= 0, upper <= 0)
    for _ in range(10 * len(step)):
        free, move = np.flatnonzero(~held), np.zeros(len(step))
        if len(free):
            block = hessian[np.ix_(free, free)] if held.any() else hessian
            _, solution, failed = lapack.dposv(block, (gradient + hessian @ step)[free])
            if failed:
                break
            move[free] = -solution
        walls = np.where(move > 0, upper, lower)
        room = np.divide(walls - step, move, out=np.full(len(step), np.inf), where=move != 0)
        if room[first := int(room.argmin())] < 1:
            step += room[first] * move
            step[first], held[first] = walls[first], True
            continue
        step += move
        slopes = gradient + hessian @ step
        inwards = np.abs(slopes) * (held & np.where(slopes > 0, step > lower, step < upper))
        if inwards.max() <= _RIDGE * np.abs(gradient).max():
            break
        held[inwards.argmax()] = False
    return step
