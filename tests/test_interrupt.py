"""What a signal's handler raises must reach the caller unchanged, and leave no thread behind.

The tasks run in a second process, so that a crash or a stray signal cannot end the test run.
"""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from unittest import mock

import numpy as np
import pytest
from numba.core import event

import egflow
from egflow._kernels.jit import PAUSED, kernel, run_kernel, spend
from tests.support import block_data

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is not a signal there")

_GIVE_UP_SECONDS = 300  # only so that a failure is no hang; it covers compiling
X, y = block_data(60, 20)
ERRORS = {"SIGINT": "KeyboardInterrupt", "SIGALRM": "TimeoutError"}
each_signal = pytest.mark.parametrize("signal_name", ERRORS)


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


def time_out(number, frame):
    raise TimeoutError


def start_process():
    # A test run in the background inherits an ignored Ctrl-C.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGALRM, time_out)
    warnings.simplefilter("ignore")


@pytest.fixture(scope="module")
def elsewhere():
    with multiprocessing.get_context("spawn").Pool(1, start_process) as pool:
        yield lambda task, *arguments: pool.apply_async(task, arguments).get(_GIVE_UP_SECONDS)


def send(signal_name, delay=0.0):
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.Signals[signal_name]))
    timer.start()
    return timer


def our_threads():
    return [thread for thread in threading.enumerate() if thread.name.startswith("egflow")]


def outcome(task, *arguments):
    """How a task ends, how many threads it leaves, and whether the handlers are as they were."""
    try:
        task(*arguments)
        ending = None
    except BaseException as error:
        ending = error  # holding the traceback, as a notebook does
    handlers = signal.getsignal(signal.SIGINT), signal.getsignal(signal.SIGALRM)
    restored = handlers == (signal.default_int_handler, time_out)
    return type(ending).__name__, len(our_threads()), restored


def repeat_until_interrupted(name, signal_name, delay):
    SOLVERS[name]()
    timer = send(signal_name, delay)
    while not timer.finished.is_set():
        SOLVERS[name]()
    SOLVERS[name]()  # reached only if the exception is late or lost, as in a weakref's callback


@each_signal
@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_can_be_interrupted_at_any_moment(elsewhere, name, signal_name):
    for delay in np.random.default_rng(0).uniform(0, 0.02, 8):
        ending = elsewhere(outcome, repeat_until_interrupted, name, signal_name, delay)
        assert ending == (ERRORS[signal_name], 0, True)


ENDLESS = {
    "descent": lambda: egflow.elastic_descent(
        least_squares(), 0.5, step=1e-15, t_max=1.0, max_steps=10**18
    ),
    "threads": lambda: egflow.ElasticGradientRegressorCV(step=1e-8, n_jobs=2).fit(X, y),
}


def interrupt_endless(name, signal_name):
    SOLVERS["fixed steps"](), SOLVERS["threads"]()
    send(signal_name, 0.2)
    ENDLESS[name]()


@each_signal
@pytest.mark.parametrize("name", ENDLESS)
def test_a_path_stops_in_its_middle(elsewhere, name, signal_name):
    ending = elsewhere(outcome, interrupt_endless, name, signal_name)
    assert ending == (ERRORS[signal_name], 0, True)


def endless_loop(budget):
    while budget[0] > 0:
        spend(budget, 1, 0)
    return PAUSED


def interrupt_interpreted_kernel(signal_name):
    with mock.patch.dict(os.environ, EGFLOW_COMPILE="never"):
        send(signal_name, 0.05)
        run_kernel(kernel(endless_loop))


@each_signal
def test_an_interpreted_kernel_stops(elsewhere, signal_name):
    ending = elsewhere(outcome, interrupt_interpreted_kernel, signal_name)
    assert ending == (ERRORS[signal_name], 0, True)


def increment(number):
    return number + 1


def interrupt_numba(signal_name, argument):
    """Numba sends the signal as it begins to load or compile, and hangs until the caller is out."""
    caller_is_out = threading.Event()

    class Hang(event.Listener):
        def on_start(self, started):
            send(signal_name)
            caller_is_out.wait()
            event.unregister("numba:compiler_lock", self)

        def on_end(self, ended):
            pass

    with mock.patch.dict(os.environ, EGFLOW_COMPILE="always"):
        compiled = kernel(increment)
        assert compiled(1) == 2  # the other type of `argument` needs other machine code
        event.register("numba:compiler_lock", Hang())
        error, _, restored = outcome(compiled, argument)
        caller_is_out.set()
        for thread in our_threads():
            thread.join()
        return error, restored, compiled(argument)


@each_signal
def test_the_caller_does_not_wait_for_numba_and_can_try_again(elsewhere, signal_name):
    assert elsewhere(interrupt_numba, signal_name, 0.5) == (ERRORS[signal_name], True, 1.5)


def solve_under_a_handler_that_returns():
    calls = []
    signal.signal(signal.SIGALRM, lambda number, frame: calls.append(number))
    signal.setitimer(signal.ITIMER_REAL, 1e-4, 1e-4)
    try:
        return SOLVERS["flow"]().coefs, len(calls)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, time_out)


def test_a_handler_that_raises_nothing_is_called_and_the_result_is_whole(elsewhere):
    coefs, n_calls = elsewhere(solve_under_a_handler_that_returns)
    assert n_calls > 0
    np.testing.assert_array_equal(coefs, SOLVERS["flow"]().coefs)
