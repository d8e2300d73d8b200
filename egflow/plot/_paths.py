"""Pictures of any path: its coefficients, its gradients, and its way down the loss."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from egflow.comparison import Convergence, Curve, trace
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
    COLORS,
    FAINT,
    MUTED,
    add_legend,
    axes_or_new,
    colors_for,
    draw_variables,
    ink,
    label_ends,
    line_width,
    palette,
)
from egflow.plot._text import plain

_DASHES = ("-", (0, (4, 2)), (0, (1, 1.5)), (0, (6, 1.5, 1, 1.5)))
_POINTS = 800  # on a curve: about one for each pixel across the axes


def coefficients(
    curves: Curve | Sequence[Curve],
    *,
    against: Against = "norm",
    variables: Variables = None,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """Draw the coefficients along one path, or along several over each other.

    Parameters
    ----------
    curves : Path or ElasticNetPath, or a list of them
        A variable has the same colour in all. Of several, the first is drawn broad and pale, so
        that it stays visible where the others follow it closely.
    against : "norm" or "time"
        The horizontal axis: ‖β‖₁ or t. An elastic net has no time.
    variables : list of names or indices, optional
        Those to colour and name; by default the ten that grow largest. The rest are grey.
    ax : matplotlib.axes.Axes, optional
    labels : list of str, or dict, optional
        Labels to show in place of the names: one for each variable of the problem, or a dict from
        name or index to label. Unlike names, they may hold mathematics between dollar signs.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> ax = coefficients([egflow.elastic_flow(problem, 0.5), egflow.elastic_net(problem, 0.5)])
    """
    check_against(against)
    curves = _as_list(curves)
    if against == "time" and not all(isinstance(curve, Path) for curve in curves):
        raise ValueError('an elastic net has no time: draw it with against="norm"')
    traces = [trace(curve, _POINTS) for curve in curves]
    names = curves[0].problem.names
    chosen = choose(variables, names, traces[0][1])
    shown = label_variables(labels, names, chosen)
    ax = axes_or_new(ax)
    ax.axhline(0, color=MUTED, linewidth=0.6, zorder=1.5)
    keys, end = [], 0.0
    for k, ((times, coefs), label) in enumerate(zip(traces, _labels(curves), strict=True)):
        x = positions(against, times, coefs)
        weight, opacity = (1.0, 1.0) if len(curves) == 1 else (0.8, 1.0) if k else (2.4, 0.45)
        dashes = _DASHES[k % len(_DASHES)]
        draw_variables(ax, x, coefs, chosen, linestyle=dashes, weight=weight, opacity=opacity)
        keys.append(
            Line2D(
                [], [], color=ink(), ls=dashes, lw=line_width(weight), alpha=opacity, label=label
            )
        )
        end = max(end, x.max())
    finish_axis(ax, against, end)
    ax.set_ylabel(r"coefficient, $\beta$")
    label_ends(ax, traces[0][1][-1, chosen], shown, colors_for(chosen))
    if len(curves) > 1:
        ax.margins(y=0.1)
        ax.autoscale_view()
        add_legend(ax, keys, loc=_empty_corner(ax, against))
    return ax


def gradients(
    path: Path,
    *,
    against: Against = "norm",
    variables: Variables = None,
    ax: Axes | None = None,
    labels: Labels = None,
) -> Axes:
    """Draw each gradient as a fraction of the largest, with lines at ±α.

    A variable is free outside the lines, coupled on them and inactive between them. A path
    with no α has no lines. The arguments are those of `coefficients`.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> gradients(egflow.elastic_flow(problem, 0.5)).get_ylabel()
    'gradient / largest gradient'
    """
    check_against(against)
    if not isinstance(path, Path):
        raise ValueError(
            f"gradients needs a flow or a descent, or another Path, not {type(path).__name__}"
        )
    times, coefs = trace(path, _POINTS)
    names = path.problem.names
    chosen = choose(variables, names, coefs)
    texts = label_variables(labels, names, chosen)
    x, gradient = positions(against, times, coefs), path.problem.gradient(coefs)
    largest = np.abs(gradient).max(axis=1)
    shown = largest > 1e-11 * largest[0]  # below that, the ratios are rounding error
    ratios = gradient[shown] / largest[shown, None]
    ax = axes_or_new(ax)
    ticks = {-1.0: "$-1$", 0.0: "$0$", 1.0: "$1$"}
    if not np.isnan(path.alpha):
        ax.axhspan(-path.alpha, path.alpha, color=FAINT, alpha=0.3, linewidth=0, zorder=0)
        for level in (-path.alpha, path.alpha):
            ax.axhline(level, color=ink(), lw=line_width(0.5), linestyle=_DASHES[1], zorder=3)
        if path.alpha not in ticks:
            ticks = {y: text for y, text in ticks.items() if abs(abs(y) - path.alpha) > 0.07}
            ticks |= {-path.alpha: r"$-\alpha$", path.alpha: r"$\alpha$"}
    ax.set_yticks(list(ticks), list(ticks.values()))
    ax.set(ylim=(-1.08, 1.08), ylabel="gradient / largest gradient")
    finish_axis(ax, against, x.max())
    if shown.any():
        draw_variables(ax, x[shown], ratios, chosen, weight=0.85)
        label_ends(ax, ratios[-1, chosen], texts, colors_for(chosen))
    return ax


def contours(
    curves: Curve | Sequence[Curve], *, ax: Axes | None = None, labels: Labels = None
) -> Axes:
    """Draw the paths of a problem with two variables over the contours of its loss.

    The arguments are those of `coefficients`.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> ax = contours([egflow.gradient_flow(problem), egflow.coordinate_flow(problem)])
    """
    curves = _as_list(curves)
    problem = curves[0].problem
    if problem.n_features != 2:
        raise ValueError(f"contours needs a problem of two variables, not {problem.n_features}")
    across, up = label_variables(labels, problem.names, range(2))
    traces = [trace(curve, _POINTS)[1] for curve in curves]
    points = np.vstack([np.zeros(2), *traces])
    margin = 0.2 * (np.ptp(points, axis=0).max() or 1.0)
    sides = np.linspace(points.min(axis=0) - margin, points.max(axis=0) + margin, 120)
    grid = np.stack(np.meshgrid(*sides.T), axis=-1)
    loss = problem.loss(grid.reshape(-1, 2)).reshape(grid.shape[:2])
    ax = axes_or_new(ax)
    if np.ptp(loss):
        levels = loss.min() + np.ptp(loss) * np.linspace(0.03, 1, 14) ** 2  # evenly spaced rings
        ax.contour(*sides.T, loss, levels, colors=FAINT, linewidths=line_width(0.6), zorder=0)
    colors = [color for color in palette() if color != COLORS[1]]  # too pale for a thin dash
    for k, (coefs, label) in enumerate(zip(traces, _labels(curves), strict=True)):
        color, dashes = colors[k % len(colors)], _DASHES[k % len(_DASHES)]
        ax.plot(*coefs.T, color=color, linestyle=dashes, linewidth=line_width(1.3), label=label)
    ax.plot(*traces[0][-1], "o", color=ink(), markersize=4)
    ax.set(xlabel=across, ylabel=up, aspect="equal")
    add_legend(ax, frameon=True, edgecolor="none")
    return ax


def convergence(result: Convergence, *, ax: Axes | None = None) -> Axes:
    """Draw the result of `egflow.comparison.convergence`: error against step size.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> flow = egflow.elastic_flow(problem, 0.5)
    >>> convergence(egflow.comparison.convergence(flow, [0.1, 0.03, 0.01])).get_xscale()
    'log'
    """
    seen = result.gaps > 0
    if not seen.any():
        raise ValueError("every gap is zero, so there is nothing to draw on logarithmic axes")
    steps, gaps = result.steps[seen], result.gaps[seen]
    ax = axes_or_new(ax)
    order = "no order" if np.isnan(result.order) else f"order {result.order:.2f}"
    ax.loglog(steps, gaps, "o-", color=palette()[0], label=f"descent, {order}")
    first_order = 0.6 * np.min(gaps / steps) * steps
    ax.loglog(steps, first_order, color=MUTED, linestyle=_DASHES[1], label="slope 1")
    ax.set(xlabel=r"step size, $\Delta t$", ylabel="largest gap to the flow")
    add_legend(ax)
    return ax


def _empty_corner(ax: Axes, against: Against) -> Literal["lower left", "upper left", "best"]:
    """Against the norm all paths fan out from zero, which leaves the far corner empty."""
    if against != "norm":
        return "best"
    low, high = ax.get_ylim()
    return "upper left" if high > -low else "lower left"


def _as_list(curves: Curve | Sequence[Curve]) -> list[Curve]:
    listed = list(curves) if isinstance(curves, Sequence) else [curves]
    if not listed or not all(isinstance(curve, Curve) for curve in listed):
        raise ValueError("curves must be a path or an elastic net, or a list of them")
    if len({curve.problem.n_features for curve in listed}) > 1:
        raise ValueError("the curves have different numbers of variables")
    return listed


def _labels(curves: Sequence[Curve]) -> list[str]:
    """The methods' names, with the settings that tell apart those of the same name."""
    labels = []
    for curve in curves:
        label, namesakes = plain(curve.label, 60), [c for c in curves if c.label == curve.label]
        for setting, symbol in [
            ("alpha", r"$\alpha$"),
            ("momentum", r"$\gamma$"),
            ("step", "step"),
        ]:
            value = _written(curve, setting)
            if value and any(_written(other, setting) != value for other in namesakes):
                label += f", {symbol} = {value}"
        labels.append(label)
    return labels


def _written(curve: Curve, setting: str) -> str:
    """The value of a setting, or nothing if the curve has none."""
    value = getattr(curve, setting, np.nan)
    return value if isinstance(value, str) else "" if np.isnan(value) else f"{value:g}"
