"""Telling how far the work has come. Inside egflow that is always ``progress(done, total)``.

Public arguments take other forms too, and each has its adapter here.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, TypeVar

Item = TypeVar("Item")
Progress = Callable[[int, int], object]
Bars = Callable[..., Any]  # makes a bar from `total`, `desc` and `unit`, as `tqdm.tqdm` does


def reported(
    items: Iterable[Item],
    progress: Progress,
    total: int,
    size: Callable[[Item], int] = lambda item: 1,
) -> Iterator[Item]:
    """The items. Each counts as done when the next is asked for."""
    done = 0
    for item in items:
        yield item
        done += size(item)
        progress(done, total)


def from_callback(callback: Progress | None) -> Progress:
    return (lambda done, total: None) if callback is None else callback


def from_wrapper(wrapper: Callable[[Any], Iterable[Any]] | None, items: Iterable[Any]) -> Progress:
    """For a function that wraps a list, as `tqdm.tqdm` does. Report once after each item."""
    wrapped = iter(items if wrapper is None else wrapper(items))
    next(wrapped, None)  # a wrapper takes the request for an item as the start of its work
    return lambda done, total: next(wrapped, None)


@contextmanager
def from_bars(
    bars: Bars | None, label: str, unit: str, total: int | None = None
) -> Iterator[Progress]:
    """A new bar, which lasts for the block. Without `total`, the first report brings it."""
    if bars is None:
        yield from_callback(None)
        return
    with bars(total=total, desc=label, unit=f" {unit}") as bar:
        shown = 0

        def move_bar(done: int, latest_total: int) -> None:
            nonlocal shown
            if latest_total != total:
                bar.total = latest_total
            bar.update(done - shown)
            shown = done

        yield move_bar


def from_flag(
    wanted: bool, label: str, unit: str, total: int | None = None
) -> AbstractContextManager[Progress]:
    """A `terminal_bar` for the block, if it is wanted."""
    return from_bars(terminal_bar if wanted else None, label, unit, total)


def terminal_bar(items: Iterable[Any] | None = None, **settings: Any) -> Any:
    """A tqdm bar on standard error, if that is a terminal and the work lasts a second."""
    from tqdm import tqdm

    return tqdm(items, **({"delay": 1, "leave": False, "disable": None} | settings))
