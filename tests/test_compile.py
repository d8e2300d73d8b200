"""When kernels are compiled, where the code is kept, and that they run alike either way."""

import ast
import json
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from scipy import sparse

import egflow
from egflow._kernels import jit
from egflow._kernels.covariance import largest
from egflow._kernels.records import Record
from egflow._support.interrupt import checkpoint
from egflow.estimators._threads import map_in_threads
from tests.support import block_data

PACKAGE = Path(egflow.__file__).parent
DECORATORS = {"kernel", "subroutine", "jitable", "inlined"}
needs_numba = pytest.mark.skipif(jit._mode() == "never", reason="nothing is compiled")


def python(code, *folders, **variables):
    """What a new process prints, given these folders as its only sources and these settings."""
    settings = ("EGFLOW_COMPILE", "NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT")
    environment = {name: value for name, value in os.environ.items() if name not in settings}
    environment |= variables | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    return subprocess.check_output([sys.executable, "-BPc", code], env=environment, timeout=300)


class Toy:
    """A package of two files, with a kernel in one that calls the other."""

    def __init__(self, folder):
        self.root, self.sources = folder, folder / "toy"
        self.sources.mkdir()
        self._write("__init__", "from toy.callee import value\n@kernel\ndef run(): return value()")
        self.make_it_return(1)

    def make_it_return(self, value):
        self._write("callee", f"@jitable\ndef value(): return {value}")

    def run(self, before="", root=None, **variables):
        """The result, and whether the code was compiled, loaded or run plainly."""
        code = (
            f"import json, sys, toy\n{before}\nresult, way = toy.run(), 'plain'\n"
            "if 'numba' in sys.modules:\n"
            "    way = 'loaded' if toy.run.dispatcher.stats.cache_hits else 'compiled'\n"
            "print(json.dumps([result, way]))"
        )
        return tuple(json.loads(python(code, root or self.root, PACKAGE.parent, **variables)))

    def _write(self, name, code):
        header = "from egflow._kernels.jit import jitable, kernel\n"
        (self.sources / f"{name}.py").write_text(header + code)


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def test_a_cache_is_used_at_once_and_is_removed_when_what_a_kernel_calls_changes(toy):
    assert toy.run(EGFLOW_COMPILE="always") == (1, "compiled")
    assert toy.run() == (1, "loaded")
    toy.make_it_return(2)
    assert toy.run(EGFLOW_COMPILE="always") == (2, "compiled")
    assert len(list(toy.root.rglob("*.nbi"))) == 1


def test_a_change_to_the_building_blocks_outdates_every_cache(tmp_path):
    copy = shutil.copytree(PACKAGE, tmp_path / "egflow", ignore=shutil.ignore_patterns("__py*"))
    code = "from egflow._kernels.cache import Cache; print(Cache('egflow.descent').digest)"
    before = python(code, tmp_path)
    with (copy / "_kernels" / "limits.py").open("a") as file:
        file.write("# a change\n")
    assert python(code, tmp_path) != before


def test_kernels_in_a_zip_file_are_cached_for_the_user(toy, tmp_path):
    archive = shutil.make_archive(tmp_path / "archive", "zip", toy.root, "toy")
    users = dict.fromkeys(["XDG_CACHE_HOME", "LOCALAPPDATA"], str(tmp_path / "cache"))
    assert toy.run(root=archive, EGFLOW_COMPILE="always", **users) == (1, "compiled")
    assert toy.run(root=archive, **users) == (1, "loaded")


def test_with_nowhere_to_write_a_kernel_still_compiles(toy, tmp_path):
    (toy.sources / "__pycache__").touch()  # a file in a folder's place stops even the superuser
    users = dict.fromkeys(["XDG_CACHE_HOME", "LOCALAPPDATA"], str(toy.sources / "__pycache__"))
    assert toy.run(EGFLOW_COMPILE="always", **users) == (1, "compiled")
    assert not list(tmp_path.rglob("*.nbi"))


def test_the_time_that_processes_waste_adds_up_to_a_reason_to_compile(toy):
    def waste(seconds):
        account = jit._Account(None)
        account.cache.__dict__["_folder"] = next(toy.root.rglob("kernels.*"))
        for _ in range(4 * (jit._PRICE_OF_LOADING + seconds)):
            account.spend(0.25)

    assert toy.run() == (1, "plain")
    for _ in range(jit._PRICE_OF_COMPILING - 1):
        waste(0)
        waste(1)
    assert toy.run() == (1, "plain")
    waste(1)
    assert toy.run() == (1, "compiled")


class Count(Record):
    steps: np.int64


class Tallies(NamedTuple):
    totals: np.ndarray
    count: Count


@jit.jitable
def add_one(tallies):
    tallies.totals[0] += 1
    tallies.count.steps += 1


def count_up(tallies, steps):
    for _ in range(steps):
        add_one(tallies)


def divide(above, below):
    return above / below, float(above) / 0.0, 1e200 * 1e200**above


def divide_integers(above, below):
    return above / below


@pytest.fixture
def new_kernel(monkeypatch):
    """Makes kernels that have no cache, and that are compiled by the work done."""
    monkeypatch.delenv("EGFLOW_COMPILE")
    account = jit._Account(None)
    monkeypatch.setattr(jit, "_account_of", lambda package: account)
    monkeypatch.setattr(jit, "_default_mode", "auto")
    return jit.kernel


def is_compiled(kernel):
    return bool(kernel.dispatcher.signatures)


def counted(kernel, steps, size=1):
    tallies = Tallies(np.zeros(size), Count.zeros())
    kernel(tallies, steps)
    return tallies.totals[0], tallies.count.steps


@needs_numba
@pytest.mark.parametrize("n_threads", [1, 2])
def test_a_long_call_is_undone_and_repeated_compiled(new_kernel, monkeypatch, n_threads):
    monkeypatch.setattr(jit, "_PATIENCE", 0.1)
    kernel = new_kernel(count_up)
    assert counted(kernel, 3) == (3, 3)
    assert not is_compiled(kernel)
    results = map_in_threads(counted, [(kernel, 10**8)] * n_threads, n_threads)
    assert list(results) == [(10**8, 10**8)] * n_threads


@needs_numba
def test_many_short_calls_lead_to_compiling(new_kernel, monkeypatch):
    monkeypatch.setattr(jit, "_PATIENCE", 0.05)
    kernel = new_kernel(count_up)
    assert all(counted(kernel, 3) == (3, 3) for _ in range(20_000))
    assert is_compiled(kernel)


@needs_numba
def test_a_large_problem_is_compiled_for_at_once(new_kernel):
    kernel = new_kernel(count_up)
    assert counted(kernel, 1, size=2 * 10**6) == (1, 1)
    assert is_compiled(kernel)


@needs_numba
def test_a_caller_that_times_the_solvers_gets_compiled_code(new_kernel):
    kernel = new_kernel(count_up)
    jit.compile_from_now_on()
    assert counted(kernel, 1) == (1, 1)
    assert is_compiled(kernel)


@needs_numba
def test_a_plain_kernel_can_call_one_that_is_compiled(new_kernel, monkeypatch):
    monkeypatch.setitem(globals(), "callee", new_kernel(count_up))
    counted(callee, 1, size=2 * 10**6)  # noqa: F821
    caller = new_kernel(lambda tallies, steps: callee(tallies, steps))  # noqa: F821
    assert counted(caller, 3) == (3, 3)
    assert not is_compiled(caller)


@pytest.mark.parametrize("setting", [("EGFLOW_COMPILE", "never"), ("NUMBA_DISABLE_JIT", "1")])
def test_plain_arithmetic_is_as_silent_as_compiled(new_kernel, monkeypatch, setting):
    monkeypatch.setenv(*setting)
    kernel = new_kernel(divide)
    result = kernel(2.0, 0.0)
    assert result == (np.inf,) * 3
    assert set(map(type, result)) == {float}
    assert "dispatcher" not in vars(kernel)


@needs_numba
def test_what_python_refuses_is_left_to_compiled_code(new_kernel):
    assert new_kernel(divide_integers)(1, 0) == np.inf


def test_an_unknown_setting_is_refused(new_kernel, monkeypatch):
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    monkeypatch.setenv("EGFLOW_COMPILE", "yes")
    with pytest.raises(ValueError, match="EGFLOW_COMPILE must be always, never or auto, not 'yes'"):
        new_kernel(divide)(1.0, 1.0)


def test_python_can_call_a_part_of_a_kernel():
    assert largest(np.array([1.0, -3.0]), np.array([5.0, 0.0])) == (3, 4)


def solve_in_every_way():
    X, y = block_data(12, 20)
    problems = {
        "Gram": egflow.LeastSquares(X[:, :6], y),
        "factor": egflow.LeastSquares(X, y),
        "sparse": egflow.LeastSquares(sparse.csr_array(X * (abs(X) > 0.7)), y),
    }
    solvers = {
        "flow": lambda problem: egflow.elastic_flow(problem, 0.5, t_max=1),
        "coordinate flow": lambda problem: egflow.elastic_flow(problem, 1.0, t_max=1),
        "automatic": lambda problem: egflow.elastic_descent(problem, 0.7, t_max=1),
        "fixed": lambda problem: egflow.elastic_descent(problem, 0.5, 0.01, momentum=0.5, t_max=1),
        "steepest": lambda problem: egflow.elastic_descent(
            problem, 0.5, 0.01, flavor="steepest_scaled", t_max=1
        ),
    }
    return {
        (form, name): solve(problem)(np.linspace(0, 1, 20))
        for form, problem in problems.items()
        for name, solve in solvers.items()
    }


def test_from_a_zip_file_the_solvers_run_without_numba_and_agree_with_compiled_code(tmp_path):
    sources = tmp_path / "sources"
    for folder in (PACKAGE, Path(__file__).parent):
        shutil.copytree(folder, sources / folder.name, ignore=shutil.ignore_patterns("__py*"))
    archive = shutil.make_archive(tmp_path / "archive", "zip", sources)
    code = (
        "import pickle, sys; sys.modules['numba'] = None\n"
        "from tests.test_compile import solve_in_every_way\n"
        "pickle.dump(solve_in_every_way(), sys.stdout.buffer)"
    )
    plain = pickle.loads(python(code, archive, XDG_CACHE_HOME=str(tmp_path)))
    for case, coefs in solve_in_every_way().items():
        np.testing.assert_allclose(plain[case], coefs, 0, 1e-10 * abs(coefs).max(), err_msg=case)


def read_by_kernels(source):
    """The modules of egflow that the compiled functions of a file take any name from."""
    tree = ast.parse(source)
    origins, definitions, pending = {}, {}, []
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("egflow"):
            origins |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            definitions |= dict.fromkeys(names_in(node) - names_in(node.value), node.value)
        elif isinstance(node, ast.FunctionDef) and DECORATORS & names_in(*node.decorator_list):
            pending += names_in(*node.body, *node.args.defaults)
    seen = set()
    while pending:
        if (name := pending.pop()) not in seen:
            seen.add(name)
            pending += names_in(definitions[name]) if name in definitions else []
    return {origins[name] for name in seen & origins.keys()}


def names_in(*nodes):
    return {part.id for node in nodes for part in ast.walk(node) if isinstance(part, ast.Name)}


def test_kernels_read_nothing_that_their_cache_does_not_watch():
    indirect = "from egflow.path import A\nB = A.b\n@jitable\ndef f(): return B"
    assert read_by_kernels(indirect) == {"egflow.path.A"}
    for file in PACKAGE.rglob("*.py"):
        own = ".".join(file.parent.relative_to(PACKAGE.parent).parts)
        read = read_by_kernels(file.read_text("utf-8")) - {f"{checkpoint.__module__}.checkpoint"}
        assert all(name.startswith((f"{own}.", "egflow._kernels.")) for name in read), file
