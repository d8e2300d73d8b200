"""The data sets, with X standardised and y centred."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from sklearn.datasets import load_diabetes

from benchmarks._report import note
from tests.support import block_data

_RIBOFLAVIN = Path(__file__).resolve().parents[2] / "shared" / "data" / "riboflavin.csv"


class Data(NamedTuple):
    X: np.ndarray
    y: np.ndarray


def available(*names):
    """The names whose data are at hand."""
    if "riboflavin" in names and not _RIBOFLAVIN.exists():
        note("Skipping riboflavin: ../shared/data is not beside this checkout.")
        return [name for name in names if name != "riboflavin"]
    return names


def load(name):
    """`name` is diabetes, riboflavin, or the shape of a block design, such as "100 × 50"."""
    return load_split(name)[0] if "×" in name else _scale(*_real_data(name), slice(None))


def load_split(name):
    """Training and validation data: 1000 more rows of a block design, or a fifth of real data."""
    if "×" in name:
        n, p = map(int, name.split("×"))
        X, y = block_data(n + 1000, p)
        training = np.arange(len(y)) < n
    else:
        X, y = _real_data(name)
        training = np.arange(len(y)) % 5 > 0
    X, y = _scale(X, y, training)
    return Data(X[training], y[training]), Data(X[~training], y[~training])


def _real_data(name):
    if name == "diabetes":
        return load_diabetes(return_X_y=True)
    table = np.loadtxt(_RIBOFLAVIN, delimiter=",", dtype=str)
    target, values = table[0] == "y", table[1:].astype(float)
    return values[:, ~target], values[:, target][:, 0]


def _scale(X, y, training):
    X = (X - X[training].mean(axis=0)) / X[training].std(axis=0)
    return Data(X, y - y[training].mean())
