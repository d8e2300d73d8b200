"""What all pictures share: colours, tidy axes, legends, and lines that carry their names.

Sizes of text and widths of lines come from rcParams, and so do colours where a style sets them.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rcParams, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.text import Annotation
from matplotlib.transforms import offset_copy

from egflow._support.arrays import Floats, Indices

# Petroff's ten colours (arXiv:2107.02270), which stay apart under colour blindness; greys last.
COLORS = (
    *("#3f90da", "#ffa90e", "#bd1f01", "#832db6", "#a96b59"),
    *("#92dadd", "#e76300", "#b9ac70", "#717581", "#94a4a2"),
)
INK, MUTED, FAINT = "#22262b", "#6b7280", "#d9dce1"
SET_COLORS = {"free": "#1f5a96", "coupled": "#f2b134", "inactive": "#e9ebee"}
BRANCH_COLOR = "#d6204b"

_LEGEND_SHARE = 0.75  # of the width of the axes; a wider legend leaves the lines no free corner
_BACKGROUND_POINTS = 400_000  # in all unlabelled lines together; bounds drawing time and file size


def setting(key: Any, default: Any) -> Any:
    """The value in rcParams if it differs from matplotlib's default, and else `default`."""
    return default if rcParams[key] == rcParamsDefault[key] else rcParams[key]


def ink() -> Any:
    return setting("text.color", INK)


def palette() -> Sequence[Any]:
    cycle = setting("axes.prop_cycle", None)
    return COLORS if cycle is None else cycle.by_key().get("color", COLORS)


def line_width(factor: float = 1.0) -> float:
    return float(factor * rcParams["lines.linewidth"])


def legend_size() -> float:
    """The size of a legend's text, in points."""
    return FontProperties(size=rcParams["legend.fontsize"]).get_size_in_points()


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so that it needs no display and no closing."""
    return Figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_color(setting("axes.edgecolor", MUTED))
    ax.tick_params(axis="x", color=setting("xtick.color", MUTED))
    ax.tick_params(axis="y", color=setting("ytick.color", MUTED))
    return ax


def add_legend(
    ax: Axes, keys: Sequence[Artist] | None = None, *, ncols: int = 1, **style: Any
) -> None:
    """A legend that stays on the canvas. It comes last, when the labels have taken their room.

    One that would cover the lines goes below the axes, if a layout engine can make room there. One
    that is too wide gets fewer columns, and then wrapped text.
    """
    keys = ax.get_legend_handles_labels()[0] if keys is None else keys
    labels, style = [str(key.get_label()) for key in keys], {"frameon": False, **style}
    inner, outer, cell = ax.bbox, ax.get_tightbbox(for_layout_only=True), ax.get_subplotspec()
    room = inner.width
    if cell is not None and outer is not None and ax.figure.figure.get_layout_engine() is not None:
        share = len(cell.colspan) / cell.get_gridspec().ncols
        padding = 4 * rcParams["figure.constrained_layout.w_pad"] * ax.figure.dpi
        whole = share * ax.figure.bbox.width - padding
        room = whole - (outer.width - inner.width)
        width = ax.legend(keys, labels, **style).get_window_extent().width
        if width > _LEGEND_SHARE * room and "bbox_to_anchor" not in style:
            shift = np.array([outer.intervalx.mean() - inner.intervalx.mean(), outer.y0 - inner.y0])
            below = offset_copy(ax.transAxes, ax.figure.figure, *shift / ax.figure.dpi)
            style |= {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
            style["borderaxespad"], room = 0, whole
            ax.set_anchor("S")  # axes of a fixed aspect would float, and mislead the layout
    for columns in range(ncols, 0, -1):
        legend = ax.legend(keys, labels, ncols=columns, **style)
        legend.set_in_layout("bbox_to_anchor" in style)  # one inside the axes needs no room
        if legend.get_window_extent().width <= room:
            return
    _wrap(legend, room)


def _wrap(legend: Legend, room: float) -> None:
    """Break the legend's lines of text so that it is at most `room` pixels wide."""
    excess = legend.get_window_extent().width - room
    widest = max(text.get_window_extent().width for text in legend.get_texts())
    for text in legend.get_texts():
        # Neither mathematics nor "symbol = value" is broken.
        first, *words = re.findall(r"(?:\\.|\$[^$]*\$| = |\S)+", text.get_text()) or [""]
        for word in words:
            text.set_text(f"{first} {word}")
            first += (" " if text.get_window_extent().width <= widest - excess else "\n") + word
        text.set_text(first)


def prominent(coefs: Floats, limit: int = len(COLORS)) -> Indices:
    """The variables whose coefficients grow largest, the largest first."""
    return np.argsort(-np.abs(coefs).max(axis=0), kind="stable")[:limit]


def colors_for(chosen: Indices) -> list[Any]:
    colors = palette()
    return [colors[rank % len(colors)] for rank in range(len(chosen))]


def draw_variables(
    ax: Axes,
    x: Floats,
    values: Floats,
    chosen: Indices,
    *,
    linestyle: Any = "-",
    weight: float = 1.0,
    opacity: float = 1.0,
) -> None:
    """A line for each column of `values`: the `chosen` in colour, over the others in grey.

    `weight` multiplies the usual width of a line.
    """
    others = np.setdiff1d(np.flatnonzero(values.any(axis=0)), chosen)
    if len(others):
        count = min(len(x), max(_BACKGROUND_POINTS // len(others), 50))
        rows = np.linspace(0, len(x) - 1, count).round().astype(int)
        lines = np.stack(np.broadcast_arrays(x[rows], values[np.ix_(rows, others)].T), axis=-1)
        grey = LineCollection(
            list(lines), colors=FAINT, linewidths=line_width(0.4), linestyles=linestyle
        )
        grey.set(zorder=1, rasterized=len(others) > 50)
        ax.add_collection(grey)
    for d, color in zip(chosen, colors_for(chosen), strict=True):
        ax.plot(x, values[:, d], color=color, ls=linestyle, lw=line_width(weight), alpha=opacity)


def label_ends(
    ax: Axes, ends: Floats | Sequence[float], labels: Sequence[str], colors: Sequence[Any]
) -> None:
    """Write each label beside the right edge, joined to the height at which its line ends.

    They follow later changes of the limits and the size; one whose end is out of view is hidden.
    """
    texts = []
    style: dict[str, Any] = {"fontsize": legend_size(), "color": ink(), "va": "center"}
    place, frames = (1.8 * legend_size(), 0), ("offset points", "axes fraction")
    for label, color in zip(labels, colors, strict=True):
        connector = {"arrowstyle": "-", "color": color, "lw": line_width(), "relpos": (0, 0.5)}
        # The text's box would cut a steep line short.
        connector |= {"patchA": None, "shrinkA": 3, "shrinkB": 3}
        texts.append(ax.annotate(label, (1, 0), place, "axes fraction", frames, connector, **style))
    placer = _LabelPlacer(texts, np.asarray(ends))
    ax.add_artist(placer)
    placer.place(ax)
    ax.callbacks.connect("ylim_changed", placer.place)


class _LabelPlacer(Artist):
    """Keeps labels apart. As an artist it is called after the layout, before they are drawn."""

    def __init__(self, texts: Sequence[Annotation], ends: Floats) -> None:
        super().__init__()
        self.set_in_layout(False)
        self.texts, self.ends = texts, ends

    def draw(self, renderer: RendererBase) -> None:
        self.place(self.axes)

    def place(self, ax: Any) -> None:
        points = np.column_stack([np.ones(len(self.ends)), self.ends])
        heights = (ax.transScale + ax.transLimits).transform(points)[:, 1]
        shown = np.flatnonzero((heights >= 0) & (heights <= 1))
        size = max((text.get_fontproperties().get_size() for text in self.texts), default=0)
        line = 1.2 * size * ax.figure.dpi / 72 / ax.bbox.height
        positions = _spread(heights[shown], min(line, 1 / max(len(shown) - 1, 1)))
        for k, text in enumerate(self.texts):
            text.set_visible(k in shown)
        for k, y in zip(shown.tolist(), positions, strict=True):
            self.texts[k].xy = (1.0, heights[k])
            self.texts[k].set_y(y)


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
