"""Pictures of a flow alone: which variables move, and how fast."""

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from egflow._support.arrays import Floats, Indices
from egflow.comparison import sample_times
from egflow.plot._axis import (
    Against,
    Labels,
    Variables,
    check_against,
    choose,
    finish_axis,
    label_variables,
    positions,
)
from egflow.plot._style import (
    BRANCH_COLOR,
    SET_COLORS,
    add_legend,
    axes_or_new,
    colors_for,
    draw_variables,
    label_ends,
    line_width,
)

if TYPE_CHECKING:
    from egflow.flow import FlowPath

_ROWS = 20  # variables shown by default, so that their names stay legible
_SETS = tuple(SET_COLORS)


def timeline(
    flow: "FlowPath",
    *,
    against: Against = "norm",
    variables: Variables = None,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """Draw a bar for each variable that shows when it is free, coupled and inactive.

    The arguments are those of `coefficients`. By default the rows are the 20 variables that grow
    largest, in the order in which they first move; of more than 20, only those that do move. A
    stretch along which ‖β‖₁ falls takes no room on that axis; ``against="time"`` shows everything.
    A vertical line marks each branch point.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> ax = timeline(egflow.elastic_flow(problem, 0.5), against="time")
    """
    _check(flow, against)
    names = flow.problem.names
    chosen = choose(variables, names, flow.coefs, _ROWS)
    states = _states(flow, chosen)
    if variables is None:
        moving = np.vstack([states != _SETS.index("inactive"), np.ones(len(chosen), dtype=bool)])
        order = np.argsort(moving.argmax(axis=0), kind="stable")
        if len(chosen) < len(names):  # of many that never move, any few would be arbitrary
            order = order[: max(moving[:-1].any(axis=0).sum(), 1)]
        chosen, states = chosen[order], states[:, order]
    edges = np.maximum.accumulate(positions(against, flow.times, flow.coefs))
    ax = axes_or_new(ax)
    for row, state in enumerate(states.T):
        firsts = np.flatnonzero(np.diff(state, prepend=-1))
        bars = list(zip(edges[firsts], np.diff(edges[firsts], append=edges[-1]), strict=True))
        colors = [SET_COLORS[_SETS[k]] for k in state[firsts]]
        ax.broken_barh(bars, (row - 0.38, 0.76), facecolors=colors, linewidth=0)
    ax.set_yticks(range(len(chosen)), label_variables(labels, names, chosen))
    ax.set_ylim(len(chosen) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if len(chosen) < len(names):
        ax.set_ylabel(f"{len(chosen)} of {len(names)} variables")
    keys: list[Artist] = [Patch(color=color, label=name) for name, color in SET_COLORS.items()]
    keys += _mark_branch_points(ax, np.interp(flow.branch_points, flow.times, edges))[:1]
    finish_axis(ax, against, edges[-1])
    above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    add_legend(
        ax, keys, ncols=len(keys), columnspacing=1, handlelength=1, handletextpad=0.4, **above
    )
    return ax


def weights(
    flow: "FlowPath",
    *,
    against: Against = "norm",
    variables: Variables = None,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """Draw the flow's weights: 1 while a variable is free, 0 while inactive, else in between.

    The arguments are those of `coefficients`.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> ax = weights(egflow.elastic_flow(problem, 0.5), variables=[1])
    """
    _check(flow, against)
    # A weight jumps at a knot, so it is also taken just before each.
    times = np.union1d(sample_times(flow, 800), np.append(flow.times, np.nextafter(flow.times, 0)))
    times = times[: max(len(times) - 1, 1)]
    coefs, values, names = flow(times), flow.weights(times), flow.problem.names
    chosen = choose(variables, names, coefs)
    x = positions(against, times, coefs)
    ax = axes_or_new(ax)
    jumps = np.searchsorted(times, flow.times[1:-1])  # drawn as hairlines, so as not to dominate
    draw_variables(ax, x, values[:, chosen], np.arange(len(chosen)), weight=0.25, opacity=0.6)
    draw_variables(
        ax, np.insert(x, jumps, np.nan), np.insert(values, jumps, np.nan, axis=0), chosen
    )
    ax.set(ylim=(-0.04, 1.04), ylabel="weight")
    finish_axis(ax, against, x.max())
    label_ends(ax, values[-1, chosen], label_variables(labels, names, chosen), colors_for(chosen))
    return ax


def _mark_branch_points(ax: Axes, xs: Floats) -> list[Artist]:
    style: dict[str, Any] = {
        "label": "branch point",
        "color": BRANCH_COLOR,
        "linewidth": line_width(),
        "path_effects": [
            withStroke(linewidth=line_width(2), foreground="white")
        ],  # to show on any bar
        "in_layout": False,
    }
    # One at the start lies on the edge of the axes, where half of it would be clipped.
    return [ax.axvline(x, clip_on=bool(x > 0), **style) for x in xs]


def _check(flow: "FlowPath", against: Against) -> None:
    check_against(against)
    if not hasattr(flow, "sets"):
        raise ValueError(f"only a flow has sets and weights, not {flow!r}")


def _states(flow: "FlowPath", chosen: Indices) -> Indices:
    """For each segment and chosen variable, the position of its set in `_SETS`."""
    states = np.empty((len(flow.times) - 1, flow.problem.n_features), dtype=np.intp)
    for row, time in zip(states, flow.times, strict=False):
        sets = flow.sets(time)
        for k, name in enumerate(_SETS):
            row[getattr(sets, name)] = k
    return states[:, chosen]
