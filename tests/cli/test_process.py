"""What the command does with signals and with its arguments."""

import os
import subprocess
import sys

import pytest

from egflow.cli import main


@pytest.mark.skipif(sys.platform == "win32", reason="Windows ends a process without a signal")
def test_sigterm_leaves_no_temporary_file(tmp_path):
    command = [sys.executable, "-m", "egflow", "fit", "-", "--target", "y"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=environment) as process:
        process.stdin.write(b"1,2\n" * 1_000_000)  # more than a pipe holds, so the copy has begun
        process.stdin.flush()
        assert list(tmp_path.iterdir())
        process.terminate()
    assert process.returncode == 143
    assert not list(tmp_path.iterdir())


def test_windows_does_not_expand_a_marker_into_file_names(monkeypatch):
    monkeypatch.setattr("click.Group.main", lambda self, **settings: settings)
    assert main.main()["windows_expand_args"] is False
