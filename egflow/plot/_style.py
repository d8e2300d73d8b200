"""What all pictures share: colours, tidy axes, and lines that carry their variable's name."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from egflow._support.arrays import Floats, Indices

# Petroff's ten colours (arXiv:2107.02270), which stay apart under colour blindness; greys last.
COLORS = (
    *("#3f90da", "#ffa90e", "#bd1f01", "#832db6", "#a96b59"),
    *("#92dadd", "#e76300", "#b9ac70", "#717581", "#94a4a2"),
)
INK, MUTED, FAINT = "#22262b", "#6b7280", "#d9dce1"
SET_COLORS = {"free": "#1f5a96", "coupled": "#f2b134", "inactive": "#e9ebee"}
BRANCH_COLOR = "#d6204b"

_LABEL_SIZE = 9  # points
_BACKGROUND_POINTS = 400_000  # in all unlabelled lines together; bounds drawing time and file size


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so that it needs no display and no closing."""
    return Figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(MUTED)
    ax.tick_params(color=MUTED, labelsize=_LABEL_SIZE)
    return ax


def plain(name: object, limit: int = 24) -> str:
    """A user's text as one short line that matplotlib will not read as mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(name))
    if len(text) > limit:  # both ends matter in a name such as "column=level"
        text = f"{text[: (limit - 1) // 2]}…{text[-(limit // 2) :]}"
    return text.replace("$", r"\$")


def prominent(coefs: Floats, limit: int = len(COLORS)) -> Indices:
    """The variables whose coefficients grow largest, the largest first."""
    return np.argsort(-np.abs(coefs).max(axis=0), kind="stable")[:limit]


def colors_for(chosen: Indices) -> list[str]:
    return [COLORS[rank % len(COLORS)] for rank in range(len(chosen))]


def draw_variables(
    ax: Axes,
    x: Floats,
    values: Floats,
    chosen: Indices,
    *,
    linestyle: Any = "-",
    linewidth: float = 1.6,
    opacity: float = 1.0,
) -> None:
    """A line for each column of `values`: the `chosen` in colour, over the others in grey."""
    others = np.setdiff1d(np.flatnonzero(values.any(axis=0)), chosen)
    if len(others):
        count = min(len(x), max(_BACKGROUND_POINTS // len(others), 50))
        rows = np.linspace(0, len(x) - 1, count).round().astype(int)
        lines = np.stack(np.broadcast_arrays(x[rows], values[np.ix_(rows, others)].T), axis=-1)
        grey = LineCollection(list(lines), colors=FAINT, linewidths=0.6, linestyles=linestyle)
        grey.set(zorder=1, rasterized=len(others) > 50)
        ax.add_collection(grey)
    for d, color in zip(chosen, colors_for(chosen), strict=True):
        ax.plot(x, values[:, d], color=color, ls=linestyle, lw=linewidth, alpha=opacity)


def label_ends(
    ax: Axes, ends: Floats | Sequence[float], names: Sequence[str], colors: Sequence[str]
) -> None:
    """Write each name beside the right edge, joined to the height at which its line ends.

    The names follow a later change of the vertical limits; one whose end is out of view is hidden.
    """
    labels = []
    for name, color in zip(names, colors, strict=True):
        connector = {"arrowstyle": "-", "color": color, "lw": 1.4, "relpos": (0, 0.5), "shrinkB": 3}
        connector |= {"patchA": None, "shrinkA": 3}  # the text's box would cut a steep line short
        style: dict[str, Any] = {"fontsize": _LABEL_SIZE, "color": INK, "va": "center"}
        labels.append(
            ax.annotate(plain(name), (1, 0), (1, 0), "axes fraction", None, connector, **style)
        )

    def position_labels(ax: Axes) -> None:
        low, high = ax.get_ylim()
        heights = (np.asarray(ends) - low) / (high - low)
        shown = np.flatnonzero((heights >= 0) & (heights <= 1))
        width, height = np.multiply(ax.bbox.size, 72 / ax.figure.dpi)  # in points
        positions = _spread(
            heights[shown], min(1.25 * _LABEL_SIZE / height, 1 / max(len(shown), 1))
        )
        for k, label in enumerate(labels):
            label.set_visible(k in shown)
        for k, y in zip(shown.tolist(), positions, strict=True):
            labels[k].xy = (1.0, heights[k])
            labels[k].set_position((1 + 20 / width, y))

    position_labels(ax)
    ax.callbacks.connect("ylim_changed", position_labels)


def _spread(heights: Floats, gap: float) -> Floats:
    """The positions in [0, 1] nearest to `heights` that keep their order and lie `gap` apart."""
    positions = np.empty_like(heights)
    if len(heights):
        order, stack = np.argsort(heights, kind="stable"), gap * np.arange(len(heights))
        floors = _nearest_increasing(heights[order] - stack)
        positions[order] = np.clip(floors, 0.0, 1 - stack[-1]) + stack
    return positions


def _nearest_increasing(values: Floats) -> Floats:
    """Isotonic regression, by pooling neighbours. Importing SciPy's takes longer than a picture."""
    pools: list[list[float]] = []
    for value in values:
        pools.append([value])
        while len(pools) > 1 and np.mean(pools[-2]) > np.mean(pools[-1]):
            pools[-2:] = [pools[-2] + pools[-1]]
    return np.array([np.mean(pool) for pool in pools for _ in pool])
