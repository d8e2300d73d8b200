"""Problems and data that many tests share."""

import json
from pathlib import Path

import numpy as np
import pytest

from egflow import LeastSquares

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"../shared/{name} is not beside this checkout")
    return path


def shared_reference(name):
    return json.loads(shared_file(f"reference/{name}.json").read_text())


def shared_data(name):
    """X and y of a numeric table whose target is called y."""
    path = shared_file(f"data/{name}.csv")
    with path.open() as file:
        target = file.readline().strip().split(",").index("y")
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return np.delete(table, target, axis=1), table[:, target]


def diabetes():
    """scikit-learn's copy, standardised."""
    from sklearn.datasets import load_diabetes

    data = load_diabetes()
    return LeastSquares.standardized(data.data, data.target, names=data.feature_names)


def block_data(n, p, seed=0):
    """The paper's two blocks: correlation 0.7 within, 0.3 between, the first block true."""
    rng = np.random.default_rng(seed)
    block = (np.arange(p) >= p // 2).astype(int)
    X = (
        np.sqrt(0.3) * rng.standard_normal((n, 1))
        + np.sqrt(0.4) * rng.standard_normal((n, 2))[:, block]
        + np.sqrt(0.3) * rng.standard_normal((n, p))
    )
    truth = np.where(block == 0, rng.normal(2, 1, p), 0.0)
    return X, X @ truth + 10 * rng.standard_normal(n)


def block_problem(n, p, seed=0):
    return LeastSquares.standardized(*block_data(n, p, seed))


def branching_data():
    """Every level of a factor, and a measure. Standardised, it has one branch point at α = ½."""
    return np.c_[np.eye(3)[np.arange(6) % 3], [3, 1, 0, 2, 3, 1]], np.array([3, 0, 9, 9, 6, 5])
