import ast
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import ElasticNet

import egflow
from egflow.experiments import _methods
from egflow.experiments._cases import Blocks, Observations, RandomSplits, Split


def test_blocks_have_the_papers_covariance():
    case = Blocks(4, 2, within=0.8, between=0.2)
    splits = [case.draw(0, repetition) for repetition in range(300)]
    X = np.vstack([split.train.X for split in splits])
    expected = np.kron([[0.8, 0.2], [0.2, 0.8]], np.ones((2, 2))) + 0.2 * np.eye(4)
    np.testing.assert_allclose(np.cov(X.T), expected, atol=0.03)
    truths = np.array([split.truth for split in splits])
    np.testing.assert_allclose(truths.mean(axis=0), [2, 2, 0, 0], atol=0.2)
    assert [len(rows.y) for rows in splits[0][:3]] == [100, 30, 30]


def test_the_errors_have_their_right_labels():
    rows = Observations(np.array([[10.0, 0, 0, 0], [0, 0, 0, 0]]), np.zeros(2))
    scores = Blocks(4, 2).score(Split(rows, rows, rows, np.array([3.0, 1, 0, 0])), np.eye(4)[1])
    assert scores == {
        "sensitivity": 0.5,
        "specificity": 1.0,
        "prediction_error": 30 / 2,
        "estimation_error": 3 / 4,
    }


def test_a_table_is_split_80_10_10_and_scaled_by_its_training_rows():
    X = np.column_stack([np.arange(50.0), np.full(50, 0.1)])
    train, validation, test, _ = RandomSplits("t", X, X[:, 0] ** 2).draw(0, 3)
    assert (len(train.y), len(validation.y), len(test.y)) == (40, 5, 5)
    assert len({*train.y, *validation.y, *test.y}) == 50
    np.testing.assert_allclose(train.X.std(axis=0), [1, 0])
    assert train.y.mean() == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize("repetition", range(3))
@pytest.mark.parametrize(("method", "momentum"), [("descent/loss", 0), ("momentum/gradient", 0.5)])
def test_the_search_is_as_good_as_trying_every_step(method, momentum, repetition):
    train, validation, *_ = Blocks(20, 10).draw(0, repetition)
    problem, stop = egflow.LeastSquares(*train), method.split("/")[1]
    paths = [
        egflow.elastic_descent(problem, a / 10, 0.01, momentum, stop=stop) for a in range(1, 10)
    ]
    every = np.vstack([path.coefs for path in paths])
    chosen = _methods.choose(method, train, validation).coefs
    errors = np.mean((np.vstack([chosen, every]) @ validation.X.T - validation.y) ** 2, axis=1)
    assert errors[0] == pytest.approx(errors[1:].min(), rel=2e-3)
    assert np.abs(every - chosen).max(axis=1).min() < 1e-9


@pytest.mark.parametrize("p", [10, 210])
def test_the_fast_call_of_scikit_learn_solves_the_same_problem(p):
    train, validation, *_ = Blocks(p, 2).draw(0, 0)
    train = Observations(train.X[:20], train.y[:20])
    coefs, alpha, _ = _methods.choose("net", train, validation)
    d = np.argmax(np.abs(coefs))
    neg_grad = (train.y - train.X @ coefs) @ train.X[:, d] / 20
    strength = abs(neg_grad) / (alpha + (1 - alpha) * abs(coefs[d]))
    plain = ElasticNet(strength, l1_ratio=alpha, fit_intercept=False, tol=1e-8).fit(*train)
    np.testing.assert_allclose(coefs, plain.coef_, atol=0.03 * abs(coefs[d]))


def test_the_experiments_use_only_the_public_interface():
    helpers = {
        "egflow._kernels.jit",
        "egflow._support.checks",
        "egflow._support.files",
        "egflow._support.arrays",
        "egflow._support.progress",
    }  # none of them computes
    for file in Path(egflow.experiments.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module not in helpers:
                private = any("._" in f"{node.module}.{alias.name}" for alias in node.names)
                assert not private or node.module.startswith("egflow.experiments"), file.name
