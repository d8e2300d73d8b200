from itertools import pairwise

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex

import egflow
from egflow import LeastSquares, comparison, plot
from egflow.plot._style import SET_COLORS, new_figure
from tests.support import block_problem, branching_data, diabetes

OF_A_FLOW = [plot.coefficients, plot.gradients, plot.timeline, plot.weights]
ISOTROPIC = LeastSquares.from_moments(np.eye(2), [2.0, 0.5], names=["a", "b"])


@pytest.fixture
def ax():
    return new_figure(6, 4).subplots()


@pytest.fixture(scope="module")
def flow():
    return egflow.elastic_flow(diabetes(), 0.5)


def drawn(ax):
    """The lines of variables, without the horizontal rules."""
    return [line for line in ax.lines if len(line.get_xdata()) > 2]


def test_coefficients_are_those_of_the_path(flow, ax):
    assert plot.coefficients(flow, against="time", variables=["bmi", 0], ax=ax) is ax
    for line, d in zip(drawn(ax), [2, 0], strict=True):
        np.testing.assert_allclose(line.get_ydata(), flow(line.get_xdata())[:, d])
    assert [text.get_text() for text in ax.texts] == ["bmi", "age"]
    assert len(ax.collections[0].get_segments()) == 8


def test_overlaid_methods_share_colours_and_differ_in_dashes(flow, ax):
    net = egflow.elastic_net(flow.problem, 0.5, n_lambdas=10)
    lines = drawn(plot.coefficients([flow, net], ax=ax))
    assert [line.get_color() for line in lines[:10]] == [line.get_color() for line in lines[10:]]
    assert lines[0].get_linestyle() != lines[10].get_linestyle()
    np.testing.assert_allclose(lines[10].get_xdata(), np.abs(net.coefs).sum(axis=1))
    assert [text.get_text() for text in ax.get_legend().texts] == [flow.label, "elastic net"]


def test_gradients_and_weights_follow_the_closed_form():
    # r_a = 3 exp(−t/2) − 1, and b is inactive until r_a = 1, then coupled with r_b = r_a / 2.
    flow = egflow.elastic_flow(ISOTROPIC, 0.5)
    t, ratios = drawn(plot.gradients(flow, against="time", variables="b"))[0].get_data()
    np.testing.assert_allclose(ratios, -0.5 / np.maximum(3 * np.exp(-t / 2) - 1, 1), atol=1e-6)
    t, weights = drawn(plot.weights(flow, against="time", variables="b"))[0].get_data()
    r = 3 * np.exp(-t / 2) - 1
    np.testing.assert_allclose(weights, (t >= flow.times[1]) * (1 + r) / (2 + r), atol=1e-9)
    pyplot.close("all")


def halved(gradient, alpha):
    return gradient / 2


@pytest.mark.parametrize("picture", [*OF_A_FLOW, plot.contours])
def test_iterates_and_rules_are_drawn(picture):
    for path in (
        egflow.Path.from_iterates(ISOTROPIC, [[1, 0], [2, 0.5]], [1, 3]),
        egflow.Path.from_iterates(ISOTROPIC, [[0, 0]], [0]),
        egflow.elastic_descent(ISOTROPIC, 0.5, 0.1, flavor=halved, t_max=2),
    ):
        ax = picture(path, ax=new_figure(4, 3).subplots())
        ax.figure.draw_without_rendering()
        assert np.isfinite(ax.axis()).all()


def test_the_overview_claims_no_limit_for_a_rule():
    ax = plot.overview(comparison.compare(ISOTROPIC, 0, step=0.5, flavor=halved)).axes[0]
    assert "need not tend to the flow" in ax.texts[-1].get_text()


def test_the_legend_leaves_out_settings_that_a_path_lacks(ax):
    paths = [egflow.Path.from_iterates(ISOTROPIC, [[1, 0]], [1], alpha=x) for x in (None, None, 1)]
    texts = [text.get_text() for text in plot.coefficients(paths, ax=ax).get_legend().texts]
    assert texts == ["iterates", "iterates", r"iterates, $\alpha$ = 1"]


def test_the_timeline_of_iterates_shows_when_each_moves(ax):
    path = egflow.Path.from_iterates(ISOTROPIC, [[1, 0], [2, 0.5]], [1, 3])
    (bars,) = plot.timeline(path, against="time", variables="b", ax=ax).collections
    assert [bar.vertices[:, 0].min() for bar in bars.get_paths()] == [0, 1]
    assert [to_hex(c) for c in bars.get_facecolors()] == [
        SET_COLORS["inactive"],
        SET_COLORS["free"],
    ]
    assert [text.get_text() for text in ax.get_legend().texts] == ["moving", "at rest"]


def test_the_weights_of_descent_are_near_those_of_the_flow(ax):
    descent = egflow.elastic_descent(ISOTROPIC, 0.5, 0.001, t_max=1.8)
    t, weights = drawn(plot.weights(descent, against="time", variables="b", ax=ax))[0].get_data()
    r, away = 3 * np.exp(-t / 2) - 1, np.abs(t - 2 * np.log(1.5)) > 0.1
    np.testing.assert_allclose(weights[away], ((r < 1) * (1 + r) / (2 + r))[away], atol=0.05)


def test_the_timeline_shows_when_each_set_holds(flow, ax):
    (bars,) = plot.timeline(flow, variables=["s4"], ax=ax).collections
    colors = [to_hex(color) for color in bars.get_facecolors()]
    assert colors == [SET_COLORS[name] for name in ("free", "inactive", "coupled")]
    starts = [path.vertices[:, 0].min() for path in bars.get_paths()]
    np.testing.assert_allclose(starts, [0, 36.4, 119.1], atol=0.1)
    assert [text.get_text() for text in ax.get_legend().texts] == list(SET_COLORS)


@pytest.mark.parametrize("against", ["time", "norm"])
def test_the_timeline_marks_branch_points(against, ax):
    flow = egflow.elastic_flow(LeastSquares.standardized(*branching_data()), 0.5, momentum=0.5)
    (time,) = flow.branch_points
    (line,) = plot.timeline(flow, against=against, ax=ax).lines
    position = time if against == "time" else np.abs(flow(time)).sum()
    np.testing.assert_allclose(line.get_xdata(), position)
    assert ax.get_legend().texts[-1].get_text() == "branch point"


def test_the_overview_of_a_flow_in_which_few_variables_move():
    """The target is the sum of two columns, and the elastic net spreads over all the others."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 25)) + 0.5 * rng.normal(size=(200, 1))
    result = comparison.compare(LeastSquares.standardized(X, 100 * X[:, -2:].sum(axis=1)), 0.5)
    _, with_net, _, sets = plot.overview(result).axes
    names = np.array(result.flow.problem.names)
    moved = set(names[result.flow.coefs.any(axis=0)])
    assert {label.get_text() for label in sets.get_yticklabels()} == moved
    largest = names[np.argsort(np.abs(result.net.coefs).max(axis=0))[-5:]]
    assert {*moved, *largest} <= {text.get_text() for text in with_net.texts}
    assert with_net.get_xlim()[1] > np.abs(result.net.coefs).sum(axis=1).max()
    with_net.figure.draw_without_rendering()
    assert with_net.get_legend().get_window_extent().y0 > with_net.transData.transform((0, 0))[1]


def test_contours_tell_paths_of_one_method_apart(ax):
    paths = [egflow.elastic_descent(ISOTROPIC, 0.5, 0.05, gamma) for gamma in (0.0, 0.5)]
    plot.contours(paths, ax=ax)
    assert [text.get_text().split(", ")[-1] for text in ax.get_legend().texts] == [
        r"$\gamma$ = 0",
        r"$\gamma$ = 0.5",
    ]
    np.testing.assert_allclose(ax.lines[1].get_xydata()[-1], paths[1].coefs[-1])


def test_convergence_states_the_order(ax):
    result = comparison.convergence(egflow.gradient_flow(ISOTROPIC, t_max=2), [0.01, 0.001])
    plot.convergence(result, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.gaps)
    assert ax.get_legend().texts[0].get_text() == "descent, order 1.00"


def test_names_never_overlap_and_follow_the_limits(flow, ax):
    plot.coefficients(flow, ax=ax).figure.draw_without_rendering()
    heights = sorted(ax.transAxes.transform(text.get_position())[1] for text in ax.texts)
    assert all(b - a >= 9 * ax.figure.dpi / 72 for a, b in pairwise(heights))
    ax.set_ylim(-1, 1)
    (age,) = (text for text in ax.texts if text.get_visible())
    assert age.xy[1] == pytest.approx((flow.coefs[-1, 0] + 1) / 2)


@pytest.mark.parametrize("picture", [plot.coefficients, plot.timeline, plot.contours])
def test_names_stay_text(picture, ax, tmp_path):
    names = [r"$\broken{$", "_from $5 to $6"]
    problem = LeastSquares.from_moments(np.eye(2), [2.0, 0.5], names=names)
    with pyplot.rc_context({"svg.fonttype": "none"}):
        plot.save(picture(egflow.elastic_flow(problem, 0.5), ax=ax), tmp_path / "names.svg")
    text = (tmp_path / "names.svg").read_text(encoding="utf-8")
    assert all(f">{name}</text>" in text for name in names)


@pytest.mark.parametrize("picture", OF_A_FLOW)
def test_many_variables_stay_readable(picture, ax):
    picture(egflow.elastic_flow(block_problem(20, 400), 0.9, max_features=40), ax=ax)
    assert 0 < len(ax.texts) + len(ax.get_yticklabels()) <= 20
    assert len({line.get_color() for line in drawn(ax)}) <= 10


@pytest.mark.parametrize("picture", [*OF_A_FLOW, plot.contours])
def test_an_empty_path_is_drawn(picture, ax):
    empty = egflow.elastic_flow(LeastSquares.from_moments(np.eye(2), [0.0, 0.0]), 0.5)
    picture(empty, ax=ax).figure.draw_without_rendering()
    assert ax.get_xlim()[0] <= 0 < ax.get_xlim()[1]


@pytest.mark.parametrize(("suffix", "start"), [("PNG", b"\x89PNG"), ("pdf", b"%PDF")])
def test_save(suffix, start, ax, tmp_path):
    plot.save(ax, tmp_path / f"figure.{suffix}")
    assert [file.read_bytes()[:4] for file in tmp_path.iterdir()] == [start]


def test_letters_that_the_font_lacks_give_one_warning(ax, tmp_path):
    ax.set_title("身長と体重", family="DejaVu Sans")
    with pytest.warns(UserWarning, match="font lacks") as caught:
        plot.save(ax, tmp_path / "figure.png")
    assert len(caught) == 1


def test_mistakes_are_named(flow, ax, tmp_path):
    net = egflow.elastic_net(flow.problem, 0.5, 1.0)
    for call, message in [
        (lambda: plot.coefficients(net, against="time"), "has no time"),
        (lambda: plot.coefficients(flow, against="t"), "against must be"),
        (lambda: plot.coefficients(flow, variables=["bmj"]), "'bmj': not a name"),
        (lambda: plot.coefficients([]), "curves must be"),
        (lambda: plot.gradients(net), "needs a flow or a descent"),
        (lambda: plot.timeline(net), "only a flow"),
        (lambda: plot.contours(flow), "two variables, not 10"),
        (lambda: plot.save(ax, tmp_path / "figure.jpg"), "must end in"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
