"""A whole flow as a chain of `construction.Segment`, in any kind of number.

While the sets stay the same the flow is linear in the state z = (β, 1), with matrices that depend
on the sets alone. A kind of number supplies the rest: which sets come next, and when they end.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from egflow._support.arithmetic import Number, Numbers
from egflow.errors import SolverError
from egflow.theory.construction import Segment

FREE, COUPLED, INACTIVE = "F", "C", "I"
_MAX_EVENTS = 5000  # ends a flow whose sets cycle for ever


class Moments(NamedTuple):
    """Σ, c, α and γ, in one kind of number."""

    cov: Numbers
    xy: Numbers
    alpha: Number
    momentum: Number


class Sets(NamedTuple):
    """A letter for each variable, the index m of the largest gradient, and s = sgn(c − Σβ)."""

    letters: str
    leader: int
    signs: tuple[int, ...]

    def having(self, letter: str) -> list[int]:
        return [d for d, own in enumerate(self.letters) if own == letter]


class ClosedForm(Segment):
    """The linear system of a segment: β′ = follow · w and w′ = −damping · w, with w = drive · z.

    The sets are right for as long as margins · z ≥ 0, and the first margin is |r_m|. The segment
    is expanded at a stand-in gradient with the same sets and signs, which has the same matrices.
    So they stay rational where β is not.
    """

    def __init__(self, moments: Moments, sets: Sets) -> None:
        cov, xy, alpha, momentum = moments
        sizes = {FREE: 1, COUPLED: alpha, INACTIVE: 0}
        stand_in = [s * sizes[letter] for s, letter in zip(sets.signs, sets.letters, strict=True)]
        free, coupled = sets.having(FREE), sets.having(COUPLED)
        super().__init__(
            cov, stand_in, alpha, None, free, coupled, momentum,
            signs=np.sign(sets.signs) * [letter != INACTIVE for letter in sets.letters],
            leader=sets.leader, check=False,
        )  # fmt: skip
        self.sets, tidy = sets, self._kind.tidy
        self.labels, of_g, of_zeta, drivers, transfer = self._criteria()
        self.neg_grad = np.column_stack([-cov, xy])  # r = neg_grad · z
        eta = self.neg_grad * (1 - alpha)
        eta[:, -1] += np.asarray(self.signs) * alpha
        self.margins = tidy(-of_g @ self.neg_grad - of_zeta @ eta)
        self.drive = eta[drivers]
        self.follow = tidy(np.asarray(transfer) / (1 - momentum))
        self.damping = tidy(-self.drive[:, :-1] @ self.follow)

    @property
    def generator(self) -> Numbers:
        """G, for which z′ = Gz."""
        return np.vstack([self.follow @ self.drive, 0 * self.drive[0]])

    def excess(self, d: int, ratio: Number) -> Numbers:
        """The row of |r_d| − ratio · |r_m|."""
        signs, m = self.sets.signs, self.leader
        return self.neg_grad[d] * signs[d] - self.neg_grad[m] * (ratio * signs[m])

    def _solve(self, name: str, matrix: Numbers, right: Numbers, noise: Numbers) -> Numbers:
        """In coordinate flow, repeated columns share equally: the solution of least norm."""
        try:
            return super()._solve(name, matrix, right, noise)
        except ValueError:
            if self.alpha != 1:
                raise
            import sympy

            return self._kind.array(name, sympy.Matrix(matrix).pinv() * sympy.Matrix(right))


class Piece(NamedTuple):
    """A segment with its place in the flow."""

    form: ClosedForm
    start: Numbers  # β at its first knot
    duration: Number
    end: Numbers  # β at its last knot
    coefs_after: Callable[[Number], Numbers]  # β at a time counted from its start
    event: int = 0  # the margin that ends it, where the tracer keeps that


class Tracer(ABC):
    """Chains the segments of a flow."""

    def __init__(self, moments: Moments) -> None:
        self.moments = moments

    @abstractmethod
    def choose_sets(self, coefs: Numbers, before: Sets | None) -> Sets | None:
        """The sets of the segment that starts at `coefs`, or None if the flow has ended."""

    @abstractmethod
    def advance(self, form: ClosedForm, coefs: Numbers) -> Piece:
        """The segment from `coefs` to its first event."""

    def is_empty(self, piece: Piece) -> bool:
        """Whether only rounding parts the two knots."""
        return False

    def trace(self) -> list[Piece]:
        pieces: list[Piece] = []
        coefs, sets = 0 * self.moments.xy, None
        for _ in range(_MAX_EVENTS):
            if (sets := self.choose_sets(coefs, sets)) is None:
                return pieces
            piece = self.advance(ClosedForm(self.moments, sets), coefs)
            coefs = piece.end
            if not self.is_empty(piece):
                pieces.append(piece)
        raise SolverError(f"the flow has not converged after {_MAX_EVENTS} events")
