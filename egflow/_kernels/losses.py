"""The built-in losses at their best intercepts, in loops that vectorise.

Arrays have a row for each class, or a single one, and a column for each row of the data.
"""

import math
from typing import NamedTuple

import numpy as np

from egflow._kernels import cholesky
from egflow._kernels.jit import jitable, kernel
from egflow._kernels.tolerances import DOUBTFUL_PIVOT, EPS
from egflow._kernels.vectors import max_abs
from egflow._support.arrays import Floats
from egflow.losses import Huber, Logistic, Loss, Multinomial, Poisson
from egflow.problem import RowLoss, minimize_terms

LOGISTIC, POISSON, HUBER, MULTINOMIAL = range(4)
# By exact type, since a subclass may have overridden anything.
KINDS: dict[type[Loss], int] = {
    Logistic: LOGISTIC,
    Poisson: POISSON,
    Huber: HUBER,
    Multinomial: MULTINOMIAL,
}

# Newton's method takes two to four steps from the intercept of the point before. Bisection may
# need one for each bit. If it has not converged after these, `minimize_terms` takes over.
_NEWTON_STEPS = 60
# A step in a logarithm is damped to this, since the curvature changes by its exponential. For one
# prediction a row the limit then grows, so that a far root is soon bracketed.
_LONGEST_STEP = 2.0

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
    weights: Floats  # they sum to one
    constants: Floats  # the part of each row's Poisson loss that depends on y alone
    delta: float  # Huber's
    has_intercept: bool
    workspace: Floats  # for several classes: 3n + K(K + 9)/2 numbers


def _fit_in_numpy(
    targets: Targets, tolerance: float, predictions: Floats, intercepts: Floats, gradient: Floats
) -> float:
    losses = Logistic(), Poisson(), Huber(targets.delta), Multinomial()
    has_classes = targets.kind == MULTINOMIAL
    rows = RowLoss(
        losses[targets.kind], targets.y.T if has_classes else targets.y[0], targets.weights
    )
    ones = np.ones((len(targets.weights), 1))
    for m in range(len(predictions)):
        intercepts[m] = intercepts[max(m - 1, 0)]
        predictions[m] += intercepts[m, :, None]
        prediction = predictions[m].T if has_classes else predictions[m, 0]
        if targets.has_intercept:
            change, prediction[:] = minimize_terms(rows, ones, prediction, tolerance, 1.0)
            intercepts[m] += change.ravel()
    gradient[:] = rows.gradient(prediction).T
    return rows.value(prediction)


@kernel
@jitable(interpreted=_fit_in_numpy)
def fit_intercept(
    targets: Targets, tolerance: float, predictions: Floats, intercepts: Floats, gradient: Floats
) -> float:
    """Add its best intercept to each of `predictions`, by Newton's method within a bracket.

    Each search starts where the one before ended, the first at `intercepts[0]`, and ends when the
    slope is within `tolerance`. Fills `intercepts`, and `gradient` with the weighted derivatives of
    the rows at the last prediction. Returns the loss there, or infinity if a search has failed.
    """
    for m in range(len(predictions)):
        prediction, step = predictions[m, 0], intercepts[max(m - 1, 0), 0]
        intercept, below, above = 0.0, -math.inf, math.inf
        longest = targets.delta if targets.kind == HUBER else _LONGEST_STEP
        for _ in range(_NEWTON_STEPS):
            intercept += step
            for i in range(len(prediction)):
                prediction[i] += step
            slope, curvature = _differentiate(targets, prediction, gradient[0])
            if abs(slope) <= tolerance or not targets.has_intercept:
                break
            below, above = (intercept, above) if slope < 0 else (below, intercept)
            step = -slope / curvature
            if not abs(step) <= longest:
                step, longest = math.copysign(longest, -slope), 4 * longest
            if not below < intercept + step < above:
                step = (below + above) / 2 - intercept
            if abs(step) <= EPS * max_abs(prediction):  # rounding allows no smaller slope
                break
        else:
            return math.inf
        intercepts[m, 0] = intercept
    return _mean_loss(targets, predictions[-1, 0])


@kernel
@jitable(interpreted=_fit_in_numpy)
def fit_class_intercepts(
    targets: Targets, tolerance: float, predictions: Floats, intercepts: Floats, gradient: Floats
) -> float:
    """As `fit_intercept`, for the multinomial loss."""
    (n_classes, n), y, weights = gradient.shape, targets.y, targets.weights
    work = targets.workspace
    highest, total, p_wrong = work[:n], work[n : 2 * n], work[2 * n : 3 * n]
    steps, rest = work[3 * n : 3 * n + n_classes], work[3 * n + n_classes :]
    for m in range(len(predictions)):
        for k in range(n_classes):
            steps[k], intercepts[m, k] = intercepts[max(m - 1, 0), k], 0.0
        for _ in range(_NEWTON_STEPS):
            for k in range(n_classes):
                intercepts[m, k] += steps[k]
                for i in range(n):
                    predictions[m, k, i] += steps[k]
            _softmax(predictions[m], highest, total, gradient)
            _sum_wrong_classes(y, gradient, p_wrong)
            n_steep = 0
            for k in range(n_classes):
                slope = 0.0
                for i in range(n):
                    slope += weights[i] * (-p_wrong[i] if y[k, i] else gradient[k, i])
                steps[k] = -slope
                n_steep += not abs(slope) <= tolerance
            if n_steep == 0 or not targets.has_intercept:
                break
            _solve_for_classes(weights, gradient, steps, rest)
        else:
            return math.inf

    loss = 0.0
    for i in range(n):
        loss += weights[i] * np.log(total[i])
    for k in range(n_classes):
        for i in range(n):
            gradient[k, i] = weights[i] * (-p_wrong[i] if y[k, i] else gradient[k, i])
            loss -= weights[i] * y[k, i] * (predictions[-1, k, i] - highest[i])
    return loss


@jitable
def _differentiate(targets: Targets, prediction: Floats, gradient: Floats) -> tuple[float, float]:
    """Fill `gradient`; return the slope and the curvature in the intercept."""
    y, weights, delta = targets.y[0], targets.weights, targets.delta
    slope = curvature = 0.0
    if targets.kind == LOGISTIC:
        for i in range(len(y)):
            odds_against = exp(-prediction[i])
            p = 1 / (1 + odds_against)
            complement = odds_against / (1 + odds_against)  # 1 − p, which would cancel
            gradient[i] = weights[i] * ((1 - y[i]) * p - y[i] * complement)
            curvature += weights[i] * p * complement
    elif targets.kind == POISSON:
        for i in range(len(y)):
            mean = exp(prediction[i])
            gradient[i] = weights[i] * (mean - y[i])
            curvature += weights[i] * mean
    else:
        for i in range(len(y)):
            gradient[i] = weights[i] * min(max(prediction[i] - y[i], -delta), delta)
            curvature += weights[i] * (abs(prediction[i] - y[i]) <= delta)
    for i in range(len(y)):
        slope += gradient[i]
    return slope, curvature


@jitable
def _mean_loss(targets: Targets, prediction: Floats) -> float:
    y, weights, total = targets.y[0], targets.weights, 0.0
    if targets.kind == LOGISTIC:
        for i in range(len(y)):
            softplus = max(prediction[i], 0.0) + log1p(exp(-abs(prediction[i])))
            total += weights[i] * (softplus - y[i] * prediction[i])
    elif targets.kind == POISSON:
        for i in range(len(y)):
            deviance = exp(prediction[i]) - y[i] * (1 + prediction[i]) + targets.constants[i]
            total += weights[i] * deviance
    else:
        for i in range(len(y)):
            clipped = min(max(prediction[i] - y[i], -targets.delta), targets.delta)
            total += weights[i] * clipped * (prediction[i] - y[i] - clipped / 2)
    return total


@jitable
def _softmax(prediction: Floats, highest: Floats, total: Floats, probabilities: Floats) -> None:
    """Also fills each row's `highest` prediction, and the `total` of exp(prediction − highest)."""
    n_classes, n = prediction.shape
    for i in range(n):
        highest[i], total[i] = prediction[0, i], 0.0
    for k in range(1, n_classes):
        for i in range(n):
            highest[i] = max(highest[i], prediction[k, i])
    for k in range(n_classes):
        for i in range(n):
            probabilities[k, i] = exp(prediction[k, i] - highest[i])
        for i in range(n):
            total[i] += probabilities[k, i]
    for k in range(n_classes):
        for i in range(n):
            probabilities[k, i] /= total[i]


@jitable
def _sum_wrong_classes(y: Floats, probabilities: Floats, p_wrong: Floats) -> None:
    """p_wrong = 1 − p(y_i) for each row, as a sum that does not cancel."""
    for i in range(len(p_wrong)):
        p_wrong[i] = 0.0
    for k in range(len(y)):
        for i in range(len(p_wrong)):
            p_wrong[i] += (1 - y[k, i]) * probabilities[k, i]


@jitable
def _solve_for_classes(weights: Floats, probabilities: Floats, steps: Floats, work: Floats) -> None:
    """Turn `steps` from the negative slopes into Newton's step, with the Hessian diag(p) − ppᵀ.

    A class that depends on those before it keeps its intercept. One always does, since what is
    common to all classes has no effect.
    """
    n_classes, n = probabilities.shape
    column, solution, basis = work[:n_classes], work[n_classes:], work[2 * n_classes :]
    factor, rank = work[3 * n_classes :], 0
    for k in range(n_classes):
        diagonal, j = 0.0, 0
        for other in range(n_classes):  # the row sums to zero, and so its diagonal does not cancel
            both = 0.0
            for i in range(n if other != k else 0):
                both += weights[i] * probabilities[k, i] * probabilities[other, i]
            diagonal += both
            if j < rank and basis[j] == other:
                column[j], j = -both, j + 1
        is_new = cholesky.append(factor, column[:rank], diagonal)
        if is_new and cholesky.pivot(factor, rank) > DOUBTFUL_PIVOT * diagonal:
            basis[rank], solution[rank] = k, steps[k]
            rank += 1
        steps[k] = 0.0
    cholesky.solve(factor, solution[:rank])
    for j in range(rank):
        steps[int(basis[j])] = min(max(solution[j], -_LONGEST_STEP), _LONGEST_STEP)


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
