"""The first sign change of a polynomial, found for certain."""

import math

from egflow._compiled.jit import subroutine
from egflow._support.arrays import Floats


@subroutine
def value_and_slope(polynomial: Floats, x: float) -> tuple[float, float]:
    value, slope = 0.0, 0.0
    for k in range(len(polynomial) - 1, -1, -1):
        slope = slope * x + value
        value = value * x + polynomial[k]
    return value, slope


@subroutine
def first_dip(polynomial: Floats, slack: float, slack_rate: float, end: float) -> float:
    """The first x in [0, end] where the polynomial is clearly negative, or infinity.

    Clearly means by about `slack + slack_rate · x`. Each step goes only as far as a bound on the
    curvature guarantees that there is no such point, so even the briefest dip is found.
    """
    curvature = 0.0
    for k in range(len(polynomial) - 1, 1, -1):
        curvature = curvature * end + k * (k - 1) * abs(polynomial[k]) / slack
    x = 0.0
    while x <= end:
        value, slope = value_and_slope(polynomial, x)
        allowed = 1 + slack_rate * x / slack
        value, slope = value / slack + allowed, (slope + slack_rate) / slack
        if value <= allowed / 2:
            return x
        spread = math.sqrt(slope * slope + 2 * curvature * value)
        step = 2 * value / (spread - slope) if slope <= 0 else (spread + slope) / curvature
        if x + step == x:
            return x
        x += step
    return math.inf


@subroutine
def root_before(polynomial: Floats, negative_at: float) -> float:
    """Where a polynomial that is not negative at 0 turns negative, by bisection."""
    low, high = 0.0, negative_at
    for _ in range(54):
        middle = (low + high) / 2
        if value_and_slope(polynomial, middle)[0] >= 0:
            low = middle
        else:
            high = middle
    return low
