"""Appendix C: the Magnus expansion."""

from collections.abc import Iterator
from itertools import combinations, pairwise
from math import ceil, factorial

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import expm
from scipy.special import bernoulli

from egflow._support.arrays import Floats
from egflow.flow import magnus_change
from egflow.theory._statements.cases import Cases, Flow, example
from egflow.theory._statements.coordinate import segments_of
from egflow.theory._statements.statement import Trial, Trials, agreement, statement

# A function on [0, 1] is its values at these nodes, along the first axis.
# Spectral integration on [0, 1]: exact for polynomials of degree below 48.
_POINTS = chebyshev.chebpts2(48)
_NODES = (_POINTS + 1) / 2
_FROM_VALUES = np.linalg.inv(chebyshev.chebvander(_POINTS, len(_POINTS) - 1))
_INTEGRATE = chebyshev.chebval(_POINTS, chebyshev.chebint(_FROM_VALUES, lbnd=-1, scl=0.5)).T


@statement(
    "magnus-generator",
    "the expansion is that of A = −(1−α)WΣ",
    "Appendix C.5",
    kind="misprint",
    correction="A = −(1−α)/(1−γ)·ΣW, as the paper has it elsewhere.",
    tolerance=1e-7,
    symbols="A is the matrix in η′ = Aη.",
    data_cases="knots",
)
def magnus_generator(cases: Cases) -> Trials:
    first = example([[1, 0.5], [0.5, 1]], [1, 0.2], 0.5)
    for flow, start, _ in segments_of([first, *cases.elastic_flows]):
        path, cov, rate = flow.path, flow.problem.cov, 1 - flow.path.alpha
        eta, weights = _eta(flow, start), path.weights(start)
        change, clock = -rate * cov @ path.velocity(start), 1 - path.momentum
        printed, corrected = -rate * weights[:, None] * cov, -rate / clock * cov * weights
        scale = rate * np.max(np.abs(cov) @ np.abs(weights * eta))
        yield Trial(
            flow.case(t=start, **{"printed η′": printed @ eta, "true η′": change}),
            *(agreement(A @ eta, change, scale) for A in (printed, corrected, printed.T / clock)),
        )


@statement(
    "magnus-convergence",
    "one Magnus series carries η through a segment",
    "Appendix C.3, Definition 4",
    kind="omission",
    correction="On pieces along which ∫‖A‖ < π. On longer ones it can diverge.",
    tolerance=1e-5,
    symbols="Ω = Ω₁ + Ω₂ + … is the Magnus series that solves η′ = Aη.",
    data_cases="segments",
)
def magnus_convergence(cases: Cases) -> Trials:
    long = example([[1, 0.4], [0.4, 1]], [1e4, 5e3], 0.5)
    for flow in [long, *cases.elastic_flows[1:45:5], *cases.elastic_flows[45:]]:
        start, end = flow.segments()[:3][-1]
        if np.count_nonzero(flow.path.weights(start)) > 20:
            continue  # two dozen orders of commutators would take too long
        rate = (1 - flow.path.alpha) / (1 - flow.path.momentum) * flow.problem.largest_eigenvalue
        end = min(end, start + 15 / rate)
        cuts = np.linspace(start, end, ceil(rate * (end - start)) + 1)
        whole, sizes = _carry(flow, start, end, order=24)
        pieces = min(_carry(flow, *ends, order=10)[0] for ends in pairwise(cuts))
        yield Trial(flow.case(t=end, **{"size of Ω₆, Ω₁₂, Ω₁₈, Ω₂₄": sizes[5::6]}), whole, pieces)


@statement(
    "magnus-third-order",
    "the ¼ term, with its unprinted 1/12 companion",
    "Appendix C.5",
    symbols="A is the matrix in η′ = Aη.",
)
def magnus_third_order(cases: Cases) -> Trials:
    for cov, weights in _polynomials(cases):
        coefficients = cov * weights[:, None]
        A = np.tensordot(_NODES[:, None] ** np.arange(len(coefficients)), coefficients, 1)
        one = _integral(A)
        two = _integral(A @ one)
        exact = (_integral(A @ two) - (one @ two + two @ one) / 2 + one @ one @ one / 3)[-1]
        printed = _integral(_bracket(A, _integral(_bracket(A, one))))[-1] / 4
        companion = _integral(_bracket(_bracket(A, one), one))[-1] / 12
        yield Trial({"source": "random", "A(0)": A[0]}, agreement(printed + companion, exact))


@statement(
    "omega-series",
    "the final series for Ω₁ and Ω₂, and the solver's",
    "Appendices C.5.1 and C.5.2",
    symbols="Ω = Ω₁ + Ω₂ + … is the Magnus series that solves η′ = Aη, over a time h.",
)
def omega_series(cases: Cases) -> Trials:
    """The printed series against the integrals that define them, and the solver against both."""
    rng = cases.generator("omega")
    for cov, weights in _polynomials(cases):
        alpha, h, r = rng.uniform(0.1, 0.9), rng.uniform(0.5, 1), rng.normal(size=len(cov))
        orders, terms = np.arange(len(weights)), cov * weights[:, None]
        taylor = weights / [[factorial(k)] for k in orders]
        first = -(1 - alpha) * sum(
            h ** (k + 1) / factorial(k + 1) * term for k, term in enumerate(terms)
        )
        second = (
            (1 - alpha) ** 2
            / 2
            * sum(
                (a - b)
                * h ** (a + b)
                / (factorial(a) * factorial(b) * (a + b))
                * _bracket(terms[a - 1], terms[b - 1])
                for b, a in combinations(orders + 1, 2)
            )
        )
        A = -(1 - alpha) * h * cov * ((h * _NODES[:, None]) ** orders @ taylor)[:, None]
        integrals = [_integral(A)[-1], _integral(_bracket(A, _integral(A)))[-1] / 2]
        margins = [agreement(np.array([first, second]), integrals)]
        eta = alpha * np.sign(r) + (1 - alpha) * r
        for order, omega in enumerate([first, first + second], start=1):
            (change,) = magnus_change(cov, r, taylor, alpha, order, np.array([h]))
            margins.append(agreement(eta - (1 - alpha) * cov @ change, expm(omega) @ eta))
        yield Trial({"source": "random", "Σ": cov, "r": r, "α": alpha, "h": h}, min(margins))


@statement(
    "omega-2-integral",
    "the double integral on the way to Ω₂",
    "Appendix C.5.2",
    kind="misprint",
    correction="The integrand is x^l₁ y^l₂ − x^l₂ y^l₁, and the result has (l₁+1)(l₂+1) "
    "without factorials.",
    symbols="Ω = Ω₁ + Ω₂ + … is the Magnus series that solves η′ = Aη; x and y are the two times "
    "of integration, and l₁ and l₂ orders in the Taylor series of W.",
)
def omega_2_integral(cases: Cases) -> Trials:
    for low, high in combinations(range(9), 2):
        x, y = _NODES**high, _NODES**low
        exact = _integral(x * _integral(y) - y * _integral(x))[-1]
        corrected = (high - low) / ((high + 1) * (low + 1) * (high + low + 2))
        printed = (high - low) / (factorial(high + 1) * factorial(low + 1) * (high + low + 2))
        case = {"source": "example", "l₁": high, "l₂": low, "printed": printed, "true": exact}
        restored = printed * factorial(high) * factorial(low)
        yield Trial(case, *(agreement(value, exact) for value in (printed, corrected, restored)))


def _carry(flow: Flow, start: float, end: float, order: int) -> tuple[float, Floats]:
    """The margin of exp(Ω₁ + … + Ω_order) η(start) against η(end), and the terms' sizes."""
    path = flow.path
    times = np.minimum(start + (end - start) * _NODES, np.nextafter(end, 0))
    weights = path.weights(times)
    moving = np.flatnonzero(weights.any(axis=0))
    rate = (1 - path.alpha) / (1 - path.momentum) * (end - start)
    A = -rate * flow.problem.cov[np.ix_(moving, moving)] * weights[:, None, moving]
    terms = _magnus_terms(A, order)
    before = _eta(flow, start)[moving]
    after = before - (1 - path.alpha) * (flow.problem.cov @ (path(end) - path(start)))[moving]
    margin = agreement(expm(terms.sum(axis=0)) @ before, after, np.abs(before).max())
    return margin, np.abs(terms).max(axis=(1, 2))


def _magnus_terms(A: Floats, order: int) -> Floats:
    """Ω₁ … Ω_order at 1, from Ω′ = Σ B_j/j! ad_Ω^j A; `nested[n][j]` is the part of order n + 1."""
    numbers = bernoulli(order)
    terms, nested = [_integral(A)], [{0: A}]
    for n in range(1, order):
        nested.append({})
        for j in range(1, n + 1):
            pairs = zip(terms, nested[-2::-1], strict=True)
            parts = [_bracket(term, inner[j - 1]) for term, inner in pairs if j - 1 in inner]
            nested[n][j] = np.sum(parts, axis=0)
        slopes = [numbers[j] / factorial(j) * part for j, part in nested[n].items()]
        terms.append(_integral(np.sum(slopes, axis=0)))
    return np.array(terms)[:, -1]


def _polynomials(cases: Cases) -> Iterator[tuple[Floats, Floats]]:
    """Σ, and four rows that make random weights a cubic."""
    rng = cases.generator("polynomials")
    for problem in cases.problems("generators", 50):
        yield problem.cov, rng.uniform(-1, 1, (4, problem.n_features))


def _eta(flow: Flow, time: float) -> Floats:
    r = -flow.path.gradient(time)
    return np.asarray(flow.path.alpha * np.sign(r) + (1 - flow.path.alpha) * r)


def _integral(values: Floats) -> Floats:
    return np.tensordot(_INTEGRATE, values, 1)


def _bracket(first: Floats, second: Floats) -> Floats:
    return first @ second - second @ first
