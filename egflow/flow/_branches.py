"""Where the definition of the flow allows more than one continuation.

Given the rate μ at which the largest gradient falls, the quadratic program of `_qp` is convex. So
it fixes Tv, and with it the velocity of the fitted values. There is a choice only if several μ
solve (Tv(μ))_m = μ, which happens in three ways:

1. The equation has several stable roots (`_has_several_roots`).
2. Dependent switches leave a range of weights that all keep h′ = 0 (`_has_undetermined_weights`).
3. Columns are dependent but for their last digits, which then decide (`_depends_on_rounding`).
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.linalg import lapack

from egflow._kernels.tolerances import DEPENDENT_PIVOT, DOUBTFUL_PIVOT, SQRT_EPS
from egflow._support.arrays import Floats, Indices
from egflow.flow._degenerate import Threshold
from egflow.flow._linalg import SAME_POINT, span_of
from egflow.flow._path import FlowPath
from egflow.flow._state import FREE, INACTIVE, FlowSettings, drift_width, near_tie_width
from egflow.problem import Covariance

# Continuations are the same if their fitted values separate at less than this fraction of the
# speed. That is ten times the violation of a weight's bounds that `Threshold` may accept.
_SAME_FIT = 1e-5
# A gradient c − Σβ below this fraction of its terms keeps too few digits to show a near tie.
_RESOLVED = 1e-10
# Columns that Σ cannot tell apart differ in their gradients by up to this fraction of the first.
_LAST_DIGITS = SAME_POINT
# Near ties are judged as in a flow with the default `tol`.
_DEFAULT_TOL = 1e-8
# Switches are parallel if 1 − |cos| is below this, a thousand times the least resolved pivot.
_PARALLEL = 1e3 * DEPENDENT_PIVOT
# A weight within this of 0, ½ or 1 has that value. `Threshold` solves for weights no more closely.
_SAME_WEIGHT = 1e-9
# Scaled conditions with a smaller singular value, 1e-7, are dependent, as nearly tied columns are.
_RANK_TOL = 6.7 * SQRT_EPS
# Gives a vanishing switch the cosine 0 in place of NaN. Its square does not underflow.
_TINY = 1e-150


def branch_points(path: FlowPath, covariance: Covariance, knots: Iterable[int]) -> Floats:
    """The times of those `knots` after which an elastic flow's fit could move in another way."""
    return np.array(list(_branching_knots(path, covariance, knots)))


def _branching_knots(
    path: FlowPath, covariance: Covariance, knots: Iterable[int]
) -> Iterator[float]:
    initial_grad_max, norms = float(np.abs(path.gradient(0.0)).max()), np.sqrt(covariance.diagonal)
    settings = FlowSettings(path.alpha, initial_grad_max, _DEFAULT_TOL * initial_grad_max, True)
    changed: dict[float, list[int]] = {}
    for event in path.events:
        if event.kind != "new_maximum":
            changed.setdefault(event.time, []).append(event.variable)
    for knot in knots:
        start, end = path.times[knot : knot + 2].tolist()
        middle = (start + end) / 2
        coefs = path([start, middle])
        neg_grad, middle_neg_grad = -path.problem.gradient(coefs)
        terms = initial_grad_max + norms.max() * (norms @ np.abs(coefs[0]))
        if np.abs(neg_grad).max() < _RESOLVED * terms:
            return
        free, coupled, _ = path.sets(start)
        arrived = np.append(coupled, changed.get(start, [])).astype(np.intp)
        if _depends_on_rounding(
            path, covariance, middle, neg_grad, middle_neg_grad, initial_grad_max
        ):
            yield start
            continue
        at_knot = _threshold_at(covariance, neg_grad, arrived, free, settings)
        if not at_knot.n_threshold or _is_monotone(at_knot):
            continue
        if _has_several_roots(at_knot):
            yield start
        elif not at_knot.independent or at_knot.n_threshold > len(coupled):
            on_segment = _threshold_at(covariance, middle_neg_grad, coupled, free, settings)
            weights = path.weights(middle)[on_segment.members[: on_segment.n_threshold]]
            is_degenerate = not on_segment.independent or on_segment.n_threshold > len(coupled)
            if is_degenerate and _has_undetermined_weights(on_segment, weights):
                yield start


def _threshold_at(
    covariance: Covariance, neg_grad: Floats, known: Indices, free: Indices, settings: FlowSettings
) -> Threshold:
    """With the `known` variables on it, and any others that are near."""
    size = np.abs(neg_grad)
    grad_max = float(size.max())
    excess = np.abs(size - settings.alpha * grad_max)
    near = near_tie_width(grad_max, settings) + drift_width(excess[known], settings.alpha, grad_max)
    on_threshold = excess <= near
    on_threshold[known] = True
    # For α near 1, the rounding error of c − Σβ can exceed the whole range of the free gradients.
    # So only the path's sets can tell m from the variables on the threshold.
    max_index = free[size[free].argmax()]
    on_threshold[max_index] = False
    at_max = np.flatnonzero((size >= size[max_index] - near) & ~on_threshold)
    return Threshold(covariance, neg_grad, np.flatnonzero(on_threshold), at_max, settings.alpha)


def _depends_on_rounding(
    path: FlowPath,
    covariance: Covariance,
    time: float,
    before: Floats,
    neg_grad: Floats,
    initial_grad_max: float,
) -> bool:
    """Whether the last digits of nearly dependent columns decide how the fit moves.

    They show in a gradient that stays near the threshold from `before` to `neg_grad`. Its switch is
    a linear combination of the coupled ones, but its value h_d is not that combination of theirs.
    """
    alpha, sizes = path.alpha, np.abs([before, neg_grad])
    grad_maxima, max_index = sizes.max(axis=1, keepdims=True), sizes[1:].argmax(axis=1)
    excess, rounding = sizes - alpha * grad_maxima, _RESOLVED / 100 * initial_grad_max
    farthest = np.minimum(_LAST_DIGITS * initial_grad_max, min(alpha, 1 - alpha) * grad_maxima / 10)
    near = np.flatnonzero((np.abs(excess) < farthest).all(axis=0))
    if not (np.abs(excess[1, near]) > rounding).any():
        return False
    weights = path.weights(time)[near]
    threshold = Threshold(covariance, neg_grad, near, max_index, alpha)
    span = threshold.span_under(len(near), np.flatnonzero((weights > 0) & (weights < 1)))
    tied = np.flatnonzero(span.contains[:-1])
    mismatch = excess[1, near[tied]] - span.coordinates[tied] @ excess[1, near[span.basis]]
    if not (np.abs(mismatch) > rounding * (1 + np.abs(span.coordinates[tied]).sum(axis=1))).any():
        return False
    # Unless their columns span more than their switches do, any weights give the same fit.
    return len(span_of(threshold.cov, threshold.norms, tied).basis) > len(span.basis)


def _is_monotone(threshold: Threshold) -> bool:
    """A quick proof of uniqueness: m is unique and K + Kᵀ is positive definite.

    The conditions on the speeds are then a strictly monotone complementarity problem.
    """
    n_threshold = threshold.n_threshold
    if len(threshold.members) > n_threshold + 1:
        return False
    switch_rates = threshold.switches(n_threshold)[0][:n_threshold, :n_threshold]
    return is_strictly_monotone(switch_rates, threshold.norms[:n_threshold])


def is_strictly_monotone(K: Floats, norms: Floats) -> bool:
    """Whether K + Kᵀ is positive definite beyond rounding, for columns of these `norms`."""
    scaled = K / norms / norms[:, None]
    return bool(lapack.dpotrf(scaled + scaled.T - DOUBTFUL_PIVOT * np.eye(len(K)))[1] == 0)


def _has_several_roots(threshold: Threshold) -> bool:
    """Whether the lowest and the highest stable root move the fitted values differently."""
    n_threshold, full = threshold.n_threshold, threshold.full_speed
    # Over weights in [0, 1], μ = min over the maxima of (Tv)_m lies between these two.
    by_weight = full * threshold.cov[n_threshold:, :n_threshold]
    max_rates = threshold.free_rate[n_threshold:]
    lowest = (max_rates + np.minimum(by_weight, 0).sum(axis=1)).min()
    highest = (max_rates + np.maximum(by_weight, 0).sum(axis=1)).min()
    root_from = threshold.search_from if threshold.independent else threshold.root_from
    low = root_from(np.full(n_threshold, INACTIVE, np.int8), lowest)
    high = root_from(np.full(n_threshold, FREE, np.int8), highest)
    if low is None or high is None:
        return True  # too close to dependent to rule it out
    return _moves_the_fit(threshold, (high.speed - low.speed)[:n_threshold] / full)


def _has_undetermined_weights(threshold: Threshold, weights: Floats) -> bool:
    """Whether the weights can change so that the fit does, but no switch: KΔw = 0, TΔw ≠ 0.

    They must stay in the convex hull of the on/off patterns that descent can take.
    """
    from scipy.optimize import linprog

    n_threshold, size = threshold.n_threshold, len(threshold.members)
    if not n_threshold:
        return False
    switch_rates, _, sizes = threshold.switches(n_threshold)
    scale = threshold.norms[:n_threshold].max()
    conditions = [switch_rates[:, :n_threshold] / sizes[:, None] / scale]
    # Parallel switches flip together. Those are the only equations that hold on the whole hull.
    together = np.ones((n_threshold, n_threshold))
    for max_index in range(n_threshold, size):
        gram = threshold.switches(max_index)[1][:n_threshold, :n_threshold]
        lengths = np.sqrt(np.abs(gram.diagonal())) + _TINY
        cosines = gram / lengths / lengths[:, None]
        parallel = np.sign(cosines) * (np.abs(np.abs(cosines) - 1) < _PARALLEL)
        together = parallel if max_index == n_threshold else parallel * (parallel == together)
    # Opposite switches that are alike by symmetry can also both stay at zero, and so both be on.
    is_half = np.abs(weights - 0.5) < _SAME_WEIGHT
    together[(together < 0) & np.outer(is_half, is_half)] = 0.0
    one, other = np.nonzero(np.triu(together, 1))
    identity = np.eye(n_threshold)
    conditions.append(identity[one] - together[one, other, None] * identity[other])

    # The null space of all these conditions.
    _, values, right = np.linalg.svd(np.vstack(conditions))
    directions = right[np.count_nonzero(values > _RANK_TOL) :].T
    if not any(_moves_the_fit(threshold, direction) for direction in directions.T):
        return False
    # A weight at a bound may only move inwards. In that cone, push μ as far as it goes either way.
    inwards = (weights < _SAME_WEIGHT) * 1.0 - (weights > 1 - _SAME_WEIGHT)
    change_of_mu = (
        threshold.cov[n_threshold, :n_threshold] @ directions / threshold.norms[n_threshold] / scale
    )
    for objective in (change_of_mu, -change_of_mu):
        best = linprog(
            objective, -inwards[:, None] * directions, np.zeros(n_threshold), bounds=(-1, 1)
        )
        if best.success and _moves_the_fit(threshold, directions @ best.x):
            return True
    return False


def _moves_the_fit(threshold: Threshold, change_of_weights: Floats) -> bool:
    """Whether ΔwᵀTΔw, the squared change in the velocity of the fitted values, is significant."""
    n_threshold = threshold.n_threshold
    square = change_of_weights @ threshold.cov[:n_threshold, :n_threshold] @ change_of_weights
    return bool(square > (_SAME_FIT * threshold.norms.max()) ** 2)
