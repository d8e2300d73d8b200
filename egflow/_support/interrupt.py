"""Ctrl-C, and the threads that must stop with it.

Python raises `KeyboardInterrupt` in whichever Python code runs next. Numba runs some to build a
kernel's result, and does not check that it succeeded: that ends in `SystemError` or a crash. Its
compiler's callbacks lose the exception instead, and `threading` can be left holding a lock. So
such code runs `uninterrupted`, and takes Ctrl-C only at a `checkpoint`.
"""

import _signal  # type: ignore[import-not-found]  # `signal` looks up enums, which is slow
import threading
from collections.abc import Callable
from signal import SIGINT
from types import FrameType
from typing import Any, TypeVar

Result = TypeVar("Result")


class Abandoned(BaseException):
    """Ends a task in a thread, when nobody waits for its result any more."""


class _ThreadState(threading.local):
    abandoned: threading.Event | None = None
    hold: "_Hold | None" = None


class _Hold:
    """Stands in for the handler of SIGINT, and passes the signal on later."""

    def __init__(self, handler: Callable[[int, FrameType | None], object]) -> None:
        self.handler, self.waiting = handler, False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.waiting = True

    def deliver(self) -> None:
        if self.waiting:
            self.waiting = False
            self.handler(SIGINT, None)


_this_thread = _ThreadState()


def uninterrupted(function: Callable[..., Result], /, *arguments: Any, **named: Any) -> Result:
    """Call `function`, with Ctrl-C held back until it returns or reaches a `checkpoint`.

    That costs a few microseconds, and less within another such call.
    """
    checkpoint()
    if _this_thread.hold is not None:
        return function(*arguments, **named)
    handler = _signal.getsignal(SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return function(*arguments, **named)
    hold = _Hold(handler)
    try:
        _signal.signal(SIGINT, hold)
    except ValueError:  # an embedded interpreter that is given no signals
        return function(*arguments, **named)
    try:
        _this_thread.hold = hold
        return function(*arguments, **named)
    finally:
        _this_thread.hold = None
        _signal.signal(SIGINT, handler)
        hold.deliver()


def is_held() -> bool:
    """Whether this thread is within `uninterrupted`, whose function must then pass checkpoints."""
    return _this_thread.hold is not None


def checkpoint() -> None:
    """Stop here after Ctrl-C, or if this thread's task is abandoned.

    A kernel that may run for long calls it, but not more than about a hundred times a second,
    because it takes the GIL.
    """
    hold, abandoned = _this_thread.hold, _this_thread.abandoned
    if hold is not None:
        hold.deliver()
    if abandoned is not None and abandoned.is_set():
        raise Abandoned


def stop_when(abandoned: threading.Event) -> None:
    """Make this thread's checkpoints raise `Abandoned` once the event is set."""
    _this_thread.abandoned = abandoned
