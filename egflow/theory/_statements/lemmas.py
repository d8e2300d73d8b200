"""The lemmas on derivatives, and the vector c that rests on them."""

from collections.abc import Iterator
from functools import cache
from math import comb, factorial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve

from egflow._support.arrays import Floats, Indices
from egflow.theory._statements.cases import Cases, Flow, example
from egflow.theory._statements.coordinate import segments_of
from egflow.theory._statements.selection import KnotState
from egflow.theory._statements.statement import Trial, Trials, agreement, statement

_ORDER = 5  # the highest derivative tried
_FACTORIALS = np.array([factorial(k) for k in range(_ORDER + 1)])


@statement(
    "lemma-3",
    "the derivatives of |f/g|",
    "Appendix D, Lemma 3",
    symbols="f and g are any smooth functions of t.",
)
def lemma_3(cases: Cases) -> Trials:
    rng = cases.generator("quotients")
    for _ in range(100):
        f, g = rng.uniform(-1, 1, (2, _ORDER + 1)) * 10 ** rng.uniform(-6, 6, (2, 1))
        g[0] = np.abs(g).max() * np.sign(g[0])
        numerator, denominator = (_as_matrix(values[:, None, None]) for values in (f, g))
        q = _derivatives(solve(denominator, numerator))[:, 0, 0]
        printed = [
            (f[k] * g[0] - f[0] * g[k]) / g[0] ** 2
            - sum(comb(k, i) * q[k - i] * g[i] / g[0] for i in range(1, k))
            for k in range(1, _ORDER + 1)
        ]
        yield Trial({"source": "random", "f": f, "g": g}, agreement(printed, q[1:]))


@statement(
    "lemma-4", "the first two derivatives of the gradient", "Appendix D, Lemma 4", tolerance=1e-4
)
def lemma_4(cases: Cases) -> Trials:
    for at in _snapshots(cases.elastic_flows):
        path, cov = at.flow.path, at.flow.problem.cov
        rate = 1 / (1 - path.momentum)
        first = -rate * cov @ (at.weights * at.zeta)
        lower = -rate * (1 - path.alpha) * cov @ (at.weights * first)
        second = -rate * cov @ (at.slope * at.zeta) + lower
        scale = rate * np.max(np.abs(cov) @ np.abs(at.weights * at.zeta))
        margins = (
            agreement(first, cov @ path.velocity(at.time), scale),
            agreement(second, cov @ at.acceleration, scale * at.rate),
        )
        yield Trial(at.flow.case(t=at.time), min(margins))


@statement(
    "lemma-5",
    "the derivatives of exp X(t), for k ≥ 1",
    "Appendix D, Lemma 5",
    symbols="X is any smooth matrix function, and k the order of the derivative.",
)
def lemma_5(cases: Cases) -> Trials:
    for X in cases.generator("exponentials").uniform(-1, 1, (20, _ORDER + 1, 3, 3)):
        series = _as_matrix(X)
        power, printed = np.eye(len(series)), np.zeros_like(X)
        for n in range(1, 30):
            lower = _derivatives(power) / factorial(n)
            for k in range(1, _ORDER + 1):
                printed[k] += sum(comb(k, i) * X[i] @ lower[k - i] for i in range(k + 1))
            power = power @ series
        margin = agreement(printed[1:], _derivatives(expm(series))[1:])
        yield Trial({"source": "random", "X": X[0]}, margin)


@statement(
    "vector-c",
    "c = −(1−γ)ΣEu gives the derivatives of W",
    "Appendix C.4.2",
    kind="misprint",
    correction="c = −(1−γ)EΣu.",
    tolerance=1e-4,
    symbols="Here c is the paper's vector in the system for the k-th derivative of W, though the "
    "counterexample's c is Xᵀy/n. E is the derivative of exp Ω of order k + 1, Ω the Magnus series "
    "of the segment, and u = Σ⁻¹η/(1−α).",
    data_cases="knots with a coupled variable",
)
def vector_c(cases: Cases) -> Trials:
    invertible = cache(lambda problem: np.linalg.cond(problem.cov) < 1e8)  # u has Σ⁻¹
    for at in _snapshots([example([[1, 0.25], [0.25, 1]], [2, 1], 0.5), *cases.elastic_flows]):
        path, cov, coupled = at.flow.path, at.flow.problem.cov, at.coupled
        if not len(coupled):
            continue
        alpha, gamma, eta = path.alpha, path.momentum, -at.zeta
        generator = -(1 - alpha) / (1 - gamma) * cov * at.weights
        E = generator @ generator  # the second derivative of exp Ω, with W′ set to 0
        true = at.slope[coupled]
        corrected = _slope(at, -(1 - gamma) * E @ eta / (1 - alpha))  # Σu = η/(1−α)
        case, printed, diagnosis = at.flow.case(t=at.time), None, None
        if invertible(at.flow.problem):
            rest = np.linalg.solve(cov, at.flow.problem.xy) - path(at.time)
            u = alpha / (1 - alpha) * np.linalg.solve(cov, np.sign(eta)) + rest
            slope = _slope(at, -(1 - gamma) * cov @ E @ u)
            excess = _slope(at, (1 - gamma) * (E @ cov - cov @ E) @ u)
            case |= {"printed W′": slope, "true W′": true}
            printed = agreement(slope, true, at.rate)
            diagnosis = agreement(slope, true + excess, at.rate + np.abs(excess).max())
        yield Trial(case, printed, agreement(corrected, true, at.rate), diagnosis)


def _slope(at: "_Snapshot", c: Floats) -> Floats:
    """W′ on the coupled set, from the paper's A and b(1)."""
    g, cov = at.flow.path.gradient(at.time), at.flow.problem.cov
    C, m = at.coupled, at.knot.max_index
    A = np.outer(g[C], cov[m, C]) - g[m] * cov[np.ix_(C, C)]
    return np.asarray(np.linalg.solve(A, c[m] * g[C] - g[m] * c[C]) / at.zeta[C])


class _Snapshot(NamedTuple):
    """A point early in a segment, with W′ and β″ by central differences."""

    flow: Flow
    time: float
    knot: KnotState
    coupled: Indices
    zeta: Floats
    weights: Floats
    slope: Floats
    acceleration: Floats
    rate: float  # of the fastest change


def _snapshots(flows: list[Flow]) -> Iterator[_Snapshot]:
    for flow, start, end in segments_of(flows):
        path = flow.path
        rate = (1 - path.alpha) / (1 - path.momentum) * flow.problem.largest_eigenvalue
        width = 1e-6 / rate
        time = start + 2 * width
        knot, coupled = KnotState.of(flow, time, end), path.sets(time).coupled
        if end < time + 2 * width or not knot.is_regular(coupled):
            continue
        times, g = np.array([time - width, time + width]), path.gradient(time)
        slope, acceleration = (
            np.diff(values, axis=0)[0] / np.diff(times)
            for values in (path.weights(times), path.velocity(times))
        )
        zeta = path.alpha * np.sign(g) + (1 - path.alpha) * g
        rate += np.abs(slope).max()
        yield _Snapshot(
            flow, time, knot, coupled, zeta, path.weights(time), slope, acceleration, rate
        )


def _as_matrix(derivatives: Floats) -> Floats:
    """A truncated Taylor series as a block Toeplitz matrix, which multiplies as the series does."""
    shifts = [np.eye(_ORDER + 1, k=-k) / factorial(k) for k in range(_ORDER + 1)]
    return np.asarray(np.sum(list(map(np.kron, shifts, derivatives)), axis=0))


def _derivatives(matrix: Floats) -> Floats:
    size = len(matrix) // (_ORDER + 1)
    return np.asarray(matrix[:, :size].reshape(-1, size, size) * _FACTORIALS[:, None, None])
