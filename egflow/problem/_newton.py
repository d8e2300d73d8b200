"""A loss bound to its rows, and Newton's method for the few terms that are not penalised."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from egflow._support.arrays import Floats
from egflow.losses import Loss, family_of

# Limits that only end a hopeless search. 200 trials scale a step by 4^±200, over a third of the
# range of a double.
_MAX_ITERATIONS, _MAX_TRIALS = 100, 200
# Where the loss is straight, this trace of curvature gives its quadratic model a minimum.
_LEAST_CURVATURE = 1e-6
# A difference quotient over less than this fraction of a Newton step keeps under ten digits.
_LEAST_WIDTH = 1e-6
# If the loss is straight in more than this fraction of the rows, the few others give no reliable
# curvature: rounding decides whether the one on a kink counts.
_STRAIGHT = 0.9 + 1e-9
# A loss's gradient is compared with difference quotients over these steps, the likeliest first. It
# passes if one comes close, and fails if two agree with each other on something else.
_DIFFERENCE_STEPS = 10.0 ** np.array([-4, -6, -8, -10, -12, -2, 0, 2, 4, 6, 8])
_CLOSE_SLOPE = 0.01
_SETTLED_SLOPE = 1e-4
# Fractions that are lost in rounding: of the prediction, of a step, of the largest class's
# curvature and of the largest eigenvalue.
_NO_CHANGE = 1e-15
_SAME_STEP = 1e-12
_EMPTY_CLASS = 1e-10
_NULL_EIGENVALUE = 1e-12
# A diagonal entry below this has no reciprocal to speak of.
_TINY = 1e-300


class RowLoss(NamedTuple):
    """`scale` times the weighted mean of the rows' losses, as a function of the predictions.

    With a prediction for each class the loss is multinomial. Such arrays are kept in Fortran
    order, in which sums over the classes are several times faster.
    """

    loss: Loss
    y: Floats
    weights: Floats
    scale: float = 1.0

    def value(self, prediction: Floats) -> float:
        return float(self.scale * (self.weights @ self.loss.value(self.y, prediction)))

    def difference(self, prediction: Floats, reference: Floats) -> float:
        differences = self.loss.difference(self.y, prediction, reference)
        return float(self.scale * (self.weights @ differences))

    def gradient(self, prediction: Floats) -> Floats:
        return self._weigh(self.loss.gradient(self.y, prediction))

    def hessian(self, prediction: Floats, blocks: Sequence[Any], unit: float = np.inf) -> Floats:
        """The Hessian in the coefficients of `blocks`: dense or sparse columns, a block a class."""
        if self.y.ndim == 1:
            return _gram(blocks[0] * np.sqrt(self.curvatures(prediction, unit))[:, None])
        # A row's curvature is diag(p) − p·pᵀ, for the probabilities p.
        roots, by_class = np.sqrt(self.scale * self.weights)[:, None], self.loss.mean(prediction).T
        ends = np.cumsum([0] + [block.shape[1] for block in blocks])
        owns = [slice(*pair) for pair in pairwise(ends)]
        hessian, halves = np.zeros((ends[-1],) * 2), np.sqrt(by_class)[:, :, None]
        if any(map(sparse.issparse, blocks)):
            parts = [block * (roots * half) for block, half in zip(blocks, halves, strict=True)]
            for own, part in zip(owns, parts, strict=True):
                hessian[own, own] = _gram(part)
            weighted = side_by_side([part * half for part, half in zip(parts, halves, strict=True)])
        else:
            weighted = np.empty((len(roots), ends[-1]), order="F")
            for own, block, half in zip(owns, blocks, halves, strict=True):
                part = np.multiply(block, roots * half, out=weighted[:, own])
                hessian[own, own] = _gram(part)
                part *= half
        hessian -= _gram(weighted)
        return hessian

    def curvatures(self, prediction: Floats, unit: float, width: float = 0.0) -> Floats:
        """Each row's weighted second derivative, for one prediction a row.

        It is at least a trace of the first derivative over `unit`, a typical Newton step. Where it
        may jump, as Huber's does, it is averaged over `prediction` ± `width`: the rows that are
        about to cross a kink say more about the next steps than those that happen to lie inside.
        """
        y, loss = self.y, self.loss
        if width > _LEAST_WIDTH * unit and family_of(loss).may_have_kinks:
            change = loss.gradient(y, prediction + width) - loss.gradient(y, prediction - width)
            curvatures = change / (2 * width)
        else:
            curvatures = loss.curvature(y, prediction, np.ones_like(y))
        if unit < np.inf:
            least = _LEAST_CURVATURE / unit * np.abs(loss.gradient(y, prediction))
            curvatures = np.maximum(curvatures, least)
        return self._weigh(np.maximum(curvatures, 0.0))

    def class_root(self, prediction: Floats) -> Floats:
        """R of shape (K, n, K), such that row i's multinomial Hessian is R[:, i]ᵀ · R[:, i]."""
        p = self.loss.mean(prediction)
        roots = np.sqrt(self._weigh(p)).T[:, :, None]
        return np.asarray(roots * (np.eye(p.shape[1])[:, None] - p))

    def units(self, prediction: Floats) -> tuple[float, float]:
        """The typical size of a row's Newton step and of its gradient.

        Under the squared loss both are the standard deviation of the residuals.
        """
        gradient = self.loss.gradient(self.y, prediction)
        gradient_unit = float(np.sqrt(np.mean(self.weights @ gradient**2)))
        signs = np.where(gradient < 0, -1.0, 1.0)
        curvatures = signs * self.loss.curvature(self.y, prediction, signs)
        curvature = float(np.mean(self.weights @ curvatures))
        is_straight = np.mean(self.weights @ (curvatures == 0)) > _STRAIGHT
        if gradient_unit > 0 and curvature > 0 and not is_straight:
            return gradient_unit / curvature, gradient_unit
        # Hardly a row curves here. The median distance to y is a scale that no outlier can inflate.
        distances = np.abs(self.y - prediction).reshape(len(self.y), -1).max(axis=1)
        median = np.quantile(distances, 0.5, weights=self.weights, method="inverted_cdf")
        return float(median or distances.max()) or 1.0, gradient_unit

    def check(self, prediction: Floats) -> None:
        """Refuse a loss whose results are misshapen, not finite or at odds with each other."""
        for part, shape in [("value", self.y.shape[:1]), ("gradient", self.y.shape)]:
            with np.errstate(all="ignore"):
                result = getattr(self.loss, part)(self.y, prediction)
            if np.shape(result) != shape:
                raise ValueError(
                    f"the loss must give a {part} for each row, shape {shape}, "
                    f"but gave shape {np.shape(result)}"
                )
            if not np.isfinite(result).all():
                raise ValueError(f"the {part} of the loss is not finite at the start (the offset)")
        if self._slopes_disagree(prediction):
            raise ValueError("the gradient of the loss is not the derivative of its value")

    def _slopes_disagree(self, prediction: Floats) -> bool:
        """Whether difference quotients, over steps of many sizes, settle on another slope."""
        gradient = self.gradient(prediction)
        signs, slope = np.sign(gradient), np.abs(gradient).sum()
        quotients = []
        for step in _DIFFERENCE_STEPS:
            with np.errstate(all="ignore"):
                rise = self.difference(prediction + step * signs, prediction - step * signs)
            quotients.append(rise / float(2 * step))
            if math.isclose(quotients[-1], slope, rel_tol=_CLOSE_SLOPE):
                return False
        usable = sorted(q for q in quotients if q and math.isfinite(q))
        return any(math.isclose(*pair, rel_tol=_SETTLED_SLOPE) for pair in pairwise(usable))

    def _weigh(self, values: Floats) -> Floats:
        return np.asarray((values.T * (self.scale * self.weights)).T)


def minimize_terms(
    rows: RowLoss, base: Floats, prediction: Floats, tol: float, gradient_unit: float = 0.0
) -> tuple[Floats, Floats]:
    """The coefficients of the columns `base` that best add to `prediction`, and the result.

    `tol` is relative to `gradient_unit`, a row's typical gradient; by default, to the present one.
    """
    terms = np.zeros((*rows.y.shape[1:], base.shape[1]))
    sizes = rows.weights @ np.abs(base)
    with np.errstate(all="ignore"):  # trial steps may overflow
        gradient = rows.gradient(prediction)
        for _ in range(_MAX_ITERATIONS):
            slopes = gradient.T @ base
            allowed = tol * (gradient_unit * rows.scale or np.abs(gradient).sum()) * sizes
            if not 0 < (np.abs(slopes) - allowed).max(initial=0.0) < np.inf:
                break
            direction = newton_direction(rows, base, prediction, slopes)
            change = np.dot(direction, base.T).T
            step, gradient = search_line(rows, prediction, change, gradient)
            terms, prediction = terms + step * direction, prediction + step * change
            if step * np.abs(change).max() <= _NO_CHANGE * np.abs(prediction).max():
                break
    return terms, prediction


def newton_direction(rows: RowLoss, base: Floats, prediction: Floats, slopes: Floats) -> Floats:
    n_classes = rows.y[0].size
    hessian = rows.hessian(prediction, [base] * n_classes)
    if n_classes > 1:
        # A class without rows has its best terms at infinity. Once far enough, they stay put.
        curvatures = hessian.diagonal().reshape(n_classes, -1).sum(axis=1)
        present = np.repeat(curvatures > _EMPTY_CLASS * curvatures.max(), base.shape[1])
        hessian *= present * present[:, None]
    inverse = pseudo_inverse(hessian)
    step = inverse @ slopes.ravel()
    # Along a direction in which the loss is straight, Newton's step says nothing.
    unexplained = slopes.ravel() - hessian @ step
    straight = np.abs(unexplained).max() > 0.5 * np.abs(slopes).max()
    return -(unexplained if straight else step).reshape(slopes.shape)


def search_line(
    rows: RowLoss, prediction: Floats, change: Floats, gradient: Floats
) -> tuple[float, Floats]:
    """A step that halves the slope, and the gradient there. Slopes stay exact where losses blur."""
    first_slope = np.vdot(gradient, change)
    short, step, long = 0.0, 1.0, np.inf
    for _ in range(_MAX_TRIALS if first_slope < 0 else 0):
        trial = rows.gradient(prediction + step * change)
        slope = np.vdot(trial, change)
        if abs(slope) <= -first_slope / 2:
            return step, trial
        if slope < 0:
            short, gradient = step, trial
        else:
            long = step
        if long - short <= _SAME_STEP * short:
            break
        step = 4 * short if long == np.inf else (short + long) / 2 if short else long / 4
    return short, gradient


def side_by_side(blocks: Sequence[Any]) -> Any:
    if any(map(sparse.issparse, blocks)):
        return sparse.hstack([sparse.csc_array(block) for block in blocks], format="csc")
    return np.concatenate([block.T for block in blocks]).T


def _gram(columns: Any) -> Floats:
    products = columns.T @ columns
    return np.asarray(products.toarray() if sparse.issparse(products) else products)


def pseudo_inverse(matrix: Floats) -> Floats:
    """A generalised inverse of a semi-definite matrix, whatever the units of its variables."""
    diagonal = matrix.diagonal()
    scale = np.where(diagonal > _TINY, diagonal, np.inf) ** -0.5
    if len(matrix) <= 1:
        return np.diag(scale**2)
    eigenvalues, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
    kept = eigenvalues > _NULL_EIGENVALUE * eigenvalues[-1]
    vectors = scale[:, None] * vectors[:, kept]
    return np.asarray(vectors / eigenvalues[kept] @ vectors.T)
