"""The examples and the code in the manual run, and the manual's links lead somewhere."""

import re
import runpy
from operator import attrgetter
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pytest

import egflow
from benchmarks.__main__ import BENCHMARKS
from benchmarks._report import replace_block
from egflow.cli import main

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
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
    pages = [read(ROOT / f"docs/{name}.md") for name in ("command-line", "file-formats")]
    words = set(re.findall(r"--[\w-]+", " ".join(pages)))
    options = {option.opts[0] for option in command.params if isinstance(option, click.Option)}
    assert options - words == set()


def test_the_readme_lists_every_page():
    links = re.findall(r"^\| \[.*?\]\((.*?)\)", read(ROOT / "README.md"), re.MULTILINE)
    assert sorted(ROOT / link for link in links) == PAGES[1:]


def test_pages_that_the_source_cites_exist():
    files = [
        *ROOT.glob("egflow/**/*.py"),
        *ROOT.glob("benchmarks/*.py"),
        *ROOT.glob("examples/*.*"),
    ]
    cited = {page for file in files for page in re.findall(r"docs/[\w/-]+\.md", read(file))}
    assert cited
    assert [page for page in cited if not (ROOT / page).exists()] == []


def results_in_the_map():
    """For each row, the words of the paper and the names in the code."""
    rows = read(ROOT / "docs/paper/map.md").partition("## Results")[2].strip().splitlines()[2:]
    cells = [row.split("|")[1:3] for row in rows]
    return {subject: re.findall(r"`([^`]+)`", code) for subject, code in cells}


def test_every_name_in_the_map_of_the_paper_is_public():
    for names in results_in_the_map().values():
        assert names
        for name in names:
            assert attrgetter(name)(egflow)
            assert not re.search(r"(^|\.)_", name)


@pytest.mark.parametrize(
    ("kind", "count"), [("Algorithm", 1), ("Definition", 4), ("Proposition", 6), ("Lemma", 5)]
)
def test_the_map_of_the_paper_leaves_out_no_result(kind, count):
    subjects = " ".join(results_in_the_map())
    assert set(map(int, re.findall(rf"{kind} (\d+)", subjects))) == set(range(1, count + 1))


def test_every_benchmark_has_a_block_and_writes_only_there():
    page = read(ROOT / "docs/benchmarks.md")
    assert sorted(re.findall(r"<!-- begin (\S+) -->", page)) == sorted(BENCHMARKS)
    for name in BENCHMARKS:
        before, after = replace_block(page, name, ["\\1 new"]).split("\n\\1 new\n\n")
        assert before.endswith(f"<!-- begin {name} -->")
        assert after.startswith(f"<!-- end {name} -->")
        assert page.startswith(before)
        assert page.endswith(after)
