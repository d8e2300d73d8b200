"""The examples and the code in the manual run, and the manual's links lead somewhere."""

import pkgutil
import re
import runpy
from operator import attrgetter
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pytest

import egflow
from egflow.cli import main
from egflow.derivations import RESULTS
from egflow.theory._statements import CHECKS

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
    names = ("command-line", "derivations", "tables", "reproduction")
    pages = [read(ROOT / f"docs/{name}.md") for name in names]
    words = set(re.findall(r"--[\w-]+", " ".join(pages)))
    options = {option.opts[0] for option in command.params if isinstance(option, click.Option)}
    assert options - words == set()


def rows_of(page):
    """The cells of every table on a page, without the headers."""
    tables = re.findall(r"^\|---.*\n((?:\|.*\n)+)", read(ROOT / "docs" / page), re.MULTILINE)
    return [row.split("|")[1:-1] for table in tables for row in table.splitlines()]


def code_in(cell):
    return re.findall(r"`([^`]+)`", cell)


def test_every_name_in_the_map_of_the_paper_resolves():
    for _, call, computed_in, checked_by in rows_of("paper-to-code.md"):
        for name in code_in(call):
            assert attrgetter(name)(egflow)
            assert not re.search(r"(^|\.)_", name)
        for name in code_in(computed_in):
            assert callable(pkgutil.resolve_name(f"egflow.{name}"))
        assert set(code_in(checked_by)) <= {*CHECKS, *RESULTS}


@pytest.mark.parametrize(
    ("kind", "count"), [("Algorithm", 1), ("Definition", 4), ("Proposition", 6), ("Lemma", 5)]
)
def test_the_map_of_the_paper_leaves_out_no_result(kind, count):
    subjects = " ".join(row[0] for row in rows_of("paper-to-code.md"))
    assert set(map(int, re.findall(rf"{kind} (\d+)", subjects))) == set(range(1, count + 1))


def test_the_glossary_gives_names_that_the_code_uses():
    source = " ".join(map(read, Path(egflow.__file__).parent.rglob("*.py")))
    names = {name.removesuffix("(t)") for row in rows_of("glossary.md") for name in code_in(row[1])}
    assert "pull" in names
    assert names <= set(re.findall(r"\w+", source))
