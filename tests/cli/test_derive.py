import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from egflow.cli import main
from egflow.derivations import proposition_4


def derive(*arguments):
    return CliRunner().invoke(main, ["derive", *map(str, arguments)])


def test_a_name_prints_the_statement_the_steps_and_the_table():
    result = derive("proposition-4")
    assert result.exit_code == 0
    statement, steps = result.stdout.split("\nStatement\n")[1].split("\nSteps\n")
    assert "h_α ≤ α·(1 - α)·(P - 1) + 1" in statement
    assert "as the sides differ by" in steps
    assert steps.count("proposition_4  ok") == 1
    assert derive("proposition_4", "--no-steps").stdout.startswith("Result")


def test_no_formula_is_printed_twice():
    text = derive("proposition_2").stdout
    formulas = [line for line in text.splitlines() if line.startswith("    ") and len(line) > 50]
    assert len(formulas) == len(set(formulas)) > 3
    assert derive("isotropic_net").stdout.count("z = (-α·λ + b)/") == 1


def test_calculus_is_not_printed_as_python():
    text = derive("gradient_flow", "proposition_2", "omega_1").stdout
    for part in ("d/dt[β(t)]", "(d/dt)^2[", " at t = 0)", "α → 1 from below", "for τ from 0 to t"):
        assert part in text
    for name in ("Derivative", "Subs", "Limit", "Integral"):
        assert f"{name}(" not in text


def test_a_wrong_formula_shows_in_the_statement_and_exits_with_1(monkeypatch):
    monkeypatch.setattr(proposition_4, "upper", 2 - proposition_4.upper)
    result = derive("proposition_4")
    assert result.exit_code == 1
    assert "h_α ≤ -α·(1 - α)·(P - 1) + 1" in result.stdout
    assert "(step 3: REFUSED)" in result.stdout
    assert "Refused in proposition_4" in result.stdout


def test_markdown_says_what_each_step_shows(tmp_path):
    file = tmp_path / "steps.md"
    result = derive("proposition_6", "lemma_3", "--markdown", file)
    assert result.exit_code == 0
    assert result.stdout.startswith("Result")
    text = file.read_text(encoding="utf-8")
    for part in ("## Proposition 6", "(proved)", "checked for k ≤ 4 only", "not a proof", r"\ge 0"):
        assert part in text


def test_latex_is_a_whole_document(tmp_path):
    assert derive("proposition_6", "omega_1", "--latex", tmp_path / "steps.tex").exit_code == 0
    text = (tmp_path / "steps.tex").read_text(encoding="ascii")
    assert text.startswith(r"\documentclass")
    assert text.endswith("\\end{document}\n")
    if not shutil.which("pdflatex"):
        pytest.skip("compiling needs pdflatex")
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "-draftmode", "steps.tex"]
    subprocess.run(command, cwd=tmp_path, check=True, timeout=60)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["lema_1"], "Did you mean lemma_1"),
        (["zzz"], "The names are: isotropic_net"),
        (["--latex", "missing/steps.tex"], "--latex"),
        (["--latex", "steps", "--markdown", "./steps"], "a file each"),
    ],
)
def test_a_mistake_is_named_before_any_work(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = derive(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


@pytest.mark.parametrize("folder", ["derivations", "egflow/derivations"])
def test_the_modules_run_the_same_command_and_print_only_the_table(folder, capsys, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["derivations", "lemma_2"])
    with pytest.raises(SystemExit) as stopped:
        runpy.run_path(str(Path(__file__).parents[2] / folder / "__main__.py"), run_name="__main__")
    assert stopped.value.code == 0
    assert capsys.readouterr().out == derive("lemma_2", "--no-steps").stdout
