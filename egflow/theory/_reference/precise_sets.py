"""Which variables are free, coupled and inactive after an event, at high precision.

Let μ be the rate at which the largest gradient falls. Given μ, a variable on the threshold is
inactive if its gradient falls faster than αμ even so, free if it falls more slowly even at full
speed, and otherwise coupled. While the sets stay the same, all speeds and rates are affine in
μ. So vary μ from its last value, changing one set at a time (parametric pivoting), until the
largest gradient does fall at the rate μ.
"""

from typing import Any

import numpy as np

from egflow.errors import SolverError
from egflow.theory._reference.driver import COUPLED, FREE, INACTIVE, Sets
from egflow.theory._reference.precise_system import System, solve

_MAXIMUM = "maximum"
_MAX_MOVES = 10_000  # only ends a cycle of pivots


def choose_sets(system: System, coefs: Any, before: Sets | None) -> Sets:
    """The sets that follow `before`, or those of the first segment."""
    r = system.neg_grad(coefs)
    # Descent moves a variable that starts on the threshold, so the first choice starts there.
    letters, max_index = before[:2] if before else (FREE * len(r), int(np.argmax(abs(r))))
    choice = _Assignment(system, coefs, letters, max_index)
    slack = system.tiny / 10**10
    rate = None
    for _ in range(_MAX_MOVES):
        margins, mismatch = choice.margins_and_mismatch()
        rate = -mismatch[0] / mismatch[1] if rate is None else rate
        broken = [move for move, line in margins.items() if line @ [1, rate] < -slack]
        if broken:
            choice.make(*broken[0])
            continue

        gap = mismatch @ [1, rate]
        heading = 1 if gap > 0 else -1
        to_root = abs(gap / mismatch[1]) if mismatch[1] < 0 else system.mp.inf
        to_move = {
            move: line @ [1, rate] / abs(line[1])
            for move, line in margins.items()
            if heading * line[1] < -slack
        }
        if abs(gap) <= slack or all(to_root <= distance for distance in to_move.values()):
            return Sets("".join(choice.sets), choice.max_index, tuple(map(int, np.sign(r))))
        move = min(to_move, key=to_move.__getitem__)
        rate += heading * to_move[move]
        choice.make(*move)
    raise SolverError("no choice of sets is consistent: Σ is indefinite in its last digits")


class _Assignment:
    """A trial assignment. An affine function of μ is the pair (value at 0, slope)."""

    def __init__(self, system: System, coefs: Any, before: str, max_index: int) -> None:
        r, alpha = system.neg_grad(coefs), system.alpha
        size, signs = abs(r), np.sign(r)
        excess = size - size.max() * alpha
        on_threshold = (abs(excess) <= system.tie) & (alpha > 0)
        clear = np.where((excess > 0) | (alpha == 0), FREE, INACTIVE)

        self.alpha, self.max_index = alpha, max_index
        self.sets = np.where(on_threshold, list(before), clear)
        self.undecided = np.flatnonzero(on_threshold).tolist()
        self.largest = np.flatnonzero(size >= size.max() - system.tie).tolist()
        # Both are scaled to order one, so that one slack serves for speeds and rates.
        self.coupling = np.outer(signs, signs) * system.cov / system.cov.max()
        full_speed = size * (1 - alpha) + alpha
        self.full_speed = np.outer(full_speed / full_speed.max(), [1, 0])

    def make(self, variable: int, role: str) -> None:
        if role == _MAXIMUM:
            self.max_index = variable
        else:
            self.sets[variable] = role

    def margins_and_mismatch(self) -> tuple[dict[tuple[int, str], Any], Any]:
        """What must stay non-negative, under the move that mends it; and the rate of g_max − μ."""
        coupled, target = self.sets == COUPLED, np.array([0, self.alpha])
        speeds = self.full_speed * (self.sets == FREE)[:, None]
        speeds[coupled] = solve(
            self.coupling[np.ix_(coupled, coupled)], target - self.coupling[coupled] @ speeds
        )
        rates = self.coupling @ speeds

        margins = {(d, _MAXIMUM): rates[d] - rates[self.max_index] for d in self.largest}
        for d in self.undecided:
            if self.sets[d] == INACTIVE:
                margins[d, COUPLED] = rates[d] - target
            elif self.sets[d] == FREE:
                margins[d, COUPLED] = target - rates[d]
            else:
                margins[d, INACTIVE] = speeds[d]
                margins[d, FREE] = self.full_speed[d] - speeds[d]
        return margins, rates[self.max_index] - [0, 1]
