"""What descent asks of a loss: its value, gradient and Hessian, and whether it has a minimum."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow.losses import Loss, family_of
from egflow.problem import Problem
from egflow.problem._covariance import Covariance, GramCovariance, covariance_of
from egflow.problem._newton import RowLoss, minimize_terms, pseudo_inverse, recedes, side_by_side

_ROUNDING = 1e-13
_LOPSIDED = 4.0  # a ratio of the rows' root mean square gradient to their mean absolute one
# Limits for sparse and multinomial problems, whose Hessians could dwarf the data.
_LARGEST_HESSIAN = 1024  # coefficients
_LARGEST_FACTOR = 2**22  # entries
_LARGEST_TALL_FACTOR = 2**16  # entries; beyond this the Hessian itself is quicker to build
# Along a path, the terms are guessed to go on by at most this many times their last change.
_MOST_EXTRAPOLATION = 2.0


class Point(NamedTuple):
    """A problem evaluated at `coefs`."""

    coefs: Floats
    loss: float
    gradient: Floats
    terms: Floats = np.empty(0)  # the unpenalised coefficients
    prediction: Floats = np.empty(0)

    @property
    def top(self) -> float:
        return float(np.abs(self.gradient).max())


class Objective(ABC):
    """A loss as descent sees it. Nothing here checks its arguments."""

    start: Point  # at β = 0
    n_variables: int  # one that has a coefficient for each class counts once

    @abstractmethod
    def evaluate(self, coefs: Floats, near: Point, tol: float = 0.0) -> Point:
        """The point at `coefs`. Any search that this takes starts from `near`, and meets `tol`."""

    def hessian(self, point: Point, chosen: Indices) -> Covariance | None:
        """The curvature in the `chosen` coefficients; None if it is unknown or too large."""
        return None

    def separates(self, point: Point) -> bool:
        """Whether `point` shows that the loss has no minimum."""
        return False


class PlainObjective(Objective):
    """Any `Problem`, known only by its loss and its gradient."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self.n_variables = problem, problem.n_features
        self.start = self.evaluate(np.zeros(problem.n_features))

    def evaluate(self, coefs: Floats, near: Point | None = None, tol: float = 0.0) -> Point:
        with np.errstate(all="ignore"):  # the descent refuses a step that overflows
            return Point(coefs, float(self._problem.loss(coefs)), self._problem.gradient(coefs))


class LinearObjective(Objective):
    """The loss of the prediction ``offset + base·terms + design·β``, at the best terms.

    It takes over `design`. `shift` centres a sparse one without filling it, and needs an intercept
    in `base`.
    """

    def __init__(
        self, design: Any, rows: RowLoss, base: Floats, offset: Floats, shift: Floats | None = None
    ) -> None:
        rows = rows._replace(y=np.asfortranarray(rows.y))
        self._design = (
            sparse.csc_array(design) if sparse.issparse(design) else np.asfortranarray(design)
        )
        self._transposed = self._design.T  # a view, but slow to make if sparse
        self._base, self._rows = np.asfortranarray(base), rows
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
        self.start = self._point(np.zeros(self.n_variables * rows.y[0].size), terms, prediction)
        # A gradient that is all rounding error must not be followed.
        sizes = abs(design).T @ rows.shares
        if self.start.top <= 10 * _ROUNDING * self._gradient_unit * sizes.max():
            self.start = self.start._replace(gradient=np.zeros_like(self.start.coefs))

    def normalize(self) -> None:
        """Change units so that, at β = 0, the rows' gradients and curvature have size one.

        A coefficient then stands for `unit` times as much of the original design.
        """
        if self._gradient_unit:
            self._design *= self.unit
            self._transposed = self._design.T
            self._shift = self._shift * self.unit
            self._rows = self._rows._replace(scale=1 / (self.unit * self._gradient_unit))
            self.start = self.start._replace(
                loss=self.start.loss * self._rows.scale,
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
        last_move, last = self.start.coefs, self.start.coefs
        for row in coefs:
            move = row - last
            onward = min(
                max(move @ last_move / (last_move @ last_move or 1.0), 0.0), _MOST_EXTRAPOLATION
            )
            guess = found[-1] + onward * (found[-1] - found[-2])
            found.append(self._best_terms(row, guess, tol)[0])
            last_move, last = move, row
        return np.array(found[2:])

    def separates(self, point: Point) -> bool:
        return self._rows.loss.separates(self._rows.y, point.prediction - self._offset)

    def recedes(self, variables: Indices) -> bool:
        """Whether the loss falls for ever along some direction of the terms and of `variables`.

        Unlike `separates`, this sees a part of the rows being separated. False if the loss is not
        one of classes or counts, or if the Hessian would be too large.
        """
        size = (self._base.shape[1] + len(variables)) * self._rows.y[0].size
        if family_of(self.loss).target == "numbers" or not 0 < size <= _LARGEST_HESSIAN:
            return False
        columns = side_by_side([self._base, self._design[:, variables]])
        # The start will not do, as terms that recede are already too far out there to be seen.
        ones = np.ones((len(self._offset), int(self._base.shape[1] > 0)))
        return recedes(self._rows, columns, minimize_terms(self._rows, ones, self._offset, 0.01)[1])

    def hessian(self, point: Point, chosen: Indices) -> Covariance | None:
        classes, columns = np.divmod(chosen, self._design.shape[1])
        depth = self._rows.y.size
        factor_suits = depth * len(chosen) <= (
            _LARGEST_FACTOR if depth < len(chosen) else _LARGEST_TALL_FACTOR
        )
        if not sparse.issparse(self._design) and (factor_suits or not self.classes):
            return covariance_of(self._hessian_factor(point, classes, columns))
        if len(chosen) <= _LARGEST_HESSIAN:
            return GramCovariance(self._hessian_matrix(point, classes, columns))
        return None

    def _best_terms(self, coefs: Floats, guess: Floats, tol: float) -> tuple[Floats, Floats]:
        """The unpenalised terms, searched from `guess` until good to `tol`, and the prediction."""
        slopes = coefs.reshape(*self.classes, -1)
        start = np.dot(guess, self._base.T).T + self._offset - slopes @ self._shift
        start += self._design @ slopes.T
        tol = max(tol * self._strictness, _ROUNDING)
        change, prediction = minimize_terms(self._rows, self._base, start, tol, self._gradient_unit)
        return guess + change, prediction

    def _point(self, coefs: Floats, terms: Floats, prediction: Floats) -> Point:
        with np.errstate(all="ignore"):  # the descent refuses a step that overflows
            by_row = self._rows.gradient(prediction)
            gradient = (self._transposed @ by_row).T - by_row.sum(axis=0)[..., None] * self._shift
            return Point(coefs, self._rows.value(prediction), gradient.ravel(), terms, prediction)

    def _hessian_factor(self, point: Point, classes: Indices, columns: Indices) -> Floats:
        root = self._rows.root(point.prediction, self.unit)
        depth = self._rows.y.size
        base = (root[..., None] * self._base[:, None]).reshape(depth, point.terms.size)
        factor = self._design[:, columns]
        if self.classes:
            factor = (root[..., classes] * factor).reshape(depth, -1)
        else:
            factor *= root[0]
        factor -= np.dot((pseudo_inverse(base.T @ base) @ (base.T @ factor)).T, base.T).T
        return np.asarray(factor)

    def _hessian_matrix(self, point: Point, classes: Indices, columns: Indices) -> Floats:
        groups = [columns[classes == k] for k in range(self._rows.y[0].size)]
        blocks = [side_by_side([self._base, self._design[:, group]]) for group in groups]
        whole = self._rows.hessian(point.prediction, blocks, self.unit)
        m = self._base.shape[1]
        in_base = np.concatenate([np.arange(m + len(group)) < m for group in groups])
        across = whole[in_base]
        taken = across.T @ pseudo_inverse(across[:, in_base]) @ across
        return np.asarray((whole - (taken + taken.T) / 2)[np.ix_(~in_base, ~in_base)])
