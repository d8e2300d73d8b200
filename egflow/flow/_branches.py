"""Where the definition of the flow allows more than one continuation.

Given the rate μ at which the largest gradient falls, the fitted values move in one way only. So
there is a choice just when several μ will do: the isolated roots of `_search`, or a whole range.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import lapack

from egflow._support.arrays import Floats, Indices
from egflow.flow._choose_sets import WARY
from egflow.flow._flow_path import FlowPath
from egflow.flow._span import span_of
from egflow.flow._state import FREE, INACTIVE, Rules, near_width, stray_width
from egflow.flow._threshold import Threshold
from egflow.problem import Covariance

# Continuations count as the same if their fitted values part at less than this share of the speed.
_SAME = 1e-5
# Below this share of the terms that make it up, a fresh gradient does not show who is tied.
_RESOLVED = 1e-10
# Columns that Σ cannot tell apart differ in their gradients by up to this share of the first.
_LAST_DIGITS = 1e-6


def branch_points(path: FlowPath, covariance: Covariance) -> Floats:
    """The knots of an elastic flow after which its fitted values could move in another way."""
    return np.array(list(_branching_knots(path, covariance)))


def _branching_knots(path: FlowPath, covariance: Covariance) -> Iterator[float]:
    first_top, norms = float(np.abs(path.gradient(0.0)).max()), np.sqrt(covariance.diagonal)
    rules, coupled = Rules(path.alpha, first_top, 1e-8 * first_top, True), np.empty(0, np.intp)
    changed: dict[float, list[int]] = {}
    for event in path.events:
        if event.kind != "new_maximum":
            changed.setdefault(event.time, []).append(event.variable)
    for start, end in zip(path.times[:-1].tolist(), path.times[1:].tolist(), strict=True):
        coefs = path([start, (start + end) / 2])
        pull, middle_pull = -path.problem.gradient(coefs)
        if np.abs(pull).max() < _RESOLVED * (first_top + norms.max() * (norms @ np.abs(coefs[0]))):
            return
        coupled = path.sets(start).coupled
        arrived = np.append(coupled, changed.get(start, [])).astype(np.intp)
        if _hangs_on_rounding(path, covariance, (start + end) / 2, pull, middle_pull, first_top):
            yield start
            continue
        at_knot = _threshold_at(covariance, pull, arrived, rules)
        if not at_knot.n_open or _is_monotone(at_knot):
            continue
        if _has_several_roots(at_knot):
            yield start
        elif not at_knot.independent or at_knot.n_open > len(coupled):
            along = _threshold_at(covariance, middle_pull, coupled, rules)
            weights = path.weights((start + end) / 2)[along.members[: along.n_open]]
            if (not along.independent or along.n_open > len(coupled)) and _is_open(along, weights):
                yield start


def _threshold_at(covariance: Covariance, pull: Floats, known: Indices, rules: Rules) -> Threshold:
    """With the `known` variables on it, and any others that are near."""
    size = np.abs(pull)
    top = float(size.max())
    excess = np.abs(size - rules.alpha * top)
    near = near_width(top, rules) + stray_width(excess[known], rules.alpha, top)
    is_open = excess <= near
    is_open[known] = True
    at_top = np.flatnonzero((size >= top - near) & ~is_open)
    return Threshold(covariance, pull, np.flatnonzero(is_open), at_top, rules.alpha)


def _hangs_on_rounding(
    path: FlowPath, covariance: Covariance, time: float, before: Floats, pull: Floats, first: float
) -> bool:
    """Whether the last digits of nearly dependent columns decide how the fit moves.

    They show in a gradient that stays near the threshold, from `before` to `pull`, as its switch
    is in the span of the coupled ones, but whose distance from it is not the same sum of theirs.
    """
    alpha, sizes = path.alpha, np.abs([before, pull])
    tops, leader = sizes.max(axis=1, keepdims=True), sizes[1:].argmax(axis=1)
    excess, rounding = sizes - alpha * tops, _RESOLVED / 100 * first
    farthest = np.minimum(_LAST_DIGITS * first, min(alpha, 1 - alpha) * tops / 10)
    near = np.flatnonzero((np.abs(excess) < farthest).all(axis=0))
    if not (np.abs(excess[1, near]) > rounding).any():
        return False
    weights = path.weights(time)[near]
    threshold = Threshold(covariance, pull, near, leader, alpha)
    span = threshold.span_under(len(near), np.flatnonzero((weights > 0) & (weights < 1)))
    tied = np.flatnonzero(span.holds[:-1])
    mismatch = excess[1, near[tied]] - span.coordinates[tied] @ excess[1, near[span.basis]]
    if not (np.abs(mismatch) > rounding * (1 + np.abs(span.coordinates[tied]).sum(axis=1))).any():
        return False
    # Unless their columns span more than their switches do, any weights give the same fit.
    return len(span_of(threshold.cov, threshold.norms, tied).basis) > len(span.basis)


def _is_monotone(threshold: Threshold) -> bool:
    """A quick proof that there is one continuation: K is positive definite, whoever leads."""
    n_open = threshold.n_open
    if len(threshold.members) > n_open + 1:
        return False
    falls = threshold.switches(n_open)[0][:n_open, :n_open]
    scaled = falls / threshold.norms[:n_open] / threshold.norms[:n_open, None]
    return bool(lapack.dpotrf(scaled + scaled.T - WARY * np.eye(n_open))[1] == 0)


def _has_several_roots(threshold: Threshold) -> bool:
    """Whether the lowest and the highest stable root move the fitted values differently."""
    n_open, full = threshold.n_open, threshold.full_speed
    by_weight, falls = full * threshold.cov[n_open:, :n_open], threshold.drive[n_open:]
    lowest = (falls + np.minimum(by_weight, 0).sum(axis=1)).min()
    highest = (falls + np.maximum(by_weight, 0).sum(axis=1)).min()
    root_from = threshold.search_from if threshold.independent else threshold.root_from
    low = root_from(np.full(n_open, INACTIVE, np.int8), lowest)
    high = root_from(np.full(n_open, FREE, np.int8), highest)
    if low is None or high is None:
        return True  # too close to dependent to rule it out
    return _moves_the_fit(threshold, (high.speed - low.speed)[:n_open] / full)


def _is_open(threshold: Threshold, weights: Floats) -> bool:
    """Whether the weights can change, within the hull, so that the fit does but no switch."""
    from scipy.optimize import linprog

    n_open, size = threshold.n_open, len(threshold.members)
    if not n_open:
        return False
    falls, _, sizes = threshold.switches(n_open)
    scale = threshold.norms[:n_open].max()
    conditions = [falls[:, :n_open] / sizes[:, None] / scale]
    # Parallel switches flip together. Those are the only equations that hold on the whole hull.
    together = np.ones((n_open, n_open))
    for leader in range(n_open, size):
        gram = threshold.switches(leader)[1][:n_open, :n_open]
        lengths = np.sqrt(np.abs(gram.diagonal())) + 1e-150
        cosines = gram / lengths / lengths[:, None]
        parallel = np.sign(cosines) * (np.abs(np.abs(cosines) - 1) < 1e-10)
        together = parallel if leader == n_open else parallel * (parallel == together)
    # Opposite switches that are alike by symmetry can also both stay at zero, and so both be on.
    is_half = np.abs(weights - 0.5) < 1e-9
    together[(together < 0) & np.outer(is_half, is_half)] = 0.0
    first, second = np.nonzero(np.triu(together, 1))
    identity = np.eye(n_open)
    conditions.append(identity[first] - together[first, second, None] * identity[second])

    _, values, right = np.linalg.svd(np.vstack(conditions))
    directions = right[np.count_nonzero(values > 1e-7) :].T
    if not any(_moves_the_fit(threshold, direction) for direction in directions.T):
        return False
    inwards = (weights < 1e-9) * 1.0 - (weights > 1 - 1e-9)
    change_of_fall = threshold.cov[n_open, :n_open] @ directions / threshold.norms[n_open] / scale
    for heading in (change_of_fall, -change_of_fall):
        best = linprog(heading, -inwards[:, None] * directions, np.zeros(n_open), bounds=(-1, 1))
        if best.success and _moves_the_fit(threshold, directions @ best.x):
            return True
    return False


def _moves_the_fit(threshold: Threshold, change_of_weights: Floats) -> bool:
    n_open = threshold.n_open
    square = change_of_weights @ threshold.cov[:n_open, :n_open] @ change_of_weights
    return bool(square > (_SAME * threshold.norms.max()) ** 2)
