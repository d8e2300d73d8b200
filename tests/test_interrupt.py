"""Ctrl-C must arrive as KeyboardInterrupt and leave no thread behind.

The tasks run in a second process, so that a crash or a stray interrupt cannot end the test run.
None of them ends unless it is interrupted.
"""

import ctypes
import multiprocessing
import os
import signal
import sys
import threading
import time
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import pytest
from numba.core import event

import egflow
from egflow._kernels.jit import jitable, kernel
from egflow._support.interrupt import checkpoint
from egflow.estimators._threads import map_in_threads
from tests.support import block_data

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is not a signal there")

_GIVE_UP_SECONDS = 300  # only so that a failure is no hang; it covers compiling
X, y = block_data(60, 20)


def least_squares():
    return egflow.LeastSquares(X, y)


def logistic():
    return egflow.GeneralizedLinear(X[:, :5], y > 0, egflow.losses.Logistic())


SOLVERS = {
    "flow": lambda: egflow.elastic_flow(least_squares(), 0.5),
    "coordinate flow": lambda: egflow.elastic_flow(least_squares(), 1.0),
    "automatic steps": lambda: egflow.elastic_descent(least_squares(), 0.5),
    "fixed steps": lambda: egflow.elastic_descent(least_squares(), 0.5, step=1e-3),
    "another loss": lambda: egflow.elastic_descent(logistic(), 0.5),
    "elastic net": lambda: egflow.elastic_net(least_squares(), 0.5, n_lambdas=10),
    "threads": lambda: egflow.ElasticGradientRegressorCV(n_jobs=2).fit(X, y),
}


def endless_descent():
    egflow.elastic_descent(least_squares(), 0.5, step=1e-15, t_max=1.0, max_steps=10**18)


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


def interrupted_pair(press_ctrl_c):
    press_ctrl_c()
    return Pair(np.zeros(1), np.ones(1))


def interrupted_loop(press_ctrl_c):
    press_ctrl_c()
    while True:
        checkpoint()


@jitable
def increment_within(number):
    return number + 1


def endless_count(number):
    while True:
        number = increment_within(number)


def increment(number):
    return number + 1


def interrupt_endless_count():
    threading.Timer(0.05, press_ctrl_c).start()
    kernel(endless_count)(0)


def press_ctrl_c():
    os.kill(os.getpid(), signal.SIGINT)


def call_compiled(function):
    """The signal comes while compiled code runs, so that Python cannot act on it at once."""
    address = ctypes.cast(ctypes.pythonapi.PyErr_SetInterrupt, ctypes.c_void_p).value
    return kernel(function)(ctypes.CFUNCTYPE(None)(address))


def outcome(task, *arguments):
    """How a task ends, the threads that it leaves, and whether the handler is as it was."""
    try:
        task(*arguments)
        ending = None
    except BaseException as error:
        ending = error  # holding the traceback, as a notebook does
    restored = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    left = [thread.name for thread in threading.enumerate() if thread.name.startswith("egflow")]
    return type(ending).__name__, left, restored


def repeat_until_interrupted(name, delay):
    SOLVERS[name]()
    threading.Timer(delay, press_ctrl_c).start()
    while True:
        SOLVERS[name]()


def interrupt_endless_threads(by_caller):
    def tasks():
        yield from [(), (), ()]
        time.sleep(0.1)
        if by_caller:
            raise KeyboardInterrupt
        threading.Timer(0.1, press_ctrl_c).start()

    map_in_threads(endless_descent, tasks(), 2)


def interrupt_the_compiler():
    class Impatient(event.Listener):
        def on_start(self, compilation):
            press_ctrl_c()

        def on_end(self, compilation):
            pass

    compiled = kernel(increment)
    with event.install_listener("numba:compile", Impatient()):
        first = outcome(compiled, 1)
    return first, len(compiled.dispatcher.signatures), compiled(1)


def run_with_own_handler():
    calls = []
    signal.signal(signal.SIGINT, lambda number, frame: calls.append(number))
    try:
        return call_compiled(interrupted_pair).second.tolist(), calls
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def start_process():
    # A test run in the background inherits an ignored Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    warnings.simplefilter("ignore")


def without_cache(folder, task, *arguments):
    with mock.patch.dict(os.environ, NUMBA_CACHE_DIR=str(folder)):
        return task(*arguments)


def uncompiled(task, *arguments):
    with mock.patch.dict(os.environ, EGFLOW_COMPILE="never"):
        return task(*arguments)


@pytest.fixture(scope="module")
def elsewhere():
    with multiprocessing.get_context("spawn").Pool(1, start_process) as pool:
        yield lambda task, *arguments: pool.apply_async(task, arguments).get(_GIVE_UP_SECONDS)


CLEAN = ("KeyboardInterrupt", [], True)


@pytest.mark.parametrize("function", [interrupted_pair, interrupted_loop])
def test_a_signal_within_a_kernel_is_a_keyboard_interrupt(elsewhere, tmp_path, function):
    assert elsewhere(without_cache, tmp_path, outcome, call_compiled, function) == CLEAN


@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_can_be_interrupted_at_any_moment(elsewhere, name):
    for delay in np.random.default_rng(0).uniform(0, 0.02, 8):
        assert elsewhere(outcome, repeat_until_interrupted, name, delay) == CLEAN


@pytest.mark.parametrize("by_caller", [False, True])
def test_threads_stop_in_the_middle_of_their_paths(elsewhere, by_caller):
    assert elsewhere(outcome, interrupt_endless_threads, by_caller) == CLEAN


def test_compiling_stops_and_can_be_taken_up_again(elsewhere, tmp_path):
    assert elsewhere(without_cache, tmp_path, interrupt_the_compiler) == (CLEAN, 0, 2)


def test_a_handler_that_raises_nothing_is_called_and_the_result_is_whole(elsewhere, tmp_path):
    assert elsewhere(without_cache, tmp_path, run_with_own_handler) == ([1.0], [signal.SIGINT])


def test_an_uncompiled_kernel_stops_between_its_parts(elsewhere):
    assert elsewhere(uncompiled, outcome, interrupt_endless_count) == CLEAN
