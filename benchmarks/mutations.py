"""Change the derivations one token at a time, and count the changes that their checks notice.

    python -m benchmarks.mutations [NAME...] [--sample FRACTION]

`mutants`, `load` and `in_child` serve any other source as well. Needs `os.fork`.
"""

import argparse
import ast
import copy
import os
import random
import signal
import time
import types
from collections import Counter
from dataclasses import dataclass, field
from functools import partial
from importlib import import_module
from pathlib import Path

OPERATORS = {
    ast.Add: ast.Sub,
    ast.Sub: ast.Add,
    ast.Mult: ast.Div,
    ast.Div: ast.Mult,
    ast.Pow: ast.Mult,
}
COMPARISONS = {
    ast.Lt: ast.GtE,
    ast.LtE: ast.Gt,
    ast.Gt: ast.LtE,
    ast.GtE: ast.Lt,
    ast.Eq: ast.NotEq,
    ast.NotEq: ast.Eq,
}
RELATIONS = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


@dataclass(frozen=True)
class Mutant:
    """`kind` is operator, sign, constant or comparison; `source` is the whole changed file."""

    kind: str
    line: int
    before: str
    after: str
    source: str = field(repr=False)

    def __str__(self):
        return f"line {self.line}: {self.before}  ->  {self.after}"


def mutants(source):
    """Every single change of an operator, a sign, a constant or a comparison."""
    data = source.encode()
    starts = [0]
    for line in data.splitlines(keepends=True):
        starts.append(starts[-1] + len(line))
    for node in _code(ast.parse(source)):
        for kind, changed in _changes(node):
            after = ast.unparse(changed)
            text = after if isinstance(node, ast.stmt) else f"({after})"
            head = data[: starts[node.lineno - 1] + node.col_offset].decode()
            tail = data[starts[node.end_lineno - 1] + node.end_col_offset :].decode()
            yield Mutant(kind, node.lineno, ast.unparse(node), after, head + text + tail)


def _code(node):
    """The nodes that compute: not annotations, patterns or the insides of f-strings."""
    yield node
    for name, value in ast.iter_fields(node):
        if name not in ("annotation", "returns", "pattern"):
            for child in value if isinstance(value, list) else [value]:
                if isinstance(child, ast.AST) and not isinstance(child, ast.JoinedStr):
                    yield from _code(child)


def _changes(node):
    def changed(**fields):
        other = copy.copy(node)
        vars(other).update(fields)
        return other

    match node:
        case ast.BinOp(op=op) | ast.AugAssign(op=op) if type(op) in OPERATORS:
            yield "operator", changed(op=OPERATORS[type(op)]())
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            yield "sign", operand
        case ast.Constant(value=value) if type(value) in (int, float):
            yield (
                "constant",
                changed(value=2 * value if type(value) is float and value else value + 1),
            )
        case ast.Constant(value=str(value)) if value in RELATIONS:
            yield "comparison", changed(value=RELATIONS[value])
        case ast.Compare(ops=ops):
            for at, op in enumerate(ops):
                if type(op) in COMPARISONS:
                    opposite = COMPARISONS[type(op)]()
                    yield "comparison", changed(ops=[*ops[:at], opposite, *ops[at + 1 :]])


def load(source, name):
    """A fresh module with this source. The imported module of that name stays as it is."""
    module = types.ModuleType(name)
    exec(compile(source, name, "exec"), vars(module))
    return module


def in_child(judge, seconds):
    """The short string that `judge()` returns in a forked process, "raised" or "timeout".

    The limit is on processor time, so a busy machine does not change the verdict.
    """
    reader, writer = os.pipe()
    if not (child := os.fork()):
        verdict = "raised"
        try:
            signal.signal(signal.SIGPROF, signal.SIG_DFL)
            signal.setitimer(signal.ITIMER_PROF, seconds)
            verdict = judge()
        finally:
            os.write(writer, verdict.encode())
            os._exit(0)
    os.close(writer)
    with os.fdopen(reader) as pipe:
        verdict = pipe.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    return verdict or ("timeout" if status == -signal.SIGPROF else "raised")


def derivation_verdicts(name, sample):
    """Each mutant of a derivation with its verdict. `sample` is the fraction of them to run."""
    module = import_module(f"egflow.derivations.{name}")
    began = time.process_time()
    original = list(module.steps())
    if not all(step.holds() for step in original):
        raise SystemExit(f"{name} fails before any change")
    limit = 0.5 + 2 * (time.process_time() - began)

    def judge(mutant):
        steps = []
        for step in load(mutant.source, module.__name__).steps():
            if not any(_same(step, known) for known in original) and not step.holds():
                return "refused"
            steps.append(step)
        return "same formulas" if _formulas(steps) == _formulas(original) else "other formulas"

    every = list(mutants(Path(module.__file__).read_text("utf-8")))
    chosen = set(random.Random(name).sample(range(len(every)), round(sample * len(every))))
    for at, mutant in enumerate(every):
        yield mutant, in_child(partial(judge, mutant), limit) if at in chosen else "not run"


def _same(step, known):
    """A step that is already known to hold need not be checked again."""
    return not hasattr(step, "cases") and step == known


def _formulas(steps):
    return [str(step.asserted() + step.reasons()) for step in steps]


def main():
    from egflow.derivations import RESULTS

    parser = argparse.ArgumentParser(prog="python -m benchmarks.mutations", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="derivations; by default all")
    parser.add_argument("--sample", type=float, default=1, metavar="FRACTION", help="from 0 to 1")
    options = parser.parse_args()
    if unknown := set(options.names) - set(RESULTS):
        parser.error(f"no derivation is called {', '.join(sorted(unknown))}")
    if not 0 <= options.sample <= 1:
        parser.error("--sample must be from 0 to 1")

    total = Counter()
    for name in options.names or RESULTS:
        counts = Counter()
        for mutant, verdict in derivation_verdicts(name, options.sample):
            counts[verdict] += 1
            if verdict in ("other formulas", "timeout"):
                print(f"  {verdict}: {name} {mutant}", flush=True)
        print(f"{name}: {dict(counts)}", flush=True)
        total += counts
    print(f"All: {dict(total)} in {sum(os.times()[:4]):.0f} s of processor time")


if __name__ == "__main__":
    main()
