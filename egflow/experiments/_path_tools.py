"""The data of the path figures, their layout, and the numbers behind them."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import egflow
from egflow._support.arrays import Floats
from egflow.elastic_net import ElasticNetPath

Curve = egflow.Path | ElasticNetPath

DIABETES_NAMES = ("age", "sex", "bmi", "bp", "tc", "ldl", "hdl", "tch", "ltg", "glu")
_ROWS_IN_CSV = 500  # evenly spaced knots of a path: enough to draw it again


def diabetes() -> egflow.LeastSquares:
    data = egflow.tables.diabetes()
    return egflow.LeastSquares.standardized(data.X, data.y, names=DIABETES_NAMES)


def gaussian_problem(cov: Any, truth: list[float], noise: float, seed: int) -> egflow.LeastSquares:
    rng = np.random.default_rng(seed)
    X = rng.multivariate_normal(np.zeros(len(truth)), cov, size=1000, method="cholesky")
    y = X @ truth + noise * rng.standard_normal(len(X))
    return egflow.LeastSquares(X, y, names=["β₁", "β₂", "β₃"][: len(truth)])


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def norms(coefs: Floats) -> Floats:
    return np.asarray(np.abs(coefs).sum(axis=-1))


def shown_times(path: egflow.Path) -> Floats:
    """Some hundreds of times: steps of a descent, or a flow's knots and points between them."""
    last = len(path.times) - 1
    even, early = (
        np.linspace(0, last, _ROWS_IN_CSV),
        np.geomspace(1, max(last, 1), _ROWS_IN_CSV // 5),
    )
    ranks = np.concatenate([even, early])
    ranks = (
        np.append(ranks, np.arange(last)) if isinstance(path, egflow.FlowPath) else ranks.round()
    )
    return np.unique(np.interp(ranks, np.arange(last + 1), path.times))


def path_numbers(curve: Curve, *, gradients: bool = False) -> pd.DataFrame:
    """The coefficients along a curve and, if asked for, the normalised gradients."""
    names = curve.problem.names
    columns: dict[str, Any] = {"method": curve.label, "alpha": curve.alpha}
    if isinstance(curve, ElasticNetPath):
        coefs = curve.coefs
        columns |= {"momentum": np.nan, "time": np.nan, "lambda": curve.lambdas}
    else:
        times = shown_times(curve)
        coefs = curve(times)
        columns |= {"momentum": curve.momentum, "time": times, "lambda": np.nan}
    columns |= {"l1_norm": norms(coefs), **dict(zip(names, coefs.T, strict=True))}
    if gradients:
        gradient = curve.problem.gradient(coefs)
        largest = np.abs(gradient).max(axis=1, keepdims=True)
        ratios = gradient / np.where(largest > 0, largest, np.nan)
        columns |= {f"gradient_{name}": row for name, row in zip(names, ratios.T, strict=True)}
    return pd.DataFrame(columns)
