"""Change the derivations one token at a time, and count the changes that their checks notice.

    python -m benchmarks.mutations [NAME...] [--sample N]

`mutants`, `load` and `in_child` serve any other source as well. Needs `os.fork`.
"""

import ast
import copy
import os
import signal
import types
from dataclasses import dataclass, field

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
