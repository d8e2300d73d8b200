"""When kernels are compiled, where the code is kept, and that they run alike either way."""

import ast
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import egflow
from egflow._kernels import jit
from tests.support import block_data, block_problem

PACKAGE = Path(egflow.__file__).parent
DECORATORS = {"kernel", "jitable"}


def python(code, *folders, **variables):
    """What a new process prints, given these folders as its only sources and these settings."""
    settings = ("EGFLOW_COMPILE", "NUMBA_CACHE_DIR", "NUMBA_DISABLE_JIT")
    environment = {name: value for name, value in os.environ.items() if name not in settings}
    environment |= variables | {"PYTHONPATH": os.pathsep.join(map(str, folders))}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-BPc", code]
    return subprocess.check_output(command, env=environment, timeout=300)


TOY = """
import numpy as np
from egflow._kernels.jit import PAUSED, compile_from_now_on, jitable, kernel, run_kernel, spend
from egflow._kernels.records import Record
from toy.callee import value

@jitable(interpreted=lambda: False)
def is_compiled(): return True

@kernel
def run(): return value()

@kernel
def runs_compiled(array): return is_compiled()

class Counts(Record):
    interpreted: int
    compiled: int
    zero: float

@kernel
def count(counts, n_steps, budget):
    while counts.interpreted + counts.compiled < n_steps:
        if budget[0] <= 0:
            return PAUSED
        counts.compiled += is_compiled()
        counts.interpreted += not is_compiled()
        spend(budget, 0, 1e7)
    return 0

def counted(n_steps):
    counts = Counts.zeros()
    run_kernel(count, counts, n_steps)
    return int(counts.interpreted), int(counts.compiled)

def counted_until_compiled():
    counts, n_steps = Counts.zeros(), 0
    while not counts.compiled:
        run_kernel(count, counts, n_steps := n_steps + 1000)
    return int(counts.interpreted), int(counts.compiled)

@kernel
def divide(above, pair, counts):
    counts.zero = 0.0
    return above / pair[1], 1.0 / counts.zero, 1e200**above
"""


class Toy:
    """A package of two files, with kernels in one that call the other."""

    def __init__(self, folder):
        self.root, self.sources = folder, folder / "toy"
        self.sources.mkdir()
        (self.sources / "__init__.py").write_text(TOY)
        self.make_it_return(1)

    def make_it_return(self, value):
        code = f"from egflow._kernels.jit import jitable\n@jitable\ndef value(): return {value}"
        (self.sources / "callee.py").write_text(code)

    def run(self, expression="run()", root=None, **variables):
        """The value in a new process, and whether code was compiled, only loaded, or neither."""
        code = (
            f"import json, sys; from toy import *; result = {expression}\n"
            "print(json.dumps([result, 'numba' in sys.modules]))"
        )
        log = python(code, root or self.root, PACKAGE.parent, NUMBA_DEBUG_CACHE="1", **variables)
        result, uses_numba = json.loads(log.splitlines()[-1])
        if b"data loaded" in log and b"data saved" not in log:
            return result, "loaded"
        return result, "compiled" if uses_numba else "interpreted"


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)


def test_a_cache_is_used_at_once_and_is_removed_when_what_a_kernel_calls_changes(toy):
    assert toy.run() == (1, "interpreted")
    assert toy.run(EGFLOW_COMPILE="always") == (1, "compiled")
    assert toy.run() == (1, "loaded")
    assert toy.run(EGFLOW_COMPILE="never") == (1, "interpreted")
    toy.make_it_return(2)
    assert toy.run(EGFLOW_COMPILE="always") == (2, "compiled")
    assert len(list(toy.root.rglob("*.nbi"))) == 1


def test_a_change_to_the_building_blocks_outdates_every_cache(toy):
    copy = shutil.copytree(PACKAGE, toy.root / "egflow", ignore=shutil.ignore_patterns("__py*"))
    assert toy.run(EGFLOW_COMPILE="always") == (1, "compiled")
    with (copy / "_kernels" / "limits.py").open("a") as file:
        file.write("# a change\n")
    assert toy.run() == (1, "interpreted")


def test_the_cache_goes_where_numba_is_told_to_put_it(toy, tmp_path):
    chosen = str(tmp_path / "chosen")
    setting = "[run(), sys.modules['numba'].config.CACHE_DIR]"
    result = toy.run(setting, EGFLOW_COMPILE="always", NUMBA_CACHE_DIR=chosen)
    assert result == ([1, chosen], "compiled")
    assert [file.is_relative_to(chosen) for file in tmp_path.rglob("*.nbi")] == [True]


@pytest.mark.parametrize("is_zipped", [False, True])
def test_with_nowhere_to_write_or_no_source_file_a_kernel_compiles_without_a_cache(
    toy, tmp_path, is_zipped
):
    root = is_zipped and shutil.make_archive(tmp_path / "archive", "zip", toy.root, "toy")
    (toy.sources / "__pycache__").touch()  # a file in a folder's place stops even the superuser
    home = tmp_path / "cache" if is_zipped else toy.sources / "__pycache__"
    users = dict.fromkeys(["XDG_CACHE_HOME", "LOCALAPPDATA"], str(home))
    assert toy.run(root=root, EGFLOW_COMPILE="always", **users) == (1, "compiled")
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.skipif(sys.platform == "win32", reason="there is no limit on a file's size")
def test_with_a_full_disk_a_kernel_still_compiles(toy):
    limit = "(r := __import__('resource')).setrlimit(r.RLIMIT_FSIZE, (100, 100))"
    assert toy.run(f"{limit} or run()", EGFLOW_COMPILE="always") == (1, "compiled")


DAMAGES = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeros": lambda data: data[: (n := len(data) // 4)] + bytes(n) + data[2 * n :],
}


@pytest.mark.parametrize("n_processes", [1, 2])
def test_a_damaged_cache_heals_itself(toy, n_processes):
    names = [f"{damage}_{suffix}" for damage in DAMAGES for suffix in ("nbi", "nbc")]
    with (toy.sources / "__init__.py").open("a") as file:
        file.writelines(f"@kernel\ndef {name}(): return {i}\n" for i, name in enumerate(names))
    calls, expected = f"[{'(), '.join(names)}()]", list(range(len(names)))
    assert toy.run(calls, EGFLOW_COMPILE="always") == (expected, "compiled")
    for name in names:
        damage, suffix = name.split("_")
        (file,) = toy.root.rglob(f"*{name}*.{suffix}")
        file.write_bytes(DAMAGES[damage](file.read_bytes()))

    assert toy.run(calls) == (expected, "interpreted")
    with ThreadPoolExecutor(n_processes) as pool:
        runs = [pool.submit(toy.run, calls, EGFLOW_COMPILE="always") for _ in range(n_processes)]
    assert [run.result()[0] for run in runs] == [expected] * n_processes
    assert toy.run(calls) == (expected, "loaded")


@pytest.mark.parametrize(
    ("setting", "how"),
    [
        ("None", "loaded"),  # from the cache, which another process has filled
        ("setattr(sys, 'executable', 'application')", "compiled"),
        ("setattr(sys, 'executable', 'no/such/python')", "compiled"),
    ],
    ids=["in the background", "embedded", "the other process fails"],
)
def test_a_long_call_goes_on_compiled_from_where_it_stands(toy, setting, how):
    (short, long), found = toy.run(f"{setting} or (counted(10), counted_until_compiled())")
    assert (short, found) == ([10, 0], how)
    assert min(long) > 0
    assert sum(long) % 1000 == 0


def test_compiling_goes_on_for_the_next_run_when_this_one_ends(toy):
    assert toy.run("counted(10**4)") == ([10**4, 0], "interpreted")
    deadline = time.monotonic() + 120
    while not list(toy.root.rglob("checksum")) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert toy.run("counted(10)") == ([0, 10], "loaded")


@pytest.mark.parametrize(
    "reason",
    [
        "runs_compiled(np.zeros(2 * 10**6))",
        "compile_from_now_on() or runs_compiled(np.zeros(1))",
    ],
    ids=["a large problem", "a caller that times the solvers"],
)
def test_other_reasons_to_compile(toy, reason):
    assert toy.run(f"runs_compiled(np.zeros(1)), {reason}") == ([False, True], "compiled")


def test_many_short_calls_lead_to_compiling_too(toy):
    assert toy.run("any(runs_compiled(np.zeros(1)) for _ in range(10**7))") == (True, "loaded")


@pytest.mark.parametrize("setting", [{"EGFLOW_COMPILE": "never"}, {"NUMBA_DISABLE_JIT": "1"}])
def test_interpreted_arithmetic_is_as_silent_as_compiled(toy, setting):
    calls = "compile_from_now_on() or divide(2.0, (1, 0.0), Counts.zeros())"
    assert toy.run(calls, **setting) == ([np.inf] * 3, "interpreted")


def test_an_unknown_setting_is_refused(monkeypatch):
    monkeypatch.delenv("NUMBA_DISABLE_JIT", raising=False)
    monkeypatch.setenv("EGFLOW_COMPILE", "yes")
    with pytest.raises(ValueError, match="EGFLOW_COMPILE must be always, never or auto, not 'yes'"):
        jit.kernel(lambda: 0)()


def logistic_problem():
    X, y = block_data(60, 10)
    return egflow.GeneralizedLinear(X, y > np.median(y), egflow.losses.Logistic())


PATHS = {
    "flow": lambda: egflow.elastic_flow(block_problem(60, 40), 0.5),
    "coordinate flow": lambda: egflow.coordinate_flow(block_problem(60, 40)),
    "automatic steps": lambda: egflow.elastic_descent(block_problem(60, 40), 0.5, t_max=3),
    "logistic": lambda: egflow.elastic_descent(logistic_problem(), 0.5, t_max=3),
    "fixed steps": lambda: egflow.elastic_descent(block_problem(60, 40), 0.5, 0.01, t_max=3),
}
TIMES = np.linspace(0, 3, 20)


def switch_midway(name):
    """The path in the default mode, after a short wait. The warm cache only spares compiling."""
    jit.KernelCache.holds_code = lambda cache: False
    jit.background.can_start_python = lambda: False
    jit._BUDGET, jit._MAX_INTERPRETED_WORK = 1e6, 1e7
    assert "numba" not in sys.modules
    path = PATHS[name]()
    assert "numba" in sys.modules
    return path(TIMES)


@pytest.mark.parametrize("name", PATHS)
def test_a_path_that_changes_to_compiled_code_midway_is_the_compiled_path(name):
    expected = PATHS[name]()(TIMES)
    code = (
        "import pickle, sys; from tests.test_compile import switch_midway\n"
        f"pickle.dump(switch_midway({name!r}), sys.stdout.buffer)"
    )
    cache = {"NUMBA_CACHE_DIR": os.environ.get("NUMBA_CACHE_DIR", "")}
    switched = pickle.loads(python(code, PACKAGE.parent, **cache))
    np.testing.assert_allclose(switched, expected, 0, 1e-9 * abs(expected).max())


@pytest.mark.parametrize("name", PATHS)
def test_pausing_wherever_it_can_changes_no_digit_of_a_path(name, monkeypatch):
    expected = PATHS[name]()(TIMES)
    monkeypatch.setattr(jit, "_BUDGET", 1.0)
    np.testing.assert_array_equal(PATHS[name]()(TIMES), expected)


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
    interpreted = pickle.loads(python(code, archive, XDG_CACHE_HOME=str(tmp_path)))
    for case, coefs in solve_in_every_way().items():
        np.testing.assert_allclose(
            interpreted[case], coefs, 0, 1e-10 * abs(coefs).max(), err_msg=case
        )


def read_by_kernels(source):
    """The modules of egflow that the compiled functions of a file take any name from."""
    tree = ast.parse(source)
    origins, definitions, pending = {}, {}, []
    for node in tree.body:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("egflow"):
            origins |= {a.asname or a.name: f"{node.module}.{a.name}" for a in node.names}
        elif isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            definitions |= dict.fromkeys(names_in(*targets), node.value)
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
        read = read_by_kernels(file.read_text("utf-8"))
        assert all(name.startswith((f"{own}.", "egflow._kernels.")) for name in read), file
