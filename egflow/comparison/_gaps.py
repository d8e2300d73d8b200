"""How far apart two paths are, and which models they pass through.

A *curve* is a path of a flow or a descent, or the solutions of an elastic net.
"""

import warnings
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import egflow
from egflow._support.arrays import Floats
from egflow._support.checks import as_floats
from egflow._support.display import html_table
from egflow._support.sampling import chunks, sample_times
from egflow.comparison._points import Curve, trace
from egflow.descent import RuleFunction
from egflow.errors import PathWarning
from egflow.path import Path, StopReason

# Knots times variables. Up to here a gap is taken at every knot; beyond, thinning bounds the time.
_MAX_KNOT_ENTRIES = 2**25
# A gap below this fraction of the largest coefficient is the rounding error of a million steps.
_ROUNDING_GAP = 2e-10
# Descent is Euler's method, of order 1. A slope far from that is a gap that no step removes, or a
# jump between the flow and another path.
_MIN_ORDER, _MAX_ORDER = 0.25, 2.0
# Chatter scatters the gaps about their line, as an event falls early or late within a step. A gap
# that is off by more than this factor does not lie on the line.
_MAX_SCATTER = 3.0


class Gap(NamedTuple):
    """The largest difference in one coefficient, with its time and the variable's index.

    Examples
    --------
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 1.0])
    >>> gap = largest_gap(egflow.coordinate_flow(problem), egflow.gradient_flow(problem))
    >>> round(gap.size, 3), round(gap.time, 3), gap.variable
    (0.632, 1.0, 1)
    """

    size: float
    time: float
    variable: int


class Model(NamedTuple):
    """The indices of the non-zero coefficients, from the time or the λ in `start` on.

    Examples
    --------
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 1.0])
    >>> model_sequence(egflow.coordinate_flow(problem))[-1]
    Model(start=1.0, variables=(0, 1))
    """

    start: float
    variables: tuple[int, ...]


class Convergence(NamedTuple):
    """The largest gap to the flow at each step size, and the slope of log gap on log step.

    Examples
    --------
    >>> problem = egflow.LeastSquares.from_moments([[1.0]], [1.0])
    >>> result = convergence(egflow.gradient_flow(problem, t_max=2), [0.1, 0.01])
    >>> result.gaps.round(3)
    array([0.019, 0.002])
    """

    steps: Floats
    gaps: Floats
    order: float

    def _repr_html_(self) -> str:
        rows = list(zip(self.steps, self.gaps, strict=True))
        order = "no order" if np.isnan(self.order) else f"order {self.order:.2f}"
        return html_table(f"Convergence of {order}", ["step", "largest gap"], rows)


def largest_gap(first: Path, second: Path) -> Gap:
    """The largest difference between two paths in any coefficient, at equal times.

    It is taken at the knots of both and wherever either bends. A path that was stopped before
    it converged is compared only as far as it goes.

    Examples
    --------
    >>> problem = egflow.LeastSquares.from_moments([[1.0]], [1.0])
    >>> slow, fast = (egflow.coordinate_flow(problem, momentum) for momentum in (0.0, 0.5))
    >>> gap = largest_gap(slow, fast)
    >>> round(gap.size, 6), round(gap.time, 6)
    (0.5, 0.5)
    """
    if not (isinstance(first, Path) and isinstance(second, Path)):
        raise ValueError(
            "largest_gap needs two paths in time; for an elastic net use curve_distance"
        )
    p = _shared_size(first, second)
    times = np.union1d(_comparison_times(first), _comparison_times(second))
    times = times[times <= min(_horizon(first), _horizon(second))]
    gap = _gap_at(first, second, times, p)
    for _ in range(3):  # the largest difference may lie between two of those times
        k = int(np.searchsorted(times, gap.time))
        around = np.linspace(times[max(k - 1, 0)], times[min(k + 1, len(times) - 1)], 33)
        times = np.union1d(around, gap.time)
        gap = _gap_at(first, second, times, p)
    return gap


def curve_distance(first: Curve, second: Curve) -> float:
    """The Hausdorff distance between two curves, whatever their clocks.

    It is the furthest that a point of either curve lies from the other, in the Euclidean norm.
    A path is followed through up to 2000 points, and an elastic net is taken to be straight
    between its values of λ. If one curve goes on beyond the end of the other, that counts.

    Examples
    --------
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 1.0])
    >>> slow, fast = (egflow.coordinate_flow(problem, momentum) for momentum in (0.0, 0.5))
    >>> round(curve_distance(slow, fast), 6)
    0.0
    """
    one, other = trace(first)[1], trace(second)[1]
    _shared_size(first, second)
    moved = one.any(axis=0) | other.any(axis=0)
    return _hausdorff(one[:, moved], other[:, moved])


def model_sequence(curve: Curve) -> list[Model]:
    """The non-empty models that a curve passes through, in order.

    A model that returns later is listed again. A coefficient that only passes through zero
    makes no new model. An elastic net shows only the models at its values of λ.

    Examples
    --------
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 1.0])
    >>> model_sequence(egflow.coordinate_flow(problem))
    [Model(start=0.0, variables=(0,)), Model(start=1.0, variables=(0, 1))]
    """
    models = []
    previous = np.False_
    for starts, coefs in _stages(curve):
        inside = coefs != 0
        changed = np.append((inside[0] != previous).any(), (inside[1:] != inside[:-1]).any(axis=1))
        for k in np.flatnonzero(changed & inside.any(axis=1)):
            models.append(Model(float(starts[k]), tuple(np.flatnonzero(inside[k]).tolist())))
        previous = inside[-1]
    return models


def count_models(curve: Curve) -> int:
    """How many different non-empty models a curve passes through.

    Examples
    --------
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.0], [0.0, 1.0]], [2.0, 1.0])
    >>> count_models(egflow.coordinate_flow(problem)), count_models(egflow.gradient_flow(problem))
    (2, 1)
    """
    return len({model.variables for model in model_sequence(curve)})


def convergence(
    flow: Path, steps: ArrayLike, flavor: str | RuleFunction = "standard"
) -> Convergence:
    """Run descent at each step size, and measure how fast it approaches `flow`.

    Parameters
    ----------
    flow : Path
        Descent takes its problem, α, momentum and end time. End the flow early, with `t_max`,
        to keep small steps cheap.
    steps : array
        At least two different step sizes.
    flavor : str or callable
        As in `elastic_descent`: a flavour, or a rule of your own.

    Returns
    -------
    Convergence
        Its order is near 1 for small steps. It is NaN if all gaps are rounding error, or if they
        follow no order.

    Warns
    -----
    PathWarning
        If the gaps follow no order: the slope is outside [¼, 2], or a gap is off the fitted line
        by more than a factor of 3.

    Examples
    --------
    >>> problem = egflow.LeastSquares.from_moments([[1.0]], [1.0])
    >>> round(convergence(egflow.gradient_flow(problem, t_max=2), [0.01, 0.001]).order, 1)
    1.0
    """
    sizes = np.unique(as_floats("steps", steps))[::-1]
    if len(sizes) < 2 or sizes[-1] <= 0:
        raise ValueError("steps must hold at least two different step sizes, all positive")
    if np.isnan(flow.alpha):
        raise ValueError("descent takes the path's alpha, so give one to Path.from_iterates")
    gaps = np.empty(len(sizes))
    for k, step in enumerate(sizes):
        descent = egflow.elastic_descent(
            flow.problem, flow.alpha, step, flow.momentum, flavor, t_max=flow.times[-1]
        )
        gaps[k] = largest_gap(flow, descent).size
    seen = gaps > _ROUNDING_GAP * np.abs(flow(flow.times[-1])).max()
    order = _observed_order(sizes[seen], gaps[seen])
    if seen.any() and np.isnan(order):
        listed = ", ".join(f"{gap:.2g} at step {h:g}" for h, gap in zip(sizes, gaps, strict=True))
        warnings.warn(
            f"the gaps follow no order of convergence: {listed}. The steps may be too long or too "
            "alike, or descent may leave the flow at a branch point, or at an exact tie for "
            "alpha = 1, where it moves all tied variables at full speed; a rule of your own may "
            "have another limit",
            PathWarning,
            stacklevel=2,
        )
    return Convergence(sizes, gaps, order)


def distances_within_reach(curves: dict[str, Curve]) -> dict[tuple[str, str], float]:
    """`curve_distance` for each pair, with the curves cut at the largest ‖β‖₁ that all reach."""
    lines = {name: trace(curve)[1] for name, curve in curves.items()}
    moved = np.any([points.any(axis=0) for points in lines.values()], axis=0)
    reach = min(np.abs(points).sum(axis=1).max() for points in lines.values())
    cut = {name: _cut(points[:, moved], reach) for name, points in lines.items()}
    return {(a, b): _hausdorff(cut[a], cut[b]) for a, b in reversed(list(combinations(cut, 2)))}


def _observed_order(steps: Floats, gaps: Floats) -> float:
    """The slope of log gap on log step, or NaN unless gap ≈ C · step^slope describes them."""
    if len(steps) < 2:
        return np.nan
    slope, intercept = np.polyfit(np.log(steps), np.log(gaps), 1)
    scatter = np.abs(np.log(gaps) - slope * np.log(steps) - intercept).max()
    is_order = _MIN_ORDER <= slope <= _MAX_ORDER and scatter <= np.log(_MAX_SCATTER)
    return float(slope) if is_order else np.nan


def _shared_size(first: Curve, second: Curve) -> int:
    p, q = first.problem.n_features, second.problem.n_features
    if p != q:
        raise ValueError(f"the curves have different numbers of variables: {p} and {q}")
    return p


def _horizon(path: Path) -> float:
    return np.inf if path.stop_reason == StopReason.CONVERGED else float(path.times[-1])


def _comparison_times(path: Path) -> Floats:
    stride = 1 + len(path.times) * path.problem.n_features // _MAX_KNOT_ENTRIES
    return np.union1d(path.times[::stride], sample_times(path))


def _gap_at(first: Path, second: Path, times: Floats, p: int) -> Gap:
    gap = Gap(0.0, 0.0, 0)
    for part in chunks(len(times), p):
        differences = np.abs(first(times[part]) - second(times[part]))
        k, d = np.unravel_index(np.argmax(differences), differences.shape)
        if differences[k, d] > gap.size:
            gap = Gap(float(differences[k, d]), float(times[part][k]), int(d))
    return gap


def _hausdorff(one: Floats, other: Floats) -> float:
    return max(_furthest(one, other), _furthest(other, one))


def _furthest(points: Floats, line: Floats) -> float:
    """The largest distance from one of `points` to the polyline through `line`."""
    edges = np.diff(line, axis=0, append=line[-1:])
    lengths = np.einsum("ij,ij->i", edges, edges)
    along = points @ edges.T - np.einsum("ij,ij->i", line, edges)
    fraction = np.clip(along / np.where(lengths > 0, lengths, 1.0), 0.0, 1.0)
    to_corner = np.einsum("ij,ij->i", line, line) - 2 * points @ line.T
    nearest = np.argmin(to_corner - fraction * (2 * along - fraction * lengths), axis=1)
    # Those sums cancel, so they only choose the edge, and the distance is taken afresh.
    projections = line[nearest] + fraction[np.arange(len(points)), nearest, None] * edges[nearest]
    return float(np.linalg.norm(points - projections, axis=1).max())


def _cut(points: Floats, reach: float) -> Floats:
    """The polyline from the origin, up to where its ℓ₁ norm first exceeds `reach`."""
    points = np.vstack([np.zeros(points.shape[1]), points])
    norms = np.abs(points).sum(axis=1)
    k = int(np.argmax(norms > reach))
    if k == 0:
        return points
    fraction = (reach - norms[k - 1]) / (norms[k] - norms[k - 1])
    return np.vstack([points[:k], points[k - 1] + fraction * (points[k] - points[k - 1])])


def _stages(curve: Curve) -> Iterator[tuple[Floats, Floats]]:
    """In chunks: where each stage of a curve starts, and the coefficients inside it."""
    if not isinstance(curve, Path):
        yield trace(curve)
        return
    starts = curve.times[:-1]
    # Off centre, since a step from β to −β has its zero exactly in the middle.
    inside = starts + np.diff(curve.times) / np.sqrt(2)
    for part in chunks(len(starts), curve.problem.n_features):
        yield starts[part], curve(inside[part])
