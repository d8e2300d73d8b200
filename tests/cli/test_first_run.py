import subprocess
import sys

import numba
import pytest

from egflow.cli import _first_run
from egflow.cli._first_run import descent_compiled_meanwhile


@pytest.fixture
def processes(monkeypatch):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(_first_run.os, "cpu_count", lambda: 2)
    monkeypatch.setattr(
        subprocess, "Popen", lambda *args, **kw: started.append(popen(*args, **kw)) or started[-1]
    )
    return started


def compile_something(module):
    def function():
        return 1

    function.__module__ = module
    assert numba.njit(function)() == 1


def test_another_process_fills_the_cache_while_the_flow_compiles(processes, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with descent_compiled_meanwhile(0.01):
        compile_something("egflow.descent.other")
        assert not processes
        compile_something("egflow.flow.one")
        compile_something("egflow.flow.another")
        assert [process.wait(timeout=120) for process in processes] == [0]
    assert list(tmp_path.rglob("_explicit.*.nbi"))


def test_that_process_does_not_outlive_the_work(processes, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    with descent_compiled_meanwhile("auto"):
        compile_something("egflow.flow.one")
    assert processes[0].returncode not in (None, 0)


def test_the_work_goes_on_if_no_process_can_start(processes, monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "missing"))
    with descent_compiled_meanwhile("auto"):
        compile_something("egflow.flow.one")
    assert not processes
