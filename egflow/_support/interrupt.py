"""Ctrl-C and other signals, and the threads that must stop with them.

Python runs a signal's handler in the main thread, within whichever Python code comes next. If the
handler raises, other threads learn of it at their next `checkpoint`.
"""

import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from queue import Empty, SimpleQueue
from types import FrameType
from typing import Any, TypeVar, cast

Result = TypeVar("Result")

_SIGNALS = [int(number) for number in signal.valid_signals()]
_SECONDS_BETWEEN_CHECKPOINTS = 0.05


class Abandoned(BaseException):
    """Ends a task in a thread, when nobody waits for its result any more."""


class _ThreadState(threading.local):
    abandoned: threading.Event | None = None


_this_thread = _ThreadState()


def checkpoint() -> None:
    """Stop here if this thread's task is abandoned. For Python code, not for kernels."""
    abandoned = _this_thread.abandoned
    if abandoned is not None and abandoned.is_set():
        raise Abandoned


def stop_when(abandoned: threading.Event) -> None:
    """Make this thread's checkpoints raise `Abandoned` once the event is set."""
    _this_thread.abandoned = abandoned


def call_in_thread(function: Callable[..., Result], /, *arguments: Any) -> Result:
    """Call `function` in a new thread, out of the reach of signal handlers, and wait for it.

    If an exception ends the wait, the thread goes on to its next `checkpoint`.
    """
    abandoned = threading.Event()
    outcomes: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()

    def run() -> None:
        stop_when(abandoned)
        try:
            outcomes.put((function(*arguments), None))
        except BaseException as error:
            outcomes.put((None, error))

    # No daemon: a process that ends while a thread is within a C++ library can crash.
    thread, outcome = threading.Thread(target=run, name="egflow", daemon=False), None
    try:
        uninterrupted(thread.start)
        while outcome is None:
            checkpoint()
            with suppress(Empty):
                outcome = outcomes.get(timeout=_SECONDS_BETWEEN_CHECKPOINTS)
    finally:
        abandoned.set()
    uninterrupted(thread.join)
    result, error = outcome
    if error is not None:
        raise error
    return cast(Result, result)


def uninterrupted(function: Callable[..., Result], /, *arguments: Any, **named: Any) -> Result:
    """Call `function`, which must be brief, and run the handlers of any signals only afterwards.

    For calls into `threading`, which an exception from a handler can leave holding a lock.
    """
    if threading.current_thread() is not threading.main_thread():
        return function(*arguments, **named)
    handlers: dict[int, Any] = {n: h for n in _SIGNALS if callable(h := signal.getsignal(n))}
    is_over = False

    def postpone(number: int, frame: FrameType | None) -> None:
        if is_over:  # the handlers are being put back
            handlers[number](number, frame)
        else:
            afterwards.callback(handlers[number], number, frame)

    with ExitStack() as afterwards, ExitStack() as replaced:
        try:
            with suppress(ValueError):  # an embedded interpreter that is given no signals
                for number, handler in handlers.items():
                    signal.signal(number, postpone)
                    replaced.callback(signal.signal, number, handler)
            return function(*arguments, **named)
        finally:
            is_over = True
