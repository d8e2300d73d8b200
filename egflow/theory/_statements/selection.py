"""The choice of weights at a knot: the paper's rule, and the conditions that it must meet."""

from typing import Self

import numpy as np
from numpy.typing import NDArray

from egflow._support.arrays import Floats, Indices
from egflow.theory._statements.cases import Flow


class Knot:
    """The state at the start of a segment, with all signs turned so that r is positive."""

    def __init__(self, cov: Floats, r: Floats, alpha: float, leader: int) -> None:
        sizes = np.abs(r)
        excess = sizes / sizes[leader] - alpha
        self.alpha, self.leader = alpha, leader
        self.coupling = cov * np.outer(np.sign(r), np.sign(r))
        self.full_speed = alpha + (1 - alpha) * sizes
        self.threshold = np.flatnonzero(np.abs(excess) <= 1e-9)
        self.above = excess > 1e-9

    @classmethod
    def of(cls, flow: Flow, start: float, end: float) -> Self:
        r, later = -flow.path.gradient([start, (start + end) / 2])
        return cls(flow.problem.cov, r, flow.path.alpha, int(np.argmax(np.abs(later))))

    def matrix(self, members: Indices) -> Floats:
        """The paper's A up to a factor, or for α = 1 its B."""
        block = self.coupling[np.ix_(members, members)]
        if self.alpha == 1:
            return np.vstack([np.ones(len(members)), block[:-1] - block[1:]])
        return np.asarray(block - self.alpha * self.coupling[self.leader, members])

    def is_regular(self, members: Indices) -> bool:
        return not len(members) or bool(np.linalg.cond(self.matrix(members)) < 1e6)

    def solve(self, members: Indices, free: Floats) -> Floats:
        """All weights, if `members` stay on the threshold and `free` marks those of weight 1."""
        weights = free.astype(float)
        if self.alpha == 1:
            target = np.eye(len(members))[0]
        else:
            rates = self.coupling @ (weights * self.full_speed)
            target = self.alpha * rates[self.leader] - rates[members]
        weights[members] = np.linalg.solve(self.matrix(members), target) / self.full_speed[members]
        return weights

    def removal_rule(self) -> Floats | None:
        """Drop the weight furthest outside [0, 1], and solve again; None if that is singular."""
        members, free = self.threshold, self.above.astype(float)
        while self.is_regular(members):
            weights = self.solve(members, free)
            outside = np.maximum(-weights, 0 if self.alpha == 1 else weights - 1)
            worst = np.argmax(outside)
            if outside[worst] <= 0:
                return weights
            members, free[worst] = members[members != worst], weights[worst] > 1
        return None

    def margin(self, weights: Floats, among: NDArray[np.bool_] | None = None) -> float:
        """No gradient may rise off the threshold short of full weight, nor sink while it moves."""
        speeds = weights * self.full_speed
        rates, scale = self.coupling @ speeds, (np.abs(self.coupling) @ speeds).max()
        leader = np.argmax(weights) if self.alpha == 1 else self.leader
        members = self.threshold if among is None else self.threshold[among[self.threshold]]
        sinking, own = (rates - self.alpha * rates[leader])[members] / scale, weights[members]
        violations = np.where(sinking > 0, np.minimum(sinking, own), np.minimum(-sinking, 1 - own))
        return -float(np.max(np.r_[violations, -weights, weights - 1]))
