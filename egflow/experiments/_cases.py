"""The settings in which the methods compete: how a repetition draws its data, and is scored."""

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from egflow._support.arrays import Floats
from egflow.problem import standardize

NOISE = 10.0
SIZES = (100, 30, 30)  # rows for training, validation and testing


class Observations(NamedTuple):
    X: Floats
    y: Floats


class Split(NamedTuple):
    train: Observations
    validation: Observations
    test: Observations
    truth: Floats | None = None


class Case(Protocol):
    @property
    def key(self) -> str:
        """Identifies the case in the saved results."""

    def draw(self, seed: int, repetition: int) -> Split:
        """The data of one repetition, which depend on nothing but the case and the arguments."""

    def score(self, split: Split, coefs: Floats) -> dict[str, float]: ...


@dataclass(frozen=True)
class Blocks:
    """Two blocks of correlated variables, of which the first is the true model."""

    p: int
    n_true: int
    within: float = 0.7  # the paper's ρ₁
    between: float = 0.3  # the paper's ρ₂

    @property
    def key(self) -> str:
        return f"p={self.p} true={self.n_true} rho1={self.within:g} rho2={self.between:g}"

    def draw(self, seed: int, repetition: int) -> Split:
        rng = self._generator(seed, repetition)
        truth = self._truth(rng)
        train, validation, test = (self._rows(rng, truth, n) for n in SIZES)
        return Split(train, validation, test, truth)

    def signal_to_noise(self, seed: int, repetition: int) -> float:
        """Signal variance over noise variance in the training rows of that repetition."""
        rng = self._generator(seed, repetition)
        truth = self._truth(rng)
        X, y = self._rows(rng, truth, SIZES[0])
        return float(np.var(X @ truth) / np.var(y - X @ truth))

    def score(self, split: Split, coefs: Floats) -> dict[str, float]:
        assert split.truth is not None
        error = coefs - split.truth
        return {
            "sensitivity": float(np.mean(coefs[: self.n_true] != 0)),
            "specificity": float(np.mean(coefs[self.n_true :] == 0)),
            "prediction_error": float(np.linalg.norm(split.test.X @ error) / len(split.test.y)),
            "estimation_error": float(np.linalg.norm(error) / self.p),
        }

    def _generator(self, seed: int, repetition: int) -> np.random.Generator:
        correlations = round(100 * self.within), round(100 * self.between)
        return np.random.default_rng([seed, repetition, self.p, self.n_true, *correlations])

    def _truth(self, rng: np.random.Generator) -> Floats:
        return np.concatenate([rng.normal(2, 1, self.n_true), np.zeros(self.p - self.n_true)])

    def _rows(self, rng: np.random.Generator, truth: Floats, n: int) -> Observations:
        """A factor common to all, one for each block, and each variable's own part."""
        block = (np.arange(self.p) >= self.n_true).astype(int)
        X = (
            np.sqrt(self.between) * rng.standard_normal((n, 1))
            + np.sqrt(self.within - self.between) * rng.standard_normal((n, 2))[:, block]
            + np.sqrt(1 - self.within) * rng.standard_normal((n, self.p))
        )
        return Observations(X, X @ truth + NOISE * rng.standard_normal(n))


@dataclass(frozen=True, eq=False)
class RandomSplits:
    """A table, split at random into 80% for training, 10% for validation and 10% for testing."""

    name: str
    X: Floats
    y: Floats

    @cached_property
    def key(self) -> str:
        """Follows the content, so that results for an edited table are never reused."""
        digest = hashlib.sha256(self.X.tobytes() + self.y.tobytes()).hexdigest()
        return f"{len(self.y)}x{self.X.shape[1]} {digest[:16]}"

    def draw(self, seed: int, repetition: int) -> Split:
        order = np.random.default_rng([seed, repetition]).permutation(len(self.y))
        parts = np.split(order, [round(0.8 * len(order)), round(0.9 * len(order))])
        train = standardize(self.X[parts[0]], np.full(len(parts[0]), 1 / len(parts[0])))
        X, y = (self.X - train.mean) / train.scale, self.y - self.y[parts[0]].mean()
        X[:, ~train.values.any(axis=0)] = 0.0  # nothing can be learnt about these columns
        training, validation, test = (Observations(X[part], y[part]) for part in parts)
        return Split(training, validation, test)

    def score(self, split: Split, coefs: Floats) -> dict[str, float]:
        X, y = split.test
        unexplained = np.mean((y - X @ coefs) ** 2) / y.var() if np.ptp(y) else np.nan
        return {"r2": float(1 - unexplained), "size": float(np.count_nonzero(coefs))}
