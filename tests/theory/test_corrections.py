"""The page of corrections agrees with `verify`, and says what each entry rests on."""

import re
from collections import Counter
from pathlib import Path

import pytest

from egflow._results import find_derivations
from egflow.theory._statements import CHECKS

PAGE = (Path(__file__).resolve().parents[2] / "docs/paper/corrections.md").read_text(
    encoding="utf-8"
)
SECTIONS = {
    "error": "Errors of substance",
    "aside": "Inexact asides",
    "omission": "Omitted conditions",
    "misprint": "Misprints",
    "holds": "What egflow adds",
}


def kind_of(statement):
    return "aside" if statement.aside else statement.kind


def entries(title):
    """The line below each heading of a section, by the name in the heading."""
    (section,) = (part for part in PAGE.split("\n## ") if part.startswith(title))
    return dict(re.findall(r"^### .*: `(.*)`\n\n(.*)", section, re.MULTILINE))


@pytest.mark.parametrize(("kind", "title"), SECTIONS.items())
def test_every_entry_has_its_place_and_a_derivation_or_says_that_it_has_none(kind, title):
    found = entries(title)
    for name, statement in CHECKS.items():
        if kind_of(statement) == kind and (statement.correction or statement.origin == "egflow"):
            line = found[re.sub("-(order|descent)$", "", name)]
            place, evidence = re.fullmatch(r"\*(.*)\.\* (.*)", line).groups()
            assert place == statement.location
            derivations = find_derivations(name)
            expected = (
                f"Derivation: `{derivations[0]}`" if derivations else "Numerical evidence only"
            )
            assert evidence.startswith(expected)


def test_the_page_counts_as_verify_does():
    counted = [s for s in CHECKS.values() if s.origin == "paper" and not s.same_slip_as]
    counts = Counter(map(kind_of, counted))
    table = re.findall(r"^\| \[`(\w+)`\].* (\d+) \|$", PAGE, re.MULTILINE)
    assert {kind: int(count) for kind, count in table} == counts
    for kind in ("error", "aside", "omission", "misprint"):
        assert len(entries(SECTIONS[kind])) == counts[kind]
