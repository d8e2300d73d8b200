"""What a cell means: nothing, a number or a word. A column of cells is an Arrow array."""

import math
import re
import unicodedata
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from egflow._support.arrays import Floats, Indices
from egflow.tables._options import MARKS

Cells: TypeAlias = Any  # strings or numbers; `with_nulls` marks the empty ones

EMPTY = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "?")
SHARES = ("%", "‰")  # without its sign, 12% could be 12 or 0.12
PADDING = " \t\r\n\0\x1a\xa0\u202f\u3000\ufeff"

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\u200b\ufeff]")
_WRITING_DIRECTION = re.compile(r"[\u061c\u200e\u200f\u202a-\u202e]")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    if thousands == ",":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # India's 1,20,000
    return re.compile(rf"[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_ACCOUNTING = re.compile(r"\((.+)\)|(.+)-")
_NO_CENTS = re.compile(r"(?<=\d[.,])--?$")  # 12,- is 12,00
_UNIT = (
    r"[A-Z]{0,2}\$|[%‰¢-¥֏؋৳฿៛₠-₿円元원]|(?:[kK]r|Fr|Rs|Rp|руб|грн|лв)\.?|zł|Kč|Ft|lei|Euro"
    "|USD|EUR|GBP|JPY|CNY|RMB|INR|CHF|CAD|AUD|NZD|HKD|SGD|KRW|TWD|THB|IDR|MYR|VND|SEK|NOK|DKK|ISK"
    "|PLN|CZK|HUF|RON|BGN|RUB|UAH|TRY|ILS|AED|SAR|EGP|ZAR|NGN|KES|BRL|MXN|ARS|CLP"
)
_WITH_UNIT = re.compile(rf"([-+(]?) ?({_UNIT}) ?(.+)|(.+?) ?({_UNIT})([-)]?)")


def tidy(text: str) -> str:
    """The text as it looks: single spaces, composed accents, no control characters."""
    visible = text if text.isprintable() else _INVISIBLE.sub("", text)
    return unicodedata.normalize("NFC", " ".join(visible.split()))


def name_key(name: str) -> str:
    """What two spellings of a column's name have in common."""
    return tidy(name).casefold()


def level_of(value: object) -> str:
    """One spelling for a category, whether it was saved as TRUE or true, as 3 or 3.0."""
    text = tidy(str(value))
    if text.lower() in ("true", "false"):
        return text.lower()
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", text)


def split_unit(text: str) -> tuple[str, str]:
    """The text without its currency or percent sign, and that sign."""
    if not text.isascii():
        # Only spaces and full-width forms: NFKC on everything would read 10² as 102.
        text = re.sub("[！-～￠-￦]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
        text = re.sub("[−–]", "-", tidy(_WRITING_DIRECTION.sub("", text)))
    if found := _WITH_UNIT.fullmatch(text):
        number = found[1] + found[3] if found[2] else found[4] + found[6]
        unit = (found[2] or found[5]).removesuffix(".")
        return "0" if number == "-" and unit not in SHARES else number, unit  # accountants' $ -
    return text, ""


def read_number(text: str, mark: str) -> float:
    """The number that `text` spells with the decimal mark `mark`, or NaN. 12% is 12."""
    text = _NO_CENTS.sub("00", split_unit(text)[0])
    if negative := _ACCOUNTING.fullmatch(text):
        text = f"-{(negative[1] or negative[2]).strip()}"
    return float(text.translate(_TO_PYTHON[mark])) if _NUMBER[mark].fullmatch(text) else math.nan


def is_number(text: str) -> bool:
    return any(not math.isnan(read_number(text, mark)) for mark in MARKS)


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def with_nulls(cells: Cells, markers: Sequence[str] = ()) -> Cells:
    """The cells without their padding, and null for every way of writing 'no value'."""
    if is_text(cells):
        cells = pc.utf8_trim(cells, PADDING)
        empty = pc.is_in(cells, pa.array([*EMPTY, *map(str.strip, markers)]))
    else:
        empty = pc.is_nan(cells)
    # -999 is also -999.0, -999,0 and a typed number.
    if codes := [marker for marker in markers if re.fullmatch(r"-?\d+([.,]\d+)?", marker)]:
        filled = pc.if_else(empty, None, cells)
        coded = np.isin(_read_either_way(filled), _read_either_way(pa.array(codes)))
        empty = pc.or_(empty, pa.array(coded))
    return pc.if_else(empty, None, cells) if empty.true_count else cells


def _read_either_way(cells: Cells) -> Floats:
    numbers = read_numbers(cells, ".")
    if np.isnan(numbers).sum() == cells.null_count:
        return numbers
    return np.where(np.isnan(numbers), read_numbers(cells, ","), numbers)


def distinct(cells: Cells) -> tuple[list[Any], Indices]:
    """The different values, and each cell's place among them; −1 for an empty cell."""
    coded = pc.dictionary_encode(cells)
    return coded.dictionary.to_pylist(), coded.indices.fill_null(-1).to_numpy().astype(np.intp)


def read_numbers(cells: Cells, mark: str) -> Floats:
    """`read_number` for a column: not finite where a cell is empty or is no number."""
    return read_amounts(cells, mark)[0]


def read_amounts(cells: Cells, mark: str) -> tuple[Floats, dict[str, int]]:
    """`read_numbers`, and the first row of each unit: "" for a bare number other than 0."""
    try:
        numbers = _read_plain_numbers(cells, mark)
        return numbers, {"": int((numbers != 0).argmax())} if numbers.any() else {}
    except pa.ArrowInvalid:
        texts, places = distinct(cells)
    values = [read_number(text, mark) for text in texts]
    units: dict[str, int] = {}
    for place, (text, value) in enumerate(zip(texts, values, strict=True)):
        if math.isfinite(value) and (unit := split_unit(text)[1]) not in units and (unit or value):
            units[unit] = int((places == place).argmax())
    return np.array([*values, math.nan])[places], units


def _read_plain_numbers(cells: Cells, mark: str) -> Floats:
    if mark == "," and is_text(cells):
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    cells[:8].cast(pa.float64(), safe=False)  # Arrow is slow to refuse a long column of words
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def as_text(text: str) -> str:
    """Text for a CSV cell, with an apostrophe in front if a spreadsheet would run it.

    Examples
    --------
    >>> print(as_text("=1+1"), as_text("-2.5"), as_text("north"))
    '=1+1 -2.5 north
    """
    formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r"))
    number = any(pattern.fullmatch(text) for pattern in _NUMBER.values())
    return f"'{text}" if formula and not number else text
