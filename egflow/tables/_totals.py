"""A spreadsheet's row of sums or means would pass for an observation.

A label, or the numbers of one column, raise the suspicion; the row's numbers must bear it out.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from egflow._support.arrays import Floats, Indices
from egflow.tables._cells import read_numbers
from egflow.tables._header import Grid
from egflow.tables._running_sums import RunningSums, agreeing_digits
from egflow.tables._source import Chunk, Source
from egflow.tables._survey import MEAN_WORDS, SUM_WORDS, Profile
from egflow.tables._wording import listed, quoted

_ROUNDING = 0.01  # of a sum, or of the range of the numbers behind a mean
_CONVINCING_DIGITS = 6  # without a label, chance must be ruled out


class _Others(NamedTuple):
    """Rows to compare with: a row of these arrays for each suspect, a column for each profile."""

    total: Floats
    terms: Floats
    largest: Floats  # in magnitude

    @property
    def mean(self) -> Floats:
        return self.total / np.maximum(self.terms, 1)


class _Suspects(NamedTuple):
    values: Floats
    rest: _Others
    above: _Others  # up to the next suspect
    below: _Others


class TotalsCheck:
    """`add` each chunk of the survey, then `finish`. The `lead` is watched for sums."""

    def __init__(
        self, profiles: Sequence[Profile], lead: Profile | None, *, refuses_means: bool
    ) -> None:
        self._profiles, self._lead, self._refuses_means = profiles, lead, refuses_means
        self._sums: dict[str, RunningSums] = {".": RunningSums(), ",": RunningSums()}
        self._last_line = 0

    def add(self, chunk: Chunk) -> None:
        self._last_line = chunk.lines.max(initial=self._last_line)
        if (lead := self._lead) and not lead.first_word:
            for mark in [lead.mark] if lead.mark else self._sums:
                self._sums[mark].add(read_numbers(chunk.columns[lead.position], mark), chunk.lines)

    def finish(self, chunks: Callable[[], Iterable[Chunk]]) -> list[str]:
        """Refuse totals, and return notes on what may be. Only a suspicion reads the `chunks`."""
        numeric = [p for p in self._profiles if p.numbers.most > p.numbers.least]
        if not numeric:
            return []
        source = numeric[0].source
        ranges = np.array([profile.numbers.most - profile.numbers.least for profile in numeric])
        labels = {line: text for p in self._profiles for line, text in p.summary_labels}
        notes = []
        if labels:
            lines = np.array(sorted(labels))
            suspects = _compare(lines, numeric, chunks())
            texts = [labels[line] for line in lines]
            found = _labelled_totals(suspects, texts, ranges, self._refuses_means)
            if found.any():
                places = _places(source.place, lines[found])
                raise source.error(
                    f"there are totals or means of other rows on {places}. Remove them."
                )
        sums = self._sums[(self._lead and self._lead.mark) or "."]
        for lines in sums.suspects():
            suspects = _compare(lines, numeric, chunks())
            of_sums, of_means = _evidence(suspects, ranges)
            if of_sums.sum() > _CONVINCING_DIGITS:
                summed = [p.name for p, gain in zip(numeric, of_sums[0], strict=True) if gain > 0]
                places = _places(source.place, lines)
                verb, them = ("holds", "it") if len(lines) == 1 else ("hold", "them")
                raise source.error(
                    f"{places} {verb} the totals of {listed(summed)}. Remove {them}."
                )
            if len(lines) == 1 and of_means.sum() > _CONVINCING_DIGITS:
                notes = [f"{source.place(lines[0]).capitalize()} holds the means of the others."]
        last = labels.get(self._last_line)
        if last and list(labels.values()).count(last) == 1:
            notes = [f"{source.place(self._last_line).capitalize()} is labelled {quoted(last)}."]
        return [f"{note} It is used as data; remove it if it is a summary." for note in notes]


def label_profiles(source: Source, used: Sequence[Profile]) -> list[Profile]:
    """The first column of a text file or sheet is where 'Total' stands, even if it is not used."""
    unused = isinstance(source, Grid) and all(profile.position for profile in used)
    return [Profile(source, 0, categorical=True)] if unused else []


def _compare(lines: Indices, profiles: Sequence[Profile], chunks: Iterable[Chunk]) -> _Suspects:
    values = np.full((len(lines), len(profiles)), np.nan)
    runs_between = np.zeros((3, len(lines) + 1, len(profiles)))
    totals, terms, largest = runs_between
    for chunk in chunks:
        runs, suspect = np.searchsorted(lines, chunk.lines), np.isin(chunk.lines, lines)
        for at, profile in enumerate(profiles):
            numbers = read_numbers(chunk.columns[profile.position], profile.mark or ".")
            values[runs[suspect], at] = numbers[suspect]
            data = ~suspect & np.isfinite(numbers)
            totals[:, at] += np.bincount(runs[data], numbers[data], len(totals))
            terms[:, at] += np.bincount(runs[data], minlength=len(totals))
            np.maximum.at(largest[:, at], runs[data], np.abs(numbers[data]))
    rest = _Others(totals.sum(axis=0), terms.sum(axis=0), largest.max(axis=0))
    return _Suspects(values, rest, _Others(*runs_between[:, :-1]), _Others(*runs_between[:, 1:]))


@np.errstate(all="ignore")
def _labelled_totals(
    suspects: _Suspects, labels: list[str], ranges: Floats, means_too: bool
) -> NDArray[np.bool_]:
    """With a label, it is enough that most of a row's numbers are near."""

    def labelled(pattern: str) -> NDArray[np.bool_]:
        return np.array([bool(re.search(pattern, label, re.IGNORECASE)) for label in labels])

    values, found = suspects.values, np.zeros(len(labels), dtype=bool)
    of_means = means_too & labelled(f"{MEAN_WORDS}|^({SUM_WORDS})$")  # 'All' in a pivot table
    for others in suspects[1:]:
        is_sum = np.abs(values - others.total) <= _ROUNDING * np.abs(others.total)
        is_mean = np.abs(values - others.mean) <= _ROUNDING * np.fmin(np.abs(others.mean), ranges)
        is_sum, is_mean = is_sum & (others.terms > 1), is_mean & (others.terms > 1)
        most = 2 * (is_sum | is_mean).sum(axis=1) > np.isfinite(values).sum(axis=1)
        found |= most & (of_means | is_sum.any(axis=1))
    # Among the many rows of a level such as 'average', a few agree by chance.
    found &= 3 * found.sum() >= labelled(f"{SUM_WORDS}|{MEAN_WORDS}").sum()
    return found


@np.errstate(all="ignore")
def _evidence(suspects: _Suspects, ranges: Floats) -> tuple[Floats, Floats]:
    """How far each number speaks for a sum, and for a mean, in digits; −1 if it is neither."""
    values = suspects.values
    others = suspects.above if suspects.above.terms.any() else suspects.below
    as_sum = agreeing_digits(values, others.total, np.abs(others.total))
    as_mean = agreeing_digits(values, others.mean, np.fmin(np.abs(others.mean), ranges))
    neither = np.isfinite(values) & (values != others.total) & (as_sum == 0) & (as_mean == 0)
    # A sum that dwarfs its terms is the more telling. In 1, 2, 4, 8, ... each is nearly a sum.
    times = np.abs(values) / others.largest
    telling = (as_sum > 0) & (times > 1) & (times != 2)
    bonus = np.fmin(times - 1, np.where(values == others.total, np.inf, 2 * as_sum))
    return np.where(telling, as_sum + bonus, 0) - neither, as_mean - neither


def _places(place: Callable[[int], str], lines: Indices) -> str:
    return ", ".join(map(place, lines[:5].tolist())) + " and more" * (len(lines) > 5)
