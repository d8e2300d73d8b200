"""Figures for a paper: its style, its column width, its labels and its file formats."""

import shutil
import subprocess

import numpy as np
import pytest
from matplotlib import cycler, pyplot
from matplotlib.colors import to_rgb
from matplotlib.text import Text

import egflow
from egflow import LeastSquares, comparison, plot
from egflow.plot._style import new_figure
from tests.support import branching_data

NAMES = ["R&D_50% #1 $", r"α^{ \b~ <‖₁"]
LABELS = [r"$\beta_1$", r"$\beta_{\mathrm{a\ long\ label\ of\ my\ own}}$"]
NAMING = [
    *(plot.coefficients, plot.gradients, plot.timeline),
    *(plot.weights, plot.contours, plot.penalty_against_time),
]


@pytest.fixture(scope="module")
def flow():
    return egflow.elastic_flow(LeastSquares.from_moments(np.eye(2), [2.0, 0.5], names=NAMES), 0.5)


def column():
    return new_figure(3.3, 2.5).subplots()


def texts(picture):
    return [text for text in picture.figure.findobj(Text) if text.get_text()]


@pytest.mark.parametrize("picture", NAMING)
def test_text_follows_rcparams_and_shows_the_labels(picture, flow):
    with pyplot.rc_context({"font.size": 7}):
        ax = picture(flow, ax=column(), labels=LABELS)
        ax.figure.draw_without_rendering()
    assert {text.get_fontsize() for text in texts(ax)} == {7}
    assert set(LABELS) <= {text.get_text() for text in texts(ax)}


def test_lines_follow_rcparams(flow):
    with pyplot.rc_context({"lines.linewidth": 0.5, "axes.prop_cycle": cycler(color="rk")}):
        lines = plot.coefficients(flow, ax=column()).lines[-2:]
    assert [(to_rgb(line.get_color()), line.get_linewidth()) for line in lines] == [
        ((1, 0, 0), 0.5),
        ((0, 0, 0), 0.5),
    ]


def test_labels_for_some_variables_and_mistakes(flow):
    ax = plot.coefficients(flow, ax=column(), labels={NAMES[1]: "$b$"})
    assert [text.get_text() for text in ax.texts] == [r"R&D_50% #1 \$", "$b$"]
    for labels, message in [(["a"], "1 entries for 2"), ("ab", "a list"), ({2: "c"}, "has 2")]:
        with pytest.raises(ValueError, match=f"labels.*{message}"):
            plot.coefficients(flow, ax=column(), labels=labels)


def test_the_overview_shows_the_labels_in_every_panel(flow):
    for ax in plot.overview(comparison.compare(flow.problem), labels=LABELS).axes:
        assert set(LABELS) <= {text.get_text() for text in ax.findobj(Text)}


@pytest.mark.parametrize("size", [8, 11])
def test_legends_stay_within_one_column(size, flow):
    branching = egflow.elastic_flow(LeastSquares.standardized(*branching_data()), 0.5)
    paths = [egflow.elastic_descent(flow.problem, x, x / 10, x / 2) for x in (0.25, 0.125)]
    with pyplot.rc_context({"font.size": size}):
        for ax in (plot.timeline(branching, ax=column()), plot.coefficients(paths, ax=column())):
            ax.figure.draw_without_rendering()
            box = ax.get_legend().get_window_extent()
            assert all(ax.figure.bbox.contains(*corner) for corner in box.corners())
            assert ax.get_position().width > 0.4


def test_eps_has_pale_colours_for_translucent_ones(flow, tmp_path, caplog):
    with pyplot.rc_context({"axes.prop_cycle": cycler(color=["red"])}):
        ax = plot.contours(flow, ax=plot.gradients(flow, ax=column()))
        plot.coefficients([flow, flow], ax=ax)
    ax.figure.savefig(tmp_path / "before.png")
    ax.figure.set_layout_engine("none")
    plot.save(ax, tmp_path / "figure.eps")
    assert "1 0.55 0.55 setrgbcolor" in (tmp_path / "figure.eps").read_text()
    assert "transparency" not in caplog.text
    ax.figure.savefig(tmp_path / "after.png")
    assert (tmp_path / "after.png").read_bytes() == (tmp_path / "before.png").read_bytes()


def test_pgf_compiles_under_pdflatex(flow, tmp_path):
    if not shutil.which("pdflatex") or subprocess.run(["kpsewhich", "pgf.sty"]).returncode:
        pytest.skip("pdflatex with the package pgf is not installed")
    figure = new_figure(6, 7)
    for picture, ax in zip(NAMING, figure.subplots(3, 2).flat, strict=True):
        picture(flow, ax=ax, labels={0: LABELS[0]} if picture is plot.weights else None)
    ax.set_yscale("log")
    ax.lines[0].set_rasterized(True)
    with pyplot.rc_context({"pgf.texsystem": "pdflatex"}):
        plot.save(figure, tmp_path / "figure.pgf")
        assert NAMES[1] in {text.get_text() for text in texts(figure)}
        ax.set_title("身長")
        with pytest.raises(ValueError, match=r"LaTeX fails: .*Unicode"):
            plot.save(figure, tmp_path / "figure.pgf")
    source = (tmp_path / "figure.pgf").read_text(encoding="utf-8")
    assert LABELS[0] in source
    assert r"R\&D\_50\% \#1 \textdollar" in source
    paper = r"\documentclass{article}\usepackage{pgf}\begin{document}\input{figure.pgf}"
    (tmp_path / "paper.tex").write_text(paper + r"\end{document}")
    subprocess.run(["pdflatex", "-interaction=batchmode", "paper"], cwd=tmp_path, check=True)


def test_pgf_without_latex_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(ValueError, match="PGF needs LaTeX"):
        plot.save(column(), tmp_path / "figure.pgf")
    assert not list(tmp_path.iterdir())
