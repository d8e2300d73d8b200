"""A program written against the last release can still make all its calls."""

import json
from itertools import takewhile

import pytest

from tests.golden import interface

STORED = json.loads(interface.INTERFACE.read_text())


def accepts_old_calls(new, old):
    """Whether old parameters keep their positions and defaults, and new ones are optional."""
    positional = list(takewhile(lambda parameter: parameter != "*", old))
    return (
        new[: len(positional)] == positional
        and set(old) - {"*"} <= set(new)
        and all("=" in added or added.startswith("*") for added in set(new) - set(old))
    )


def test_names_and_signatures_are_kept():
    present = interface.signatures()
    released = {name: old for name, old in STORED.items() if name.startswith("egflow.")}
    assert sorted(released.keys() - present.keys()) == []
    assert [name for name in released if not accepts_old_calls(present[name], released[name])] == []


@pytest.mark.parametrize("command", [name for name in STORED if name.startswith("egflow ")])
def test_options_are_kept(command):
    assert set(STORED[command]) <= set(interface.options()[command])


@pytest.mark.parametrize(
    ("new", "accepted"),
    [
        (["x", "y=1", "w=0", "*", "v=0", "z=2"], True),
        (["x", "y=1", "z=2"], True),
        (["x", "w=0", "y=1", "*", "z=2"], False),
        (["x", "*", "y=1", "z=2"], False),
        (["x", "y=1", "*", "z=3"], False),
        (["x", "y=1", "*", "z=2", "w"], False),
    ],
)
def test_a_breaking_change_would_be_seen(new, accepted):
    assert accepts_old_calls(new, ["x", "y=1", "*", "z=2"]) == accepted
