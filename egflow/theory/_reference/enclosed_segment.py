"""The solution of w′ = −Mw, u′ = w in intervals, and the first zero of margins f(0) + Su.

Every bound is a Taylor polynomial with Lagrange's remainder, in mpmath's outward rounding. For
the interval Newton method see Moore, Kearfott and Cloud, Introduction to Interval Analysis (2009).
"""

from math import factorial
from numbers import Rational
from typing import Any

import numpy as np

from egflow._support.arithmetic import Number, Numbers

# ‖M‖ times the unit step. Below ½, as `_series` needs, and far from any simple fraction, so that
# no rational event time falls on the grid of steps.
_STEP_SIZE = 0.4342944819032518
_TAYLOR_ORDER = 6  # beyond the first term that is not zero. It affects only the speed
_MAX_STEPS = 2000  # of one search, which would go on for ever towards a double root


class UndecidedError(Exception):
    """A step of the proof fails at this precision."""


def enclose(iv: Any, values: Numbers) -> Numbers:
    """Intervals that hold the fractions."""

    def one(value: Rational) -> Number:
        return iv.mpf(int(value.numerator)) / int(value.denominator)

    return np.frompyfunc(one, 1, 1)(values)


def _norm(values: Numbers) -> Number:
    """An upper bound on the maximum norm of a vector, or on the norm it induces for a matrix."""
    return max(row.b for row in abs(values).reshape(len(values), -1).sum(axis=1))


def _polynomial(coefficients: Any, x: Number) -> Numbers:
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


class EnclosedSegment:
    """Calling it gives u(h), for an interval of times h ≥ 0 counted from the segment's start."""

    def __init__(self, iv: Any, damping: Numbers, velocity: Numbers, time_scale: Number) -> None:
        """`time_scale` sets the unit step where M = 0."""
        self.iv, self.velocity, self.generator = iv, velocity, enclose(iv, -damping)
        self.norm = _norm(self.generator)
        self.step = (_STEP_SIZE * (1 / self.norm if self.norm > 0 else time_scale)).a
        self._identity = enclose(iv, np.eye(len(velocity), dtype=int))
        self._propagators: dict[int, tuple[Numbers, Numbers, Number]] = {}

    def __call__(self, elapsed: Number) -> Numbers:
        """Whole steps by their binary digits, and the rest by the series."""
        steps, w, u = int((elapsed / self.step).a), self.velocity, 0 * self.velocity
        for level in range(steps.bit_length()):
            if steps >> level & 1:
                decay, integral, _ = self._propagator(level)
                w, u = decay @ w, u + integral @ w
        rest = elapsed - self.step * steps
        return u + _polynomial(self._series(w, abs(rest).b), rest) * rest

    def first_zero(self, start: Numbers, slopes: Numbers, orders: list[int]) -> tuple[int, Number]:
        """The margin that vanishes first after h = 0, and when. All others stay positive till then.

        `orders` says how many derivatives of each margin, from the 0th on, are exactly 0 at h = 0.
        """
        elapsed, w, values, level = self.iv.mpf(0), self.velocity, start, 0
        for _ in range(_MAX_STEPS):
            step = self.iv.ldexp(self.step, level)
            decay, integral, growth = self._propagator(level)
            after = values + slopes @ (integral @ w)
            series = self._taylor(values, slopes, w, growth, max(orders) + _TAYLOR_ORDER)
            falling = self._crossings(series, orders, after, step)
            if falling == {}:
                elapsed, w, values, orders = elapsed + step, decay @ w, after, [0] * len(orders)
                level += 1
            elif falling and level <= 0:
                terms = self._series(w, step)
                zeros = {
                    row: self._newton(values[row], [slopes[row] @ x for x in terms], slope, step)
                    for row, slope in falling.items()
                }
                first = min(zeros, key=lambda row: zeros[row].a)
                if any(row != first and zero.a <= zeros[first].b for row, zero in zeros.items()):
                    raise UndecidedError("two events cannot be told apart, and may tie exactly")
                return first, elapsed + zeros[first]
            elif (level := level - 1) < -self.iv.prec // 4:
                break
        raise UndecidedError(
            f"a criterion may touch zero without crossing it, {float(elapsed.a):.6g} later"
        )

    def _taylor(
        self, values: Numbers, slopes: Numbers, w: Numbers, growth: Number, order: int
    ) -> Numbers:
        """A row of f⁽ᵏ⁾/k! for each margin. The last entry holds that anywhere within the step."""
        columns = [values]
        for k in range(1, order):
            columns.append(slopes @ w / factorial(k))
            w = self.generator @ w
        bound = self.iv.mpf([-1, 1]) * growth * _norm(w) / factorial(order)
        return np.column_stack([*columns, abs(slopes).sum(axis=1) * bound])

    def _crossings(
        self, series: Numbers, orders: list[int], after: Numbers, step: Number
    ) -> dict[int, Number] | None:
        """The slopes of the margins with one zero in the step. None unless the rest have none."""
        span, falling = self.iv.mpf([0, step]), {}
        for row, (terms, order) in enumerate(zip(series, orders, strict=True)):
            if _polynomial(terms[order:], span).a > 0:  # f(h) / h^order
                continue
            slope = _polynomial([term * k for k, term in enumerate(terms)][1:], span)
            if order or not terms[0].a > 0 or 0 in slope or 0 in after[row]:
                return None
            if after[row].b < 0:
                falling[row] = slope
        return falling

    def _newton(self, value: Number, terms: list[Number], slope: Number, step: Number) -> Number:
        """The zero of value + h · polynomial(h) in the step, where its slope lies in `slope`."""
        zero = self.iv.mpf([0, step])
        derivative = [term * k for k, term in enumerate(terms, start=1)]
        while True:
            slope = self._meet(slope, _polynomial(derivative, zero))
            middle = zero.mid
            found = self._meet(zero, middle - (value + _polynomial(terms, middle) * middle) / slope)
            if not found.delta.b < (zero.delta * 0.75).a:
                return found
            zero = found

    def _meet(self, first: Number, second: Number) -> Number:
        return self.iv.mpf([max(first.a, second.a), min(first.b, second.b)])

    def _series(self, operand: Numbers, reach: Number) -> list[Numbers]:
        """The coefficients (−M)ᵏ operand / (k + 1)! of u(h)/h, for |h| ≤ reach.

        The last holds the remainder, of u and of u′ alike, since ‖exp(−Mh)‖ ≤ exp(‖M‖ reach).
        """
        terms, size = [operand], self.norm * reach
        if size > 1:
            raise UndecidedError("the time is not known to within a step")
        bound = size
        while bound.b > self.iv.ldexp(1, -self.iv.prec):
            terms.append(self.generator @ terms[-1] / (len(terms) + 1))
            bound = bound * size / len(terms)
        tail = self.iv.mpf([-3, 3]) * self.norm * _norm(terms[-1]) / (len(terms) + 1)  # 3 > e
        return [*terms, 0 * operand + tail]

    def _propagator(self, level: int) -> tuple[Numbers, Numbers, Number]:
        """For h = 2^level steps: exp(−Mh), its integral, and a bound on its norm all the way."""
        if level not in self._propagators:
            if level > 0:
                decay, integral, growth = self._propagator(level - 1)
                growth = (growth * max(_norm(decay), self.iv.mpf(1))).b
                self._propagators[level] = decay @ decay, integral + decay @ integral, growth
            else:
                if not self._propagators:
                    self._unit_series = self._series(self._identity, self.step)
                step = self.iv.ldexp(self.step, level)
                integral = _polynomial(self._unit_series, step) * step
                decay = self._identity + self.generator @ integral
                self._propagators[level] = decay, integral, self.iv.mpf(2)  # 2 > exp(½)
        return self._propagators[level]
