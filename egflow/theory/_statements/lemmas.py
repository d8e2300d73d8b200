"""The lemmas on derivatives, and the vector c that rests on them."""

from collections.abc import Iterator
from math import comb, factorial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, solve

from egflow._support.arrays import Floats, Indices
from egflow.theory._statements.cases import Cases, Flow, example
from egflow.theory._statements.coordinate import segments_of
from egflow.theory._statements.selection import Knot
from egflow.theory._statements.statement import Trial, Trials, agreement, statement

_ORDER = 5
_FACTORIALS = np.array([factorial(k) for k in range(_ORDER + 1)])


@statement("lemma-3", "the derivatives of |f/g|")
def lemma_3(cases: Cases) -> Trials:
    rng = cases.generator("quotients")
    for _ in range(100):
        f, g = rng.uniform(-1, 1, (2, _ORDER + 1)) * 10 ** rng.uniform(-6, 6, (2, 1))
        g[0] = np.abs(g).max() * np.sign(g[0])
        top, bottom = (_as_matrix(values[:, None, None]) for values in (f, g))
        q = _derivatives(solve(bottom, top))[:, 0, 0]
        printed = [
            (f[k] * g[0] - f[0] * g[k]) / g[0] ** 2
            - sum(comb(k, i) * q[k - i] * g[i] / g[0] for i in range(1, k))
            for k in range(1, _ORDER + 1)
        ]
        yield Trial({"source": "random", "f": f, "g": g}, agreement(printed, q[1:]))


@statement("lemma-4", "the first two derivatives of the gradient", tolerance=1e-4)
def lemma_4(cases: Cases) -> Trials:
    for at in _moments(cases.elastic_flows):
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


@statement("lemma-5", "the derivatives of exp X(t), for k ≥ 1")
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
    correction="c = −(1−γ)EΣu, where E is the derivative of exp Ω of order k + 1.",
    tolerance=1e-4,
)
def vector_c(cases: Cases) -> Trials:
    for at in _moments([example([[1, 0.25], [0.25, 1]], [2, 1], 0.5), *cases.elastic_flows]):
        path, cov, members = at.flow.path, at.flow.problem.cov, at.coupled
        if not len(members):
            continue
        generator = -(1 - path.alpha) / (1 - path.momentum) * cov * at.weights
        signs, slopes = np.sign(at.zeta), []
        swapped = cov @ generator @ generator @ np.linalg.lstsq(cov, at.zeta)[0]
        for product in (swapped, generator @ generator @ at.zeta):
            c = signs * product * (1 - path.momentum) / (1 - path.alpha)
            b = c[members] - path.alpha * c[at.knot.leader]
            slopes.append(np.linalg.solve(at.knot.matrix(members), b) / at.knot.full_speed[members])
        case = at.flow.case(t=at.time, **{"printed W′": slopes[0], "true W′": at.slope[members]})
        yield Trial(case, *(agreement(slope, at.slope[members], at.rate) for slope in slopes))


class _Moment(NamedTuple):
    """A point early in a segment, with W′ and β″ by central differences."""

    flow: Flow
    time: float
    knot: Knot
    coupled: Indices
    zeta: Floats
    weights: Floats
    slope: Floats
    acceleration: Floats
    rate: float  # of the fastest change


def _moments(flows: list[Flow]) -> Iterator[_Moment]:
    for flow, start, end in segments_of(flows):
        path = flow.path
        rate = (1 - path.alpha) / (1 - path.momentum) * flow.problem.largest_eigenvalue
        width = 1e-6 / rate
        time = start + 2 * width
        knot, coupled = Knot.of(flow, time, end), path.sets(time).coupled
        if end < time + 2 * width or not knot.is_regular(coupled):
            continue
        times, g = np.array([time - width, time + width]), path.gradient(time)
        slope, acceleration = (
            np.diff(values, axis=0)[0] / np.diff(times)
            for values in (path.weights(times), path.velocity(times))
        )
        zeta = path.alpha * np.sign(g) + (1 - path.alpha) * g
        rate += np.abs(slope).max()
        yield _Moment(
            flow, time, knot, coupled, zeta, path.weights(time), slope, acceleration, rate
        )


def _as_matrix(derivatives: Floats) -> Floats:
    """A truncated Taylor series as a block Toeplitz matrix, which multiplies as the series does."""
    shifts = [np.eye(_ORDER + 1, k=-k) / factorial(k) for k in range(_ORDER + 1)]
    return np.asarray(np.sum(list(map(np.kron, shifts, derivatives)), axis=0))


def _derivatives(matrix: Floats) -> Floats:
    size = len(matrix) // (_ORDER + 1)
    return np.asarray(matrix[:, :size].reshape(-1, size, size) * _FACTORIALS[:, None, None])
