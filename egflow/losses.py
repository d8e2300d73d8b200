"""Losses of a linear prediction, for `egflow.GeneralizedLinear` and the estimators.

A prediction is Xβ plus any intercept and offset, before a link function, in the shape of y.
A loss with a row in `FAMILIES`, at the end, is known by name to the estimators and `egflow fit`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import scipy  # loads `special` at first use, so that `egflow --help` need not wait for it

from egflow._support.arrays import Floats
from egflow._support.checks import check_positive

__all__ = ["Custom", "Huber", "Logistic", "Loss", "Multinomial", "Poisson", "Squared"]

# The default curvature's step should change the gradient by this fraction, within a factor of 100.
_DIFFERENCE = 1e-5
_STEP_TRIALS = 8
_ROUNDING = 16 * 2.0**-52  # of a loss's value, which takes a few operations


class Loss(ABC):
    """A convex, differentiable loss of each row. A subclass needs only `value` and `gradient`.

    Examples
    --------
    >>> class Expectile(Loss):
    ...     def value(self, y, prediction):
    ...         return np.where(y > prediction, 0.9, 0.1) * (y - prediction) ** 2
    ...
    ...     def gradient(self, y, prediction):
    ...         return np.where(y > prediction, 1.8, 0.2) * (prediction - y)
    >>> Expectile().curvature(np.array([1.0, -1.0]), np.zeros(2), np.ones(2)).round(6)
    array([1.8, 0.2])
    """

    @abstractmethod
    def value(self, y: Floats, prediction: Floats) -> Floats:
        """The loss of each row, shape (n,)."""

    @abstractmethod
    def gradient(self, y: Floats, prediction: Floats) -> Floats:
        """The derivative of each row's loss by its prediction, in the shape of `prediction`."""

    def curvature(self, y: Floats, prediction: Floats, direction: Floats) -> Floats:
        """The rate at which `gradient` changes as the prediction moves along `direction`.

        By default a difference quotient, which is enough: it only guides the size of steps.
        """
        gradient = self.gradient(y, prediction)
        wanted = _DIFFERENCE * np.abs(gradient).mean()
        step = _DIFFERENCE
        for _ in range(_STEP_TRIALS):  # the units of the prediction are unknown
            change = self.gradient(y, prediction + step * direction) - gradient
            rate, found = change / step, np.abs(change).mean()
            if not wanted or 0.01 * wanted < found < 100 * wanted:
                break
            step *= 1e3 if found < wanted else 1e-3
        return rate

    def difference(self, y: Floats, prediction: Floats, reference: Floats) -> Floats:
        """Each row's `value` at `prediction` less that at `reference`, however large both are.

        Examples
        --------
        >>> Huber(1.0).difference(np.array([1e30]), np.array([2.0]), np.array([0.0]))
        array([-2.])
        """
        before = self.value(y, reference)
        plain = self.value(y, prediction) - before
        gradients = self.gradient(y, prediction) + self.gradient(y, reference)
        trapezoid = (gradients * (prediction - reference) / 2).reshape(*np.shape(plain), -1).sum(-1)
        # The trapezoid rule does not cancel. Where it agrees with the plain difference to within
        # the rounding error of that, it is at least as good; on a straight stretch it is exact.
        return np.where(np.abs(trapezoid - plain) <= _ROUNDING * np.abs(before), trapezoid, plain)

    def mean(self, prediction: Floats) -> Floats:
        """The prediction on the scale of y: the inverse of the link function."""
        return prediction

    def check_target(self, y: Floats) -> Floats:
        """`y` as the other methods take it; a ValueError if the loss is not defined for it."""
        return y

    def separates(self, y: Floats, prediction: Floats) -> bool:
        """Whether scaling this prediction up would lower every row's loss for ever."""
        return False


@dataclass(frozen=True)
class Squared(Loss):
    """(y − prediction)² / 2.

    Examples
    --------
    >>> Squared().value(np.array([1.0, 4.0]), np.zeros(2))
    array([0.5, 8. ])
    """

    def value(self, y: Floats, prediction: Floats) -> Floats:
        return (prediction - y) ** 2 / 2

    def gradient(self, y: Floats, prediction: Floats) -> Floats:
        return prediction - y

    def curvature(self, y: Floats, prediction: Floats, direction: Floats) -> Floats:
        return direction


@dataclass(frozen=True)
class Huber(Loss):
    """The squared loss for residuals up to `delta`, in the units of y, and linear beyond.

    Examples
    --------
    >>> Huber(delta=2.0).gradient(np.array([1.0, 100.0]), np.zeros(2))
    array([-1., -2.])
    """

    delta: float

    def __post_init__(self) -> None:
        check_positive("delta", self.delta)

    def value(self, y: Floats, prediction: Floats) -> Floats:
        clipped = self.gradient(y, prediction)
        return clipped * (prediction - y - clipped / 2)

    def gradient(self, y: Floats, prediction: Floats) -> Floats:
        return np.clip(prediction - y, -self.delta, self.delta)

    def curvature(self, y: Floats, prediction: Floats, direction: Floats) -> Floats:
        return np.where(np.abs(prediction - y) <= self.delta, direction, 0.0)


@dataclass(frozen=True)
class Poisson(Loss):
    """Half the Poisson deviance of y ≥ 0; the prediction is the logarithm of the mean.

    Examples
    --------
    >>> Poisson().gradient(np.array([0.0, 3.0]), np.log([2.0, 2.0]))
    array([ 2., -1.])
    """

    def value(self, y: Floats, prediction: Floats) -> Floats:
        return np.asarray(np.exp(prediction) - y * (1 + prediction) + scipy.special.xlogy(y, y))

    def gradient(self, y: Floats, prediction: Floats) -> Floats:
        return np.exp(prediction) - y

    def curvature(self, y: Floats, prediction: Floats, direction: Floats) -> Floats:
        return np.exp(prediction) * direction

    def mean(self, prediction: Floats) -> Floats:
        return np.exp(prediction)

    def check_target(self, y: Floats) -> Floats:
        if y.min() < 0:
            raise ValueError(f"y must not be negative for the Poisson loss, but has {y.min():g}")
        return y


@dataclass(frozen=True)
class Logistic(Loss):
    """The log-loss of y in [0, 1]; the prediction is the log-odds.

    Examples
    --------
    >>> Logistic().mean(np.log([1.0, 3.0]))
    array([0.5 , 0.75])
    """

    def value(self, y: Floats, prediction: Floats) -> Floats:
        # np.logaddexp takes several times as long.
        softplus = np.maximum(prediction, 0.0) + np.log1p(np.exp(-np.abs(prediction)))
        return np.asarray(softplus - y * prediction)

    def gradient(self, y: Floats, prediction: Floats) -> Floats:
        # p − y, in a form that keeps its digits as p → 1.
        return (1 - y) * self.mean(prediction) - y * self.mean(-prediction)

    def curvature(self, y: Floats, prediction: Floats, direction: Floats) -> Floats:
        odds = np.exp(-np.abs(prediction))  # of the less likely class
        return np.asarray(odds / (1 + odds) ** 2 * direction)

    def mean(self, prediction: Floats) -> Floats:
        return np.asarray(scipy.special.expit(prediction))

    def check_target(self, y: Floats) -> Floats:
        if y.min() < 0 or y.max() > 1:
            raise ValueError("y must lie in [0, 1] for the logistic loss")
        return y

    def separates(self, y: Floats, prediction: Floats) -> bool:
        return bool(np.all(np.sign(prediction) == 2 * y - 1))


@dataclass(frozen=True)
class Multinomial(Loss):
    """The log-loss of several classes. y holds labels 0, 1, … and becomes a column a class.

    Examples
    --------
    >>> y = Multinomial().check_target(np.array([1.0, 0.0]))
    >>> Multinomial().gradient(y, np.zeros((2, 2)))
    array([[ 0.5, -0.5],
           [-0.5,  0.5]])
    """

    def value(self, y: Floats, prediction: Floats) -> Floats:
        below = prediction - prediction.max(axis=1, keepdims=True)
        return np.asarray(np.log(np.exp(below).sum(axis=1)) - (y * below).sum(axis=1))

    def gradient(self, y: Floats, prediction: Floats) -> Floats:
        gradient = self.mean(prediction) - y
        # Each row sums to zero. Enforcing that restores the digits that p − 1 loses as p → 1.
        return np.asarray(gradient - y * gradient.sum(axis=1, keepdims=True))

    def curvature(self, y: Floats, prediction: Floats, direction: Floats) -> Floats:
        probability = self.mean(prediction)
        moved = probability * direction
        return np.asarray(moved - probability * moved.sum(axis=1, keepdims=True))

    def mean(self, prediction: Floats) -> Floats:
        odds = np.exp(prediction - prediction.max(axis=1, keepdims=True))
        return np.asarray(odds / odds.sum(axis=1, keepdims=True))

    def check_target(self, y: Floats) -> Floats:
        labels = np.unique(y)
        if not np.array_equal(labels, np.arange(len(labels))):
            raise ValueError("y must hold each of the labels 0, 1, … for the multinomial loss")
        return np.asarray(y[:, None] == labels, dtype=np.float64)

    def separates(self, y: Floats, prediction: Floats) -> bool:
        return bool(np.all(y.argmax(axis=1) == prediction.argmax(axis=1)))


class Custom(Loss):
    """A loss from two functions of (y, prediction): each row's value, and its derivative.

    Examples
    --------
    >>> log_cosh = Custom(
    ...     value=lambda y, prediction: np.log(np.cosh(prediction - y)),
    ...     gradient=lambda y, prediction: np.tanh(prediction - y),
    ... )
    >>> log_cosh.gradient(np.ones(1), np.ones(1))
    array([0.])
    """

    def __init__(
        self,
        value: Callable[[Floats, Floats], Floats],
        gradient: Callable[[Floats, Floats], Floats],
    ) -> None:
        if not (callable(value) and callable(gradient)):
            raise ValueError("value and gradient must both be functions of (y, prediction)")
        self._value, self._gradient = value, gradient

    def value(self, y: Floats, prediction: Floats) -> Floats:
        return np.asarray(self._value(y, prediction), dtype=np.float64)

    def gradient(self, y: Floats, prediction: Floats) -> Floats:
        return np.asarray(self._gradient(y, prediction), dtype=np.float64)


@dataclass(frozen=True)
class Family:
    """What the estimators, `egflow fit` and the model file know of a loss."""

    name: str
    loss: Callable[..., Loss]
    metric: str  # what users call the validation loss
    metric_factor: float = 1.0  # its ratio to `Loss.value`
    score: str = "share of deviance explained"  # what they call the fraction of it that is removed
    alias: str | None = None
    target: Literal["numbers", "counts", "two classes", "classes"] = "numbers"
    of_residual: bool = False  # whether it depends on y − prediction alone
    threshold: float | None = None  # the argument of `loss`, in robust standard deviations

    @property
    def classifies(self) -> bool:
        return self.target in ("two classes", "classes")

    @property
    def may_have_kinks(self) -> bool:
        """Whether the curvature may jump."""
        return self.threshold is not None or self.loss is Custom

    def make(self, deviation: Callable[[], float] = lambda: 1.0) -> Loss:
        """The loss. `deviation` measures the data, and is called only if there is a threshold."""
        return self.loss() if self.threshold is None else self.loss(self.threshold * deviation())


FAMILIES = (
    Family(
        "gaussian",
        Squared,
        "mean squared error",
        metric_factor=2.0,
        score="R^2",
        alias="squared",
        of_residual=True,
    ),
    Family(
        "huber",
        Huber,
        "Huber loss",
        score="share of loss explained",
        of_residual=True,
        threshold=1.345,  # 95% efficiency on normal data
    ),
    Family("poisson", Poisson, "Poisson deviance", metric_factor=2.0, target="counts"),
    Family("logistic", Logistic, "log-loss", alias="binomial", target="two classes"),
    Family("multinomial", Multinomial, "log-loss", target="classes"),
)
_UNLISTED = Family("custom", Custom, "loss")


def family_of(loss: object) -> Family:
    """The row of `FAMILIES` for a loss, a name or an alias; neutral facts for anything else."""
    for family in FAMILIES:
        named = isinstance(loss, str) and loss in (family.name, family.alias)
        if named or type(loss) is family.loss:
            return family
    return _UNLISTED
