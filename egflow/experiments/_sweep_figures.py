"""Medians and quartiles of the simulations."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from egflow.experiments._cases import SIZES
from egflow.experiments._contrasts import METRICS, RATES
from egflow.experiments._methods import LABELS
from egflow.experiments._path_tools import panels

# A marker as well as a colour, for colour-blind readers.
_STYLES = {
    "descent": ("#3f90da", "o"),
    "momentum": ("#832db6", "s"),
    "coordinate": ("#ffa90e", "^"),
    "net": ("#bd1f01", "D"),
    "flow": ("#22262b", "x"),
}


def sweep_over_p(summary: pd.DataFrame, *, both_rules: bool = False) -> Figure:
    figure, axes = panels(2, 3, (12, 7))
    for ax, metric in zip(axes.flat, METRICS, strict=False):
        _draw(ax, summary, "p", metric, both_rules=both_rules)
        ax.axvline(SIZES[0], color="#6b7280", linewidth=0.7, linestyle=":")
        ax.set(xlabel=f"variables, p  (n = {SIZES[0]})", ylabel=METRICS[metric])
    axes[1, 2].axis("off")
    title = "Lines are medians." if both_rules else "Lines are medians, bands quartiles."
    keys = axes[0, 0].get_legend_handles_labels()
    axes[1, 2].legend(*keys, loc="center", frameon=False, title=title, handlelength=3)
    return figure


def sweep_over_correlations(summary: pd.DataFrame) -> Figure:
    columns = summary.groupby("rho1")
    figure, axes = panels(len(METRICS), len(columns), (13, 11), sharex=True, sharey="row")
    for column, (within, rows) in zip(axes.T, columns, strict=True):
        for ax, metric in zip(column, METRICS, strict=True):
            _draw(ax, rows, "rho2", metric)
        column[0].set_title(
            f"ρ₁ = {within:g}, SNR {rows['signal_to_noise'].mean():.3g}", fontsize=11
        )
        column[-1].set_xlabel("ρ₂")
    for ax, label in zip(axes[:, 0], METRICS.values(), strict=True):
        ax.set_ylabel(label)
    keys = axes[0, 0].get_legend_handles_labels()
    figure.legend(*keys, loc="outside lower center", ncols=len(LABELS), frameon=False)
    return figure


def _draw(
    ax: Axes, summary: pd.DataFrame, x: str, metric: str, *, both_rules: bool = False
) -> None:
    for (name, stop), rows in summary.groupby(["method", "stop"], sort=False):
        color, marker = _STYLES[name]
        style: dict[str, Any] = {
            "color": color,
            "marker": marker,
            "markersize": 4,
            "linewidth": 1.3,
        }
        label = f"{LABELS[name]}, stop on {stop}" if both_rules else LABELS[name]
        if both_rules and stop == "gradient":
            style |= {"linestyle": "--", "markerfacecolor": "white"}
        ax.plot(rows[x], rows[f"{metric}_median"], label=label, **style)
        if not both_rules:
            quartiles = rows[f"{metric}_q1"], rows[f"{metric}_q3"]
            ax.fill_between(rows[x], *quartiles, color=color, alpha=0.13, linewidth=0)
    if metric in RATES:
        ax.set_ylim(-0.03, 1.03)
    elif metric == "seconds":
        ax.set_yscale("log")
    ax.spines[["top", "right"]].set_visible(False)
    ax.tick_params(labelsize=9)
