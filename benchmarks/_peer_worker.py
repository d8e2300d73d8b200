"""Runs the elastic-net peers, in whichever environment has them. It does not import egflow.

A line of JSON on standard input asks for paths, and a line on standard output gives the seconds.
Each peer gets its data in the layout that it prefers, before the clock starts, and forms a Gram
matrix only once for all values of α.
"""

import json
import sys
import time
import warnings
from functools import lru_cache, partial

import numpy as np
from scipy import sparse


def enet_paths(X, y, alphas, *, gram, selection):
    from sklearn.linear_model import enet_path

    options = {"precompute": gram and X.T @ X, "Xy": X.T @ y, "check_input": False}
    return [
        enet_path(X, y, l1_ratio=alpha, selection=selection, random_state=0, **options)[1].T
        for alpha in alphas
    ]


def adelie_paths(X, y, alphas, *, gram):
    import adelie

    if gram:
        solve = partial(adelie.gaussian_cov, (X.T @ X).T / len(y), X.T @ y / len(y))
    else:
        solve = partial(adelie.grpnet, X, adelie.glm.gaussian(y), intercept=False)
    return [solve(alpha=alpha, progress_bar=False).betas for alpha in alphas]


def skglm_paths(X, y, alphas, *, gram):
    from skglm import ElasticNet

    if gram:  # its own Gram solver forms the matrix anew for each λ
        X, y = _compress(X, y)

    # The grid of enet_path. skglm's tolerance is absolute, so it is made relative here.
    grad_max = np.abs(X.T @ y).max() / len(y)
    grid = grad_max * np.geomspace(1, 1e-3, 100)
    nets = [
        ElasticNet(l1_ratio=alpha, fit_intercept=False, tol=1e-4 * grad_max) for alpha in alphas
    ]
    return [net.path(X, y, grid / net.l1_ratio)[1].T for net in nets]


def _compress(X, y):
    """Data with as few rows as the rank of X, and the same loss up to a constant."""
    values, vectors = np.linalg.eigh(X.T @ X)
    kept = values > 1e-12 * values[-1]
    roots, basis, scale = np.sqrt(values[kept]), vectors[:, kept].T, np.sqrt(kept.sum() / len(y))
    return np.asfortranarray(scale * roots[:, None] * basis), scale * basis @ (X.T @ y) / roots


MODES = {
    "enet_path": {
        "cyclic": partial(enet_paths, gram=False, selection="cyclic"),
        "random": partial(enet_paths, gram=False, selection="random"),
        "Gram, cyclic": partial(enet_paths, gram=True, selection="cyclic"),
        "Gram, random": partial(enet_paths, gram=True, selection="random"),
    },
    "adelie": {
        "naive": partial(adelie_paths, gram=False),
        "Gram": partial(adelie_paths, gram=True),
    },
    "skglm": {"naive": partial(skglm_paths, gram=False), "Gram": partial(skglm_paths, gram=True)},
}


@lru_cache(maxsize=1)
def _load(file):
    with np.load(file) as data:
        return np.asfortranarray(data["X"]), data["y"]


def _serve(library, mode, data, alphas, out):
    X, y = _load(data)
    began = time.perf_counter()
    paths = MODES[library][mode](X, y, alphas)
    seconds = time.perf_counter() - began
    if out:
        np.savez(out, *(path.toarray() if sparse.issparse(path) else path for path in paths))
    return seconds


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(_serve(**json.loads(line)), flush=True)
