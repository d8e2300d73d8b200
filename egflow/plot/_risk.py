"""How the error and the complexity of the model change along a path."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from egflow._support.arrays import Floats
from egflow.comparison import Risk
from egflow.flow import FlowPath
from egflow.plot._axis import Against, check_against, finish_axis, positions
from egflow.plot._style import add_legend, axes_or_new, ink, line_width, palette
from egflow.plot._text import plain

_X_LABELS = {"time": "time, $t$", "lambda": r"inverse penalty, $1/\lambda$"}
_PARTS = {"squared_bias": "--", "variance": ":"}
_DASHES = ("-", "--", "-.", ":")  # so that methods stay apart without colour


def risk(results: Risk | Sequence[Risk], *, ax: Axes | None = None) -> Axes:
    """Draw the risk against t, or 1/λ for the elastic net, with a dot where it is least.

    A single result is drawn with its squared bias and variance. Bands reach two standard errors
    each way. The axis is logarithmic, so t = 0 and λ = 0 are left out.

    Parameters
    ----------
    results : Risk or list of them
        From `egflow.comparison.risk`, all in one metric.
    ax : Axes, optional

    Examples
    --------
    >>> from egflow import comparison
    >>> ax = risk(comparison.risk([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.0], 1.0, alpha=0))
    """
    curves = list(results) if isinstance(results, Sequence) else [results]
    if not curves or not all(isinstance(curve, Risk) for curve in curves):
        raise ValueError("results must be what comparison.risk returns, or a list of such")
    if len(metrics := {curve.metric for curve in curves}) > 1:
        raise ValueError(f"results must share a metric, but have {' and '.join(sorted(metrics))}")
    if not all(curve.at.any() for curve in curves):
        raise ValueError("a result needs a positive time or lambda to be drawn")
    ax, colors, keys = axes_or_new(ax), palette(), []
    for k, curve in enumerate(curves):
        line = _draw(ax, curve, "risk", colors[k % len(colors)], _DASHES[k % len(_DASHES)])
        best = int(np.argmin(line.get_ydata()))
        line.set(marker="o", markersize=line_width(3), markevery=[best])
        mixing = rf", $\alpha$ = {curve.alpha:g}" if 0 < curve.alpha < 1 else ""
        line.set_label(plain(curve.label) + mixing)
        keys.append(line)
    if len(curves) == 1:
        for k, (part, dashes) in enumerate(_PARTS.items(), start=1):
            keys.append(_draw(ax, curves[0], part, colors[k % len(colors)], dashes))
    ax.set_xscale("log")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    ax.set_xlabel(", or ".join(dict.fromkeys(_X_LABELS[curve.parameter] for curve in curves)))
    ax.set_ylabel("risk" if "custom" in metrics else f"{curves[0].metric} risk")
    add_legend(ax, keys, loc="best")
    return ax


def _draw(ax: Axes, curve: Risk, part: str, color: str, dashes: str) -> Line2D:
    shown = np.flatnonzero(curve.at > 0)
    x: Floats = curve.at[shown] if curve.parameter == "time" else 1 / curve.at[shown]
    x, shown = np.sort(x), shown[np.argsort(x)]
    values, margin = getattr(curve, part)[shown], 2 * getattr(curve, f"{part}_se")[shown]
    if not curve.exact:
        ax.fill_between(x, values - margin, values + margin, color=color, alpha=0.2, linewidth=0)
    return ax.plot(x, values, color=color, linestyle=dashes, label=part.replace("_", " "))[0]


def degrees_of_freedom(
    flow: FlowPath,
    *,
    fixed: Literal["time", "gradient"] = "time",
    against: Against = "time",
    ax: Axes | None = None,
) -> Axes:
    """Draw a flow's degrees of freedom, beside its number of non-zero coefficients.

    `fixed` is that of `FlowPath.degrees_of_freedom`. The other arguments are those of
    `coefficients`.

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> ax = degrees_of_freedom(egflow.elastic_flow(problem, 0.5))
    """
    if not isinstance(flow, FlowPath):
        raise ValueError(f"flow must be a FlowPath, not {type(flow).__name__}")
    check_against(against)
    # Both curves can jump at an event, so each stretch between two is sampled just inside its ends.
    end = flow.times[-1]
    edges = np.unique([0.0, *(event.time for event in flow.events), end])
    inside = edges[:-1, None] + np.diff(edges)[:, None] * [0.001, 0.5, 0.999]
    grid = end * np.append(np.geomspace(1e-4, 0.999, 150), np.linspace(0.001, 0.999, 150))
    times = np.union1d(inside, grid)
    coefs, values = flow(times), flow.degrees_of_freedom(times, fixed=fixed)
    x = positions(against, times, coefs)
    ax = axes_or_new(ax)
    counts = np.count_nonzero(coefs, axis=1)
    keys = ax.plot(x, values, color=palette()[0], zorder=3, label="degrees of freedom")
    keys += ax.plot(x, counts, "--", color=ink(), lw=line_width(0.6), label="non-zero coefficients")
    ax.set_ylim(bottom=np.nanmin(values, initial=0.0))
    ax.set_ylabel("complexity of the model")
    finish_axis(ax, against, x.max())
    add_legend(ax, keys, loc="lower right")
    return ax
