"""What a descent needs to know of a problem, worked out once for all values of α."""

from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from egflow._compiled.sigma import Variables, sigma_of
from egflow.descent._copies import Copies, find_copies
from egflow.problem import LeastSquares

_ROUNDING = 1e-15


class Prepared:
    """It must hold no reference to the problem itself, which would then never be freed."""

    def __init__(self, problem: LeastSquares) -> None:
        self.xy, self.yy = problem.xy, problem.yy
        self.sigma = sigma_of(problem.covariance)
        # A c that is no more than the rounding error of Xᵀy leaves nothing to fit.
        sizes, noise = np.abs(self.xy), _ROUNDING * np.sqrt(self.yy)
        self.top = (
            float(sizes.max()) if (sizes > noise * np.sqrt(self.sigma.variances)).any() else 0.0
        )
        self._covariance = problem.covariance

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
