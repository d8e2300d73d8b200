"""What a `construction.Segment` starts from: its arguments, and the signs and order they imply."""

import warnings
from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from egflow._support.arithmetic import Arithmetic, Number, Numbers

# Sets are at odds with the gradient if they miss it by this many rounding errors: 2e-10 in
# floats, so that numbers given to 11 digits raise no warning.
_MISMATCH_FACTOR = 1e4


def read_moments(kind: Arithmetic, cov: Any, xy: Any, coefs: Any) -> tuple[Numbers, ...]:
    """Copies of Σ, c and β."""
    cov = kind.array("cov", cov.tolist() if hasattr(cov, "cols") else cov).copy()
    if cov.ndim != 2 or not 0 < len(cov) == cov.shape[1]:
        raise ValueError(f"cov must be a square matrix, but has shape {cov.shape}")
    noise = kind.noise(abs(cov).max() if kind.epsilon else 0)
    for i, j in np.argwhere(cov != cov.T):
        if kind.sign(cov[i, j] - cov[j, i], noise) != 0:
            raise ValueError(f"cov must be symmetric, but differs at [{i}, {j}] and [{j}, {i}]")
    if kind.any_negative(cov.diagonal()):
        raise ValueError("cov has a negative variance on its diagonal")
    coefs = kind.zeros(len(cov)) if coefs is None else coefs
    return cov, read_vector(kind, "xy", xy, len(cov)), read_vector(kind, "coefs", coefs, len(cov))


def read_vector(kind: Arithmetic, name: str, values: Any, p: int) -> Numbers:
    """A row or a column will do, since SymPy and mpmath have only matrices."""
    vector = kind.array(name, values)
    if vector.shape not in ((p,), (p, 1), (1, p)):
        raise ValueError(f"{name} must have {p} entries as cov does, but has shape {vector.shape}")
    return vector.flatten()


def read_indices(name: str, values: Any, p: int) -> list[int]:
    """Distinct variables, in the order given."""
    if not isinstance(values, Iterable):
        raise ValueError(f"{name} must be a list of indices, not {values!r}")
    indices = list(values)
    for d in indices:
        if isinstance(d, bool) or not isinstance(d, Integral) or not 0 <= int(d) < p:
            raise ValueError(f"{name} must hold indices from 0 to {p - 1}, not {d!r}")
    if len(set(indices)) < len(indices):
        raise ValueError(f"{name} names a variable twice: {indices}")
    return [int(d) for d in indices]


class NegativeGradient:
    """The signs and sizes of r = −g, as far as they can be told or were given."""

    def __init__(self, kind: Arithmetic, neg_grad: Numbers, noise: Number, signs: Any) -> None:
        self._kind, self._noise = kind, noise
        known = [kind.sign(r) for r in neg_grad]
        if signs is not None:
            for d, sign in enumerate(read_vector(kind, "signs", signs, len(neg_grad))):
                if all(sign != allowed for allowed in (-1, 0, 1)):
                    raise ValueError(f"signs must be 1, −1 or 0, not {sign}")
                if kind.sign(neg_grad[d], noise) not in (None, 0, sign):
                    raise ValueError(
                        f"signs[{d}] is {sign}, but (xy − cov·coefs)[{d}] is {neg_grad[d]}"
                    )
                known[d] = int(sign)
        self._open = [d for d, sign in enumerate(known) if sign is None]
        self.signs = kind.array("signs", [sign or 0 for sign in known])
        self.sizes = self.signs * neg_grad
        if self._open:
            self.signs[self._open] = kind.function("sign", neg_grad[self._open])
            self.sizes[self._open] = abs(neg_grad[self._open])

    def read_sets(
        self, alpha: Number, free: Any, coupled: Any, leader: int | None
    ) -> tuple[list[int], list[int], list[int]]:
        """The free and the coupled variables, and those that may be the leader."""
        p = len(self.signs)
        if alpha != 0 and all(size == 0 for size in self.sizes):
            raise ValueError("the gradient is zero, so the flow has ended and no segment starts")
        given = [] if leader is None else read_indices("leader", [leader], p)
        if free is None and coupled is not None and alpha == 1:
            free = []  # no gradient lies above the largest
        if free is None:
            above, on = self.split(alpha, given)
            coupled = read_indices("coupled", on if coupled is None else coupled, p)
            free = [d for d in above if d not in coupled]
        else:
            free = read_indices("free", free, p)
            coupled = read_indices("coupled", [] if coupled is None else coupled, p)
        if shared := sorted(set(free) & set(coupled)):
            raise ValueError(f"free and coupled overlap: both have {shared}")
        if alpha == 0 and len(free) < p:
            raise ValueError("at alpha = 0, which is gradient flow, every variable must be free")
        eligible = sorted(free + coupled) if alpha == 1 else free
        if not eligible or not set(given) <= set(eligible):
            name = "free or coupled" if alpha == 1 else "free"
            raise ValueError(f"{name} must hold the leader, the variable with the largest gradient")
        if alpha == 0:  # neither signs nor order matter
            return free, coupled, given or self.largest(free, or_first=True)[:1]
        self.require_signs(free + coupled)
        if still := [d for d in free + coupled if self.signs[d] == 0]:
            raise ValueError(f"the variables {still} have no gradient, so they must be inactive")
        return free, coupled, given or (eligible[:1] if alpha == 1 else self.largest(eligible))

    def require_signs(self, variables: Iterable[int]) -> None:
        if undecided := [d for d in variables if d in self._open]:
            raise ValueError(
                f"the sign of the gradient cannot be decided for the variables {undecided}: pass "
                "signs, those of xy − cov·coefs, or give the symbols assumptions (positive=True)"
            )

    def largest(self, variables: list[int], or_first: bool = False) -> list[int]:
        """Those of the variables that tie for the largest gradient."""
        for m in variables:
            orders = [self.compare(self.sizes[m], self.sizes[d]) for d in variables]
            if None not in orders and -1 not in orders:
                return [d for d, order in zip(variables, orders, strict=True) if order == 0]
        if or_first:
            return variables[:1]
        raise ValueError(
            f"which of the variables {variables} has the largest gradient cannot be decided for "
            "these symbols: pass its index as leader"
        )

    def split(self, alpha: Number, leaders: list[int]) -> tuple[list[int], list[int]]:
        """The variables above the threshold α|g_m|, and those on it."""
        everything = list(range(len(self.signs)))
        if alpha == 0:
            return everything, []
        self.require_signs(everything)
        leader = (leaders or self.largest(everything))[0]
        sides = [self.compare(size, alpha * self.sizes[leader]) for size in self.sizes]
        sides[leader] = 0 if alpha == 1 else 1
        if None in sides:
            raise ValueError(
                f"on which side of the threshold variable {sides.index(None)} lies cannot be "
                "decided for these symbols: pass the sets, as free and coupled"
            )
        above, on = ([d for d, side in enumerate(sides) if side == wanted] for wanted in (1, 0))
        return above, on

    def warn_of_mismatch(self, alpha: Number, leader: int, roles: list[str]) -> None:
        grad_max, noise = self.sizes[leader], _MISMATCH_FACTOR * self._noise
        for d, (size, role) in enumerate(zip(self.sizes, roles, strict=True)):
            side = self._kind.sign(size - alpha * grad_max, noise)
            if side in {"free": [-1], "coupled": [-1, 1], "inactive": [1]}[role]:
                fault = (
                    f"is {role}, but its |g| is {size} and the threshold α|g_m| is "
                    f"{alpha * grad_max}"
                )
            elif self._kind.sign(size - grad_max, noise) == 1:
                fault = f"has a larger gradient than the leader, {leader}"
            else:
                continue
            warnings.warn(f"no flow has this segment: variable {d} {fault}", stacklevel=3)
            return

    def compare(self, first: Number, second: Number) -> int | None:
        return self._kind.sign(first - second, self._noise)
