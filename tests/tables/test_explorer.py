import sys

import numpy as np
import pytest
from matplotlib.colors import to_hex

import egflow
from egflow.plot._explorer import write_explorer
from tests.browser import open_page
from tests.support import block_data, block_problem, branching_data

NAMES = [
    "</script><img src=x.png>",
    "<b>b</b> &amp; <a href='x'>a</a>",
    "$x^2$ %{y} {{ 7 * 7 }}",
    "größe 身長",
]
TITLE = "<i>my</i> data & more.csv"
ALPHAS = [0.0, 0.45, 0.8, 1.0]

PIXEL = """([x, y, axis]) => {
    const chart = document.getElementById("chart");
    const box = chart.getBoundingClientRect();
    const across = chart._fullLayout.xaxis, up = chart._fullLayout[axis];
    return [box.left + across._offset + across.l2p(x), box.top + up._offset + up.l2p(y)];
}"""


@pytest.fixture(scope="module")
def problem():
    return egflow.LeastSquares.standardized(*block_data(40, 4, seed=3), names=NAMES)


@pytest.fixture(scope="module")
def visit(problem, tmp_path_factory):
    page = tmp_path_factory.mktemp("explorer") / "page.html"
    write_explorer(problem, page, alpha=0.45, alphas=[0, 0.8, 1], step=0.01, title=TITLE)
    with open_page(page) as visit:
        visit.page.wait_for_selector(".barlayer .point", state="attached")
        visit.first_label = visit.page.inner_text("output")
        yield visit


def slide(page, alpha):
    page.focus("#alpha")
    for key in ["Home", *["ArrowRight"] * ALPHAS.index(alpha)]:
        page.keyboard.press(key)
    assert page.inner_text("output") == f"α = {alpha:g}"


def traces(page):
    return {trace["uid"]: trace for trace in page.evaluate("document.getElementById('chart').data")}


def variables(page):
    """The variable of each row, by the label that the reader sees beside it."""
    labels = page.locator(".y2tick text").all_text_contents()
    return [
        next(d for d, name in enumerate(NAMES) if label.startswith(name[:13])) for label in labels
    ]


def hover(page, x, y, axis):
    page.mouse.move(0, 0)
    page.wait_for_selector(".hovertext", state="detached")
    page.mouse.move(*page.evaluate(PIXEL, [x, y, axis]))
    return page.wait_for_selector(".hovertext").text_content()


def set_of(flow, time, variable):
    return next(name for name, members in flow.sets(time)._asdict().items() if variable in members)


def test_slider_starts_at_the_given_alpha(visit):
    assert visit.first_label == "α = 0.45"


@pytest.mark.parametrize("alpha", ALPHAS)
def test_slider_moves_all_three_paths(visit, problem, alpha):
    slide(visit.page, alpha)
    drawn, order = traces(visit.page), variables(visit.page)
    flow = egflow.elastic_flow(problem, alpha)
    expected = {
        "flow": flow(flow.times[-1] * np.geomspace(1e-5, 1, 4000)),
        "descent": egflow.elastic_descent(problem, alpha, 0.01).coefs,
        "net": egflow.elastic_net(problem, alpha, n_lambdas=400).coefs,
    }
    for method, curve in expected.items():
        points = np.transpose([drawn[f"{method}-{row}"]["y"] for row in range(4)])
        distances = np.abs(points[:, None] - curve[:, order]).max(axis=2).min(axis=1)
        assert distances.max() < 0.005 * np.abs(curve).max(), method
        assert drawn[f"{method}-0"]["x"] == pytest.approx(np.abs(points).sum(axis=1), rel=1e-4)


def test_slider_redraws_the_lines_and_the_bars(visit):
    shapes = "selector => [...document.querySelectorAll(selector)].map(e => e.getAttribute('d'))"
    seen = []
    for alpha in (0.45, 0.8):
        slide(visit.page, alpha)
        seen.append([visit.page.evaluate(shapes, part) for part in (".js-line", ".point path")])
    (lines, bars), (other_lines, other_bars) = seen
    assert len(lines) == 12
    assert not set(lines) & set(other_lines)
    assert bars != other_bars


def test_pointing_at_a_bar_tells_the_name_and_the_set(visit, problem):
    slide(visit.page, 0.8)
    flow = egflow.elastic_flow(problem, 0.8)
    widest = np.argsort(np.diff(np.abs(flow.coefs).sum(axis=1)))[-2:]
    sets = set()
    for time in (flow.times[widest] + flow.times[widest + 1]) / 2:
        for row, variable in enumerate(variables(visit.page)):
            sets.add(expected := set_of(flow, time, variable))
            label = hover(visit.page, np.abs(flow(time)).sum(), row, "yaxis2")
            assert label.startswith(f"{NAMES[variable]}: {expected}")
    assert sets == {"free", "coupled", "inactive"}


def test_pointing_at_a_line_tells_the_name_and_the_set(visit, problem):
    slide(visit.page, 0.8)
    flow = egflow.elastic_flow(problem, 0.8)
    widest = np.argmax(np.diff(np.abs(flow.coefs).sum(axis=1)))
    time = flow.times[widest : widest + 2].mean()
    coefs, variable = flow(time), np.argmax(np.abs(flow(time)))
    label = hover(visit.page, np.abs(coefs).sum(), coefs[variable], "yaxis")
    assert label.startswith(f"{NAMES[variable]}: {set_of(flow, time, variable)}")


def test_descent_closes_in_on_the_flow_in_time_as_the_step_shrinks(visit, problem):
    page = visit.page.context.new_page()
    page.goto(visit.page.url)
    page.check("input[value=time]")
    assert page.text_content(".xtitle") == "time, t"
    assert page.locator(".js-line").count() == 8  # the elastic net has no time
    flow, first = egflow.elastic_flow(problem, 0.45), variables(page)[0]
    gaps = []
    for key in ("Home", "End"):
        page.press("#steps", key)
        step = float(page.inner_text("#step"))
        descent = egflow.elastic_descent(problem, 0.45, step, t_max=flow.times[-1])
        line = traces(page)["descent-0"]
        assert line["y"] == pytest.approx(descent(line["x"])[:, first], rel=1e-5)
        gaps.append(np.abs(line["y"] - flow(line["x"])[:, first]).max())
        assert float(page.inner_text("#gap").split()[-1][:-1]) >= 0.99 * gaps[-1]
    assert gaps[1] < gaps[0] / 10
    time = flow.times[-2:].mean()
    label = hover(page, time, 0, "yaxis2")
    assert label.startswith(f"{NAMES[first]}: {set_of(flow, time, first)}")
    page.close()


def test_colours_are_those_of_the_static_figure(visit, problem):
    result = egflow.comparison.compare(problem, 0.45, step=0.01)
    ax = egflow.plot.overview(result, labels=list("0123")).axes[0]
    static = {int(text.get_text()): text.arrow_patch.get_edgecolor() for text in ax.texts[:4]}
    drawn = traces(visit.page)
    for row, variable in enumerate(variables(visit.page)):
        assert drawn[f"flow-{row}"]["line"]["color"] == to_hex(static[variable])


def test_a_method_can_be_hidden(visit):
    visit.page.uncheck("input[name=net]")
    assert visit.page.locator(".js-line").count() == 8
    visit.page.check("input[name=net]")


def test_names_stay_text(visit):
    page = visit.page
    labels = " ".join(page.locator(".y2tick text").all_text_contents())
    assert all(name in labels for name in NAMES if len(name) <= 28)
    assert page.inner_text("h1").startswith(TITLE)
    assert page.locator("img, i, .y2tick a").count() == 0


def test_page_needs_no_network_and_raises_no_error(visit):
    slide(visit.page, 1.0)
    assert visit.requests == []
    assert visit.errors == []


def test_branch_points_are_marked_at_the_alpha_that_has_them(visit, tmp_path):
    problem = egflow.LeastSquares.standardized(*branching_data())
    flow = egflow.elastic_flow(problem, 0.5)
    (time,) = flow.branch_points
    write_explorer(problem, tmp_path / "page.html", alphas=[0])
    page = visit.page.context.new_page()
    page.goto((tmp_path / "page.html").as_uri())
    assert "has 1 branch point," in page.inner_text("#branches")
    label = hover(page, np.abs(flow(time)).sum(), 1, "yaxis2")
    assert label == f"branch pointt = {time:.4g}"
    slide(page, 0.0)
    assert page.is_hidden("#branches")
    assert "branch-0" not in traces(page)
    page.close()


def test_a_page_takes_a_rule_and_given_steps(visit, problem, tmp_path):
    def plain_gradient(gradient, alpha):
        return gradient

    settings = {"alpha": 0, "alphas": [], "step": 0.05, "flavor": plain_gradient}
    write_explorer(
        problem, tmp_path / "page.html", steps=[0.02, 0.1], labels={1: "mine"}, **settings
    )
    page = visit.page.context.new_page()
    page.goto((tmp_path / "page.html").as_uri())
    assert "Step 0.05, momentum 0, flavour plain_gradient." in page.inner_text("body")
    assert "mine" in page.text_content("#chart")
    page.press("#steps", "ArrowRight")
    assert page.inner_text("output[for=steps]") == "step = 0.02"
    page.close()


def test_many_variables_are_cut_to_the_largest(tmp_path):
    write_explorer(block_problem(60, 24), tmp_path / "page.html", alphas=[], max_explained=0.9)
    assert "The 20 largest of 24 variables." in (tmp_path / "page.html").read_text("utf-8")


def test_without_plotly_the_message_names_the_extra(problem, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    with pytest.raises(ValueError, match=r"egflow\[explorer\]"):
        write_explorer(problem, tmp_path / "page.html")
    assert not list(tmp_path.iterdir())
