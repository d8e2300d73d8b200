"""As `_glmnet_worker.R`, for adelie: its cross-validation, and then the path of all the data.

adelie draws folds of its own, so only the seconds are given.
"""

import sys
import time
import warnings
from pathlib import Path

import adelie
import numpy as np
from scipy import sparse


def load_task(folder):
    """Standardised before the clock starts, since adelie leaves that to its caller."""
    numbers = {file.name: np.fromfile(file) for file in Path(folder).iterdir()}
    shape = tuple(numbers["shape"].astype(int))
    if "indptr" not in numbers:
        X = numbers["X"].reshape(shape, order="F")
        spread = X.std(axis=0)
        return np.asfortranarray((X - X.mean(axis=0)) / np.where(spread, spread, 1)), numbers["y"]
    X = sparse.csc_matrix((numbers["X"], numbers["indices"], numbers["indptr"]), shape)
    spread = np.sqrt(np.ravel(X.power(2).mean(axis=0)) - np.ravel(X.mean(axis=0)) ** 2)
    scaled = sparse.csc_matrix(X @ sparse.diags(1 / np.where(spread, spread, 1)))
    return adelie.matrix.sparse(scaled), numbers["y"]


def seconds_for(folder, family, alpha):
    X, y = load_task(folder)
    glm = getattr(adelie.glm, family)(
        np.eye(int(y.max()) + 1)[y.astype(int)] if family == "multinomial" else y
    )
    options = {"alpha": float(alpha), "progress_bar": False}
    # glmnet's range of penalties. adelie's own ends at a tenth, often before the best model.
    depth = 1e-4 if X.shape[0] > X.shape[1] else 1e-2
    began = time.perf_counter()
    adelie.cv_grpnet(X, glm, min_ratio=depth, early_exit=True, seed=0, **options)
    adelie.grpnet(X, glm, min_ratio=depth, **options)
    return time.perf_counter() - began


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        print(seconds_for(*line.rstrip("\n").split("\t")), "nan", flush=True)
