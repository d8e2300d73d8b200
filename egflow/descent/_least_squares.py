"""Descent on least squares, whose quadratic model is exact.

On wide data, implicit steps are solved on a working set. When `_screening` finds that a step has
missed a variable, or that most of the set has long been idle, the set is rebuilt and the step is
solved again.
"""

from functools import cached_property

import numpy as np

from egflow._kernels.covariance import FACTOR, GRAM, SPARSE, Sigma, Variables, sigma_of
from egflow._kernels.limits import REASONS
from egflow._support.arrays import Floats, Indices
from egflow._support.memo import memo_of
from egflow.descent._bounds import Bounds, is_bounded, projected, restrict
from egflow.descent._duplicates import Duplicates, find_duplicates
from egflow.descent._loop import NEEDS_WORKING_SET
from egflow.descent._screening import BEFORE, DOWN, REFERENCE, UP, Screen, capacity_for, new_screen
from egflow.descent._state import STOP_ON_GRADIENT, Model, Settings
from egflow.descent._stepper import Stepper
from egflow.descent._working_set import largest_gram, priorities
from egflow.path import StopReason
from egflow.problem import FactorCovariance, LeastSquares, SparseCovariance

# An entry of Xᵀy below this fraction, some ε, of its greatest possible size is rounding error.
_ROUNDING = 1e-15
# With fewer variables than this, or more than this fraction in the set, rebuilding and checking
# cost more than they save.
_FEWEST_SCREENED, _LARGEST_FRACTION = 1000, 0.35
# A set that misses a variable within so many steps grows by this factor at least. In place of this
# and of the extrapolation, twice the moving variables take up to a fifth longer in `glmnet`.
_SHORT_LIFE, _GROWTH = 4, 1.5
# Gradients are extrapolated over so many steps, or until g_max has fallen by this factor.
_HORIZON, _HORIZON_FALL = 12, 0.6
# Gradients that agree to this fraction enter together, so that rounding cannot part duplicates.
_TIE = 1e-6


class _Prepared:
    """What depends on the problem alone, and so serves all values of α."""

    def __init__(self, problem: LeastSquares) -> None:
        self.xy, self._yy, self.covariance = problem.xy, problem.yy, problem.covariance
        self.cov = sigma_of(problem.covariance)
        self.everything = np.arange(len(self.xy), dtype=np.uint32)
        self.grad_max = self.grad_max_of(self.xy)

    def grad_max_of(self, neg_grad: Floats) -> float:
        """At β = 0. It is 0 if all of the gradient is rounding error."""
        sizes, noise = np.abs(neg_grad), _ROUNDING * np.sqrt(self._yy)
        return float(sizes.max()) if (sizes > noise * np.sqrt(self.cov.variances)).any() else 0.0

    @cached_property
    def order(self) -> Variables:
        return np.argsort(np.abs(self.xy)).astype(np.uint32)

    @cached_property
    def duplicates(self) -> Duplicates:
        return find_duplicates(self.covariance, self.xy, self.order)


class LeastSquaresDescent:
    def __init__(self, problem: LeastSquares, settings: Settings, bounds: Bounds) -> None:
        if (prepared := memo_of(problem).get(_Prepared)) is None:
            prepared = memo_of(problem)[_Prepared] = _Prepared(problem)
        self._prepared: _Prepared = prepared
        self._alpha, self._bounds = settings.alpha, bounds
        xy, p, grad_max = problem.xy, problem.n_features, prepared.grad_max
        if is_bounded(bounds):
            grad_max = prepared.grad_max_of(projected(xy, np.zeros(p), bounds))
        self.stepper = Stepper(settings, p, p, problem.yy / 2, grad_max)

        self._whole = Model(prepared.cov, prepared.everything, prepared.everything, bounds)
        if settings.follows_flow:
            self._whole = self._whole._replace(order=prepared.order, duplicates=prepared.duplicates)
        self._screen: Screen | None = None
        if not _is_worth_screening(prepared.cov, settings):
            self.stepper.set_model(self._whole, xy)
            return
        self._screen = new_screen(prepared.cov, xy)
        self._directions = np.full(p, UP + DOWN, np.uint8)
        if is_bounded(bounds):
            self._directions[:] = UP * (bounds.upper > 0) + DOWN * (bounds.lower < 0)
        self._latest_gram = np.empty(0, np.uint32), np.empty((0, 0))
        self._set_working_set(self._screen, priorities(xy, xy, np.zeros(p), bounds), 0, xy)

    def run(self, settings: Settings) -> StopReason:
        while (status := self.stepper.advance(settings, self._screen)) == NEEDS_WORKING_SET:
            assert self._screen is not None
            self._rebuild(self._screen)
        return REASONS[status]

    def _rebuild(self, screen: Screen) -> None:
        """Choose anew, from the gradients before and after the step that was not taken."""
        stepper, step, indices = self.stepper, self.stepper.step, self.stepper.model.indices
        after = screen.gradients[REFERENCE]
        before = after + self._times_factor(screen.fits[REFERENCE] - screen.fits[BEFORE])
        before[indices] = step.neg_grad

        fall_per_step = 1 - step.subproblem.grad_max / stepper.state.grad_max
        n_steps = (1 - _HORIZON_FALL) / max(fall_per_step, (1 - _HORIZON_FALL) / _HORIZON)
        ahead = after + n_steps * (after - before)
        sizes = priorities(after, ahead / _HORIZON_FALL, stepper.coefs(), self._bounds)
        sizes[indices[(step.delta != 0) | (step.previous != 0)]] = np.inf
        if is_bounded(self._bounds):
            sizes[indices[step.subproblem.max_index]] = np.inf
        too_small = screen.state.is_violated and stepper.state.n_steps - self._born < _SHORT_LIFE
        self._set_working_set(screen, sizes, int(too_small * _GROWTH * len(indices)), before)

    def _set_working_set(self, screen: Screen, sizes: Floats, least: int, neg_grad: Floats) -> None:
        """Take those whose `sizes` reach the threshold and the next in line, `least` or more."""
        state, model = self.stepper.state, self._whole
        count = capacity_for(int(np.count_nonzero(sizes >= self._alpha * state.grad_max)))
        if (count := max(count, least)) <= _LARGEST_FRACTION * len(sizes):
            cut = np.partition(sizes, -count)[-count]
            chosen = sizes >= cut - _TIE * abs(cut) if np.isfinite(cut) else sizes >= cut
            model = self._restricted(np.compress(chosen[model.order], model.order))
        self.stepper.set_model(model, neg_grad)
        screen.directions[:] = self._directions
        screen.directions[model.indices] = 0
        screen.state.n_idle, self._born = 0.0, state.n_steps

    def _restricted(self, indices: Variables) -> Model:
        whole, covariance = self._whole, self._prepared.covariance
        variances, n = whole.cov.variances[indices], whole.cov.n_rows
        if isinstance(covariance, SparseCovariance):
            part = covariance.factor[indices]
            rows = part.indptr.astype(np.uint64), part.indices.astype(np.uint32), part.data
            cov = Sigma(SPARSE, n, variances, whole.cov.dense, *rows, whole.cov.shift[indices])
        elif len(indices) <= largest_gram(self._alpha, n):
            cov = Sigma(GRAM, 0, variances, self._gram_of(indices))
        else:
            cov = Sigma(FACTOR, n, variances, whole.cov.dense.take(indices, axis=0))
        duplicates = whole.duplicates
        if len(duplicates.variables):
            duplicates = duplicates.restricted(self._positions(indices))
        order = whole.indices[: len(indices)]
        return Model(cov, indices, order, restrict(self._bounds, indices), duplicates)

    def _gram_of(self, indices: Variables) -> Floats:
        """The latest Gram matrix has most of the entries, as a rule."""
        (known, old_matrix), factor = self._latest_gram, self._whole.cov.dense.take(indices, axis=0)
        positions = self._positions(known)[indices]
        new = np.flatnonzero(positions < 0)
        if 2 * len(new) > len(indices):
            matrix = factor @ factor.T
        else:
            matrix = old_matrix.take(positions, axis=0).take(positions, axis=1)
            matrix[new] = factor[new] @ factor.T
            matrix[:, new] = matrix[new].T
        self._latest_gram = indices, matrix
        return matrix

    def _positions(self, indices: Variables) -> Indices:
        """The position of each variable in `indices`, or −1."""
        positions = np.full(len(self._whole.indices), -1)
        positions[indices] = np.arange(len(indices))
        return positions

    def _times_factor(self, X_v: Floats) -> Floats:
        """Σv, given Fᵀv."""
        covariance = self._prepared.covariance
        if isinstance(covariance, SparseCovariance):
            return np.asarray(covariance.factor @ X_v[:-1] - covariance.shift * X_v[-1])
        assert isinstance(covariance, FactorCovariance)
        return covariance.factor @ X_v


def _is_worth_screening(cov: Sigma, settings: Settings) -> bool:
    """With a Gram matrix all gradients come cheaply, and the gradient's norm needs them all."""
    if cov.form == GRAM or settings.stop == STOP_ON_GRADIENT or not settings.follows_flow:
        return False
    return settings.alpha > 0 and len(cov.variances) >= _FEWEST_SCREENED
