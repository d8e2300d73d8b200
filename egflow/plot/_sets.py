"""Pictures of which variables move, and how fast."""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke

from egflow._support.arrays import Floats, Indices
from egflow.comparison import sample_times, trace
from egflow.path import Path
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

_ROWS = 20  # variables shown by default, so that their names stay legible
_MOTION_COLORS = {"moving": SET_COLORS["free"], "at rest": SET_COLORS["inactive"]}
# The weights of a stepwise path are means over windows. Chatter moves the mean of k steps by 1/k.
_WINDOWS, _STEPS_IN_WINDOW = 60, 30


def timeline(
    flow: Path,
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
    A vertical line marks each branch point. Only a flow has sets: for any other path, the bars
    show when a variable moves and when it rests.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> ax = timeline(egflow.elastic_flow(problem, 0.5), against="time")
    """
    _check(flow, against)
    names = flow.problem.names
    times, coefs, states, key = _states(flow)
    chosen = choose(variables, names, coefs, _ROWS)
    states, shades = states[:, chosen], list(key.values())
    if variables is None:
        moving = np.vstack(
            [states != shades.index(SET_COLORS["inactive"]), np.ones(len(chosen), dtype=bool)]
        )
        order = np.argsort(moving.argmax(axis=0), kind="stable")
        if len(chosen) < len(names):  # of many that never move, any few would be arbitrary
            order = order[: max(moving[:-1].any(axis=0).sum(), 1)]
        chosen, states = chosen[order], states[:, order]
    edges = np.maximum.accumulate(positions(against, times, coefs))
    ax = axes_or_new(ax)
    for row, state in enumerate(states.T):
        firsts = np.flatnonzero(np.diff(state, prepend=-1))
        bars = list(zip(edges[firsts], np.diff(edges[firsts], append=edges[-1]), strict=True))
        colors = [shades[k] for k in state[firsts]]
        ax.broken_barh(bars, (row - 0.38, 0.76), facecolors=colors, linewidth=0)
    ax.set_yticks(range(len(chosen)), label_variables(labels, names, chosen))
    ax.set_ylim(len(chosen) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if len(chosen) < len(names):
        ax.set_ylabel(f"{len(chosen)} of {len(names)} variables")
    keys: list[Artist] = [Patch(color=color, label=name) for name, color in key.items()]
    keys += _mark_branch_points(ax, np.interp(getattr(flow, "branch_points", []), times, edges))[:1]
    finish_axis(ax, against, edges[-1])
    above: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    add_legend(
        ax, keys, ncols=len(keys), columnspacing=1, handlelength=1, handletextpad=0.4, **above
    )
    return ax


def weights(
    flow: Path,
    *,
    against: Against = "norm",
    variables: Variables = None,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """Draw the flow's weights: 1 while a variable is free, 0 while inactive, else in between.

    For any other path it draws the weights that would give its mean speed over short stretches;
    if it has no α, each speed as a fraction of the largest. The arguments are those of
    `coefficients`.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> ax = weights(egflow.elastic_flow(problem, 0.5), variables=[1])
    """
    _check(flow, against)
    times, values, knots = _weights(flow)
    coefs, names = flow(times), flow.problem.names
    chosen = choose(variables, names, coefs)
    x = positions(against, times, coefs)
    ax = axes_or_new(ax)
    jumps = np.searchsorted(times, knots[1:-1])  # drawn as hairlines, so as not to dominate
    draw_variables(ax, x, values[:, chosen], np.arange(len(chosen)), weight=0.25, opacity=0.6)
    draw_variables(
        ax, np.insert(x, jumps, np.nan), np.insert(values, jumps, np.nan, axis=0), chosen
    )
    ax.set_ylim(np.array([-0.04, 1.04]) * max(values.max(), 1))
    ax.set_ylabel("speed / largest speed" if np.isnan(flow.alpha) else "weight")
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


def _check(flow: Path, against: Against) -> None:
    check_against(against)
    if not isinstance(flow, Path):
        raise ValueError(f"only a flow or another Path moves in time, not {flow!r}")


def _states(path: Path) -> tuple[Floats, Floats, Indices, dict[str, str]]:
    """Times, β there, each variable's state between them, and the states' names and colours."""
    if not hasattr(path, "sets"):
        times, coefs = trace(path, 800)
        return times, coefs, (np.diff(coefs, axis=0) == 0).astype(np.intp), _MOTION_COLORS
    states = np.empty((len(path.times) - 1, path.problem.n_features), dtype=np.intp)
    for row, time in zip(states, path.times, strict=False):
        sets = path.sets(time)
        for k, name in enumerate(SET_COLORS):
            row[getattr(sets, name)] = k
    return path.times, path.coefs, states, SET_COLORS


def _weights(path: Path) -> tuple[Floats, Floats, Floats]:
    """Times, the weights there, and the knots at which they jump."""
    if hasattr(path, "weights"):
        # A weight jumps at a knot, so it is also taken just before each.
        times = np.append(path.times, np.nextafter(path.times, 0))
        times = np.union1d(sample_times(path, 800), times)
        times = times[: max(len(times) - 1, 1)]
        return times, path.weights(times), path.times
    times = sample_times(path)
    if len(times) == 1:
        return times, np.zeros_like(path.coefs), times
    allowed = path.times[: -1 : np.clip(len(path.times) // _WINDOWS, 1, _STEPS_IN_WINDOW)]
    wanted = times[:: max(len(times) // _WINDOWS, 1)]  # denser where the path bends
    starts = np.unique(allowed[np.searchsorted(allowed, wanted, side="right") - 1])
    times = np.union1d(times, starts)
    coefs, firsts = path(times), np.searchsorted(times, starts)
    moved = np.add.reduceat(np.abs(np.diff(coefs, axis=0)), firsts)
    if np.isnan(path.alpha):
        full = moved.max(axis=1, keepdims=True)
    else:  # a free variable has the speed (α + (1 − α)|g|) / (1 − γ)
        speeds = path.alpha + (1 - path.alpha) * np.abs(path.problem.gradient(coefs[:-1]))
        full = np.add.reduceat(speeds * np.diff(times)[:, None], firsts) / (1 - path.momentum)
    means = np.divide(moved, full, out=np.zeros_like(moved), where=full > 0)
    knots = np.append(starts, times[-1])
    ends = np.column_stack([knots[:-1], np.nextafter(knots[1:], 0)])
    return ends.ravel(), np.repeat(means, 2, axis=0), knots
