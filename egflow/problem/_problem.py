"""What every solver takes: a loss and its gradient, in named variables."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow._support.checks import as_floats


class Problem(ABC):
    """A differentiable loss of `n_features` coefficients.

    Examples
    --------
    >>> import numpy as np
    >>> class Quartic(Problem):
    ...     n_features = 2
    ...
    ...     def loss(self, coefs):
    ...         return np.sum((np.asarray(coefs) - [2, 1]) ** 4, axis=-1) / 4
    ...
    ...     def gradient(self, coefs):
    ...         return (np.asarray(coefs) - [2, 1]) ** 3
    >>> Quartic().names, Quartic().gradient([0.0, 0.0])
    (('x0', 'x1'), array([-8., -1.]))
    """

    n_features: int
    _names: tuple[str, ...] | None = None

    @property
    def names(self) -> tuple[str, ...]:
        """The variables' names: those given, a data frame's, or x0, x1, …"""
        return self._names or tuple(f"x{d}" for d in range(self.n_features))

    @abstractmethod
    def loss(self, coefs: ArrayLike) -> Floats:
        """The loss at coefficients (p,), or at each row of (k, p)."""

    @abstractmethod
    def gradient(self, coefs: ArrayLike) -> Floats:
        """The gradient of the loss, in the shape of `coefs`."""

    def _set_names(self, names: Sequence[object] | None) -> None:
        if names is not None and len(names) != self.n_features:
            raise ValueError(f"names has {len(names)} entries for {self.n_features} variables")
        self._names = None if names is None else tuple(str(name) for name in names)

    def _check_coefs(self, coefs: ArrayLike) -> Floats:
        beta = as_floats("coefs", coefs)
        if beta.ndim not in (1, 2) or beta.shape[-1] != self.n_features:
            raise ValueError(f"coefs has shape {beta.shape}, for {self.n_features} variables")
        return beta
