"""The choice of weights at a knot: the paper's rule, and the conditions that it must meet."""

from typing import Self

import numpy as np

from egflow._support.arrays import Floats, Indices, Mask
from egflow.theory._statements.cases import Flow
from egflow.theory.construction import Segment

# A gradient is on the threshold if it is this near, relative to the largest. `Flow.segments` keeps
# the largest above 1e-4 of its first value, so its rounding error is about 1e4 ε.
_THRESHOLD_RTOL = 1e-9
# Weights from A or B then have an error of about 1e6 ε, well within the statements' 1e-7.
_MAX_CONDITION = 1e6


class KnotState:
    """The state at the start of a segment, with all signs turned so that −g is positive.

    Σ then becomes T = diag(s) Σ diag(s). The matrices A and B, and the weights that they give,
    are those of `construction.Segment`.
    """

    def __init__(self, cov: Floats, neg_grad: Floats, alpha: float, max_index: int) -> None:
        self.alpha, self.max_index = alpha, max_index
        self.sizes = np.abs(neg_grad)
        self.signed_cov = cov * np.outer(np.sign(neg_grad), np.sign(neg_grad))
        self.full_speed = alpha + (1 - alpha) * self.sizes

        excess = self.sizes / self.sizes[max_index] - alpha
        self.above = excess > _THRESHOLD_RTOL
        self.above[max_index] = alpha < 1
        is_near = (np.abs(excess) <= _THRESHOLD_RTOL) & (self.sizes > 0)
        self.on_threshold = np.flatnonzero(is_near & ~self.above)

    @classmethod
    def of(cls, flow: Flow, start: float, end: float) -> Self:
        """Gradients may tie at a knot, so the largest is read off in the middle of the segment."""
        neg_grad, later = -flow.path.gradient([start, (start + end) / 2])
        return cls(flow.problem.cov, neg_grad, flow.path.alpha, int(np.argmax(np.abs(later))))

    def matrix(self, coupled: Indices) -> Floats:
        """The paper's A, or for α = 1 its B."""
        segment = self._segment(coupled, self.above)
        return np.asarray(segment.matrix_b if self.alpha == 1 else segment.matrix_a)

    def is_regular(self, coupled: Indices) -> bool:
        if not len(coupled):
            return True
        try:
            self.solve(coupled, self.above)
        except ValueError:  # singular to rounding; the condition number of a 1 × 1 A hides that
            return False
        return bool(np.linalg.cond(self.matrix(coupled)) < _MAX_CONDITION)

    def solve(self, coupled: Indices, is_free: Mask) -> Floats:
        """All weights, if `coupled` stay on the threshold and `is_free` marks those of weight 1."""
        return np.asarray(self._segment(coupled, is_free).weight_derivatives(0)[0])

    def removal_rule(self) -> Floats | None:
        """As printed: drop the weight furthest outside [0, 1], and solve again.

        None if one of the systems is singular.
        """
        coupled, is_free = self.on_threshold, self.above.copy()
        while self.is_regular(coupled):
            weights = self.solve(coupled, is_free)
            outside = np.maximum(-weights, 0 if self.alpha == 1 else weights - 1)
            worst = np.argmax(outside)
            if outside[worst] <= 0:
                return weights
            coupled, is_free[worst] = coupled[coupled != worst], weights[worst] > 1
        return None

    def margin(self, weights: Floats, among: Mask | None = None) -> float:
        """Minus the largest violation of the complementarity conditions on the threshold.

        |g_d| − α·g_max may rise only at weight 1, and fall only at weight 0. `among` restricts
        the variables that are looked at.
        """
        speeds = weights * self.full_speed
        rates, scale = self.signed_cov @ speeds, (np.abs(self.signed_cov) @ speeds).max()
        m = np.argmax(weights) if self.alpha == 1 else self.max_index
        tied = self.on_threshold if among is None else self.on_threshold[among[self.on_threshold]]
        falling, own = (rates - self.alpha * rates[m])[tied] / scale, weights[tied]
        violations = np.where(falling > 0, np.minimum(falling, own), np.minimum(-falling, 1 - own))
        return -float(np.max(np.r_[violations, -weights, weights - 1]))

    def _segment(self, coupled: Indices, is_free: Mask) -> Segment:
        return Segment(
            self.signed_cov,
            self.sizes,
            self.alpha,
            free=np.setdiff1d(np.flatnonzero(is_free), coupled),
            coupled=coupled,
            leader=None if self.alpha == 1 else self.max_index,
            check=False,  # the removal rule tries sets that no flow has
        )
