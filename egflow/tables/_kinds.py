"""Deciding whether a column is numbers, categories, or something that no model should use."""

import re
from collections import Counter

from egflow.tables._cells import is_number
from egflow.tables._columns import Column, NumberColumn, TextColumn
from egflow.tables._survey import MAX_LEVELS, Profile
from egflow.tables._typed import DURATION
from egflow.tables._wording import listed

_UNASKED_LEVELS = 100  # more than these become indicators only on request
_FEW_LEVELS = 10  # this many are taken at face value, whatever they look like

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|(19|20)\d\d[-/][01]\d|\d\d?:\d\d"
    rf"|\d\d?[-. ]+{_MONTH}[-, ]+\d{{2,4}}|{_MONTH}[- ]\d{{1,4}})([T ,:].*)?",
    re.IGNORECASE,
)
_DATE_NAME = re.compile(r"(?i:(?<![a-z])(date|datum|day|fecha|dt|time(stamp)?)s?(?![a-z]))|Date")
_DAY_NUMBERS = [(10_000, 80_000), (19_000_101, 21_001_231)]  # a spreadsheet's, and 20210315
_QUANTITY = re.compile(r"[-+(]?[$€£¥] ?[-+]?[\d.,' ]+\)?|[-+]?\d[\d.,' ]*[^\d.,]{0,8}")


class Unusable(Exception):
    """The column is left out, for the reason given."""


def column_for(profile: Profile) -> Column:
    """The encoding of a column. A ValueError means that only the user can decide."""
    if not profile.filled:
        raise Unusable("no values")
    profile.follow_type()
    if profile.categorical:
        return _categories_of(profile)
    dates = _mostly(profile, _DATE) and 2 * profile.numbers.count < profile.filled
    if dates or profile.holds_months:
        raise Unusable("dates or times; derive numbers from them, or use --categorical")
    if profile.first_word is None:
        return NumberColumn(profile.name, profile.numbers.mean, profile.unit, profile.mark)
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
    least, most = profile.numbers.least, profile.numbers.most
    like_days = any(low <= least <= most <= high for low, high in _DAY_NUMBERS)
    if like_days and not profile.unit and _DATE_NAME.search(profile.name):
        notes.append(f"{name} may hold serial dates; it is used as a number, unless you --drop it.")
    if profile.unit.startswith(DURATION):
        notes.append(f"{name} holds {profile.unit}, and its coefficient is for that unit.")
    spellings = Counter(word.casefold() for word in profile.words)
    if alike := [word for word in profile.words if spellings[word.casefold()] > 1]:
        notes.append(f"{name} has levels that differ only in letter case: {listed(alike)}.")
    lone = [word for word, count in profile.words.items() if count == 1 and word not in alike]
    if lone and profile.filled > 5 * len(profile.words):
        notes.append(f"{name} has levels that occur only once: {listed(lone)}.")
    return notes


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
