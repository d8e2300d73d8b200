"""Threads over independent paths. The solvers' kernels and BLAS release the GIL."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from itertools import starmap
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")

# Tasks waiting for each thread: enough that a slow one leaves no thread idle, and few enough
# that only the folds in use are in memory.
_QUEUED = 4


def map_in_threads(
    function: Callable[..., Result], tasks: Iterable[tuple[Any, ...]], n_threads: int
) -> Iterator[Result]:
    """``function(*task)`` for each task, in order."""
    if n_threads == 1:
        yield from starmap(function, tasks)
        return
    pool = ThreadPoolExecutor(n_threads, thread_name_prefix="egflow")
    pending: deque[Future[Result]] = deque()
    try:
        for task in tasks:
            pending.append(pool.submit(function, *task))
            if len(pending) > _QUEUED * n_threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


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
