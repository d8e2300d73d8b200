"""Threads over independent paths. The solvers' kernels and BLAS release the GIL."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from egflow._support.interrupt import stop_when, uninterrupted

Task = TypeVar("Task")
Result = TypeVar("Result")

# Tasks queued for each thread, as joblib's `pre_dispatch`: enough that a slow task leaves no
# thread idle, and few enough that only the folds in use are in memory.
_QUEUED = 4
_POLL_SECONDS = 0.05  # the longest that a wait for a result keeps Ctrl-C back


def map_in_threads(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    n_threads: int,
    on_result: Callable[[], object] = lambda: None,
) -> list[Result]:
    """``function(task)`` for each task, in order. `tasks` is consumed lazily.

    After an exception, the running tasks stop at their next `checkpoint`, and are waited for.
    """
    results: list[Result] = []

    def keep(result: Result) -> None:
        results.append(result)
        on_result()

    if n_threads == 1:
        for task in tasks:
            keep(function(task))
        return results
    cancelled = threading.Event()
    pool = ThreadPoolExecutor(n_threads, "egflow", stop_when, (cancelled,))
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(uninterrupted(pool.submit, function, task))
            if len(pending) > _QUEUED * n_threads:
                keep(_result_of(pending.popleft()))
        while pending:
            keep(_result_of(pending.popleft()))
    finally:
        cancelled.set()
        uninterrupted(pool.shutdown, cancel_futures=True)
    return results


def _result_of(future: Future[Result]) -> Result:
    while not uninterrupted(wait, [future], _POLL_SECONDS).done:
        pass
    return future.result()


class _BlasLimit:
    """One BLAS thread while any fit runs. The setting is global, so fits are counted.

    The first fit sets the limit and the last restores it, perhaps in another thread. Since
    threadpoolctl 3.8, a thread that sets a limit locks the others out until it leaves a `with`
    block. So both changes end with an empty one.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._n_fits = 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._n_fits:
                self._limit = _blas().limit(limits=1)
                with _blas().limit(limits=1):
                    pass
            self._n_fits += 1
        try:
            yield
        finally:
            with self._lock:
                self._n_fits -= 1
                if not self._n_fits:
                    with self._limit:  # restores the original limits on exit
                        pass


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


single_threaded_blas = _BlasLimit()
