"""Turning a pipe or an archive into a plain file, which can be read twice."""

import bz2
import gzip
import lzma
import re
import shutil
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

from egflow.tables._wording import listed

MAX_UNPACKED_BYTES = 200_000_000  # against decompression bombs; the manual gives this limit
ZIP = b"PK\x03\x04"

_MAX_NESTING = 3  # a .tar.gz within a zip file
_STREAMS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d(1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
}
_UNPACKING_ERRORS = (
    *(zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError),
    *(EOFError, OSError, UnicodeError, NotImplementedError),
)
_WORKBOOK_PART = re.compile(r"\[Content_Types\]\.xml|xl[/\\]workbook\.\w+|content\.xml")
_NO_TABLE = re.compile(r"(readme|licen[cs]e)\b.*|.*\.(md|pdf|html?|json|names)", re.IGNORECASE)


def plain_file(path: Path, scratch: Callable[[], Path]) -> Path:
    """The table itself: `path`, or a new file at a place that `scratch` gives."""
    if str(path) == "-" or not path.is_file():
        path = _spool(path, scratch())
    for _ in range(_MAX_NESTING + 1):
        with unpacking(path), _packed_table(path) as stream:
            if stream is None:
                return path
            with (inner := scratch()).open("wb") as file:
                file.writelines(SizeLimit(path, "Unpack it first.").blocks(stream))
        path = inner
    raise ValueError(f"{path}: this is an archive of archives. Unpack it first.")


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(512)


class SizeLimit:
    """Counts the bytes that come out of a file, since the sizes that it declares may be false."""

    def __init__(self, path: Path, advice: str) -> None:
        self.path, self.advice, self.used = path, advice, 0

    def blocks(self, stream: Any) -> Iterator[bytes]:
        while block := stream.read(1 << 20):
            self.used += len(block)
            if self.used > MAX_UNPACKED_BYTES:
                raise ValueError(
                    f"{self.path}: it unpacks to more than the limit of "
                    f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB. {self.advice}"
                )
            yield block


@contextmanager
def unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise
    except _UNPACKING_ERRORS as error:
        raise ValueError(
            f"{path}: the file cannot be read; is it damaged or cut short? Unpacking it gave: "
            f"{str(error) or 'an early end'}"
        ) from None


def open_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    if member.flag_bits & 1:
        raise ValueError(f"{archive.filename}: the archive has a password. Unpack it first.")
    # With the other methods, zipfile unpacks any amount in one step.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{archive.filename}: this zip method is not read. Unpack it first.")
    return archive.open(member)


def _spool(pipe: Path, copy: Path) -> Path:
    with copy.open("wb") as file:
        if str(pipe) != "-":
            with pipe.open("rb") as stream:
                shutil.copyfileobj(stream, file)
        elif sys.stdin is None or sys.stdin.isatty():
            raise ValueError(f"{pipe}: nothing is piped in. Pipe a table in, or name a file.")
        elif hasattr(sys.stdin, "buffer"):
            shutil.copyfileobj(sys.stdin.buffer, file)
        else:
            file.writelines(line.encode() for line in sys.stdin)
    return copy


@contextmanager
def _packed_table(path: Path) -> Iterator[Any]:
    """What the archive holds, as a stream; None for any other file."""
    start = first_bytes(path)
    if openers := [opener for magic, opener in _STREAMS.items() if re.match(magic, start)]:
        with openers[0](path) as stream:
            yield stream
    elif start[257:263] in (b"ustar\0", b"ustar ") and b"\0" in start[:257]:
        with tarfile.open(path, "r:") as tar:
            yield tar.extractfile(_only_table(path, [m.name for m in tar if m.isfile()]))
    elif start.startswith((ZIP, b"PK\x05\x06")):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not name.endswith("/")]
            if any(map(_WORKBOOK_PART.fullmatch, names)):
                yield None
            else:
                with open_member(archive, archive.getinfo(_only_table(path, names))) as stream:
                    yield stream
    else:
        yield None


def _only_table(path: Path, names: list[str]) -> str:
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".")]
    tables = [name for name in visible if not _NO_TABLE.fullmatch(PurePosixPath(name).name)]
    if len(tables) != 1:
        held = listed(visible) or "no file"
        raise ValueError(f"{path}: an archive must hold one table, but this holds {held}.")
    return tables[0]
