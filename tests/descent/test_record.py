import gc
import pickle
import weakref

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from egflow import elastic_descent
from tests.support import block_problem, diabetes


def test_the_path_is_linear_between_knots_in_any_order_of_times():
    path = elastic_descent(diabetes(), 0.8, 0.1)
    times = np.random.default_rng(0).uniform(0, 1.1 * path.times[-1], 200)
    expected = np.transpose([np.interp(times, path.times, column) for column in path.coefs.T])
    assert_allclose(path(times), expected, atol=1e-12)
    assert path([]).shape == (0, 10)


def test_moved_coefs_are_the_columns_that_leave_zero():
    path = elastic_descent(block_problem(30, 400), 0.9, max_explained=0.9)
    assert_array_equal(path.moved, np.flatnonzero(path.coefs.any(axis=0)))
    assert len(path.moved) < 200
    for t in (0.3, path.times / 2):
        assert_array_equal(path.moved_coefs(t), path(t)[..., path.moved])


def test_only_changes_are_stored():
    path = elastic_descent(block_problem(100, 200), 1, 0.01, t_max=50)
    assert len(path.times) == 5001
    stored = len(pickle.dumps(path)) - len(pickle.dumps(path.problem))
    assert stored < 0.05 * path.coefs.nbytes


def test_a_long_run_is_thinned_but_its_knots_are_true_steps():
    problem = block_problem(100, 200)
    long = elastic_descent(problem, 0.9, 1e-5, t_max=4)
    assert (long.n_steps, long.times[-1]) == (400_000, 4)
    assert len(long.times) < 30_000
    assert_allclose(long.times[:20_000], 1e-5 * np.arange(20_000))
    middle = long.times[25_000]
    assert_array_equal(long(middle), elastic_descent(problem, 0.9, 1e-5, t_max=middle)(middle))


def test_the_record_grows_with_the_logarithm_of_the_steps():
    problem, counts = block_problem(3, 2**14), []
    for n_steps in (501, 2_001, 8_001):
        path = elastic_descent(problem, 1.0, 1e-6, t_max=1e-6 * n_steps)
        assert path.n_steps == n_steps
        assert_allclose(np.abs(path.moved_coefs(path.times)).sum(axis=1), path.times)
        counts.append(len(path.times))
    assert counts[2] - counts[1] <= counts[1] - counts[0] < 60


def test_a_path_can_be_pickled():
    path = elastic_descent(diabetes(), 0.5)
    assert_array_equal(pickle.loads(pickle.dumps(path))(3.0), path(3.0))


def test_a_problem_is_freed_after_use():
    problem = diabetes()
    elastic_descent(problem, 0.5)
    reference = weakref.ref(problem)
    del problem
    gc.collect()
    assert reference() is None
