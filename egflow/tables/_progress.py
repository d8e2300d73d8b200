"""Reporting the progress of a pass over a table."""

from collections.abc import Callable, Iterator
from typing import Any

from egflow.tables._source import Chunk

Progress = Callable[..., Any]  # called as tqdm is, with total, desc and unit


def tracked(
    chunks: Iterator[Chunk], progress: Progress | None, label: str, total: int
) -> Iterator[Chunk]:
    if progress is None:
        yield from chunks
        return
    with progress(total=total, desc=label, unit=" rows") as bar:
        for chunk in chunks:
            yield chunk
            bar.update(len(chunk.lines))
