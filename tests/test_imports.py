"""Imports point down the layers, and heavy libraries load only when they are needed."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import egflow

PACKAGE = Path(egflow.__file__).parent
LAYERS = {
    "cli": 5,
    "__main__": 5,
    "plot": 4,
    "tables": 4,
    "experiments": 4,
    "estimators": 3,
    "theory": 3,
    "comparison": 3,
    "derivations": 4,
    "flow": 2,
    "descent": 2,
    "elastic_net": 2,
}


def imported_parts(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1] for name in names if name.startswith("egflow."))


def test_no_module_imports_from_a_higher_layer():
    upward = [
        (str(file.relative_to(PACKAGE)), part)
        for file in PACKAGE.rglob("*.py")
        if (own := file.relative_to(PACKAGE).parts[0].removesuffix(".py")) != "__init__"
        for part in imported_parts(file)
        if LAYERS.get(part, 1) > LAYERS.get(own, 1)
    ]
    assert upward == []


@pytest.mark.parametrize("module", ["egflow", "egflow.cli"])
def test_importing_loads_no_heavy_library(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    heavy = {"matplotlib", "sympy", "mpmath", "sklearn", "numba", "pandas", "pyarrow", "plotly"}
    assert "egflow" in loaded
    assert heavy.isdisjoint(loaded)
