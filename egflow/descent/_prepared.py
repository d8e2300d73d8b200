"""What a descent needs to know of a problem, worked out once for all values of α."""

from functools import cached_property
from math import copysign
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from egflow._kernels.covariance import Variables, sigma_of
from egflow._kernels.jit import jitable
from egflow._support.arrays import Floats, Indices
from egflow.descent._bounds import Bounds, is_bounded, projected, room_towards
from egflow.problem import Covariance, LeastSquares

# Two columns are copies if they agree to within this share.
_SAME_COLUMN = 1e-12

# A c below this share of its greatest possible size is the rounding error of Xᵀy.
_ROUNDING = 1e-15


class Copies(NamedTuple):
    """Variables that repeat one another, up to sign.

    The loss cannot tell how such copies split their movement, and a sweep would give it all to the
    first that it meets. Algorithm 1 and the flow split it equally.

    Group k is `variables[starts[k]:starts[k + 1]]`; `signs` make its columns equal.
    """

    starts: Indices = np.zeros(1, np.intp)
    variables: Indices = np.empty(0, np.intp)
    signs: Floats = np.empty(0)


def find_copies(covariance: Covariance, xy: Floats, ranking: Variables) -> Copies:
    """`ranking` sorts the variables by |c|. Only those that tie there can be copies."""
    sizes = np.abs(xy[ranking])
    ties = np.flatnonzero(sizes[1:] - sizes[:-1] <= _SAME_COLUMN * sizes[-1])
    if not len(ties):
        return Copies()
    # Two columns are copies if Σ gives them the same products with random vectors.
    spread = np.sqrt(covariance.diagonal)
    tied = np.union1d(ranking[ties], ranking[ties + 1]).astype(np.intp)
    varying = tied[spread[tied] > 0]
    if len(varying) < 2:
        return Copies()
    probes, products = np.zeros((2, 2, len(sizes)))
    probes[:, varying] = (
        np.random.default_rng(0).standard_normal((2, len(varying))) / spread[varying]
    )
    if len(varying) ** 2 < len(sizes):
        products[:, varying] = probes[:, varying] @ covariance.block(varying, varying)
    else:
        products = covariance.times(probes)
    order = varying[np.argsort(np.abs(products[0, varying]))]
    signs = np.where(products[0, order] < 0, -1.0, 1.0)
    gaps = np.abs(np.diff(products[:, order] * signs)).max(axis=0)
    differs = gaps > _SAME_COLUMN * np.sqrt(len(order)) * spread[order[1:]]
    group = np.concatenate([[0], np.cumsum(differs)])[: len(order)]
    counts = np.bincount(group)
    repeated = counts[group] > 1
    return Copies(np.append(0, np.cumsum(counts[counts > 1])), order[repeated], signs[repeated])


@jitable
def share_equally(copies: Copies, move: Floats, room: Bounds) -> None:
    """What one copy has no room for goes to the others."""
    starts, variables, signs = copies
    for group in range(len(starts) - 1):
        first, end, total = starts[group], starts[group + 1], 0.0
        for k in range(first, end):
            total += signs[k] * move[variables[k]]
        each, n_full = abs(total) / (end - first), 0
        while True:
            left, n_full_before, n_full = abs(total), n_full, 0
            for k in range(first, end):
                d, direction = variables[k], signs[k] * total
                most = room_towards(direction, 0.0, room.lower[d], room.upper[d])
                move[d] = copysign(min(each, most), direction)
                if most <= each:
                    left, n_full = left - most, n_full + 1
            if not n_full_before < n_full < end - first:
                break
            each = left / (end - first - n_full)


class Prepared:
    """It must hold no reference to the problem itself, which would then never be freed."""

    def __init__(self, problem: LeastSquares) -> None:
        self.xy, self.yy = problem.xy, problem.yy
        self.sigma = sigma_of(problem.covariance)
        self._top = self._top_of(self.xy)
        self._covariance = problem.covariance

    def top(self, bounds: Bounds) -> float:
        """max|projected pull| at the start; 0 if all of it is rounding error."""
        if not is_bounded(bounds):
            return self._top
        return self._top_of(projected(self.xy, np.zeros_like(self.xy), bounds))

    def _top_of(self, pull: Floats) -> float:
        sizes, noise = np.abs(pull), _ROUNDING * np.sqrt(self.yy)
        return float(sizes.max()) if (sizes > noise * np.sqrt(self.sigma.variances)).any() else 0.0

    @cached_property
    def ranking(self) -> Variables:
        return np.argsort(np.abs(self.xy)).astype(np.uint32)

    @cached_property
    def copies(self) -> Copies:
        return find_copies(self._covariance, self.xy, self.ranking)


_PREPARED: WeakKeyDictionary[LeastSquares, Prepared] = WeakKeyDictionary()


def prepare(problem: LeastSquares) -> Prepared:
    prepared = _PREPARED.get(problem)
    if prepared is None:
        prepared = _PREPARED[problem] = Prepared(problem)
    return prepared
