import os
import subprocess
import sys


def test_a_change_to_what_a_kernel_calls_is_not_hidden_by_the_cache(tmp_path):
    header = "from egflow._compiled.jit import kernel, subroutine\n"
    caller = "from callee import value\n@kernel\ndef run():\n    return value()\n"
    (tmp_path / "caller.py").write_text(header + caller)
    code = "from caller import run; print(run(), sum(run.stats.cache_hits.values()))"

    def run_with(value):
        callee = f"@subroutine\ndef value():\n    return {value}\n"
        (tmp_path / "callee.py").write_text(header + callee)
        environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), *sys.path])}
        return subprocess.check_output([sys.executable, "-B", "-c", code], env=environment).split()

    assert [run_with(1), run_with(1), run_with(2)] == [[b"1", b"0"], [b"1", b"1"], [b"2", b"0"]]
