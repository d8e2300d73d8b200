"""When the margins of a segment first fall through zero.

The margins are f(h) = f(0) + L u(h), where u′ = v − M u and u(0) = 0.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

from egflow._support.arithmetic import FLOATS, Arithmetic, Number, Numbers
from egflow._support.arrays import Floats

# The search takes 32 steps per time constant of the fastest mode, and doubles their length after
# every 32, as fast modes die out. 60 doublings reach past the slowest rate that 53 bits resolve.
_STEPS, _DOUBLINGS = 32, 60
# In floats, a margin has crossed once it is below zero by this fraction of its size. That is
# well above the rounding error of exp(Gh), so a margin that only touches zero is no event.
_CROSSING_RTOL = 1e-10


class Margins(NamedTuple):
    """The first is |g_m|. Where it reaches zero the flow ends, and nothing later counts."""

    start: Numbers  # f(0)
    size: Numbers  # of the terms whose difference each margin is
    slopes: Numbers  # L
    velocity: Numbers  # v
    damping: Numbers  # M


def first_crossings(kind: Arithmetic, margins: Margins) -> dict[int, Number]:
    """The time h > 0 for each margin that has one. With symbols, for each that may have one."""
    if len(margins.velocity) == 1:
        return _in_closed_form(kind, margins)
    try:
        rounded = Margins(*(np.array(part, dtype=float) for part in margins))
    except TypeError:
        raise ValueError(
            "with several free variables the event times have no closed form (Remark 3 after "
            "Definition 4): put numbers for the symbols"
        ) from None
    times = _by_search(rounded)
    if context := getattr(kind, "context", None):
        return {row: _refined(context, margins, row, time) for row, time in times.items()}
    return times


def _in_closed_form(kind: Arithmetic, margins: Margins) -> dict[int, Number]:
    """f(h) = f(0) + f′(0) x, where x = (1 − exp(−Mh))/M, which is h itself for M = 0."""
    rates, damping = kind.tidy(margins.slopes @ margins.velocity), margins.damping[0, 0]
    tolerances = kind.noise(margins.size) * (_CROSSING_RTOL / FLOATS.noise(1))
    times, end = {}, None
    for row, (start, rate, tolerance) in enumerate(
        zip(margins.start, rates, tolerances, strict=True)
    ):
        if kind.sign(start) in (0, -1) or kind.sign(rate) in (0, 1):
            continue
        x = kind.tidy(-start / rate)
        if row == 0:
            end = x
        elif end is not None and kind.sign(start + rate * end, tolerance) in (0, 1):
            continue
        if kind.sign(damping) == 0:
            times[row] = x
        elif kind.sign(1 - damping * x) not in (0, -1):
            times[row] = -kind.function("log1p", kind.tidy(-damping * x)) / damping
    return times


def _generator(margins: Margins) -> Numbers:
    """G, for which (u, 1) is the last column of exp(Gh)."""
    top = np.column_stack([-margins.damping, margins.velocity])
    return np.vstack([top, 0 * top[0]])


def _by_search(margins: Margins) -> dict[int, float]:
    generator = _generator(margins)

    def values_and_rates(h: float) -> Floats:
        state = expm(generator * h)[:, -1]
        change = margins.slopes @ np.column_stack([state, generator @ state])[:-1]
        return np.array([margins.start + change[:, 0], change[:, 1]])

    def root(derivative: int, row: int | np.integer, early: float, late: float) -> float:
        return float(
            brentq(lambda h: values_and_rates(h)[derivative, row], early, late, xtol=1e-16 * late)
        )

    times: dict[int, float] = {}
    early, before = 0.0, values_and_rates(0.0)
    fastest = max(np.abs(margins.damping).sum(axis=1).max(), abs(before[1, 0]) / before[0, 0])
    positive_at = np.where(margins.start > 0, 0.0, np.nan)
    for step in np.repeat(2.0 ** np.arange(_DOUBLINGS), _STEPS) / (_STEPS * (fastest or 1.0)):
        late = early + step
        now = values_and_rates(late)
        if now[0, 0] <= 0:
            times[0] = late = root(0, 0, early, late)
            now = values_and_rates(late)
        # A margin may turn within a step, and so cross zero twice.
        turns = {row: root(1, row, early, late) for row in np.flatnonzero(before[1] * now[1] < 0)}
        for h in sorted({*turns.values(), late}):
            values = (now if h == late else values_and_rates(h))[0]
            for row in np.flatnonzero(
                (values < -_CROSSING_RTOL * margins.size) & (positive_at >= 0)
            ):
                if row not in times:
                    times[int(row)] = root(0, row, positive_at[row], h)
            positive_at[values > 0] = h
        if 0 in times or now[0, 0] > margins.start[0] / _CROSSING_RTOL:
            break
        early, before = late, now
    return times


def _refined(context: Any, margins: Margins, row: int, time: float) -> Number:
    """Newton's method, each step of which doubles the digits of a simple root."""
    generator, h = _generator(margins), context.mpf(time)
    for _ in range(context.dps.bit_length()):
        state = np.array(context.expm(context.matrix(generator.tolist()) * h).tolist())[:, -1]
        value = margins.start[row] + margins.slopes[row] @ state[:-1]
        h -= value / (margins.slopes[row] @ (generator @ state)[:-1])
    return h
