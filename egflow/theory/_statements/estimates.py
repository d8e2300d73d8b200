"""Sections 1 to 3: the elastic net, ridge, gradient flow, λ against t, and momentum."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.linalg import expm

from egflow._support.arrays import Floats
from egflow.descent import elastic_descent
from egflow.elastic_net import isotropic_elastic_net
from egflow.flow import FlowPath, elastic_flow, gradient_flow
from egflow.problem import LeastSquares
from egflow.theory._propositions import isotropic_penalty, matching_penalty, ridge_estimate, whiten
from egflow.theory._statements.cases import Cases, Flow, example
from egflow.theory._statements.statement import Trial, Trials, agreement, statement


@statement(
    "elastic-net",
    "the closed form minimises the objective",
    "Section 1, equation 2",
    kind="misprint",
    correction="The ridge term of the objective is (1−α)‖β‖²/2.",
    whitened=True,
    symbols="b is the least-squares fit, and λ the strength of the penalty.",
    data_cases="random penalties, after whitening",
)
def elastic_net(cases: Cases) -> Trials:
    rng = cases.generator("penalties")
    fits = [("example", np.array([2.0]), 0.5, 1.0)]
    others = [(point.source, point.gradient, point.alpha) for point in cases.points[:300]]
    for source, ols, alpha in others + [("data", whiten(cases.problem).xy, cases.alpha)] * 20:
        fits.append((source, ols, alpha, np.abs(ols).max() * rng.uniform()))
    for source, ols, alpha, penalty in fits:
        coefs = isotropic_elastic_net(ols, alpha, penalty)[0]
        lasso, ridge = alpha * penalty, (1 - alpha) * penalty
        printed, corrected = 2 * ridge, ridge  # the ridge term's second derivative
        yield Trial(
            {"source": source, "b": ols, "α": alpha, "λ": penalty, "β": coefs},
            _stationarity(coefs, ols, lasso, printed),
            _stationarity(coefs, ols, lasso, corrected),
            _stationarity(coefs * (1 + ridge) / (1 + 2 * ridge), ols, lasso, printed),
        )


def _stationarity(coefs: Floats, ols: Floats, lasso: float, ridge: float) -> float:
    """Whether `coefs` minimise ‖β − b‖²/2 + lasso·‖β‖₁ + ridge·‖β‖²/2."""
    slope = ols - coefs - ridge * coefs
    allowed = np.where(coefs, np.sign(coefs) * lasso, np.clip(slope, -lasso, lasso))
    return agreement(slope, allowed, np.abs(ols).max())


@statement(
    "lemma-1",
    "ridge is a filter on the least-squares fit",
    "Section 3.4, Lemma 1",
    tolerance=1e-6,
    symbols="λ is the ridge penalty.",
)
def lemma_1(cases: Cases) -> Trials:
    for flow, ratio in product(_some_flows(cases), (1e-6, 1e-3, 1, 1e6)):
        problem = flow.problem
        penalty = ratio * problem.largest_eigenvalue
        ridge = np.linalg.solve(problem.cov + penalty * np.eye(problem.n_features), problem.xy)
        yield Trial(flow.case(λ=penalty), agreement(ridge_estimate(problem, penalty), ridge))


@statement(
    "gradient-flow", "the matrix exponential solves gradient flow", "Appendix C.1", tolerance=1e-6
)
def gradient_flow_formula(cases: Cases) -> Trials:
    for flow in _some_flows(cases):
        problem, momentum = flow.problem, flow.path.momentum
        path, ols = gradient_flow(problem, momentum), ridge_estimate(problem, 0.0)
        for time in np.minimum(np.array([0.1, 10]) / problem.largest_eigenvalue, path.times[-1]):
            printed = ols - expm(-time / (1 - momentum) * problem.cov) @ ols
            yield Trial(flow.case(α=0, t=time), agreement(printed, path(time)))


@statement(
    "proposition-2",
    "λ_d(t) matches the flow and falls",
    "Section 3.5, Proposition 2",
    tolerance=1e-7,
    whitened=True,
    symbols="λ_d(t) is the penalty at which the elastic net has the flow's β_d(t).",
)
def proposition_2(cases: Cases) -> Trials:
    nodes, node_weights = np.polynomial.legendre.leggauss(64)
    for flow in _isotropic_flows(cases):
        path, ols, alpha = flow.path, flow.problem.xy, flow.path.alpha
        for start, end in flow.segments():
            half = (end - start) / 4
            time = start + 2 * half
            exposure = half * node_weights @ path.weights(start + half * (nodes + 1))
            penalties = isotropic_penalty(ols, path(start), exposure, alpha, momentum=path.momentum)
            live = ols != 0
            net = isotropic_elastic_net(ols[live], alpha, penalties[live]).diagonal()
            before = matching_penalty(ols, path(start), alpha)
            rise = np.max(penalties[live] / np.maximum(before[live], np.finfo(float).tiny)) - 1
            margin = min(agreement(net, path(time)[live], np.abs(ols).max()), -rise)
            yield Trial(flow.case(t=time), margin)


@statement(
    "momentum-clock", "for small steps, momentum only rescales time", "Section 3.6", tolerance=1e-2
)
def momentum_clock(cases: Cases) -> Trials:
    for flow, momentum in product(_descent_flows(cases), (0.5, 0.8)):
        yield Trial(flow.case(γ=momentum), *_descent_margins(flow, flow.path.alpha, momentum))


@statement(
    "momentum-update",
    "the update with momentum steps along g",
    "Section 3.6",
    kind="misprint",
    correction="It steps along the elastic direction; with g it is plain gradient descent.",
    tolerance=1e-2,
    data_cases="runs with γ = ½",
)
def momentum_update(cases: Cases) -> Trials:
    momentum = 0.5
    for flow in [example(np.eye(2), [2, 0.5], 0.5), *_descent_flows(cases)[::-2]]:
        printed, diagnosis = _descent_margins(flow, 0.0, momentum, gradient_flow(flow.problem))
        (corrected,) = _descent_margins(flow, flow.path.alpha, momentum)
        yield Trial(flow.case(γ=momentum), printed, corrected, diagnosis)


def _descent_margins(flow: Flow, alpha: float, momentum: float, *others: FlowPath) -> list[float]:
    """Small steps with momentum, against the early part of each flow on the rescaled clock."""
    problem, path = flow.problem, flow.path
    horizon = min(path.times[-1] / (1 - path.momentum) / 2, 10 / problem.largest_eigenvalue)
    times = np.linspace(0, horizon, 20)
    step = 5e-5 * horizon * (1 - momentum)
    descent = elastic_descent(problem, alpha, step, momentum, t_max=horizon * (1 - momentum))
    # By Σβ, since steps of this size cannot tell which of two near duplicates should move.
    found = descent(times * (1 - momentum)) @ problem.cov
    expected = (one(times * (1 - one.momentum)) @ problem.cov for one in (path, *others))
    return [agreement(found, values) for values in expected]


def _some_flows(cases: Cases) -> list[Flow]:
    return [*cases.singular_flows, *cases.elastic_flows[:30], cases.data]


def _descent_flows(cases: Cases) -> list[Flow]:
    """Not the data's flow near α = 1, where descent needs far smaller steps, and no ties."""
    flows = [*cases.singular_flows[:3], *cases.elastic_flows[1:15:3], *cases.coordinate_flows[1:3]]
    return [*flows, cases.data] if cases.alpha <= 0.9 else flows


def _isotropic_flows(cases: Cases) -> Iterator[Flow]:
    for index, point in enumerate(cases.points[:60]):
        problem = LeastSquares.from_moments(np.eye(len(point.gradient)), point.gradient)
        yield Flow(point.source, problem, elastic_flow(problem, point.alpha, 0.25 * (index % 3)))
    white = whiten(cases.problem)
    yield Flow("data", white, elastic_flow(white, cases.alpha))
