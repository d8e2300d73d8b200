"""What a cell holds: a missing value, a number or text. Cells come as Arrow arrays."""

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from egflow._support.arrays import Floats, Indices
from egflow.tables._options import DECIMALS

Cells: TypeAlias = Any  # an Arrow array of strings, integers or floats
Flags: TypeAlias = NDArray[np.bool_]

DEFAULT_MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "?")
# Only before exactly three digits may a separator be either the decimal one or that of thousands.
THREE_DIGITS = r"\d[.,]\d{3}(\D|$)"
PERCENT_SIGNS = ("%", "‰")
PADDING = " \t\r\n\0\x1a\xa0\u202f\u3000\ufeff"

_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\u200b\ufeff]")
_WRITING_DIRECTION = re.compile(r"[\u061c\u200e\u200f\u202a-\u202e]")


def is_text(cells: Cells) -> bool:
    return bool(pa.types.is_string(cells.type))


def matches(cells: Cells, pattern: str) -> Flags:
    """Whether each cell contains the regular expression; a null does not."""
    return np.array(pc.match_substring_regex(cells, pattern).fill_null(False))


def factorize(cells: Cells) -> tuple[list[Any], Indices]:
    """The distinct values, and each cell's index among them; −1 for a null."""
    coded = pc.dictionary_encode(cells)
    return coded.dictionary.to_pylist(), coded.indices.fill_null(-1).to_numpy().astype(np.intp)


# Missing values


class MissingValues:
    """The markers of a missing value: those that the user `named`, and the `default` ones.

    Two things depend on a whole column: whether a default marker that is a word, such as NA, is
    one of its levels, and whether 9,999 is the code 9999. `to_nulls` records where they arise, and
    follows what has been decided. Columns are known by their positions.
    """

    def __init__(self, named: Sequence[str], default: bool) -> None:
        self.named, self.default = tuple(named), default
        certain = {"", *map(str.strip, named)}
        self._texts = certain.union(DEFAULT_MISSING if default else ())
        self._words = sorted(filter(str.isalpha, self._texts - certain))
        # A numeric code matches by value: -999 is also -999.0, -999,0 and a typed number.
        codes = [marker for marker in named if re.fullmatch(r"-?\d+([.,]\d+)?", marker)]
        self._codes = _parse_with_either_decimal(pa.array(codes)) if codes else None

        self.words_seen: dict[int, set[str]] = defaultdict(set)
        self.has_ambiguous_code: set[int] = set()
        self.words_are_levels: dict[int, set[str]] = {}
        self.has_decimal_comma: set[int] = set()

    def __contains__(self, text: str) -> bool:
        return text in self._texts

    def to_nulls(self, cells: Cells, positions: Sequence[int]) -> Cells:
        """The cells of columns, end to end, without padding and null where a value is missing."""
        if is_text(cells):
            cells = pc.utf8_trim(cells, PADDING)
            missing = self._is_marker(cells, positions)
        else:
            missing = np.array(pc.is_nan(cells).fill_null(False))
        if self._codes is not None:
            missing |= self._is_code(pc.if_else(missing, None, cells), positions, self._codes)
        return pc.if_else(missing, None, cells) if missing.any() else cells

    def _is_marker(self, cells: Cells, positions: Sequence[int]) -> Flags:
        missing = np.array(pc.is_in(cells, pa.array(self._texts)))
        found = np.flatnonzero(missing)
        markers, columns = cells.take(found), found * len(positions) // max(len(cells), 1)
        for word in self._words if len(found) else ():
            is_word = np.asarray(pc.equal(markers, word))
            for column in np.unique(columns[is_word]):
                self.words_seen[positions[column]].add(word)
                if word in self.words_are_levels.get(positions[column], ()):
                    missing[found[is_word & (columns == column)]] = False
        return missing

    def _is_code(self, cells: Cells, positions: Sequence[int], codes: Floats) -> Flags:
        is_code = np.isin(_parse_with_either_decimal(cells), codes)
        if is_text(cells):
            found = np.flatnonzero(matches(cells, THREE_DIGITS))
            with_comma = parse_numbers(cells.take(found), ",")
            found = found[~np.isnan(with_comma) & (np.isin(with_comma, codes) != is_code[found])]
            owners = np.array(positions)[found * len(positions) // max(len(cells), 1)]
            self.has_ambiguous_code.update(owners.tolist())
            is_code[found] ^= np.isin(owners, list(self.has_decimal_comma))
        return is_code


def _parse_with_either_decimal(cells: Cells) -> Floats:
    numbers = parse_numbers(cells, ".")
    if np.isnan(numbers).sum() == cells.null_count:
        return numbers
    return np.where(np.isnan(numbers), parse_numbers(cells, ","), numbers)


# Numbers. A numeral has a sign, digits, separators and an exponent. An amount is a numeral with a
# unit or in accounting notation.

_THOUSANDS = {".": ", '’", ",": ". '’"}  # by decimal separator


def _numeral_pattern(decimal: str) -> re.Pattern[str]:
    """In the syntax that Python and Arrow (RE2) have in common."""
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{_THOUSANDS[decimal]}]\d{{3}})+"
    if decimal == ".":
        whole += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # India's 1,20,000
    return re.compile(rf"^[-+]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?$")


_NUMERAL = {decimal: _numeral_pattern(decimal) for decimal in DECIMALS}
_TO_PYTHON = {decimal: str.maketrans(decimal, ".", _THOUSANDS[decimal]) for decimal in DECIMALS}
_ACCOUNTING_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_NO_CENTS = re.compile(r"(?<=\d[.,])--?$")  # 12,- is 12,00
_UNIT = (
    r"[A-Z]{0,2}\$|[%‰¢-¥֏؋৳฿៛₠-₿円元원]|(?:[kK]r|Fr|Rs|Rp|руб|грн|лв)\.?|zł|Kč|Ft|lei|Euro"
    "|USD|EUR|GBP|JPY|CNY|RMB|INR|CHF|CAD|AUD|NZD|HKD|SGD|KRW|TWD|THB|IDR|MYR|VND|SEK|NOK|DKK|ISK"
    "|PLN|CZK|HUF|RON|BGN|RUB|UAH|TRY|ILS|AED|SAR|EGP|ZAR|NGN|KES|BRL|MXN|ARS|CLP"
)
_WITH_UNIT = re.compile(rf"([-+(]?) ?({_UNIT}) ?(.+)|(.+?) ?({_UNIT})([-)]?)")
_MEASURE = (
    rf"(?:{_UNIT}|[°º] ?[CF]?|[nµμumcdhkMG]?(?:[mgslLtJWVAK]|Wh|Pa|Hz|mol|bar|cal)|h|ha|min|ppm"
    r"|ppb|mmHg|[br]pm|psi|dB|k?N|sec|mi(?:les)?|oz"
    r"|(?i:(?:sq ?)?ft|in|lbs?|mph|mpg|percent|count|deg\w*|(?:year|yr|month|day|hour|dollar)s?))"
    r"\^?-?[23²³]?"
)
_UNIT_NAME = re.compile(rf"\[.+\]|\(\D.*\)|(?:1/|10+ )?{_MEASURE}(?:[/·* ]{_MEASURE})*")
_DIGITS_AND_PUNCTUATION = re.compile(r"\W*\d[\d\W]*(?:[eE][-+]?\d+)?\W*")


def parse_amount(text: str, decimal: str) -> tuple[float, str]:
    """The number that `text` spells, or NaN, and its unit. 12% is (12, "%")."""
    text, unit = _split_unit(text)
    text = _NO_CENTS.sub("00", text)
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(text):
        text = f"-{(negative[1] or negative[2]).strip()}"
    valid = _NUMERAL[decimal].fullmatch(text)
    return float(text.translate(_TO_PYTHON[decimal])) if valid else math.nan, unit


def parse_amounts(cells: Cells, decimal: str) -> tuple[Floats, dict[str, Flags]]:
    """The numbers, not finite where a cell is null or no number, and the cells with each unit.

    Arrow converts the numerals. Only the other distinct texts go through `parse_amount`.
    """
    with suppress(pa.ArrowInvalid):
        return _cast(cells, decimal), {}

    is_numeral = matches(cells, _NUMERAL[decimal].pattern)
    numerals, others = cells.filter(pa.array(is_numeral)), cells.filter(pa.array(~is_numeral))
    for separator in _THOUSANDS[decimal]:
        numerals = pc.replace_substring(numerals, separator, "")
    # A numeral that needs the other decimal separator is no amount either.
    other_decimal = "," if decimal == "." else "."
    others = pc.if_else(matches(others, _NUMERAL[other_decimal].pattern), None, others)
    texts, codes = factorize(others)
    amounts = [parse_amount(text, decimal) for text in texts]

    numbers = np.empty(len(cells))
    numbers[is_numeral] = _cast(numerals, decimal)
    numbers[~is_numeral] = np.array([*(number for number, _ in amounts), math.nan])[codes]
    units = [unit if math.isfinite(number) else "" for number, unit in amounts]
    has_unit = {unit: np.zeros(len(cells), dtype=bool) for unit in set(units) - {""}}
    for unit, flags in has_unit.items():
        flags[~is_numeral] = (np.array([*units, ""]) == unit)[codes]
    return numbers, has_unit


def parse_numbers(cells: Cells, decimal: str) -> Floats:
    """`parse_amounts` without the units."""
    return parse_amounts(cells, decimal)[0]


def is_number(text: str) -> bool:
    """With either decimal separator."""
    return any(not math.isnan(parse_amount(text, decimal)[0]) for decimal in DECIMALS)


def is_unit(text: str) -> bool:
    """Whether the text names a unit of measurement, such as kg, m/s², EUR or [anything]."""
    return len(text) < 50 and bool(_UNIT_NAME.fullmatch(text))


def looks_numeric(text: str) -> bool:
    """Digits and punctuation, as in a number or a date. It tells data from names and prose."""
    # The pattern backtracks, so the length is limited, to well above that of any number.
    return len(text) < 50 and bool(_DIGITS_AND_PUNCTUATION.fullmatch(text))


def _cast(cells: Cells, decimal: str) -> Floats:
    """Raises ArrowInvalid if a cell has a thousands separator, a unit or a word."""
    if decimal == "," and is_text(cells):
        cells = pc.replace_substring(pc.replace_substring(cells, ".", "_"), ",", ".")
    # A failing cast is slow, since it goes on to the last cell. Let a sample fail first.
    cells[:: len(cells) // 32 + 1].cast(pa.float64(), safe=False)
    return np.asarray(cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))


def _split_unit(text: str) -> tuple[str, str]:
    """The text without its currency or percent sign, and that sign."""
    if not text.isascii():
        # Only spaces and full-width forms: NFKC on everything would read 10² as 102.
        text = re.sub("[！-～￠-￦]", lambda wide: unicodedata.normalize("NFKC", wide[0]), text)
        text = re.sub("[−–]", "-", normalize(_WRITING_DIRECTION.sub("", text)))
    if found := _WITH_UNIT.fullmatch(text):
        number = found[1] + found[3] if found[2] else found[4] + found[6]
        unit = (found[2] or found[5]).removesuffix(".")
        is_zero = number == "-" and unit not in PERCENT_SIGNS  # accountants write $ - for $0
        return "0" if is_zero else number, unit
    return text, ""


# Text


def normalize(text: str) -> str:
    """The text as it looks: single spaces, composed accents, no control characters."""
    visible = text if text.isprintable() else _INVISIBLE.sub("", text)
    return unicodedata.normalize("NFC", " ".join(visible.split()))


def name_key(name: str) -> str:
    """What two spellings of a column's name have in common."""
    return normalize(name).casefold()


def level_of(value: object) -> str:
    """One spelling for a category, whether it was saved as TRUE or true, as 3 or 3.0."""
    text = normalize(str(value))
    if text.lower() in ("true", "false"):
        return text.lower()
    return re.sub(r"^(-?\d+)[.,]0$", r"\1", text)


def as_text(text: str) -> str:
    """Text for a CSV cell, with an apostrophe in front if a spreadsheet would run it.

    Examples
    --------
    >>> print(as_text("=1+1"), as_text("-2.5"), as_text("north"))
    '=1+1 -2.5 north
    """
    formula = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or text.startswith(("\t", "\r"))
    number = any(pattern.fullmatch(text) for pattern in _NUMERAL.values())
    return f"'{text}" if formula and not number else text
