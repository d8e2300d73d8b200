import os

import pytest

from benchmarks.mutations import in_child, load, mutants


def test_each_mutant_changes_one_thing():
    source = '"""α − 1."""\nα = 5\nx: tuple[2] = ("<", -α * 3 > 0, f"{α + 1}")\n'
    found = [(mutant.kind, load(mutant.source, "mutant").x) for mutant in mutants(source)]
    assert found == [
        ("constant", ("<", False, "7")),
        ("comparison", (">=", False, "6")),
        ("comparison", ("<", True, "6")),
        ("operator", ("<", False, "6")),
        ("sign", ("<", True, "6")),
        ("constant", ("<", False, "6")),
        ("constant", ("<", False, "6")),
    ]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
# Python 3.12 warns of a fork only if earlier tests have left threads, so it cannot be asserted.
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_answers_raises_or_runs_out_of_time():
    assert in_child(lambda: "refused", 5) == "refused"
    assert in_child(lambda: 1 / 0, 5) == "raised"
    assert in_child(lambda: sum(range(10**12)), 0.05) == "timeout"
