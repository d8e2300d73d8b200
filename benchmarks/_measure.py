"""Interleaved timing, and the format of its figures."""

import os
import time
from typing import NamedTuple

import numpy as np

ONE_THREAD = os.environ | dict.fromkeys(
    ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"], "1"
)


def timer(function):
    """A function that calls `function` and returns the seconds that took."""

    def seconds():
        began = time.perf_counter()
        function()
        return time.perf_counter() - began

    return seconds


def in_turns(*timers, budget=3.0, least=3, most=15):
    """A row of seconds for each timer. They take turns, so that a slow spell affects all alike."""
    rounds = []
    while len(rounds) < least or (len(rounds) < most and np.sum(rounds) < budget):
        rounds.append([seconds() for seconds in timers])
    return np.transpose(rounds)


class Ratio(NamedTuple):
    """The median and the range of a ratio, taken round by round."""

    median: float
    least: float
    most: float

    @classmethod
    def of(cls, above, below):
        ratios = above / below
        return cls(np.median(ratios), ratios.min(), ratios.max())

    def __str__(self):
        return f"{digits(self.median, 2)} ({digits(self.least, 2)}–{digits(self.most, 2)})"


def digits(value, count=3):
    return np.format_float_positional(value, count, fractional=False, trim="-")


def milliseconds(seconds):
    return digits(1000 * np.median(seconds))
