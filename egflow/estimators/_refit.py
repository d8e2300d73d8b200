"""The unpenalised refit: the least training loss on a set of variables, within any bounds.

It serves `unpenalized_refit`, `relax` and the forward selection of `max_features`. Least squares
takes a Cholesky factor, and other losses or active bounds a damped Newton method. L-BFGS-B is the
fallback where the Hessian is too large or of no help.

The minimum may not be unique, or not exist. The search therefore first minimises the loss plus
½λ‖β‖², in standardised units. That point is unique, so it does not depend on the order of rows or
columns, and as λ → 0 it tends to the minimum of least norm. Without a minimum it is the answer.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, qr, solve_triangular

from egflow._support.arrays import Floats, Indices
from egflow._support.interrupt import checkpoint
from egflow.estimators._standardize import Mask, StandardizedProblem
from egflow.losses import family_of
from egflow.problem import LeastSquares, LinearObjective, Objective, Point, objective_of

_MAX_FACTORED = 2048  # coefficients; their Hessian takes 32 MiB
# With more variables than rows the Hessian outgrows the data, and L-BFGS-B's steps do not.
_MAX_FACTORED_WIDE = 256
_RIDGE = 1e-6  # λ, beside a curvature of one at β = 0
# L-BFGS-B stalls along what so small a ridge alone decides, so it settles that at larger ones.
_EARLIER_RIDGES = (1e-2, 1e-3, 1e-4)
_RIDGE_RTOL = 1e-11  # where only the ridge curves, this leaves a relative error of 1e-5 in β
_RTOL = 1e-9  # on max|gradient|, relative to its value at β = 0
# Rounding in the loss can end a line search sooner, near √ε. This still counts as converged.
_ACCEPTED_RTOL = 1e-6
# With less than this fraction of its variance unexplained, a column depends on those before it.
# As a ridge on the Hessian's diagonal, it gives dependent columns a Newton step.
_DEPENDENT = 1e-10
_SEPARATED_LOSS = 1e-3  # the fraction of the first loss at which descent leaves separable classes
_SUFFICIENT_DECREASE = 1e-4  # Armijo's c₁ (Nocedal and Wright, Numerical Optimization, 3.1)
_MAX_EXCHANGES = 8  # of active bounds, before a method that cannot cycle takes over
_PANEL = 128  # columns that join the Cholesky factor at once, so that BLAS 3 does the work
# These only keep a failure from hanging. 30 quarterings shrink a step below ε.
_MAX_NEWTON_STEPS, _MAX_BACKTRACKS, _MAX_LBFGS_STEPS = 100, 30, 20_000


class Refit(NamedTuple):
    coefs: Floats
    converged: bool
    separated: bool = False  # the loss has no minimum


def refit(training: StandardizedProblem, support: Mask) -> Refit:
    """The fit on the variables in `support`; that of least norm, if there are several."""
    fitter = _Fitter(training)
    if isinstance(training.problem, LeastSquares) and fitter.can_factor(support):
        fits = fitter.least_squares(training.problem, support[None], interpolate=True)
        if fitter.is_feasible(fits[0]):
            return Refit(fits[0], True)
    return fitter.least_norm(support)


def refits_along(training: StandardizedProblem, supports: Mask) -> Floats:
    """The fit on each row of `supports`, which follow a path, as far as they are worth trying.

    They end before the first that interpolates or separates the rows, or is too large to factor.
    """
    fitter = _Fitter(training)
    too_large = supports.sum(axis=1) * fitter.n_classes > _MAX_FACTORED
    supports = supports[: too_large.argmax()] if too_large.any() else supports
    if isinstance(training.problem, LeastSquares):
        found = fitter.least_squares(training.problem, supports, interpolate=False)
        for k in np.flatnonzero(~fitter.is_feasible(found)):
            found[k] = fitter.newton(supports[k]).coefs
        return found
    fits = []
    for support in supports:
        if support.sum() >= training.residual_dof or not (fit := fitter.newton(support)).converged:
            break
        fits.append(fit.coefs)
    return np.reshape(fits, (len(fits), training.problem.n_features))


class _Fitter:
    """Fits one support after another, each warm-started from the last."""

    def __init__(self, training: StandardizedProblem) -> None:
        self._training, size = training, training.problem.n_features
        self.n_classes = size // len(training.scale)
        unbounded: Floats = np.full(size, np.inf)
        self._lower, self._upper = training.bounds or (-unbounded, unbounded)
        self._objective: Objective = objective_of(training.problem)
        self._point = self._objective.start
        self._first_grad_max = float(np.abs(self._point.gradient).max())
        self._ridge: Floats = np.zeros(size)  # λ for each coefficient

    def can_factor(self, support: Mask) -> bool:
        return bool(support.sum() * self.n_classes <= _MAX_FACTORED)

    def is_feasible(self, coefs: Floats) -> Mask:
        return np.asarray(((coefs >= self._lower) & (coefs <= self._upper)).all(axis=-1))

    def least_squares(self, problem: LeastSquares, supports: Mask, interpolate: bool) -> Floats:
        """A row for each support, whatever the bounds. `_nested_least_squares` explains more."""
        fits, count = np.zeros(supports.shape), 0
        for run in _nested_runs(supports):
            used = np.flatnonzero(run[-1])
            columns = used[np.argsort(run[:, used].argmax(axis=0), kind="stable")]  # by entry
            found = _nested_least_squares(problem, columns, run.sum(axis=1), interpolate)
            fits[count : count + len(found), columns] = found
            count += len(found)
            if len(found) < len(run):
                break
        return fits[:count]

    def least_norm(self, support: Mask) -> Refit:
        """The minimum next to that with a ridge; or that one, if the loss has none."""
        training, objective, size = self._training, self._objective, support.sum() * self.n_classes
        indices = np.flatnonzero(np.tile(support, self.n_classes))
        squares = np.tile(training.column_norms**2, self.n_classes)
        is_wide = support.sum() > training.residual_dof and size > _MAX_FACTORED_WIDE
        is_settled = False
        for ridge in _EARLIER_RIDGES if is_wide or not self.can_factor(support) else ():
            self._ridge = ridge * squares
            self.lbfgs(support)
            if not (is_settled := self._meets(_ACCEPTED_RTOL, indices)):
                break
        by_newton = not is_settled and self.can_factor(support)

        def minimize(ridge: float) -> Refit:
            self._ridge = ridge * squares
            # Where the loss is nearly piecewise linear, Newton's method works only from close by.
            for method in [self.newton, self.lbfgs, self.newton] if by_newton else [self.lbfgs]:
                if (fit := method(support)).converged or fit.separated:
                    break
            return fit

        with_ridge, before = minimize(_RIDGE), self._point.prediction
        if with_ridge.separated:
            return with_ridge
        fit = minimize(0.0)
        if isinstance(objective, LinearObjective) and not fit.separated:
            # As the gradient falls to `_RTOL`, separated rows move by about log(λ / _RTOL) = 7.
            has_moved = np.abs(self._point.prediction - before).max() > 1
            may_recede = has_moved and family_of(objective.loss).target != "numbers"
            # Wide data can fit each row alone, so there that movement is evidence enough.
            if may_recede and (is_wide or training.is_separable(fit.coefs - with_ridge.coefs)):
                return Refit(with_ridge.coefs, converged=False, separated=True)
        has_least_norm = with_ridge.converged if by_newton else is_settled
        return fit._replace(converged=fit.converged and has_least_norm)

    def newton(self, support: Mask) -> Refit:
        mask = np.tile(support, self.n_classes)
        indices = np.flatnonzero(mask)
        if self._point.coefs[~mask].any():
            self._point = self._objective.evaluate(self._point.coefs * mask, self._point)
        lower, upper = self._lower[indices], self._upper[indices]
        for _ in range(_MAX_NEWTON_STEPS):
            checkpoint()
            if self._is_final(indices) or (hessian := self._hessian(indices)) is None:
                break
            coefs, gradient = self._point.coefs[indices], self._gradient(self._point)[indices]
            hessian = hessian + np.diag(self._ridge[indices])
            step = _newton_step(hessian, gradient, lower - coefs, upper - coefs)
            if (better := self._backtrack(indices, step)) is None:
                break
            self._point = better
        return self._result(indices)

    def lbfgs(self, support: Mask) -> Refit:
        from scipy.optimize import Bounds, minimize

        indices = np.flatnonzero(np.tile(support, self.n_classes))

        def evaluate(values: Floats) -> tuple[float, Floats]:
            checkpoint()
            coefs = np.zeros_like(self._lower)
            coefs[indices] = values
            self._point = self._objective.evaluate(coefs, self._point)
            return self._value(self._point), self._gradient(self._point)[indices]

        def stop_if_final(_: Floats) -> None:
            if self._is_final(indices):
                raise StopIteration

        found = minimize(
            evaluate,
            self._point.coefs[indices],
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(self._lower[indices], self._upper[indices]),
            callback=stop_if_final,
            options={"ftol": 0.0, "gtol": 0.0, "maxiter": _MAX_LBFGS_STEPS},
        )
        evaluate(found.x)
        return self._result(indices)

    def _result(self, indices: Indices) -> Refit:
        coefs, separated = self._point.coefs, self._is_separated()
        if self.n_classes > 1 and self._training.bounds is None:
            by_class = coefs.reshape(self.n_classes, -1)  # a shift of all classes has no effect
            coefs = (by_class - by_class.mean(axis=0)).ravel()
        return Refit(coefs, self._meets(_ACCEPTED_RTOL, indices) and not separated, separated)

    def _value(self, point: Point) -> float:
        return float(self._ridge @ point.coefs**2) / 2 - point.decrease

    def _gradient(self, point: Point) -> Floats:
        return point.gradient + self._ridge * point.coefs

    def _projected_gradient(self) -> Floats:
        return self._training.projected(self._point.coefs, self._gradient(self._point))

    def _is_final(self, indices: Indices) -> bool:
        if self._ridge.any():
            return self._meets(_RIDGE_RTOL, indices)
        nearly_zero = self._point.loss <= _SEPARATED_LOSS * self._objective.start.loss
        return self._meets(_RTOL, indices) or (nearly_zero and self._is_separated())

    def _meets(self, rtol: float, indices: Indices) -> bool:
        gradient = self._projected_gradient()
        return bool(np.abs(gradient[indices]).max(initial=0.0) <= rtol * self._first_grad_max)

    def _is_separated(self) -> bool:
        """Whether scaling the coefficients up lowers the loss for ever, and meets no bound."""
        coefs = self._point.coefs
        ahead = np.where(coefs > 0, self._upper, self._lower)[coefs != 0]
        return bool(len(ahead) and np.isinf(ahead).all() and self._objective.separates(self._point))

    def _hessian(self, indices: Indices) -> Floats | None:
        if isinstance(problem := self._training.problem, LeastSquares):
            return problem.covariance.block(indices, indices)
        # The gradient that is left tells the multinomial Hessian which rows it may neglect.
        point = self._point._replace(gradient=self._projected_gradient())
        hessian = self._objective.hessian(point, indices)
        return None if hessian is None else hessian.dense()

    def _backtrack(self, indices: Indices, step: Floats) -> Point | None:
        """The first of step, step/4, … that meets Armijo's condition; None if none does."""
        point, lower, upper = self._point, self._lower[indices], self._upper[indices]
        value, slope = self._value(point), self._gradient(point)[indices] @ step
        for _ in range(_MAX_BACKTRACKS if slope < 0 else 0):
            coefs = point.coefs.copy()
            coefs[indices] = np.clip(coefs[indices] + step, lower, upper)
            with np.errstate(all="ignore"):  # a step that overflows is refused
                trial = self._objective.evaluate(coefs, point)
                rise, last_slope = self._value(trial) - value, self._gradient(trial)[indices] @ step
            # Near the minimum, rounding hides the decrease but not the slope. A convex loss has
            # risen by at most its last slope, which is negligible beside g₀², its whole fall.
            not_past = last_slope <= min(-1e-3 * float(slope), _RTOL * self._first_grad_max**2)
            if np.isfinite(rise) and (rise < _SUFFICIENT_DECREASE * slope or not_past):
                return trial
            step, slope = step / 4, slope / 4
        return None


def _newton_step(hessian: Floats, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
    """The minimum of gᵀs + ½sᵀHs for lower ≤ s ≤ upper; zero if H cannot be factored."""
    step = np.zeros(len(gradient))
    # A variable at a bound that its gradient presses against stays there for this step.
    free = np.flatnonzero(np.where(gradient > 0, lower < 0, upper > 0))
    hessian = hessian[free].take(free, axis=1)
    diagonal = hessian.diagonal()
    hessian += np.diag(_DEPENDENT * np.maximum(diagonal, _DEPENDENT * diagonal.max()))
    factor, failed = lapack.dpotrf(hessian)
    if not failed:
        step[free] = _bounded_minimum(hessian, factor, gradient[free], lower[free], upper[free])
    return step


def _bounded_minimum(
    hessian: Floats, factor: Floats, gradient: Floats, lower: Floats, upper: Floats
) -> Floats:
    """As `_newton_step`, for H = RᵀR with R the `factor`.

    The primal-dual active set method (Hintermüller, Ito and Kunisch 2002) exchanges many bounds at
    once, but may cycle. Then the bounded least-squares problem min ‖Rs + R⁻ᵀg‖² is solved instead.
    """
    step: Floats = -lapack.dpotrs(factor, gradient)[0]
    at_lower, at_upper = step < lower, step > upper
    if not (at_lower | at_upper).any():
        return step
    for _ in range(_MAX_EXCHANGES):
        step = np.where(at_lower, lower, np.where(at_upper, upper, 0.0))
        if len(free := np.flatnonzero(~(at_lower | at_upper))):
            rows = hessian[free]
            step[free] = -lapack.dposv(rows[:, free], gradient[free] + rows @ step)[1]
        slopes = gradient + hessian @ step
        to_lower = np.where(at_lower, slopes > 0, step < lower)
        to_upper = np.where(at_upper, slopes < 0, step > upper)
        if (to_lower == at_lower).all() and (to_upper == at_upper).all():
            return step
        at_lower, at_upper = to_lower, to_upper

    from scipy.optimize import lsq_linear

    unit = np.abs(gradient).max()  # SciPy's tolerance on the gradient is absolute
    target = -lapack.dtrtrs(factor, gradient / unit, trans=1)[0]
    found = lsq_linear(factor, target, (lower / unit, upper / unit), method="bvls")
    return np.asarray(np.choose(found.active_mask.astype(int) + 1, [lower, unit * found.x, upper]))


def _nested_runs(supports: Mask) -> Iterator[Mask]:
    """`supports`, cut wherever a variable leaves: at a bound, or as it passes through zero."""
    cuts = np.flatnonzero((supports[:-1] > supports[1:]).any(axis=1)) + 1
    for start, stop in pairwise([0, *cuts.tolist(), len(supports)]):
        if start < stop:
            yield supports[start:stop]


def _nested_least_squares(
    problem: LeastSquares, columns: Indices, sizes: Indices, interpolate: bool
) -> Floats:
    """The fit of least norm on ``columns[:size]``, a row for each of the increasing `sizes`.

    One Cholesky factor serves all, since its leading blocks factor the leading blocks of Σ.
    Unless `interpolate`, the rows end before the first fit that has more columns than it needs
    to leave no residual.
    """
    factor, pivots = _cholesky(problem, columns)
    fits = np.zeros((len(sizes), len(columns)))
    if not len(pivots):
        return fits
    triangle = factor[:, pivots]
    effects = lapack.dtrtrs(triangle, problem.xy[columns[pivots]], trans=1)[0]  # R⁻ᵀc
    ranks = np.searchsorted(pivots, sizes)
    if not interpolate:
        residual = problem.yy - np.append(0.0, np.cumsum(effects**2))[ranks]
        sizes = sizes[(ranks == sizes) | (residual > _DEPENDENT * problem.yy)]
        fits = fits[: len(sizes)]
        if not len(sizes):
            return fits
    fits[:, pivots] = lapack.dtrtrs(triangle, (effects * (pivots < sizes[:, None])).T)[0].T
    if ranks[len(sizes) - 1] < sizes[-1]:
        _remove_null_space(fits[:, : sizes[-1]], sizes, factor, pivots[pivots < sizes[-1]])
    return fits


def _cholesky(problem: LeastSquares, columns: Indices) -> tuple[Floats, Indices]:
    """R with RᵀR = Σ on `columns`, and the positions of the independent ones: one for each row.

    A blocked factorisation that keeps the order of the columns, and skips dependent ones.
    """
    covariance = problem.covariance
    unexplained = covariance.diagonal[columns]
    threshold = _DEPENDENT * unexplained
    factor, pivots = np.empty((len(columns), len(columns))), np.empty(0, dtype=np.intp)
    while len(panel := np.flatnonzero(unexplained > threshold)[:_PANEL]):
        checkpoint()
        done = factor[: len(pivots)]
        rows = covariance.block(columns[panel], columns) - done[:, panel].T @ done
        corner, failed_at = lapack.dpotrf(rows[:, panel])
        independent = corner.diagonal() ** 2 > threshold[panel]
        independent[failed_at - 1 if failed_at else len(panel) :] = False
        count = len(panel) if independent.all() else int(independent.argmin())
        if count:
            new = factor[len(pivots) : len(pivots) + count]
            new[:] = blas.dtrsm(1.0, corner[:count, :count], rows[:count].T, side=1).T
            new[:, unexplained <= threshold] = 0.0
            unexplained = unexplained - np.einsum("ij,ij->j", new, new)
            pivots = np.append(pivots, panel[:count])
        unexplained[panel[: count + 1]] = 0.0  # the new pivots, and the first dependent column
    return factor[: len(pivots)], pivots


def _remove_null_space(fits: Floats, sizes: Indices, factor: Floats, pivots: Indices) -> None:
    """Project each of `fits`, in place, off the null space of its columns."""
    dependent = np.delete(np.arange(fits.shape[1]), pivots)
    factor = factor[: len(pivots)]
    null = np.zeros((fits.shape[1], len(dependent)))
    null[dependent, np.arange(len(dependent))] = 1.0
    if len(pivots):
        null[pivots] = -solve_triangular(factor[:, pivots], factor[:, dependent])
    basis = qr(null, mode="economic")[0]  # its leading columns span each smaller null space
    fits -= (fits @ basis * (dependent < sizes[:, None])) @ basis.T
    fits *= np.arange(fits.shape[1]) < sizes[:, None]
