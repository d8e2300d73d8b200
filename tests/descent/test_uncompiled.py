"""Under NUMBA_DISABLE_JIT=1 the kernels are plain Python, and give the same paths."""

import os
import pickle
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse

from egflow import GeneralizedLinear, LeastSquares, elastic_descent, losses
from egflow.descent import FLAVORS


def paths():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(12, 4)) + rng.normal(size=(12, 1))
    y = X @ [2.0, -1.0, 0.5, 0.0] + rng.normal(size=12)
    tall, copied = LeastSquares(X, y), LeastSquares(np.column_stack([X, -X[:, 0]]), y)
    wide = rng.normal(size=(4, 600)) * (rng.random((4, 600)) < 0.02)
    parts = np.linalg.qr(X)[0][:, :2]
    total = LeastSquares(np.column_stack([parts, parts.sum(axis=1)]), parts @ [1.0, 1.2])
    collinear = LeastSquares(X[:, :1] + 0.01 * X, y)
    for problem in (tall, copied, total, collinear):
        for alpha in (0, 0.5, 1):
            yield elastic_descent(problem, alpha, tol=1e-4)
    for design in (wide, sparse.csc_array(wide)):
        yield elastic_descent(LeastSquares(design, y[:4]), 0.5, max_steps=5)
    screened = np.random.default_rng(1).normal(size=(12, 1000))
    yield elastic_descent(LeastSquares(screened, y), 0.8, tol=0.2)
    for flavor in FLAVORS:
        yield elastic_descent(tall, 0.5, 0.01, 0.3, flavor, max_steps=50)
        yield elastic_descent(tall, 0.5, flavor=flavor, max_steps=50)
    for step in ("auto", 0.01):
        yield elastic_descent(GeneralizedLinear(X, y > 0, losses.Logistic()), 0.5, step, t_max=0.5)
    box = {"lower_bounds": -0.2, "upper_bounds": 0.7, "tol": 1e-3}
    for alpha, step in [(0, "auto"), (0.5, "auto"), (1, "auto"), (0.5, 0.03)]:
        yield elastic_descent(copied, alpha, step, 0.3, **box)


def results():
    return [(path.stop_reason, path.times, path(np.append(path.times, 0.123))) for path in paths()]


def test_uncompiled_kernels_give_the_same_paths():
    code = (
        "import pickle, sys; from tests.descent.test_uncompiled import results; "
        "pickle.dump(results(), sys.stdout.buffer)"
    )
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", code]
    plain = pickle.loads(subprocess.check_output(command, env=environment))
    for (reason, times, coefs), expected in zip(plain, results(), strict=True):
        assert reason == expected[0]
        assert_allclose(times, expected[1], rtol=1e-7)
        assert_allclose(coefs, expected[2], atol=1e-7 * np.abs(coefs).max())
