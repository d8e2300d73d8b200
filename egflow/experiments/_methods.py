"""The competing methods. Each runs its paths and keeps the best point on the validation rows."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, cast

import numpy as np

import egflow
from egflow._support.arrays import Floats
from egflow.experiments._cases import Observations

ALPHAS = tuple(k / 10 for k in range(1, 10))
STEP = 0.01
MOMENTUM = 0.5
MAX_STEPS = 300_000  # as in the authors' scripts
# The net ends at this fraction of λ_max, as scikit-learn's does by default, and the flow at this
# fraction of its first gradient.
END_RATIO = 1e-3
STOP_RULES = ("loss", "gradient")
_GRID = 64  # validation times on each of an even and a geometric grid; the best is then refined

LABELS = {
    "descent": "descent",
    "momentum": "descent with momentum",
    "coordinate": "coordinate descent",
    "net": "elastic net",
    "flow": "exact flow",
}


class SelectedModel(NamedTuple):
    coefs: Floats
    alpha: float
    cut_short: bool  # some path met an unstable step or the limit on steps


def method_keys(stop_rules: Sequence[str]) -> list[str]:
    """Keys such as "net" and "descent/loss": a descent has one for each stopping rule."""
    return list(dict.fromkeys(method_key(name, rule) for rule in stop_rules for name in LABELS))


def method_key(name: str, stop: str) -> str:
    return name if name in ("net", "flow") else f"{name}/{stop}"


def choose(method: str, train: Observations, validation: Observations) -> SelectedModel:
    name, _, rule = method.partition("/")
    if name == "net":
        return _choose_net(train, validation)
    problem = egflow.LeastSquares(*train)
    paths: list[egflow.Path]
    if name == "flow":
        paths = [egflow.elastic_flow(problem, alpha, tol=END_RATIO) for alpha in ALPHAS]
    else:
        stop = cast(Literal["loss", "gradient"], rule)
        momentum = MOMENTUM if name == "momentum" else 0.0
        paths = [
            egflow.elastic_descent(problem, alpha, STEP, momentum, stop=stop, max_steps=MAX_STEPS)
            for alpha in ((1.0,) if name == "coordinate" else ALPHAS)
        ]
    return _choose_time(paths, validation)


def _errors(coefs: Floats, validation: Observations) -> Floats:
    return np.asarray(np.mean((coefs @ validation.X.T - validation.y) ** 2, axis=1))


def _choose_time(paths: Sequence[egflow.Path], validation: Observations) -> SelectedModel:
    """Score each path on a grid of steps, then the best path finely around its best step."""
    grids = [_grid(path) for path in paths]
    errors = [_errors(path(grid), validation) for path, grid in zip(paths, grids, strict=True)]
    winner = int(np.argmin([error.min() for error in errors]))
    grid, best = grids[winner], int(np.argmin(errors[winner]))
    around = np.linspace(grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)], 2 * _GRID)
    coefs = paths[winner](_whole_steps(np.append(around, grid[best])))
    cut_short = any(path.stop_reason in ("unstable_step", "max_steps") for path in paths)
    return SelectedModel(
        coefs[np.argmin(_errors(coefs, validation))], paths[winner].alpha, cut_short
    )


def _grid(path: egflow.Path) -> Floats:
    end = max(path.times[-1], STEP)
    return _whole_steps(np.append(np.geomspace(STEP, end, _GRID), np.linspace(0, end, _GRID)))


def _whole_steps(times: Floats) -> Floats:
    return np.asarray(np.unique(np.round(times / STEP)) * STEP)


def _choose_net(train: Observations, validation: Observations) -> SelectedModel:
    """scikit-learn's path at its default accuracy, called in the fastest way."""
    from sklearn.linear_model import enet_path

    X, y = np.asfortranarray(train.X), train.y
    n, p = X.shape
    xy = y @ X
    # On correlated columns a random order of updates needs far fewer sweeps than a cyclic one.
    options = {"selection": "random", "random_state": 0, "check_input": False, "precompute": False}
    if p <= 2 * n:
        options |= {"precompute": np.ascontiguousarray(X.T @ X), "Xy": xy}
    largest = np.abs(xy).max() / n or 1.0
    candidates = []
    for alpha in ALPHAS:
        lambdas = largest / alpha * np.geomspace(1, END_RATIO, 100)
        coefs = enet_path(X, y, l1_ratio=alpha, alphas=lambdas, **options)[1].T
        errors = _errors(coefs, validation)
        candidates.append((errors.min(), SelectedModel(coefs[np.argmin(errors)], alpha, False)))
    return min(candidates, key=lambda candidate: candidate[0])[1]
