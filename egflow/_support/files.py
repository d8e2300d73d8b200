"""Writing a file so that it is either whole or untouched."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def atomic_write(destination: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft, with the same suffix, that replaces `destination` if the block succeeds."""
    final = Path(destination).resolve()
    if not final.parent.is_dir():
        raise ValueError(f"cannot write {destination}: its folder does not exist")
    if final.exists() and not final.is_file():
        raise ValueError(f"cannot write {destination}: it is not a regular file")
    draft = final.with_name(f".{final.stem}-{secrets.token_hex(4)}{final.suffix}")
    try:
        yield draft
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)
