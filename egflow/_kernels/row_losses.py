"""The built-in losses of the rows, and their best intercepts, in loops that vectorise.

Arrays have a row for each class, or a single one, and a column for each row of the data.
"""

import math
from typing import NamedTuple

import numpy as np

from egflow._kernels.jit import jitable, plainly_instead_of
from egflow._support.arrays import Floats
from egflow.losses import Huber, Logistic, Loss, Multinomial, Poisson
from egflow.problem import LEAST_CURVATURE, RowLoss, minimize_terms

LOGISTIC, POISSON, HUBER, MULTINOMIAL = range(4)
# By exact type, since a subclass may have overridden anything.
KINDS: dict[type[Loss], int] = {
    Logistic: LOGISTIC,
    Poisson: POISSON,
    Huber: HUBER,
    Multinomial: MULTINOMIAL,
}

_NEWTON_STEPS = 20
# Far from its goal, a step in a logarithm overshoots.
_LONGEST_STEP = 2.0
# A class with less than this share of its curvature to itself keeps its intercept. One always
# does, since what is common to all classes has no effect.
_DEPENDENT = 1e-9

_LOG_2 = math.log(2)
_LARGEST_EXPONENT = 708.0
# A whole number plus this has itself, as a biased exponent, in its last bits.
_EXPONENT_BIAS = 2.0**52 + 1023
# Series that are exact to rounding: of exp up to log(2)/2, and of artanh(z)/z in z² up to 1/9.
_EXP_SERIES = np.array([1 / math.factorial(k) for k in range(12, -1, -1)])
_ARTANH_SERIES = 1 / np.arange(31.0, 0.0, -2.0)


class Targets(NamedTuple):
    kind: int
    y: Floats
    shares: Floats
    constants: Floats  # the part of each row's Poisson loss that depends on y alone
    delta: float  # Huber's
    has_intercept: bool
    spare: Floats  # two rows to work in


@jitable
def fit_intercepts(
    targets: Targets,
    allowed: float,
    prediction: Floats,
    intercepts: Floats,
    gradient: Floats,
    system: Floats,
) -> bool:
    """Add `intercepts` to `prediction`, and improve them until no slope is above `allowed`.

    Leaves each row's derivative, times its share, in `gradient`. `system` is room for K × (K + 1)
    numbers. Newton's method searches no line here, and False says that it failed.
    """
    n_classes, n = prediction.shape
    longest = math.inf if targets.kind == HUBER else _LONGEST_STEP
    for k in range(n_classes):
        for i in range(n):
            prediction[k, i] += intercepts[k]
    for _ in range(_NEWTON_STEPS):
        if targets.kind == MULTINOMIAL:
            _differentiate_classes(targets, prediction, gradient, system)
        else:
            system[0, 0], system[0, 1] = _differentiate(targets, prediction[0], gradient[0])
        n_steep = 0
        for k in range(n_classes):
            n_steep += not abs(system[k, n_classes]) <= allowed
        if n_steep == 0 or not targets.has_intercept:
            return True
        _eliminate(system)
        for k in range(n_classes):
            step = min(max(system[k, n_classes], -longest), longest)
            intercepts[k] -= step
            for i in range(n):
                prediction[k, i] -= step
    return False


@jitable
def mean_loss(targets: Targets, prediction: Floats) -> float:
    """To be called after `fit_intercepts`, whose work it uses."""
    y, shares, first, total = targets.y[0], targets.shares, prediction[0], 0.0
    if targets.kind == LOGISTIC:
        for i in range(len(y)):
            softplus = max(first[i], 0.0) + log1p(exp(-abs(first[i])))
            total += shares[i] * (softplus - y[i] * first[i])
    elif targets.kind == POISSON:
        for i in range(len(y)):
            total += shares[i] * (exp(first[i]) - y[i] * (1 + first[i]) + targets.constants[i])
    elif targets.kind == HUBER:
        for i in range(len(y)):
            clipped = min(max(first[i] - y[i], -targets.delta), targets.delta)
            total += shares[i] * clipped * (first[i] - y[i] - clipped / 2)
    else:
        highest, odds = targets.spare[0], targets.spare[1]
        for i in range(len(y)):
            total += shares[i] * math.log(odds[i])
        for k in range(len(prediction)):
            for i in range(len(y)):
                total -= shares[i] * targets.y[k, i] * (prediction[k, i] - highest[i])
    return total


@jitable
def fill_curvatures(targets: Targets, prediction: Floats, floor: float, curvatures: Floats) -> None:
    """Each row's second derivative, times its share. Not for several classes.

    It is at least `floor` times the size of the first.
    """
    y, shares, delta = targets.y[0], targets.shares, targets.delta
    if targets.kind == LOGISTIC:
        for i in range(len(y)):
            probability = 1 / (1 + exp(-prediction[i]))
            least = floor * abs(probability - y[i])
            curvatures[i] = shares[i] * max(probability * (1 - probability), least)
    elif targets.kind == POISSON:
        for i in range(len(y)):
            mean = exp(prediction[i])
            curvatures[i] = shares[i] * max(mean, floor * abs(mean - y[i]))
    else:
        for i in range(len(y)):
            inside = abs(prediction[i] - y[i]) <= delta
            curvatures[i] = shares[i] * (1.0 if inside else floor * delta)


@jitable(inline=True)
def exp(x: float) -> float:
    """Unlike a call to the C library, this vectorises. It stays between 1e-308 and 1e308."""
    x = min(max(x, -_LARGEST_EXPONENT), _LARGEST_EXPONENT)
    doublings = np.floor(x * (1 / _LOG_2) + 0.5)
    rest, series = x - doublings * _LOG_2, 0.0
    for k in range(len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[k]
    bits = np.float64(doublings + _EXPONENT_BIAS).view(np.int64) << 52
    return float(series * np.int64(bits).view(np.float64))


@jitable(inline=True)
def log1p(x: float) -> float:
    """For x in [0, 1]."""
    z, series = x / (2 + x), 0.0
    for k in range(len(_ARTANH_SERIES)):
        series = series * (z * z) + _ARTANH_SERIES[k]
    return 2 * z * series


@jitable
def _differentiate(targets: Targets, prediction: Floats, gradient: Floats) -> tuple[float, float]:
    """Fill `gradient`; return the curvature and the slope in the intercept."""
    y, shares, delta = targets.y[0], targets.shares, targets.delta
    curvature = slope = 0.0
    if targets.kind == LOGISTIC:
        for i in range(len(y)):
            probability = 1 / (1 + exp(-prediction[i]))
            gradient[i] = shares[i] * (probability - y[i])
            curvature += shares[i] * probability * (1 - probability)
    elif targets.kind == POISSON:
        for i in range(len(y)):
            mean = exp(prediction[i])
            gradient[i] = shares[i] * (mean - y[i])
            curvature += shares[i] * mean
    else:
        for i in range(len(y)):
            gradient[i] = shares[i] * min(max(prediction[i] - y[i], -delta), delta)
            curvature += shares[i] * (abs(prediction[i] - y[i]) <= delta)
    for i in range(len(y)):
        slope += gradient[i]
    return curvature, slope


@jitable
def _differentiate_classes(
    targets: Targets, prediction: Floats, gradient: Floats, system: Floats
) -> None:
    """Fill `gradient`, and `system` with the intercepts' Hessian and, last, their slopes."""
    (n_classes, n), shares = prediction.shape, targets.shares
    _fill_odds(targets, prediction, gradient)
    for k in range(n_classes):
        for i in range(n):
            gradient[k, i] /= targets.spare[1, i]
        system[k, k] = 0.0
        for other in range(k):
            both = 0.0
            for i in range(n):
                both += shares[i] * gradient[k, i] * gradient[other, i]
            system[k, other] = system[other, k] = -both
            system[k, k] += both
            system[other, other] += both
    for k in range(n_classes):
        slope = 0.0
        for i in range(n):
            gradient[k, i] = shares[i] * (gradient[k, i] - targets.y[k, i])
            slope += gradient[k, i]
        system[k, n_classes] = slope


@jitable
def _fill_odds(targets: Targets, prediction: Floats, odds: Floats) -> None:
    """Against each row's likeliest class. `spare` gets that one's prediction, and the sum."""
    (n_classes, n), highest, total = prediction.shape, targets.spare[0], targets.spare[1]
    for i in range(n):
        highest[i], total[i] = prediction[0, i], 0.0
    for k in range(1, n_classes):
        for i in range(n):
            highest[i] = max(highest[i], prediction[k, i])
    for k in range(n_classes):
        for i in range(n):
            odds[k, i] = exp(prediction[k, i] - highest[i])
        for i in range(n):
            total[i] += odds[k, i]


@jitable
def _eliminate(system: Floats) -> None:
    """Solve the equations, and leave the solution in the place of their right side."""
    size = len(system)
    for k in range(size):
        entries = 0.0
        for row in range(k):  # the entries above are still those of the triangular factor
            entries += system[row, k] ** 2 * system[row, row]
        pivot = system[k, k]
        inverse = 1 / pivot if pivot > _DEPENDENT * entries else 0.0
        for column in range(k + 1, size + 1):
            system[k, column] *= inverse
            for row in range(k + 1, size):
                system[row, column] -= system[row, k] * system[k, column]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            system[k, size] -= system[k, column] * system[column, size]


# Uncompiled, the losses' own methods are far quicker.


def _in_numpy(targets: Targets, *arrays: Floats) -> tuple[RowLoss, list[Floats]]:
    """The loss, and views of the arrays in the shape that it expects."""
    losses = Logistic(), Poisson(), Huber(targets.delta), Multinomial()
    y, *views = (a.T if targets.kind == MULTINOMIAL else a[0] for a in (targets.y, *arrays))
    return RowLoss(losses[targets.kind], y, targets.shares), views


@plainly_instead_of(fit_intercepts)
def _fit_intercepts_in_numpy(
    targets: Targets,
    allowed: float,
    prediction: Floats,
    intercepts: Floats,
    gradient: Floats,
    system: Floats,
) -> bool:
    prediction += intercepts[:, None]
    rows, (prediction, gradient) = _in_numpy(targets, prediction, gradient)
    if targets.has_intercept:
        ones = np.ones((len(prediction), 1))
        change, prediction[:] = minimize_terms(rows, ones, prediction, allowed, 1.0)
        intercepts += change.ravel()
    gradient[:] = rows.gradient(prediction)
    return True


@plainly_instead_of(mean_loss)
def _mean_loss_in_numpy(targets: Targets, prediction: Floats) -> float:
    rows, [prediction] = _in_numpy(targets, prediction)
    return rows.value(prediction)


@plainly_instead_of(fill_curvatures)
def _fill_curvatures_in_numpy(
    targets: Targets, prediction: Floats, floor: float, curvatures: Floats
) -> None:
    curvatures[:] = _in_numpy(targets)[0].root(prediction, LEAST_CURVATURE / floor).ravel() ** 2
