"""Detecting the encoding of a text file."""

import codecs
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from egflow.tables._wording import quoted

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like UTF-16's, so it goes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What spreadsheets write, by region.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("gb18030", "cp932", "cp949", "cp950", "cp874", "mac_roman"),
)
_FIELD = re.compile(rb'[^,;\t"\r\n]+')
_SAMPLE_FIELDS = 500  # bounds the time of the statistical detection


class Charset(NamedTuple):
    codec: str
    note: str | None = None


def detect_charset(path: Path, expected: Sequence[str]) -> Charset:
    """By the byte-order mark, else UTF-16 or UTF-8 if it fits, else a code page with a note."""
    with path.open("rb") as file:
        start = file.read(4096)
    for bom, codec in _BYTE_ORDER_MARKS.items():
        if start.startswith(bom):
            return Charset(codec)
    # In UTF-16, digits and separators have a high byte of zero, and few low bytes are zero.
    for codec, high_bytes, low_bytes in [
        ("utf-16-le", start[1::2], start[::2]),
        ("utf-16-be", start[::2], start[1::2]),
    ]:
        if 2 * high_bytes.count(0) > len(high_bytes) > 10 * low_bytes.count(0):
            return Charset(codec)
    # About a twelfth of random bytes are these control characters, and text has next to none.
    if 20 * len(re.findall(rb"[\x01-\x08\x0e-\x1a]", start)) > len(start):
        raise ValueError(f"{path}: this is not a table. Save it as CSV, Parquet or a workbook.")
    return Charset("utf-8-sig") if _is_utf8(path) else _guess_code_page(path, expected)


def _is_utf8(path: Path) -> bool:
    try:
        with path.open(encoding="utf-8", newline="") as file:
            while file.read(1 << 20):
                pass
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(path: Path, expected: Sequence[str]) -> Charset:
    fields = _fields_beyond_ascii(path)
    invalid = [field for field in fields if not _decodes(field, "utf-8")] or list(fields)
    if 2 * len(invalid) <= len(fields):
        raise ValueError(
            f"{path}: the file is UTF-8, but {quoted(invalid[0].decode(errors='replace'))} on line "
            f"{fields[invalid[0]]} is not. Type it again, or name an encoding with --encoding."
        )
    codec = _likeliest(b"\n".join(fields), expected)
    if codec is None:
        raise ValueError(
            f"{path}: line {fields[invalid[0]]} is not UTF-8, and the encoding is unclear. "
            "Name it with --encoding, or save the file as UTF-8."
        )
    example = quoted(invalid[0].decode(codec, errors="replace"))
    return Charset(
        codec,
        f"The file is not UTF-8 and was read as {codec}. If {example} on line "
        f"{fields[invalid[0]]} looks wrong, name the encoding with --encoding.",
    )


def _fields_beyond_ascii(path: Path) -> dict[bytes, int]:
    """Each with its first line. The ASCII fields say nothing about the code page."""
    fields: dict[bytes, int] = {}
    with path.open(encoding="latin-1") as file:
        for line, text in enumerate(file, start=1):
            if text.isascii():
                continue
            for field in _FIELD.findall(text.encode("latin-1")):
                # Once there are enough, go on only to find the one that is not UTF-8.
                wanted = len(fields) < _SAMPLE_FIELDS or not _decodes(field, "utf-8")
                if wanted and not field.isascii():
                    fields.setdefault(field, line)
            if len(fields) > _SAMPLE_FIELDS:
                break
    return fields


def _likeliest(sample: bytes, expected: Sequence[str]) -> str | None:
    from charset_normalizer import from_bytes

    readings = {codec: sample.decode(codec) for codec in _CODE_PAGES if _decodes(sample, codec)}
    known = [word.casefold() for word in expected if not word.isascii()]
    for codec, text in readings.items():
        if any(word in text.casefold() for word in known):
            return codec
    # Statistics say little about a few accents among ASCII letters, and most such files are 1252.
    if "cp1252" in readings and not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
    return None if best is None else best.encoding


def _decodes(data: bytes, codec: str) -> bool:
    try:
        data.decode(codec)
    except UnicodeDecodeError:
        return False
    return True
