"""The problem of a linear model under any loss, with its unpenalised terms minimised out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from egflow._support.arrays import Floats, Indices
from egflow._support.checks import as_design, as_floats, as_row_shares, as_vector
from egflow.losses import Loss, Multinomial
from egflow.problem import Problem
from egflow.problem._covariance import Covariance, GramCovariance, covariance_of
from egflow.problem._newton import RowLoss, minimize_terms, pseudo_inverse, side_by_side

_ROUNDING = 1e-13
# Limits for sparse and multinomial problems, whose Hessians could dwarf the data.
_LARGEST_HESSIAN = 1024  # coefficients
_LARGEST_FACTOR = 2**22  # entries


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
        shares = as_row_shares(sample_weight, n)
        target = loss.check_target(as_vector("y", y, n, "rows in X"))
        if target.ndim > 1 and not isinstance(loss, Multinomial):
            raise ValueError("only the multinomial loss may have several predictions for a row")
        shift = np.zeros(n) if offset is None else as_vector("offset", offset, n, "rows in X")
        base = _base_columns(n, intercept, covariates)
        kept = np.flatnonzero(shares)  # a copy, so later changes to the user's arrays do no harm
        self._set_data(
            design[kept], base[kept], shift[kept], RowLoss(loss, target[kept], shares[kept])
        )
        self._name_columns(getattr(X, "columns", None) if names is None else names)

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
        return f"<GeneralizedLinear of {self.n_features} coefficients, {self._rows.loss!r}>"

    def _set_data(
        self, design: Any, base: Floats, offset: Floats, rows: RowLoss, shift: Floats | None = None
    ) -> None:
        """`shift` centres a sparse design without filling it, and needs an intercept in `base`."""
        rows = rows._replace(y=np.asfortranarray(rows.y))
        self._design = (
            sparse.csc_array(design) if sparse.issparse(design) else np.asfortranarray(design)
        )
        self._transposed = self._design.T  # a view, but slow to make if sparse
        self._base, self._rows = np.asfortranarray(base), rows
        self._shift = np.zeros(design.shape[1]) if shift is None else shift
        self._classes = rows.y.shape[1:]
        self._offset = (offset + np.zeros(rows.y.T.shape)).T
        self.n_features = design.shape[1] * rows.y[0].size
        rows.check(self._offset)
        terms, prediction = minimize_terms(rows, base, self._offset, _ROUNDING)
        self._unit, self._pull = rows.units(prediction)
        self._start = self._point(np.zeros(self.n_features), terms, prediction)
        # A gradient that is all rounding error must not be followed.
        sizes = abs(design).T @ rows.shares
        if self._start.top <= 10 * _ROUNDING * self._pull * sizes.max():
            self._start = self._start._replace(gradient=np.zeros(self.n_features))

    def _normalize(self) -> None:
        """Change units so that, at β = 0, the rows' gradients and curvature have size one."""
        if self._pull:
            self._design *= self._unit
            self._transposed = self._design.T
            self._shift = self._shift * self._unit
            self._rows = self._rows._replace(scale=1 / (self._unit * self._pull))
            start = self._start
            loss, gradient = start.loss * self._rows.scale, start.gradient / self._pull
            self._start = start._replace(loss=loss, gradient=gradient)

    def _name_columns(self, names: Sequence[object] | None) -> None:
        p = self._design.shape[1]
        if names is not None and len(names) != p:
            raise ValueError(f"names has {len(names)} entries for {p} variables")
        if self._classes:
            columns = [f"x{d}" for d in range(p)] if names is None else names
            names = [f"{name}[{k}]" for k in range(self._classes[0]) for name in columns]
        self._set_names(names)

    def _each(self, coefs: ArrayLike, read: Callable[[Point], Any]) -> Floats:
        beta = as_floats("coefs", coefs)
        if beta.ndim not in (1, 2) or beta.shape[-1] != self.n_features:
            raise ValueError(f"coefs has shape {beta.shape}, for {self.n_features} coefficients")
        rows = np.atleast_2d(beta)
        pairs = zip(rows, self._terms_along(rows), strict=True)
        values = [read(self._evaluate(row, terms)) for row, terms in pairs]
        return np.array(values) if beta.ndim == 2 else values[0]

    def _terms_along(self, coefs: Floats, tol: float = 0.0) -> Floats:
        """The unpenalised terms for each row of `coefs`; fastest if these follow a path."""
        found = [self._start.terms] * 2
        last_move, last = self._start.coefs, self._start.coefs
        for row in coefs:
            move = row - last
            onward = min(max(move @ last_move / (last_move @ last_move or 1.0), 0.0), 2.0)
            guess = found[-1] + onward * (found[-1] - found[-2])
            found.append(self._best_terms(row, guess, tol)[0])
            last_move, last = move, row
        return np.array(found[2:])

    def _evaluate(self, coefs: Floats, guess: Floats, tol: float = 0.0) -> Point:
        return self._point(coefs, *self._best_terms(coefs, guess, tol))

    def _best_terms(self, coefs: Floats, guess: Floats, tol: float) -> tuple[Floats, Floats]:
        """The unpenalised terms, searched from `guess` until good to `tol`, and the prediction."""
        slopes = coefs.reshape(*self._classes, -1)
        start = np.dot(guess, self._base.T).T + self._offset - slopes @ self._shift
        start += self._design @ slopes.T
        tol = max(tol, _ROUNDING)
        change, prediction = minimize_terms(self._rows, self._base, start, tol, self._pull)
        return guess + change, prediction

    def _point(self, coefs: Floats, terms: Floats, prediction: Floats) -> Point:
        with np.errstate(all="ignore"):  # the descent refuses a step that overflows
            by_row = self._rows.gradient(prediction)
            gradient = (self._transposed @ by_row).T - by_row.sum(axis=0)[..., None] * self._shift
            return Point(coefs, self._rows.value(prediction), gradient.ravel(), terms, prediction)

    def _separates(self, point: Point) -> bool:
        return self._rows.loss.separates(self._rows.y, point.prediction - self._offset)

    def _hessian(self, point: Point, chosen: Indices) -> Covariance | None:
        """The curvature in the `chosen` coefficients, or None where that would be too large."""
        classes, columns = np.divmod(chosen, self._design.shape[1])
        depth = self._rows.y.size
        factor_suits = depth * len(chosen) <= (_LARGEST_FACTOR if depth < len(chosen) else 2**16)
        if not sparse.issparse(self._design) and (factor_suits or not self._classes):
            return covariance_of(self._hessian_factor(point, classes, columns))
        if len(chosen) <= _LARGEST_HESSIAN:
            return GramCovariance(self._hessian_matrix(point, classes, columns))
        return None

    def _hessian_factor(self, point: Point, classes: Indices, columns: Indices) -> Floats:
        root = self._rows.root(point.prediction, self._unit)
        depth = self._rows.y.size
        base = (root[..., None] * self._base[:, None]).reshape(depth, point.terms.size)
        factor = self._design[:, columns]
        if self._classes:
            factor = (root[..., classes] * factor).reshape(depth, -1)
        else:
            factor *= root[0]
        factor -= np.dot((pseudo_inverse(base.T @ base) @ (base.T @ factor)).T, base.T).T
        return np.asarray(factor)

    def _hessian_matrix(self, point: Point, classes: Indices, columns: Indices) -> Floats:
        groups = [columns[classes == k] for k in range(self._rows.y[0].size)]
        blocks = [side_by_side([self._base, self._design[:, group]]) for group in groups]
        whole = self._rows.hessian(point.prediction, blocks, self._unit)
        m = self._base.shape[1]
        in_base = np.concatenate([np.arange(m + len(group)) < m for group in groups])
        across = whole[in_base]
        taken = across.T @ pseudo_inverse(across[:, in_base]) @ across
        return np.asarray((whole - (taken + taken.T) / 2)[np.ix_(~in_base, ~in_base)])


def _base_columns(n_rows: int, intercept: bool, covariates: ArrayLike | None) -> Floats:
    ones = np.ones((n_rows, 1 if intercept else 0))
    if covariates is None:
        return ones
    columns = as_floats("covariates", covariates)
    if columns.ndim not in (1, 2) or len(columns) != n_rows:
        raise ValueError(f"covariates has shape {columns.shape}, but X has {n_rows} rows")
    return np.column_stack([ones, columns])
