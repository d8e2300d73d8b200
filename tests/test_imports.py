"""Packages depend on each other in one direction, and only through what they export."""

import ast
import subprocess
import sys
from collections import defaultdict
from pathlib import Path

import pytest

import egflow

PACKAGE = Path(egflow.__file__).parent
# Each part may import those before it. Through its lazy names, `egflow` itself imports any.
ORDER = [
    *("_results", "_support", "errors", "losses", "problem", "path", "_kernels", "flow", "descent"),
    *("_net", "elastic_net", "estimators", "comparison", "theory", "derivations"),
    *("tables", "plot", "experiments", "cli", "__main__", "__init__"),
]
SOURCES = {
    file.relative_to(PACKAGE).as_posix(): ast.parse(file.read_text(encoding="utf-8"))
    for file in sorted(PACKAGE.rglob("*.py"))
}
HEAVY = {"matplotlib", "sympy", "mpmath", "sklearn", "numba", "pandas", "pyarrow", "plotly"}


def part_of(file):
    return file.split("/")[0].removesuffix(".py")


def names_used(tree):
    """The dotted names under `egflow` that a file imports or spells out, each as a list."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.Attribute):
            names = [ast.unparse(node)]
        yield from (name.split(".")[1:] for name in names if name.startswith("egflow."))


def foreign_uses(sources):
    for file, tree in sources.items():
        for first, *rest in names_used(tree):
            part = first if first in ORDER else getattr(egflow, first).__module__.split(".")[1]
            if part != part_of(file):
                yield file, part, rest


def against_the_order(sources):
    uses = foreign_uses(sources)
    return {(f, part) for f, part, _ in uses if ORDER.index(part) > ORDER.index(part_of(f))}


def past_an_init(sources):
    """The files of a private package are imported directly, though not their private names."""
    return {
        (file, ".".join([part, *rest]))
        for file, part, rest in foreign_uses(sources)
        if any(name.startswith("_") for name in rest)
        or (rest and not part.startswith("_") and f"{part}/{rest[0]}.py" in SOURCES)
    }


def foreign_attributes(sources):
    """Objects have no type here, so an attribute is foreign if only other parts define it."""
    owners, used = defaultdict(set), set()
    for file, tree in sources.items():
        for node in ast.walk(tree):
            match node:
                case ast.FunctionDef(name=name) | ast.Name(id=name, ctx=ast.Store()):
                    owners[name].add(part_of(file))
                case ast.Attribute(value=ast.Name(id="self" | "cls"), attr=name, ctx=context):
                    if isinstance(context, ast.Store):
                        owners[name].add(part_of(file))
                case ast.Attribute(value=ast.Call(func=ast.Name(id="super"))):
                    pass
                case ast.Attribute(attr=name) if name.startswith("_") and not name.endswith("__"):
                    used.add((file, name))
    return {
        (file, name) for file, name in used if owners[name] and part_of(file) not in owners[name]
    }


def test_every_part_has_its_place():
    assert {part_of(file) for file in SOURCES} == set(ORDER)


@pytest.mark.parametrize("breaches", [against_the_order, past_an_init, foreign_attributes])
def test_no_file_breaks_a_rule(breaches):
    assert breaches(SOURCES) == set()


@pytest.mark.parametrize(
    ("breaches", "code"),
    [
        (against_the_order, "from egflow.theory import certify"),
        (against_the_order, "from egflow import elastic_net"),
        (against_the_order, "egflow.ElasticNetPath"),
        (past_an_init, "from egflow.problem._problem import Problem"),
        (past_an_init, "from egflow.problem import _problem"),
        (past_an_init, "from egflow._support.checks import _secret"),
        (foreign_attributes, "problem._secret()"),
    ],
)
def test_a_breach_would_be_seen(breaches, code):
    sources = {
        "flow/new.py": ast.parse(code),
        "problem/new.py": ast.parse("def _secret(self): ..."),
    }
    assert [file for file, _ in breaches(sources)] == ["flow/new.py"]


@pytest.mark.parametrize(
    "code",
    [
        "import egflow.cli",
        "import egflow.comparison",
        "from egflow import GeneralizedLinear, LeastSquares, losses; "
        "LeastSquares([[1.0]], [1.0]); GeneralizedLinear([[1.0], [2.0]], [1, 3], losses.Poisson())",
    ],
    ids=["cli", "comparison", "problem"],
)
def test_no_heavy_library_is_loaded_early(code):
    command = [sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"]
    loaded = subprocess.check_output(command, text=True).split()
    assert "egflow" in loaded
    assert HEAVY.isdisjoint(loaded)
