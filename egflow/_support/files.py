"""Writing a file so that it is either whole or untouched."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


def check_destination(destination: str | os.PathLike[str]) -> Path:
    """The file that writing to `destination` would make or replace, with links followed."""
    final = Path(destination).resolve()
    if not final.parent.is_dir():
        raise ValueError(f"cannot write {destination}: its folder does not exist")
    if final.exists() and not final.is_file():
        raise ValueError(f"cannot write {destination}: it is not a regular file")
    return final


@contextmanager
def atomic_write(destination: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a draft, with the same suffix, that replaces `destination` if the block succeeds.

    A file that is replaced keeps its mode.
    """
    final = check_destination(destination)
    draft = final.with_name(f".{final.stem}-{secrets.token_hex(4)}{final.suffix}")
    try:
        if final.exists():
            draft.touch(0o600)  # the file may be private, and so must its draft be
        yield draft
        if final.exists():
            shutil.copymode(final, draft)
        draft.replace(final)
    finally:
        draft.unlink(missing_ok=True)
