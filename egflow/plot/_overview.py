"""The figure of `egflow compare`."""

import numpy as np
from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from egflow._support.arrays import Indices
from egflow.comparison import Comparison
from egflow.descent import FLAVORS
from egflow.path import StopReason
from egflow.plot._axis import Labels
from egflow.plot._isotropy import penalty_against_time
from egflow.plot._paths import coefficients, gradients
from egflow.plot._sets import timeline
from egflow.plot._style import COLORS, MUTED, ink, legend_size, new_figure, setting
from egflow.plot._text import plain


def overview(
    comparison: Comparison,
    *,
    title: str | None = None,
    figure: Figure | None = None,
    labels: Labels = None,
) -> Figure:
    """Draw the flow against descent and against the elastic net, with its gradients and sets.

    For a whitened problem, the matching penalty λ against t takes the place of the gradients.

    Parameters
    ----------
    comparison : Comparison
        From `egflow.comparison.compare`.
    title : str, optional
        The name of the data.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on, such as one from pyplot.
    labels : list of str, or dict, optional
        As in `coefficients`.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import egflow
    >>> problem = egflow.LeastSquares.from_moments([[1.0, 0.5], [0.5, 1.0]], [2.0, 0.5])
    >>> len(overview(egflow.comparison.compare(problem, 0.5), title="two variables").axes)
    4
    """
    flow, descent, net = comparison.flow, comparison.descent, comparison.net
    longest = max(len(plain(name)) for name in flow.problem.names)
    if figure is None:
        scale = rcParams["font.size"] / 10  # the headings need room in proportion
        figure = new_figure(scale * (11.5 + 0.15 * longest), scale * 8)
    panels = figure.subplots(2, 2, height_ratios=(5, 4), gridspec_kw={"hspace": 0.06})
    (with_descent, with_net), (slopes, sets) = panels
    named = named_variables(comparison)

    coefficients([flow, descent], variables=named, labels=labels, ax=with_descent)
    _head(with_descent, "Flow and descent", _about_descent(comparison))
    coefficients([flow, net], variables=named, labels=labels, ax=with_net)
    _head(
        with_net,
        f"Flow and {net.label}" + (" in closed form" if comparison.whitened else ""),
        "One is held back by stopping early, the other by a penalty.",
    )
    if comparison.whitened:
        penalty_against_time(flow, variables=named, labels=labels, ax=slopes)
        remark = rf"At this $\lambda$ the {net.label} gives a variable its value in the flow."
        _head(slopes, "Penalty against time", remark)
    else:
        gradients(flow, variables=named, labels=labels, ax=slopes)
        _head(
            slopes,
            "Gradients of the flow",
            r"A variable rests while its gradient is within $\pm\alpha$.",
        )
    timeline(flow, labels=labels, ax=sets)
    sets.yaxis.tick_right()  # where the other panels have their names
    sets.tick_params(axis="y", pad=8)
    _head(sets, "Which variables move, and when", "")

    # The net's norm can overshoot its last value. Past a flow cut short, it is of no interest.
    framed = (
        (with_descent, with_net) if flow.stop_reason == StopReason.CONVERGED else [with_descent]
    )
    right = max(ax.get_xlim()[1] for ax in framed)
    for ax in panels.flat:
        if not (comparison.whitened and ax is slopes):
            ax.set_xlim(0, right)
    figure.suptitle(
        _title(comparison, title), fontsize=setting("figure.titlesize", "x-large"), color=ink()
    )
    return figure


def _about_descent(comparison: Comparison) -> str:
    size = comparison.descent.step
    step = "automatic steps" if size == "auto" else f"steps of {size:g}"
    if comparison.descent.flavor not in FLAVORS:
        return f"A rule of your own, here with {step}, need not tend to the flow."
    if not comparison.same_clock:
        return f"This flavour, here with {step}, has a clock and a limit of its own."
    limit = (
        "up to its first branch point" if len(comparison.flow.branch_points) else "as they shrink"
    )
    return f"Descent, here with {step}, tends to the flow {limit}."


def named_variables(comparison: Comparison) -> Indices:
    """The variables that grow largest in the flow; if few move there, then in the elastic net."""
    sizes = [np.abs(curve.coefs).max(axis=0) for curve in (comparison.net, comparison.flow)]
    return np.lexsort(-np.array(sizes))[: len(COLORS)]


def _title(comparison: Comparison, data: str | None) -> str:
    flow = comparison.flow
    settings = rf"$\alpha$ = {flow.alpha:g}" + (
        f", momentum {flow.momentum:g}" if flow.momentum else ""
    )
    settings = f"whitened, {settings}" if comparison.whitened else settings
    return f"Three paths to least squares: {f'{plain(data, 50)}, ' if data else ''}{settings}"


def _head(ax: Axes, title: str, remark: str) -> None:
    ax.set_title(title, loc="left", fontweight="bold", color=ink(), pad=2.2 * legend_size())
    size = 0.9 * legend_size()
    ax.annotate(remark, (0, 1), (0, 6), "axes fraction", "offset points", size=size, color=MUTED)
