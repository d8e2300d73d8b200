import gc
import pickle
import weakref

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from egflow import StopReason, elastic_descent
from egflow._kernels.limits import Limits
from egflow.descent import _recorder
from egflow.descent._flavors import STANDARD
from egflow.descent._settings import Settings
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
    assert len(path._knots.values) == 5000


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
    settings = Settings(0.5, 1.0, 0.0, STANDARD, 1e-8, False, Limits())
    for n_steps in (1_001, 4_001, 16_001):
        recorder, coefs = _recorder.Recorder(2**14, 1.0), np.zeros(2**14)
        for time in range(1, n_steps + 1):
            coefs[0] = time
            recorder.add(time, coefs, 1.0)
        path = recorder.path(problem, settings, StopReason.T_MAX)
        assert_array_equal(path.moved_coefs(path.times)[:, 0], path.times)
        assert path.times[-1] == n_steps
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
