"""The examples and the code in the manual run, and the manual's links lead somewhere."""

import re
import runpy
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pytest

import egflow
from egflow.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC_MODULES = [
    "comparison",
    "descent",
    "estimators",
    "experiments",
    "flow",
    "losses",
    "plot",
    "tables",
    "theory",
]


def read(page):
    return page.read_text(encoding="utf-8")


def python_blocks(page):
    return re.findall(r"^```python\n(.*?)^```", read(page), re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_an_example_runs_and_reports(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    output = capsys.readouterr().out
    assert output
    assert not re.search(r"\bnan\b", output)


@pytest.mark.parametrize("page", list(filter(python_blocks, PAGES)), ids=lambda path: path.stem)
def test_the_code_of_a_page_runs(page):
    namespace = {"__name__": "__main__"}
    for block in python_blocks(page):
        exec(compile(block, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`|\$\$.*?\$\$|\$[^$\n]*\$", "", read(page), flags=re.DOTALL)
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("module", [egflow, *(getattr(egflow, name) for name in PUBLIC_MODULES)])
def test_the_reference_names_all_that_is_public(module):
    words = set(re.findall(r"\w+", read(ROOT / "docs/reference.md")))
    assert set(module.__all__) - words == set()


@pytest.mark.parametrize("command", main.commands.values(), ids=lambda command: command.name)
def test_the_manual_names_every_option(command):
    pages = [read(ROOT / f"docs/{name}.md") for name in ("command-line", "tables", "reproduction")]
    words = set(re.findall(r"--[\w-]+", " ".join(pages)))
    options = {option.opts[0] for option in command.params if isinstance(option, click.Option)}
    assert options - words == set()
