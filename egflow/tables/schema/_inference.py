"""Schema inference: from the statistics of a column to its decimal separator, type and notes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from egflow.losses import Family
from egflow.tables._cells import PERCENT_SIGNS, is_number, parse_amount
from egflow.tables._options import DECIMALS
from egflow.tables._wording import listed, quoted
from egflow.tables.io._source import CATEGORY, DURATION, PERIODS
from egflow.tables.schema._columns import Column, NumberColumn, TextColumn
from egflow.tables.schema._statistics import MAX_LEVELS, ColumnStats

# These three are conventions, which the manual gives.
_MAX_CLASSES = 100
_MAX_INFERRED_LEVELS = 100  # more than these become indicators only on request
_FEW_LEVELS = 10  # this many are taken as categories, whatever they look like

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR = r"(19|20)\d\d"
_DATE = re.compile(
    rf"(\d{{1,4}}([-/.])\d\d?\2\d{{1,4}}|\d\d?\.\d\d?\.|{_YEAR}[-/.M][01]\d|[01]?\d[-/.]{_YEAR}"
    rf"|(\d\d?[-. ]*)?{_MONTH}[-, ]*\d{{2,4}}|{_MONTH}[- ]\d|{_YEAR}[- ]{_MONTH}"
    r"|(-?\d+ days?,? \+?)?-?\d+:\d\d(\.\d+)?)([T ,:].*)?",
    re.IGNORECASE,
)
_DATE_NAME = re.compile(
    r"(date|datum|fecha|(?<![a-z])(day|month|monat|period|dt|dob|time(stamp)?|created|start|end))"
    r"s?(?![a-z])|_(at|on)$",
    re.IGNORECASE,
)
_MIN_SERIAL_DATE = 10_000  # 1927 in a spreadsheet; Unix times and Julian days are larger
# Whatever the name: a spreadsheet's days of 2000 to 2029, and digits such as 202103 or 20210315.
_DATES_AS_DIGITS = [(36_526, 47_483), (1900_01, 2100_12), (1900_01_01, 2100_12_31)]
_QUANTITY = re.compile(r"[-+(]?[$€£¥] ?[-+]?[\d.,' ]+\)?|[-+]?\d[\d.,' ]*[^\d.,]{0,8}")
_WITH_UNKNOWN_UNIT = re.compile(r"\D{0,4}\d+[.,]\d[\d.,]*\D{0,8}|[$€£¥]\d+\w|-?\d+ [^\d\s]{1,8}")
_ABBREVIATION = re.compile(r"[A-Z][A-Z\d&-]{1,5}")


# Markers of a missing value


def holds_text(stats: ColumnStats) -> bool:
    """Whether the column has levels, other than numbers that were named as such."""
    return not stats.first_number and not all(map(is_number, stats.words))


def markers_among_levels(stats: ColumnStats) -> set[str]:
    """The default markers that are values in this column, such as NA for North America.

    A format that has nulls needs no markers in text. Elsewhere NA is a value among its like.
    """
    seen = stats.source.missing.words_seen[stats.position]
    if not seen or not holds_text(stats):
        return set()
    if stats.source.has_nulls:
        return set(seen)
    alike = sum(1 for word in stats.words if _ABBREVIATION.fullmatch(word))
    among_its_like = alike and 2 * alike >= len(stats.words) and "YES" not in stats.words
    return seen & {"NA"} if among_its_like else set()


def marker_notes(stats: ColumnStats) -> list[str]:
    """How the words that may be either were read."""
    missing = stats.source.missing
    seen = missing.words_seen[stats.position]
    levels = missing.words_are_levels.get(stats.position, set())
    return [
        f"{word!r} is a level of {stats.name!r}; if it means 'no value', add --na {word}."
        if word in levels
        else f"{word!r} counts as empty in {stats.name!r}; if it is a level, add --no-default-na."
        for word in (sorted(seen) if seen and holds_text(stats) else ())
    ]


# Decimal separators


def resolve_decimals(
    columns: Sequence[ColumnStats], learned: Mapping[int, str | None]
) -> tuple[str | None, list[ColumnStats]]:
    """Set the decimal separator of each column whose numbers can all be read both ways.

    It is the one `learned` in training for that position, unless another column has changed its
    own; else that of the other columns; else the format's default.

    Returns the separator of the columns that show one, if they agree, and the columns that it set.
    """
    numeric = [stats for stats in columns if not stats.first_word and not stats.holds_months]
    seen = {stats.decimal for stats in numeric if stats.decimal}
    common = min(seen) if len(seen) == 1 else None
    as_in_training = all(stats.decimal in (None, learned.get(stats.position)) for stats in numeric)
    assumed = []
    for stats in numeric:
        _require_one_unit(stats)
        source, cell = stats.source, stats.first_ambiguous
        if stats.decimal or not cell:
            continue
        # An amount of money seldom has three decimals.
        money = any(unit not in ("", *PERCENT_SIGNS) for unit in stats.units)
        if as_in_training and (decimal := learned.get(stats.position)):
            stats.set_decimal(decimal)
        elif common:
            stats.set_decimal(common)
        elif "." in cell.text and source.default_decimal and not (seen or money):
            stats.set_decimal(source.default_decimal)
        else:
            point, comma = (parse_amount(cell.text, each)[0] for each in DECIMALS)
            raise source.error(
                f"in column {stats.name!r}, {stats.describe(cell)} could be {point:g} or "
                f"{comma:g}. Say which with --decimal point or --decimal comma."
            )
        assumed.append(stats)
    return common, assumed


def _require_one_unit(stats: ColumnStats) -> None:
    """Bare numbers may stand among amounts, but not among percentages: 12% may be 12 or 0.12."""
    units = [unit for unit in sorted(stats.units) if unit or stats.unit in PERCENT_SIGNS]
    if len(units) > 1:
        one, other = (stats.describe(stats.units[unit]) for unit in units[:2])
        raise stats.source.error(
            f"column {stats.name!r} mixes units: it has {one}, and {other}. Convert them to one."
        )


def text_among_numbers_notes(
    columns: Sequence[ColumnStats], unsupported: Sequence[ColumnStats]
) -> list[str]:
    """For text such as 1.200 in a format with true numbers, which show no decimal separator.

    In the `unsupported` columns, no other text shows it either.
    """
    notes = []
    for stats in columns:
        text = stats.source.text_among_numbers.get(stats.position)
        if stats.source.has_typed_numbers and stats.first_ambiguous and stats in unsupported:
            text = stats.first_ambiguous.text
        if text and stats.decimal and not stats.words:
            notes.append(
                f"{stats.name!r} has the text {quoted(text)}, which was read as "
                f"{parse_amount(text, stats.decimal)[0]:g}; --decimal overrules that."
            )
    return notes


def lookalike_notes(columns: Sequence[ColumnStats]) -> list[str]:
    """For columns that are used as numbers, but are not written as numbers usually are."""
    numeric = [stats for stats in columns if not stats.words]
    has_point = any(stats.decimal != "," and not stats.numbers.integers for stats in numeric)
    notes = []
    for stats in numeric:
        if stats.first_code:
            doubt = f"has cells such as {stats.describe(stats.first_code)}, which may be codes"
        elif stats.decimal == "," and has_point and not stats.source.decimal:
            doubt = "has commas where other columns have decimal points, and may hold lists"
        elif stats.all_like_months and stats.count > _FEW_LEVELS and not stats.holds_months:
            doubt = "may hold days or months"
        else:
            continue
        notes.append(
            f"{stats.name!r} {doubt}. It is read as numbers; see --categorical and --drop."
        )
    return notes


# Predictors


class Unusable(Exception):
    """The column is left out, for the reason given."""


def infer_column(stats: ColumnStats, common_decimal: str | None = None) -> Column:
    """The encoding of a predictor. A ValueError means that only the user can decide."""
    if not stats.count:
        raise Unusable("no values")
    stats.use_typed_levels()
    repeats = 1 < len(stats.words) <= MAX_LEVELS and not _is_identifier(stats)
    if stats.categorical or (stats.logical_type == CATEGORY and repeats):
        return _text_column(stats)
    dates = _mostly(stats, _DATE) and 2 * stats.numbers.count < stats.count
    if dates or stats.holds_months or stats.logical_type == PERIODS:
        raise Unusable("dates or times; derive numbers from them, or use --categorical")
    if stats.first_word is None:
        decimal = stats.decimal or common_decimal
        return NumberColumn(stats.name, stats.numbers.mean, stats.unit, decimal)
    _refuse_malformed_numbers(stats)
    if len(stats.words) > _MAX_INFERRED_LEVELS:
        raise Unusable(
            f"over {_MAX_INFERRED_LEVELS} different texts; --categorical keeps such a column"
        )
    if _is_identifier(stats):
        raise Unusable("text that seldom repeats, like an identifier; --categorical keeps it")
    if len(stats.words) == 1:
        hint = "" if stats.first_missing is None else "; if an empty cell means 'no', write that"
        raise Unusable(f"always the same text{hint}")
    return _text_column(stats)


def count_variables(stats: ColumnStats) -> int:
    """How many variables a predictor would give if the table ended here."""
    if not (stats.name and stats.count):
        return 0
    try:
        return len(infer_column(stats).variables) if stats.words else 1
    except (Unusable, ValueError):
        return 0


def column_notes(stats: ColumnStats) -> list[str]:
    """Warnings about a predictor that is used, but may not be what the user thinks."""
    name, notes = repr(stats.name), []
    if stats.numbers.consecutive and stats.numbers.count > _FEW_LEVELS:
        notes.append(f"{name} counts the rows; if it is only a label, leave it out with --drop.")
    notes += time_notes(stats)
    if not stats.words:
        return notes
    if not stats.categorical and _mostly(stats, _WITH_UNKNOWN_UNIT):
        notes.append(f"{name} seems to hold numbers with a unit, but each text is used as a level.")
    spellings = Counter(word.casefold() for word in stats.words)
    if alike := [word for word in stats.words if spellings[word.casefold()] > 1]:
        notes.append(f"{name} has levels that differ only in letter case: {listed(alike)}.")
    single = [word for word, count in stats.words.items() if count == 1 and word not in alike]
    # With five rows to a level, chance leaves only 5 exp(−5) = 3% of the levels with one row.
    if single and stats.count > 5 * len(stats.words):
        notes.append(f"{name} has levels that occur only once: {listed(single)}.")
    return notes


def time_notes(stats: ColumnStats) -> list[str]:
    """A warning about numbers that stand for times, in a predictor or the target."""
    name, numbers = repr(stats.name), stats.numbers
    if stats.unit.startswith(DURATION):
        return [f"{name} holds {stats.unit}, and the coefficients are for that unit."]
    if stats.categorical or stats.unit not in ("", PERIODS):
        return []
    by_range = numbers.integers and any(
        low <= numbers.min <= numbers.max <= high for low, high in _DATES_AS_DIGITS
    )
    by_name = numbers.max > _MIN_SERIAL_DATE and _DATE_NAME.search(
        re.sub("(?<=[a-z])(?=[A-Z])", " ", stats.name)  # camelCase as words
    )
    if stats.holds_months or stats.unit or by_range or by_name:
        return [f"{name} may hold months or serial dates, but is used as a plain number."]
    return []


def _text_column(stats: ColumnStats) -> TextColumn:
    if len(stats.words) > MAX_LEVELS:
        raise stats.source.error(
            f"column {stats.name!r} has over {MAX_LEVELS:,} different values, too many to treat "
            "as categories. Merge the rare ones first."
        )
    return TextColumn.from_counts(stats.name, stats.words)


def _refuse_malformed_numbers(stats: ColumnStats) -> None:
    assert stats.first_word is not None
    word = stats.describe(stats.first_word)
    advice = "or name the column in --drop or --categorical"
    free_text = len(stats.words) > _MAX_INFERRED_LEVELS or _is_identifier(stats)
    numeric = 2 * stats.numbers.count >= stats.count or any(map(is_number, stats.words))
    if stats.first_number and (numeric or not free_text):
        raise stats.source.error(
            f"column {stats.name!r} has numbers, such as {stats.describe(stats.first_number)}, "
            f"but also {word}. Correct or empty the wrong cells, {advice}.{stats.na_advice()}"
        )
    varied = len(stats.words) > min(_FEW_LEVELS, stats.count / 2)
    if varied and _mostly(stats, _QUANTITY):
        raise stats.source.error(
            f"column {stats.name!r} has numbers with a unit or in an unknown form, such as "
            f"{word}. Save them as plain numbers, {advice}."
        )


def _is_identifier(stats: ColumnStats) -> bool:
    return len(stats.words) > max(_FEW_LEVELS, stats.count / 2)


def _mostly(stats: ColumnStats, pattern: re.Pattern[str]) -> bool:
    matching = sum(count for word, count in stats.words.items() if pattern.fullmatch(word))
    return 2 * matching > stats.words.total()


# The target


def infer_family(target: ColumnStats) -> str:
    """Least squares for numbers, a classifier for a few words."""
    target.use_typed_levels()
    repeated = len(target.words) <= min(_MAX_CLASSES, target.count / 2)
    if target.first_number or not repeated:
        return "gaussian"
    return "multinomial" if len(target.words) > 2 else "logistic"


def check_target(target: ColumnStats, family: Family) -> None:
    if family.classifies:
        _check_classes(target, family)
        return
    if target.first_word and not target.first_number:
        raise target.source.error(
            f"the target {target.name!r} holds text, such as {target.describe(target.first_word)}, "
            "not plain numbers. For classes, use `egflow fit --family logistic` or `multinomial`."
        )
    target.require_numbers()
    if family.target == "counts" and target.numbers.min < 0:
        raise target.source.error(
            f"the {family.name} family is for counts, "
            f"but {target.name!r} has {target.describe_min()}."
        )
    if family.target == "counts" and target.numbers.max == 0:
        raise target.source.error(f"every count in {target.name!r} is 0; there is nothing to fit.")


def _check_classes(target: ColumnStats, family: Family) -> None:
    count, classes = len(target.words), listed(target.words)
    if count == 1:
        raise target.source.error(f"the target {target.name!r} has only the one class {classes}.")
    if count > _MAX_CLASSES:
        raise target.source.error(
            f"the target {target.name!r} has over {_MAX_CLASSES} different values, too many for "
            "classes. Merge some, or use --family gaussian if they are measurements."
        )
    if family.target == "two classes" and count > 2:
        raise target.source.error(
            f"the {family.name} family takes two classes, but {target.name!r} has {count}: "
            f"{classes}. Correct them, or use --family multinomial."
        )
