"""Appendix C: coordinate flow."""

from collections.abc import Iterator

import numpy as np

from egflow.theory._statements.cases import Cases, Flow, example
from egflow.theory._statements.selection import KnotState
from egflow.theory._statements.statement import Trial, Trials, agreement, statement
from egflow.theory.construction import Candidate, Segment


@statement(
    "matrix-b",
    "the weights are the first column of B⁻¹",
    "Appendix C.4.1",
    tolerance=1e-7,
    symbols="B is the paper's matrix of the linear system for the weights of coordinate flow.",
)
def matrix_b(cases: Cases) -> Trials:
    for flow, start, end in segments_of(cases.coordinate_flows):
        knot, weights = KnotState.of(flow, start, end), flow.path.weights(start)
        active = np.flatnonzero(weights)
        if knot.is_regular(active):
            yield Trial(flow.case(t=start), agreement(knot.solve(active, knot.above), weights))


@statement(
    "event-times",
    "the formula for the time of the next event",
    "Appendix C.2, Definition 3",
    kind="misprint",
    correction="Both increments are multiplied by 1 − γ.",
    tolerance=1e-7,
    data_cases="knots of coordinate flow with γ = ½",
)
def event_times(cases: Cases) -> Trials:
    for flow, start, end in segments_of(
        [example(np.eye(2), [2, 1], 1, 0.5), *cases.coordinate_flows]
    ):
        if end < flow.path.times[-1]:
            printed, candidates = (
                start + _printed_increment(flow, start),
                _candidates(flow, start, end),
            )
            yield Trial(
                flow.case(**{"printed knot": printed, "true knot": end}),
                agreement(printed, end),
                agreement(candidates[0].time, end) if candidates else None,
                agreement(printed, start + (end - start) / (1 - flow.path.momentum)),
            )


@statement(
    "last-segment",
    "the last segment lasts (1−γ)·r_m/(ΣWs)_m",
    "Appendix C.2, Definition 3",
    origin="egflow",
    tolerance=1e-6,
)
def last_segment(cases: Cases) -> Trials:
    for flow in [example(np.eye(2), [2, 1], 1), *cases.coordinate_flows]:
        start, end = flow.path.times[-2:]
        if (start, end) in flow.segments() and (candidates := _candidates(flow, start, end)):
            time = next(candidate.time for candidate in candidates if candidate.kind == "end")
            yield Trial(flow.case(formula=time, end=end), agreement(time, end))


@statement(
    "removal-coordinate",
    "dropping the most negative weight finds the set",
    "Appendix C.4.1",
    kind="error",
    correction="Minimise vᵀTv/2 − 1ᵀv over v ≥ 0 on the tied variables; scale v to sum to 1.",
    tolerance=1e-7,
    symbols="T = diag(s) Σ diag(s), and v holds the weights before scaling.",
    data_cases="knots of coordinate flow",
)
def removal_coordinate(cases: Cases) -> Trials:
    cov = [[5, 3, 0, 4], [3, 7, -3, 0], [0, -3, 5, -2], [4, 0, -2, 8]]
    return removal_trials([example(cov, [1, -12, 4, 10], 1), *cases.coordinate_flows])


@statement(
    "norm-clock",
    "‖β‖₁ is linear in t between knots",
    "Appendix C.2, before Definition 3",
    kind="error",
    correction="It bends where a coefficient crosses zero. The ℓ₁ length of the path is t/(1−γ).",
    aside=True,
    data_cases="segments of coordinate flow",
)
def norm_clock(cases: Cases) -> Trials:
    crossing = example([[2, 0, -1], [0, 3, 2], [-1, 2, 2]], [5, 4, 2], 1)
    for flow, start, end in segments_of([crossing, *cases.coordinate_flows]):
        times = np.array([start, (start + end) / 2, end])
        coefs = flow.path(times)
        norms, length = np.abs(coefs).sum(axis=1), np.abs(coefs[2] - coefs[0]).sum()
        printed, crosses = (norms[0] + norms[2]) / 2, coefs[0] * coefs[2] < 0
        deviation = np.abs(coefs[::2, crosses]).min(axis=0).sum()
        yield Trial(
            flow.case(t=times, **{"‖β‖₁": norms}),
            agreement(norms[1], printed),
            agreement(start + (1 - flow.path.momentum) * length, end),
            agreement(norms[1] + deviation, printed),
        )


def removal_trials(flows: list[Flow]) -> Trials:
    """The rule fails at few knots, which a sample of them would miss."""
    for flow, start, end in segments_of(flows, thinned=False):
        knot, weights = KnotState.of(flow, start, end), flow.path.weights(start)
        printed, diagnosis = knot.removal_rule(), None
        if printed is not None:
            # The rule errs only in what it drops: the weights that it keeps do their job.
            diagnosis = knot.margin(printed, among=(printed > 0) & (printed < 1))
        yield Trial(
            flow.case(t=start, **{"rule's weights": printed, "true weights": weights}),
            None if printed is None else knot.margin(printed),
            knot.margin(weights),
            diagnosis,
        )


def segments_of(flows: list[Flow], *, thinned: bool = True) -> Iterator[tuple[Flow, float, float]]:
    return ((flow, start, end) for flow in flows for start, end in flow.segments(thinned=thinned))


def _candidates(flow: Flow, start: float, end: float) -> list[Candidate]:
    """The corrected event times, in order; none where B does not determine the weights."""
    segment = Segment.of(flow.path, start)
    is_regular = KnotState.of(flow, start, end).is_regular(np.array(segment.active))
    return segment.event_times() if is_regular else []


def _printed_increment(flow: Flow, start: float) -> float:
    """Definition 3 as printed: the least positive Δt_{i,d,1} or Δt_{i,d,2} of an inactive d."""
    r, weights = -flow.path.gradient(start), flow.path.weights(start)
    rates, m = flow.problem.cov @ (weights * np.sign(r)), np.argmax(weights)
    gaps = np.r_[r - r[m], r + r[m]]
    closing = np.r_[rates - rates[m], rates + rates[m]]
    apart = (np.tile(weights, 2) == 0) & (np.abs(gaps) > 1e-9 * abs(r[m])) & (gaps * closing > 0)
    return float(np.min(gaps[apart] / closing[apart], initial=np.inf))
