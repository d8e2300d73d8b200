"""The certificate's conditions on the variables that stay on the threshold through a segment."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from egflow._support.arrays import Floats, Indices
from egflow.problem import LeastSquares
from egflow.theory._circuits import Masks
from egflow.theory._hull import Hull, never_all_positive

# Who is on the threshold is known only while rounding is below this share of the threshold.
_MOST_BLUR = 1e-3
# A column with less of its variance unexplained by others may depend on them.
_LEAST_PIVOT = 1e-9
_CORRELATION_ERROR = 1e-14


class Samples(NamedTuple):
    """A path at some times, with the variables along the last axis."""

    pull: Floats
    speed: Floats  # downhill, and without momentum
    floor: Floats  # the error of `pull`, with one entry for all variables


class ThresholdAudit:
    """Measures how far segments are from the hull, and from stability, for 0 < α < 1."""

    def __init__(self, problem: LeastSquares, alpha: float, tol: float) -> None:
        covariance = problem.covariance
        self.covariance, self.first_pull, self.alpha, self.tol = covariance, problem.xy, alpha, tol
        self.spread = np.sqrt(np.where(covariance.diagonal > 0, covariance.diagonal, 1.0))
        self._hulls: dict[tuple[bytes, ...], Hull] = {}

    def violations(self, samples: Samples) -> tuple[Floats, Floats]:
        """Of the hull, as (segments, times, variables) like the samples; and of stability."""
        outside, instability = np.zeros(samples.pull.shape), np.zeros(len(samples.pull))
        ends_and_middle = slice(None, None, samples.pull.shape[1] // 2)
        staying, coupled, leading = self._roles(Samples(*(x[:, ends_and_middle] for x in samples)))
        segments = np.flatnonzero(staying.any(axis=1))
        if not len(segments):
            return outside, instability

        involved = np.flatnonzero((staying | leading)[segments].any(axis=0))
        staying, coupled, leading = staying[:, involved], coupled[:, involved], leading[:, involved]
        signs, spread = np.sign(samples.pull[:, 0]), self.spread[involved]
        units = signs[:, involved] / spread
        correlation = self.covariance.block(involved, involved) / np.outer(spread, spread)
        is_plain = _independent(correlation)
        for k in segments:
            instability[k] = self._instability(correlation, units[k], coupled[k], leading[k])
            if not (is_plain or _independent(_block(correlation, staying[k] | leading[k]))):
                on, leaders = involved[staying[k]], involved[leading[k]]
                weights, blur = self._weights(Samples(*(x[k] for x in samples)))
                is_full = (1 - weights[:, on] <= self.tol + blur).all(axis=0)
                on = np.setdiff1d(on, self._held_by_symmetry(on[is_full], leaders, signs[k]))
                if len(on):
                    hull = self._hull(on, leaders, signs[k])
                    outside[k][:, on] = hull.excess(weights[:, on]) - blur
        return outside, instability

    def _weights(self, samples: Samples) -> tuple[Floats, Floats]:
        """The weights, and how far rounding may have moved them: infinitely if it hides them."""
        size, alpha = np.abs(samples.pull), self.alpha
        threshold = alpha * size.max(axis=-1, keepdims=True)
        blur = np.full(threshold.shape, np.inf)
        np.divide(samples.floor, threshold, out=blur, where=samples.floor < _MOST_BLUR * threshold)
        return np.clip(samples.speed / (alpha + (1 - alpha) * size), 0, 1), blur

    def _roles(self, samples: Samples) -> tuple[Masks, Masks, Masks]:
        """In each segment: who stays on the threshold, who is strictly coupled, and who leads."""
        (weights, blur), size = self._weights(samples), np.abs(samples.pull)
        top = size.max(axis=2, keepdims=True)
        # To count a variable that is only near does no harm: its true side is one of the patterns.
        tie = np.where(np.isfinite(blur), self.tol * self.alpha * top + 2 * samples.floor, np.inf)
        leading = (size >= top - tie).all(axis=1)
        staying = (np.abs(size - self.alpha * top) <= tie).all(axis=1) & ~leading
        # A state too brief to change the gradient is itself rounding.
        lasts = np.abs(size[:, -1] - size[:, 0]) > 2 * samples.floor[:, 0]
        staying &= (leading.any(axis=1) & lasts.any(axis=1))[:, None]
        coupled = staying & (np.minimum(weights, 1 - weights) > self.tol + blur).any(axis=1)
        return staying, coupled, leading

    def _held_by_symmetry(self, at_full_speed: Indices, leaders: Indices, signs: Floats) -> Indices:
        """Those that are all on, though no move would leave them so, since descent makes none.

        Two interchangeable parts of the leader each have just half its gradient, at every step.
        """
        first = signs * self.first_pull
        switches = first[at_full_speed, None] - self.alpha * first[leaders]
        on = at_full_speed[np.abs(switches).min(axis=1) <= self.tol * np.abs(first).max()]
        if len(on):
            on = on[never_all_positive(*self._rows(on, leaders, signs))]
        return np.asarray(on)

    def _hull(self, on: Indices, leaders: Indices, signs: Floats) -> Hull:
        key = on.tobytes(), leaders.tobytes(), (signs[np.r_[on, leaders]] * signs[on[0]]).tobytes()
        if key not in self._hulls:
            self._hulls[key] = Hull(*self._rows(on, leaders, signs))
        return self._hulls[key]

    def _rows(self, on: Indices, leaders: Indices, signs: Floats) -> tuple[Floats, Floats]:
        # Whole rows of Σ show a near dependency to first order; a square block, to second.
        both = np.r_[on, leaders]
        rows = self.covariance.block(both, np.arange(len(self.spread)))
        rows = signs[both, None] * rows / self.spread
        return rows[: len(on)], self.alpha * rows[len(on) :]

    def _instability(
        self, correlation: Floats, units: Floats, coupled: Masks, leading: Masks
    ) -> float:
        """α T[m,C] T[C,C]⁺ 1 − 1 for the best leader m, less what rounding could add to it.

        `units` is each variable's sign over its spread, which turns T into `correlation`.
        """
        if not coupled.any():
            return 0.0
        block = _block(correlation, coupled).T  # symmetric, and now in the order of LAPACK
        factor, order, rank, _ = lapack.dpstrf(block, _LEAST_PIVOT, overwrite_a=True)
        members = coupled.nonzero()[0][order - 1]
        basis, spanned = members[:rank], members[rank:]
        factor, links = factor[:rank, :rank], correlation[leading].take(basis, axis=1)
        response, _ = lapack.dpotrs(factor, units[basis])
        gain = self.alpha / units[leading]
        feedback = gain * (links @ response)
        if feedback.min() <= 1:
            return 0.0
        fits, _ = lapack.dpotrs(factor, links.T)
        error = _CORRELATION_ERROR * (1 + np.abs(fits).sum(axis=0))
        unexplained = correlation[spanned][:, leading] - correlation[spanned][:, basis] @ fits
        if (np.abs(unexplained) > 10 * error).any():
            return 0.0  # nearly dependent but not exactly: Σ does not hold the answer
        return float((feedback - 1 - error * np.abs(gain) * np.abs(response).sum()).min())


def _block(matrix: Floats, chosen: Masks) -> Floats:
    return matrix.compress(chosen, axis=0).compress(chosen, axis=1)


def _independent(correlation: Floats) -> bool:
    factor, failed = lapack.dpotrf(correlation.T, clean=False)
    return not failed and bool(factor.diagonal().min() ** 2 > _LEAST_PIVOT)
