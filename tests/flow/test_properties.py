"""What must hold of every flow, on seeded random problems."""

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from egflow import LeastSquares, elastic_descent, elastic_flow
from tests.flow import random_problems
from tests.flow.conditions import assert_is_a_flow
from tests.support import block_problem

seeds = st.integers(0, 10**6)
alphas = st.sampled_from([0.5, 1.0, 0.25, 0.1, 1 / 3, 0.7, 0.9, 0.99, 1e-3])


@pytest.mark.parametrize("family", random_problems.FAMILIES)
@given(seed=seeds, alpha=alphas, momentum=st.sampled_from([0.0, 0.5]))
def test_the_definition_holds_to_the_end(family, seed, alpha, momentum):
    problem = family(np.random.default_rng(seed))
    assume(np.abs(problem.xy).max() > 1e-12)
    assert_is_a_flow(elastic_flow(problem, alpha, momentum))


@pytest.mark.parametrize("shape", [(100, 50), (40, 80)])
@pytest.mark.parametrize("alpha", [0.3, 0.9, 1.0])
def test_the_definition_holds_on_block_designs(shape, alpha):
    assert_is_a_flow(elastic_flow(block_problem(*shape), alpha))


@pytest.mark.parametrize("family", random_problems.FAMILIES[:4])
@given(seed=seeds, alpha=alphas)
@example(seed=234, alpha=0.5)  # among the tied problems, these two have a leader that is the sum
@example(seed=1602, alpha=0.5)  # of coupled columns, and another maximum beside it
def test_permuting_and_negating_columns_does_the_same_to_the_path(family, seed, alpha):
    rng = np.random.default_rng(seed)
    problem = family(rng)
    assume(np.abs(problem.xy).max() > 1e-12)
    order, sign = rng.permutation(problem.n_features), rng.choice([-1, 1], problem.n_features)
    cov = problem.cov[np.ix_(order, order)] * np.outer(sign, sign)
    mirrored = LeastSquares.from_moments(cov, problem.xy[order] * sign)
    path, other = elastic_flow(problem, alpha, tol=1e-5), elastic_flow(mirrored, alpha, tol=1e-5)
    expected = path.coefs[:, order] * sign
    assert_allclose(other(path.times), expected, rtol=0, atol=1e-6 * np.abs(expected).max())


@given(seed=seeds, alpha=st.sampled_from([0.3, 0.5, 0.7, 0.9]))
def test_the_flow_takes_the_branch_that_descent_takes(seed, alpha):
    rng = np.random.default_rng(seed)
    p = rng.integers(3, 9)
    problem = LeastSquares.standardized(rng.normal(size=(p + 2, p)), rng.normal(0, 3, p + 2))
    flow = elastic_flow(problem, alpha, tol=1e-2)
    t = np.linspace(0, flow.times[-1], 50)
    descent = elastic_descent(problem, alpha, step=t[-1] / 100_000, t_max=t[-1])
    assert_allclose(descent(t), flow(t), rtol=0, atol=2e-3 * np.abs(flow.coefs).max())


def test_the_check_refuses_a_path_of_another_alpha():
    path = elastic_flow(block_problem(30, 6), 0.5)
    path.alpha = 0.501
    with pytest.raises(AssertionError):
        assert_is_a_flow(path)
