"""Deciding whether a column is numbers, categories, or something that no model should use."""

import re
from collections import Counter

from egflow.tables._cells import is_number
from egflow.tables._columns import Column, NumberColumn, TextColumn
from egflow.tables._survey import MAX_LEVELS, Profile
from egflow.tables._typed import CATEGORY, DURATION, PERIODS
from egflow.tables._wording import listed

_UNASKED_LEVELS = 100  # more than these become indicators only on request
_FEW_LEVELS = 10  # this many are taken at face value, whatever they look like

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR = r"(19|20)\d\d"
_DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|{_YEAR}[-/.M][01]\d|[01]?\d[-/.]{_YEAR}"
    rf"|(\d\d?[-. ]*)?{_MONTH}[-, ]*\d{{2,4}}|{_MONTH}[- ]\d|{_YEAR}[- ]{_MONTH}"
    r"|(-?\d+ days?,? \+?)?-?\d+:\d\d(\.\d+)?)([T ,:].*)?",
    re.IGNORECASE,
)
_DATE_NAME = re.compile(
    r"(date|datum|fecha|(?<![a-z])(day|month|monat|period|dt|dob|time(stamp)?|created|start|end))"
    r"s?(?![a-z])|_(at|on)$",
    re.IGNORECASE,
)
_LEAST_SERIAL = 10_000  # 1927 in a spreadsheet; every other count of time is larger
# Whatever the name: a spreadsheet's days of 2000 to 2029, and digits such as 202103 or 20210315.
_DATES_AS_DIGITS = [(36_526, 47_483), (1900_01, 2100_12), (1900_01_01, 2100_12_31)]
_QUANTITY = re.compile(r"[-+(]?[$€£¥] ?[-+]?[\d.,' ]+\)?|[-+]?\d[\d.,' ]*[^\d.,]{0,8}")
_WITH_UNKNOWN_UNIT = re.compile(r"\D{0,4}\d+[.,]\d[\d.,]*\D{0,8}|[$€£¥]\d+\w|-?\d+ [^\d\s]{1,8}")


class Unusable(Exception):
    """The column is left out, for the reason given."""


def column_for(profile: Profile) -> Column:
    """The encoding of a column. A ValueError means that only the user can decide."""
    if not profile.filled:
        raise Unusable("no values")
    profile.follow_type()
    repeats = 1 < len(profile.words) <= MAX_LEVELS and not _is_identifier(profile)
    if profile.categorical or (profile.meaning == CATEGORY and repeats):
        return _categories_of(profile)
    dates = _mostly(profile, _DATE) and 2 * profile.numbers.count < profile.filled
    if dates or profile.holds_months or profile.meaning == PERIODS:
        raise Unusable("dates or times; derive numbers from them, or use --categorical")
    if profile.first_word is None:
        mark = profile.mark or profile.table_mark
        return NumberColumn(profile.name, profile.numbers.mean, profile.unit, mark)
    _refuse_spoilt_numbers(profile)
    if len(profile.words) > _UNASKED_LEVELS:
        raise Unusable(f"over {_UNASKED_LEVELS} different texts; --categorical keeps such a column")
    if _is_identifier(profile):
        raise Unusable("text that seldom repeats, like an identifier; --categorical keeps it")
    if len(profile.words) == 1:
        hint = "" if profile.first_empty is None else "; if an empty cell means 'no', write that"
        raise Unusable(f"always the same text{hint}")
    return _categories_of(profile)


def doubts_about(profile: Profile) -> list[str]:
    """Notes on a column that is used, but may not be what the user thinks."""
    name, notes = repr(profile.name), []
    if profile.numbers.consecutive and profile.numbers.count > _FEW_LEVELS:
        notes.append(f"{name} counts the rows; if it is only a label, leave it out with --drop.")
    notes += doubts_about_times(profile)
    if profile.words and not profile.categorical and _mostly(profile, _WITH_UNKNOWN_UNIT):
        notes.append(f"{name} seems to hold numbers with a unit, but each text is used as a level.")
    spellings = Counter(word.casefold() for word in profile.words)
    if alike := [word for word in profile.words if spellings[word.casefold()] > 1]:
        notes.append(f"{name} has levels that differ only in letter case: {listed(alike)}.")
    lone = [word for word, count in profile.words.items() if count == 1 and word not in alike]
    if lone and profile.filled > 5 * len(profile.words):
        notes.append(f"{name} has levels that occur only once: {listed(lone)}.")
    return notes


def doubts_about_times(profile: Profile) -> list[str]:
    """A note on numbers that stand for times. They may be a target's."""
    name, numbers = repr(profile.name), profile.numbers
    if profile.unit.startswith(DURATION):
        return [f"{name} holds {profile.unit}, and the coefficients are for that unit."]
    if profile.categorical or profile.unit not in ("", PERIODS):
        return []
    digits = any(low <= numbers.least <= numbers.most <= high for low, high in _DATES_AS_DIGITS)
    words = re.sub("(?<=[a-z])(?=[A-Z])", " ", profile.name) if numbers.most > _LEAST_SERIAL else ""
    if (
        profile.holds_months
        or profile.unit
        or (digits and numbers.whole)
        or _DATE_NAME.search(words)
    ):
        return [f"{name} may hold months or serial dates, but is used as a plain number."]
    return []


def _categories_of(profile: Profile) -> TextColumn:
    if len(profile.words) > MAX_LEVELS:
        raise profile.source.error(
            f"column {profile.name!r} has over {MAX_LEVELS:,} different values, too many to treat "
            "as categories. Merge the rare ones first."
        )
    return TextColumn.from_counts(profile.name, profile.words)


def _refuse_spoilt_numbers(profile: Profile) -> None:
    assert profile.first_word is not None
    word, advice = (
        profile.describe(profile.first_word),
        "or name the column in --drop or --categorical",
    )
    free_text = len(profile.words) > _UNASKED_LEVELS or _is_identifier(profile)
    numeric = 2 * profile.numbers.count >= profile.filled or any(map(is_number, profile.words))
    if profile.first_number and (numeric or not free_text):
        raise profile.source.error(
            f"column {profile.name!r} has numbers, such as {profile.describe(profile.first_number)}"
            f", but also {word}. Correct or empty the wrong cells, {advice}."
            f"{profile.marker_advice()}"
        )
    varied = len(profile.words) > min(_FEW_LEVELS, profile.filled / 2)
    if varied and _mostly(profile, _QUANTITY):
        raise profile.source.error(
            f"column {profile.name!r} has numbers with a unit or in an unknown form, such as "
            f"{word}. Save them as plain numbers, {advice}."
        )


def _is_identifier(profile: Profile) -> bool:
    return len(profile.words) > max(_FEW_LEVELS, profile.filled / 2)


def _mostly(profile: Profile, pattern: re.Pattern[str]) -> bool:
    matching = sum(count for word, count in profile.words.items() if pattern.fullmatch(word))
    return 2 * matching > profile.words.total()
