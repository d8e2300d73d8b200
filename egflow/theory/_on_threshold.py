"""The certificate's conditions on the variables that stay on the threshold through a segment."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from egflow._support.arrays import Floats, Indices
from egflow.problem import LeastSquares
from egflow.theory._circuits import Masks
from egflow.theory._hull import Hull, never_all_positive

# The conditions are tested only while the gradient's error is below this fraction of the
# threshold. Beyond it, a variable near the threshold cannot be told from one on it.
_MAX_WEIGHT_ERROR = 1e-3
# A column may depend on others if they leave less than this fraction of its variance unexplained
# (its Cholesky pivot). Above it, _CORRELATION_ERROR changes a pivot by a fraction of 1e-5 at most.
_PIVOT_TOL = 1e-9
_CORRELATION_ERROR = 1e-14  # about 50 ε: the rounding error allowed in one entry


class Samples(NamedTuple):
    """A path at some times, with the variables along the last axis."""

    neg_grad: Floats
    speed: Floats  # along −g, and without momentum
    floor: Floats  # the error of `neg_grad`, with one entry for all variables


class ThresholdCheck:
    """Measures how far segments are from the hull, and from stability, for 0 < α < 1."""

    def __init__(self, problem: LeastSquares, alpha: float, tol: float) -> None:
        covariance = problem.covariance
        self.covariance, self.xy, self.alpha, self.tol = covariance, problem.xy, alpha, tol
        self.std = np.sqrt(np.where(covariance.diagonal > 0, covariance.diagonal, 1.0))
        # The scale of y, to which the rounding error of c is relative. c bounds it from below.
        self.y_std = np.fmax(np.sqrt(problem.yy), np.abs(self.xy / self.std).max())
        self._hulls: dict[tuple[bytes, ...], Hull] = {}

    def violations(self, samples: Samples) -> tuple[Floats, Floats]:
        """Of the hull, as (segments, times, variables) like the samples; and of stability."""
        outside, instability = np.zeros(samples.neg_grad.shape), np.zeros(len(samples.neg_grad))
        ends_and_middle = slice(None, None, samples.neg_grad.shape[1] // 2)
        staying, coupled, is_max = self._classify(
            Samples(*(x[:, ends_and_middle] for x in samples))
        )
        segments = np.flatnonzero(staying.any(axis=1))
        if not len(segments):
            return outside, instability

        involved = np.flatnonzero((staying | is_max)[segments].any(axis=0))
        staying, coupled, is_max = staying[:, involved], coupled[:, involved], is_max[:, involved]
        signs, std = np.sign(samples.neg_grad[:, 0]), self.std[involved]
        units = signs[:, involved] / std
        correlation = self.covariance.block(involved, involved) / np.outer(std, std)
        all_independent = _independent(correlation)
        for k in segments:
            instability[k] = self._instability(correlation, units[k], coupled[k], is_max[k])
            if not (all_independent or _independent(_block(correlation, staying[k] | is_max[k]))):
                on, max_indices = involved[staying[k]], involved[is_max[k]]
                weights, weight_error = self._weights(Samples(*(x[k] for x in samples)))
                is_full = (1 - weights[:, on] <= self.tol + weight_error).all(axis=0)
                on = np.setdiff1d(on, self._tied_by_symmetry(on[is_full], max_indices, signs[k]))
                if len(on):
                    hull = self._hull(on, max_indices, signs[k])
                    outside[k][:, on] = hull.excess(weights[:, on]) - weight_error
        return outside, instability

    def _weights(self, samples: Samples) -> tuple[Floats, Floats]:
        """The weights, and how far rounding may have moved them: infinitely if it hides them."""
        size, alpha = np.abs(samples.neg_grad), self.alpha
        threshold = alpha * size.max(axis=-1, keepdims=True)
        weight_error = np.full(threshold.shape, np.inf)
        is_resolved = samples.floor < _MAX_WEIGHT_ERROR * threshold
        np.divide(samples.floor, threshold, out=weight_error, where=is_resolved)
        return np.clip(samples.speed / (alpha + (1 - alpha) * size), 0, 1), weight_error

    def _classify(self, samples: Samples) -> tuple[Masks, Masks, Masks]:
        """By segment, the variables that stay on the threshold, are coupled, and attain g_max."""
        (weights, weight_error), size = self._weights(samples), np.abs(samples.neg_grad)
        grad_max = size.max(axis=2, keepdims=True)
        # To count a variable that is only near does no harm: its true side is one of the patterns.
        tie = np.where(
            np.isfinite(weight_error), self.tol * self.alpha * grad_max + 2 * samples.floor, np.inf
        )
        is_max = (size >= grad_max - tie).all(axis=1)
        staying = (np.abs(size - self.alpha * grad_max) <= tie).all(axis=1) & ~is_max
        # A state too brief to change the gradient is itself rounding.
        lasts = np.abs(size[:, -1] - size[:, 0]) > 2 * samples.floor[:, 0]
        staying &= (is_max.any(axis=1) & lasts.any(axis=1))[:, None]
        coupled = staying & (np.minimum(weights, 1 - weights) > self.tol + weight_error).any(axis=1)
        return staying, coupled, is_max

    def _tied_by_symmetry(
        self, at_full_speed: Indices, max_indices: Indices, signs: Floats
    ) -> Indices:
        """Variables that stay exactly on the threshold in descent too, and so are all on.

        For example, if column m is the sum of two interchangeable ones, each has half its gradient
        at every step. The hull assumes a generic perturbation, and would forbid that pattern.
        """
        first = signs * self.xy
        switches = first[at_full_speed, None] - self.alpha * first[max_indices]
        on = at_full_speed[np.abs(switches).min(axis=1) <= self.tol * np.abs(first).max()]
        if len(on):
            on = on[never_all_positive(*self._rows(on, max_indices, signs))]
        return np.asarray(on)

    def _hull(self, on: Indices, max_indices: Indices, signs: Floats) -> Hull:
        key = (
            on.tobytes(),
            max_indices.tobytes(),
            (signs[np.r_[on, max_indices]] * signs[on[0]]).tobytes(),
        )
        if key not in self._hulls:
            self._hulls[key] = Hull(*self._rows(on, max_indices, signs))
        return self._hulls[key]

    def _rows(self, on: Indices, max_indices: Indices, signs: Floats) -> tuple[Floats, Floats]:
        # Whole rows of Σ show a near dependency to first order; a square block, to second.
        # c shows the part of it that is orthogonal to all columns, and also separates gradients.
        both = np.r_[on, max_indices]
        rows = self.covariance.block(both, np.arange(len(self.std)))
        rows = signs[both, None] * np.c_[rows / self.std, self.xy[both] / self.y_std]
        return rows[: len(on)], self.alpha * rows[len(on) :]

    def _instability(
        self, correlation: Floats, units: Floats, coupled: Masks, is_max: Masks
    ) -> float:
        """The least α T[m,C] T[C,C]⁺ 1 − 1 over the tied m, less its rounding error.

        `units` is s_d / √Σ_dd, which turns T into `correlation`.
        """
        if not coupled.any():
            return 0.0
        block = _block(correlation, coupled).T  # symmetric, and now in the order of LAPACK
        factor, order, rank, _ = lapack.dpstrf(block, _PIVOT_TOL, overwrite_a=True)
        pivot_order = coupled.nonzero()[0][order - 1]
        basis, spanned = pivot_order[:rank], pivot_order[rank:]
        factor, cross = factor[:rank, :rank], correlation[is_max].take(basis, axis=1)
        response, _ = lapack.dpotrs(factor, units[basis])
        factor_of_m = self.alpha / units[is_max]
        feedback = factor_of_m * (cross @ response)
        if feedback.min() <= 1:
            return 0.0
        fits, _ = lapack.dpotrs(factor, cross.T)
        error = _CORRELATION_ERROR * (1 + np.abs(fits).sum(axis=0))
        unexplained = correlation[spanned][:, is_max] - correlation[spanned][:, basis] @ fits
        if (np.abs(unexplained) > 10 * error).any():
            return 0.0  # nearly dependent but not exactly: Σ does not hold the answer
        return float((feedback - 1 - error * np.abs(factor_of_m) * np.abs(response).sum()).min())


def _block(matrix: Floats, chosen: Masks) -> Floats:
    return matrix.compress(chosen, axis=0).compress(chosen, axis=1)


def _independent(correlation: Floats) -> bool:
    factor, failed = lapack.dpotrf(correlation.T, clean=False)
    return not failed and bool(factor.diagonal().min() ** 2 > _PIVOT_TOL)
