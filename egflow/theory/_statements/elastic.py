"""Appendix C: elastic gradient flow."""

import warnings

import numpy as np

from egflow._support.arrays import Floats
from egflow.descent import elastic_descent
from egflow.errors import PathWarning
from egflow.flow import FlowPath, elastic_flow, weight_series
from egflow.problem import LeastSquares
from egflow.theory._propositions import end_time_bound, ridge_estimate
from egflow.theory._statements.cases import Cases, Flow, example
from egflow.theory._statements.coordinate import removal_trials, segments_of
from egflow.theory._statements.selection import KnotState
from egflow.theory._statements.statement import Trial, Trials, agreement, ordering, statement


@statement(
    "end-point",
    "the flows end at the minimum-norm fit",
    "Appendices C.2 and C.3, Definitions 3 and 4",
    kind="omission",
    correction="If Σ is invertible. Otherwise, for α > 0, they end at a least-squares fit that "
    "need not have the least norm.",
    tolerance=1e-6,
    data_cases="flows",
)
def end_point(cases: Cases) -> Trials:
    examples = [example([[1, 0.4], [0.4, 0.16]], [1, 0.4], alpha) for alpha in (0.5, 1)]
    for flow in [*examples, *cases.singular_flows, cases.data]:
        end, least = flow.path.coefs[-1], ridge_estimate(flow.problem, 0.0)
        yield Trial(
            flow.case(**{"end": end, "minimum-norm fit": least}),
            agreement(end, least),
            agreement(flow.problem.cov @ end, flow.problem.xy),
            # Both are fits, so they differ only by a vector that Σ annuls.
            agreement(flow.problem.cov @ least, flow.problem.xy),
        )


@statement(
    "end-time",
    "for α > 0 the flow ends in time (egflow's bound)",
    "Appendix C.3, Definition 4",
    origin="egflow",
)
def end_time(cases: Cases) -> Trials:
    flows = [*cases.elastic_flows, *cases.singular_flows, *cases.coordinate_flows]
    for flow in [example([[2]], [3], 0.25, 0.75), *flows]:
        path, end = flow.path, flow.path.times[-1]
        bound = end_time_bound(flow.problem, path.alpha, momentum=path.momentum)
        margin = ordering(end, bound)
        if flow.source == "example":  # for one variable it is attained, up to the solver's `tol`
            margin = min(margin, ordering(bound, end) + 1e-6)
        yield Trial(flow.case(end=end, bound=bound), margin)


@statement(
    "removal-elastic",
    "dropping the worst weight finds the sets",
    "Appendix C.4.2, last paragraph",
    kind="error",
    correction="Choose the weights on the threshold jointly, so that |g_d| − α·g_max does not "
    "rise at weight 0, does not fall at weight 1, and is constant in between.",
    tolerance=1e-7,
    data_cases="knots",
)
def removal_elastic(cases: Cases) -> Trials:
    cov = [[1, 0.3, 0], [0.3, 1, -0.9], [0, -0.9, 1]]
    return removal_trials([example(cov, [2, 1, 1], 0.5), *cases.elastic_flows])


@statement(
    "matrix-a",
    "the joint choice needs no inverse of A",
    "Appendix C.4.2",
    origin="egflow",
    tolerance=1e-7,
    symbols="A is the paper's matrix of the linear system for the weights on the threshold.",
)
def matrix_a(cases: Cases) -> Trials:
    singular = example([[1, 0.1, 0.1], [0.1, 1, -0.9], [0.1, -0.9, 1]], [2, 1, 1], 0.5)
    for flow, start, end in segments_of([singular, *cases.elastic_flows]):
        knot, weights = KnotState.of(flow, start, end), flow.path.weights(start)
        if len(knot.on_threshold):
            matrix, margin = knot.matrix(knot.on_threshold), knot.margin(weights)
            if flow is singular and start == 0:
                margin = min(margin, agreement(np.linalg.det(matrix), 0.0))
            yield Trial(flow.case(t=start, A=matrix), margin)


@statement(
    "stability",
    "A gives descent's weight if the threshold attracts",
    "Appendix C.4.2",
    origin="egflow",
    tolerance=1e-2,
    symbols="A is the paper's matrix of the linear system for the weights on the threshold.",
)
def stability(cases: Cases) -> Trials:
    rng = cases.generator("tied")
    flows = [example([[1, 0.3, -0.8], [0.3, 0.2, -0.1], [-0.8, -0.1, 1]], [8, 6, 7], 0.75)]
    for factor in rng.standard_normal((30, 3, 6)):
        alpha = float(rng.choice([0.25, 0.5, 0.75]))
        flows.append(
            example(factor @ factor.T / 6, [8, 8 * alpha, 7], alpha)._replace(source="tie")
        )
    for flow in flows:
        knot, time = KnotState.of(flow, 0.0, 1e-9), 1e-4
        weights = knot.solve(knot.on_threshold, knot.above)
        descent = elastic_descent(flow.problem, knot.alpha, time / 2000, t_max=time)
        found = descent(time) / (time * knot.full_speed)
        T = knot.signed_cov
        attracts = knot.alpha * T[0, 1] / T[1, 1] < 1
        margin = min(
            agreement(weights.clip(0, 1) if attracts else flow.path.weights(0.0), found),
            agreement(float(attracts), float(knot.matrix(knot.on_threshold).item() > 0)),
        )
        if flow is flows[0]:  # its threshold repels, and descent leaves it
            margin = min(margin, agreement([weights[1], found[1]], [2 / 9, 1]))
        yield Trial(flow.case(**{"A's weights": weights, "descent's": found.round(3)}), margin)


@statement(
    "taylor-series",
    "one Taylor series gives the weights of a segment",
    "Appendix C.3, Definition 4",
    kind="error",
    correction="Its radius can be shorter than the segment: expand afresh, or use the closed form.",
    tolerance=1e-5,
    data_cases="segments, summed to order 100",
)
def taylor_series(cases: Cases) -> Trials:
    for flow in [example(np.eye(2), [10, 1], 0.1), *cases.elastic_flows[1::6], cases.data]:
        if 0 < flow.path.alpha < 1:
            segments, corrected = flow.segments(), _magnus_margin(flow)
            if flow is not cases.data:
                segments = [max(segments[:8], key=lambda ends: ends[1] - ends[0])]
            for start, end in segments:
                yield _series_trial(flow, start, end)._replace(corrected=corrected)


@statement(
    "singular-cov",
    "the Magnus formula needs no inverse of Σ",
    "Appendix C.3, Remark 1",
    tolerance=1e-5,
)
def singular_cov(cases: Cases) -> Trials:
    for flow in cases.singular_flows:
        yield Trial(flow.case(), _magnus_margin(flow))


@statement(
    "limit-clock",
    "as α → 1 the flow becomes coordinate flow",
    "Appendix C.3, Remark 4",
    kind="omission",
    correction="Once the weights are scaled to sum to 1. Unscaled, it follows the same curve, but "
    "a segment takes max(W) times as long.",
    tolerance=1e-4,
    data_cases="flows",
)
def limit_clock(cases: Cases) -> Trials:
    for flow in [example(np.eye(2), [2, 1], 1), *cases.coordinate_flows[::-3]]:
        slow, grad_max = flow.path, np.abs(flow.problem.xy).max()
        fast = _near_the_limit(flow, grad_max)
        durations = np.diff(slow.times)
        shortened = durations * slow.weights(slow.times[:-1]).max(axis=1)
        middles = [np.cumsum(spans) - spans / 2 for spans in (durations, shortened)]
        end = grad_max * fast.times[-1]
        reached = middles[1] <= end
        expected = slow(middles[0][reached])
        margins = (
            agreement(grad_max * fast(times[reached] / grad_max), expected) for times in middles
        )
        ends = {"end": end, "end of coordinate flow": slow.times[-1]}
        yield Trial(flow.case(α=fast.alpha, **ends), *margins)


def _near_the_limit(flow: Flow, grad_max: float) -> FlowPath:
    """In units where max|c| = 1, so that α alone says how near the limit is."""
    unit = LeastSquares.from_covariance(flow.problem.covariance, flow.problem.xy / grad_max, 1.0)
    with warnings.catch_warnings():
        # Sets can cycle with a period of order 1 − α; the path is then used as far as it got.
        warnings.simplefilter("ignore", PathWarning)
        return elastic_flow(unit, 1 - 1e-9, flow.path.momentum, tol=1e-5, max_steps=2000)


def _series_trial(flow: Flow, start: float, end: float) -> Trial:
    """The printed series for the weights, near the end of a segment."""
    time = start + 0.96 * (end - start)
    terms, weights = _series_terms(flow, start, time), flow.path.weights(time)
    if terms is None:
        return Trial(flow.case(), None)
    with np.errstate(all="ignore"):  # a series that diverges may overflow
        series = terms.sum(axis=0)
        printed, diagnosis = agreement(series, weights), None
        # It fails only by diverging: nearer the start, where it converges, it is right.
        nearer = terms / 4.0 ** np.arange(len(terms))[:, None]
        if np.abs(nearer).max() < 1e3 and np.abs(nearer[-10:]).max() < 1e-12:
            early = flow.path.weights(start + (time - start) / 4)
            diagnosis = agreement(nearer.sum(axis=0), early)
    case = flow.case(t=time, **{"sum to order 100": series, "true weights": weights})
    return Trial(case, printed, diagnosis=diagnosis)


def _series_terms(flow: Flow, start: float, time: float) -> Floats | None:
    """None where the paper's A is singular, so that it has no series."""
    path = flow.path
    free, coupled, _ = path.sets(start)
    moving, r = np.r_[free, coupled], -path.gradient(start)
    max_index = int(np.argmax(np.abs(path.gradient(time)[moving])))
    terms = np.zeros((101, len(r)))
    cov = flow.problem.cov[np.ix_(moving, moving)] * (time - start) / (1 - path.momentum)
    involved = np.r_[max_index, len(free) : len(moving)]
    if np.linalg.matrix_rank(cov[np.ix_(involved, involved)], hermitian=True) < len(involved):
        return None
    with np.errstate(all="ignore"):  # a series that diverges may overflow
        terms[:, moving] = weight_series(cov, r[moving], len(free), max_index, path.alpha, 100)
    return terms


def _magnus_margin(flow: Flow) -> float:
    """The re-expanding Magnus method against the closed form, over the first segments."""
    path = flow.path
    times = np.linspace(0, path.times[:9][-1], 20)
    magnus = elastic_flow(flow.problem, path.alpha, path.momentum, "magnus", times[-1])
    return agreement(magnus(times), path(times))
