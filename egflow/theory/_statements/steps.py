"""One step of descent: Definition 1, Proposition 1 and appendix A."""

from collections.abc import Iterator
from typing import Any

import mpmath
import numpy as np
from numpy.typing import ArrayLike

from egflow._support.arrays import Floats
from egflow.descent import elastic_descent
from egflow.problem import LeastSquares
from egflow.theory._propositions import (
    elastic_size,
    sharp_step_bound,
    stagewise_bounds,
    stagewise_scaling,
    steepest_bounds,
    steepest_scaling,
    step_bound,
)
from egflow.theory._statements.cases import Cases, GradientCase
from egflow.theory._statements.statement import Trial, Trials, agreement, ordering, statement

_G_MIN = "g_min ranges over the variables that move, |g_d| ≥ α·g_max, not over |g_d| ≥ α."
_BOUND_SYMBOLS = "M is the largest eigenvalue of the Hessian, and g_min the least non-zero |g_d|."

# The printed scalings cancel near α = 0 and α = 1, so they are judged with digits to spare.
_MP = mpmath.mp.clone()
_MP.dps = 100


@statement(
    "definition-1",
    "at α = 1 the step is that of coordinate descent",
    "Section 2, Definition 1",
    kind="omission",
    correction="If one gradient is largest. It moves every variable that ties for that place.",
)
def definition_1(cases: Cases) -> Trials:
    for point in _with_example([1, -1], 1.0, cases.points[:100]):
        sizes = np.abs(point.gradient)
        problem = LeastSquares.from_moments(np.eye(len(sizes)), -point.gradient)
        step = 1e-3 * sizes.max()
        moved = np.count_nonzero(elastic_descent(problem, 1.0, step, t_max=step)(step))
        tied = np.sum(sizes == sizes.max())
        yield Trial(point.case(α=1, moved=moved), agreement(moved, 1), agreement(moved, tied))


@statement(
    "proposition-1-order",
    "the first step bound is below the second",
    "Section 3.1, Proposition 1",
    kind="misprint",
    correction=_G_MIN,
    symbols=_BOUND_SYMBOLS,
    data_cases="points on the flow",
)
def proposition_1_order(cases: Cases) -> Trials:
    for point in _with_example([4, 0.5], 0.5, cases.points):
        arguments = point.gradient, point.alpha, point.curvature
        first, printed = step_bound(*arguments), _printed_second_bound(point)
        yield Trial(
            point.case(M=point.curvature, first=first, second=printed),
            None if printed is None else ordering(first, printed),
            min(
                agreement(first, _printed_first_bound(point)),
                ordering(first, sharp_step_bound(*arguments)),
            ),
            _right_at_unit_scale(point),
        )


@statement(
    "proposition-1-descent",
    "a step below the second lowers the loss",
    "Section 3.1, Proposition 1",
    kind="misprint",
    same_slip_as="proposition-1-order",
    correction=_G_MIN,
    symbols=_BOUND_SYMBOLS,
    data_cases="points on the flow",
)
def proposition_1_descent(cases: Cases) -> Trials:
    for point in _with_example([0.5, 0.25], 0.5, cases.points):
        g, alpha = point.gradient, point.alpha
        direction = (np.abs(g) >= alpha * np.abs(g).max()) * (alpha * np.sign(g) + (1 - alpha) * g)
        longest = 2 * (g @ direction) / (direction @ point.cov @ direction)
        printed = _printed_second_bound(point)
        yield Trial(
            point.case(M=point.curvature, **{"bound": printed, "loss rises beyond": longest}),
            None if printed is None else ordering(printed, longest),
            min(
                ordering(sharp_step_bound(g, alpha, point.curvature), longest),
                _level_after(point, longest * direction),
            ),
            _right_at_unit_scale(point),
        )


@statement("proposition-3", "the scaled steepest step has h_α = 1", "Appendix A.1, Proposition 3")
def proposition_3(cases: Cases) -> Trials:
    for point in cases.points:
        sizes, alpha = point.selected(), point.alpha
        scalings = [steepest_scaling(alpha, _ratio(sizes))]
        if alpha < 1:
            a, q = _MP.mpf(alpha), _MP.mpf(_ratio(sizes))
            numerator = _MP.sqrt(q * (a**2 * q + 4 * (1 - a))) - a * q
            scalings.append(float(numerator / (2 * (1 - a) * (_MP.sqrt(q) * (1 - a) + a))))
        found = elastic_size(np.outer(scalings, _step(sizes, alpha, 1.0)), alpha)
        yield Trial(point.case(), agreement(found, 1.0))


@statement(
    "proposition-4", "bounds on h_α of the unscaled steepest step", "Appendix A.1, Proposition 4"
)
def proposition_4(cases: Cases) -> Trials:
    for point in cases.points:
        sizes, alpha = point.selected(), point.alpha
        size, p1 = elastic_size(_step(sizes, alpha, 1.0), alpha), len(sizes)
        lower = 1 - alpha * (1 - alpha) * (2 - alpha) * (1 - 1 / p1)
        upper = 1 + alpha * (1 - alpha) * (np.sqrt(p1) - 1)
        most = 1 + (np.sqrt(p1) - 1) / 4  # the upper bound at α = ½
        ours = [*steepest_bounds(alpha, p1), steepest_bounds(0.5, p1)[1]]
        chain = ordering(0.61, lower, size, upper, most)
        yield Trial(point.case(), min(chain, agreement(ours, [lower, upper, most])))


@statement("proposition-5", "the scaled stagewise step has h_α = Δt", "Appendix A.2, Proposition 5")
def proposition_5(cases: Cases) -> Trials:
    for point, step in _with_steps(cases):
        sizes, alpha = point.selected(), point.alpha
        scalings = [stagewise_scaling(alpha, _ratio(sizes), step)]
        if alpha * (1 - alpha):
            a, q, dt, sqrt = _MP.mpf(alpha), _MP.mpf(_ratio(sizes)), _MP.mpf(step), _MP.sqrt
            inner = 2 * a * sqrt(q * (a**2 * q + 4 * dt * (1 - a))) + q * ((1 - a) ** 3 - 2 * a**2)
            root = (sqrt(inner) - (1 - a) * sqrt(q * (1 - a))) / (a * sqrt(4 * dt * (1 - a)))
            scalings.append(float(root**2))
        found = elastic_size([_step(sizes, alpha, c * step) for c in scalings], alpha)
        yield Trial(point.case(Δt=step), agreement(found, step))


@statement(
    "proposition-6",
    "bounds on h_α of the unscaled stagewise step",
    "Appendix A.2, Proposition 6",
    kind="omission",
    correction="The bounds hold for Δt ≤ 1.",
    symbols="h is h_α of the step, and lower and upper are its printed bounds.",
    data_cases="points on the flow, with random Δt from 1e-6 to 100",
)
def proposition_6(cases: Cases) -> Trials:
    for point, step in [(_example([1], 0.5), 4.0), *_with_steps(cases)]:
        sizes, alpha = point.selected(), point.alpha
        size, mix = elastic_size(_step(sizes, alpha, step), alpha), alpha * (1 - alpha)
        spread = np.sqrt(len(sizes) / step) - 1
        least, most = 0.61 * step, step * (1 + spread / 4)
        lower = step * (1 - mix * (2 - alpha) * (1 - step / len(sizes)))
        upper = step * (1 + mix * spread)
        corrected = diagnosis = None
        if step <= 1:
            low, high = stagewise_bounds(alpha, len(sizes), step)
            corrected = ordering(least, low, size, high, most)
            highest = stagewise_bounds(0.5, len(sizes), step)[1]
            diagnosis = agreement([lower, upper, most], [low, high, highest])
        case = point.case(Δt=step, lower=lower, h=size, upper=upper)
        yield Trial(case, ordering(least, lower, size, upper, most), corrected, diagnosis)


@statement(
    "lemma-2",
    "‖v‖₂²/‖v‖₁ does not rise with p₁",
    "Appendix A.1, Lemma 2",
    symbols="v holds the p₁ entries of g that are largest in size.",
)
def lemma_2(cases: Cases) -> Trials:
    for point in cases.points:
        sizes = np.sort(np.abs(point.gradient))[::-1]
        if len(sizes) > 1:
            ratios = np.cumsum(sizes**2) / np.cumsum(sizes)
            last = agreement(ratios[-1], sizes @ _step(sizes, 1.0, 1.0))  # it is gᵀΔβ at α = 1
            yield Trial(point.case(), min(ordering(*ratios[::-1]), last))


@statement(
    "best-selection",
    "c_α can be dropped when choosing what to move",
    "Appendix A.1, after Proposition 4",
    kind="error",
    correction="c_α depends on the selection, so keep it. The best step of all is g "
    "soft-thresholded at αν, where ν² = S₂/(4(1−α) + kα²) for the k entries that remain.",
    aside=True,
    symbols="c_α is the scaling of Proposition 3, S₂ the sum of squares of the k entries of g "
    "above αν in size, and ν a Lagrange multiplier.",
    data_cases="points on the flow",
)
def best_selection(cases: Cases) -> Trials:
    for point in _with_example([1, 0.55], 0.5, cases.points[::3]):
        sizes, alpha = np.sort(np.abs(point.gradient[point.gradient != 0]))[::-1], point.alpha
        if alpha > 1 - 1e-3:
            continue
        selections = [sizes[:count] for count in range(1, len(sizes) + 1)]
        squares = np.cumsum(sizes**2)
        plain = alpha * squares / np.cumsum(sizes) + (1 - alpha) * np.sqrt(squares)
        scaled = plain * [steepest_scaling(alpha, _ratio(part)) for part in selections]
        best = best_step(sizes, alpha)
        yield Trial(
            point.case(**{"scores without c_α": plain, "with": scaled}),
            ordering(scaled.max(), scaled[np.argmax(plain)]),
            min(ordering(scaled.max(), sizes @ best), agreement(elastic_size(best, alpha), 1.0)),
            agreement(plain, [part @ _step(part, alpha, 1.0) for part in selections]),
        )


def best_step(sizes: ArrayLike, alpha: float) -> Floats:
    """The v that maximises gᵀv under h_α(v) = 1, for falling positive g and α < 1."""
    g = np.asarray(sizes, dtype=float)
    multipliers = np.sqrt(np.cumsum(g**2) / (4 * (1 - alpha) + np.arange(1, len(g) + 1) * alpha**2))
    multiplier = multipliers[g > alpha * multipliers][-1]
    return np.asarray(np.maximum(g - alpha * multiplier, 0) / (2 * (1 - alpha) * multiplier))


def _step(sizes: Floats, alpha: float, step: float) -> Floats:
    """The general stagewise step; with `step` 1, the steepest."""
    euclidean = np.sqrt(step / (sizes @ sizes))
    return np.asarray(sizes * (alpha * step / sizes.sum() + (1 - alpha) * euclidean))


def _ratio(sizes: Floats) -> float:
    return float(sizes.sum() ** 2 / (sizes @ sizes))


def _printed_first_bound(point: GradientCase) -> float:
    alpha, grad_max = point.alpha, float(np.abs(point.gradient).max())
    ratio = (alpha + (1 - alpha) * grad_max) / ((alpha > 0) + (1 - alpha) * grad_max) ** 2
    return 2 / point.curvature * grad_max * ratio


def _printed_second_bound(point: GradientCase) -> float | None:
    sizes = np.abs(point.gradient)
    counted = sizes[(sizes >= point.alpha) & (sizes > 0)]
    if not counted.size:
        return None
    alpha, grad_max, least = point.alpha, float(sizes.max()), float(counted.min())
    ratio = (alpha + (1 - alpha) * grad_max) / (alpha + (1 - alpha) * least) ** 2
    return 2 / point.curvature * least**2 / grad_max * ratio


def _right_at_unit_scale(point: GradientCase) -> float:
    """Where g_max = 1 the missing factor does no harm, so the printed bound is the right one."""
    unit = point._replace(gradient=point.gradient / np.abs(point.gradient).max())
    right = sharp_step_bound(unit.gradient, unit.alpha, unit.curvature)
    return agreement(_printed_second_bound(unit) or np.nan, right)


def _level_after(point: GradientCase, step: Floats) -> float:
    """Whether the quadratic loss is back at its level after the step."""
    fall, rise = point.gradient @ step, step @ point.cov @ step / 2
    return agreement(rise, fall, np.abs(step) @ np.abs(point.cov) @ np.abs(step))


def _example(gradient: Any, alpha: float) -> GradientCase:
    return GradientCase(
        "example", np.array(gradient, dtype=float), alpha, np.eye(len(gradient)), 1.0
    )


def _with_example(gradient: Any, alpha: float, points: list[GradientCase]) -> list[GradientCase]:
    return [_example(gradient, alpha), *points]


def _with_steps(cases: Cases) -> Iterator[tuple[GradientCase, float]]:
    return zip(cases.points, cases.steps(len(cases.points)), strict=True)
