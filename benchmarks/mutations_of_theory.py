"""Change `egflow.theory` one token at a time, and list the changes that its tests do not notice.

    python -m benchmarks.mutations_of_theory FILE... [--sample N] [--seconds S] [-k TESTS]
                                             [--again LOG]

Only the bodies of functions are changed. A mutant meets the tests that run its line, as many as
fit in S seconds, so one that is listed may yet fail a slower test. Needs `os.fork`.
"""

import argparse
import gc
import random
import sys
import time
import types
from collections import Counter
from functools import partial
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol
from _pytest.warnings import catch_warnings_for_item

from benchmarks.mutations import in_child, mutants

TESTS = Path(__file__).resolve().parents[1] / "tests"
SUITES = [TESTS / "theory", TESTS / "flow" / "test_against_construction.py"]


def passes(test):
    with catch_warnings_for_item(test.config, test.ihook, "runtest", test):  # obeys its marks
        return not any(report.failed for report in runtestprotocol(test, log=False))


def trace(test, files):
    """The lines of `files` that a test runs, and the time that it takes."""
    lines = set()

    def note(frame, event, argument):
        if frame.f_code.co_filename in files:
            lines.add((frame.f_code.co_filename, frame.f_lineno))
            return note
        return None

    start = time.process_time()
    sys.settrace(note)
    passed = passes(test)
    sys.settrace(None)
    if not passed:
        raise SystemExit(f"{test.nodeid} fails without any change")
    return lines, time.process_time() - start


def bodies(code):
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield constant.co_qualname, constant
            yield from bodies(constant)


def first_to_fail(tests, mutant, file, functions):
    """Swapping the code in place reaches every module that has imported a function."""
    changed = dict(bodies(compile(mutant.source, file, "exec")))
    for function in functions:
        function.__code__ = changed[function.__code__.co_qualname]
    return next((str(at) for at, test in enumerate(tests) if not passes(test)), "survived")


class Campaign:
    """A plugin that takes over once pytest has collected the tests."""

    def __init__(self, files, sample, seconds, again):
        self.files, self.sample, self.seconds = files, sample, seconds
        self.log = again.read_text(encoding="utf-8").splitlines() if again else None

    def pytest_runtestloop(self, session):
        traces = {test: trace(test, self.files) for test in session.items}
        for file in self.files:
            print(f"\n{Path(file).name}: {dict(self.mutate(file, traces))}", flush=True)
        return True

    def mutate(self, file, traces):
        functions = [
            one
            for one in gc.get_objects()
            if type(one) is types.FunctionType
            and one.__code__.co_filename == file
            and "<" not in one.__code__.co_qualname
        ]
        inside = {line for one in functions for *_, line in one.__code__.co_lines()}
        inside -= {one.__code__.co_firstlineno for one in functions}
        found = [m for m in mutants(Path(file).read_text(encoding="utf-8")) if m.line in inside]
        counts, order = Counter(mutants=len(found)), sorted(traces, key=lambda t: traces[t][1])
        chosen = random.Random(0).sample(found, min(self.sample or len(found), len(found)))
        if self.log is not None:
            name = Path(file).name
            listed = {row.partition(", ")[2] for row in self.log if row.startswith(name)}
            chosen = [mutant for mutant in found if str(mutant) in listed]
        for mutant in sorted(chosen, key=lambda one: one.line):
            tests, spent = [], 0.0
            for test in order:
                if (file, mutant.line) in traces[test][0] and spent < self.seconds:
                    tests.append(test)
                    spent += traces[test][1]
            judge = partial(first_to_fail, tests, mutant, file, functions)
            outcome = in_child(judge, 1 + 2 * spent) if tests else "not run"
            if outcome.isdigit():  # a test that noticed one change is likely to notice the next
                order.insert(0, order.pop(order.index(tests[int(outcome)])))
                outcome = "noticed"
            else:
                print(f"{Path(file).name} {outcome}, {mutant}", flush=True)
            counts[outcome] += 1
        return counts


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=lambda name: str(Path(name).resolve()))
    parser.add_argument("--sample", type=int, help="mutants of each file; the default is all")
    parser.add_argument("--seconds", type=float, default=30, help="of tests for each mutant")
    parser.add_argument("-k", default="", help="selects tests, as for pytest")
    parser.add_argument("--again", type=Path, metavar="LOG", help="only what this output lists")
    options = parser.parse_args()
    campaign = Campaign(options.files, options.sample, options.seconds, options.again)
    arguments = [*map(str, SUITES), "-qs", "--tb=no", "-k", options.k, "-p", "no:cacheprovider"]
    sys.exit(pytest.main(arguments, plugins=[campaign]))
