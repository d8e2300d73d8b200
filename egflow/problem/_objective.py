"""What descent asks of a loss: its value, gradient and Hessian, and whether it has a minimum."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow.losses import Loss, family_of
from egflow.problem import Problem
from egflow.problem._covariance import Covariance
from egflow.problem._curvature import LARGEST_HESSIAN, by_blocks, weighted_dense, weighted_sparse
from egflow.problem._newton import RowLoss, minimize_terms, side_by_side
from egflow.problem._separation import is_separable

# The rounding error of a sum over the rows, relative to a typical term: some hundreds of ε.
_ROUNDING = 1e-13
# The rows' root mean square gradient is at most this many times their mean absolute one, unless a
# few rows hold all of it. For normal residuals the ratio is 1.25.
_LOPSIDED = 4.0
# A loss this many times its typical change, as with far outliers, would lose three digits of that
# change. Its decrease is then summed from the rows' differences, which costs twice as much.
_HUGE_LOSS = 1e3
# Picking out columns copies them, which is three passes over memory in place of one. Below the
# first number of multiplications, its calls alone cost more than the product.
_SMALL_PRODUCT, _FEW_COLUMNS = 2**16, 3
# Rows that are transposed at a time: a kilobyte of each column.
_BLOCK_ROWS = 128
# Along a path, the terms are extrapolated by at most this many times their last change.
_MAX_EXTRAPOLATION = 2.0


class Point(NamedTuple):
    """A problem evaluated at `coefs`."""

    coefs: Floats
    loss: float
    decrease: float  # of the loss since β = 0, which a huge constant in it does not swallow
    gradient: Floats
    terms: Floats = np.empty(0)  # the unpenalised coefficients
    prediction: Floats = np.empty(0)

    @property
    def grad_max(self) -> float:
        return float(np.abs(self.gradient).max())


class Objective(ABC):
    """A loss as descent sees it. Nothing here checks its arguments."""

    start: Point  # at β = 0
    loss_scale: float  # what the rounding error of `Point.decrease` is relative to
    n_variables: int  # one that has a coefficient for each class counts once

    @abstractmethod
    def evaluate(self, coefs: Floats, near: Point, tol: float = 0.0) -> Point:
        """The point at `coefs`. Any search that this takes starts from `near`, and meets `tol`."""

    def hessian(
        self, point: Point, chosen: Indices, largest_gram: int = 2**31, width: float = 0.0
    ) -> Covariance | None:
        """The curvature in the `chosen` coefficients; None if it is unknown or too large.

        For more than `largest_gram` of them, a factor is preferred to the matrix. `width` is how
        far a typical prediction will move either way from `point`.
        """
        return None

    def root_mean_square(self, change: Floats) -> float:
        """Of a change in `Point.prediction`, over the rows."""
        return 0.0

    def separates(self, point: Point) -> bool:
        """Whether `point` shows that the loss has no minimum."""
        return False

    def recedes(self, variables: Indices) -> bool:
        """Whether the loss falls for ever along some direction of `variables`."""
        return False


class PlainObjective(Objective):
    """Any `Problem`, known only by its loss and its gradient."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.n_variables = problem, problem.n_features
        zeros = np.zeros(problem.n_features)
        with np.errstate(all="ignore"):
            self.start = Point(zeros, float(problem.loss(zeros)), 0.0, problem.gradient(zeros))
        self.loss_scale = abs(self.start.loss)

    def evaluate(self, coefs: Floats, near: Point, tol: float = 0.0) -> Point:
        with np.errstate(all="ignore"):  # the descent refuses a step that overflows
            loss = float(self._problem.loss(coefs))
            return Point(coefs, loss, self.start.loss - loss, self._problem.gradient(coefs))


class LinearObjective(Objective):
    """The loss of the prediction ``offset + base·terms + design·β``, at the best terms.

    It takes over `design`. `shift` centres a sparse one without filling it, and needs an intercept
    in `base`.
    """

    def __init__(
        self, design: Any, rows: RowLoss, base: Floats, offset: Floats, shift: Floats | None = None
    ) -> None:
        rows = rows._replace(y=np.asfortranarray(rows.y))
        self._is_sparse = sparse.issparse(design)
        self._design = sparse.csc_array(design) if self._is_sparse else _by_columns(design)
        self.columns = self._design.T  # a view, but slow to make if sparse
        self.base, self.rows = np.asfortranarray(base), rows
        self.has_no_covariates = base.shape[1] <= 1 and bool((base == 1).all())
        self._shift = np.zeros(design.shape[1]) if shift is None else shift
        self._offset = (offset + np.zeros(rows.y.T.shape)).T
        self.loss: Loss = rows.loss
        self.classes = rows.y.shape[1:]  # (K,), or () with one prediction for a row
        self.n_variables = design.shape[1]
        rows.check(self._offset)
        terms, prediction = minimize_terms(rows, base, self._offset, _ROUNDING)
        self.unit, self._gradient_unit = rows.units(prediction)
        # Where a few light rows hold all the gradient, as those of a very rare class do, its root
        # mean square overstates it, and the terms must be found that much more exactly.
        typical = _LOPSIDED * float(np.abs(rows.gradient(prediction)).sum())
        self._strictness = typical / self._gradient_unit if typical < self._gradient_unit else 1.0
        # Where one heavy row is fitted from the start, it understates the steps of the others.
        sizes = np.abs(rows.loss.gradient(rows.y, prediction))
        self.row_step = self.unit * max(sizes.mean() / (self._gradient_unit or np.inf), 1.0)
        zeros = np.zeros(self.n_variables * rows.y[0].size)
        with np.errstate(all="ignore"):  # the descent refuses a start that overflows
            loss, gradient = rows.value(prediction), self._gradient_at(prediction)
        self.start = Point(zeros, loss, 0.0, gradient, terms, prediction)
        self.loss_scale = min(abs(loss), _HUGE_LOSS * self.unit * self._gradient_unit)
        # A gradient that is all rounding error must not be followed.
        noise, grad_max = 10 * _ROUNDING * self._gradient_unit, self.start.grad_max
        entries = self._design.data if self._is_sparse else self.columns.ravel()
        with np.errstate(over="ignore"):  # a quick bound on what follows
            may_be_noise = grad_max <= noise * np.linalg.norm(entries)
        if may_be_noise and grad_max <= noise * (abs(self.columns) @ rows.weights).max():
            self.start = self.start._replace(gradient=np.zeros_like(self.start.coefs))

    def normalize(self) -> None:
        """Change units so that, at β = 0, the rows' gradients and curvature have size one.

        A coefficient then stands for `unit` times as much of the original design.
        """
        if self._gradient_unit:
            self._design *= self.unit
            self.columns = self._design.T
            self._shift = self._shift * self.unit
            self.rows = self.rows._replace(scale=1 / (self.unit * self._gradient_unit))
            self.loss_scale *= self.rows.scale
            self.start = self.start._replace(
                loss=self.start.loss * self.rows.scale,
                gradient=self.start.gradient / self._gradient_unit,
            )

    def evaluate(self, coefs: Floats, near: Point, tol: float = 0.0) -> Point:
        return self._point(coefs, *self._best_terms(coefs, near.terms, tol))

    def points_along(self, coefs: Floats) -> Iterator[Point]:
        """The point at each row of `coefs`."""
        for row, terms in zip(coefs, self.terms_along(coefs), strict=True):
            yield self._point(row, *self._best_terms(row, terms, 0.0))

    def terms_along(self, coefs: Floats, tol: float = 0.0) -> Floats:
        """The unpenalised terms for each row of `coefs`; fastest if these follow a path."""
        found = [self.start.terms] * 2
        last_delta, last = self.start.coefs, self.start.coefs
        for row in coefs:
            delta = row - last
            factor = min(
                max(delta @ last_delta / (last_delta @ last_delta or 1.0), 0.0), _MAX_EXTRAPOLATION
            )
            guess = found[-1] + factor * (found[-1] - found[-2])
            found.append(self._best_terms(row, guess, tol)[0])
            last_delta, last = delta, row
        return np.array(found[2:])

    def root_mean_square(self, change: Floats) -> float:
        return float(np.sqrt((self.rows.weights @ change**2).sum()))

    def separates(self, point: Point) -> bool:
        return self.rows.loss.separates(self.rows.y, point.prediction - self._offset)

    def recedes(self, variables: Indices) -> bool:
        """Whether the loss falls for ever along some direction of the terms and of `variables`.

        Unlike `separates`, this sees a part of the rows being separated. False if the loss is not
        one of classes or counts, or if the Hessian would be too large.
        """
        size = (self.base.shape[1] + len(variables)) * self.rows.y[0].size
        if family_of(self.loss).target == "numbers" or not 0 < size <= LARGEST_HESSIAN:
            return False
        has_intercept = bool(self.base.shape[1] and (self.base[:, 0] == 1).all())
        columns = side_by_side([self.base, self._design[:, variables]])
        return is_separable(self.loss, self.rows.y, columns, has_intercept)

    def hessian(
        self, point: Point, chosen: Indices, largest_gram: int = 2**31, width: float = 0.0
    ) -> Covariance | None:
        rows, prediction, base = self.rows, point.prediction, self.base
        if self.classes or (self._is_sparse and base.shape[1] > 1):
            level = np.abs(point.gradient[chosen]).max(initial=0.0) / (self.start.grad_max or 1.0)
            return by_blocks(rows, prediction, self.columns, base, chosen, self.row_step, level)
        columns, weights = self.columns[chosen], rows.curvatures(prediction, self.row_step, width)
        if self._is_sparse:
            return weighted_sparse(columns, weights, base.sum(axis=1))
        return weighted_dense(columns, weights, base, self.has_no_covariates, largest_gram)

    def predict(self, slopes: Floats) -> Floats:
        """What each row of `slopes` adds to the prediction, as a row."""
        columns, shift = self.columns, self._shift
        if columns.size * len(slopes) > _SMALL_PRODUCT and (len(slopes) > 1 or not self._is_sparse):
            used = np.flatnonzero(slopes.any(axis=0))
            if _FEW_COLUMNS * len(used) < self.n_variables:
                slopes, columns, shift = slopes[:, used], columns[used], shift[used]
        if self._is_sparse:
            design = self._design if columns is self.columns else columns.T
            return np.subtract((design @ slopes.T).T, (slopes @ shift)[:, None], order="C")
        return np.asarray(slopes @ columns)

    def times_transpose(self, by_row: Floats) -> Floats:
        """The transpose of `predict`: derivatives by the slopes, from those by the prediction."""
        if not self._is_sparse:
            return np.asarray(by_row @ self._design)
        products = (self.columns @ by_row.T).T
        return np.asarray(products - by_row.sum(axis=-1)[..., None] * self._shift)

    def slope_tolerance(self, tol: float) -> float:
        """The slope of the unscaled loss in an intercept that is good to `tol`."""
        return max(tol * self._strictness, _ROUNDING) * self._gradient_unit

    def _best_terms(self, coefs: Floats, guess: Floats, tol: float) -> tuple[Floats, Floats]:
        """The unpenalised terms, searched from `guess` until good to `tol`, and the prediction."""
        slopes = coefs.reshape(*self.classes, -1)
        start = np.dot(guess, self.base.T).T + self._offset - slopes @ self._shift
        start += self._design @ slopes.T
        tol = max(tol * self._strictness, _ROUNDING)
        change, prediction = minimize_terms(self.rows, self.base, start, tol, self._gradient_unit)
        return guess + change, prediction

    def _point(self, coefs: Floats, terms: Floats, prediction: Floats) -> Point:
        with np.errstate(all="ignore"):  # the descent refuses a step that overflows
            loss, gradient = self.rows.value(prediction), self._gradient_at(prediction)
            return Point(coefs, loss, self._decrease(loss, prediction), gradient, terms, prediction)

    def _gradient_at(self, prediction: Floats) -> Floats:
        return self.times_transpose(self.rows.gradient(prediction).T).ravel()

    def _decrease(self, loss: float, prediction: Floats) -> float:
        if abs(self.start.loss) <= self.loss_scale:
            return self.start.loss - loss
        return -self.rows.difference(prediction, self.start.prediction)


def _by_columns(design: Floats) -> Floats:
    """As `np.asfortranarray`, which on a large array misses the cache at every entry."""
    if design.flags.f_contiguous:
        return design
    copy = np.empty(design.shape, order="F")
    for first in range(0, len(design), _BLOCK_ROWS):
        copy[first : first + _BLOCK_ROWS] = design[first : first + _BLOCK_ROWS]
    return copy
