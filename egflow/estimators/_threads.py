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

Result = TypeVar("Result")

# Tasks waiting for each thread: enough that a slow one leaves no thread idle, and few enough
# that only the folds in use are in memory.
_QUEUED = 4
_SECONDS_BETWEEN_CHECKPOINTS = 0.05


def map_in_threads(
    function: Callable[..., Result],
    tasks: Iterable[tuple[Any, ...]],
    n_threads: int,
    on_result: Callable[[int], object] = lambda index: None,
) -> list[Result]:
    """``function(*task)`` for each task, in order. No thread outlives the call, however it ends."""
    results: list[Result] = []

    def keep(result: Result) -> None:
        results.append(result)
        on_result(len(results) - 1)

    if n_threads == 1:
        for task in tasks:
            keep(function(*task))
        return results
    abandoned = threading.Event()
    pool = ThreadPoolExecutor(n_threads, "egflow", stop_when, (abandoned,))
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(uninterrupted(pool.submit, function, *task))
            if len(pending) > _QUEUED * n_threads:
                keep(_result_of(pending.popleft()))
        while pending:
            keep(_result_of(pending.popleft()))
    finally:
        abandoned.set()
        uninterrupted(pool.shutdown, cancel_futures=True)
    return results


def _result_of(future: Future[Result]) -> Result:
    while not uninterrupted(wait, [future], _SECONDS_BETWEEN_CHECKPOINTS).done:
        pass
    return future.result()


class _BlasLimit:
    """One BLAS thread while any fit asks for that. The setting is global, so fits are counted."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _blas().limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


single_threaded_blas = _BlasLimit()
