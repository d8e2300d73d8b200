"""Simulated regressions whose test error is known exactly."""

from typing import NamedTuple

import numpy as np


class Draw(NamedTuple):
    X: np.ndarray
    y: np.ndarray
    truth: np.ndarray
    cov: np.ndarray
    noise: float  # its variance

    def error(self, coefs, intercept):
        """The expected squared error on a new row, over that of the true model."""
        miss = coefs - self.truth
        return 1 + (np.sum(miss @ self.cov * miss, axis=-1) + intercept**2) / self.noise


class Banded(NamedTuple):
    """After Hastie, Tibshirani and Tibshirani (2020): correlation ρ^|i−j|, coefficients of 1."""

    n: int
    p: int
    n_true: int
    rho: float
    signal_to_noise: float
    spread: bool  # the true variables are evenly spaced, and not the first

    def __str__(self):
        return f"{self.n} × {self.p}, {self.n_true} true, ρ {self.rho}, SNR {self.signal_to_noise}"

    def draw(self, seed):
        indices, truth = np.arange(self.p), np.zeros(self.p)
        last = self.p - 1 if self.spread else self.n_true - 1
        truth[np.linspace(0, last, self.n_true).round().astype(int)] = 1.0
        cov = self.rho ** np.abs(indices - indices[:, None])
        rng = np.random.default_rng([seed, self.n, self.p, self.signal_to_noise])
        return _draw(rng, self.n, truth, cov, truth @ cov @ truth / self.signal_to_noise)


class TwoBlocks(NamedTuple):
    """The paper's design: correlation 0.7 within and 0.3 between, the first block true."""

    n: int
    p: int

    def __str__(self):
        return f"blocks, {self.n} × {self.p}"

    def draw(self, seed):
        rng, first = np.random.default_rng([seed, self.n, self.p]), np.arange(self.p) < self.p // 2
        cov = 0.3 + 0.4 * (first == first[:, None]) + 0.3 * np.eye(self.p)
        return _draw(rng, self.n, first * rng.normal(2, 1, self.p), cov, 100.0)


_SHAPES = [(100, 10, 5), (500, 100, 5), (50, 1000, 5), (100, 1000, 10)]
SPARSE = [Banded(*shape, 0.35, ratio, False) for shape in _SHAPES for ratio in (1, 5)]
SPARSE += [Banded(100, 500, 5, 0.8, ratio, True) for ratio in (1, 5)]
BLOCKS = TwoBlocks(100, 200)


def _draw(rng, n, truth, cov, noise):
    X = rng.standard_normal((n, len(truth))) @ np.linalg.cholesky(cov).T
    return Draw(X, X @ truth + np.sqrt(noise) * rng.standard_normal(n), truth, cov, noise)
